"""The N-body side: the Yoshida kernel and its observables. Arrays only: no MPI, no files."""
