"""What is simulated: potentials, and distribution functions of velocity. Arrays only: no MPI, no files."""
