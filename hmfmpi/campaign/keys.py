"""A key of the campaign file, declared once. Its check, its part in the identity and its row in the manual follow."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass
from typing import Any

#: Every key's value, in one flat table.
Settings = dict[str, Any]
POSITIVE = math.ulp(0)


@dataclass(frozen=True)
class Key:
    """A key of the campaign file.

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
    sweep: bool = False  # a list, each of whose values makes setups
    owner: tuple[str, ...] = ()  # another key, and the values of it to which this one belongs
    check: Callable[[Any], Any] | None = None  # returns the value to keep, or raises ValueError
    rule: str = ""  # what `check` asks for

    @property
    def limits(self) -> str:
        """Completes "… must be"."""
        ends = (f"{end}" if end > 1e15 else re.sub(r"e\+?(-?)0*", r"e\1", f"{end:g}") for end in (self.low, self.high))
        span = " above 0" if self.low == POSITIVE else " from {} to {}".format(*ends).replace(" to inf", " up")
        text = {int: "a whole number", float: "a finite number", bool: "true or false", str: "text, in quotes"}[
            self.kind
        ]
        text += span * ((self.low, self.high) != (-math.inf, math.inf))
        text = " or ".join(f'"{choice}"' for choice in self.choices) or text
        if self.sweep:
            return f"{text}, or a list of such, not empty and without repeats"
        return self.rule or (f"a list of up to {self.most}, each {text}" if self.most else text)

    def __str__(self) -> str:
        return f"[{self.section}] {self.name}" if self.section else self.name
