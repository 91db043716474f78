"""The keys that every campaign has, the measurements that add their own, and the settings that they make together."""

import math
import pkgutil
from collections.abc import Mapping
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from hmfmpi.campaign import initial
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.hpc.durations import seconds_in
from hmfmpi.inputs.code import is_reference, name_in
from hmfmpi.inputs.keys import POSITIVE, Key, Settings
from hmfmpi.nbody.scheme import PRECISIONS, SCHEME_BY_NAME
from hmfmpi.nbody.species import HEAVIEST, LIGHTEST, MOST_SPECIES
from hmfmpi.nbody.surroundings import HIGHEST_FREQUENCY, HIGHEST_FRICTION
from hmfmpi.released.formats import FORMAT_1_KEYS, hashed
from hmfmpi.theory.potential import HARMONICS_RULE, Potential


def _interval(text: str) -> str:
    if text.strip().isdigit() or not 0 < seconds_in(text) < math.inf:
        raise ValueError
    return text


def _rising(ends: list[float]) -> list[float]:
    if len(ends) != 2 or not ends[1] - ends[0] >= 1e-6:
        raise ValueError
    return ends


def _harmonics(given: list[float]) -> list[float]:
    return list(Potential.of(given).harmonics)


def _named(given: list[str]) -> list[str] | None:
    if not all(map(is_reference, given)) or len(set(map(name_in, given))) < len(given):
        raise ValueError
    return given or None


def _one_name(given: str) -> str:
    if not is_reference(given):
        raise ValueError
    return given


_ONE_CODE = 'a name such as "file.py:function"'
_CODE = 'a list of up to 32 names such as "file.py:function", with no function\'s name twice'
_system, _run = partial(Key, section="system"), partial(Key, section="run")
_DURATION, _ENDS = 'a duration with its unit, such as "30s" or "1h"', "two numbers within ±1e6, the lower first"
BINS = Key("bins", int, "the number of bins, which have `bins` + 1 edges", 50, 1, 10**4)
RANGE = Key(
    "range",
    float,
    "the first and last edge; ±3 dispersions, or 99.9% of the energies",
    None,
    -1e6,
    1e6,
    most=2,
    check=_rising,
    rule=_ENDS,
)
COMMON = (
    Key("seed", int, "with N, Q and the realisation's number, fixes every random draw", 1, 0, 2**63 - 1, section=""),
    _system("particles", int, "N; above 1e7 it needs `split`", None, 2, 10**10, sweep=True, required=True),
    _system("q", float, "Q, twice the initial temperature", None, 1e-6, 1e6, sweep=True),
    _system("energy", float, "U, the energy per particle, in place of `q`", None, -1e6, 1e6, sweep=True),
    _system("temperature", float, "T = <p²>, in place of `q`", None, 0, 5e5, sweep=True),
    _system("harmonics", float, "the potential: h₁ … h_K", [1.0], most=32, check=_harmonics, rule=HARMONICS_RULE),
    _system("field", float, "h: each particle also feels the potential −h cos θ", [0.0], -1e6, 1e6, sweep=True),
    _system("field_frequency", float, "ω: the field is h cos ωt", None, 1e-6, HIGHEST_FREQUENCY, sweep=True),
    _system("field_shape", str, "your function of t, which multiplies h", check=_one_name, rule=_ONE_CODE),
    _system(
        "masses", float, "one for each species, scaled to a mean of 1", None, LIGHTEST, HEAVIEST, most=MOST_SPECIES
    ),
    _system("shares", float, "of the particles, in each species; equal", None, 0, 1, most=MOST_SPECIES),
    _system("bath_temperature", float, "T of a heat bath, in standard units", None, 0, 5e5, sweep=True),
    _system("friction", float, "γ of that bath", None, 0, HIGHEST_FRICTION, sweep=True),
    *initial.KEYS,
    _run("realisations", int, "of each setup; with `target_error`, the most", None, 1, 10**6, shapes=False),
    _run("target_error", float, "add realisations until the headline error is this", None, POSITIVE, shapes=False),
    _run("preset", str, "choose the cheapest settings that are unbiased", None, choices=("fast",), shapes=False),
    _run("t_end", float, "the end, as a time; 1 to 1e15 steps", None, POSITIVE, shapes=False),
    _run("tau_end", float, "the end, as a slow time", None, POSITIVE, shapes=False),
    _run("dt", float, "the step; the scheme's own", None, 1e-9, 1e3),
    _run("scheme", str, "the splitting scheme", "yoshida", choices=SCHEME_BY_NAME),
    _run("split", bool, "whether the ranks share each realisation's particles", False),
    _run("precision", str, "how particles are held", "float64", choices=PRECISIONS),
    _run(
        "checkpoint_every", str, "wall-clock time between saves", "10m", shapes=False, check=_interval, rule=_DURATION
    ),
    BINS,
    RANGE,
    Key("bootstrap", int, "the number of replicates; at least 20 are drawn", 1000, 1, 10**5, shapes=False),
    Key("method", str, 'the measurement, by its name or as "file.py:Class"', "drift"),
    Key("diagnostics", str, "functions of the angles and velocities to record", most=32, check=_named, rule=_CODE),
    Key("snapshots", float, "times at which whole states are kept", None, 0, most=100, check=sorted),
    Key("snapshot_realisations", int, "how many realisations they are kept of; 1", None, 1, 10**6),
)
#: The settings that hold what was read from a user's files and functions, and the keys of a user's measurement.
READ = ("table", "function", "function_digest", "stored_particles", "code", "code_paths", "own_keys")
#: What the preset chose; where the user's code was changed or dropped; and a slow time that an old release began with.
DERIVED = ("preset_keys", "code_changes", "released_clock")


