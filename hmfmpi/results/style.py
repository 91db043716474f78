"""One look for all figures: a journal's column widths, embedded fonts, colours that colour-blind readers can tell."""

import io
import logging
import math
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.wording import ModelWords

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.container import ErrorbarContainer
    from matplotlib.figure import Figure as Figure
else:  # Matplotlib is slow to import, so until something is drawn these stand for its classes in annotations
    Axes, Figure = type("Axes", (), {}), type("Figure", (), {})

Colour = str | tuple[float, float, float, float]


class Look(NamedTuple):
    """How a theory curve is drawn."""

    colour: str
    dashes: str
    label: str


MEASURED = "#0072B2"
DRESSED = "#D55E00"
SYMBOLS = {"t": "t", "tau": r"\tau"}
SLOW_TIME = r"$\tau = 2\pi t / (Q^4 N^2 t_\mathrm{d})$"
ENERGY = "a particle's energy $e$ (standard units)"
FLUX = r"flux $\mathcal{F}$, per unit $\tau$"
MAGNETISATION = r"magnetisation $\langle |\mathbf{m}| \rangle$"
RING_WORDS = ModelWords()
_SETTINGS: dict[str, object] = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # to find each title's place would take a fifth of a figure's time
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,  # a tick gives the whole value, and not what must be added to another
    "axes.prop_cycle": f"cycler(color={[MEASURED, DRESSED, '#009E73', '#CC79A7', '#E69F00', '#56B4E9']})",
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
}
_PAD_ABOVE_FACTOR = 17  # points
_OUR_LEGEND = "_hmfmpi"
_BAND = "standard error"
_SAVING: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 3}},
}


@contextmanager
def _only_errors_logged() -> Iterator[None]:
    """Silence Matplotlib's warnings for a while. With an unwritable home, each rank would give one."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("matplotlib", "fontTools"))}
    for logger in levels:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@_only_errors_logged()
def render(name: str, draw: Callable[[Figure], None], formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """Draw a figure, and return the contents of its files, by name.

    A PDF embeds TrueType fonts, which some journals require.
    """
    load_matplotlib()
    import matplotlib.style
    from matplotlib import figure as figures
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    files = {}
    with matplotlib.style.context(["default", _SETTINGS, {"pdf.fonttype": 42}]):
        figure = figures.Figure(layout="constrained", dpi=200)
        FigureCanvasAgg(figure)
        draw(figure)
        _typeset_powers(figure)
        _lift_titles(figure)
        for panel in figure.axes:
            plain_ticks(panel)
        figure.get_layout_engine().execute(figure)  # type: ignore[union-attr]
        figure.set_layout_engine(None)
        for kind in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, **_SAVING.get(kind, {}))
            files[f"{name}.{kind}"] = buffer.getvalue()
    return files


def _typeset_powers(figure: Figure) -> None:
    """Write an axis's factor as ×10⁻⁵, and not 1e−5. To typeset every tick as well would double a figure's time."""
    from matplotlib.ticker import ScalarFormatter

    def typeset(plain: Callable[[], str]) -> str:
        return re.sub(r"^1e([−\d]+)$", lambda found: rf"$\times 10^{{{found[1].replace('−', '-')}}}$", plain())

    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
                formatter.get_offset = partial(typeset, formatter.get_offset)  # type: ignore[method-assign]


def _lift_titles(figure: Figure) -> None:
    """Raise the titles if any would share its line with the factor of a y axis. They all stay level."""
    titled = [panel for panel in figure.axes if panel.get_title()]
    if any(map(_has_factor, titled)):
        for panel in titled:
            panel.set_title(panel.get_title(), fontsize=panel.title.get_fontsize(), pad=_PAD_ABOVE_FACTOR)


def _has_factor(panel: Axes) -> bool:
    """Say whether a power of ten stands above a panel's y axis."""
    formatter = panel.yaxis.get_major_formatter()
    formatter.set_locs(list(panel.yaxis.get_majorticklocs()))
    return bool(formatter.get_offset())


