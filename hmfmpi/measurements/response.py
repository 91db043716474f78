"""How the magnetisation answers a ripple or an external field, beside Landau's linear theory.

Once the transient has passed, m(t) = c + Σ A exp((γ ± iω)t), where γ + iω is the least damped root, and c is 0 unless
there is a field. That *linear stage* ends when the wave traps particles, or sinks into the noise. γ, ω and c are fitted
within it. The theory says when the transient ends and how biased the fit is, and is its first guess, but no more.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setup_steps import StepWishes
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key
from hmfmpi.measurements import driven, nonlinear, susceptibility
from hmfmpi.nbody.observers.compiled import ModeProbe
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot, for_each_variant
from hmfmpi.results.fitting import HARMLESS_BIAS, asked_range, largest_bias
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import standard_error, student_factor
from hmfmpi.states.kinetics import LinearResponse
from hmfmpi.states.step_choice import Aim
from hmfmpi.units import DIMENSIONLESS, RATE, TIME
from hmfmpi.wording import rounded, rounded_theory

#: By default, m is sampled so often, in dynamical times, but no more than so many times.
USUAL_SAMPLING = 0.25
MOST_SAMPLES = 2000
#: The transient is over once the fit, tried on the theory's own history, finds the root to this share.
WORST_TRANSIENT = 0.004
#: The wave must be this many times its noise.
ABOVE_NOISE = 25
FEWEST_POINTS = 6
#: A lattice has stopped being quiet once the scatter of m is this share of that of random particles.
LOUD = 0.1
MOST_GROUPS = 10  # of realisations, each of which is left out in turn to find a fit's error
#: The share of the wave that a fit may leave unexplained.
WORST_MISFIT = 0.5
#: A linear stage with more steps than this has so short a step that the scheme's error is left out.
MOST_STEPS = 2000
FITTED = ("growth_rate", "frequency", "susceptibility")
LINEAR_THEORY = style.Look(style.DRESSED, "-", "linear theory")
ROOTS_SLOPE = style.Look("black", "--", "predicted rate (shifted up)")
#: A logarithmic axis shows no |m| below this, which is rounding.
SMALLEST_SHOWN = 1e-9
PAST_TRAPPING = "Warning: the fit range reaches past the time of trapping, where the theory ends."


class Wave(NamedTuple):
    """The fitted γ, ω and c."""

    growth_rate: float
    frequency: float
    offset: float


class WaveModel(NamedTuple):
    """What is fitted: a first guess at γ + iω; whether γ − iω is a root too; and whether there is an offset."""

    guess: complex
    is_paired: bool
    has_offset: bool

    def fit(self, t: Reals, m: Complexes) -> Wave:
        """Return the wave that best fits m."""
        return self.fit_and_misfit(t, m)[0]

    def fit_and_misfit(self, t: Reals, m: Complexes) -> tuple[Wave, float]:
        """Return the wave that best fits m, and the share of m that it leaves unexplained.

        The fit is by least squares, with each time weighted by the guessed wave's size. The amplitudes enter linearly.
        The misfit is the larger of those with the weights and without. It is 1 if γ has run to its limit.
        """
        from scipy.optimize import least_squares

        t = t - t[0]
        weights = np.exp(-np.clip(self.guess.real * t, -30, 30))
        target = m * weights / abs(m * weights).max()

        def solve(unknowns: Sequence[float]) -> tuple[Complexes, Complexes]:
            exponent = complex(*unknowns)
            terms = [exponent, exponent.conjugate()] if self.is_paired else [exponent]
            columns = np.exp(np.outer(t, [0, *terms] if self.has_offset else terms)) * weights[:, None]
            amplitudes = np.linalg.lstsq(columns, target)[0]
            return amplitudes, columns @ amplitudes - target

        first = [self.guess.real, self.guess.imag] if self.guess.imag else [self.guess.real]
        limit = np.array([60 / t[-1] + 2 * abs(self.guess.real), math.inf])[: len(first)]
        found = least_squares(lambda x: solve(x)[1].view(float), first, bounds=(-limit, limit), gtol=1e-13).x
        amplitudes, residuals = solve(found)
        level = amplitudes[0].real if self.has_offset else 0.0
        swing = target - level * weights
        misfit = max(np.linalg.norm(residuals / w) / (np.linalg.norm(swing / w) or 1) for w in (1, weights))
        wave = Wave(found[0], found[1] if self.guess.imag else 0.0, level * abs(m * weights).max())
        return wave, float(misfit) if abs(found[0]) < 0.99 * limit[0] else 1.0


def model_for(theory: LinearResponse, field: float) -> WaveModel | None:
    """Return the model whose first guess is the theory's least damped root, or None if it has no root."""
    if not theory.roots:
        return None
    root, *others = theory.roots
    is_paired = bool(root.imag) and any(abs(other - root.conjugate()) < 1e-6 for other in others)
    return WaveModel(root, is_paired, bool(field))


