"""Check the MPI library, its launcher, the HDF5 writer and the CPU."""

from argparse import ArgumentParser, Namespace

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.launcher import srun_plugin


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--srun-mpi", action="store_true", help="print only the value for srun's --mpi, or none if no value suits"
    )
    declare_json(parser)


def execute(arguments: Namespace) -> int:
    if arguments.srun_mpi:
        from hmfmpi.hpc.slurm import offers_plugin

        plugin = srun_plugin()
        show(False, {}, [plugin if offers_plugin(plugin) else "none"])
        return 0
    found = hmfmpi.doctor()
    match = {True: ", which matches", False: ", which does not match", None: ""}[found.launcher_matches]
    lines = [
        f"MPI library  {found.mpi_library or 'none'}",
        f"launcher     {found.launcher or 'none'}{match}",
        f"HDF5 writer  {'parallel (mpio)' if found.writer == 'mpio' else 'serial'}",
        f"vectors      {found.vector_bits} bits on {found.cpu}, {'with' if found.fma else 'no'} fused multiply-add",
        f"SLURM        {'sbatch found' if found.slurm else 'no sbatch'}",
        *(f"Problem: {problem}" for problem in found.problems),
        *(f"Advice: {advice}" for advice in found.advice),
    ]
    show(arguments.json, found.to_dict(), lines)
    return 1 if found.problems else 0
