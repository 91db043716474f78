"""What a folder keeps of each setup's observers, so that it is read without their code and never resumed without it."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple

from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.settings import Outline
from hmfmpi.campaign.setups import HISTORY, Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.observers.windows import Windows

DIAGNOSTIC = "diagnostic_"  # starts the name of a diagnostic's table
#: The main table and the snapshots follow from the keys alone, so an outline does not list them.
_UNLISTED_TABLES = ("", "snapshots/")


def outline_of(setup: Setup, identity: str) -> Outline:
    """Return a setup's outline, and refuse two observers that would write one table."""
    seen: dict[str, object] = {}
    for observer in setup.observers:
        other = seen.setdefault(observer.table, observer)
        if other is not observer or observer.table[-1:] not in ("", "/"):
            raise InputError(
                f"The observer {type(observer).__name__} has table = {observer.table!r}, and would replace the records "
                f"of {type(other).__name__}. Give it a name of its own, which for a `table` ends in a slash."
            )
    listed = (observer for observer in setup.observers if observer.table not in _UNLISTED_TABLES)
    tables = {observer.table: {name: list(shape) for name, _, shape in observer.recorded} for observer in listed}
    if added := setup.driver.added:
        tables[HISTORY] = {name: [] for name in added}
    windows = list(astuple(setup.windows))
    outline = Outline(
        steps=setup.steps, extendable=setup.keeps_states, windows=windows, identity=identity, tables=tables
    )
    if setup.driver.table:
        outline["has_history"] = False
    if setup.founded_with:
        outline["founded_with"] = setup.founded_with
    return outline


def require_same_outline(setup: Setup, now: Outline) -> None:
    """Refuse a stored setup whose tables have changed. One that only some jobs write would have gaps."""
    stored = setup.outline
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
    if stored is None:
        return
    ends_earlier = now["steps"] < stored["steps"] and is_reference(setup.settings.method)
    if now["identity"] != stored["identity"] or ends_earlier:  # `check_extension` sees to a built-in method's end
        raise InputError(
            f"At {setup}, {setup.settings.method} has an earlier end than in the stored campaign, or a key that "
            "shapes its records differs. Restore the file, whose text campaign.json holds, or use another folder."
        )


def stand_in(table: str, columns: Mapping[str, list[int]]) -> Probe:
    """Make a probe that can say what was recorded, and cannot record."""
    return Probe(table[:-1], None, None, {name: tuple(shape) for name, shape in columns.items()})  # type: ignore[arg-type]


class UnloadedMeasurement(Measurement):
    """A stand-in for a user's measurement whose code is not loaded. It knows what was recorded from the outlines."""

    def __init__(self, outlines: Mapping[str, Outline]) -> None:
        self.outlines = outlines
        self.extendable = all(outline["extendable"] for outline in outlines.values())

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