def guess_model(t: Reals, m: Complexes, field: float) -> WaveModel:
    """Guess a model from the data alone, for a state without a known root.

    It is the slower of the two exponentials that best predict each change of m_x from the two before.
    """
    changes = np.diff(m.real)
    weights = np.linalg.lstsq(np.column_stack([changes[1:-1], changes[:-2]]), changes[2:])[0]
    ratio = max(np.roots([1, *-weights]), key=abs)
    exponent = np.log(complex(ratio.real, abs(ratio.imag))) / (t[1] - t[0])
    return WaveModel(complex(exponent), bool(exponent.imag), bool(field))


class ModeSeries(NamedTuple):
    """One setup's m, by realisation and time."""

    setup: Setup
    t: Reals
    each: Complexes

    @property
    def mean(self) -> Complexes:
        """The mean m over the realisations."""
        return self.each.mean(axis=0)

    @property
    def scatter(self) -> Reals:
        """The standard deviation of one component of one realisation's m; NaN if there is only one."""
        return self.each.std(axis=0, ddof=1) / math.sqrt(2) if len(self.each) > 1 else np.full(self.t.size, np.nan)

    @property
    def error(self) -> Reals:
        """The error of one component of the mean m, with its `student_factor`."""
        return self.scatter / math.sqrt(len(self.each)) * student_factor(len(self.each))

    @property
    def untrapped(self) -> int:
        """How many samples come before the time in which a trapped particle turns by a radian."""
        kinetics = self.setup.kinetics.unperturbed
        depth = np.maximum.accumulate(abs(kinetics.coupling * self.mean + self.setup.point.field))
        return int((self.t * kinetics.swing_rate(depth) <= 1).sum())

    def between(self, ends: Sequence[float]) -> slice:
        """Return the samples between two times, which are in the file's units."""
        return asked_range(self.t * self.setup.units.time, ends, FEWEST_POINTS)

    def above_noise(self, theory: LinearResponse) -> int:
        """Count the samples before the wave sinks into the noise. With one realisation, m_y shows the noise."""
        wave = np.nan_to_num(abs(theory.m - (theory.susceptibility or 0) * self.setup.point.field))
        noise = self.scatter / math.sqrt(len(self.each)) if len(self.each) > 1 else abs((self.mean - theory.m).imag)
        clear = np.flatnonzero(wave > ABOVE_NOISE * np.maximum.accumulate(noise))
        return int(clear.max(initial=-1)) + 1

    def jackknife_errors(self, model: WaveModel, window: slice) -> Reals:
        """Return the errors of γ, ω and c that come from the noise, by the jackknife."""
        groups = np.array_split(np.arange(len(self.each)), min(len(self.each), MOST_GROUPS))
        if len(groups) < 2:
            return np.full(3, np.nan)
        fits = [model.fit(self.t[window], np.delete(self.each, group, 0).mean(axis=0)[window]) for group in groups]
        return np.std(fits, axis=0) * math.sqrt(len(groups) - 1) * student_factor(len(groups))

    def stepped_theory(self, theory: LinearResponse, count: int) -> Complexes:
        """Return the first samples of the linear theory, as this run's scheme and step would follow it."""
        setup = self.setup
        unperturbed = setup.kinetics.unperturbed
        steps = (count - 1) * setup.window_steps
        if steps > MOST_STEPS or unperturbed.df is None:
            return theory.m[:count]
        disturbance = setup.kinetics.perturbation, setup.kinetics.field, _drive_frequency(setup)
        m = unperturbed.stepped_response(setup.dynamics.scheme, setup.dt, steps, *disturbance)
        return m[:: setup.window_steps]


