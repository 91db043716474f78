"""Checks the arguments of a `Simulation`, most by the declarations of the campaign's keys of the same names."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from hmfmpi.campaign.common_keys import COMMON
from hmfmpi.errors import InputError
from hmfmpi.inputs.angles import other_velocity_label
from hmfmpi.inputs.arguments import unwrap
from hmfmpi.inputs.keys import KeyValues, checked, plain_value
from hmfmpi.nbody.model import RING, Model, as_model
from hmfmpi.nbody.species import MOST_SPECIES
from hmfmpi.states.features import require_taken, takes
from hmfmpi.states.state import State
from hmfmpi.theory.potential import HMF
from hmfmpi.units import VELOCITY, Units

#: A simulation takes one value where a campaign may sweep several, and no key is required of it.
_KEYS = {key.name: replace(key, sweep=False, required=False) for key in COMMON}


def checked_options(**given: Any) -> KeyValues:  # noqa: ANN401
    """Return the value to use for each of these arguments. None stands for the key's default."""
    values = {name: plain_value(value, name) for name, value in given.items() if value is not None}
    found = checked({name: _KEYS[name] for name in given}, values, lambda key: key.name)
    if "field" in given and "field" not in values:  # its default is a sweep of one value
        found["field"] = 0.0
    return found


def checked_masses(masses: Any) -> Any:  # noqa: ANN401
    """Return valid masses. An array may give one for each of a user's own particles, and is checked with those."""
    if isinstance(masses, list | tuple) and len(masses) <= MOST_SPECIES:
        return checked_options(masses=masses)["masses"]
    return masses


def checked_step(dt: Any) -> float | None:  # noqa: ANN401
    """Return a valid dt. Unlike a campaign's, it may be negative, to run backwards."""
    dt = plain_value(dt, "dt")
    if isinstance(dt, int | float) and dt < 0:
        return -checked_options(dt=-dt)["dt"]
    return checked_options(dt=dt)["dt"]


def require_new_velocities_in(wanted: Units, velocities: ArrayLike, name: str) -> None:
    """Refuse velocities for an existing simulation, if they are labelled as those of the other system of units."""
    if other := other_velocity_label(wanted, unwrap(velocities, name)[1]):
        cure = "Divide" if wanted.name == "dispersion" else "Multiply"
        raise InputError(
            f"{name} is in units of {other!r}, and would be taken for {wanted.label(VELOCITY)!r}. "
            f"{cure} the velocities by √(q/2), and give them with no label."
        )


def checked_model(given: object, state: object) -> Model:
    """Return the model of a new simulation: the one that is given, or else its state's."""
    own = state.model if isinstance(state, State) else RING
    model = own if given is None else as_model(given)
    if isinstance(state, State) and model != own and state.potential != HMF:
        require_suitable(model, harmonics=state.harmonics)
    if isinstance(state, State) and model != own and not takes(type(model), "temperature"):
        raise InputError(f"The model {model._title} needs a state of its own, and not {state!r:.80}. Drop model.")
    return model


def require_suitable(model: Model, **given: object) -> None:
    """Refuse by name any of these arguments that does not hold for the model. One that is not in use is None."""
    require_taken(type(model), model._title, {name: value for name, value in given.items() if value is not None})
