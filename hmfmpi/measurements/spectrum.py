"""The noise of the mean field: the autocorrelation C(t) = N <m(t) m*(0)>, and its spectrum ∫C exp(−iωt) dt.

In a stable homogeneous state that spectrum is 2πF(ω)/|ε₁(ω)|², and the bare theory leaves out ε. C is measured up to a
longest lag, and its second half is tapered before the transform.

This module imports only public names, so a copy of it works outside the package.
"""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi import InputError, Key, Measurement, Plot, Probe, Unit, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.results.analysis import Analysis, SetupResult

#: In dynamical times: the wait for the screening to build up, the usual time between samples, and a realisation.
SETTLING = 32
SAMPLING = 0.5
DURATION = 512
LAGS = 64
#: The share by which the taper may bias the core without a warning.
WORST_BIAS = 0.02
#: Below this share of its peak, the spectrum is lost in what the taper leaks.
FAINT = 1e-6
TIME = Unit("{time}", -1)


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


class Spectrum(Measurement):
    """The power spectrum and the autocorrelation of m, in a stable, homogeneous state."""

    name = "spectrum"
    question = "At which frequencies does the mean field fluctuate?"
    headline = "the largest relative error of the core's spectrum"
    extendable = False
    keys = (Key("sample_every", float, "the time between samples of m; 0.5 dynamical times", None, 1e-6, 1e6),)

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
                f"At {setup}, a spectrum needs t_end = {least * setup.time_per_step:g} or more. Or drop it."
            )
        return setup.asked_steps or max(least, round(DURATION / setup.dt))

    def window(self, setup: "Setup") -> int:
        return max(1, setup.steps // 8) if setup.settings.code.diagnostics else setup.steps

    def probes(self, setup: "Setup") -> list[Probe]:
        look = compiled_look(round(SETTLING / setup.dt))
        return [Probe("noise", steps_between_looks(setup), look, {"products": (LAGS, 3)}, {"past": (LAGS, 3)})]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup = samples.setup
        sums = samples.records("noise", "products").sum(axis=1)
        t = np.arange(LAGS) * steps_between_looks(setup) * setup.dt
        omega = (setup.edges[1:] + setup.edges[:-1]) / 2
        taper = t[1] * np.clip(2 - 2 * np.arange(LAGS) / LAGS, 0, 1) * np.where(t, 2, 1)
        transform = taper[:, None] * np.exp(-1j * np.outer(t, omega))
        each = (sums[..., 0] + 1j * sums[..., 1]) / sums[..., 2]

        def add_mean(name: str, values: "Reals", unit: Unit, *dims: str) -> None:
            result.add_with_error(f"spectrum/{name}", samples.mean_and_replicates(values, result.notes), unit, *dims)

        result.add("spectrum/omega", omega.round(12) + 0.0, Unit("1 / {time}", 1), "omega")
        result.add("spectrum/t", t, TIME, "t")
        add_mean("value", (each @ transform).real, TIME, "omega")
        add_mean("correlation", each.real, Unit(), "t")
        add_mean("correlation_imaginary", each.imag, Unit(), "t")
        for name in ("bare", "dressed", "correlation_bare", "correlation_dressed", "ratio", "ratio_error"):
            result.add_unknown(f"spectrum/{name}")
        if not samples.request.theory:
            return
        fine, spacing = np.linspace(-16, 16, 8001, retstep=True)
        for name, dressed in (("bare", False), ("dressed", True)):
            try:
                theory = setup.kinetics.spectrum(omega, dressed)
            except InputError as error:
                result.notes.append(str(error))
                return
            whole = setup.kinetics.spectrum(fine, dressed)
            correlation = np.exp(1j * np.outer(t, fine)) @ whole * spacing / (2 * np.pi)
            result.add(f"spectrum/{name}", theory, TIME, "omega")
            result.add(f"spectrum/correlation_{name}", correlation.real, Unit(), "t")
        if theory.max() < FAINT * whole.max():
            result.notes.append("No ratio: `range` misses the spectrum. Use one about ω = 0, in a new campaign.")
            return
        core = theory >= theory.max() / 2
        seen = (correlation @ transform).real  # the dressed theory, as this estimator would find it
        add_mean("ratio", (each @ transform).real[:, core].sum(axis=1) / seen[core].sum(), Unit())
        if (bias := abs(seen - theory)[core].max() / theory.max()) > WORST_BIAS:
            result.notes.append(
                f"Warning: the sampling and the taper distort the spectrum by up to {bias:.0%}. Use a longer "
                "sample_every for a narrow peak, or a shorter one for a wide spectrum. The ratio allows for this."
            )

    def headline_error(self, result: "SetupResult") -> float:
        found = result["spectrum"]
        return float((found.error / found.value)[found.value >= found.value.max() / 2].max(initial=0))

    def summary(self, result: "SetupResult") -> Iterator[str]:
        found = result["spectrum"]
        yield f"N <|m|²> = {rounded(found.correlation[0], found.correlation_error[0])}"
        if found.ratio is not None:
            gaps = np.where(found.dressed >= found.dressed.max() / 2, abs(found.value - found.dressed), 0)
            worst = (gaps / found.dressed.clip(1e-300)).argmax()
            ratio, error = np.array([found.value[worst], found.error[worst]]) / found.dressed[worst]
            yield (
                f"spectrum / dressed theory = {rounded(found.ratio, found.ratio_error)} over the core; "
                f"{rounded(ratio, error)} at its worst there, at ω = {found.omega[worst]:z.3g}"
            )

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        found = result["spectrum"]
        _draw_with_theories(axes, found.omega, found.value, found.error, found.bare, found.dressed)
        axes.set(xlabel=rf"$\omega$ ({result.units} units)", ylabel=r"spectrum of $\sqrt{N}\,m$")

    def plots(self, analysis: "Analysis") -> list[Plot]:
        return [
            Plot("autocorrelation", _autocorrelation_figure, [one for one in analysis.setups if self.can_draw(one)], 4)
        ]


def _draw_with_theories(axes: "Axes", x: "Reals", value: "Reals", error: "Reals", bare: Any, dressed: Any) -> None:  # noqa: ANN401
    axes.errorbar(x, value, error, fmt="o", markersize=2.6, capsize=1.5, label="measured")
    if dressed is not None:
        axes.plot(x, dressed, color="C1", label="dressed theory")
        axes.plot(x, bare, ":", color="0.3", label="bare theory")


def _autocorrelation_figure(results: list["SetupResult"], figure: "Figure") -> None:
    """Draw the autocorrelation against the lag, in a panel for each setup."""
    figure.set_size_inches(5, 2.8 * len(results))
    for (axes,), result in zip(figure.subplots(len(results), squeeze=False), results, strict=True):
        found = result["spectrum"]
        _draw_with_theories(
            axes, found.t, found.correlation, found.correlation_error, found.correlation_bare, found.correlation_dressed
        )
        axes.set(xlabel=f"$t$ ({result.units} units)", ylabel=r"$N\,\mathrm{Re}\,\langle m(t)\,m^*(0) \rangle$")
        axes.set_title(result.title)
        axes.legend()
