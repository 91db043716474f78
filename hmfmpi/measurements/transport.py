"""How long a particle remembers its velocity, <u(t) u(0)>; and how far it travels, <(Δθ)²>, which is its *spread*.

Both are taken in the frame of the centre of mass, since a cluster that drifts as a whole does not spread.
The spread's local exponent, d ln<(Δθ)²>/d ln t, is 2 while particles fly freely, and 1 once they diffuse. The theory is
a Fokker–Planck equation, with and without the fall of D at long lags.

This module imports only public names, so a copy of it works outside the package.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi import Headline, InputError, Measurement, Plot, Probe, Unit, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.results.analysis import Analysis, SetupResult

UNITS = {"correlation": Unit("{velocity}^2", 2), "spread": Unit("radian^2"), "exponent": Unit()}
LABELS = {
    "correlation": "autocorrelation of the velocity\n({units} units)",
    "spread": r"spread $\langle(\Delta\theta)^2\rangle$ (radians²)",
    "exponent": "the spread's local exponent",
}
THEORIES = {"theory": ("C1", "-", "Fokker–Planck, corrected"), "uncorrected": ("0.3", ":", "without the correction")}
#: The exponent is the slope over so many windows on either side, of 32 to a decade.
REACH = 4
#: The corrected theory is within about 5% of measurements while its correlation is above these shares of the first.
#: What is left after that is carried by fast particles, whose resonant bands are too empty for the correction.
FAINTEST = {"correlation": 0.4, "spread": 0.08, "exponent": 0.08}


@cache
def compiled_look(interval: float) -> Any:  # noqa: ANN401
    """Return the function that looks at the particles, once in each `interval` of time."""
    import numba

    @numba.njit
    def look(step: int, theta: "Reals", u: "Reals", memory: Any, sums: Any) -> None:  # noqa: ANN401
        start, angle, velocity = memory["start"], memory["angle"], memory["velocity"]
        correlation = spread = 0.0
        for i in range(u.size):
            if step == 0:
                start[0, i], start[1, i], angle[i] = theta[i], u[i], theta[i]
            else:  # an angle is known only up to whole turns, and the velocities say how many it has made
                expected = angle[i] + interval * (u[i] + velocity[i]) / 2
                angle[i] = theta[i] + 2 * np.pi * np.rint((expected - theta[i]) * (0.5 / np.pi))
            velocity[i] = u[i]
            correlation += u[i] * start[1, i]
            spread += (angle[i] - start[0, i]) ** 2
        sums["correlation"] += correlation / u.size
        sums["spread"] += spread / u.size

    return look


@cache
def compiled_look_by_species(interval: float, masses: tuple[float, ...], ends: tuple[int, ...]) -> Any:  # noqa: ANN401
    """Return a look that also takes each species' means, in the frame of the centre of mass.

    The species with the k-th of the `masses` has the particles from ends[k] up to ends[k + 1].
    """
    import numba

    follow = compiled_look(interval)

    @numba.njit
    def look(step: int, theta: "Reals", u: "Reals", memory: Any, sums: Any) -> None:  # noqa: ANN401
        follow(step, theta, u, memory, sums)
        start, angle = memory["start"], memory["angle"]
        centre_moved = centre_first = centre_now = 0.0
        for k in range(len(masses)):
            weight = masses[k] / u.size
            for i in range(ends[k], ends[k + 1]):
                centre_moved += weight * (angle[i] - start[0, i])
                centre_first += weight * start[1, i]
                centre_now += weight * u[i]
        for k in range(len(masses)):
            correlation = spread = 0.0
            for i in range(ends[k], ends[k + 1]):
                correlation += (u[i] - centre_now) * (start[1, i] - centre_first)
                spread += (angle[i] - start[0, i] - centre_moved) ** 2
            sums["centred_correlation"][k] += correlation / (ends[k + 1] - ends[k])
            sums["centred_spread"][k] += spread / (ends[k + 1] - ends[k])

    return look


def is_centred(setup: "Setup") -> bool:
    """Say whether a setup records each species in the centre's frame. A stored one keeps the columns that it has."""
    return not setup.outline or "centred_spread" in setup.outline["tables"]["transport/"]


def steps_between_looks(setup: "Setup") -> int:
    """Return the steps between two looks, in which no force can carry a particle half a turn from where it is due."""
    force = setup.dynamics.largest_step_kick / setup.dt
    return max(1, int(min(2, 3 / force**0.5) / setup.dt))


def local_exponent(t: "Reals", spread: "Reals") -> "Reals":
    """Return d ln(spread)/d ln t, along the last axis. Near either end, it is taken over fewer windows."""
    early, late = (np.clip(np.arange(t.size) + shift, 0, t.size - 1) for shift in (-REACH, REACH))
    with np.errstate(all="ignore"):
        return np.log(spread[..., late] / spread[..., early]) / np.log(t[late] / t[early])


