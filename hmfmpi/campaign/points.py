"""A campaign's sweep: a `Point` for each combination of the values of the keys that may take a list.

A key joins by its declaration alone. Its setups are then named, titled and grouped by its own name and value.
Setups that differ in such a key, as in `alpha` or `harmonics`, are different *variants* of the system.
"""

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from hmfmpi.campaign.settings import LEVELS, OPENINGS, Settings
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key, KeyValues, format_swept
from hmfmpi.states.state import Level

MOST_SETUPS = 1000
#: A setup's name is part of file names, so a list that takes more characters than this is named by its hash.
LONGEST_SPELLING = 32
#: The keys that have a letter in a setup's name, in the order of the name. The measurements know what these mean.
_LETTERS = {
    "particles": "N",
    **LEVELS,
    "magnetisation": "M",
    "field": "h",
    "field_frequency": "w",
    "bath_temperature": "B",
    "friction": "g",
}


@dataclass(frozen=True)
class Point:
    """One combination of the values that a campaign sweeps."""

    #: Its own value of each key that may take a list; None where the key is not set.
    values: Mapping[str, Any]
    #: The keys that have other values elsewhere in the campaign.
    swept: tuple[str, ...]

    @property
    def particles(self) -> int:
        """N."""
        return self.values["particles"]

    @property
    def level_key(self) -> str:
        """The key that says how hot its state is: q, energy or temperature, or a steady cluster's M; or else none."""
        otherwise = "magnetisation" if self.magnetisation else ""
        return next((name for name in LEVELS if self.values[name] is not None), otherwise)

    @property
    def level(self) -> Level | None:
        """Its q, energy or temperature. A stationary state that is given by its M has none."""
        return Level(self.level_key, self.values[self.level_key]) if self.level_key in LEVELS else None

    @property
    def magnetisation(self) -> float:
        """M₀."""
        return self.values["magnetisation"]

    @property
    def field(self) -> float:
        """The strength of the external field."""
        return self.values["field"]

    @property
    def field_frequency(self) -> float | None:
        """The frequency of the external field."""
        return self.values["field_frequency"]

    @property
    def bath_temperature(self) -> float | None:
        """The temperature of the heat bath."""
        return self.values["bath_temperature"]

    @property
    def friction(self) -> float | None:
        """The friction of the heat bath."""
        return self.values["friction"]

    @property
    def openings(self) -> dict[str, float]:
        """The values of its drive's and its bath's keys."""
        return {name: self.values[name] for name in OPENINGS if self.values[name] is not None}

    @property
    def variant(self) -> KeyValues:
        """Its values of the swept keys that have no letter, such as `alpha`. Two variants share no theory."""
        return {name: self.values[name] for name in self.swept if name not in _LETTERS}

    @property
    def variant_title(self) -> str:
        """The end of a title, such as ", alpha = 6"; empty if the campaign has one variant."""
        return "".join(f", {name} = {format_swept(value)}" for name, value in self.variant.items())

    def changed(self, **values: object) -> "Point":
        """Return a copy with these values."""
        return replace(self, values={**self.values, **values})

    def apart_from(self, along: Collection[str]) -> str:
        """Return what it shares with the points that differ only `along` these keys. "level" names its `level_key`."""
        free = {self.level_key if name == "level" else name for name in along if name != self.level_key}
        return repr([value for name, value in self.values.items() if name not in free])

    def name(self, unnamed: Mapping[str, Any]) -> str:
        """Return its setup's name, which leaves out the `unnamed` values and a field of 0."""
        return _name_of(self.values, {**unnamed, "field": 0.0, self.level_key: None})

    def variant_name(self, unnamed: Mapping[str, Any]) -> str:
        """Return its variant's part of that name. It is empty for the variant with which a campaign began alone."""
        return _name_of({name: value for name, value in self.values.items() if name not in _LETTERS}, unnamed)

    @property
    def title(self) -> str:
        """Its setup's name for a person."""
        title = f"N = {self.particles}"
        if self.level_key:
            title += f", {_LETTERS[self.level_key]} = {self.values[self.level_key]:g}"
        if self.level and "magnetisation" in self.swept:
            title += f", M₀ = {self.magnetisation:g}"
        if self.field:
            letter = "h" if self.level_key else "field"  # a model with states of its own has its own letters
            title += f", {letter} = {self.field:g}"
        title += "".join(f", {OPENINGS[name]} = {value:g}" for name, value in self.openings.items())
        return title + self.variant_title


def _name_of(values: Mapping[str, Any], left_out: Mapping[str, Any]) -> str:
    named = {name: value for name, value in values.items() if value not in (None, left_out.get(name))}
    return "_".join(_LETTERS.get(name, name) + _spelling(value) for name, value in named.items())


def _spelling(value: float | list[float]) -> str:
    """Return a value for a setup's name. Checkpoints hold those names, so this must not change."""
    if not isinstance(value, list):
        return str(value) if isinstance(value, int) else repr(value + 0.0).removesuffix(".0")
    text = "_".join(map(_spelling, value))
    return text if len(text) <= LONGEST_SPELLING else f"{len(value)}x{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def _values_by_key(settings: Settings, keys: Mapping[str, Key]) -> dict[str, list[Any]]:
    """Return the values of each key that may take a list: those with a letter first, and then by the alphabet."""
    others = sorted(name for name, key in keys.items() if key.sweep and name not in _LETTERS)
    return {name: keys[name].each(settings[name]) for name in (*_LETTERS, *others)}


def points_of(settings: Settings, keys: Mapping[str, Key]) -> list[Point]:
    """Return a point for each combination of the values that the settings give these keys."""
    by_key = _values_by_key(settings, keys)
    count = math.prod(map(len, by_key.values()))
    if count > MOST_SETUPS:
        raise InputError(
            f"The keys that have lists make {count} setups; the limit is {MOST_SETUPS}. Split the campaign."
        )
    swept = tuple(name for name, values in by_key.items() if len(values) > 1)
    return [Point(dict(zip(by_key, values, strict=True)), swept) for values in product(*by_key.values())]


def narrowed(settings: Settings, point: Point, keys: Mapping[str, Key]) -> Settings:
    """Return the settings of the campaign that would have this point alone."""
    return settings.changed(**{name: keys[name].kept([point.values[name]]) for name in point.swept})


def unnamed_values(settings: Settings, keys: Mapping[str, Key]) -> KeyValues:
    """Return the values that the setups' names leave out: those of the keys that have only one, and not as a list."""
    single = {name: values[0] for name, values in _values_by_key(settings, keys).items() if len(values) == 1}
    return {name: value for name, value in single.items() if value is not None and not keys[name].as_list}
