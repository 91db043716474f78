"""The noise of the mean field: the autocorrelation C(t) = N <m(t) m*(0)>, and its spectrum ∫C exp(−iωt) dt.

In a stable homogeneous state that spectrum is 2πF(ω)/|ε₁(ω)|², and the bare theory leaves out ε. C is measured up to a
longest lag, and its second half is tapered before the transform. A bin that those two limits would distort is NaN.

This module imports only public names, so a copy of it works outside the package.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi import Headline, InputError, Key, Measurement, Plot, Probe, Unit, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmfmpi.arrays import Complexes, Flags, Reals
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.nbody.observers.windows import Windows
    from hmfmpi.results.analysis import Analysis, SetupResult

#: In dynamical times: the wait for the screening to build up, the usual time between samples, and a realisation.
SETTLING = 32
SAMPLING = 0.5
DURATION = 512
LAGS = 64
#: A bin is not given if the sampling and the taper would bias it by more than this share of the peak.
WORST_BIAS = 0.02
#: Below this share of its peak, the spectrum is lost in what the taper leaks.
FAINT = 1e-6
TIME = Unit("{time}", -1)
RESAMPLE = "In a new campaign, use a longer sample_every for a narrow peak, or a shorter one for a wide spectrum."


@cache
def compiled_look(settling: int) -> Any:  # noqa: ANN401
    """Return the function that samples m. From the step `settling` on, it adds m's products with its own past."""
    import numba

    @numba.njit
    def look(step: int, theta: "Reals", u: "Reals", memory: Any, sums: Any) -> None:  # noqa: ANN401
        if step < settling:
            return
        past = memory["past"]  # by lag: the two parts of m, and 1 once that lag has been reached
        cos, sin = np.empty(theta.size), np.empty(theta.size)
        for i in range(theta.size):  # to 1e-7, by doubling an eighth of the angle thrice. math.cos is far slower
            x = theta[i] * 0.125
            y = x * x
            c = 1 - y * (1 / 2 - y * (1 / 24 - y * (1 / 720)))
            s = x * (1 - y * (1 / 6 - y * (1 / 120 - y * (1 / 5040))))
            for _ in range(3):
                c, s = c * c - s * s, 2 * c * s
            cos[i], sin[i] = c, s
        m = complex(cos.sum(), sin.sum())
        for lag in range(LAGS - 1, 0, -1):
            for part in range(3):
                past[lag, part] = past[lag - 1, part]
        past[0, 0], past[0, 1], past[0, 2] = m.real, m.imag, 1
        for lag in range(LAGS):
            product = m * complex(past[lag, 0], -past[lag, 1]) / theta.size
            sums["products"][lag, 0] += product.real
            sums["products"][lag, 1] += product.imag
            sums["products"][lag, 2] += past[lag, 2]

    return look


def steps_between_looks(setup: "Setup") -> int:
    """Return the key `sample_every`, or its default, in steps."""
    every = setup.settings["sample_every"]
    return max(1, round(every / setup.time_per_step if every else SAMPLING / setup.dt))


class Theory(NamedTuple):
    """A predicted `spectrum` in the bins, its `peak` at any frequency, and its `correlation` at each lag."""

    spectrum: "Reals"
    peak: float
    correlation: "Complexes"


def _theory(setup: "Setup", omega: "Reals", t: "Reals", dressed: bool) -> Theory:
    """Return the bare or the dressed theory, or raise an InputError that says why there is none."""
    fine, spacing = np.linspace(-16, 16, 8001, retstep=True)
    whole = setup.kinetics.spectrum(fine, dressed)
    correlation = np.exp(1j * np.outer(t, fine)) @ whole * spacing / (2 * np.pi)
    return Theory(setup.kinetics.spectrum(omega, dressed), whole.max(), correlation)


