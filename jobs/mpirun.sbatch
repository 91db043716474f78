#!/bin/bash
# A SLURM job that runs a campaign with mpirun, and queues itself again until the campaign is done.
#   sbatch --ntasks=128 --time=12:00:00 mpirun.sbatch FILE DIR     with hmfmpi on PATH
#SBATCH --output=hmfmpi-%j.out
#SBATCH --job-name=hmfmpi
#SBATCH --ntasks=2
#SBATCH --time=01:00:00

# module load your site's MPI and HDF5 here, if they are not loaded when you submit
source=${1:?Give a campaign file and a folder, or the folder alone.}
folder=${2:-$source}
hmfmpi=(hmfmpi)
walltime=slurm
launcher=(mpirun -n "${SLURM_NTASKS:-1}")

trap 'exit 75' TERM  # after scancel, wait for the checkpoint and queue nothing
"${launcher[@]}" "${hmfmpi[@]}" run "$source" --output="$folder" --walltime="$walltime"
status=$?
[ $status = 75 ] || exit $status
"${hmfmpi[@]}" resubmit -- "$folder" "$0"
