"""What a folder keeps of each setup's observers, so that it is read without their code and never resumed without it."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import NotRequired, TypedDict

from hmfmpi.campaign.keys import Settings
from hmfmpi.campaign.method import Method
from hmfmpi.campaign.released import FORMAT_2_TABLES
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows

DIAGNOSTIC = "diagnostic_"  # starts the name of a diagnostic's table
HISTORY = "history/"  # stands for the columns that the main table has gained since format 2


class Outline(TypedDict):
    """Of one setup."""

    steps: int
    extendable: bool
    windows: list[int]
    identity: str
    tables: dict[str, dict[str, list[int]]]  # those that format 2 lacks: the shape of each column
    founded_with: NotRequired[Settings]


def outline_of(setup: Setup) -> Outline:
    """Refuses observers that would write over each other."""
    seen: dict[str, object] = {}
    for observer in setup.observers:
        if (other := seen.setdefault(observer.table, observer)) is not observer or observer.table[-1:] not in ("", "/"):
            raise InputError(
                f"The observer {type(observer).__name__} has table = {observer.table!r}, and would replace the records "
                f"of {type(other).__name__}. Give it a name of its own, which for a `table` ends in a slash."
            )
    new = (observer for observer in setup.observers if observer.table not in FORMAT_2_TABLES)
    tables = {observer.table: {name: list(shape) for name, _, shape in observer.recorded} for observer in new}
    tables |= {HISTORY: {name: [] for name in setup.observers[0].added}} if setup.observers[0].added else {}
    windows = list(astuple(setup.windows))
    outline = Outline(
        steps=setup.steps, extendable=setup.extendable, windows=windows, identity=setup.identity, tables=tables
    )
    if setup.founded_with:
        outline["founded_with"] = setup.founded_with
    return outline


def require_same(setup: Setup, now: Outline, stored: Outline | None) -> None:
    """A table that some jobs write and others do not would have gaps. `stored` is None for the formats 1 and 2."""
    before = stored["tables"] if stored else {}
    for table in sorted(before.keys() | now["tables"].keys()):
        if before.get(table) != now["tables"].get(table):
            what = (
                "was not recorded" if table not in before else "is recorded otherwise" if table in now["tables"] else ""
            )
            raise InputError(
                f"At {setup}, the table {table[:-1]} {what or 'has lost its observer'}, so the stored campaign cannot "
                "go on. Restore the code that made it, or use another folder."
            )
    if stored and (now["identity"] != stored["identity"] or now["steps"] < stored["steps"]):
        raise InputError(
            f"At {setup}, {setup.settings['method']} has an earlier end than in the stored campaign, or a key that "
            "shapes its records differs. Restore the file, whose text campaign.json holds, or use another folder."
        )


def stand_in(table: str, columns: Mapping[str, list[int]]) -> Probe:
    """It can say what was recorded, and cannot record."""
    return Probe(table[:-1], None, None, {name: tuple(shape) for name, shape in columns.items()})  # type: ignore[arg-type]


class Absent(Method):
    """Stands for a user's measurement whose code is not loaded."""

    def __init__(self, outlines: Mapping[str, Outline]) -> None:
        self.outlines, self.extendable = outlines, all(outline["extendable"] for outline in outlines.values())

    def steps(self, setup: Setup) -> int:
        return self.outlines[setup.name]["steps"] if setup.name in self.outlines else 1

    def windows(self, setup: Setup) -> Windows:
        return Windows(*self.outlines[setup.name]["windows"]) if setup.name in self.outlines else Windows(1)  # type: ignore[arg-type]

    def probes(self, setup: Setup) -> list[Probe]:
        tables = self.outlines[setup.name]["tables"] if setup.name in self.outlines else {}
        return [stand_in(*table) for table in tables.items() if not table[0].startswith((DIAGNOSTIC, HISTORY))]
