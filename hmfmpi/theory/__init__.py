"""The model and its theory, on plain arrays.

- The model: the pair `potential`, the `distributions` of velocity, and a user's own in `density`,
  `tabulated` and `phase_space`.
- Without collisions: `linear_response`, `landau` and `vlasov`.
- Homogeneous relaxation: the `resonance` of three particles, the `kinetic_flux` and the `evolution` in time.
  `derivation` derives that equation by computer algebra. `wandering` follows one particle, and `exchange` the masses.
- Clusters, in `magnetised`; and thermal equilibrium, in `boltzmann`.

Unless a docstring says "standard units", velocities are in units of the dispersion, and times in dynamical times. Start
with `resonance`.
"""
