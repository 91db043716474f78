"""A campaign's checked keys, parsed once into typed parts. A field has its key's name, and is in the file's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

from hmfmpi.inputs.code import NamedCode
from hmfmpi.states.state import Level

#: The keys that say how hot a state is, with their symbols.
LEVELS = {"q": "Q", "energy": "U", "temperature": "T"}
#: The swept keys that open a system, with their symbols.
OPENINGS = {"field_frequency": "ω", "bath_temperature": "T_bath", "friction": "γ"}
Part = TypeVar("Part", "System", "Start", "Run", "Measure")


@dataclass(frozen=True)
class System:
    """The particles, and what acts on them. Each value of a key that takes a sweep makes setups."""

    particles: tuple[int, ...]
    levels: tuple[Level, ...]  # none for a stationary state that is given by its M
    harmonics: tuple[float, ...]
    field: tuple[float, ...]
    field_frequency: tuple[float, ...]
    masses: tuple[float, ...] | None
    shares: tuple[float, ...] | None
    bath_temperature: tuple[float, ...]
    friction: tuple[float, ...]

    def gives(self, level: str) -> bool:
        """Says whether "q", "energy" or "temperature" is the key that it gives."""
        return any(one.name == level for one in self.levels)


class StoredFacts(NamedTuple):
    """What a campaign knows of a user's stored particles."""

    digest: str
    states: int
    particles: int
    mean_square: float
    squared_modes: Sequence[float]
    m_x: float = 0.0
    #: The mass and the size of each species, if the file gives masses. The particles are then sorted by those.
    species: Sequence[tuple[float, int]] = ()


@dataclass(frozen=True)
class Start:
    """How the realisations are drawn. The keys of the distribution function are read by `law_in`."""

    seed: int
    distribution: str
    file: str | None
    columns: tuple[str, ...]
    stored_particles: StoredFacts | None
    magnetisation: tuple[float, ...]
    stationary: bool
    exact_energy: bool
    sampling: str
    perturbation: float


@dataclass(frozen=True)
class Run:
    """How they are integrated, and how far. `most_realisations` is the key `realisations`."""

    most_realisations: int | None
    target_error: float | None
    preset: str | None
    preset_keys: Mapping[str, object]
    t_end: float | None
    tau_end: float | None
    dt: float | None
    scheme: str
    split: bool
    precision: str
    checkpoint_every: str

    @property
    def end_key(self) -> str:
        return "tau_end" if self.tau_end else "t_end"


@dataclass(frozen=True)
class Measure:
    """What every measurement takes. A measurement reads its own keys from `setup.settings`."""

    method: str
    bins: int
    range: tuple[float, float] | None
    bootstrap: int
    snapshots: tuple[float, ...]
    snapshot_realisations: int | None


class Parts(NamedTuple):
    """All of a campaign's keys."""

    system: System
    start: Start
    run: Run
    measure: Measure
    code: NamedCode


def parsed(settings: Mapping[str, Any]) -> Parts:
    values: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in settings.items()
    }
    values |= {name: values[name] or () for name in ("columns", "snapshots", "diagnostics", "code_changes")}
    values |= {name: values[name] or () for name in OPENINGS}
    values |= {name: values[name] or {} for name in ("preset_keys", "code", "code_paths")}
    values["levels"] = tuple(Level(name, value) for name in LEVELS for value in values[name] or ())
    values["most_realisations"] = values["realisations"]
    if not isinstance(values["magnetisation"], tuple):
        values["magnetisation"] = (values["magnetisation"],)
    if values["stored_particles"]:
        values["stored_particles"] = StoredFacts(**values["stored_particles"])

    def part(kind: type[Part]) -> Part:
        return kind(*(values[field.name] for field in fields(kind)))

    of_code = "method", "diagnostics", "field_shape", "code", "code_paths", "code_changes"
    code = NamedCode(*(values[name] for name in of_code))
    return Parts(part(System), part(Start), part(Run), part(Measure), code)
