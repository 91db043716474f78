"""What is to be computed: the file, its setups, their units, identities and random streams. No MPI, no HDF5."""
