"""The environment: the launcher, the MPI library, SLURM and the installation."""
