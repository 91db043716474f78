"""The largest Lyapunov exponent λ: the mean rate at which a small displacement of all the particles grows.

The displacement first has to turn towards the fastest direction, so the first fifth of the run is left out. Each
realisation gives one rate, and their scatter gives the error. The error also allows for the bias of a finite time,
and after an unsteady start, for the slow fall of the rate while the state settles.

With the key `exponents`, so many displacements are kept at right angles to each other, and their rates are the
Lyapunov spectrum.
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
from hmfmpi.inputs.keys import Key
from hmfmpi.nbody.observers.compiled import TangentProbe, require_tangent_memory
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.fitting import QUIET_CHAOS, after_turning, asked_range, growth_rate, power_law, sweeps
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import standard_error
from hmfmpi.states.step_choice import Aim
from hmfmpi.units import DIMENSIONLESS, RATE, TIME
from hmfmpi.wording import rounded

WINDOWS = 100
#: While an unsteady start settles, a displacement gains about so many e-folds more than λ accounts for.
TRANSIENT_FOLDS = 2.5
#: The summary prints so many exponents of a spectrum.
MOST_PRINTED = 4
Results = Sequence[SetupResult]


class Lyapunov(Measurement):
    """The largest Lyapunov exponent of any state, or several of the largest. It needs float64."""

    name = "lyapunov"
    question = "How chaotic is the motion: how fast do two nearby states part?"
    keys = (Key("exponents", int, "how many of the 2N exponents to measure; by default the largest", low=1),)
    options = ("fit_t",)
    headline_numbers = (Headline("lyapunov/value", r"largest exponent $\lambda$"),)
    headline = "the error of λ"

    def refusal(self, setup: Setup) -> None:
        """Refuse tangent vectors that cannot fit in memory. A checkpoint holds six copies of them."""
        require_tangent_memory(_exponents(setup), setup.dynamics, copies=6)

    def window(self, setup: Setup) -> int:
        return max(1, setup.steps // WINDOWS)

    def step_wishes(self, setup: Setup) -> StepWishes:
        return StepWishes(Aim.ACCURATE)

    def probes(self, setup: Setup) -> list[TangentProbe]:
        return [TangentProbe("tangent", setup.particles, _exponents(setup))]

    def warnings(self, setup: Setup) -> list[str]:
        return [f"this run gives no exponent, since {QUIET_CHAOS}"] if setup.sampler.is_quiet else []

    def outside_theory(self, setup: Setup) -> None:
        """Return None, since this measurement asks for no kinetic theory."""

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        growth = np.pad(np.atleast_3d(samples.records("tangent", "growth")), ((0, 0), (1, 0), (0, 0)))
        t = _times(setup, growth.shape[1] - 1)
        asked = samples.request.fit_t
        window = asked_range(t * setup.units.time, asked, 2) if asked else after_turning(t.size)
        magnetisation = samples.records("tangent", "magnetisation")[:, window.start : window.stop - 1]
        t, growth = t[window], growth[:, window]
        found = growth_rate(t, growth[..., 0], setup.sampler.is_quiet)
        result.notes += found.notes
        bias = _bias(setup, t, is_asked=bool(asked))
        rates = (growth[:, -1] - growth[:, 0]) / (t[-1] - t[0])
        error = found.error and math.hypot(found.error, bias[0])

        result.add("magnetisation", float(magnetisation.mean()))
        result.add("lyapunov/value", found.value, RATE)
        result.add("lyapunov/error", error, RATE)
        result.add("lyapunov/bias", float(bias[0]), RATE)
        result.add("lyapunov/t_from", float(t[0]), TIME)
        result.add("lyapunov/t_to", float(t[-1]), TIME)
        result.add("lyapunov/t", t[1:], TIME, "t")
        result.add("lyapunov/running", found.running, RATE, "t")
        result.add("lyapunov/running_error", found.running_error, RATE, "t")
        own = np.full(len(rates), np.nan) if found.value is None else rates[:, 0]
        result.add_for_realisations("lyapunov", own, RATE)
        if setup.settings["exponents"]:
            result.add("lyapunov/index", np.arange(growth.shape[2]) + 1, DIMENSIONLESS, "index")
            result.add_unknown("lyapunov/spectrum", "lyapunov/spectrum_error")
            if found.value is not None:
                result.add("lyapunov/spectrum", np.append(found.value, rates[:, 1:].mean(axis=0)), RATE, "index")
                if error is not None:
                    errors = np.hypot(standard_error(rates[:, 1:]), bias[1:])
                    result.add("lyapunov/spectrum_error", np.append(error, errors), RATE, "index")

    def headline_bias(self, result: SetupResult) -> float:
        return result["lyapunov/bias"] if result.get("lyapunov/error") else 0.0

    def foreseen_bias(self, setup: Setup) -> float:
        t = _times(setup, setup.steps // setup.window_steps)
        return float(_bias(setup, t[after_turning(t.size)], is_asked=False)[0]) * setup.units.speed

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
                f"U = {sweep[0].energy:.4g}{sweep[0].sweep_point.variant_title}: "
                f"λ goes as N to the power {rounded(power, error)}, from N = "
                f"{sweep[0].particles} to {sweep[-1].particles}"
            )

    def headline_error(self, result: SetupResult) -> float | None:
        return result["lyapunov/error"]

    def summary(self, result: SetupResult) -> Iterator[str]:
        found = result["lyapunov"]
        if found.value is None:
            return
        yield (
            f"largest Lyapunov exponent {rounded(found.value, found.error)}, in {result.units} units, "
            f"from t = {found.t_from:.4g} to {found.t_to:.4g}"
        )
        if _has_spectrum(result):
            yield from _spectrum_lines(result)

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        if _has_spectrum(result):
            yield from _spectrum_lines(result)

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
            Plot("lyapunov_spectrum", _spectrum_figure, [one for one in shown if _has_spectrum(one)], is_main=True),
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


def _exponents(setup: Setup) -> int:
    return setup.settings["exponents"] or 1


def _times(setup: Setup, windows: int) -> Reals:
    """Return t = 0, and the end of each of so many windows."""
    return np.arange(windows + 1, dtype=float) * setup.window_steps * setup.dt


def _bias(setup: Setup, t: Reals, is_asked: bool) -> Reals:
    """Return the bias that each exponent's error allows for. Times that the user asked for are taken to be settled."""
    transient = 0.0 if is_asked or setup.kinetics.is_steady else TRANSIENT_FOLDS / (t[-1] - t[0])
    return np.hypot(_finite_time_bias(t, _exponents(setup), setup.particles), transient)


