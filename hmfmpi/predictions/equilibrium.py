"""`equilibrium`: where the HMF model ends, and where a waterbag may settle on the way."""

from dataclasses import dataclass

from hmfmpi.errors import InputError
from hmfmpi.initial.condition import half_arc
from hmfmpi.predictions.arguments import number
from hmfmpi.reports import Report
from hmfmpi.theory.equilibrium import Phase, boltzmann
from hmfmpi.theory.magnetised.lynden_bell import lynden_bell

CAVEAT = "Lynden-Bell's state is a hypothesis: it fails where a core and a halo form."


@dataclass
class Equilibrium(Report):
    """Each theory's state at this energy."""

    energy: float
    initial_magnetisation: float | None
    boltzmann: Phase
    lynden_bell: Phase | None
    notes: list[str]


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
