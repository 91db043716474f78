"""Running on many processes: the team of MPI ranks, their launchers, SLURM, and requests to stop.

It also tells what the machine offers: memory, cores and a terminal. Nothing here knows any physics.
"""
