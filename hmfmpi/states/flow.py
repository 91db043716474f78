"""A state's course in the limit of infinite N: the solution of the Vlasov equation, in the state's own units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.hpc.memory import require_memory
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.nbody.surroundings import Drive
from hmfmpi.results import portraits, style
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.states.request_sizes import MOST_POINTS, require_at_most
from hmfmpi.theory.phase_space import PhaseDensity
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.refinement import solve
from hmfmpi.theory.vlasov import VlasovProblem

#: The points times kicks that one core does in a second, by `scripts/benchmark vlasov`.
WORK_PER_SECOND = 4e7
USE_A_LATTICE = 'A grid cannot hold that: use a lattice of particles, with sampling = "quiet"'


@dataclass
class Flow(Result):
    """A solution of the Vlasov equation: m and its `error` at each time, and `f` by time, angle and velocity.

    What is not resolved is NaN.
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
            portraits.of_density(ax, self.theta, self.u, self.f[shown[-1]], self.units)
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


def flow_of(
    start: PhaseDensity,
    potential: Potential,
    h: float | Callable[[Any], Any],
    t: Reals,
    units: tuple[str, float],
    tolerance: float,
    seconds: float,
    keeps_f: bool = True,
) -> Flow:
    """Solve the Vlasov equation from `start`, in the field h, for about `seconds` at most.

    `units` are the name of those in which t is given, and their unit of velocity in standard ones.
    """
    if start.jump:
        raise NoTheory(f"{start.jump}. {USE_A_LATTICE}")
    if keeps_f:
        require_at_most(t.size, MOST_POINTS, "times")
    name, speed = units
    problem = VlasovProblem(start, potential, Drive(0, h, speed).at if callable(h) else h, SCHEME_BY_NAME["chin"])
    rising, order = np.unique(t, return_inverse=True)
    found = solve(problem, rising / speed, tolerance, seconds * WORK_PER_SECOND, keeps_f)

    grid = found.grid
    count = found.m.size  # of the times that are resolved
    unresolved = np.full(rising.size - count, math.nan)
    m = np.append(found.m, unresolved)[order]
    error = np.append(found.error, unresolved)[order]
    shape = t.size if keeps_f else 0, grid.theta.size, grid.p.size
    require_memory(8 * math.prod(shape), f"The densities at {t.size} times", "Ask for fewer times.")
    f = np.full(shape, math.nan)
    for place in np.flatnonzero(order < len(found.f)):
        f[place] = found.f[order[place]] * speed
    notes = []
    if count < rising.size:
        notes.append(
            f"The Vlasov solution is not resolved to {tolerance:.1g} from t = {rising[count]:.4g} on, so it has no "
            "values there."
        )
    return Flow(t, m, error, notes, name, f, grid.theta, grid.p / speed)
