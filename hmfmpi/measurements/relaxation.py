"""Violent relaxation: the distribution on which a state settles, beside Lynden-Bell's and Boltzmann's.

A particle's energy is e = p²/2 + Φ(θ), in the mean field of that instant: for the HMF model, Φ = −|m| cos(θ − φ).
F(e) is a density in phase space. It is the share of the particles in a bin of e, over the area that the bin covers.
"""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Flags, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.measurements import history
from hmfmpi.measurements.plateau import (
    THEORIES,
    Plateau,
    add_plateau,
    equilibrium_phases,
    plateau_bias,
    plateau_remarks,
    remaining_drift,
    theory_text,
    window_text,
)
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.headlines import Headline
from hmfmpi.results.statistics import standard_error
from hmfmpi.states.features import untested_reason
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.potential import HMF
from hmfmpi.units import DIMENSIONLESS, ENERGY, VELOCITY, Unit
from hmfmpi.wording import rounded

if TYPE_CHECKING:
    from hmfmpi.theory.boltzmann import Phase

WINDOWS = 50
#: In standard units. A long run has more windows, so that an early plateau still holds a few.
LONGEST_WINDOW = 20
MOST_WINDOWS = 500
FINENESS = 4  # times `bins`, since the histograms reach far enough for any halo
FEWEST_MODES = 2
BATH_MARGIN = 2  # times a bath's temperature, for which the histograms leave room
#: The halo's edge is taken to be the energy that leaves this share of the particles above it.
BEYOND_THE_HALO = 1e-3
CURVES = THEORIES | {"core_halo": style.Look("#009E73", "-", "core and halo (its edge is measured)")}
_RING = (np.arange(256) + 0.5) * math.tau / 256
_DENSITIES = {"p": Unit("1 / {velocity}", -1), "e": Unit("per radian and per unit of {velocity}", -1)}


def _histogram_edges(setup: Setup) -> tuple[Reals, Reals]:
    """Return the edges of the velocities and of the energies. They shape stored records.

    They reach past the hottest possible state. In a bath, the plateau has that bath's temperature.
    """
    state = setup.state
    count = FINENESS * setup.settings.bins + 1
    depth = 2 / setup.q * (sum(map(abs, state.harmonics)) + abs(setup.point.field))
    hottest = state.mean_square + depth
    if setup.dynamics.bath and setup.settings["fitted_edges"] is not None:
        hottest = max(BATH_MARGIN * setup.dynamics.bath.temperature * 2 / setup.q, 1e-4 * hottest)
    return np.linspace(-4, 4, count) * math.sqrt(hottest), np.linspace(-depth, depth + 4 * hottest, count)


def _shares_by_bin(values: Reals, edges: Reals) -> Reals:
    """Return the share of the `values` in each of some even bins."""
    places = ((values - edges[0]) / (edges[1] - edges[0]) + 1).clip(0, edges.size).astype(np.intp)
    return np.bincount(places, minlength=edges.size + 1)[1:-1] / values.size


def _look(setup: Setup, theta: Reals, u: Reals, velocities: Reals, energies: Reals) -> dict[str, Reals]:
    """Return one instant's histograms, the area in phase space of each bin of e, each |m_k| and <u²>.

    The complex exponential is the C library's. NumPy's cosine and complex product would follow the CPU.
    """
    harmonics = setup.state.harmonics
    coupling = 2 / setup.q
    first = np.exp(1j * theta)
    cos, sin = first.real.copy(), first.imag.copy()
    felt = -coupling * setup.point.field * cos
    around = -coupling * setup.point.field * np.exp(1j * _RING).real
    modes = np.empty(max(len(harmonics), FEWEST_MODES))
    for k in range(1, modes.size + 1):
        m_x, m_y = float(cos.mean()), float(sin.mean())
        modes[k - 1] = math.hypot(m_x, m_y)
        if k <= len(harmonics):
            ring = np.exp(1j * k * _RING)
            felt -= coupling * harmonics[k - 1] * (m_x * cos + m_y * sin)
            around -= coupling * harmonics[k - 1] * (m_x * ring.real + m_y * ring.imag)
        cos, sin = cos * first.real - sin * first.imag, sin * first.real + cos * first.imag
    enclosed = 2 * math.tau * np.sqrt(2 * np.maximum(energies[:, None] - around, 0)).mean(axis=1)
    return {
        "p": _shares_by_bin(u, velocities),
        "e": _shares_by_bin(u * u / 2 + felt, energies),
        "area": np.diff(enclosed),
        "modes": modes,
        "temperature": np.mean(u * u),
    }


