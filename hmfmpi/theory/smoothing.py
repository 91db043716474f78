"""How far a table's theory can be trusted: the flux depends on F's fourth derivative, which a table hardly fixes."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.landau import continued_susceptibility
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.tabulated import SmoothedTable

#: The share of its damping by which another smoothing may move a root.
SOUND_ROOT = 0.01


@lru_cache(maxsize=4)
def smoothing_notes(df: Distribution | None, potential: Potential) -> tuple[str, ...]:
    """Return a note if `df` is the fit of a table: its distance, and what a fifth less or more smoothing does."""
    if not isinstance(df, SmoothedTable):
        return ()
    changes = []
    for smoothing in (0.8 * df.smoothing, 1.2 * df.smoothing):
        try:
            this = Flux(df, None, potential).profile()
            other = Flux(SmoothedTable(df.table.u, df.table.f, smoothing), None, potential).profile()
        except (InputError, ConvergenceError):
            changes.append(f"{smoothing:.3g} is out of reach")
            continue
        rate = other.totals.fourth_moment_rate - this.totals.fourth_moment_rate
        shape = abs(np.interp(this.u, other.u, other.flux) - this.flux) @ this.weights / this.totals.efficiency
        changes.append(
            f"{smoothing:.3g} changes the bare d<u⁴>/dτ by {rate / abs(this.totals.fourth_moment_rate):+z.1%} and the "
            f"flux by {shape:.1%}"
        )
    return (f"The fit of the table moves {df.distance:.2g} of the particles. A smoothing of {'; '.join(changes)}.",)


def robust_roots(df: SmoothedTable, q: float, roots: Sequence[complex]) -> list[complex]:
    """Return the roots that a fifth less or more smoothing leaves in place. The rest belong to the fit's own peaks."""
    kept = np.array(roots, complex)
    for smoothing in (0.8 * df.smoothing, 1.2 * df.smoothing):
        try:
            other = SmoothedTable(df.table.u, df.table.f, smoothing)
        except InputError:
            continue
        nudge = 1e-6 * df.feature
        here, right, left = (continued_susceptibility(other, kept + shift) for shift in (0, nudge, -nudge))
        moved = abs((here - q) / (right - left)) * 2 * nudge  # by one of Newton's steps
        kept = kept[(kept.imag > 0) | (moved < SOUND_ROOT * abs(kept.imag) + 1e-4)]
    return list(kept.tolist())