def _outlasts_the_lags(each: "Complexes") -> bool:
    """Say whether the correlation is still clear of its noise where the taper acts. It is by realisation and lag."""
    late = each[:, LAGS // 2 :]
    noise = late.var(axis=0, ddof=1).mean() / len(each) if len(each) > 1 else 0.0
    power = np.mean(abs(late.mean(axis=0)) ** 2)
    return bool(power > 4 * noise + (WORST_BIAS * each[:, 0].real.mean()) ** 2)


def _least_variance(setup: "Setup", spectra: "Reals", level: "Reals", width: float, duration: float) -> "Reals":
    """Return the variance of one realisation's spectrum in each bin, if the true spectrum is at this `level`.

    `spectra` are by realisation and bin. They are skewed, so a bin that is low by chance also scatters too little.
    The `width` is ∫taper² dt, over the lags of both signs. A periodogram has the variance level² × width/duration.
    The chance count of resonant particles adds level × width/N, or less if they wander: all the bins fit that share.
    """
    of_periodogram = level**2 * width / duration
    of_counts = level * width / setup.particles
    is_clear = level > WORST_BIAS * level.max()
    if len(spectra) < 2 or not is_clear.any():
        return of_periodogram
    excess = spectra.var(axis=0, ddof=1) - of_periodogram
    return of_periodogram + np.clip(np.mean(excess[is_clear] / of_counts[is_clear]), 0, 1) * of_counts


class Spectrum(Measurement):
    """The power spectrum and the autocorrelation of m, in a stable, homogeneous state."""

    name = "spectrum"
    question = "At which frequencies does the mean field fluctuate?"
    headline_numbers = (Headline("spectrum/ratio", "the core's spectrum over the dressed theory"),)
    headline = "the largest relative error of the core's spectrum"
    extendable = False
    keys = (
        Key("sample_every", float, "the time between samples of m; by default 0.5 dynamical times", None, 1e-6, 1e6),
    )

    def refusal(self, setup: "Setup") -> str | None:
        if setup.state.magnetisation or not setup.kinetics.is_steady:
            return 'it needs a stable, homogeneous state, with equal masses, no field and no bath. Use "response".'
        if setup.settings.sampling == "quiet":
            return "a quiet start has no Poisson noise, which is what it measures. Drop sampling."
        return None

    def steps(self, setup: "Setup") -> int:
        least = round(SETTLING / setup.dt) + 2 * LAGS * steps_between_looks(setup)
        if setup.asked_steps and setup.asked_steps < least:
            raise InputError(
                f"At {setup}, a spectrum needs t_end = {np.ceil(least * setup.time_per_step):.0f} or more. Or drop it."
            )
        return setup.asked_steps or max(least, round(DURATION / setup.dt))

    def window(self, setup: "Setup") -> int:
        return max(1, setup.steps // 8) if setup.settings.code.diagnostics else setup.steps

    def windows(self, setup: "Setup") -> "Windows":
        """Return the windows that suit the present end. A later end starts again, so it need not keep the old ones."""
        stored = setup.outline
        length = stored["windows"][0] if stored and stored["steps"] == setup.steps else self.window(setup)
        return replace(super().windows(setup), steps=length)

    def probes(self, setup: "Setup") -> list[Probe]:
        look = compiled_look(round(SETTLING / setup.dt))
        return [Probe("noise", steps_between_looks(setup), look, {"products": (LAGS, 3)}, {"past": (LAGS, 3)})]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup = samples.setup
        sums = samples.records("noise", "products").sum(axis=1)
        t = np.arange(LAGS, dtype=float) * steps_between_looks(setup) * setup.dt
        omega = (setup.edges[1:] + setup.edges[:-1]) / 2
        taper = t[1] * np.clip(2 - 2 * np.arange(LAGS) / LAGS, 0, 1) * np.where(t, 2, 1)
        transform = taper[:, None] * np.exp(-1j * np.outer(t, omega))
        each = (sums[..., 0] + 1j * sums[..., 1]) / sums[..., 2]
        spectra = (each @ transform).real
        recorded = samples.windows * setup.windows.steps
        if recorded < 0.95 * samples.step:
            result.add_own("t_end", recorded * setup.dt, TIME)
            result.notes.append(f"These records end at t = {result.t_end:g}. For more, use a later end.")

        def add_mean(name: str, values: "Reals", unit: Unit, *dims: str) -> None:
            result.add_with_error(f"spectrum/{name}", samples.mean_and_replicates(values, result.notes), unit, *dims)

        def add_spectrum(is_given: "Flags", expected: "Reals | float") -> None:
            rows = samples.mean_and_replicates(np.where(is_given, spectra, np.nan), result.notes)
            level = np.maximum(abs(spectra.mean(axis=0)), expected)
            width = (taper**2).sum() / (2 * t[1])
            least = _least_variance(setup, spectra, level, width, sums[0, 0, 2] * t[1]) / len(spectra)
            missing = np.maximum(least - rows[1:].var(axis=0), 0)
            result.add_with_error("spectrum/value", rows, TIME, "omega", bias=np.sqrt(missing))

        result.add("spectrum/omega", omega.round(12) + 0.0, Unit("1 / {time}", 1), "omega")
        result.add("spectrum/t", t, TIME, "t")
        add_mean("correlation", each.real, Unit(), "t")
        add_mean("correlation_imaginary", each.imag, Unit(), "t")
        for name in ("bare", "dressed", "correlation_bare", "correlation_dressed", "ratio", "ratio_error"):
            result.add_unknown(f"spectrum/{name}")

        is_resolved = abs(omega) < np.pi / t[1]
        if not is_resolved.all():
            result.notes.append(
                f"No spectrum beyond |ω| = {np.pi / t[1] * setup.units.speed:.3g}, where the samples would show only "
                "aliases. Use a shorter sample_every, in a new campaign."
            )
        try:
            theories = {name: _theory(setup, omega, t, name == "dressed") for name in ("bare", "dressed")}
        except InputError as error:
            if samples.request.theory:
                result.notes.append(str(error))
            if _outlasts_the_lags(each):
                result.notes.append(f"No spectrum: m's correlation outlasts the lags that are measured. {RESAMPLE}")
                is_resolved[:] = False
            add_spectrum(is_resolved, 0.0)
            return

        dressed = theories["dressed"]
        seen = (dressed.correlation @ transform).real  # the dressed theory, as this estimator would find it
        bias = np.where(is_resolved, abs(seen - dressed.spectrum) / dressed.peak, 0)
        is_distorted = bias > WORST_BIAS
        if is_distorted.any():
            distortion = f"the sampling and the taper distort it by up to {bias.max():.0%} of its peak. {RESAMPLE}"
            if setup.settings["sample_every"]:
                result.notes.append(f"Warning: the spectrum is blurred, since {distortion}")
                is_distorted[:] = False
            else:
                result.notes.append(f"No spectrum in {is_distorted.sum()} of its bins: {distortion}")
        add_spectrum(is_resolved & ~is_distorted, seen)
        if not samples.request.theory:
            return
        for name, theory in theories.items():
            result.add(f"spectrum/{name}", theory.spectrum, TIME, "omega")
            result.add(f"spectrum/correlation_{name}", theory.correlation.real, Unit(), "t")
        core = is_resolved & (dressed.spectrum >= max(dressed.spectrum.max() / 2, FAINT * dressed.peak))
        if core.any():
            add_mean("ratio", spectra[:, core].sum(axis=1) / seen[core].sum(), Unit())
        else:
            result.notes.append("No ratio: `range` misses the spectrum. Use one about ω = 0, in a new campaign.")

    def headline_error(self, result: "SetupResult") -> float | None:
        found = result["spectrum"]
        if np.isnan(found.value).all():
            return None
        return float((found.error / found.value)[found.value >= np.nanmax(found.value) / 2].max(initial=0))

    def summary(self, result: "SetupResult") -> Iterator[str]:
        found = result["spectrum"]
        yield f"N <|m|²> = {rounded(found.correlation[0], found.correlation_error[0])}"
        if found.ratio is None:
            return
        line = f"spectrum / dressed theory = {rounded(found.ratio, found.ratio_error)} over the core"
        core = np.flatnonzero((found.dressed >= found.dressed.max() / 2) & np.isfinite(found.value))
        if core.size:
            worst = core[abs(found.value[core] / found.dressed[core] - 1).argmax()]
            ratio, error = np.array([found.value[worst], found.error[worst]]) / found.dressed[worst]
            line += f"; {rounded(ratio, error)} at its worst there, at ω = {found.omega[worst]:z.3g}"
        yield line

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        found = result["spectrum"]
        axes.errorbar(found.omega, found.value, found.error, fmt="o", markersize=2.6, capsize=1.5, label="measured")
        if found.dressed is not None:  # lines between these few frequencies would cut off a peak
            axes.plot(
                found.omega, found.dressed, "s", color="C1", markersize=5, fillstyle="none", label="dressed theory"
            )
            axes.plot(found.omega, found.bare, "D", color="0.3", markersize=3, fillstyle="none", label="bare theory")
        units = f"({result.units} units)"
        axes.set(xlabel=rf"$\omega$ {units}", ylabel=rf"spectrum of $\sqrt{{N}}\,m$ {units}")
        axes.set_title(f"{axes.get_title()}\nmean over runs that end at $t = {result.t_end:.4g}$")

    def plots(self, analysis: "Analysis") -> list[Plot]:
        return [
            Plot("autocorrelation", _autocorrelation_figure, [one for one in analysis.setups if self.can_draw(one)], 4)
        ]


def _autocorrelation_figure(results: list["SetupResult"], figure: "Figure") -> None:
    """Draw the autocorrelation against the lag, in a panel for each setup."""
    figure.set_size_inches(5, 2.8 * len(results))
    for (axes,), result in zip(figure.subplots(len(results), squeeze=False), results, strict=True):
        found = result["spectrum"]
        value, error = found.correlation, found.correlation_error
        axes.errorbar(found.t, value, error, fmt="o", markersize=2.6, capsize=1.5, label="measured")
        if found.correlation_dressed is not None:
            axes.plot(found.t, found.correlation_dressed, color="C1", label="dressed theory")
            axes.plot(found.t, found.correlation_bare, ":", color="0.3", label="bare theory")
        axes.set(xlabel=f"$t$ ({result.units} units)", ylabel=r"$N\,\mathrm{Re}\,\langle m(t)\,m^*(0) \rangle$")
        axes.set_title(result.title)
        axes.legend()