def _is_hmf(result: SetupResult) -> bool:
    """Say whether a setup has the HMF model's potential, for which the core and halo and the transitions are solved."""
    return result.initial_kinetics.potential == HMF


class Relaxation(Plateau):
    """The plateau of any state: its |m|, |m₂| and T, and its distributions of velocity and of energy."""

    name = "relaxation"
    is_companion = False
    question = "Where does the state settle after its first swings?"
    figure = "distribution"
    headline = "the error of the plateau's |m|"

    def window(self, setup: Setup) -> int:
        longest = round(LONGEST_WINDOW * math.sqrt(setup.q / 2) / setup.dt)
        return max(1, min(setup.steps // WINDOWS, longest), setup.steps // MOST_WINDOWS)

    def refusal(self, setup: Setup) -> str | None:
        if setup.dynamics.species or setup.dynamics.drive:
            return 'with masses or a changing field, the particles share no one F(e). Use method = "drift".'
        return None

    def probes(self, setup: Setup) -> list[Probe]:
        velocities, energies = _histogram_edges(setup)
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("p", "e", "area"), (velocities.size - 1,))
        shapes["temperature"] = ()
        shapes["modes"] = (max(len(setup.state.harmonics), FEWEST_MODES),)

        def look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, Reals]:
            return _look(setup, theta, u, velocities, energies)

        return [Probe("distribution", None, look, shapes)]

    def outside_theory(self, setup: Setup) -> None:
        """Return None, since this measurement asks for no kinetic theory."""

    def theory_seconds(self, setup: Setup) -> float:
        return 0.9  # with its own row of the figure

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        for result in analysis.setups:
            result.add_unknown("plateau")
        super().analyse(samples, analysis)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        history.record_history(samples, result)
        modes = samples.means("distribution", "modes")
        for k in range(len(result.harmonics) + 1, modes.shape[-1] + 1):
            result.add(f"history/magnetisation_{k}", modes[..., k - 1].mean(axis=0), DIMENSIONLESS, "t")
            result.add(f"history/magnetisation_{k}_error", standard_error(modes[..., k - 1]), DIMENSIONLESS, "t")
        temperatures = samples.means("distribution", "temperature")
        chosen = add_plateau(samples, result, is_expected=True, temperatures=temperatures, second_modes=modes[..., 1])
        if chosen is None:
            return
        second = modes[:, chosen, 1].mean(axis=1)
        result.add("plateau/magnetisation_2", float(second.mean()))
        drift = remaining_drift(samples, modes[:, chosen, 1])
        result.add("plateau/magnetisation_2_error", float(np.hypot(standard_error(second), drift)))
        _add_distributions(samples, result, chosen)

    def headline_bias(self, result: SetupResult) -> float:
        return plateau_bias(result)

    def headline_error(self, result: SetupResult) -> float | None:
        return result["plateau/magnetisation_error"] if result.plateau else None

    def answers(self, results: Sequence[SetupResult]) -> list[Headline]:
        return [*super().answers(results), Headline("plateau/magnetisation_2", "the plateau's |m₂|")]

    def summary(self, result: SetupResult) -> Iterator[str]:
        yield from super().summary(result)
        if two_levels := result.get("plateau/core_halo"):
            yield f"  core and halo: {theory_text(result, 'core_halo')}"
            yield f"    the halo's edge, e = {two_levels.halo_edge:.3g}, is measured"
            yield (
                f"    from it follow the core's, e = {two_levels.core_edge:.3g}, "
                f"and the halo's level, {two_levels.halo_level:.3g} of the core's"
            )
        elif result.get("plateau/lynden_bell") and not _is_hmf(result):
            yield f"  core and halo: {untested_reason(['harmonics'], tested_with=())}"
        elif result.get("plateau/lynden_bell"):
            yield "  core and halo: no cluster of two levels has this energy and this halo"
        if found := result.plateau:
            yield f"on the plateau, |m₂| = {rounded(found.magnetisation_2, found.magnetisation_2_error)}"

    def sweep_summary(self, result: SetupResult) -> Iterator[str]:
        return plateau_remarks(result)

    def can_draw(self, result: SetupResult) -> bool:
        return bool(result.plateau)

    def draw(self, result: SetupResult, axes: style.Axes) -> None:
        _draw_distribution(result, "p", axes)

    def plots(self, analysis: Analysis) -> list[Plot]:
        settled = [result for result in analysis.setups if result.plateau]
        waterbags = [result for result in settled if "lynden_bell" in result["plateau"] and _is_hmf(result)]
        is_a_plane = all(len({r[name] for r in waterbags}) > 1 for name in ("energy", "initial_magnetisation"))
        has_bicluster = any(r["plateau/magnetisation_2"] > max(0.1, r["plateau/magnetisation"]) for r in settled)
        return [
            Plot("phase_diagram", _phase_diagram_figure, waterbags if is_a_plane else [], 1000, is_main=True),
            Plot("distribution", _distributions_figure, settled, 4, is_main=True),
            Plot("modes", history.modes_figure, history.with_history(analysis.setups), is_main=has_bicluster),
            *super().plots(analysis),
        ]


