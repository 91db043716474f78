"""The diffusion of a tagged particle, D = N d<(Δx)²>/dt, beside the bare and the dressed theory.

Here x is its velocity, or in a stationary magnetised state its energy. Its squared change over a *lag* is put in the
bin of the mean of its two values, which cancels the drift to first order. D is the slope of that mean square between
one lag and twice that lag, which cancels the bounded jitter. All the particles of a realisation feel one field, so
errors come from the scatter of realisations.

This module imports only public names, so a copy of it is the start of a measurement of your own.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hmfmpi import Headline, InputError, Key, Measurement, Probe, Unit, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.results.analysis import SetupResult

#: In dynamical times: the wait for the screening to build up, and the shortest lag.
SETTLING = 32
SHORTEST = 8
#: The field's noise sets the error, so to tag more particles than this for each bin would only cost time.
TAGGED_PER_BIN = 20
#: The most lags; and the share by which the field's memory may bias D.
MOST_LAGS = 6
WORST_BIAS = 0.005
#: With a larger bias than this from that memory, the theory does not vouch for a lag.
LARGE_BIAS = 0.01
#: Where screening raises a rough F's D so many times, the theory has a pole, and that bin is not compared.
WAVE_GAIN = 10
#: D has finished its fall by this many blurring times.
LONG_LAG = 3
#: The bins are compared with the theory in so many parts, which hold equal shares of all the diffusion.
PARTS = 4
#: A single bin is named if it misses the theory by so many errors, and its error is under this share of its D.
CLEAR_MISS, PRECISE_BIN = 4, 0.1
#: The features with which the theory has been tested.
TESTED_WITH = {"harmonics"}
TIME = Unit("{time}", -1)


def shortest_lag(setup: "Setup") -> tuple[int, int]:
    """Return the shortest lag and the wait before the first look, in steps. The wait is a whole number of lags."""
    every = setup.settings["sample_every"]
    step = setup.dt / setup.kinetics.dynamical_time
    shortest = max(1, round(every / setup.time_per_step if every else SHORTEST / step))
    return shortest, shortest * max(1, round(SETTLING / step / shortest))


def lags_in_steps(setup: "Setup") -> list[int]:
    """Return the lags. Each is twice the one before, and fits between the wait and the end of the last window."""
    shortest, settling = shortest_lag(setup)
    end = setup.steps - setup.steps % setup.window_steps
    return [shortest << level for level in range(MOST_LAGS) if level < 2 or settling + (shortest << level) <= end]


def equal_parts(shares: "Reals") -> list[slice]:
    """Cut the bins into runs that have about equal sums of `shares`."""
    filled = np.flatnonzero(shares > 0)
    places = (PARTS * (np.cumsum(shares[filled]) - shares[filled] / 2) / (shares.sum() or 1)).astype(int)
    return [slice(filled[places == place][0], filled[places == place][-1] + 1) for place in np.unique(places)]


class Reported(NamedTuple):
    """D at the lag that is reported: its rows by bin, and by how much each bin may be biased."""

    rows: "Reals"
    bias: "Reals"

    def add(
        self,
        result: "SetupResult",
        path: str,
        linear: Callable[["Reals"], "Reals"],
        unit: Unit,
        *dims: str,
        error: str = "",
    ) -> None:
        """Add a `linear` function of the bins' D, with an error that covers the bias."""
        result.add_with_error(path, linear(self.rows), unit, *dims, error=error, bias=linear(self.bias))


class Slopes(NamedTuple):
    """D by row, lag and bin. The first row is the mean over the realisations, and the others are its replicates."""

    rows: "Reals"
    unit: Unit
    lags: "Reals"
    at: "Reals"  # the middles of the bins
    held: "Reals"  # the particles in each bin
    weights: "Reals"  # of each bin in the core, which is where at least half as many are held as in the fullest

    @classmethod
    def of(cls, samples: "Samples", notes: list[str]) -> "Slopes":
        """Estimate D from a setup's records."""
        setup = samples.setup
        power = setup.axis_unit.power
        lags = np.array(lags_in_steps(setup)[:-1]) * setup.dt
        at = (setup.edges[1:] + setup.edges[:-1]) / 2
        sums = np.stack([samples.records("displacements", name).sum(axis=1) for name in ("squares", "counts")], axis=1)
        squares, counts = samples.mean_and_replicates(sums, notes).swapaxes(0, 1)
        rows = setup.particles * np.diff(squares / np.where(counts, counts, np.nan), axis=1) / lags[:, None]
        held = counts[0, 0] * counts[0].all(axis=0)
        weights = held * (held >= counts[0, 0].max() / 2) * setup.kinetics.diffusion_weights(at)
        squared = f"{{velocity}}^{2 * power}" if power else "1"
        return cls(rows, Unit(f"{squared} / {{time}}", 2 * power + 1), lags, at, held, weights)

    def at_lag(self, level: int, is_doubtful: bool) -> Reported:
        """Return D at lags[level]. If that lag `is_doubtful`, the bias is the change in D from its neighbour."""
        neighbour = level - 1 if level else min(1, self.lags.size - 1)
        change = np.nan_to_num(self.rows[0, level] - self.rows[0, neighbour])
        return Reported(self.rows[:, level], change if is_doubtful else np.zeros(change.size))

    def in_core(self, values: "Reals") -> "Reals":
        """Average over the core. The last axis of `values` is by bin."""
        return np.where(self.weights, values * self.weights, 0).sum(axis=-1) / (self.weights.sum() or np.nan)


