"""States: what the particles are drawn from, in which potential and units, and the theory of each. No MPI."""
