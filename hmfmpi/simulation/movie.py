"""`movie`: phase space, frame by frame."""

from __future__ import annotations

import copy
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.campaign.reading import PathLike
from hmfmpi.errors import InputError, explain_system_errors
from hmfmpi.inputs.arguments import number, numbers
from hmfmpi.results import portraits, style
from hmfmpi.results.destination import checked_path
from hmfmpi.simulation import Simulation
from hmfmpi.states.flow import Flow, resolved_indices
from hmfmpi.store.files import write_named

MOST_PARTICLES, MOST_FRAMES = 200_000, 1000
#: Each has its time, and what draws it.
Frames = list[tuple[float, Callable[[style.Axes], None]]]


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
        Frames in a second.
    """
    file = checked_path(path, ".gif")
    delay = 1000 / number(fps, "fps", 0.1, 50)
    if isinstance(source, Simulation) and t is not None:
        times = numbers(t, "t", -1e15, 1e15)
        frames = _of_simulation(copy.copy(source), times[np.argsort(times / source.dt)])
    elif isinstance(source, Flow) and t is None:
        frames = _of_flow(source)
    else:
        raise InputError("A movie needs a Simulation and its times t; or the result of state.vlasov, without t.")

    style.load_matplotlib()
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    canvas = FigureCanvasAgg(Figure((5.2, 3.9), dpi=100))
    images = []
    ax = canvas.figure.add_axes((0.13, 0.13, 0.83, 0.78))
    for time, draw in frames:
        ax.clear()
        draw(ax)
        ax.set_title(f"$t = {style.number(time, 4)}$")
        canvas.draw()
        images.append(Image.fromarray(np.array(canvas.buffer_rgba())[..., :3]).quantize())
    images[0].save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=images[1:], duration=delay, loop=0)
    write_named(file, buffer.getvalue())
    return file


def _of_simulation(simulation: Simulation, times: np.ndarray) -> Frames:
    """Return a simulation's frames. They share one range of velocities, which is known only after the last."""
    if times.size > MOST_FRAMES:
        raise InputError(f"A movie may have up to {MOST_FRAMES} frames; got {times.size}. Give fewer times.")
    shown = np.random.default_rng(0).permutation(simulation.particles)[:MOST_PARTICLES]
    seen = []
    for time in times:
        if round(time / simulation.dt) != simulation.steps:
            simulation.integrate(time)
        seen.append((simulation.t, simulation.theta[shown].astype(np.float32), simulation.u[shown].astype(np.float32)))
    reach = 1.05 * max(float(abs(u).max()) for _, _, u in seen)
    draw = partial(portraits.of_particles, units=simulation.units, reach=reach, has_bar=False)
    return [(time, partial(draw, theta=theta, u=u)) for time, theta, u in seen]


def _of_flow(flow: Flow) -> Frames:
    draw = partial(portraits.of_density, theta=flow.theta, u=flow.u, units=flow.units, has_bar=False)
    return [(flow.t[place], partial(draw, f=flow.f[place])) for place in resolved_indices(flow)]