def plain_ticks(panel: Axes) -> None:
    """Let a short logarithmic axis read 0.165, and not 1.65×10⁻¹. Ticks that were chosen by hand are left alone."""
    from matplotlib.ticker import LogFormatterSciNotation

    class PlainTicks(LogFormatterSciNotation):
        def __call__(self, x: float, pos: int | None = None) -> str:
            label = super().__call__(x, pos)
            low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
            is_short = low >= 1e-4 and high < 1e6 and high < 100 * low
            return f"{x:.10g}" if label and is_short else label

    for axis in (panel.xaxis, panel.yaxis):
        if type(axis.get_major_formatter()) is LogFormatterSciNotation:
            axis.set_major_formatter(PlainTicks())
        if type(axis.get_minor_formatter()) is LogFormatterSciNotation:
            axis.set_minor_formatter(PlainTicks())


def panels(figure: Figure, count: int, x_label: str, y_label: str) -> list[Axes]:
    """Size a figure for `count` panels in up to three columns, and return their axes."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure.set_size_inches(max(5.0, 3.3 * columns), (3.3 if count == 1 else 2.7) * rows + 0.5)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for place, panel in enumerate(axes):
        panel.set(xlabel=x_label, ylabel=y_label if place % columns == 0 else "")
    return axes


def axes_for(ax: Axes | None) -> Axes:
    """Return the axes that a user gave, or new ones. Those are pyplot's, so a notebook shows them."""
    if ax is None:
        load_matplotlib()
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    return checked_axes(ax)


def checked_axes(ax: Any) -> Axes:  # noqa: ANN401
    """Return `ax`, or refuse it if it is not one set of Matplotlib axes."""
    if not (hasattr(ax, "plot") and hasattr(ax, "figure")):
        raise InputError(f"ax must be one set of Matplotlib axes; got {ax!r:.80}. Give any other argument by its name.")
    return ax


def one_panel(plot: Callable[[Axes], object], figure: Figure) -> None:
    """Fill a figure with one panel, by ``plot(axes)``, and put its legend below."""
    (panel,) = panels(figure, 1, "", "")
    plot(panel)
    if legend := panel.get_legend():
        legend.remove()
    shared_legend(figure)


class Drawn:
    """The base of a result that can draw itself. A subclass defines `_draw`."""

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw it on the given Matplotlib axes, or on new ones, and return those."""
        ax = axes_for(ax)
        self._draw(ax)
        return finished(ax)

    def _draw(self, ax: Axes) -> None:
        raise NotImplementedError


def finished(panel: Axes) -> Axes:
    """Give a panel plain ticks, and its legend unless the user has made one, and return it."""
    plain_ticks(panel)
    legend = panel.get_legend()
    if panel.get_legend_handles_labels()[1] and (legend is None or legend.get_label() == _OUR_LEGEND):
        panel.legend(fontsize="small", frameon=False).set_label(_OUR_LEGEND)
    return panel


def shared_legend(figure: Figure) -> None:
    """Put one legend below a figure, with each of its panels' labels once."""
    entries = {}
    for panel in figure.axes:
        entries.update({label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)})
    if not entries:
        return
    if figure.get_figwidth() < 6.5:
        columns = 2
    elif figure.get_figwidth() < 9:
        columns = 3
    else:
        columns = 4
    figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(entries) / columns) - 1))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def shades(count: int) -> list[Colour]:
    """Return `count` colours that run from dark to light."""
    from matplotlib import colormaps

    return [colormaps["viridis"](0.85 * place / max(1, count - 1)) for place in range(count)]


def number(value: float, figures: int) -> str:
    """Format a number for LaTeX, to so many significant figures."""
    mantissa, _, exponent = f"{value:.{figures}g}".partition("e")
    return mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else "")


def curve(panel: Axes, look: Look, x: ArrayLike, y: ArrayLike, colour: Colour | None = None) -> None:
    """Draw a theory curve in its look, or more thinly in another `colour`."""
    width = 0.8 if colour else 1.1
    panel.plot(x, y, color=colour or look.colour, linestyle=look.dashes, linewidth=width, label=look.label)


