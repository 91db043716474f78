"""The most that one request to the theory may ask for. A larger one is refused before any work is done."""

from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import numbers

#: Velocities, energies, frequencies, equilibria, or times of the Vlasov equation.
MOST_POINTS = 100_000
#: Times of a kinetic equation, each of which holds a whole F.
MOST_SLOW_TIMES = 20_000
#: Values of F in one evolution.
MOST_VALUES = 30_000_000


def require_at_most(count: int, most: int, what: str) -> None:
    """Refuse a request for more than `most` of `what`, which is a plural."""
    if count > most:
        raise InputError(f"That asks for {count:,} {what}, and the limit is {most:,}. Ask for fewer at a time.")


def checked_evolution_grid(tau: ArrayLike, u: ArrayLike | None, name: str, reach: float) -> tuple[Reals, Reals | None]:
    """Return the slow times and any points at which `evolve` is asked for F. The points must lie within ±`reach`."""
    times = numbers(tau, "tau", 0, 1e30)
    require_at_most(times.size, MOST_SLOW_TIMES, "slow times")
    if u is None:
        return times, None
    points = numbers(u, name, -reach, reach)
    require_at_most(times.size * points.size, MOST_VALUES, "values of F")
    return times, points
