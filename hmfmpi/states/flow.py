"""A state's course in the limit of infinite N: the solution of the Vlasov equation, in the state's own units."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.hpc.memory import require_memory
from hmfmpi.hpc.thread_pool import ThreadPool
from hmfmpi.inputs.arguments import numbers
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.nbody.surroundings import Drive
from hmfmpi.results import portraits, style
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.states.request_sizes import MOST_POINTS, require_at_most
from hmfmpi.theory.markers import Markers
from hmfmpi.theory.phase_space import PhaseDensity
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.refinement import Request, VlasovSolution, solve
from hmfmpi.theory.vlasov import VlasovProblem

#: The points times kicks that one core does in a second, by `scripts/benchmark vlasov`.
WORK_PER_SECOND = 4e7
FEWEST_POINTS = 8  # of a given grid, each way
USE_A_LATTICE = 'A grid cannot hold that: use a lattice of particles, with sampling = "quiet"'


@dataclass
class Flow(Result):
    """A solution of the Vlasov equation: m and its `error` at each time, and `f` by time, angle and velocity.

    What is not resolved is NaN. With `keep_f=False`, `f` has no times.
    """

    t: Reals
    m: Complexes
    error: Reals
    notes: list[str]
    units: str
    f: Reals = field(metadata=PYTHON_ONLY)
    theta: Reals = field(metadata=PYTHON_ONLY)
    u: Reals = field(metadata=PYTHON_ONLY)

    def plot(self, ax: style.Axes | None = None, kind: str = "magnetisation") -> style.Axes:
        """Draw |m| against time, or the last "phase_space" that is resolved, on `ax` or on new axes. Return those."""
        portraits.require_kind(kind, "magnetisation")
        shown = resolved_indices(self)
        ax = style.axes_for(ax)
        if kind == "phase_space":
            portraits.of_density(ax, self.theta, self.u, densities(self)[shown[-1]], self.units)
            ax.set_title(f"$t = {style.number(self.t[shown[-1]], 4)}$")
        else:
            ax.plot(self.t[shown], abs(self.m[shown]), "-" if len(shown) > 20 else "o-", label="Vlasov equation")
            ax.set(xlabel=style.time(self.units), ylabel=r"$|\mathbf{m}|$")
        return style.finished(ax)


def resolved_indices(flow: Flow) -> list[int]:
    """Return the indices of the times that can be drawn, in rising order of time."""
    if not (places := [place for place in np.argsort(flow.t) if np.isfinite(flow.m[place])]):
        raise InputError("None of these times is resolved, so there is nothing to draw. Ask for earlier ones.")
    return places


def densities(flow: Flow) -> Reals:
    """Return f by time, or refuse a flow that has not kept it."""
    if not len(flow.f):
        raise InputError("This flow has no f to draw. Solve it again without keep_f=False.")
    return flow.f


def checked_points(points: Any, potential: Potential) -> tuple[int, int]:  # noqa: ANN401
    """Return a user's numbers of angles and of momenta, and refuse any that make no grid."""
    counts = numbers(points, "points", FEWEST_POINTS, 1e9)
    if counts.size != 2 or (counts % 1).any():
        raise InputError(f"points must be two whole numbers, of angles and of velocities; got {points!r:.80}.")
    if counts[0] < 3 * potential.highest:
        raise InputError(
            f"{counts[0]:.0f} angles cannot hold harmonic {potential.highest}. Give {3 * potential.highest} or more."
        )
    return int(counts[0]), int(counts[1])


def flow_of(
    start: PhaseDensity,
    potential: Potential,
    h: float | Callable[[Any], Any],
    t: Reals,
    units: tuple[str, float],
    tolerance: float,
    seconds: float,
    *,
    keeps_f: bool = True,
    points: tuple[int, int] | None = None,
    dt: float | None = None,
    warns_above: float = math.inf,
    threads: int = 1,
    show: Callable[[float], None] = lambda share: None,
) -> Flow:
    """Solve the Vlasov equation from `start`, in the field h. A search for its grid takes about `seconds` at most.

    `units` are the name of those in which t and dt are given, and their unit of velocity in standard ones. An error
    that passes `warns_above` gets a note. `show` is told the share of the work that is done.
    """
    if start.jump:
        raise NoTheory(f"{start.jump}. {USE_A_LATTICE}")
    if keeps_f:
        require_at_most(t.size, MOST_POINTS, "times")
    name, speed = units
    problem = VlasovProblem(start, potential, Drive(0, h, speed).at if callable(h) else h, SCHEME_BY_NAME["chin"])
    rising, order = np.unique(t, return_inverse=True)
    request = Request(rising / speed, tolerance, seconds * WORK_PER_SECOND, keeps_f, points, dt and dt / speed)
    with closing(ThreadPool(threads)) as pool:
        found = solve(problem, request, pool, show)

    theta, p = problem.points(found.solver.size)
    unresolved = np.full(rising.size - found.m.size, math.nan)
    m = np.append(found.m, unresolved)[order]
    error = np.append(found.error, unresolved)[order]
    f = _in_order(found.f, order) if keeps_f else found.f
    f *= speed
    notes = list(_notes(found, rising, speed, tolerance, warns_above))
    return Flow(t, m, error, notes, name, f, theta, p / speed)


def _in_order(f: Reals, order: NDArray[np.intp]) -> Reals:
    """Return f[order], with NaN for the times that f does not reach. It is large, so it is copied only if need be."""
    if np.array_equal(order, np.arange(len(f))):
        return f
    shape = order.size, *f.shape[1:]
    require_memory(f.nbytes + 8 * math.prod(shape), f"The densities at {order.size} times", "Ask for fewer times.")
    ordered = np.full(shape, math.nan)
    for place in np.flatnonzero(order < len(f)):
        ordered[place] = f[order[place]]
    return ordered


def _notes(found: VlasovSolution, t: Reals, speed: float, tolerance: float, warns_above: float) -> Iterator[str]:
    """Yield where a solution falls short at the rising times t, and what would help."""
    size = found.solver.size
    horizon = speed * size.horizon
    enough_momenta = _power_of_two(size.momenta * t[-1] / horizon)
    if found.m.size < t.size:
        points = _power_of_two(1.5 * size.angles), max(_power_of_two(1.5 * size.momenta), enough_momenta)
        cure = "A larger tolerance reaches further"
        if found.solver.problem.start.is_cluster and not isinstance(found.solver, Markers):
            cure += ", and for a cluster so does keep_f=False"
        yield (
            f"The Vlasov solution is not resolved to {tolerance:.1g} from t = {t[found.m.size]:.4g} on, so it has no "
            f"values there. {cure}. Or give your own grid and step, such as points={points}, "
            f"dt={found.solver.dt * speed:.2g}. Every time then gets a value and its error, however long that takes, "
            "and `threads` can share the work."
        )
    elif t[-1] > horizon * (1 + 1e-9):
        yield (
            f"This grid loses the filaments of free streaming at t = {horizon:.4g}. They could come back "
            f"as an echo, so the error holds them from then on. For all these times, give {enough_momenta} velocities."
        )
    if (above := found.error > warns_above).any():
        cure = "a shorter dt" if 2 * found.of_step > found.error[-1] else "more points"
        yield (
            f"The error of m passes the tolerance of {warns_above:.1g} at t = {t[above.argmax()]:.4g}, and reaches "
            f"{found.error[-1]:.1e}. Give {cure}."
        )


def _power_of_two(count: float) -> int:
    """Return the least power of 2 that is at least `count`."""
    return 2 ** math.ceil(math.log2(max(count, 1)))
