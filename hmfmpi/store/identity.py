"""A setup's *identity*: the hash of all the settings that shape its records, which ties a checkpoint to its campaign.

Checkpoints hold these hashes and are never rewritten. So nothing in this file may change, whatever becomes of the
keys' present defaults.
"""

import hashlib
import json
from collections.abc import Mapping
from types import MappingProxyType

#: The keys of format 1. They are hashed even at their defaults.
ALWAYS_HASHED = frozenset(
    {
        *("seed", "distribution", "alpha", "weights", "means", "widths", "magnetisation"),
        *("particles", "q", "dt", "precision", "bins", "range", "window"),
    }
)
#: The keys of formats 2 and 3 whose value, when they are not in use, is other than None.
UNUSED_VALUES: Mapping[str, object] = MappingProxyType(
    {
        "harmonics": [1.0],
        "field": [0.0],
        "stationary": False,
        "exact_energy": False,
        "sampling": "random",
        "perturbation": 0.0,
        "scheme": "yoshida",
        "split": False,
        "method": "drift",
        "times": "linear",
        "short_lag": False,
        "bundle": False,
        "subtract_energy": False,
        "symmetrise": False,
    }
)


def identity_of(shaping: Mapping[str, object], later_defaults: Mapping[str, object]) -> str:
    """Hash the settings that shape a setup's records.

    A key that is not in use is left out, so that a new key changes no identity. `later_defaults` gives the unused
    values of any keys that this file does not list.
    """
    unused = {**later_defaults, **UNUSED_VALUES}
    hashed = {}
    for name, value in shaping.items():
        is_used = name in ALWAYS_HASHED or value != unused.get(name)
        if is_used and value is not None:
            hashed[name] = _canonical(value)
    if hashed.get("method") == "lifetime":  # it is hashed as a drift with logarithmic windows
        del hashed["method"]
        hashed["times"] = "log"
    return hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()[:32]


def _canonical(value: object) -> object:
    """Return one spelling for equal numbers, such as 4 and 4.0, or 0.0 and −0.0."""
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value
