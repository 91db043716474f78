"""Where waterbags settle, against their energy or their M₀, beside Boltzmann's and Lynden-Bell's states."""

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.errors import HmfError
from hmfmpi.figures import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_THEORIES = {
    "boltzmann": style.Look("black", "--", "Boltzmann"),
    "lynden_bell": style.Look(style.DRESSED, "-", "Lynden-Bell (a hypothesis)"),
}


def sweeps(results: Sequence[SetupResult], swept: str) -> list[list[SetupResult]]:
    """The groups of setups that differ in N, and in `swept`: "energy" or "initial_magnetisation"."""
    groups: dict[float, list[SetupResult]] = {}
    for result in (result for result in results if result.plateau):
        level = result.energy if result.units == "standard" else result.q
        groups.setdefault(result.initial_magnetisation if swept == "energy" else level, []).append(result)
    return [group for group in groups.values() if len({result[swept] for result in group}) > 1]


def against(swept: str, groups: Sequence[Sequence[SetupResult]], figure: "Figure") -> None:
    """A row for each group: |m|, and T in standard units."""
    from hmfmpi.predictions.equilibrium import equilibrium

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
            fixed = f"$M_0 = {group[0].initial_magnetisation:g}$" if swept == "energy" else style.level(group[0])
            panel.set(xlabel="$U$ (standard units)" if swept == "energy" else "$M_0$", ylabel=label, title=fixed)
    style.shared_legend(figure)
