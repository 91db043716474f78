"""The drift of a stationary magnetised state: its flux in energy and dM/dτ, where τ = t/N.

The layer at the separatrix relaxes at once, so no fit gives the initial rate. The theory is evolved, and passed
through the data's own windows and fit.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.agreement import agreement, efficiency, tested_edges
from hmfmpi.analysis.bootstrap import centre_and_error
from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.figures import style
from hmfmpi.measurements.flux import FLUX, add_band, agreement_cells
from hmfmpi.reports import rounded, table
from hmfmpi.units import FRACTION, PURE, Unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hmfmpi.theory.magnetised.state import StationaryState

RATE = Unit("per unit of slow time")
THEORIES = {"windowed": "Landau", "dressed_windowed": "Balescu–Lenard"}
_ROOTS = np.linspace(0, 1, 120)  # of τ over its horizon: the times at which F is kept


def _evolved(task: tuple["StationaryState", bool, float, Reals]) -> Reals | str:
    """By time: the left fractions, then M."""
    from hmfmpi.theory.magnetised.evolution import evolved

    state, dressed, end, edges = task
    try:
        moments, ending = evolved(state, end * _ROOTS**2, dressed)
    except ConvergenceError as error:
        return str(error)
    return ending or np.array([[*moment.left_of(edges), moment.magnetisation] for moment in moments])


def theory_curves(setups: Sequence[tuple[Samples, SetupResult]]) -> list[dict[str, Reals]]:
    """For each setup and theory, by window: the left fractions, then M. Setups that differ in N share a solution."""
    from scipy.interpolate import CubicSpline

    from hmfmpi.theory.windows import horizon

    tasks, wanted, curves = {}, [], [dict[str, Reals]() for _ in setups]
    for found, (samples, result) in zip(curves, setups, strict=True):
        setup, state = samples.setup, samples.setup.initial.state
        if reason := setup.initial.outside_theory():
            result.notes.append(f"No theory: {reason}.")
        elif state and samples.windows > 1:
            times = (samples.centres + np.outer([-1, 1], samples.spreads)) * setup.tau_per_step
            for name in THEORIES:
                key = state, name != "windowed", horizon(times.max())
                tasks[key] = (*key, result.edges)
                wanted.append((found, result, name, key, times))
    solutions = dict(zip(tasks, setups[0][0].team.share_out(_evolved, list(tasks.values())), strict=True))
    for found, result, name, key, times in wanted:
        if isinstance(rows := solutions[key], str):
            result.notes.append(f"No {name} curve. {rows}")
            continue
        found[name] = CubicSpline(_ROOTS, rows)(np.sqrt(times / key[2])).mean(axis=0)
        result.add(f"history/{name}_left_fraction", found[name][:, :-1], FRACTION, "t", "e")
        result.add(f"history/{name}_magnetisation", found[name][:, -1], PURE, "t")
    return curves


def compare(
    samples: Samples, result: SetupResult, slope: Callable[[Reals], Reals], rates: Reals, curves: dict[str, Reals]
) -> None:
    """`rates` are each realisation's dM/dτ, and `slope` is the fit that gave them."""
    assert result.slopes is not None
    replicates, count = samples.bootstrap(np.column_stack([result.slopes, rates]), result.notes), len(rates)
    median = add_band(result, replicates[:, :-1], "e")
    for name, value in zip(("rate", "rate_error"), centre_and_error(replicates[:, -1], count), strict=True):
        result.add(f"magnetisation_{name}", float(value), RATE)
    tested = tested_edges(result.history["left_fraction"][0], count)
    for name, slopes in ((name, slope(curve)) for name, curve in curves.items()):
        result.add(f"theory/{name}", slopes[:-1], FLUX, "e")
        figures = agreement(result.slopes[:, tested], median[tested], slopes[tested])._asdict()
        figures |= {"efficiency": float(efficiency(slopes[:-1], result.edges)), "conjecture": False}
        for label, figure in (figures | {"magnetisation_rate": float(slopes[-1])}).items():
            result.add(f"comparison/{name}/{label}", figure)


def summary(result: SetupResult) -> Iterator[str]:
    """The measured rate, and each theory's."""
    rows = [("measured", rounded(result.magnetisation_rate, result.magnetisation_rate_error), "", "", "")]
    for name, c in result.comparison.items():
        rows.append((f"{THEORIES[name]}, evolved", rounded(c.magnetisation_rate), *agreement_cells(c)))
    yield from table(("", "N dM/dt", "flux: data/theory", "χ² / dof", "p"), rows)


def collapse(sweeps: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """M against t/N, with a panel for each state and a line for each N."""
    axes = style.panels(
        figure, len(sweeps), r"$\tau = t/N$ (standard units)", r"change in $\langle |\mathbf{m}| \rangle$"
    )
    for panel, sweep in zip(axes, sweeps, strict=True):
        for result, colour in zip(sweep, style.shades(len(sweep)), strict=True):
            tau, m, error = (result.history[name] for name in ("tau", "magnetisation", "magnetisation_change_error"))
            style.banded(panel, tau, m - m[0], error, colour, f"$N = {result.particles}$")
        for name in THEORIES:
            if (evolved := sweep[-1].history.get(f"{name}_magnetisation")) is not None:
                style.curve(panel, name, sweep[-1].history["tau"], evolved - evolved[0])
        panel.set(title=f"{style.level(sweep[0])}, $M_0 = {sweep[0].initial_magnetisation:.3g}$", xlim=(0, None))
    style.shared_legend(figure)
