"""What an analysis is asked for. Each measurement declares its own options, as `Key`s."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.registry import built_in, methods
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_builtin
from hmfmpi.inputs.keys import Key, checked
from hmfmpi.wording import did_you_mean


class FitRange(NamedTuple):
    """The times between which something is fitted: slow times, or times in the campaign's units."""

    start: float
    end: float
    in_slow_time: bool


@dataclass(frozen=True)
class Request:
    """What an analysis is asked for: whether to compute the `theory`, and each option's value as an attribute."""

    options: Mapping[str, Any] = field(default_factory=dict)
    theory: bool = True

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        if name in vars(self).get("options", ()):
            return self.options[name]
        if name in built_in_options():
            return None
        raise AttributeError(f"No measurement declares the option {name}.")

    @property
    def fit(self) -> FitRange | None:
        """The range that `fit_tau` or `fit_t` gives, if either does."""
        if ends := self.options.get("fit_tau"):
            return FitRange(ends[0], ends[1], in_slow_time=True)
        if ends := self.options.get("fit_t"):
            return FitRange(ends[0], ends[1], in_slow_time=False)
        return None


def flag(key: Key) -> str:
    """Return an option's name on the command line, such as --fit-t."""
    return f"--{key.name.replace('_', '-')}"


def built_in_options() -> dict[str, Key]:
    """Return the options that the built-in measurements declare, by name."""
    return {key.name: key for measurement in built_in() for key in measurement.options if isinstance(key, Key)}


def options_of(measurement: Measurement) -> dict[str, Key]:
    """Return a measurement's options, by name.

    In place of a Key, it may give the name of a built-in option, or its first word.
    """
    found = {}
    for option in measurement.options:
        if isinstance(option, Key):
            found[option.name] = option
        else:
            found |= {name: key for name, key in built_in_options().items() if option in (name, name.split("_")[0])}
    return found


def request_for(measurements: Iterable[Measurement], given: Mapping[str, object], theory: bool) -> Request:
    """Check the `given` options against those that the measurements declare, and fill in the defaults."""
    keys = {name: key for measurement in measurements for name, key in options_of(measurement).items()}
    values = {name: _as_in_a_file(value) for name, value in given.items() if value is not None}
    if unknown := values.keys() - keys.keys():
        raise InputError(_unknown_option_message(min(unknown), keys))
    request = Request(checked(keys, values, flag), theory)
    if request.options.get("fit_tau") and request.options.get("fit_t"):
        raise InputError("Give the fit range once: in slow time (--fit-tau), or in the campaign's own (--fit-t).")
    return request


def _as_in_a_file(value: object) -> object:
    """Return a value as a campaign file would hold it. A range may end at infinity."""
    value = as_builtin(value, "An option")
    if isinstance(value, list | tuple):
        return [1e300 if item == math.inf else item for item in map(_as_in_a_file, value)]
    return value


def _unknown_option_message(name: str, keys: Mapping[str, Key]) -> str:
    if owners := [f'"{other}"' for other, method in methods().items() if name in options_of(method)]:
        return f"{flag(built_in_options()[name])} belongs to campaigns with method = {' or '.join(owners)}. Drop it."
    advice = did_you_mean(name, keys, f"Its options are: {', '.join(keys) or 'none'}.")
    return f"This campaign's analysis has no option {name}. {advice}"
