"""What a folder keeps of each setup's observers, so that it is read without their code and never resumed without it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple
from typing import NotRequired, TypedDict

from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.campaign.method import Method
from hmfmpi.campaign.released import FORMAT_2_TABLES
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import name_in
from hmfmpi.inputs.keys import Settings
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe, as_reals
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
    has_history: NotRequired[bool]  # false if a probe takes the steps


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
    if added := setup.observers[0].added:
        tables[HISTORY] = {name: [] for name in added}
    windows = list(astuple(setup.windows))
    outline = Outline(
        steps=setup.steps, extendable=setup.extendable, windows=windows, identity=setup.identity, tables=tables
    )
    if setup.observers[0].table:
        outline["has_history"] = False
    if setup.founded_with:
        outline["founded_with"] = setup.founded_with
    return outline


def require_same(setup: Setup, now: Outline, stored: Outline | None) -> None:
    """A table that some jobs write and others do not would have gaps. `stored` is None for the formats 1 and 2."""
    before = stored["tables"] if stored else {}
    for table in sorted(before.keys() | now["tables"].keys()):
        if before.get(table) != now["tables"].get(table):
            if table not in before:
                fault = "was not recorded"
            elif table in now["tables"]:
                fault = "is recorded otherwise"
            else:
                fault = "has lost its observer"
            raise InputError(
                f"At {setup}, the table {table[:-1]} {fault}, so the stored campaign cannot "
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

    def observers(self, setup: Setup) -> Sequence[Observer]:
        has_history = setup.name not in self.outlines or self.outlines[setup.name].get("has_history", True)
        return super().observers(setup) if has_history else self.probes(setup)


def idle_diagnostic(reference: str, stored: Outline | None) -> list[Probe]:
    """It keeps the place of one that was dropped, and records zeros."""
    name = DIAGNOSTIC + name_in(reference)
    columns = stored["tables"].get(f"{name}/") if stored else None
    return [Probe(name, None, lambda *_: {}, {"value": tuple(columns["value"])})] if columns else []


def diagnostic(
    setup: Setup, reference: str, function: Callable[[Reals, Reals], ArrayLike] | None, stored: Outline | None
) -> list[Probe]:
    """A user's function of the angles and velocities, as an observer. It is called whenever the history is sampled.

    Its shape is the stored one, or else that of its value for the first realisation. Empty if neither is known.
    """
    name, who = DIAGNOSTIC + name_in(reference), f"The diagnostic {reference}"
    columns = stored["tables"].get(f"{name}/") if stored else None
    if function is None:
        return [stand_in(f"{name}/", columns)] if columns else []

    def look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, ArrayLike]:
        velocity = u * setup.units.speed
        velocity.flags.writeable = False
        return {"value": function(theta, velocity)}

    def probe(shape: tuple[int, ...]) -> Probe:
        made = Probe(name, None, look, {"value": shape})
        made.who, made.held = who, 0
        return made

    if columns:
        return [probe(tuple(columns["value"]))]
    first = probe(()).seen(0, *setup.sampler.realisation(0), {})["value"]
    return [probe(as_reals(who, first).shape)]
