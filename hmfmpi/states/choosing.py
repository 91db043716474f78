"""Which state some arguments describe. This is the one place that tells the kinds of state apart."""

from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.states.homogeneous import HomogeneousState, HotLimit
from hmfmpi.states.state import Level, State
from hmfmpi.states.unsteady import WEAKEST_CLUSTER, ArcState, PhaseSpaceState
from hmfmpi.theory.phase_space import PhaseSpaceTable
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.wording import rounded_up

if TYPE_CHECKING:
    from hmfmpi.states.stationary import StationaryState
    from hmfmpi.theory.boltzmann import Phase


def state_of(
    law: Any,  # noqa: ANN401
    harmonics: Iterable[float],
    stationary: bool = False,
    magnetisation: float = 0.0,
    **level: float,
) -> State:
    """Return the state that a campaign's keys describe.

    `level` is one of q, energy and temperature; a stationary state may have none.
    """
    if isinstance(law, PhaseSpaceTable):
        return PhaseSpaceState(law, harmonics=harmonics)
    if stationary:
        return _stationary(law, Potential.of(harmonics), None if level else magnetisation, level.get("energy"))
    if magnetisation:
        return ArcState(law, magnetisation=magnetisation, harmonics=harmonics, **level)
    return HomogeneousState(law, harmonics=harmonics, **level)


def thermal_state(harmonics: Iterable[float], level: Level) -> State:
    """Return the thermal equilibrium at this energy or temperature, magnetised or not.

    Just below the transition, where every |m_k| is under 0.01, the homogeneous state stands for it.
    """
    return _thermal(Potential.of(harmonics), level)


@lru_cache(maxsize=1024)
def _thermal(potential: Potential, level: Level) -> State:
    from hmfmpi.states.thermal import GAUSSIAN, ThermalState
    from hmfmpi.theory.boltzmann import Ensemble, boltzmann

    ensemble = Ensemble(level.name, potential)
    if ensemble.is_surely_homogeneous(level.value):
        return HomogeneousState(GAUSSIAN, harmonics=potential.harmonics, **dict([level]))
    if level.value < ensemble.lowest:
        least = rounded_up(ensemble.lowest, 6)
        raise InputError(f'"boltzmann" needs {level.name} = {least:g} or more; got {level.value:g}.')
    phase = boltzmann(level.value, ensemble)
    if max(phase.modes) < WEAKEST_CLUSTER:
        return HomogeneousState(GAUSSIAN, harmonics=potential.harmonics, **dict([level]))
    given = (
        {"energy": level.value} if level.name == "energy" else {"magnetisation": float(f"{phase.magnetisation:.9g}")}
    )
    return cluster_like(phase, GAUSSIAN, **given) or ThermalState(phase, level)


def cluster_like(
    phase: "Phase",
    law: Any,  # noqa: ANN401
    magnetisation: float | None = None,
    energy: float | None = None,
) -> State | None:
    """Return the stationary state with this law, and this M or U; or None, if there is none that is the `phase`."""
    try:
        state = _stationary(law, phase.potential, magnetisation, energy)
        state.left_fraction(0)  # which fails if its well all but has a second minimum
    except (InputError, ConvergenceError):
        return None
    wanted = phase.complex_modes or (phase.magnetisation,)
    return state if np.allclose(state.modes, wanted, rtol=0, atol=1e-4) else None


def state_for(
    law: Any,  # noqa: ANN401
    harmonics: Iterable[float],
    stationary: float | State | None,
    **level: float | None,
) -> State:
    """Return a state for the theory alone, which may do without a Q. `stationary` is a magnetised state, or its M."""
    given = {name: value for name, value in level.items() if value is not None}
    if stationary is None:
        return HomogeneousState(law, harmonics=harmonics, **given) if given else HotLimit(law, harmonics)
    if given:
        name = next(iter(given))
        raise InputError(f"{name} belongs to a homogeneous state, and not to a stationary, magnetised one. Drop it.")
    if isinstance(stationary, State):
        if Potential.of(harmonics) not in (HMF, stationary.potential):
            raise InputError(f"This state has its own potential, {stationary.potential}. Drop harmonics.")
        return stationary
    from hmfmpi.states.stationary import StationaryState

    return StationaryState(law, magnetisation=stationary, harmonics=harmonics)


@lru_cache(maxsize=1024)
def _stationary(
    law: Any,  # noqa: ANN401
    potential: Potential,
    magnetisation: float | None,
    energy: float | None,
) -> "StationaryState":
    """Return a stationary state from a cache, so that setups which differ only in N share its theory."""
    from hmfmpi.states.stationary import StationaryState  # SciPy's solvers are slow to import

    return StationaryState(law, magnetisation=magnetisation, energy=energy, harmonics=potential.harmonics)
