"""`equilibrium`: where a system ends, in isolation or in a bath, and where a waterbag may settle on the way."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any, NamedTuple, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.inputs.arguments import number, numbers, shape_of
from hmfmpi.nbody.species import validate_shares
from hmfmpi.results import style
from hmfmpi.results.result import PYTHON_ONLY, Result
from hmfmpi.states.choosing import cluster_like
from hmfmpi.states.homogeneous import HomogeneousState
from hmfmpi.states.request_sizes import MOST_POINTS, require_at_most
from hmfmpi.states.state import State
from hmfmpi.states.unsteady import PhaseSpaceState, half_arc
from hmfmpi.theory.boltzmann import HMF_IN_ISOLATION, Ensemble, Phase, boltzmann
from hmfmpi.theory.density import Function
from hmfmpi.theory.distributions import Distribution, GeneralisedGaussian, Waterbag
from hmfmpi.theory.magnetised.lynden_bell import arc_energy, lynden_bell
from hmfmpi.theory.potential import Potential

Many = Sequence[float] | Reals
MOST_MARKS = 8  # more cases than this are drawn as a line alone
CAVEAT = "Lynden-Bell's state is a hypothesis: it fails where a core and a halo form."


@dataclass(frozen=True)
class EquilibriumPhase(Phase):
    """A theory's final state, in its potential."""

    @property
    def state(self) -> State:
        """The same distribution, as a state that can be simulated."""
        if self.species:
            raise InputError("Each species has its own distribution here, and a state has only one. Drop masses.")
        degeneracy = self.beta * (self.mu - float(self.well(np.zeros(1))[0]))
        harmonics = self.potential.harmonics
        if not (self.magnetisation or any(self.modes)):
            law = _homogeneous_fermi(degeneracy) if self.ceiling else GeneralisedGaussian(2)
            return HomogeneousState(law, temperature=self.temperature, harmonics=harmonics)
        shape = partial(_fermi, degeneracy) if self.ceiling else GeneralisedGaussian(2)
        if cluster := cluster_like(self, shape, magnetisation=self.magnetisation):
            return cluster
        reach = 10 * math.sqrt(self.temperature)
        return PhaseSpaceState(
            lambda theta, p: self.density(p * p / 2 + self.well(theta)),
            interval=(-reach, reach),
            harmonics=harmonics,
        )


def _fermi(degeneracy: float, x: Reals) -> Reals:
    """Return a Fermi function whose edge stays near x = 1, however degenerate it is.

    A stationary state solves for the scale of x, so any scale would do.
    """
    return np.exp(-np.logaddexp(0, x * max(1, degeneracy) - degeneracy))


def _homogeneous_fermi(degeneracy: float) -> Distribution | Function:
    """Return the F(u) of Lynden-Bell's homogeneous state."""
    return Waterbag() if degeneracy > 1e4 else lambda u: _fermi(degeneracy, u * u / 2)


def _draw_boltzmann(ax: style.Axes, cases: Sequence[Equilibrium], marks: bool) -> None:
    """Draw Boltzmann's M against the energy or the temperature, and with `marks`, a point for each case."""
    ensemble = cases[0].ensemble
    is_isolated = ensemble.fixed == "energy"
    values = [case.energy if is_isolated else case.boltzmann.temperature for case in cases]
    curve = {}
    for value in np.linspace(max(1.0, 1.1 * max(values)), ensemble.lowest + 1e-3, 201).tolist():
        try:
            curve[value] = boltzmann(value, ensemble).magnetisation
        except (InputError, ConvergenceError):  # there is no colder state
            break
    ax.plot(*np.transpose(sorted(curve.items())), "k--", label="Boltzmann")
    if marks:
        ax.plot(values, [case.boltzmann.magnetisation for case in cases], "ko")
    ax.set(xlabel=f"${'U' if is_isolated else 'T'}$ (standard units)", ylabel="$M$")


