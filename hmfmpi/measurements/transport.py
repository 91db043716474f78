"""How long a particle remembers its velocity, <u(t) u(0)>; and how far it travels, <(Δθ)²>, which is its *spread*.

The spread's local exponent, d ln<(Δθ)²>/d ln t, is 2 while particles fly freely, and 1 once they diffuse. The theory is
a Fokker–Planck equation, with and without the fall of D at long lags.

This module imports only public names, so a copy of it works outside the package.
"""

from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi import InputError, Measurement, Plot, Probe, Unit, rounded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from hmfmpi.arrays import Reals
    from hmfmpi.campaign.analysis.samples import Samples
    from hmfmpi.campaign.setups import Setup
    from hmfmpi.results.analysis import Analysis, SetupResult

UNITS = {"correlation": Unit("{velocity}^2", 2), "spread": Unit("radian^2"), "exponent": Unit()}
LABELS = {"correlation": "autocorrelation of the velocity", "spread": r"$\langle(\Delta\theta)^2\rangle$"}
THEORIES = {"theory": ("C1", "-", "Fokker–Planck, corrected"), "uncorrected": ("0.3", ":", "without the correction")}
#: The exponent is the slope over so many windows on either side, of 32 to a decade.
REACH = 4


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


def steps_between_looks(setup: "Setup") -> int:
    """Return the steps between two looks, in which no force can carry a particle half a turn from where it is due."""
    force = setup.dynamics.largest_step_kick / setup.dt
    return max(1, int(min(2, 3 / force**0.5) / setup.dt))


def local_exponent(t: "Reals", spread: "Reals") -> "Reals":
    """Return d ln(spread)/d ln t, along the last axis. Near either end, it is taken over fewer windows."""
    early, late = (np.clip(np.arange(t.size) + shift, 0, t.size - 1) for shift in (-REACH, REACH))
    with np.errstate(all="ignore"):
        return np.log(spread[..., late] / spread[..., early]) / np.log(t[late] / t[early])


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
        return [Probe("transport", every, compiled_look(every * setup.dt), {"correlation": (), "spread": ()}, kept)]

    def estimate(self, samples: "Samples", result: "SetupResult") -> None:
        t = samples.times("transport")
        if t.size < 2:
            result.notes.append("No results: the run is too short for two looks. Use a later end.")
            return
        each = {name: samples.means("transport", name) for name in ("correlation", "spread")}
        rows = {name: samples.mean_and_replicates(one, result.notes) for name, one in each.items()}
        rows["exponent"] = local_exponent(t, rows["spread"])
        result.add("transport/t", t, Unit("{time}", -1), "t")
        for name, unit in UNITS.items():
            result.add_with_error(f"transport/{name}", rows[name], unit, "t")
            result.add_with_error(f"transport/last_{name}", rows[name][:, -1], unit)
            result.add_unknown(*(f"transport/{name}_{theory}" for theory in THEORIES))
        if samples.request.theory:
            self.add_theories(samples.setup, t, result)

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
            for name, values in zip(UNITS, (correlation, spread, local_exponent(t, spread)), strict=True):
                result.add(f"transport/{name}_{theory}", values, UNITS[name], "t")
                result.add(f"transport/last_{name}_{theory}", values[-1], UNITS[name])

    def can_draw(self, result: "SetupResult") -> bool:
        return "transport/t" in result.arrays

    def headline_error(self, result: "SetupResult") -> float | None:
        return result["transport/spread_error"][-1] / result["transport/spread"][-1] if self.can_draw(result) else None

    def summary(self, result: "SetupResult") -> Iterator[str]:
        if not self.can_draw(result):
            return
        found = result["transport"]
        for name in UNITS:
            line = f"{name} at t = {found.t[-1]:.4g}: {rounded(found[name][-1], found[f'{name}_error'][-1])}"
            for theory, (_, _, label) in THEORIES.items():
                if (values := found[f"{name}_{theory}"]) is not None:
                    line += f"; {label} {values[-1]:.4g}"
            yield line

    def draw(self, result: "SetupResult", axes: "Axes") -> None:
        _draw_quantity(result, "correlation", axes)

    def plots(self, analysis: "Analysis") -> list[Plot]:
        return [
            Plot(
                "transport", _transport_figure, [one for one in analysis.setups if self.can_draw(one)], 4, is_main=True
            )
        ]


def _draw_quantity(result: "SetupResult", name: str, axes: "Axes") -> None:
    found = result["transport"]
    axes.errorbar(
        found.t, found[name], found[f"{name}_error"], fmt="o", markersize=1.8, linewidth=0.6, label="measured"
    )
    for theory, (colour, dashes, label) in THEORIES.items():
        if found[f"{name}_{theory}"] is not None:
            axes.plot(found.t, found[f"{name}_{theory}"], dashes, color=colour, label=label, zorder=3)
    axes.set(xscale="log", xlabel=f"$t$ ({result.units} units)", ylabel=LABELS.get(name, "the spread's local exponent"))
    axes.set_yscale("log" if name == "spread" else "linear")


def _transport_figure(results: list["SetupResult"], figure: "Figure") -> None:
    """Draw the correlation, the spread and its exponent, in a row for each setup."""
    figure.set_size_inches(9.5, 2.9 * len(results))
    for row, result in zip(figure.subplots(len(results), 3, squeeze=False), results, strict=True):
        for axes, name in zip(row, UNITS, strict=True):
            _draw_quantity(result, name, axes)
        row[0].legend(loc="lower left")
        row[1].set_title(result.title)
