"""Violent relaxation: the |m| and T on which a waterbag of the HMF model settles, beside two theories."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import labels
from hmfmpi.analysis.measurement import Measurement, Plot
from hmfmpi.analysis.reduction import reduce_samples
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.analysis.statistics import standard_error
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, HmfError
from hmfmpi.model.distributions import Waterbag
from hmfmpi.model.potential import HMF
from hmfmpi.reports import rounded
from hmfmpi.states.unsteady import half_arc
from hmfmpi.units import ENERGY, PURE, TIME

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: In standard units. The plateau is the second half of the run; but of no more than N/20, or 200, since collisions
#: move it later on. The first swings last until the time SETTLING.
SETTLING, USUAL_END, LATEST_SLOW_TIME = 20, 200, 0.05
_THEORIES = {
    "boltzmann": style.Look("black", "--", "Boltzmann"),
    "lynden_bell": style.Look(style.DRESSED, "-", "Lynden-Bell (a hypothesis)"),
}


class Plateau(Measurement):
    """It accompanies any measurement of a waterbag. Where T is not recorded, it follows from |m| and the energy."""

    def accompanies(self, setup: Setup) -> bool:
        state = setup.state
        is_plain = state.potential == HMF and not (state.field or state.perturbation)
        return isinstance(state.df, Waterbag) and is_plain and setup.temperature > 0

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup, m_0 = samples.setup, result.initial_magnetisation
        t_0 = setup.q / 2
        t, end = samples.centres * setup.dt / t_0**0.5, max(USUAL_END, LATEST_SLOW_TIME * setup.particles)
        chosen = (t <= end) & (t >= max(SETTLING, min(end, t[-1]) / 2))
        if not chosen.any():
            if m_0:
                result.notes.append(
                    f"No plateau: no window lies between t = {SETTLING} and {end:g}, in standard units. "
                    "Use a later end, or shorter ones."
                )
            return
        probed = np.flatnonzero(chosen)[:: 1 + chosen.sum() // 64]
        sums = reduce_samples(samples, [chosen.astype(np.int64)], probed)
        means = {name: total / chosen.sum() for name, total in sums.weighted[0].items()}
        m, swings = means["magnetisation"], sums.probes["magnetisation"].var(axis=1)
        temperature = means.get("temperature", 1 + (m * m + swings - m_0 * m_0) / t_0)
        for name, value in zip(("t_from", "t_to"), t[chosen][[0, -1]].tolist(), strict=True):
            result.add(f"plateau/{name}", value * t_0**0.5, TIME)
        for name, values, unit in (("magnetisation", m, PURE), ("temperature", temperature, ENERGY)):
            result.add(f"plateau/{name}", float(values.mean()), unit)
            result.add(f"plateau/{name}_error", float(standard_error(values)), unit)
        if samples.request.theory:
            _add_theories(result, setup.energy, t_0)

    def summary(self, result: SetupResult) -> Iterator[str]:
        if found := result.plateau:
            m, t = (rounded(found[name], found[f"{name}_error"]) for name in ("magnetisation", "temperature"))
            yield f"plateau, from t = {found.t_from:.4g} to {found.t_to:.4g}: |m| = {m}, T = {t}"
            for name in (name for name in ("lynden_bell", "boltzmann") if name in found):
                yield "  {}: |m| = {:.4f}, T = {:.4f}".format(name.title().replace("_", "-"), *found[name].values())

    def plots(self, analysis: Analysis) -> list[Plot]:
        return [
            Plot(name, partial(against, swept), sweeps(analysis.setups, swept), 4, is_main=True)
            for name, swept in (("caloric_curve", "energy"), ("plateau", "initial_magnetisation"))
        ]


def _add_theories(result: SetupResult, energy: float, t_0: float) -> None:
    from hmfmpi.theory.equilibrium import boltzmann
    from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

    m_0, phases = result.initial_magnetisation, {"boltzmann": boltzmann(energy)}
    try:
        phases["lynden_bell"] = lynden_bell(energy, m_0, half_arc(m_0))
    except ConvergenceError as error:
        result.notes.append(str(error))
    for name, phase in phases.items():
        result.add(f"plateau/{name}/magnetisation", phase.magnetisation)
        result.add(f"plateau/{name}/temperature", phase.temperature / t_0, ENERGY)


def sweeps(results: Sequence[SetupResult], swept: str) -> list[list[SetupResult]]:
    """The groups of setups that differ in N, and in `swept`: "energy" or "initial_magnetisation"."""
    groups: dict[float, list[SetupResult]] = {}
    for result in (result for result in results if result.plateau):
        level = result.energy if result.units == "standard" else result.q
        groups.setdefault(result.initial_magnetisation if swept == "energy" else level, []).append(result)
    return [group for group in groups.values() if len({result[swept] for result in group}) > 1]


def against(swept: str, groups: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """A row for each group: |m|, and T in standard units."""
    from hmfmpi.states.equilibrium import equilibrium

    figure.set_size_inches(7.0, 2.8 * len(groups) + 0.6)
    for row, group in zip(figure.subplots(len(groups), 2, squeeze=False), groups, strict=True):
        # Along the sweep, either U or the initial temperature is linear between its ends.
        ends = np.array(sorted([r[swept], r.energy, r.q / 2, r.initial_magnetisation] for r in group))
        path = np.linspace(ends[0], ends[-1], 81)
        states = {}
        for x, energy, t_0, m_0 in path if "boltzmann" in group[0]["plateau"] else ():
            with suppress(HmfError):
                states[x] = equilibrium(energy if group[0].units == "standard" else (t_0 + 1 - m_0**2) / 2, m_0)
        sizes = sorted({result.particles for result in group})
        for panel, name, label in zip(row, ("magnetisation", "temperature"), (style.MAGNETISATION, "$T$"), strict=True):
            for n, colour in zip(sizes, style.shades(len(sizes)), strict=True):
                chosen = [result for result in group if result.particles == n]
                scale = [r.temperature if name == "temperature" and r.units != "standard" else 1 for r in chosen]
                y, error = (np.multiply([r[f"plateau/{name}{end}"] for r in chosen], scale) for end in ("", "_error"))
                style.points(panel, [result[swept] for result in chosen], y, error, colour, f"plateau, $N = {n}$")
            for theory, look in _THEORIES.items():
                values = [getattr(getattr(state, theory), name) for state in states.values()]
                panel.plot(list(states), values, color=look.colour, linestyle=look.dashes, label=look.label)
            fixed = f"$M_0 = {group[0].initial_magnetisation:g}$" if swept == "energy" else labels.level(group[0])
            panel.set(xlabel="$U$ (standard units)" if swept == "energy" else "$M_0$", ylabel=label, title=fixed)
    style.shared_legend(figure)
