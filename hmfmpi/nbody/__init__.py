"""The N-body simulation: the schemes, the compiled kernel, and the observers that record what it does.

It also holds what a system may have beside its potential: several masses (`species`), and a heat bath or a changing
field (`surroundings`). It works on arrays, and touches none of a campaign's files. Start with `kernel`.

Unless a docstring says otherwise, velocities are in units of the initial dispersion, and times in dynamical times.
Compiled code holds angles in turns, and velocities in multiples of `Precision.unit`. Those are the *stored units*.
"""
