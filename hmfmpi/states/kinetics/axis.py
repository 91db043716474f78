"""What a state's particles are counted by: something that each nearly keeps, while the state is steady."""

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.results import style
from hmfmpi.units import VELOCITY

USUAL_RANGE = (-3.0, 3.0)


class Axis:
    """The velocity, in units of the dispersion. A cluster has an axis of its own."""

    name = "u"
    unit = VELOCITY
    #: Where two kinds of orbit meet, if they do, in standard units.
    separatrix: float | None = None
    #: The windows of a drift, by default.
    usual_windows = 500

    def usual_range(self) -> tuple[float, float]:
        return USUAL_RANGE

    def invariant(self, theta: Reals, u: Reals, which: slice) -> Reals:
        """Gives the places of some of a realisation's particles."""
        return u[which]

    def counter(self, particles: int, windows: Windows, edges: Reals, modes: int) -> LeftCounts:
        return LeftCounts(particles, windows, edges, modes=modes)

    def share_outside(self, left_fraction: Reals, has_usual_range: bool) -> Reals:
        """The share of the particles that the bins miss, in each window."""
        return left_fraction[:, 0] + 1 - left_fraction[:, -1]

    def symbol(self, units: str) -> str:
        return style.speed(units)

    def label(self, units: str) -> str:
        return style.velocity(units)

    def density_label(self, units: str) -> str:
        return f"$F({style.speed(units)})$"

    def mark(self, panel: style.Axes) -> None:
        """Marks the separatrix, if there is one."""

    def draw_equilibrium(self, panel: style.Axes, at: Reals, variance: float) -> None:
        """Draws the density to which a state of this <u²> would relax, if that is known."""
        if variance:
            gaussian = np.exp(-(at**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            panel.plot(at, gaussian, color="0.45", linestyle=":", label="Gaussian of the initial variance")