@cache
def built_in() -> tuple[Measurement, ...]:
    """Finds what hmfmpi/measurements holds: the measurements that have a name, and the recorders that join them."""
    found = []
    for place in pkgutil.iter_modules([str(Path(__file__).parents[1] / "measurements")]):
        module = import_module(f"hmfmpi.measurements.{place.name}")
        for kind in vars(module).values():
            is_its_own = isinstance(kind, type) and issubclass(kind, Measurement) and kind.__module__ == module.__name__
            if is_its_own and (kind.is_companion or kind.name):
                found.append(kind())
    return tuple(found)


def recorders_with(method: Measurement) -> tuple[Measurement, ...]:
    """Gives the method, and then each of the other recorders that it is not already."""
    others = (one for one in built_in() if one.is_companion and not isinstance(method, type(one)))
    return (method, *others)


@cache
def methods() -> dict[str, Measurement]:
    return {method.name: method for method in built_in() if not method.is_companion}


def method_of(settings: Mapping[str, Any]) -> Measurement:
    """Finds the built-in method that the settings choose most exactly."""
    fitting = (method for method in methods().values() if method.stored_as.items() <= settings.items())
    return max(fitting, key=lambda method: len(method.stored_as))


def keys_of(*chosen: Measurement) -> dict[str, Key]:
    """Gives their keys, by name. A method's own declaration of a key takes the place of the common one."""
    return {key.name: key for key in (*COMMON, *(key for method in chosen for key in method.keys))}


def unused() -> Settings:
    """The value of each key where it is not in use: its default, except that another method's number is None."""
    own = {k.name: k.default if k.kind in (bool, str) else None for k in keys_of(*methods().values()).values()}
    return own | {key.name: key.default for key in COMMON} | dict.fromkeys(READ + DERIVED)


def in_use(settings: Mapping[str, object]) -> Settings:
    """Leaves out the unused keys that came after format 1, so that adding a key changes no stored campaign."""
    idle = unused()
    return {key: value for key, value in settings.items() if key in FORMAT_1_KEYS or value != idle.get(key)}


def _canonical(value: object) -> object:
    """One spelling for equal numbers: 4 and 4.0, or 0.0 and −0.0."""
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def identity(shaping: Mapping[str, object]) -> str:
    """Hashes the settings that shape a setup's records. One that is unset, or new and at its default, is left out."""
    return hashed({key: _canonical(value) for key, value in in_use(shaping).items() if value is not None})
