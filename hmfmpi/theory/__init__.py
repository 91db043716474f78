"""Kinetic theory: the flux, linear response and evolution in time. Arrays only: no MPI, no files."""