def _finite_time_bias(t: Reals, exponents: int, particles: int) -> Reals:
    """Return a bound on the bias of each exponent, if it is measured from t[0] to t[-1].

    A shear stretches a displacement as t, so even an exponent of 0 comes out as Δ(ln t)/Δt. While the displacements
    still turn, the bias is larger. For the k-th exponent from the nearer end of the spectrum it was measured to stay
    below ln 2k times that, for N from 6 to 200.
    """
    index = np.arange(1, exponents + 1)
    from_end = np.minimum(index, 2 * particles + 1 - index)
    return np.log(2 * from_end) * (math.log1p(t[-1]) - math.log1p(t[0])) / (t[-1] - t[0])


def _has_spectrum(result: SetupResult) -> bool:
    """Say whether more exponents than the largest were measured."""
    return np.size(result.get("lyapunov/spectrum")) > 1


def _spectrum_lines(result: SetupResult) -> Iterator[str]:
    """Yield the spectrum's first exponents and its last; and with all 2N, how well its pairs cancel."""
    values, errors = result["lyapunov/spectrum"], result["lyapunov/spectrum_error"]
    shown = list(map(rounded, values) if errors is None else map(rounded, values, errors))
    if len(shown) > MOST_PRINTED:
        shown[MOST_PRINTED - 1 : -1] = ["…"]
    yield f"spectrum of {values.size} exponents: {', '.join(shown)}"
    if values.size == 2 * result.particles:
        yield f"its pairs of opposite sign cancel to within {abs(values + values[::-1]).max():.2g}"


def _spectrum_figure(results: Results, figure: style.Figure) -> None:
    """Fill a panel for each setup with its exponents. With all 2N, minus their partners are drawn too."""
    label = _axis_label(results[0]).replace("lambda", "lambda_i")
    for axes, result in zip(style.panels(figure, len(results), "$i$", label), results, strict=True):
        found = result["lyapunov"]
        mean = f"mean from $t = {found.t_from:.4g}$ to ${found.t_to:.4g}$"
        axes.axhline(0, color="grey", linewidth=0.5)
        axes.errorbar(found.index, found.spectrum, found.spectrum_error, fmt=".", color=style.MEASURED, label=mean)
        if found.spectrum.size == 2 * result.particles:
            axes.plot(found.index, -found.spectrum[::-1], color="black", linewidth=0.8, label=r"$-\lambda_{2N+1-i}$")
        axes.set_title(labels.title(result))
        axes.locator_params(axis="x", integer=True)
    style.shared_legend(figure)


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
    axes.errorbar(
        energy,
        value,
        error,
        marker="o",
        markersize=3,
        linewidth=0.8,
        label=f"$N = {sweep[0].particles}${sweep[0].sweep_point.variant_title}",
    )
    axes.set(xlabel="$U$ (standard units)")


def _draw_against_size(sweep: Results, axes: style.Axes) -> None:
    n, value, error = _columns(sweep, "particles")
    found = sweep[0]["lyapunov"]
    label = f"$U = {sweep[0].energy:.4g}${sweep[0].sweep_point.variant_title}"
    if "power" in found:
        label += f": $N^{{{rounded(found.power, found.power_error)}}}$"
    points = axes.errorbar(n, value, error, fmt="o", markersize=3, label=label)
    if "power" in found:
        axes.plot(n, found.prefactor * n**found.power, color=points[0].get_color(), linewidth=0.8)
    axes.set(xlabel="$N$", xscale="log", yscale="log")
    axes.set_xticks(n, [f"{size:.0f}" for size in n])
    axes.set_xticks([], minor=True)
