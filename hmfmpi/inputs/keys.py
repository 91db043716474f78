"""A key of the campaign file, declared once. Its check, its part in the identity and its row in the manual follow."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_builtin
from hmfmpi.inputs.text import standard_spelling
from hmfmpi.wording import nearest_name

#: Some keys' values, by name.
KeyValues = dict[str, Any]
#: No key takes so many values, so a longer list is cut before it is refused.
LONGEST_LIST = 10_000
POSITIVE = math.ulp(0)
_KINDS = {int: "a whole number", float: "a finite number", bool: "true or false", str: "text, in quotes"}


@dataclass(frozen=True)
class Key:
    """A key of the campaign file, or an option of an analysis.

    Parameters
    ----------
    name : str
        In lower case, with underscores.
    kind : type
        int, float, bool or str.
    help : str
        One line on what it means.
    default : optional
        Its value if the file does not give one.
    low, high : float, optional
        The limits of a number.
    shapes : bool, optional
        Whether it shapes the records, and so cannot change in a stored campaign.
    choices : collection of str, optional
        The values that text may take, in lower case with hyphens.
    most : int, optional
        Makes it a list, of up to so many values.
    required : bool, optional
        Whether the file must give it.
    """

    name: str
    kind: type
    help: str
    default: Any = None
    low: float = -math.inf
    high: float = math.inf
    _: KW_ONLY
    shapes: bool = True
    choices: Collection[str] = ()
    most: int = 0
    required: bool = False
    # The rest serve the common keys.
    section: str = "measure"
    sweep: bool | None = None  # whether a list of its values makes setups; by default, see `__post_init__`
    as_list: bool = False  # whether a sweep of one value is kept as a list, and so is in the setups' names
    owner: tuple[str, ...] = ()  # another key, and the values of it to which this one belongs
    check: Callable[[Any], Any] | None = None  # returns the value to keep, or raises ValueError
    rule: str = ""  # what `check` asks for

    def __post_init__(self) -> None:
        """Let any key of the system or of its initial state be swept, if it takes one number."""
        if self.sweep is None:
            is_one_number = self.kind in (int, float) and not self.most
            object.__setattr__(self, "sweep", is_one_number and self.section in ("system", "initial"))

    @property
    def limits(self) -> str:
        """What a value must be, in words that complete "… must be"."""
        text = " or ".join(f'"{choice}"' for choice in self.choices) or _KINDS[self.kind] + self._span
        text = self.rule or (f"a list of up to {self.most}, each {text}" if self.most else text)
        return f"{text}, or a list of such, not empty and without repeats" if self.sweep else text

    @property
    def _span(self) -> str:
        if (self.low, self.high) == (-math.inf, math.inf):
            return ""
        if self.low == POSITIVE and self.high == math.inf:
            return " above 0"
        low, high = (f"{x}" if x > 1e15 else re.sub(r"e\+?(-?)0*", r"e\1", f"{x:g}") for x in (self.low, self.high))
        return f" from {low} up" if self.high == math.inf else f" from {low} to {high}"

    def valid(self, value: Any) -> Any:  # noqa: ANN401
        """Return the value to keep, or raise ValueError. It takes no value of another type, and no NaN or infinity."""
        values = [self._checked(one) for one in self.each(value)]
        if not 0 < len({tuple(one) if isinstance(one, list) else one for one in values}) == len(values):
            raise ValueError
        return self.kept(values)

    def each(self, value: Any) -> list[Any]:  # noqa: ANN401
        """Return the values that a setting sweeps. One that sweeps none has itself alone, even if it is None."""
        if not (self.sweep and isinstance(value, list)):
            return [value]
        is_one_list = self.most and not any(isinstance(item, list) for item in value)
        return [value] if is_one_list else value

    def kept(self, values: list[Any]) -> Any:  # noqa: ANN401
        """Return the setting that sweeps these values. It undoes `each`."""
        return values if len(values) > 1 or (self.sweep and self.as_list) else values[0]

    def _checked(self, value: Any) -> Any:  # noqa: ANN401
        """Return one value of a sweep, which is itself a list if the key takes one."""
        if self.most:
            value = [self._one(item) for item in (value if isinstance(value, list) else [value])]
            if len(value) > self.most:
                raise ValueError
        else:
            value = self._one(value)
        return self.check(value) if self.check else value

    def _one(self, value: Any) -> Any:  # noqa: ANN401
        if self.kind is int and type(value) is float and value.is_integer() and abs(value) <= 2**53:
            value = int(value)
        elif self.kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        elif self.kind is str and type(value) is int and self.most:
            value = str(value)
        if type(value).__name__ != self.kind.__name__:
            raise ValueError
        if self.choices:
            value = standard_spelling(value).replace("_", "-")
            is_valid = value in self.choices
        elif self.kind is str:
            is_valid = "\0" not in value
        else:
            is_valid = self.low <= value <= self.high and abs(value) != math.inf
        if not is_valid:
            raise ValueError
        return value

    def __repr__(self) -> str:
        return f"<Key {self}: {self.limits}; by default {self.default!r}>"

    def __str__(self) -> str:
        return f"[{self.section}] {self.name}" if self.section else self.name


def plain_value(value: object, name: str) -> object:
    """Return a value from Python as a campaign file would give it: with lists for sequences, and no NumPy types."""
    value = as_builtin(value, name)
    if isinstance(value, list | tuple | range):
        return [plain_value(item, name) for item in value[:LONGEST_LIST]]
    return value


def format_swept(value: float | Sequence[float]) -> str:
    """Return one value of a sweep, for a title. A long list is cut, and its length is given."""
    if not isinstance(value, Sequence):
        return f"{value:g}"
    more = f", … {len(value)} in all" if len(value) > 4 else ""
    return f"[{', '.join(f'{item:.4g}' for item in value[:4])}{more}]"


def _shown(value: object) -> str:
    try:
        return repr(value)[:80]
    except (ValueError, RecursionError):
        return "something too large to print"


def checked(keys: Mapping[str, Key], given: KeyValues, label: Callable[[Key], str] = str) -> KeyValues:
    """Return the value or the default of each of these keys. One error names all that are wrong, by their `label`."""
    values = {name: key.default for name, key in keys.items()}
    complaints = []
    for name, key in keys.items():
        if name not in given:
            if key.required and not key.owner:
                complaints.append(f"{label(key)} is missing: add {key.limits}.")
            continue
        try:
            values[name] = key.valid(given[name])
        except ValueError:
            nearest = nearest_name(_shown(given[name]).strip("'"), key.choices)
            hint = f' Did you mean "{nearest}"?' if nearest else ""
            complaints.append(f"{label(key)} must be {key.limits}; got {_shown(given[name])}.{hint}")
    if complaints:
        raise InputError(" ".join(complaints))
    return values
