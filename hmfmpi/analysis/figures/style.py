"""One look for all figures: a journal's column widths, embedded fonts, colours that colour-blind readers can tell."""

import io
import logging
import math
from collections.abc import Callable, Sequence
from typing import Any

MEASURED = "#0072B2"
CURVES: dict[str, dict[str, Any]] = {
    "initial": {"color": "0.45", "linestyle": ":", "label": r"theory at $\tau = 0$"},
    "windowed": {"color": "black", "linestyle": "--", "label": "evolved, bare"},
    "dressed_windowed": {"color": "#D55E00", "linestyle": "-", "label": "evolved, dressed (conjecture)"},
}
VELOCITY, SLOW_TIME = r"$u = v/\sigma$", r"$\tau = 2\pi t / (Q^4 N^2 t_\mathrm{d})$"
FLUX = r"flux $\mathcal{F}(u)$"
_SETTINGS = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "pdf.fonttype": 42,
    **{f"{axis}tick.direction": "in" for axis in "xy"},
    **{"xtick.top": True, "ytick.right": True},
}


def render(name: str, draw: Callable[[Any], None], formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """The figure's files, by name."""
    for logger in ("matplotlib", "fontTools"):  # with an unwritable home, each rank would say so
        logging.getLogger(logger).setLevel(logging.ERROR)
    import matplotlib.style
    from matplotlib.figure import Figure

    files = {}
    with matplotlib.style.context(["default", _SETTINGS]):
        figure = Figure(layout="constrained")
        draw(figure)
        for kind in formats:
            buffer = io.BytesIO()
            figure.savefig(buffer, format=kind, dpi=200, metadata={"CreationDate": None} if kind == "pdf" else None)
            figure.set_layout_engine("none")
            files[f"{name}.{kind}"] = buffer.getvalue()
    return files


def panels(figure: Any, count: int, x_label: str, y_label: str) -> list[Any]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure.set_size_inches(max(5.0, 3.3 * columns), (3.3 if count == 1 else 2.7) * rows + 0.5)
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for place, panel in enumerate(axes):
        panel.set(xlabel=x_label, ylabel=y_label if place % columns == 0 else "")
    return axes


def shared_legend(figure: Any) -> None:
    entries = {}
    for panel in figure.axes:
        entries.update({label: handle for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)})
    columns = 2 if figure.get_figwidth() < 9 else 4
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def shades(count: int) -> list[Any]:
    from matplotlib import colormaps

    return [colormaps["viridis"](0.85 * place / max(1, count - 1)) for place in range(count)]


def number(value: float, figures: int) -> str:
    """For use between dollar signs."""
    mantissa, _, exponent = f"{value:.{figures}g}".partition("e")
    return mantissa + (rf" \times 10^{{{int(exponent)}}}" if exponent else "")


def title(result: Any) -> str:
    return f"$N = {result.particles}$, $Q = {result.q:g}$"
