"""The largest Lyapunov exponent λ: the mean rate at which a small displacement of all the particles grows.

The displacement first has to turn towards the fastest direction, so the first fifth of the run is left out. Each
realisation gives one rate, and their scatter gives the error.

This module uses only the public interface.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import InputError, Measurement, Plot, TangentProbe, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmfmpi.analysis.results import Analysis, SetupResult
    from hmfmpi.analysis.samples import Samples
    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.setups import Setup

TIME, RATE = Unit("{time}", -1), Unit("1 / {time}", 1)
WINDOWS, LEFT_OUT = 100, 0.2
STRETCHES = 10  # whose scatter gives the error of a single realisation
#: Below this growth, in e-folds, a displacement that grows only as t could pass for chaos.
FEWEST_FOLDS = 10
Results = Sequence["SetupResult"]


class Lyapunov(Measurement):
    """It takes any state, and needs float64."""

    name = "lyapunov"
    options = ("fit_t",)
    headline = "the error of λ"

    def window(self, setup: "Setup") -> int:
        return max(1, setup.steps // WINDOWS)

    def needs_accurate_orbits(self, setup: "Setup") -> bool:
        return True

    def probes(self, setup: "Setup") -> list[TangentProbe]:
        return [TangentProbe("tangent", setup.particles)]

    def outside_theory(self, setup: "Setup") -> None:
        """It asks for none."""

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup = samples.setup
        growth = np.pad(samples.records("tangent", "growth"), ((0, 0), (1, 0)))
        t = np.arange(growth.shape[1], dtype=float) * setup.window_steps * setup.dt
        window = _window(t * setup.units.time, samples.request.fit_t)
        magnetisation = samples.records("tangent", "magnetisation")[:, window.start : window.stop - 1]
        t, growth = t[window], growth[:, window]
        running = (growth[:, 1:] - growth[:, :1]) / (t[1:] - t[0])

        result.add("magnetisation", float(magnetisation.mean()))
        result.add("lyapunov/value", float(running[:, -1].mean()), RATE)
        result.add("lyapunov/error", _error(t, growth, running, result.notes), RATE)
        result.add("lyapunov/t_from", float(t[0]), TIME)
        result.add("lyapunov/t_to", float(t[-1]), TIME)
        result.add("lyapunov/t", t[1:], TIME, "t")
        result.add("lyapunov/running", running.mean(axis=0), RATE, "t")
        result.add("lyapunov/running_error", _standard_error(running), RATE, "t")
        if (folds := float((growth[:, -1] - growth[:, 0]).mean())) < FEWEST_FOLDS:
            result.notes.append(
                f"Warning: the displacement grew by only {folds:.2g} e-folds, too few to tell chaos from a steady "
                "shear. Use a later end."
            )

    def analyse(self, samples: Sequence["Samples"], analysis: "Analysis") -> None:
        super().analyse(samples, analysis)
        for sweep in _sweeps(analysis.setups, _at_one_energy):
            if not all(result["lyapunov/value"] > 0 and result["lyapunov/error"] for result in sweep):
                continue
            power, error, prefactor = _power_law(sweep)
            for result in sweep:
                result.add("lyapunov/power", power)
                result.add("lyapunov/power_error", error)
                result.add("lyapunov/prefactor", prefactor / result.system.speed, RATE)
            analysis.summary.append(
                f"U = {sweep[0].energy:.4g}: λ goes as N to the power {power:.3f} ± {error:.3f}, from N = "
                f"{sweep[0].particles} to {sweep[-1].particles}"
            )

    def headline_error(self, result: "SetupResult") -> float | None:
        return result["lyapunov/error"]

    def summary(self, result: "SetupResult") -> Iterator[str]:
        found = result["lyapunov"]
        error = f" ± {found.error:.2g}" if found.error else ""
        yield (
            f"largest Lyapunov exponent {found.value:.4g}{error}, in {result.units} units, from t = {found.t_from:.4g} "
            f"to {found.t_to:.4g}"
        )

    def can_draw(self, result: "SetupResult") -> bool:
        return "lyapunov/value" in result.arrays

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        found = result["lyapunov"]
        axes.plot(found.t, found.running, label="mean since the first time shown")
        low, high = found.running - found.running_error, found.running + found.running_error
        axes.fill_between(found.t, low, high, alpha=0.25, linewidth=0, label="its standard error")
        axes.set_xlabel("$t$ (standard units)" if result.units == "standard" else r"$t / t_\mathrm{d}$")
        axes.set_ylabel(_label(result))

    def plots(self, analysis: "Analysis") -> list[Plot]:
        return [
            Plot(name, partial(_figure, draw), _sweeps(analysis.setups, shared), 1000, is_main=True)
            for name, draw, shared in (
                ("lyapunov_by_energy", _against_energy, _at_one_size),
                ("lyapunov_by_size", _against_size, _at_one_energy),
            )
        ]


def _window(times: "Reals", asked: Sequence[float] | None) -> slice:
    """Of the windows' ends, from t = 0."""
    if not asked:
        return slice(min(round(LEFT_OUT * (times.size - 1)), times.size - 2), times.size)
    window = slice(int(np.searchsorted(times, asked[0] - 1e-9)), int(np.searchsorted(times, asked[1] + 1e-9)))
    if window.stop - window.start < 2:
        raise InputError(
            f"The fit range {asked[0]:g} to {asked[1]:g} holds no whole window. Widen it: each is {times[1]:g} long, "
            f"and the data reach t = {times[-1]:g}."
        )
    return window