def _looks_variance(samples: "Samples") -> "Reals":
    """Return the variance of the times of the looks, for each window that has any."""
    setup = samples.setup
    every = steps_between_looks(setup)
    looks = np.diff(setup.windows.ends(np.arange(samples.windows + 1)) // every)
    return (looks[looks > 0] ** 2 - 1) / 12 * (every * setup.dt) ** 2


def _spread_at_mean_times(t: "Reals", variance: "Reals", means: "Reals") -> "Reals":
    """Return the spread at each window's mean time t, from its `means` over looks whose times have this `variance`.

    The mean of t^a exceeds its value at the mean time by the share a(a − 1)/2 × variance/t².
    """
    spread = means
    for _ in range(3):  # each round finds the exponent a from a better spread
        exponent = np.nan_to_num(local_exponent(t, spread)).clip(0, 2)
        spread = means / (1 + exponent * (exponent - 1) / 2 * variance / t**2)
    return spread


class Transport(Measurement):
    """The velocity's autocorrelation and the angle's spread, for any state. A stable homogeneous one has a theory."""

    name = "transport"
    question = "How long does a particle remember its velocity, and how far does it travel?"
    headline = "the relative error of the last spread"
    logarithmic = True

    def refusal(self, setup: "Setup") -> str | None:
        """Refuse a `field_shape` that makes the field far stronger than `field`, for which the looks are spaced."""
        drive = setup.dynamics.drive
        if not (drive and drive.shape):
            return None
        peak = abs(drive.at(np.linspace(0, setup.steps * setup.dt, 100_000))).max()
        force = setup.dynamics.potential.largest_force(setup.q) + 2 / setup.q * abs(setup.point.field) * peak
        if peak <= 1 or force * (steps_between_looks(setup) * setup.dt) ** 2 / 4 < np.pi:
            return None
        return (
            f"field_shape reaches {peak:.3g}, so the particles' turns could be miscounted. Keep it within ±1, and give "
            "its strength as field."
        )

    def probes(self, setup: "Setup") -> list[Probe]:
        n = setup.particles
        every = steps_between_looks(setup)
        kept = {"start": (2, n), "angle": (n,), "velocity": (n,)}
        recorded: dict[str, tuple[int, ...]] = {"correlation": (), "spread": ()}
        if not is_centred(setup):
            return [Probe("transport", every, compiled_look(every * setup.dt), recorded, kept)]
        masses, sizes = zip(*(setup.sampler.species or [(1.0, n)]), strict=True)
        recorded |= {"centred_correlation": (len(masses),), "centred_spread": (len(masses),)}
        look = compiled_look_by_species(every * setup.dt, masses, tuple(accumulate(sizes, initial=0)))
        return [Probe("transport", every, look, recorded, kept)]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        setup = samples.setup
        t = samples.times("transport")
        if t.size < 2:
            result.notes.append("No results: the run is too short for two looks. Use a later end.")
            return
        if setup.sampler.species and not is_centred(setup):
            result.notes.append("No results: these records mix the species. Run the file again, in a new folder.")
            return
        if is_centred(setup):
            each = {name: samples.means("transport", f"centred_{name}") for name in ("correlation", "spread")}
        else:
            each = {name: samples.means("transport", name)[..., None] for name in ("correlation", "spread")}
        if reason := _why_no_spread(setup):
            result.notes.append(f"No spread: {reason}")
            del each["spread"]

        for number, group in enumerate(_groups(len(setup.sampler.species))):
            rows = {name: samples.mean_and_replicates(one[..., number], result.notes) for name, one in each.items()}
            if "spread" in rows:
                rows["spread"] = _spread_at_mean_times(t, _looks_variance(samples), rows["spread"])
                rows["exponent"] = local_exponent(t, rows["spread"])
            if reason := None if setup.settings.exact_energy else setup.kinetics.why_no_error("correlation"):
                for replicates in rows.values():
                    replicates[1:] = np.nan
            result.add(f"{group}/t", t, Unit("{time}", -1), "t")
            for name, unit in UNITS.items():
                if name in rows:
                    result.add_with_error(f"{group}/{name}", rows[name], unit, "t")
                    result.add_with_error(f"{group}/last_{name}", rows[name][:, -1], unit)
                for ending in ("", "_error", *(f"_{theory}" for theory in THEORIES)):
                    result.add_unknown(f"{group}/{name}{ending}", f"{group}/last_{name}{ending}")
        if reason:
            result.notes.append(reason.replace("the correlation", "the correlation or the spread"))
        if samples.request.theory:
            self.add_theories(setup, t, result)

    def add_theories(self, setup: "Setup", t: "Reals", result: "SetupResult") -> None:
        """Add the Fokker–Planck theory, without and with the fall of D at long lags."""
        if setup.settings.sampling == "quiet":
            result.notes.append("No theory: a quiet start has no Poisson noise, which is what makes velocities wander.")
            return
        for theory, corrected in (("uncorrected", False), ("theory", True)):
            try:
                correlation, spread = setup.kinetics.transport(
                    t, setup.particles, corrected, is_at_rest=setup.settings.exact_energy
                )
            except InputError as error:
                result.notes.append(str(error).replace("No theory", "No corrected theory") if corrected else str(error))
                return
            if is_centred(setup) and not setup.settings.exact_energy:  # the centre's own motion is taken out
                correlation = correlation - 1 / setup.particles
                spread = spread - t * t / setup.particles
            for name, values in zip(UNITS, (correlation, spread, local_exponent(t, spread)), strict=True):
                holds = correlation >= FAINTEST[name] if corrected else np.ones(t.size, bool)
                result.add(f"transport/{name}_{theory}", np.where(holds, values, np.nan), UNITS[name], "t")
                result.add(f"transport/last_{name}_{theory}", values[-1] if holds[-1] else None, UNITS[name])
                if not holds[-1]:
                    result.notes.append(
                        f"No corrected theory of the {name} from t = {t[holds.argmin()] * setup.units.time:.3g} on: "
                        "it rests on the fastest particles by then, and they are too few for the correction."
                    )

    def can_draw(self, result: "SetupResult") -> bool:
        return bool(_measured(result))

    def headline_error(self, result: "SetupResult") -> float | None:
        with_spread = [found for found in _measured(result).values() if found.last_spread_error is not None]
        return max((found.last_spread_error / found.last_spread for found in with_spread), default=None)

    def answers(self, results: Sequence["SetupResult"]) -> list[Headline]:
        species = results[0].get("species") or ()
        whose = [f" of species {number + 1}" for number in range(len(species))] or [""]
        return [
            Headline(f"{group}/last_{name}", f"{name}{of}", time=_last_time)
            for group, of in zip(_groups(len(species)), whose, strict=True)
            for name in ("spread", "exponent", "correlation")
        ]

    def sweep_summary(self, result: "SetupResult") -> Iterable[str]:
        return ()

    def summary(self, result: "SetupResult") -> Iterator[str]:
        for title, found in _measured(result).items():
            for name in UNITS:
                if found[name] is None:
                    continue
                line = f"{title}{name} at t = {found.t[-1]:.4g}: {rounded(found[name][-1], found[f'{name}_error'][-1])}"
                for theory, (_, _, label) in THEORIES.items():
                    if (value := found[f"last_{name}_{theory}"]) is not None:
                        line += f"; {label} {rounded(value)}"
                yield line

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        _draw_quantity(result, "correlation", axes)

    def plots(self, analysis: "Analysis") -> list[Plot]:
        return [
            Plot(
                "transport", _transport_figure, [one for one in analysis.setups if self.can_draw(one)], 4, is_main=True
            )
        ]


def _why_no_spread(setup: "Setup") -> str | None:
    """Return why a stored setup's records hold no sound spread, and what to do; or None."""
    if setup.settings["unchecked_shape"]:
        return (
            "release 1.10.0 miscounted the turns if a field_shape went far beyond ±1, and only your code can tell if "
            "this one does. Run the campaign's file again, which checks that."
        )
    is_held = setup.settings.exact_energy or setup.point.field or setup.dynamics.bath
    if not (is_centred(setup) or is_held or setup.kinetics.stable):
        return "these records count the drift of a cluster as spread. Run the file again, in a new folder."
    return None


def _groups(species: int) -> list[str]:
    """Return the paths of the results: one for each species, if there are several."""
    return [f"species/{number}/transport" for number in range(species)] or ["transport"]


def _measured(result: "SetupResult") -> dict[str, Any]:
    """Return the groups of results, by the words that tell them apart."""
    if found := result.get("transport"):
        return {"": found}
    return {f"mass {one.mass:.4g}: ": one.transport for one in result.get("species") or () if "transport" in one}


def _last_time(result: "SetupResult") -> float:
    """Return the mean time of the last window's looks, which is before the end of the run."""
    return next(iter(_measured(result).values())).t[-1]


def _draw_quantity(result: "SetupResult", name: str, axes: "Axes") -> None:
    for title, found in _measured(result).items():
        if found[name] is not None:
            errors = found[f"{name}_error"]
            axes.errorbar(
                found.t, found[name], errors, fmt="o", markersize=1.8, linewidth=0.6, label=f"{title}measured"
            )
        for theory, (colour, dashes, label) in THEORIES.items():
            if (curve := found[f"{name}_{theory}"]) is not None:
                until = ",\nwhile it holds" if np.isnan(curve[-1]) else ""
                axes.plot(found.t, curve, dashes, color=colour, label=label + until, zorder=3)
    axes.set(xscale="log", xlabel=f"$t$ ({result.units} units)", ylabel=LABELS[name].format(units=result.units))
    axes.set_yscale("log" if name == "spread" else "linear")


def _transport_figure(results: list["SetupResult"], figure: "Figure") -> None:
    """Draw the correlation, the spread and its exponent, in a row for each setup."""
    figure.set_size_inches(9.5, 2.9 * len(results))
    for row, result in zip(figure.subplots(len(results), 3, squeeze=False), results, strict=True):
        for axes, name in zip(row, UNITS, strict=True):
            _draw_quantity(result, name, axes)
        last = next(iter(_measured(result).values())).t[-REACH - 1 :]
        row[2].legend([row[2].axvspan(last[0], last[-1], color="0.92", zorder=0)], ["slope over fewer windows"])
        row[0].legend(loc="lower left", fontsize=8)
        row[1].set_title(result.title)
