"""The N-body side: the kernel and its observables. Arrays only: no MPI, no files."""