def _usual_sampling(setup: Setup) -> float:
    return USUAL_SAMPLING * setup.kinetics.unperturbed.response_time


def _drive_frequency(setup: Setup) -> float:
    return setup.dynamics.drive.frequency if setup.dynamics.drive else 0.0


def fit_biases(data: ModeSeries, theory: LinearResponse, model: WaveModel, window: slice) -> tuple[Reals, Reals]:
    """Estimate two biases of γ, ω and c: that of the transient and the step together, and that of trapping.

    The first is what the same fit gets wrong of the linear theory. Trapping grows through the window, so the second
    is how much further from that theory the whole window's fit lies than that of its first three quarters.
    """
    t = data.t[window]
    linear = data.stepped_theory(theory, window.stop)[window]
    if not (theory.roots and np.isfinite(linear).all()):
        return np.zeros(3), np.zeros(3)
    root = theory.roots[0]
    settled = (theory.susceptibility or 0) * data.setup.point.field
    expected = np.array(model.fit(t, linear))
    part = slice(math.ceil(0.75 * t.size))
    early = np.subtract(model.fit(t[part], data.mean[window][part]), model.fit(t[part], linear[part]))
    return expected - (root.real, root.imag, settled), model.fit(t, data.mean[window]) - expected - early


def linear_stage(data: ModeSeries, theory: LinearResponse, model: WaveModel) -> slice | None:
    """Return the longest window that lies after the transient, and before trapping and noise; or None."""
    end = min(data.untrapped, data.above_noise(theory))
    root = model.guess
    field = data.setup.point.field
    for start in range(0, end - FEWEST_POINTS + 1, 1 + end // 60):
        if (data.t[end - 1] - data.t[start]) * abs(root) < 0.3:
            break
        wave = model.fit(data.t[start:end], theory.m[start:end])
        misses = [abs(wave.growth_rate - root.real) / max(abs(root.real), abs(root) / 50)]
        if root.imag:
            misses.append(abs(wave.frequency / root.imag - 1))
        if field and theory.susceptibility:
            misses.append(abs(wave.offset / (theory.susceptibility * field) - 1))
        if max(misses) < WORST_TRANSIENT:
            return slice(start, end)
    return None


class Response(Measurement):
    """m(t) at even times, for any state. A homogeneous one also gets a fit, and a cluster its susceptibility."""

    name = "response"
    question = "How does the magnetisation answer a ripple or an external field?"
    keys = (Key("sample_every", float, "the time between samples of m; usually 0.25 dynamical times", None, 1e-6, 1e6),)
    options = ("fit_t",)
    splits = True
    headline_numbers = (
        Headline("response/growth_rate", "growth rate"),
        Headline("response/frequency", "frequency"),
        Headline("response/susceptibility", r"susceptibility $\chi$"),
        Headline("response/susceptibility_imaginary", r"imaginary part of $\chi$"),
        Headline("response/settled", "settled $m_x$", {"response/settled_theory": "rearranged theory (approximate)"}),
    )
    headline = "the largest error of m"

    def window(self, setup: Setup) -> int:
        if every := setup.settings["sample_every"]:
            if every > setup.steps * setup.time_per_step * (1 + 1e-9):
                raise InputError(f"sample_every is {every:g}, which is longer than the run. Use a shorter one.")
            return max(1, round(every / setup.time_per_step))
        usual = min(_usual_sampling(setup), 1 / (_drive_frequency(setup) or 1))
        return min(max(1, round(usual / setup.dt), setup.steps // MOST_SAMPLES), setup.steps)

    def step_wishes(self, setup: Setup) -> StepWishes:
        return StepWishes(Aim.ACCURATE, longest=_usual_sampling(setup))

    def probes(self, setup: Setup) -> list[ModeProbe]:
        return [ModeProbe("m")]

    def warnings(self, setup: Setup) -> Iterator[str]:
        asked = setup.settings["sample_every"]
        used = setup.window_steps * setup.time_per_step
        if asked and abs(used / asked - 1) > 1e-6:
            yield f"sample_every = {asked:g} is not a whole number of steps, so {used:g} is used. Set dt to divide it."

    def outside_theory(self, setup: Setup) -> str | None:
        return setup.kinetics.outside_linear_theory()

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        both = np.concatenate([samples.records("m", "start")[:, :1], samples.records("m", "end")], axis=1)
        t = np.arange(both.shape[1], dtype=float) * setup.window_steps * setup.dt
        data = ModeSeries(setup, t, both[..., 0] + 1j * both[..., 1])
        result.add("response/t", data.t, TIME, "t")
        result.add("response/mx", data.mean.real, DIMENSIONLESS, "t")
        result.add("response/my", data.mean.imag, DIMENSIONLESS, "t")
        result.add("response/error", data.error, DIMENSIONLESS, "t")
        for name in ("linear", "linear_y", "vlasov", "vlasov_y", "t_from", "t_to", "quiet_until"):
            result.add_unknown(f"response/{name}")
        fitted = list(FITTED)
        if setup.dynamics.drive:
            fitted.append("susceptibility_imaginary")
        for name in fitted:
            result.add_unknown(f"response/{name}", f"response/{name}_error", f"response/{name}_theory")
        if len(both) == 1:
            result.notes.append("With 1 realisation there is no scatter, so there are no errors.")
        of_random_draws = math.sqrt(setup.kinetics.unperturbed.free_noise / (2 * setup.particles))
        if setup.sampler.is_quiet and (loud := data.scatter > LOUD * of_random_draws).any():
            result.add("response/quiet_until", float(data.t[loud.argmax()]), TIME)
        if setup.point.field and not setup.dynamics.drive:
            nonlinear.add_settled(samples, result, data.t, data.each)

        if reason := self.outside_theory(setup):
            if setup.point.field and setup.state.unperturbed.magnetisation:
                susceptibility.add_of_cluster(samples, result, data.t, data.each)
            else:
                result.notes.append(f"No linear theory, and no fit: {reason}.")
            return
        theory = setup.kinetics.linear_response(data.t)
        if samples.request.theory:
            result.add("response/linear", theory.m.real, DIMENSIONLESS, "t")
            result.add("response/linear_y", theory.m.imag, DIMENSIONLESS, "t")
        if setup.dynamics.drive:
            _add_driven(result, data, theory, samples)
            return
        if samples.request.theory:
            _add_theory(result, theory, setup.point.field)
        _add_fit(result, data, theory, samples.request.fit_t)

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        super().analyse(samples, analysis)
        nonlinear.add_exponents(analysis)
        if samples[0].request.theory:
            nonlinear.add_vlasov(samples, analysis.setups)

    def headline_error(self, result: SetupResult) -> float:
        return float(result["response/error"].max())

    def summary(self, result: SetupResult) -> Iterator[str]:
        found = result["response"]
        if found.t_from is not None:
            yield f"fitted from t = {found.t_from:.4g} to {found.t_to:.4g}, in {result.units} units:"
        if "susceptibility_imaginary" in found:
            yield from driven.summary(result)
        else:
            yield from _fit_summary(result)
        yield from nonlinear.summary(result)
        if found.quiet_until is not None:
            yield f"the lattice is quiet until t = {found.quiet_until:.4g}: its noise is then a tenth of random draws'"

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        return iter(())

    def answers(self, results: Sequence[SetupResult]) -> list[Headline]:
        """Return first the number that the most setups have. In a field, the waves give way to χ and the settled m."""
        growth_rate, frequency, *in_field = self.headline_numbers
        if not all(result.external_field for result in results):
            return list(self.headline_numbers)
        numbers = [*in_field, growth_rate, frequency]
        return sorted(numbers, key=lambda number: sum(result.get(number.path) is None for result in results))

    def is_aside(self, note: str, result: SetupResult) -> bool:
        if result.get("response/settled"):
            return note.startswith("No fit: there is no linear stage")
        is_of_settling = note.startswith(("No settled m", "No rearranged theory"))
        return is_of_settling and result["response/susceptibility"] is not None

    def draw(self, result: SetupResult, axes: style.Axes) -> None:
        found = result["response"]
        is_driven = "susceptibility_imaginary" in found
        if is_driven or found.get("settled") or result.initial_state.unperturbed.magnetisation:
            nonlinear.draw_mx(result, axes)
        else:
            _draw_size(result, axes)

    def plots(self, analysis: Analysis) -> list[Plot]:
        started = [result for result in analysis.setups if result.history]
        in_field = [r for r in started if r["response/susceptibility"] and not r.sweep_point.field_frequency]
        is_swept = len({result.temperature for result in in_field if math.isfinite(result.q)}) > 1
        return [
            for_each_variant(
                Plot(
                    "susceptibility",
                    susceptibility.temperature_figure,
                    in_field if is_swept else [],
                    1000,
                    is_main=True,
                )
            ),
            Plot(
                "susceptibility_by_frequency", driven.frequency_figure, driven.frequency_sweeps(started), is_main=True
            ),
            Plot("settled", nonlinear.settled_figure, nonlinear.field_sweeps(started), is_main=True),
        ]


def _draw_size(result: SetupResult, axes: style.Axes) -> None:
    """Draw the size of a wave that grows or dies, on a logarithmic axis that holds the data and their errors."""
    found = result["response"]
    offset = _settled_offset(result)
    size = abs(found.mx + 1j * found.my - offset)
    size[size < SMALLEST_SHOWN] = np.nan
    error = np.where(found.error < SMALLEST_SHOWN, np.nan, found.error)
    high = 2 * np.nanmax([size, error], initial=SMALLEST_SHOWN)
    low = np.nanmin([size, error], initial=high / 2)
    axes.set(yscale="log", ylim=(low / 2, 2 * high))
    axes.plot(found.t, size, "o", markersize=2.2, label="measured", zorder=3)
    if np.isfinite(error).any():
        axes.plot(found.t, error, color="0.6", linewidth=0.8, label="its standard error")
    if found.linear is not None:
        style.bounded_curve(axes, LINEAR_THEORY, found.t, abs(found.linear + 1j * found.linear_y - offset), low, high)
    if found.vlasov is not None:
        vlasov = abs(found.vlasov + 1j * found.vlasov_y - offset)
        nonlinear.draw_vlasov(axes, found.t, np.where(vlasov < low, np.nan, vlasov))
    if found.t_from is not None:
        axes.axvspan(found.t_from, found.t_to, color="0.92", zorder=0, label="fitted window")
    if found.growth_rate_theory is not None:
        # The slope is drawn a little above the data, through the window, or else from the start.
        inside = (found.t >= (found.t_from or 0)) & (found.t <= (found.t_to or found.t[-1] / 3))
        slope = np.exp(found.growth_rate_theory * (found.t[inside] - found.t[inside][0]))
        level = 1.5 * np.nanmax(size[inside] / slope, initial=0)
        style.bounded_curve(axes, ROOTS_SLOPE, found.t[inside], level * slope, low, high)
    less = rf" - \chi {result.model_words.field}" if offset else ""
    axes.set(xlabel=style.time(result.units), ylabel=rf"$|\mathbf{{m}}{less}|$")


def _fit_summary(result: SetupResult) -> Iterator[str]:
    """Yield the summary's lines on the growth rate, the frequency and the susceptibility."""
    for name in FITTED:
        value, error, theory = (result[f"response/{name}{part}"] for part in ("", "_error", "_theory"))
        if not (value or theory):
            continue
        line = "not measured" if value is None else rounded(value, error)
        if theory is not None:
            line += f"; theory {rounded_theory(theory, error)}"
        yield f"  {name.replace('_', ' ')}: {line}"


def _add_theory(result: SetupResult, theory: LinearResponse, field: float) -> None:
    """Add the least damped root, and in a field the susceptibility."""
    if theory.roots:
        result.add("response/growth_rate_theory", theory.roots[0].real, RATE)
        result.add("response/frequency_theory", theory.roots[0].imag, RATE)
    if field:
        result.add("response/susceptibility_theory", theory.susceptibility)


def _add_driven(result: SetupResult, data: ModeSeries, theory: LinearResponse, samples: Samples) -> None:
    """Add the complex susceptibility in an oscillating field.

    By default it is fitted to the second half of the time before the particles are trapped.
    """
    setup = data.setup
    asked = samples.request.fit_t
    field = setup.point.field
    frequency = _drive_frequency(setup)
    if (chi := setup.kinetics.unperturbed.susceptibility(frequency)) is None:
        result.notes.append("No fit: a susceptibility needs a stable state that is warm, and has a formula for F.")
        return
    if samples.request.theory:
        result.add("response/susceptibility_theory", chi.real)
        result.add("response/susceptibility_imaginary_theory", chi.imag)
    end = min(data.untrapped, int(np.isfinite(theory.m).sum()))
    window = data.between(asked) if asked else slice(end // 2, end)
    if window.stop > end:
        result.notes.append(PAST_TRAPPING)
    linear = np.nan_to_num(data.stepped_theory(theory, window.stop)[window].real) / field
    each = data.each.real[:, window] / field
    driven.add_susceptibility(result, data.t[window], each, linear, frequency, chi, _is_fit_chosen(setup, asked))


def _is_fit_chosen(setup: Setup, asked: Sequence[float] | None) -> bool:
    """Say whether the user chose what biases a fit: its range, or the step."""
    return bool(asked) or "dt" in setup.settings.given


def _add_fit(result: SetupResult, data: ModeSeries, theory: LinearResponse, asked: Sequence[float] | None) -> None:
    """Add the fitted wave with its errors: over the times `asked`, or else over the linear stage."""
    field = data.setup.point.field
    model = model_for(theory, field)
    if asked:
        window: slice | None = data.between(asked)
        model = model or guess_model(data.t[window], data.mean[window], field)
        if window and window.stop > data.untrapped:
            result.notes.append(PAST_TRAPPING)
    else:
        window = linear_stage(data, theory, model) if model else None
    if not (model and window):
        result.notes.append(_why_no_fit(data, theory, model))
        if field and theory.susceptibility:
            _add_settled_mean(result, data, theory)
            if model is None and result["response/susceptibility"] is None:
                result.notes.insert(0, _why_no_settled_mean(data))  # the first such note opens the summary
        return

    wave, misfit = model.fit_and_misfit(data.t[window], data.mean[window])
    if not misfit < WORST_MISFIT:
        result.notes.append("No fit: m is not one wave in that range. Choose an earlier one, with --fit-t.")
        return
    linear, trapping = fit_biases(data, theory, model, window)
    error = Wave(*np.sqrt(data.jackknife_errors(model, window) ** 2 + linear**2 + trapping**2))
    share = math.hypot(*linear[:2]) / abs(model.guess or 1)
    miss = f"misses the root of the linear theory itself by {share:.1%}"
    if share > HARMLESS_BIAS and _is_fit_chosen(data.setup, asked):
        cure = "a shorter dt, or a later fit range" if asked else "a shorter dt"
        result.notes.append(f"Warning: this fit {miss}. Use {cure}.")
    elif share > largest_bias(len(data.each)):
        result.notes.append(f"No fit: at this step, it {miss}. Use a shorter dt, in a new campaign.")
        return
    result.add("response/t_from", float(data.t[window][0]), TIME)
    result.add("response/t_to", float(data.t[window][-1]), TIME)
    for name in ("growth_rate", "frequency"):
        result.add(f"response/{name}", float(getattr(wave, name)), RATE)
        result.add(f"response/{name}_error", _finite_or_none(getattr(error, name)), RATE)
    if field and data.setup.kinetics.unperturbed.stable:
        result.add("response/susceptibility", float(wave.offset / field))
        result.add("response/susceptibility_error", _finite_or_none(error.offset / abs(field)))


def _add_settled_mean(result: SetupResult, data: ModeSeries, theory: LinearResponse) -> None:
    """Add the susceptibility as a plain mean. It needs no wave, if m settles before it traps the particles."""
    field = data.setup.point.field
    distance = abs(theory.m.real / (field * (theory.susceptibility or 1)) - 1)[: data.untrapped]
    start = int(np.flatnonzero(~(distance < WORST_TRANSIENT)).max(initial=-1)) + 1
    if data.untrapped - start < 2:
        return
    values = data.each.real[:, start : data.untrapped].mean(axis=1) / field
    result.add("response/t_from", float(data.t[start]), TIME)
    result.add("response/t_to", float(data.t[data.untrapped - 1]), TIME)
    result.add("response/susceptibility", float(values.mean()))
    linear = data.stepped_theory(theory, data.untrapped)[start:].real / field
    beyond = data.mean.real[start : data.untrapped] / field - linear
    biases = linear.mean() - (theory.susceptibility or 0), beyond.mean() - beyond[: beyond.size // 2].mean()
    result.add("response/susceptibility_error", _finite_or_none(math.hypot(standard_error(values), *biases)))


def _why_no_settled_mean(data: ModeSeries) -> str:
    """Return the note that says why m_x has no level stretch to give χ, and what would give one."""
    if data.untrapped == data.t.size:
        cause = "the run ends. Use a later end"
    else:
        when = data.t[data.untrapped] * data.setup.units.time
        cure = "a smaller perturbation or field" if data.setup.kinetics.perturbation else "a weaker field"
        cause = f"the particles are trapped, by t = {when:.3g}. Use {cure}"
    return f"No susceptibility: before the transient is over, {cause}."


def _finite_or_none(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _why_no_fit(data: ModeSeries, theory: LinearResponse, model: WaveModel | None) -> str:
    """Return the note that says why there is no linear stage, and what would give one."""
    if model is None:
        return "No fit: this state has no known root, so its transient has no known end. Choose a window with --fit-t."
    untrapped = data.untrapped
    clear = data.above_noise(theory)
    when = f"by t = {data.t[min(untrapped, clear, data.t.size - 1)] * data.setup.units.time:.3g}"
    if min(untrapped, clear) == data.t.size:
        cause = "the run ends. Use a later end, or a shorter sample_every"
    elif untrapped <= clear:
        cause = f"the particles are trapped, {when}. Use a smaller perturbation or field"
    else:
        cure = "more particles" if data.setup.sampler.is_quiet else 'sampling = "quiet", or more particles'
        cause = (
            f"the wave is below the {ABOVE_NOISE} times its noise that a fit needs, {when}. Use {cure}. "
            "For a rougher fit, choose a window with --fit-t"
        )
    return f"No fit: there is no linear stage. Before the transient is over, {cause}."


def _settled_offset(result: SetupResult) -> float:
    """Return where the theory has m settle, or 0 if the run has no linear stage in which to do so."""
    found = result["response"]
    return (found.susceptibility_theory or 0.0) * result.external_field if found.t_from is not None else 0.0
