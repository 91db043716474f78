"""What is to be computed: a campaign, its setups and their identities. No MPI, no HDF5."""