def bounded_curve(panel: Axes, look: Look, x: Reals, y: Reals, low: float, high: float) -> None:
    """Draw a theory that spans too many decades for a logarithmic axis, and only from `low` to `high`.

    Where it passes either bound, it ends in an arrowhead that points the way it goes.
    """
    is_inside = (y >= low) & (y <= high)
    is_beyond = (y < low) | (y > high)
    before = np.flatnonzero(is_inside[:-1] & is_beyond[1:] | is_beyond[:-1] & is_inside[1:])
    after = before + 1
    end_y = np.where(is_beyond[before], y[before], y[after]).clip(low, high)
    logs = np.log(y.clip(1e-300, 1e300))
    end_x = x[before] + (x[after] - x[before]) * (np.log(end_y) - logs[before]) / (logs[after] - logs[before])
    curve(panel, look, np.insert(x, after, end_x), np.insert(np.where(is_inside, y, np.nan), after, end_y))
    for bound, arrowhead in ((low, "v"), (high, "^")):
        if (ends := end_y == bound).any():
            panel.plot(end_x[ends], end_y[ends], arrowhead, color=look.colour, markersize=3.5)


def marks(panel: Axes, look: Look, x: ArrayLike, y: ArrayLike, colour: Colour | None = None) -> None:
    """Draw a theory that is known only at some places. No line joins them, since it would be taken for the theory."""
    marker = "s" if look.dashes == "-" else "D"
    panel.plot(x, y, marker, color=colour or look.colour, markersize=5, markerfacecolor="none", label=look.label)


def zero_line(panel: Axes) -> None:
    """Draw a faint horizontal line at 0."""
    panel.axhline(0, color="0.85", linewidth=0.6, zorder=0)


def mark(panel: Axes, x: float, label: str) -> None:
    """Draw a labelled vertical line at `x`."""
    panel.axvline(x, color="0.6", linewidth=0.8, linestyle="-.", label=label)


def points(
    panel: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, colour: Colour = MEASURED, label: str = ""
) -> "ErrorbarContainer":
    """Draw measurements with their errors, above any curve."""
    return panel.errorbar(
        x, y, error, fmt="o", color=colour, markersize=2.6, elinewidth=0.8, capsize=1.5, label=label, zorder=3
    )


def banded(panel: Axes, x: Reals, y: Reals, error: Reals, colour: Colour, label: str) -> None:
    """Draw a measured line within its standard error, which is interpolated between the points where it is known."""
    known = np.isfinite(error)
    if known.any() and _BAND not in panel.get_legend_handles_labels()[1]:
        panel.fill([], [], color="0.4", alpha=0.25, linewidth=0, label=_BAND)  # one entry for the bands of all colours
    panel.plot(x, y, color=colour, linewidth=0.8, label=label)
    if known.any():
        width = np.interp(x, x[known], error[known])
        panel.fill_between(x, y - width, y + width, color=colour, alpha=0.25, linewidth=0)


def logarithmic_ticks(panel: Axes, values: Reals) -> None:
    """Make the x axis logarithmic, and label it at up to seven of these values."""
    ticks = values[:: 1 + (values.size - 1) // 7]
    panel.set_xscale("log")
    panel.set_xticks(ticks, [f"{tick:.4g}" if tick < 1e4 else f"{tick:.0f}" for tick in ticks], fontsize=8)
    panel.set_xticks([], minor=True)


def speed(units: str, words: ModelWords = RING_WORDS) -> str:
    """Return the symbol of a velocity in these units, or that of what a model has in its place."""
    return words.symbol or ("p" if units == "standard" else "u")


def velocity(units: str, words: ModelWords = RING_WORDS) -> str:
    """Return the label of an axis of velocity, or of what a model has in its place."""
    if words.symbol:
        return f"{words.velocity} ${words.symbol}$"
    return {"standard": "$p$ (standard units)", "model": "$u$ (model units)"}.get(units, "$u$ (dispersion units)")


def time(units: str) -> str:
    """Return the label of an axis of time."""
    return {"standard": "$t$ (standard units)", "model": "$t$ (model units)"}.get(units, r"$t / t_\mathrm{d}$")


def capitalised(text: str) -> str:
    """Return the text with its first letter in upper case, and the others as they are."""
    return text[:1].upper() + text[1:]


@_only_errors_logged()
def load_matplotlib() -> None:
    """Import Matplotlib, even if MPLBACKEND names a backend that it refuses.

    No backend is used here, and a notebook's from another environment would stop the import.
    """
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
        import matplotlib.style
    except (ValueError, OSError) as error:
        raise InputError(
            f"Matplotlib cannot start: {error}. Check MATPLOTLIBRC and MPLCONFIGDIR, or analyse with --no-figures."
        ) from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend  # for the caller's own pyplot, as the import would have done
