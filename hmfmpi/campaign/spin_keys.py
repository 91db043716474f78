"""The [initial] keys of spins: from them to a `SpinState`, and from a function of the height back to them."""

import json
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key
from hmfmpi.nbody.model import Model
from hmfmpi.states.spin_state import SpinState
from hmfmpi.theory.spin_distribution import NARROWEST, Heights

USUAL_WIDTH = 0.6
_key = partial(Key, section="initial", owner=("model", "spins"))
KEYS = (
    _key("width", float, "the half-width of the spins' F(z); by default 0.6", None, NARROWEST, 1e6),
    _key("centre", float, "the height about which the spins' F(z) lies; by default 0", None, -1, 1),
)
#: What makes the distribution function that a user's own function stands for.
law_for = Heights.of


def state_at(settings: Mapping[str, Any], model: Model) -> SpinState:
    """Return the state that one setup's settings describe."""
    if settings["function"] and (settings["width"] or settings["centre"]):
        raise InputError("width and centre shape no function of your own, which is used as it is. Drop them.")
    names = "distribution", "alpha", "width", "centre", "function"
    return _state(json.dumps([settings[name] for name in names]), **model._values)


@lru_cache(maxsize=1024)
def _state(keys: str, anisotropy: float, coupling: float) -> SpinState:
    """Make a state once, so that setups which differ only in N share its theory."""
    distribution, alpha, width, centre, function = json.loads(keys)
    place = width or USUAL_WIDTH, centre or 0.0
    if function:
        law = Heights(**function["heights"])
    elif distribution == "waterbag":
        law = Heights.waterbag(*place)
    else:
        law = Heights.generalised_gaussian(alpha, *place)
    return SpinState(law, anisotropy, coupling)
