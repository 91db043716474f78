"""Pictures of phase space, for particles and for a density alike."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError
from hmfmpi.results import style
from hmfmpi.wording import ModelWords

if TYPE_CHECKING:
    from matplotlib.collections import PathCollection
    from matplotlib.image import AxesImage

#: More particles than this are drawn as a density.
MOST_DOTS = 10_000
#: That density's cells in velocity and in angle.
_ROWS = 90
_COLUMNS = 160
DENSITY = "density in phase space"
_IMAGE: dict[str, Any] = {"aspect": "auto", "origin": "lower"}


def require_kind(kind: str, usual: str) -> None:
    """Refuse a `kind` of plot that is neither the `usual` one nor "phase_space"."""
    if kind not in (usual, "phase_space"):
        raise InputError(f'kind must be "{usual}" or "phase_space"; got {kind!r}.')


def histogram(ax: style.Axes, u: Reals, bins: int, units: str, words: ModelWords, label: str) -> None:
    """Draw the density of the velocities `u`, with Poisson errors."""
    try:
        counts, edges = np.histogram(u, bins)
    except (TypeError, ValueError):
        raise InputError(f"bins must be a whole number, 1 or more, or rising edges; got {bins!r:.80}.") from None
    scale = u.size * np.diff(edges)
    style.points(ax, (edges[1:] + edges[:-1]) / 2, counts / scale, np.sqrt(counts) / scale, label=label)
    ax.set(xlabel=style.velocity(units, words), ylabel=f"$F({style.speed(units, words)})$")


def of_particles(ax: style.Axes, theta: Reals, u: Reals, velocity_label: str, reach: float = 0) -> None:
    """Draw particles in phase space, up to the speed `reach`, with labelled axes."""
    reach = reach or 1.05 * float(abs(u).max()) or 1.0
    drawn = add_particles(ax, theta, u, reach)
    if u.size > MOST_DOTS:
        ax.figure.colorbar(drawn, ax=ax, label=DENSITY, pad=0.02)
    set_phase_space_axes(ax, velocity_label, -reach, reach)


def of_density(ax: style.Axes, theta: Reals, u: Reals, f: Reals, units: str) -> None:
    """Draw a density in phase space, with labelled axes. `f` is by angle and velocity."""
    ax.figure.colorbar(add_density(ax, theta, u, f), ax=ax, label=DENSITY, pad=0.02)
    set_phase_space_axes(ax, style.velocity(units), u[0], u[-1])


def add_particles(ax: style.Axes, theta: Reals, u: Reals, reach: float) -> "PathCollection | AxesImage":
    """Add particles to the axes as dots, or if they are many as a density, and return what was added.

    The density is on a logarithmic scale, which shows the halo. A cell with no particle is white.
    """
    if u.size <= MOST_DOTS:
        return ax.scatter(theta, u, min(6, 6000 / u.size), style.MEASURED, linewidths=0, rasterized=True)
    density = cell_densities(theta, u, reach)
    return ax.imshow(density, norm="log", extent=(-np.pi, np.pi, -reach, reach), **_IMAGE)


def cell_densities(theta: NDArray[np.floating], u: NDArray[np.floating], reach: float) -> Reals:
    """Return the particles' density in phase space, by velocity and angle. A cell with no particle has NaN."""
    inside = abs(u) <= reach
    rows = _cells(u[inside], reach, _ROWS)
    columns = _cells(theta[inside], np.pi, _COLUMNS)
    counts = np.bincount(rows * _COLUMNS + columns, minlength=_ROWS * _COLUMNS).reshape(_ROWS, _COLUMNS)
    return np.where(counts, counts, np.nan) * counts.size / (u.size * 4 * np.pi * reach)


def _cells(values: NDArray[np.floating], reach: float, count: int) -> Integers:
    """Return each value's cell, of `count` equal ones between ±`reach`. NumPy's histogram2d is much slower."""
    return ((values + reach) * (count / (2 * reach))).astype(np.intp).clip(0, count - 1)


def add_density(ax: style.Axes, theta: Reals, u: Reals, f: Reals) -> "AxesImage":
    """Add a density on an even grid to the axes, and return its image. `f` is by angle and velocity."""
    f = np.vstack([f, f[:1]])  # the last angle is the first again
    half_angle = (theta[1] - theta[0]) / 2
    half_speed = (u[1] - u[0]) / 2
    extent = (theta[0] - half_angle, np.pi + half_angle, u[0] - half_speed, u[-1] + half_speed)
    return ax.imshow(f.T, vmin=0, extent=extent, interpolation="bilinear", **_IMAGE)


def set_phase_space_axes(ax: style.Axes, velocity_label: str, low: float, high: float) -> None:
    """Label the axes of phase space, and let them span the ring and the velocities from `low` to `high`."""
    ax.set_xticks(np.pi * np.arange(-1, 2), [r"$-\pi$", "0", r"$\pi$"])
    ax.set(xlabel=r"$\theta$ (radians)", ylabel=velocity_label, xlim=(-np.pi, np.pi), ylim=(low, high))
