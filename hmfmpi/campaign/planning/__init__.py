"""Before and beside a run: cost, memory, disk, progress and submitting. Needs neither MPI nor HDF5."""