def _add_distributions(samples: Samples, result: SetupResult, chosen: Flags) -> None:
    """Add F(p) and F(e), averaged over the `chosen` windows, with each theory's."""
    setup = samples.setup
    phases = equilibrium_phases(setup, result.notes) if samples.request.theory else {}
    if phases and setup.sampler.is_moving:
        result.notes.append(
            "No theory of F(p) and F(e): it is that of a state at rest, and this one has a mean velocity."
        )
        phases = {}
    by_window = {name: samples.means("distribution", name)[:, chosen] for name in ("p", "e", "area")}
    shares = {name: values.mean(axis=1) for name, values in by_window.items()}
    area = shares["area"].mean(axis=0)
    dispersion = math.sqrt(setup.q / 2)
    if "lynden_bell" in phases and _is_hmf(result):
        phases |= _add_core_and_halo(setup, result, shares["e"].mean(axis=0))
    for name, edges, unit in zip("pe", _histogram_edges(setup), (VELOCITY, ENERGY), strict=True):
        at = (edges[1:] + edges[:-1]) / 2
        group = f"plateau/f_{name}"
        size = np.diff(edges) if name == "p" else np.where(area, area, np.nan)
        each = shares[name] / size
        drift = remaining_drift(samples, by_window[name]) / size
        result.add(f"{group}/{name}", at, unit, name)
        result.add(f"{group}/value", each.mean(axis=0), _DENSITIES[name], name)
        result.add(f"{group}/error", np.hypot(standard_error(each), drift), _DENSITIES[name], name)
        for theory, phase in phases.items():
            curve = phase.velocity_density(at * dispersion) if name == "p" else phase.density(at * dispersion**2)
            result.add(f"{group}/{theory}", curve * dispersion, _DENSITIES[name], name)


def _add_core_and_halo(setup: Setup, result: SetupResult, shares: Reals) -> dict[str, "Phase"]:
    """Add the state of a core and a halo whose edge is the measured one, and return it by name if there is one.

    `shares` are those of the particles in each bin of e.
    """
    from hmfmpi.theory.magnetised.core_halo import core_halo
    from hmfmpi.theory.magnetised.lynden_bell import waterbag_density

    if not shares.sum() > 1 - BEYOND_THE_HALO:
        return {}
    t_0 = setup.q / 2
    m_0 = setup.state.magnetisation
    edge = float(np.interp(1 - BEYOND_THE_HALO, shares.cumsum(), _histogram_edges(setup)[1][1:])) * t_0
    ceiling = float(waterbag_density(setup.energy, m_0, half_arc(m_0)))
    found = core_halo(setup.energy, ceiling, edge, result["plateau/magnetisation"])
    if not found:
        return {}
    for name in ("magnetisation", "halo_level"):
        result.add(f"plateau/core_halo/{name}", getattr(found, name))
    for name in ("temperature", "core_edge", "halo_edge"):
        result.add(f"plateau/core_halo/{name}", getattr(found, name) / t_0, ENERGY)
    return {"core_halo": found}


