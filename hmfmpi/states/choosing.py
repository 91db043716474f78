"""Which state some arguments describe. This is the one place that tells the kinds of state apart."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from hmfmpi.errors import InputError
from hmfmpi.states.homogeneous import HomogeneousState, HotLimit
from hmfmpi.states.state import Level, State
from hmfmpi.states.unsteady import ArcState, PhaseSpaceState
from hmfmpi.theory.distributions import GeneralisedGaussian
from hmfmpi.theory.phase_space import PhaseSpaceTable
from hmfmpi.theory.potential import HMF, Potential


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
        _require_hmf(harmonics)
        return _stationary(law, magnetisation=None if level else magnetisation, energy=level.get("energy"))
    if magnetisation:
        return ArcState(law, magnetisation=magnetisation, harmonics=harmonics, **level)
    return HomogeneousState(law, harmonics=harmonics, **level)


def thermal_state(harmonics: Iterable[float], level: Level) -> State:
    """Return the thermal equilibrium at this energy or temperature, magnetised or not.

    Just below the transition, where M is under 0.01, the homogeneous state stands for it.
    """
    from hmfmpi.theory.boltzmann import Ensemble, equilibrium_magnetisation

    law = GeneralisedGaussian(2)
    potential = Potential.of(harmonics)
    if Ensemble(level.name, potential).is_surely_homogeneous(level.value):
        return HomogeneousState(law, harmonics=harmonics, **dict([level]))
    m = equilibrium_magnetisation(potential, level.value, level.name)
    if m is not None and m < 0.01:
        return HomogeneousState(law, harmonics=harmonics, **dict([level]))
    if m is None or potential != HMF:
        raise InputError(
            f'At {level.name} = {level.value:g}, the equilibrium of {potential} may be magnetised. Then "boltzmann" is '
            "known only for harmonics = [1]. Use those, or a higher temperature."
        )
    if m > 0.99:
        raise InputError(f'"boltzmann" needs an energy of 0.02 or more, or a temperature of 0.02; got {level.value:g}.')
    if level.name == "energy":
        return _stationary(law, magnetisation=None, energy=level.value)
    return _stationary(law, magnetisation=float(f"{m:.9g}"), energy=None)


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
    _require_hmf(harmonics)
    if given:
        name = next(iter(given))
        raise InputError(f"{name} belongs to a homogeneous state, and not to a stationary, magnetised one. Drop it.")
    if isinstance(stationary, State):
        return stationary
    from hmfmpi.states.stationary import StationaryState

    return StationaryState(law, magnetisation=stationary)


def _require_hmf(harmonics: Iterable[float]) -> None:
    """Refuse any potential but the HMF model's, since only its orbits are a pendulum's."""
    if (potential := Potential.of(harmonics)) != HMF:
        raise InputError(f"Stationary states are known only for harmonics = [1], and not for {potential}. Drop them.")


@lru_cache(maxsize=1024)
def _stationary(law: Any, magnetisation: float | None, energy: float | None) -> State:  # noqa: ANN401
    """Return a stationary state from a cache, so that setups which differ only in N share its theory."""
    from hmfmpi.states.stationary import StationaryState  # SciPy's solvers are slow to import

    return StationaryState(law, magnetisation=magnetisation, energy=energy)