@dataclass
class Equilibrium(Result, style.Drawn):
    """Boltzmann's state at one energy; and Lynden-Bell's, if the initial magnetisation is given."""

    energy: float
    initial_magnetisation: float | None
    boltzmann: EquilibriumPhase
    lynden_bell: EquilibriumPhase | None
    notes: list[str]
    ensemble: Ensemble = field(default=HMF_IN_ISOLATION, metadata=PYTHON_ONLY, repr=False)
    units: str = "standard"

    def _draw(self, ax: style.Axes) -> None:
        _draw_boltzmann(ax, [self], marks=True)
        if self.lynden_bell:
            label = f"Lynden-Bell, $M_0 = {self.initial_magnetisation:g}$"
            ax.plot(self.energy, self.lynden_bell.magnetisation, "s", color=style.DRESSED, label=label)

    def row(self) -> dict[str, float]:
        """Return its row of the CSV table, without the numbers that it does not have."""
        row = {"energy": self.energy, "initial_magnetisation": self.initial_magnetisation}
        for name, phase in (("boltzmann", self.boltzmann), ("lynden_bell", self.lynden_bell)):
            if phase:
                row |= {f"{name}_{part}": getattr(phase, part) for part in PhaseArrays._fields}
        for name, phase in (("boltzmann", self.boltzmann), ("lynden_bell", self.lynden_bell)):
            if phase:
                row |= {f"{name}_magnetisation_{k}": m for k, m in enumerate(phase.modes[1:], 2)}
        row |= {f"species_{n}_magnetisation": one.magnetisation for n, one in enumerate(self.boltzmann.species)}
        return {name: value for name, value in row.items() if value is not None and not math.isnan(value)}


class PhaseArrays(NamedTuple):
    """One theory's numbers, with a value for each case."""

    magnetisation: Reals
    temperature: Reals
    beta: Reals
    mu: Reals

    @classmethod
    def of(cls, phases: Sequence[Phase]) -> PhaseArrays:
        """Gather the numbers of these phases."""
        return cls(*(np.array([getattr(phase, name) for phase in phases]) for name in cls._fields))


@dataclass
class Equilibria(Result, style.Drawn):
    """An `Equilibrium` for each combination of energy and M₀ that a waterbag can have; and their numbers, as arrays."""

    cases: list[Equilibrium]
    notes: list[str]

    @property
    def energy(self) -> Reals:
        """Each case's U."""
        return np.array([case.energy for case in self.cases])

    @property
    def initial_magnetisation(self) -> Reals:
        """Each case's M₀, or NaN if it has none."""
        return np.array([case.initial_magnetisation for case in self.cases], float)

    @property
    def boltzmann(self) -> PhaseArrays:
        """The numbers of each case's thermal equilibrium."""
        return PhaseArrays.of([case.boltzmann for case in self.cases])

    @property
    def lynden_bell(self) -> PhaseArrays | None:
        """The numbers of each case's Lynden-Bell state; None without an M₀."""
        phases = [case.lynden_bell for case in self.cases if case.lynden_bell]
        return PhaseArrays.of(phases) if phases else None

    def _draw(self, ax: style.Axes) -> None:
        starts = sorted({case.initial_magnetisation or 0.0 for case in self.cases if case.lynden_bell})
        _draw_boltzmann(ax, self.cases, marks=not starts and len(self.cases) <= MOST_MARKS)
        for m_0, colour in zip(starts, style.shades(len(starts)), strict=True):
            alike = [case for case in self.cases if case.initial_magnetisation == m_0]
            points = sorted((case.energy, case.lynden_bell.magnetisation) for case in alike if case.lynden_bell)
            line = "s-" if len(points) <= MOST_MARKS else "-"
            ax.plot(*np.transpose(points), line, markersize=3, color=colour, label=f"Lynden-Bell, $M_0 = {m_0:g}$")


class _System(TypedDict, total=False):
    """The keywords of `equilibrium` that do not change the type of its result."""

    harmonics: Iterable[float]
    masses: ArrayLike | None
    shares: ArrayLike | None


