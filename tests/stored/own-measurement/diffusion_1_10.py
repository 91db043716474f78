"""The diffusion of a tagged particle, D = N d<(Δx)²>/dt, beside the bare and the dressed theory.

Here x is its velocity, or in a stationary magnetised state its energy. Its squared change over a *lag* is put in the
bin of the mean of its two values, which cancels the drift to first order. D is the slope of that mean square between
one lag and twice that lag, which cancels the bounded jitter. All the particles of a realisation feel one field, so
errors come from the scatter of realisations.

This module uses only the public interface, so a copy of it is the start of a measurement of your own.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import InputError, Key, Measurement, Probe, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hmfmpi.analysis.results import SetupResult
    from hmfmpi.analysis.samples import Samples
    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.setups import Setup

#: In dynamical times: the wait for the screening to build up, and the shortest lag.
SETTLING, SHORTEST = 32, 8
#: The field's noise sets the error, so to tag more particles than this for each bin would only cost time.
TAGGED_PER_BIN = 20
#: The most lags; and the share by which the field's memory may bias D.
MOST_LAGS, WORST_BIAS = 6, 0.005
#: D has finished its fall by this many blurring times.
LONG_LAG = 3
#: The bins are compared with the theory in so many parts, which hold equal shares of all the diffusion.
PARTS = 4
TIME = Unit("{time}", -1)


def shortest_lag(setup: "Setup") -> tuple[int, int]:
    """Gives it in steps; and the wait, which is a whole number of such lags."""
    every = setup.settings["sample_every"]
    shortest = max(1, round(every / setup.time_per_step if every else SHORTEST / setup.dt))
    return shortest, shortest * max(1, round(SETTLING / setup.dt / shortest))


def lags_of(setup: "Setup") -> list[int]:
    """Gives them in steps. Each is twice the one before, and fits between the wait and the end of the last window."""
    (shortest, settling), end = shortest_lag(setup), setup.steps - setup.steps % setup.window_steps
    return [shortest << level for level in range(MOST_LAGS) if level < 2 or settling + (shortest << level) <= end]


def parts_of(shares: "Reals") -> list[slice]:
    """Cuts the bins into runs that have about equal sums of `shares`."""
    filled = np.flatnonzero(shares > 0)
    places = (PARTS * (np.cumsum(shares[filled]) - shares[filled] / 2) / (shares.sum() or 1)).astype(int)
    return [slice(filled[places == place][0], filled[places == place][-1] + 1) for place in np.unique(places)]


def with_error(value: float, error: float, form: str = ".4g") -> str:
    if not np.isfinite(value):
        return "unknown"
    return f"{value:{form}} ± {error:.2g}" if error > 0 else f"{value:{form}}"


class Diffusion(Measurement):
    """How fast one particle's velocity or energy wanders, in a stable, steady state."""

    name = "diffusion"
    question = "How fast does one particle's velocity, or its energy, wander?"
    options = ("lag",)
    is_kinetic = True
    headline = "the relative error of the core's D"
    extendable = False
    keys = (Key("sample_every", float, "the shortest lag; 8 dynamical times", None, 1e-6, 1e6),)

    def refusal(self, setup: "Setup") -> str | None:
        if setup.dynamics.is_open or setup.dynamics.species:
            return 'it needs equal masses, a steady field and no bath. Use method = "drift".'
        if not setup.kinetics.is_steady:
            return f'{self.outside_theory(setup)}, so velocities swing and do not diffuse. Use method = "drift".'
        if setup.parts.start.sampling == "quiet":
            return "a quiet start has no Poisson noise, which is what makes particles diffuse. Drop sampling."
        return None

    def outside_theory(self, setup: "Setup") -> str | None:
        return setup.kinetics.outside_theory(smooth=False)

    def steps(self, setup: "Setup") -> int:
        shortest, settling = shortest_lag(setup)
        duration = setup.kinetics.watching_time / setup.dt
        steps = setup.asked_steps or settling + shortest * max(4, round(duration / shortest))
        if steps < (least := settling + 2 * shortest + 8):
            raise InputError(
                f"At {setup}, diffusion needs t_end = {least * setup.time_per_step:g} or more. Or drop it."
            )
        return steps

    def window(self, setup: "Setup") -> int:
        return max(1, setup.steps // 8) if setup.parts.code.diagnostics else setup.steps

    def probes(self, setup: "Setup") -> list[Probe]:
        lags, bins = lags_of(setup), setup.edges.size - 1
        settling, low, width = shortest_lag(setup)[1], setup.edges[0], setup.edges[1] - setup.edges[0]
        tagged = slice(None, None, max(1, setup.particles // (TAGGED_PER_BIN * max(bins, 50))))
        back = np.array(lags) // lags[0]

        def look(step: int, theta: "Reals", u: "Reals", memory: dict[str, "Reals"]) -> dict[str, "Reals"]:
            if (number := (step - settling) // lags[0]) < 0:
                return {}
            past, now = memory["u"], setup.kinetics.axis.invariant(theta, u, tagged)
            seen = {name: np.zeros((len(lags), bins)) for name in shapes}
            for level, before in enumerate(past[(number - back[back <= number]) % len(past)]):
                places = ((now + before - 2 * low) * (0.5 / width) + 1).clip(0, bins + 1).astype(np.intp)
                seen["squares"][level] = np.bincount(places, np.square(now - before), bins + 2)[1:-1]
                seen["counts"][level] = np.bincount(places, minlength=bins + 2)[1:-1]
            past[number % len(past)] = now
            return seen

        shapes = dict.fromkeys(("squares", "counts"), (len(lags), bins))
        return [Probe("displacements", lags[0], look, shapes, {"u": (back[-1], len(range(setup.particles)[tagged]))})]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup, notes = samples.setup, result.notes
        lags, at = np.array(lags_of(setup)[:-1]) * setup.dt, (setup.edges[1:] + setup.edges[:-1]) / 2
        sums = np.stack([samples.records("displacements", name).sum(axis=1) for name in ("squares", "counts")], axis=1)
        # The first row is the mean over the realisations, and the others are the bootstrap's replicates of it.
        squares, counts = np.concatenate([sums.mean(axis=0)[None], samples.bootstrap(sums, notes)]).swapaxes(0, 1)
        slopes = setup.particles * np.diff(squares / np.where(counts, counts, np.nan), axis=1) / lags[:, None]
        weights = counts[0, 0] * (counts[0, 0] >= counts[0, 0].max() / 2) * counts[0].all(axis=0)
        weights *= setup.kinetics.is_clear(at)
        power = setup.axis_unit.power
        rate = Unit(f"{{velocity}}^{2 * power} / {{time}}", 2 * power + 1)

        def in_core(values: "Reals") -> "Reals":
            return np.where(weights, values * weights, 0).sum(axis=-1) / (weights.sum() or np.nan)

        def add(name: str, error: str, rows: "Reals", unit: Unit, *dims: str) -> None:
            result.add(f"diffusion/{name}", rows[0], unit, *dims)
            result.add(f"diffusion/{error}", rows[1:].std(axis=0) * (1 if len(sums) > 1 else np.nan), unit, *dims)

        level = self.chosen_lag(samples, lags, notes)
        result.add("diffusion/at", at.round(12) + 0.0, setup.axis_unit, "at")
        add("value", "error", slopes[:, level], rate, "at")
        result.add("diffusion/lag", float(lags[level]), TIME)
        result.add("diffusion/by_lag/t", lags, TIME, "t")
        add("by_lag/value", "by_lag/error", in_core(slopes), rate, "t")
        if fault := setup.kinetics.on_lag(in_core(slopes[0]), level, lags, setup.particles):
            notes.append(f"Warning: {fault}. Use more particles.")

        reason = self.outside_theory(setup) if samples.request.theory else None
        if reason:
            notes.append(f"No theory: {reason}.")
        has_theory = samples.request.theory and not reason
        for name, dressed in (("bare", False), ("dressed", True)):
            result.add(
                f"diffusion/{name}", setup.kinetics.diffusion(at, dressed)[0] if has_theory else None, rate, "at"
            )
        if has_theory:
            across = at[:, None] + (setup.edges[1] - setup.edges[0]) * (np.arange(32) - 15.5) / 32
            curve, density = setup.kinetics.diffusion(across)
            binned = np.average(curve, axis=1, weights=density + 1e-300)
            result.add("diffusion/dressed_in_bin", binned, rate, "at")
            add("ratio", "ratio_error", in_core(slopes[:, level]) / in_core(binned), Unit())
            held = counts[0, 0] * counts[0].all(axis=0)
            if parts := parts_of(held * binned):
                ratios = [np.nansum(slopes[:, level, p] * held[p], axis=1) / (held[p] @ binned[p]) for p in parts]
                ends = np.array([(setup.edges[part.start], setup.edges[part.stop]) for part in parts])
                add("by_part/ratio", "by_part/error", np.transpose(ratios), Unit(), "part")
                result.add("diffusion/by_part/ends", ends, setup.axis_unit, "part", "end")
        predicted = self.predicted(setup, lags, notes) if has_theory else None
        add("by_lag/bin_value", "by_lag/bin_error", slopes, rate, "t", "bin")
        result.add("diffusion/by_lag/bin_theory", predicted, rate, "t", "bin")
        result.add("diffusion/by_lag/theory", None if predicted is None else in_core(predicted), rate, "t")

        blurring = setup.kinetics.blurring_lag(float(in_core(slopes[0, level])), setup.particles)
        if blurring is not None:
            result.add("diffusion/long_lag/needed", LONG_LAG * blurring, TIME)
            for name in ("t", "value", "error", "ratio", "ratio_error", "ratio_theory"):
                result.add(f"diffusion/long_lag/{name}", None)
        if blurring is not None and (is_long := lags >= LONG_LAG * blurring).any():
            late = slopes[:, is_long.argmax()]
            result.add("diffusion/long_lag/t", float(lags[is_long.argmax()]), TIME)
            add("long_lag/value", "long_lag/error", in_core(late), rate)
            add("long_lag_value", "long_lag_error", late, rate, "at")
            if has_theory:
                add("long_lag/ratio", "long_lag/ratio_error", in_core(late) / in_core(binned), Unit())
            if predicted is not None:
                result.add("diffusion/long_lag_theory", predicted[is_long.argmax()], rate, "at")
                result.add("diffusion/long_lag/ratio_theory", in_core(predicted)[is_long.argmax()] / in_core(binned))
        # These come last, so that the released columns of summary.csv keep their places.
        add("core", "core_error", in_core(slopes[:, level]), rate)
        result.add("diffusion/core_theory", in_core(binned) if has_theory else None, rate)

    def predicted(self, setup: "Setup", lags: "Reals", notes: list[str]) -> "Reals | None":
        """Gives D by lag and bin, with its fall at long lags, as this estimator would find it."""
        try:
            return setup.kinetics.diffusion_by_lag(setup.edges, lags, setup.particles)
        except InputError as error:
            notes.append(str(error).replace("No theory", "No prediction for long lags"))
            return None

    def chosen_lag(self, samples: "Samples", lags: "Reals", notes: list[str]) -> int:
        """Gives its place: the one asked for, or else the first that outlasts the field's memory."""
        setup, asked = samples.setup, samples.request.lag
        if asked and asked > 1.05 * (longest := lags[-1] * setup.units.time):
            raise InputError(f"--lag is {asked:g}, but the longest is {longest:g}. Use that or less.")
        if asked:
            fitting = lags * setup.units.time * 1.05 >= asked
        else:
            fitting = np.array([setup.kinetics.memory_bias(lag) < WORST_BIAS for lag in lags])
        level = int(fitting.argmax()) if fitting.any() else len(lags) - 1
        if (bias := setup.kinetics.memory_bias(lags[level])) > 2 * WORST_BIAS and not self.outside_theory(setup):
            size = f" by {bias:.0%}" if bias < 1 else ""
            notes.append(f"Warning: the field's correlation outlasts the lag, which may bias D{size}.")
        return level

    def headline_error(self, result: "SetupResult") -> float:
        return float(result["diffusion/core_error"] / abs(result["diffusion/core"]))

    def summary(self, result: "SetupResult") -> Iterator[str]:
        found = result["diffusion"]
        yield f"in the core, D = {with_error(found.core, found.core_error)} at lag {found.lag:.4g}"
        if parts := found.get("by_part"):
            worst = abs(parts.ratio - 1).argmax()
            low, high = parts.ends[worst]
            yield (
                f"data / dressed theory = {with_error(parts.ratio[worst], parts.error[worst], '.3f')} at its worst, "
                f"from {result.initial_kinetics.axis.symbol(result.units)} = {low:z.3g} to {high:z.3g}; "
                f"{with_error(found.ratio, found.ratio_error, '.3f')} in the core"
            )
        if (late := found.get("long_lag")) and late.value is not None:
            share = (
                "" if late.ratio is None else f", or {with_error(late.ratio, late.ratio_error, '.3f')} of the theory"
            )
            yield f"past the blurring time, D = {with_error(late.value, late.error)} at lag {late.t:.4g}{share}"
            expected = "it has no prediction" if late.ratio_theory is None else f"{late.ratio_theory:.3f} is predicted"
            yield f"that lower value governs transport over long times; {expected}"
        elif late:
            yield (
                f"past a lag of about {late.needed:.3g}, D falls to some 0.6 of that, and this run is too short to "
                f"show it; use sample_every = {late.needed / 8:.2g} and t_end = {6 * late.needed:.3g}, in a new folder"
            )

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        found = result["diffusion"]
        axis = result.initial_kinetics.axis
        u, t = axis.symbol(result.units), "t" if result.units == "standard" else r"(t/t_\mathrm{d})"
        axis.mark(axes)
        axes.errorbar(found.at, found.value, found.error, fmt="o", markersize=2.6, capsize=1.5, label="measured")
        if "long_lag_value" in found:
            value, error = found.long_lag_value, found.long_lag_error
            axes.errorbar(found.at, value, error, fmt="s", markersize=2.2, color="C2", label="past the blurring time")
        if "long_lag_theory" in found:
            axes.plot(found.at, found.long_lag_theory, "--", color="C2", label="corrected for long lags")
        if found.dressed is not None:
            axes.plot(found.at, found.dressed, color="C1", label="dressed theory")
            axes.plot(found.at, found.bare, ":", color="0.3", label="bare theory")
        axes.set_xlabel(axis.label(result.units))
        axes.set_ylabel(rf"$N\,\mathrm{{d}}\langle(\Delta {u})^2\rangle/\mathrm{{d}}{t}$")
        if found.dressed is None:
            axes.set_ylim(0, None)
        else:  # bins that hold few particles are noisy, and may lie beyond
            axes.set_ylim(0, max(1.6 * np.nanmax(found.dressed), 1.1 * np.nanmax(found.bare)))