def _meaning(results: Sequence["SetupResult"]) -> str:
    """Return the sentence that says what the core's D is."""
    names = ("energy" if one.initial_kinetics.axis.name == "e" else one.model_words.velocity for one in results)
    return (
        f"D is N times the rate at which the mean squared change of one particle's {' or '.join(dict.fromkeys(names))} "
        "grows, and the core is the bins that hold most of the particles."
    )


def _stray_bin(result: "SetupResult") -> Iterator[str]:
    """Yield a line on the bin that misses the dressed theory by the largest share, of those that clearly miss it."""
    found = result["diffusion"]
    if found.value is None or found.dressed is None:
        return
    gap = abs(found.value - found.dressed_in_bin)
    is_measured = (found.error < PRECISE_BIN * found.value) & (found.dressed_in_bin > 0)
    strays = np.flatnonzero(is_measured & (gap > CLEAR_MISS * found.error))
    if strays.size:
        worst = strays[np.argmax(gap[strays] / found.dressed_in_bin[strays])]
        theory = found.dressed_in_bin[worst]
        yield (
            f"the worst single bin gives {rounded(found.value[worst] / theory, found.error[worst] / theory)} of the "
            f"dressed theory, at {result.initial_kinetics.axis.symbol(result.units)} = {found.at[worst]:z.3g}"
        )


