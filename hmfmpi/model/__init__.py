"""What is simulated: potentials, velocity laws and initial conditions. Arrays only: no MPI, no files."""
