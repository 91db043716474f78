"""The first columns of a setup's row in the table: what was asked of it."""

import math

from hmfmpi.campaign.registry import keys_of
from hmfmpi.campaign.setups import Setup
from hmfmpi.inputs.code import is_reference
from hmfmpi.results.tidy import Row
from hmfmpi.states.features import takes

#: The keys that a row gives in another way, or that change no number.
_LEFT_OUT = {"q", "energy", "temperature", "magnetisation", "t_end", "tau_end", "checkpoint_every"}


def method_name(setup: Setup) -> str:
    """Return the name of a built-in measurement, or the "file.py:Class" of a user's own."""
    method = setup.settings.method
    return method if is_reference(method) else setup.method.name


def initial_magnetisation(setup: Setup) -> float:
    """Return the nominal |m| at the start."""
    return math.sqrt(setup.state.squared_mode(1))


def input_columns(setup: Setup) -> Row:
    """Return all that was asked of a setup, with the values that were chosen for it."""
    columns = {
        "name": setup.name,
        "method": method_name(setup),
        "units": setup.units.name,
        "particles": setup.particles,
        "q": setup.reported_q if setup.temperature else 0 * setup.reported_q,
        "energy": setup.energy,
        "temperature": setup.temperature,
        "initial_magnetisation": initial_magnetisation(setup),
    }
    swept = setup.point.values
    own = {key.name for key in setup.method.keys}
    for name in keys_of(setup.method):
        if name not in _LEFT_OUT and (name in own or takes(type(setup.model), name)):
            columns.setdefault(name, swept.get(name, setup.settings.get(name)))
    columns |= setup.model._values | setup.stepping_keys
    if columns["distribution"] != "generalised-gaussian":
        columns["alpha"] = None
    return columns
