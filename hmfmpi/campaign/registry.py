"""Finds the built-in measurements, and gathers their keys with the common ones."""

import pkgutil
from functools import cache
from importlib import import_module
from pathlib import Path

from hmfmpi.campaign import common_keys
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.inputs.keys import Key, KeyValues


@cache
def built_in() -> tuple[Measurement, ...]:
    """Return one of each measurement in hmfmpi/measurements: the methods, which have a name, and the companions."""
    found = []
    for place in pkgutil.iter_modules([str(Path(__file__).parents[1] / "measurements")]):
        module = import_module(f"hmfmpi.measurements.{place.name}")
        for kind in vars(module).values():
            is_measurement = isinstance(kind, type) and issubclass(kind, Measurement)
            if is_measurement and kind.__module__ == module.__name__ and (kind.name or kind.is_companion):
                found.append(kind())
    return tuple(found)


@cache
def methods() -> dict[str, Measurement]:
    """Return the built-in measurements that `method` can choose, by name."""
    return {method.name: method for method in built_in() if not method.is_companion}


def with_companions(method: Measurement) -> tuple[Measurement, ...]:
    """Return the method, and then each companion that it does not already derive from."""
    companions = (one for one in built_in() if one.is_companion and not isinstance(method, type(one)))
    return (method, *companions)


def keys_of(*chosen: Measurement) -> dict[str, Key]:
    """Return the common keys and those of these methods, by name. A method's own declaration of a key prevails."""
    own = [key for method in chosen for key in method.keys]
    return {key.name: key for key in (*common_keys.COMMON, *own)}


def all_keys() -> dict[str, Key]:
    """Return the common keys and those of every built-in method, by name."""
    return keys_of(*methods().values())


def unused_values() -> KeyValues:
    """Return each setting's value where it is not in use: its default, except that a method's own number is None."""
    own = {name: key.default if key.kind in (bool, str) else None for name, key in all_keys().items()}
    common = {key.name: key.default for key in common_keys.COMMON}
    return own | common | dict.fromkeys(common_keys.DERIVED)
