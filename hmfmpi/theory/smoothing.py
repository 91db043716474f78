"""How far a table's theory can be trusted: the flux depends on F's fourth derivative, which a table hardly fixes."""

from functools import lru_cache

import numpy as np

from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.model.distributions import Distribution
from hmfmpi.model.potential import Potential
from hmfmpi.model.tables import SmoothedTable
from hmfmpi.theory.flux import Flux


@lru_cache(maxsize=4)
def on_smoothing(df: Distribution | None, potential: Potential) -> tuple[str, ...]:
    """A note, if `df` is the fit of a table: its distance, and what a fifth less or more smoothing does."""
    if not isinstance(df, SmoothedTable):
        return ()
    changes = []
    for smoothing in (0.8 * df.smoothing, 1.2 * df.smoothing):
        try:
            this, other = (
                Flux(f, None, potential).profile() for f in (df, SmoothedTable(df.table.u, df.table.f, smoothing))
            )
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
