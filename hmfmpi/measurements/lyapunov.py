"""The largest Lyapunov exponent λ: the mean rate at which a small displacement of all the particles grows.

The displacement first has to turn towards the fastest direction, so the first fifth of the run is left out. Each
realisation gives one rate, and their scatter gives the error. After an unsteady start, the error also allows for the
slow fall of the rate while the state settles.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setup_steps import StepWishes
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.compiled import TangentProbe
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.fitting import QUIET_CHAOS, after_turning, asked_range, growth_rate, power_law, sweeps
from hmfmpi.states.step_choice import Aim
from hmfmpi.units import RATE, TIME

WINDOWS = 100
#: While an unsteady start settles, a displacement gains about so many e-folds more than λ accounts for.
TRANSIENT_FOLDS = 2.5
Results = Sequence[SetupResult]


class Lyapunov(Measurement):
    """The largest Lyapunov exponent of any state. It needs float64."""

    name = "lyapunov"
    question = "How chaotic is the motion: how fast do two nearby states part?"
    options = ("fit_t",)
    headline = "the error of λ"

    def window(self, setup: Setup) -> int:
        return max(1, setup.steps // WINDOWS)

    def step_wishes(self, setup: Setup) -> StepWishes:
        return StepWishes(Aim.ACCURATE)

    def probes(self, setup: Setup) -> list[TangentProbe]:
        return [TangentProbe("tangent", setup.particles)]

    def warnings(self, setup: Setup) -> list[str]:
        return [f"this run gives no exponent, since {QUIET_CHAOS}"] if setup.sampler.is_quiet else []

    def outside_theory(self, setup: Setup) -> None:
        """Return None, since this measurement asks for no kinetic theory."""

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        growth = np.pad(samples.records("tangent", "growth"), ((0, 0), (1, 0)))
        t = np.arange(growth.shape[1], dtype=float) * setup.window_steps * setup.dt
        asked = samples.request.fit_t
        window = asked_range(t * setup.units.time, asked, 2) if asked else after_turning(t.size)
        magnetisation = samples.records("tangent", "magnetisation")[:, window.start : window.stop - 1]
        t, growth = t[window], growth[:, window]
        found = growth_rate(t, growth, setup.sampler.is_quiet)
        result.notes += found.notes
        error = found.error
        if error and not (asked or setup.kinetics.is_steady):
            error = math.hypot(error, TRANSIENT_FOLDS / (t[-1] - t[0]))

        result.add("magnetisation", float(magnetisation.mean()))
        result.add("lyapunov/value", found.value, RATE)
        result.add("lyapunov/error", error, RATE)
        result.add("lyapunov/t_from", float(t[0]), TIME)
        result.add("lyapunov/t_to", float(t[-1]), TIME)
        result.add("lyapunov/t", t[1:], TIME, "t")
        result.add("lyapunov/running", found.running, RATE, "t")
        result.add("lyapunov/running_error", found.running_error, RATE, "t")

    def headline_bias(self, result: SetupResult) -> float:
        if result.initial_kinetics.is_steady or not result.get("lyapunov/error"):
            return 0.0
        return float(TRANSIENT_FOLDS / (result["lyapunov/t_to"] - result["lyapunov/t_from"]))

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        """Estimate each setup, and fit a power of N to each sweep in N."""
        super().analyse(samples, analysis)
        with_errors = (result for result in analysis.setups if result.get("lyapunov/error"))
        for sweep in sweeps(with_errors, "particles"):
            n, value, errors = _columns(sweep, "particles")
            power, error, prefactor, *_ = power_law(n, value, errors / value)
            for result in sweep:
                result.add("lyapunov/power", power)
                result.add("lyapunov/power_error", error)
                result.add("lyapunov/prefactor", prefactor / result.unit_system.speed, RATE)
            analysis.summary.append(
                f"U = {sweep[0].energy:.4g}: λ goes as N to the power {power:.3f} ± {error:.3f}, from N = "
                f"{sweep[0].particles} to {sweep[-1].particles}"
            )

    def headline_error(self, result: SetupResult) -> float | None:
        return result["lyapunov/error"]

    def summary(self, result: SetupResult) -> Iterator[str]:
        found = result["lyapunov"]
        if found.value is None:
            return
        error = f" ± {found.error:.2g}" if found.error else ""
        yield (
            f"largest Lyapunov exponent {found.value:.4g}{error}, in {result.units} units, from t = {found.t_from:.4g} "
            f"to {found.t_to:.4g}"
        )

    def can_draw(self, result: SetupResult) -> bool:
        return "lyapunov/running" in result.arrays

    def draw(self, result: SetupResult, axes: style.Axes) -> None:
        found = result["lyapunov"]
        axes.plot(found.t, found.running, label="mean since the first time shown")
        low, high = found.running - found.running_error, found.running + found.running_error
        axes.fill_between(found.t, low, high, alpha=0.25, linewidth=0, label="its standard error")
        axes.set_xlabel(style.time(result.units))
        axes.set_ylabel(_axis_label(result))

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = [result for result in analysis.setups if result.get("lyapunov/value")]
        return [
            Plot(
                "lyapunov_by_energy",
                partial(_sweeps_figure, _draw_against_energy),
                sweeps(shown, "level"),
                1000,
                is_main=True,
            ),
            Plot(
                "lyapunov_by_size",
                partial(_sweeps_figure, _draw_against_size),
                sweeps(shown, "particles"),
                1000,
                is_main=True,
            ),
        ]


def _columns(sweep: Results, name: str) -> Reals:
    """Return three arrays along a sweep: the field `name`, the exponent and its error."""
    return np.array([(result[name], result["lyapunov/value"], result["lyapunov/error"]) for result in sweep], float).T


def _axis_label(result: SetupResult) -> str:
    return r"$\lambda$ (standard units)" if result.units == "standard" else r"$\lambda\, t_\mathrm{d}$"


def _sweeps_figure(
    draw: Callable[[Results, style.Axes], None], groups: Sequence[Results], figure: style.Figure
) -> None:
    """Fill one panel by ``draw(sweep, axes)``, for each sweep."""
    figure.set_size_inches(5.4, 3.8)
    axes = figure.subplots()
    if len(groups) > 6:
        from matplotlib import colormaps

        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(groups))))
    for sweep in groups:
        draw(sweep, axes)
    found = groups[0][0]["lyapunov"]
    axes.set(ylabel=_axis_label(groups[0][0]), title=f"means from $t = {found.t_from:.4g}$ to ${found.t_to:.4g}$")
    figure.legend(loc="outside right upper", fontsize=8)


def _draw_against_energy(sweep: Results, axes: style.Axes) -> None:
    energy, value, error = _columns(sweep, "energy")
    axes.errorbar(energy, value, error, marker="o", markersize=3, linewidth=0.8, label=f"$N = {sweep[0].particles}$")
    axes.set(xlabel="$U$ (standard units)")


def _draw_against_size(sweep: Results, axes: style.Axes) -> None:
    n, value, error = _columns(sweep, "particles")
    found = sweep[0]["lyapunov"]
    label = f"$U = {sweep[0].energy:.4g}$"
    if "power" in found:
        label += rf": $N^{{{found.power:.2f} \pm {found.power_error:.2f}}}$"
    points = axes.errorbar(n, value, error, fmt="o", markersize=3, label=label)
    if "power" in found:
        axes.plot(n, found.prefactor * n**found.power, color=points[0].get_color(), linewidth=0.8)
    axes.set(xlabel="$N$", xscale="log", yscale="log")
    axes.set_xticks(n, [f"{size:.0f}" for size in n])
    axes.set_xticks([], minor=True)