def _standard_error(values: "Reals") -> "Reals":
    """Of the mean over the first axis."""
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    return values.std(axis=0, ddof=1) / math.sqrt(len(values))


def _error(t: "Reals", growth: "Reals", running: "Reals", notes: list[str]) -> float | None:
    if len(growth) > 1:
        return float(_standard_error(running)[-1])
    if t.size <= STRETCHES:
        return None
    notes.append(f"With 1 realisation, the error comes from {STRETCHES} stretches of it, and may be too small.")
    ends = np.linspace(0, t.size - 1, STRETCHES + 1).round().astype(int)
    return float(_standard_error(np.diff(growth[0, ends]) / np.diff(t[ends])))


def _given_magnetisation(result: "SetupResult") -> float:
    """0 where M₀ follows from the energy."""
    return 0.0 if result.campaign_keys["magnetisation"] == 0 else result.initial_state.calm.magnetisation


def _at_one_size(result: "SetupResult") -> tuple[float, ...]:
    """What the setups of a sweep in energy share."""
    return result.particles, result.external_field, _given_magnetisation(result)


def _at_one_energy(result: "SetupResult") -> tuple[float, ...]:
    return result.energy, result.external_field, _given_magnetisation(result)


def _sweeps(results: Results, shared: Callable[["SetupResult"], tuple[float, ...]]) -> list[Results]:
    groups: dict[tuple[float, ...], list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.energy)):
        if "lyapunov/value" in result.arrays:
            groups.setdefault(shared(result), []).append(result)
    return [group for group in groups.values() if len(group) > 1]


def _columns(sweep: Results, name: str) -> "Reals":
    """The attribute `name`, λ and its error."""
    return np.array([(result[name], result["lyapunov/value"], result["lyapunov/error"]) for result in sweep], float).T


def _power_law(sweep: Results) -> tuple[float, float, float]:
    """Weighted least squares of ln λ on ln N. If the points scatter by more than their errors, so does the power."""
    n, value, error = _columns(sweep, "particles")
    line, covariance = np.polyfit(np.log(n), np.log(value), 1, w=value / error, cov="unscaled")
    chi2 = float((((np.polyval(line, np.log(n)) - np.log(value)) * value / error) ** 2).sum())
    widening = max(1.0, chi2 / (n.size - 2)) if n.size > 2 else 1.0
    return float(line[0]), math.sqrt(covariance[0, 0] * widening), math.exp(line[1])


def _label(result: "SetupResult") -> str:
    return r"$\lambda$ (standard units)" if result.units == "standard" else r"$\lambda\, t_\mathrm{d}$"


def _figure(draw: Callable[[Results, "Axes"], None], sweeps: Sequence[Results], figure: "Figure") -> None:
    figure.set_size_inches(5.4, 3.8)
    axes = figure.subplots()
    if len(sweeps) > 6:
        from matplotlib import colormaps

        axes.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, len(sweeps))))
    for sweep in sweeps:
        draw(sweep, axes)
    found = sweeps[0][0]["lyapunov"]
    axes.set(ylabel=_label(sweeps[0][0]), title=f"means from $t = {found.t_from:.4g}$ to ${found.t_to:.4g}$")
    figure.legend(loc="outside right upper", fontsize=8)


def _against_energy(sweep: Results, axes: "Axes") -> None:
    energy, value, error = _columns(sweep, "energy")
    axes.errorbar(energy, value, error, marker="o", markersize=3, linewidth=0.8, label=f"$N = {sweep[0].particles}$")
    axes.set(xlabel="$U$ (standard units)")


def _against_size(sweep: Results, axes: "Axes") -> None:
    n, value, error = _columns(sweep, "particles")
    found, label = sweep[0]["lyapunov"], f"$U = {sweep[0].energy:.4g}$"
    if "power" in found:
        label += rf": $N^{{{found.power:.2f} \pm {found.power_error:.2f}}}$"
    points = axes.errorbar(n, value, error, fmt="o", markersize=3, label=label)
    if "power" in found:
        axes.plot(n, found.prefactor * n**found.power, color=points[0].get_color(), linewidth=0.8)
    axes.set(xlabel="$N$", xscale="log", yscale="log")
    axes.set_xticks(n, [f"{size:.0f}" for size in n])
    axes.set_xticks([], minor=True)