def _draw_distribution(result: SetupResult, name: str, panel: style.Axes) -> None:
    """Draw F(p) or F(e) on a logarithmic axis, which shows the halo. Empty bins are left out."""
    found = result["plateau"][f"f_{name}"]
    filled = found.value > 0
    at, value = found[name][filled], found.value[filled]
    style.points(panel, at, value, found.error[filled], label="measured (empty bins are left out)")
    margin = 0.2 * (at[-1] - at[0])
    is_near = (found[name] >= at[0] - (margin if name == "p" else 0)) & (found[name] <= at[-1] + margin)
    low, high = value.min() / 2, 4 * value.max()
    panel.set(yscale="log", ylim=(low / 2, 1.5 * high))
    for theory, look in CURVES.items():
        if theory in found:
            style.bounded_curve(panel, look, found[name][is_near], found[theory][is_near], low, high)
    if name == "p":
        panel.set(xlabel=style.velocity(result.units), ylabel=f"$F({style.speed(result.units)})$")
    else:
        panel.set(xlabel=f"a particle's energy $e$ ({result.units} units)", ylabel="$F(e)$, in phase space")


def _distributions_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw F(p) and F(e), in a row for each setup."""
    figure.set_size_inches(7.0, 2.7 * len(results) + 0.5)
    for (left, right), result in zip(figure.subplots(len(results), 2, squeeze=False), results, strict=True):
        _draw_distribution(result, "p", left)
        _draw_distribution(result, "e", right)
        left.set_title(labels.title(result))
        right.set_title(window_text([result]))
    style.shared_legend(figure)


def _phase_diagram_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw the plateau's |m| over the plane of M₀ and U, with the transitions of both theories."""
    from hmfmpi.theory.magnetised.lynden_bell import transition_line, waterbag_density

    largest = max(result.particles for result in results)
    shown = [result for result in results if result.particles == largest]
    (panel,) = style.panels(figure, 1, "$M_0$", "$U$ (standard units)")
    m_0, energy, m = np.array([(r.initial_magnetisation, r.energy, r["plateau/magnetisation"]) for r in shown]).T
    dots = panel.scatter(m_0, energy, s=110, c=m, marker="s", vmin=0, zorder=3, clip_on=False)
    errors = np.array([result["plateau/magnetisation_error"] for result in shown], float)
    how_well = f", with errors up to {np.nanmax(errors):.2g}" if np.isfinite(errors).any() else ""
    panel.figure.colorbar(dots, ax=panel, label=f"{style.MAGNETISATION}{how_well}")
    starts = np.sin(np.linspace(0, math.pi / 2, 200)) ** 2  # they crowd towards both ends
    for order, line, width in zip(("first", "second"), transition_line(), (3.5, 1.2), strict=True):
        # The theory's line is one of f₀ and U. Several M₀ may have one f₀, so it is found as a contour.
        ceiling, energies = line.T[..., None]
        excess = np.log(waterbag_density(energies, starts, list(map(half_arc, starts))) / ceiling)
        plane = np.broadcast_arrays(starts, energies)
        panel.contour(*plane, excess, [0], colors=style.DRESSED, linewidths=width, zorder=4)
        panel.plot([], color=style.DRESSED, linewidth=width, label=f"Lynden-Bell's transition, of {order} order")
    panel.set_ylim(min(energy.min(), 0.58) - 0.015, max(energy.max(), 0.75) + 0.015)
    panel.set_xlim(-0.04, 1.04)
    panel.axhline(0.75, color="black", linestyle="--", label="Boltzmann's transition")
    only = " (the smaller $N$ are left out)" if len(shown) < len(results) else ""
    panel.set_title(f"$N = {largest}${only}; {window_text(shown)}")
    style.shared_legend(figure)
