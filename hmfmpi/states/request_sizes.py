"""The most that one request to the theory may ask for. A larger one is refused before any work is done."""

from hmfmpi.errors import InputError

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
