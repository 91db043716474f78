"""The environment: starting MPI, aborting, stop requests and SLURM."""
