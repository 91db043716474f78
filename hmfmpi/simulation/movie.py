"""`movie`: phase space, frame by frame."""

from __future__ import annotations

import copy
import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.campaign.reading import PathLike
from hmfmpi.errors import InputError, explain_system_errors
from hmfmpi.inputs.arguments import number, numbers
from hmfmpi.results import portraits, style
from hmfmpi.results.destination import checked_path
from hmfmpi.simulation import Simulation
from hmfmpi.states.flow import Flow, densities, resolved_indices
from hmfmpi.store.files import write_named

if TYPE_CHECKING:
    from matplotlib.collections import PathCollection
    from matplotlib.colors import Normalize
    from matplotlib.image import AxesImage
    from PIL import Image

MOST_PARTICLES = 200_000
MOST_FRAMES = 1000


class Frame(NamedTuple):
    """A time, and the function that adds its picture to the axes."""

    time: float
    add: Callable[[style.Axes], PathCollection | AxesImage]


class Film(NamedTuple):
    """The frames of a movie, and the axis of velocity and the scale of colours that they share. Dots have no scale."""

    frames: list[Frame]
    velocity_label: str
    velocity_range: tuple[float, float]
    scale: Normalize | None


@explain_system_errors()
def movie(source: Simulation | Flow, path: PathLike, *, t: ArrayLike | None = None, fps: float = 15) -> Path:
    """Write an animated GIF of phase space, and return its path.

    Parameters
    ----------
    source : Simulation, or the result of `State.vlasov`
        A simulation is copied, so your own stays where it is.
    path : path
        A file whose name ends in .gif.
    t : array_like
        The times of a simulation's frames, up to 1000 of them. A Vlasov solution has its own.
    fps : float
        Frames in a second, up to 50.
    """
    file = checked_path(path, ".gif")
    fps = number(fps, "fps", 0.1, 50)
    style.load_matplotlib()
    if isinstance(source, Simulation) and t is not None:
        times = numbers(t, "t", -1e15, 1e15)
        film = _of_simulation(copy.copy(source), times[np.argsort(times / source.dt)])
    elif isinstance(source, Flow) and t is None:
        film = _of_flow(source)
    else:
        raise InputError("A movie needs a Simulation and its times t; or the result of state.vlasov, without t.")

    first, *others = _render(film)
    buffer = io.BytesIO()
    delays = _delays(len(film.frames), fps)
    first.save(buffer, "GIF", save_all=True, append_images=others, duration=delays, loop=0, optimize=False)
    write_named(file, buffer.getvalue())
    return file


def _delays(frames: int, fps: float) -> list[int]:
    """Return how long each frame is shown, in milliseconds.

    A GIF counts in hundredths of a second, so each frame ends at the one that is nearest to its true end.
    """
    ends = np.rint(100 * np.arange(frames + 1) / fps).astype(int)
    return (10 * np.diff(ends)).tolist()


def _render(film: Film) -> Iterator[Image.Image]:
    """Yield each frame's image. The axes and their labels are drawn only once, since they take most of the time."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from PIL import Image

    canvas = FigureCanvasAgg(Figure((5.2, 3.9), dpi=100))
    ax = canvas.figure.add_axes((0.13, 0.13, 0.66 if film.scale else 0.83, 0.78))
    if film.scale:
        bar = canvas.figure.add_axes((0.81, 0.13, 0.03, 0.78))
        canvas.figure.colorbar(ScalarMappable(film.scale), cax=bar, label=portraits.DENSITY)
        style.plain_ticks(bar)
    portraits.set_phase_space_axes(ax, film.velocity_label, *film.velocity_range)
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)
    palette = _palette()
    for time, add in film.frames:
        canvas.restore_region(background)
        picture = add(ax)
        if film.scale:
            picture.set_norm(film.scale)
        title = ax.set_title(f"t = {time:.6g}")
        for artist in (picture, *ax.spines.values(), title):
            ax.draw_artist(artist)
        picture.remove()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield image.quantize(palette=palette, dither=Image.Dither.NONE)


def _palette() -> Image.Image:
    """Return the 256 colours of all the frames: those of a density, and the tints of the text and of the dots."""
    from matplotlib import colormaps, colors, rcParams
    from PIL import Image

    densities = colormaps[rcParams["image.cmap"]](np.linspace(0, 1, 208))[:, :3]
    tints = [np.linspace(1, colors.to_rgb(colour), 24) for colour in ("black", style.MEASURED)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.rint(255 * np.vstack([densities, *tints])).astype(np.uint8).tobytes())
    return palette


def _of_simulation(simulation: Simulation, times: np.ndarray) -> Film:
    """Return a simulation's frames. They share one range of velocities, which is known only after the last."""
    from matplotlib.colors import LogNorm

    if times.size > MOST_FRAMES:
        raise InputError(f"A movie may have up to {MOST_FRAMES} frames; got {times.size}. Give fewer times.")
    shown = np.sort(np.random.default_rng(0).permutation(simulation.particles)[:MOST_PARTICLES])
    seen = []
    for time in times:
        if round(time / simulation.dt) != simulation.steps:
            simulation.integrate(time)
        seen.append((simulation.t, simulation.theta[shown].astype(np.float32), simulation.u[shown].astype(np.float32)))
    reach = 1.05 * max(float(abs(u).max()) for _, _, u in seen) or 1.0
    add = partial(portraits.add_particles, reach=reach)
    frames = [Frame(time, partial(add, theta=theta, u=u)) for time, theta, u in seen]
    scale = None
    if shown.size > portraits.MOST_DOTS:
        each = (portraits.cell_densities(theta, u, reach) for _, theta, u in seen)
        extremes = np.array([(np.nanmin(density), np.nanmax(density)) for density in each])
        scale = LogNorm(extremes.min(), extremes.max())
    return Film(frames, style.velocity(simulation.units, simulation.model._words), (-reach, reach), scale)


def _of_flow(flow: Flow) -> Film:
    """Return the frames of a Vlasov solution, at the times that it has resolved."""
    from matplotlib.colors import Normalize

    places = resolved_indices(flow)
    f = densities(flow)
    add = partial(portraits.add_density, theta=flow.theta, u=flow.u)
    frames = [Frame(flow.t[place], partial(add, f=f[place])) for place in places]
    scale = Normalize(0, max(f[place].max() for place in places))
    return Film(frames, style.velocity(flow.units), (flow.u[0], flow.u[-1]), scale)
