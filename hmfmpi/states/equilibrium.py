"""`equilibrium`: where the HMF model ends, and where a waterbag may settle on the way."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi import style
from hmfmpi.arguments import number, numbers
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.reports import Report
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.equilibrium import Phase, boltzmann
from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

CAVEAT = "Lynden-Bell's state is a hypothesis: it fails where a core and a halo form."


@dataclass
class Equilibrium(Report, style.Drawn):
    """Each theory's state at this energy."""

    energy: float
    initial_magnetisation: float | None
    boltzmann: Phase
    lynden_bell: Phase | None
    notes: list[str]

    def _draw(self, ax: style.Axes) -> None:
        _draw_boltzmann(ax, self.energy)
        ax.plot(self.energy, self.boltzmann.magnetisation, "ko")
        if self.lynden_bell:
            label = f"Lynden-Bell, $M_0 = {self.initial_magnetisation:g}$"
            ax.plot(self.energy, self.lynden_bell.magnetisation, "s", color=style.DRESSED, label=label)

    def row(self) -> dict[str, object]:
        row: dict[str, object] = {"energy": self.energy, "initial_magnetisation": self.initial_magnetisation}
        for name, phase in (("boltzmann", self.boltzmann), ("lynden_bell", self.lynden_bell)):
            if phase:
                row |= {
                    f"{name}_{part}": getattr(phase, part) for part in ("magnetisation", "temperature", "beta", "mu")
                }
        return row


@dataclass
class Equilibria(Report, style.Drawn):
    """An `Equilibrium` for each combination of energy and M₀ that a waterbag can have."""

    cases: list[Equilibrium]
    notes: list[str]

    def _draw(self, ax: style.Axes) -> None:
        _draw_boltzmann(ax, max(case.energy for case in self.cases))
        starts = sorted({case.initial_magnetisation or 0.0 for case in self.cases if case.lynden_bell})
        for m_0, colour in zip(starts, style.shades(len(starts)), strict=True):
            alike = [case for case in self.cases if case.initial_magnetisation == m_0]
            points = sorted((case.energy, case.lynden_bell.magnetisation) for case in alike if case.lynden_bell)
            ax.plot(*np.transpose(points), "s-", markersize=3, color=colour, label=f"Lynden-Bell, $M_0 = {m_0:g}$")
        if not starts:
            ax.plot(*np.transpose([(case.energy, case.boltzmann.magnetisation) for case in self.cases]), "ko")


def _draw_boltzmann(ax: style.Axes, highest: float) -> None:
    energies = np.linspace(1e-3, max(1.0, 1.1 * highest), 201)
    ax.plot(energies, [boltzmann(energy).magnetisation for energy in energies], "k--", label="Boltzmann")
    ax.set(xlabel="$U$ (standard units)", ylabel="$M$")


def transition_energy(m_0: float) -> float:
    """The U, to 1e-3, below which Lynden-Bell's state of a waterbag with this M₀ is magnetised."""
    low, high = 0.55, 0.76
    while high - low > 2e-3:
        middle = (low + high) / 2
        if lynden_bell(middle, m_0, half_arc(m_0)).magnetisation:
            low = middle
        else:
            high = middle
    return (low + high) / 2


@overload
def equilibrium(energy: float, magnetisation: float | None = None) -> Equilibrium: ...
@overload
def equilibrium(energy: Sequence[float] | Reals, magnetisation: ArrayLike | None = None) -> Equilibria: ...
@overload
def equilibrium(energy: float, magnetisation: Sequence[float] | Reals) -> Equilibria: ...
def equilibrium(energy: ArrayLike, magnetisation: ArrayLike | None = None) -> Equilibrium | Equilibria:
    """The thermal equilibrium of the HMF model, and Lynden-Bell's state for a waterbag. In standard units.

    Parameters
    ----------
    energy : float or sequence of float
        U, the energy per particle.
    magnetisation : float or sequence of float, optional
        M₀, of a waterbag on an arc.

    Returns
    -------
    Equilibrium
        With `boltzmann` and `lynden_bell`, each with `magnetisation`, `temperature`, `beta` and `mu`. If either
        argument is a list, the result has one of these for each combination, in `cases`.
    """
    if np.ndim(energy) == 0 and (magnetisation is None or np.ndim(magnetisation) == 0):
        return _one(energy, magnetisation)
    energies = numbers(energy, "energy", 1e-6, 1e6).tolist()
    if magnetisation is None:
        return Equilibria([_one(one, None) for one in energies], [])
    pairs = list(product(numbers(magnetisation, "magnetisation", 0, 1).tolist(), energies))
    possible = [(m, one) for m, one in pairs if one > (1 - m * m) / 2] or pairs[:1]  # which says why there is none
    notes = [f"No waterbag has M₀ = {m:g} and energy = {one:g}." for m, one in pairs if (m, one) not in possible]
    return Equilibria([_one(one, m) for m, one in possible], [*notes, CAVEAT])


def _one(energy: Any, magnetisation: Any) -> Equilibrium:  # noqa: ANN401
    energy = number(energy, "energy", 1e-6, 1e6)
    if magnetisation is None:
        return Equilibrium(energy, None, boltzmann(energy), None, [])
    m = number(magnetisation, "magnetisation", 0, 1)
    if energy <= (least := (1 - m * m) / 2):
        raise InputError(
            f"No waterbag with M₀ = {m:g} has energy = {energy:g}: its potential energy alone is {least:.6g}. "
            f"Use a higher energy, or a magnetisation above {(1 - 2 * energy) ** 0.5:.4g}."
        )
    return Equilibrium(energy, m, boltzmann(energy), lynden_bell(energy, m, half_arc(m)), [CAVEAT])
