#!/bin/bash
# A SLURM job that runs a campaign with srun, and queues itself again until the campaign is done.
#   sbatch --ntasks=128 --time=12:00:00 srun.sbatch FILE DIR     with hmfmpi on PATH
#SBATCH --output=hmfmpi-%j.out
#SBATCH --open-mode=append
#SBATCH --job-name=hmfmpi
#SBATCH --time=01:00:00

trap 'kill -USR1 $step 2>/dev/null' USR1  # after --signal=B:USR1@N, checkpoint and continue
# module load your site's MPI and HDF5 here, if they are not loaded when you submit
source=${1:?Give a campaign file and a folder, or the folder alone.}
folder=${2:-$source}
hmfmpi=(hmfmpi)
walltime=slurm
export SLURM_EXPORT_ENV=ALL  # after sbatch --export=NONE, the ranks still need what was loaded above
plugin=$("${hmfmpi[@]}" doctor --srun-mpi)
launcher=(srun --mpi="$plugin" --kill-on-bad-exit=1)
[ "$plugin" != none ] || launcher=(mpirun -n "${SLURM_NTASKS:-${SLURM_JOB_NUM_NODES:-1}}")  # this srun cannot start this MPI

# SIGTERM comes from scancel, or at the time limit. Only the second is continued, at once, since SIGKILL follows.
trap '"${hmfmpi[@]}" resubmit --at-limit -- "$folder" "$0" 2>/dev/null; wait $step; exit 75' TERM
"${launcher[@]}" "${hmfmpi[@]}" run "$source" --output="$folder" --walltime="$walltime" &
step=$!
while kill -0 $step 2>/dev/null; do wait $step; done  # a signal cuts a wait short
wait $step
status=$?
# A launcher that kills the other ranks at the first exit hides the status 75, so the campaign's record decides.
[ $status = 0 ] || "${hmfmpi[@]}" resubmit -- "$folder" "$0" || exit $status