@overload
def equilibrium(energy: float, magnetisation: float | None = None, **system: Unpack[_System]) -> Equilibrium: ...
@overload
def equilibrium(*, temperature: float, **system: Unpack[_System]) -> Equilibrium: ...
@overload
def equilibrium(energy: Many, magnetisation: ArrayLike | None = None, **system: Unpack[_System]) -> Equilibria: ...
@overload
def equilibrium(energy: float, magnetisation: Many, **system: Unpack[_System]) -> Equilibria: ...
@overload
def equilibrium(*, temperature: Many, **system: Unpack[_System]) -> Equilibria: ...
def equilibrium(
    energy: ArrayLike | None = None,
    magnetisation: ArrayLike | None = None,
    *,
    temperature: ArrayLike | None = None,
    harmonics: Iterable[float] = (1.0,),
    masses: ArrayLike | None = None,
    shares: ArrayLike | None = None,
) -> Equilibrium | Equilibria:
    """Return the thermal equilibrium, in isolation or a bath, and a waterbag's Lynden-Bell state. In standard units.

    Parameters
    ----------
    energy : float or sequence of float
        U, the energy per particle of an isolated system.
    magnetisation : float or sequence of float, optional
        M₀, of a waterbag on an arc. It needs an energy, and equal masses.
    temperature : float or sequence of float
        That of a bath, in place of `energy`.
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    masses, shares : sequence of float, optional
        Each species' mass, and its share of the particles.

    Returns
    -------
    Equilibrium
        With `boltzmann` and `lynden_bell`, each with `magnetisation`, `temperature`, `beta`, `mu`, and a `state` that
        can be simulated. The first also has `modes` and `species`. For lists, those numbers are arrays, and `cases`
        has one such result for each combination.
    """
    if (energy is None) == (temperature is None):
        raise InputError("An equilibrium needs exactly one of energy, for isolation, and temperature, for a bath.")
    fixed = "energy" if temperature is None else "temperature"
    given = energy if temperature is None else temperature
    each, parts = validate_shares([1] if masses is None else masses, shares)
    ensemble = Ensemble(fixed, Potential.of(harmonics), tuple(each) if len(each) > 1 else (1.0,), tuple(parts))
    if magnetisation is not None and (fixed != "energy" or len(ensemble.masses) > 1):
        raise InputError("Lynden-Bell's state needs an energy and equal masses. Drop magnetisation.")
    if not shape_of(given, fixed) and not shape_of(magnetisation, "magnetisation"):
        return _single_case(given, magnetisation, ensemble)
    energies = numbers(given, fixed, ensemble.lowest, 1e6).tolist()  # type: ignore[arg-type]
    require_at_most(len(energies) * math.prod(shape_of(magnetisation, "magnetisation")), MOST_POINTS, "equilibria")
    if magnetisation is None:
        return Equilibria([_single_case(one, None, ensemble) for one in energies], [])
    pairs = list(product(numbers(magnetisation, "magnetisation", 0, 1).tolist(), energies))
    possible = [(m, one) for m, one in pairs if one > arc_energy(ensemble.potential, m, half_arc(m))]
    if not possible:
        possible = pairs[:1]  # its error says why there is none
    kept = set(possible)
    notes = [f"No waterbag has M₀ = {m:g} and energy = {one:g}." for m, one in pairs if (m, one) not in kept]
    return Equilibria([_single_case(one, m, ensemble) for m, one in possible], [*notes, CAVEAT])


def _single_case(value: Any, magnetisation: Any, ensemble: Ensemble) -> Equilibrium:  # noqa: ANN401
    """Return the equilibrium at one energy or temperature, after checking the numbers."""
    value = number(value, ensemble.fixed, ensemble.lowest, 1e6)
    phase = EquilibriumPhase(**vars(boltzmann(value, ensemble)))
    if ensemble.fixed == "energy":
        energy = value
    else:
        energy = phase.temperature / 2 + ensemble.potential.standard_energy(m * m for m in phase.modes)
    if magnetisation is None:
        return Equilibrium(energy, None, phase, None, [], ensemble)

    m = number(magnetisation, "magnetisation", 0, 1)
    if energy <= (least := arc_energy(ensemble.potential, m, half_arc(m))):
        raise InputError(
            f"No waterbag with M₀ = {m:g} has energy = {energy:g}: its potential energy alone is {least:.6g}. "
            "Use a higher energy, or another magnetisation."
        )
    violent = EquilibriumPhase(**vars(lynden_bell(energy, m, half_arc(m), ensemble.potential)))
    return Equilibrium(energy, m, phase, violent, [CAVEAT], ensemble)
