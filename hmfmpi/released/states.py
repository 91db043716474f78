"""The names that states had up to release 1.8. Most now belong to a state's `kinetics`."""

import copy
from collections.abc import Callable
from functools import partial
from operator import attrgetter
from types import MethodType
from typing import Any

from hmfmpi.inputs.arguments import no_attribute
from hmfmpi.states.kinetics import Kinetics

_OF_KINETICS = (
    *("axis", "field", "perturbation", "stable", "is_steady", "is_thermal", "is_metastable", "has_contour"),
    *("outside_theory", "outside_fluctuations", "equation", "initial_flux", "counted", "unstable_time"),
    *("outside_linear_theory", "linear_response"),
    *("diffusion", "watching_time", "memory_bias", "is_clear", "on_lag", "blurring_lag"),
)
_PATHS = {
    **{name: f"kinetics.{name}" for name in _OF_KINETICS},
    **{name: f"kinetics.axis.{name}" for name in ("invariant", "usual_range")},
    **{name: f"_exact.{name}" for name in ("roughness", "scale", "span", "top")},
    **{name: f"_{name}" for name in ("half_arc", "level", "mean_square_at", "table")},
    "moment": "kinetics.moment.name",
}


def _inhomogeneity(state: Any) -> str | None:  # noqa: ANN401
    return state.kinetics.reason or None


def _theory(state: Any, smooth: bool = True) -> object:  # noqa: ANN401
    return _inhomogeneity(state) or state.kinetics.outside_theory(smooth) or state.kinetics.medium()


_DERIVED: dict[str, Callable[[Any], object]] = {
    "inhomogeneity": _inhomogeneity,
    "theory": lambda state: MethodType(_theory, state),
    "state": lambda state: None if state.kinetics.axis.separatrix is None else state,
    "is_centred": lambda state: bool(state._momentum_to_remove(lambda: 1.0)),
    "dependence": lambda state: getattr(state.kinetics.calm, "dependence", None),
    "m_x": lambda state: state._m_x(),
    "potential_energy": lambda state: state._potential_energy() - state.kinetics.field * state._m_x(),
    "slow_time_rate": lambda state: lambda particles: state.kinetics.clock.rate(particles),
    "on_zero_of_energy": lambda state: partial(state.potential.on_zero_of_energy, state.energy, state.temperature),
}

NAMES = (*_PATHS, *_DERIVED)


def released_member(state: object, name: str) -> object:
    if name in _PATHS:
        return attrgetter(_PATHS[name])(state)
    if name in _DERIVED:
        return _DERIVED[name](state)
    raise AttributeError(name if name.startswith("_") else no_attribute(state, name))


def with_its_field(state: Any, kinetics: Kinetics, energy: float) -> Any:  # noqa: ANN401
    """A copy of a state that answers as if it held its setup's field. A user's measurement may ask it for that."""
    view = copy.copy(state)
    vars(view).update(kinetics=kinetics, energy=energy, calm=state.calm)
    return view


def with_homogeneous_clock(kinetics: Kinetics) -> Kinetics:
    """The slow time that every disturbed state had, a cluster too. See `upgrade.py`."""
    if kinetics is not kinetics.calm:
        kinetics = copy.copy(kinetics)
        kinetics.clock = Kinetics(kinetics.df, kinetics.potential, kinetics.q).clock
    return kinetics
