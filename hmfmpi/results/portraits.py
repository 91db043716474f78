"""Pictures of phase space, for particles and for a density alike."""

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.results import style

#: More particles than this are drawn as a density.
MOST_DOTS = 10_000


def require_kind(kind: str, usual: str) -> None:
    """Refuse a `kind` of plot that is neither the `usual` one nor "phase_space"."""
    if kind not in (usual, "phase_space"):
        raise InputError(f'kind must be "{usual}" or "phase_space"; got {kind!r}.')


def histogram(ax: style.Axes, u: Reals, bins: int, units: str, label: str) -> None:
    """Draw the density of the velocities `u`, with Poisson errors."""
    try:
        counts, edges = np.histogram(u, bins)
    except (TypeError, ValueError):
        raise InputError(f"bins must be a whole number, 1 or more, or rising edges; got {bins!r:.80}.") from None
    scale = u.size * np.diff(edges)
    style.points(ax, (edges[1:] + edges[:-1]) / 2, counts / scale, np.sqrt(counts) / scale, label=label)
    ax.set(xlabel=style.velocity(units), ylabel=f"$F({style.speed(units)})$")


def of_particles(ax: style.Axes, theta: Reals, u: Reals, units: str, reach: float = 0, has_bar: bool = True) -> None:
    """Draw particles in phase space, up to the speed `reach`: as dots, or if they are many as a density.

    The density is on a logarithmic scale, which shows the halo. A cell with no particle is white.
    """
    reach = reach or 1.05 * float(abs(u).max()) or 1.0
    if u.size <= MOST_DOTS:
        ax.scatter(theta, u, min(6, 6000 / u.size), style.MEASURED, linewidths=0, rasterized=True)
    else:
        counts = np.histogram2d(u, theta, (90, 160), [(-reach, reach), (-np.pi, np.pi)])[0]
        density = np.where(counts, counts, np.nan) * counts.size / (u.size * 4 * np.pi * reach)
        image = ax.imshow(density, norm="log", aspect="auto", origin="lower", extent=(-np.pi, np.pi, -reach, reach))
        if has_bar:
            ax.figure.colorbar(image, ax=ax, label="density in phase space", pad=0.02)
    _set_phase_space_axes(ax, units, -reach, reach)


def of_density(ax: style.Axes, theta: Reals, u: Reals, f: Reals, units: str, has_bar: bool = True) -> None:
    """Draw a density in phase space. `f` is by angle and velocity."""
    ring = np.append(theta, np.pi)
    f = np.vstack([f, f[:1]])  # the last angle is the first again
    image = ax.pcolormesh(ring, u, f.T, shading="gouraud", vmin=0, rasterized=True)
    if has_bar:
        ax.figure.colorbar(image, ax=ax, label="density in phase space", pad=0.02)
    _set_phase_space_axes(ax, units, u[0], u[-1])


def _set_phase_space_axes(ax: style.Axes, units: str, low: float, high: float) -> None:
    ax.set_xticks(np.pi * np.arange(-1, 2), [r"$-\pi$", "0", r"$\pi$"])
    ax.set(xlabel=r"$\theta$ (radians)", ylabel=style.velocity(units), xlim=(-np.pi, np.pi), ylim=(low, high))