class Diffusion(Measurement):
    """How fast one particle's velocity or energy wanders, in a stable, steady state."""

    name = "diffusion"
    question = "How fast does one particle's velocity, or its energy, wander?"
    options = ("lag",)
    is_kinetic = True
    headline_numbers = (
        Headline("diffusion/core", "the core's $D$", {"diffusion/core_theory": "dressed theory"}, meaning=_meaning),
    )
    headline = "the relative error of the core's D"
    extendable = False
    keys = (Key("sample_every", float, "the shortest lag; by default 8 dynamical times", None, 1e-6, 1e6),)

    def refusal(self, setup: "Setup") -> str | None:
        if not setup.dynamics.is_plain:
            return 'it needs equal masses, a steady field and no bath. Use method = "drift".'
        if not setup.kinetics.is_steady:
            return f'{self.outside_theory(setup)}, so the particles swing and do not diffuse. Use method = "drift".'
        if setup.settings.sampling == "quiet":
            return "a quiet start has no Poisson noise, which is what makes particles diffuse. Drop sampling."
        return None

    def outside_theory(self, setup: "Setup") -> str | None:
        untested = " or ".join(sorted(setup.features - TESTED_WITH))
        return setup.kinetics.outside_theory(smooth=False) or (f"it is untested with {untested}" if untested else None)

    def steps(self, setup: "Setup") -> int:
        shortest, settling = shortest_lag(setup)
        duration = setup.kinetics.watching_time / setup.dt
        steps = setup.asked_steps or settling + shortest * max(4, round(duration / shortest))
        if steps < (least := settling + 2 * shortest + 8):
            raise InputError(
                f"At {setup}, diffusion needs t_end = {np.ceil(least * setup.time_per_step):.0f} or more. Or drop it."
            )
        return steps

    def window(self, setup: "Setup") -> int:
        return max(1, setup.steps // 8) if setup.settings.code.diagnostics else setup.steps

    def probes(self, setup: "Setup") -> list[Probe]:
        lags = lags_in_steps(setup)
        _, settling = shortest_lag(setup)
        bins = setup.edges.size - 1
        low = setup.edges[0]
        width = setup.edges[1] - setup.edges[0]
        tagged = slice(None, None, max(1, setup.particles // (TAGGED_PER_BIN * max(bins, 50))))
        back = np.array(lags) // lags[0]  # each lag, in looks
        shapes = dict.fromkeys(("squares", "counts"), (len(lags), bins))

        def look(step: int, theta: "Reals", u: "Reals", memory: dict[str, "Reals"]) -> dict[str, "Reals"]:
            if (number := (step - settling) // lags[0]) < 0:
                return {}
            past = memory["u"]  # a ring of the latest looks
            now = setup.kinetics.axis.invariant(theta, u, tagged)
            seen = {name: np.zeros((len(lags), bins)) for name in shapes}
            for level, before in enumerate(past[(number - back[back <= number]) % len(past)]):
                places = ((now + before - 2 * low) * (0.5 / width) + 1).clip(0, bins + 1).astype(np.intp)
                seen["squares"][level] = np.bincount(places, np.square(now - before), bins + 2)[1:-1]
                seen["counts"][level] = np.bincount(places, minlength=bins + 2)[1:-1]
            past[number % len(past)] = now
            return seen

        return [Probe("displacements", lags[0], look, shapes, {"u": (back[-1], len(range(setup.particles)[tagged]))})]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup = samples.setup
        notes = result.notes
        slopes = Slopes.of(samples, notes)
        level = self.chosen_lag(samples, slopes)
        is_given = self.judge_lag(samples, slopes, level, notes)
        reported = slopes.at_lag(level, self.is_doubtful(setup, slopes.lags[level])) if is_given else None
        core = slopes.in_core(slopes.rows)
        result.add("diffusion/at", slopes.at.round(12) + 0.0, setup.axis_unit, "at")
        result.add_unknown("diffusion/value", "diffusion/error")
        if reported:
            reported.add(result, "diffusion/value", lambda d: d, slopes.unit, "at")
        result.add("diffusion/lag", float(slopes.lags[level]), TIME)
        result.add("diffusion/by_lag/t", slopes.lags, TIME, "t")
        result.add_with_error("diffusion/by_lag/value", core, slopes.unit, "t")

        theory = predicted = None
        result.add_unknown("diffusion/bare", "diffusion/dressed")
        if samples.request.theory and (reason := self.outside_theory(setup)):
            notes.append(f"No kinetic theory: {reason}.")
        elif samples.request.theory:
            theory = self.compare(setup, slopes, reported, result)
            predicted = self.theory_by_lag(setup, slopes.lags, notes)
        result.add_with_error("diffusion/by_lag/bin_value", slopes.rows, slopes.unit, "t", "bin")
        result.add("diffusion/by_lag/bin_theory", predicted, slopes.unit, "t", "bin")
        in_core = None if predicted is None else slopes.in_core(predicted)
        result.add("diffusion/by_lag/theory", in_core, slopes.unit, "t")

        if (blurring := setup.kinetics.blurring_lag(float(core[0, level]), setup.particles)) is not None:
            self.add_long_lag(slopes, LONG_LAG * blurring, theory, predicted, result)
        result.add_unknown("diffusion/core", "diffusion/core_error")
        if reported:
            reported.add(result, "diffusion/core", slopes.in_core, slopes.unit)
        result.add("diffusion/core_theory", theory, slopes.unit)

    def compare(self, setup: "Setup", slopes: Slopes, reported: Reported | None, result: "SetupResult") -> "Reals":
        """Add both theories, and the ratio of any `reported` D to the dressed one. Return the core's theory."""
        for name, dressed in (("bare", False), ("dressed", True)):
            result.add(f"diffusion/{name}", setup.kinetics.diffusion(slopes.at, dressed)[0], slopes.unit, "at")
        across = slopes.at[:, None] + (setup.edges[1] - setup.edges[0]) * (np.arange(32) - 15.5) / 32
        curve, density = setup.kinetics.diffusion(across)
        binned = np.average(curve, axis=1, weights=density + 1e-300)
        bare = setup.kinetics.diffusion(across, dressed=False)[0]
        result.add("diffusion/bare_in_bin", np.average(bare, axis=1, weights=density + 1e-300), slopes.unit, "at")
        is_unresolved = np.zeros(binned.size, bool)
        if setup.kinetics.outside_theory():  # a rough F, such as a waterbag, may carry a wave that is never damped
            is_unresolved |= (curve > WAVE_GAIN * bare).any(axis=1)
            slopes = slopes._replace(held=slopes.held * ~is_unresolved, weights=slopes.weights * ~is_unresolved)
        result.add("diffusion/dressed_in_bin", np.where(is_unresolved, np.nan, binned), slopes.unit, "at")
        in_core = slopes.in_core(binned)
        result.add_unknown("diffusion/ratio", "diffusion/ratio_error")
        if not reported:
            return in_core
        reported.add(result, "diffusion/ratio", lambda d: slopes.in_core(d) / in_core, Unit())
        held = slopes.held
        if parts := equal_parts(held * binned):

            def ratios(d: "Reals") -> "Reals":
                each = [np.nansum(d[..., part] * held[part], axis=-1) / (held[part] @ binned[part]) for part in parts]
                return np.transpose(each)

            ends = np.array([(setup.edges[part.start], setup.edges[part.stop]) for part in parts])
            reported.add(result, "diffusion/by_part/ratio", ratios, Unit(), "part", error="diffusion/by_part/error")
            result.add("diffusion/by_part/ends", ends, setup.axis_unit, "part", "end")
        return in_core

    def add_long_lag(
        self, slopes: Slopes, needed: float, theory: "Reals | None", predicted: "Reals | None", result: "SetupResult"
    ) -> None:
        """Add D at the first lag that is as long as is `needed`. `theory` is the core's dressed D, before its fall."""
        result.add("diffusion/long_lag/needed", needed, TIME)
        for name in ("t", "value", "error", "ratio", "ratio_error", "ratio_theory"):
            result.add_unknown(f"diffusion/long_lag/{name}")
        if (level := int(np.searchsorted(slopes.lags, needed))) == slopes.lags.size:
            return
        core = slopes.in_core(slopes.rows[:, level])
        result.add("diffusion/long_lag/t", float(slopes.lags[level]), TIME)
        result.add_with_error("diffusion/long_lag/value", core, slopes.unit)
        result.add_with_error("diffusion/long_lag_bin_value", slopes.rows[:, level], slopes.unit, "at")
        if theory is not None:
            result.add_with_error("diffusion/long_lag/ratio", core / theory, Unit())
        if predicted is not None:
            result.add("diffusion/long_lag_bin_theory", predicted[level], slopes.unit, "at")
            result.add("diffusion/long_lag/ratio_theory", slopes.in_core(predicted)[level] / theory)

    def theory_by_lag(self, setup: "Setup", lags: "Reals", notes: list[str]) -> "Reals | None":
        """Predict D by lag and bin, with its fall at long lags, as this estimator would find it."""
        try:
            return setup.kinetics.diffusion_by_lag(setup.edges, lags, setup.particles)
        except InputError as error:
            notes.append(str(error).replace("No theory", "No prediction for long lags"))
            return None

    def chosen_lag(self, samples: "Samples", slopes: Slopes) -> int:
        """Return the place of the lag that was asked for, or else of the first that outlasts the field's memory.

        The search ends at the last lag that is not too long, since D falls after that.
        """
        setup = samples.setup
        lags = slopes.lags
        if asked := samples.request.lag:
            if asked > 1.05 * (longest := lags[-1] * setup.units.time):
                raise InputError(f"--lag is {asked:g}, but the longest is {longest:g}. Use that or less.")
            return int(np.argmax(lags * setup.units.time * 1.05 >= asked))
        for level, lag in enumerate(lags[:-1]):
            if setup.kinetics.memory_bias(lag) < WORST_BIAS or self.too_long(setup, slopes, level + 1):
                return level
        return lags.size - 1

    def too_long(self, setup: "Setup", slopes: Slopes, level: int) -> str | None:
        """Return why lags[level] is too long to show D, or None."""
        return setup.kinetics.lag_warning(slopes.in_core(slopes.rows[0]), level, slopes.lags, setup.particles)

    def is_doubtful(self, setup: "Setup", lag: float) -> bool:
        """Say whether the field's memory may outlast this lag."""
        return setup.kinetics.memory_bias(lag) > LARGE_BIAS or setup.kinetics.rings_on()

    def judge_lag(self, samples: "Samples", slopes: Slopes, level: int, notes: list[str]) -> bool:
        """Say whether D can be given at lags[level], and note any fault. It is always given at a user's own lag."""
        setup = samples.setup
        fault = self.too_long(setup, slopes, level)
        if not (samples.request.lag or setup.settings["sample_every"]):
            if fault:
                notes.append(f"No D: {fault}, and there is no shorter lag. Use more particles.")
            return not fault
        if fault:
            notes.append(f"Warning: {fault}. Use a shorter lag, or more particles.")
        if self.is_doubtful(setup, slopes.lags[level]) and not self.outside_theory(setup):
            notes.append("Warning: the field's correlation outlasts the lag, which may bias D.")
        return True

    def headline_error(self, result: "SetupResult") -> float | None:
        if result.get("diffusion/core") is None:
            return None
        return float(result["diffusion/core_error"] / abs(result["diffusion/core"]))

    def summary(self, result: "SetupResult") -> Iterator[str]:
        found = result["diffusion"]
        if found.core is not None:
            yield f"in the core, D = {rounded(found.core, found.core_error)} at lag {found.lag:.4g}"
        yield from self.comparison_lines(result)

    def sweep_summary(self, result: "SetupResult") -> Iterator[str]:
        if result["diffusion/core"] is not None:
            yield f"D is measured at lag {result['diffusion/lag']:.4g}"
        yield from self.comparison_lines(result)

    def comparison_lines(self, result: "SetupResult") -> Iterator[str]:
        """Yield the summary's lines on the worst gap from the theory, and on the fall of D at long lags."""
        found = result["diffusion"]
        if parts := found.get("by_part"):
            worst = abs(parts.ratio - 1).argmax()
            low, high = parts.ends[worst]
            yield (
                f"data / dressed theory = {rounded(found.ratio, found.ratio_error)} in the core, and "
                f"{rounded(parts.ratio[worst], parts.error[worst])} in the worst of {parts.ratio.size} stretches, "
                f"from {result.initial_kinetics.axis.symbol(result.units)} = {low:z.3g} to {high:z.3g}"
            )
        yield from _stray_bin(result)
        if (late := found.get("long_lag")) and late.value is not None:
            share = "" if late.ratio is None else f", or {rounded(late.ratio, late.ratio_error)} of the theory"
            yield f"past the blurring time, D = {rounded(late.value, late.error)} at lag {late.t:.4g}{share}"
            expected = "it has no prediction" if late.ratio_theory is None else f"{late.ratio_theory:.3f} is predicted"
            yield f"that lower value governs transport over long times; {expected}"
        elif late:
            is_attractive_ring = min(result.harmonics, default=-1) >= 0
            fall = "to some 0.6 of that" if is_attractive_ring else "below that"
            yield (
                f"past a lag of about {late.needed:.3g}, D falls {fall}, and this run is too short to "
                f"show it; use sample_every = {late.needed / 8:.2g} and t_end = {6 * late.needed:.3g}, in a new folder"
            )

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        found = result["diffusion"]
        axis = result.initial_kinetics.axis
        u = axis.symbol(result.units)
        t = r"(t/t_\mathrm{d})" if result.units == "dispersion" else "t"
        axis.mark(axes)
        late = f"; past the blurring time, lag {found.long_lag.t:.4g}" if "long_lag_bin_value" in found else ""
        axes.set_title(f"{axes.get_title()}\nlag {found.lag:.4g}{late}")
        if found.value is not None:
            axes.errorbar(found.at, found.value, found.error, fmt="o", markersize=2.6, capsize=1.5, label="measured")
        if "long_lag_bin_value" in found:
            value, error = found.long_lag_bin_value, found.long_lag_bin_error
            axes.errorbar(found.at, value, error, fmt="s", markersize=2.2, color="C2", label="past the blurring time")
        if "long_lag_bin_theory" in found:
            axes.plot(found.at, found.long_lag_bin_theory, "--", color="C2", label="corrected for long lags")
        if found.dressed is not None:
            axes.plot(found.at, found.dressed_in_bin, color="C1", label="dressed theory, bins' means")
            axes.plot(found.at, found.bare_in_bin, ":", color="0.3", label="bare theory, bins' means")
        axes.set_xlabel(axis.label(result.units))
        axes.set_ylabel(rf"$D = N\,\mathrm{{d}}\langle(\Delta {u})^2\rangle/\mathrm{{d}}{t}$")
        if found.dressed is None:
            axes.set_ylim(0, None)
        elif np.nanmax(found.bare_in_bin) > 3 * (peak := np.nanmax(found.dressed_in_bin, initial=0)) > 0:
            lowest = max(np.nanmin(found.dressed_in_bin) / 2, 1e-4 * peak)
            axes.set(yscale="log", ylim=(lowest, 2 * np.nanmax(found.bare_in_bin)))  # or the data would lie flat
        else:  # bins that hold few particles are noisy, and may lie beyond
            axes.set_ylim(0, np.nanmax([1.6 * found.dressed_in_bin, 1.1 * found.bare_in_bin]) or None)
        low, high = axes.get_ylim()
        low = low or -0.01 * high  # a point just below 0 still shows
        if found.value is not None and (beyond := np.sum((found.value < low) | (found.value > high))):
            axes.set_title(f"{axes.get_title()}\nbins off the scale: {beyond}")
