"""`equilibrium`: where the HMF model ends, and where a waterbag may settle on the way."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi import style
from hmfmpi.arguments import number
from hmfmpi.errors import InputError
from hmfmpi.reports import Report
from hmfmpi.states.unsteady import half_arc
from hmfmpi.theory.equilibrium import Phase, boltzmann
from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CAVEAT = "Lynden-Bell's state is a hypothesis: it fails where a core and a halo form."


@dataclass
class Equilibrium(Report):
    """Each theory's state at this energy."""

    energy: float
    initial_magnetisation: float | None
    boltzmann: Phase
    lynden_bell: Phase | None
    notes: list[str]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Marks each state beside Boltzmann's M(U), on the given Matplotlib axes or on new ones, and returns those."""
        ax = style.axes_for(ax)
        energies = np.linspace(1e-3, max(1.0, 1.1 * self.energy), 201)
        ax.plot(energies, [boltzmann(energy).magnetisation for energy in energies], "k--", label="Boltzmann")
        ax.plot(self.energy, self.boltzmann.magnetisation, "ko")
        if self.lynden_bell:
            label = f"Lynden-Bell, $M_0 = {self.initial_magnetisation:g}$"
            ax.plot(self.energy, self.lynden_bell.magnetisation, "s", color=style.DRESSED, label=label)
        ax.set(xlabel="$U$ (standard units)", ylabel="$M$")
        return style.finished(ax)


def equilibrium(energy: float, magnetisation: float | None = None) -> Equilibrium:
    """The thermal equilibrium of the HMF model, and Lynden-Bell's state for a waterbag. In standard units.

    Parameters
    ----------
    energy : float
        U, the energy per particle.
    magnetisation : float, optional
        M₀, of a waterbag on an arc.

    Returns
    -------
    Equilibrium
        With `boltzmann` and `lynden_bell`, each with `magnetisation` and `temperature`.
    """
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
