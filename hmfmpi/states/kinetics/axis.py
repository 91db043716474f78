"""What a state's particles are counted by: something that each nearly keeps, while the state is steady."""

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.results import style
from hmfmpi.units import VELOCITY

USUAL_RANGE = (-3.0, 3.0)


class Axis:
    """The axis of velocities, in units of the dispersion. A cluster has an axis of its own."""

    name = "u"
    unit = VELOCITY
    #: Where two kinds of orbit meet, if they do, in standard units.
    separatrix: float | None = None
    #: The windows of a drift, by default.
    usual_windows = 500

    def usual_range(self) -> tuple[float, float]:
        """Return the default ends of the bins."""
        return USUAL_RANGE

    def invariant(self, theta: Reals, u: Reals, which: slice) -> Reals:
        """Return where some of a realisation's particles lie on the axis."""
        return u[which]

    def counter(self, particles: int, windows: Windows, edges: Reals, modes: int) -> LeftCounts:
        """Return the observer that counts the particles left of each edge."""
        return LeftCounts(particles, windows, edges, modes=modes)

    def share_outside(self, left_fraction: Reals, has_usual_range: bool) -> Reals:
        """Return the share of the particles that the bins miss, in each window."""
        return left_fraction[:, 0] + 1 - left_fraction[:, -1]

    def symbol(self, units: str) -> str:
        """Return the axis's letter, in these units."""
        return style.speed(units)

    def label(self, units: str) -> str:
        """Return the axis's label in a figure."""
        return style.velocity(units)

    def density_label(self, units: str) -> str:
        """Return the label of a density along the axis."""
        return f"$F({style.speed(units)})$"

    def mark(self, panel: style.Axes) -> None:
        """Mark the separatrix, if there is one."""

    def draw_equilibrium(self, panel: style.Axes, at: Reals, variance: float) -> None:
        """Draw the density to which a state of this <u²> would relax, if that is known."""
        if variance:
            gaussian = np.exp(-(at**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
            panel.plot(at, gaussian, color="0.45", linestyle=":", label="Gaussian of the initial variance")
