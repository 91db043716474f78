"""`Settings`: a campaign's checked keys. They are read from a file, stored in a folder and passed between ranks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, NotRequired, TypedDict

from hmfmpi.inputs.code import NamedCode
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.inputs.text import parse_toml, standard_spelling
from hmfmpi.states.state import Level

MOST_REALISATIONS = 10**6
#: The keys that say how hot a state is, with their symbols.
LEVELS = {"q": "Q", "energy": "U", "temperature": "T"}
#: The swept keys that open a system to its surroundings, with their symbols.
OPENINGS = {"field_frequency": "ω", "bath_temperature": "T_bath", "friction": "γ"}


class Outline(TypedDict):
    """What a folder keeps of one setup's observers, so that it can be read without their code."""

    steps: int
    extendable: bool
    windows: list[int]
    identity: str
    #: The shape of each column, for each table but the main one and the snapshots.
    tables: dict[str, dict[str, list[int]]]
    #: The values that its identity keeps, of keys that have changed since it was created.
    founded_with: NotRequired[KeyValues]
    #: False if a probe takes the steps.
    has_history: NotRequired[bool]


class FixedAtCreation(NamedTuple):
    """What was fixed when a campaign's setups were created, and outlasts its extensions."""

    #: By setup: the `window` in its identity, in steps.
    windows: Mapping[str, int]
    #: By key: the value that the setups' names leave out. It was the key's only one when the campaign began.
    unnamed: Mapping[str, Any]
    #: By setup, for those that record more than the main table and the snapshots, or run a user's code.
    outlines: Mapping[str, Outline]
    #: By setup: its `scheme`, its `dt` in dynamical times, and its `precision`.
    steppings: Mapping[str, KeyValues]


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


class _KeyTypes:
    """The types of the common keys, for a reader and a type checker. Each value is in the file's units.

    A key that is swept holds a list of such values, except in a setup's own settings.
    """

    seed: int
    model: str
    particles: list[int]
    harmonics: list[float]
    field: list[float]
    field_frequency: list[float] | None
    field_shape: str | None
    masses: list[float] | None
    shares: list[float] | None
    bath_temperature: list[float] | None
    friction: list[float] | None

    distribution: str
    file: str | None
    stationary: bool
    exact_energy: bool
    sampling: str
    perturbation: float

    #: How many each setup has now. With a `target_error` that grows in stages, up to `most_realisations`.
    realisations: int
    most_realisations: int | None
    target_error: float | None
    preset: str | None
    t_end: float | None
    tau_end: float | None
    dt: float | None
    scheme: str | None
    split: bool
    precision: str | None
    checkpoint_every: str

    method: str
    bins: int
    range: list[float] | None
    bootstrap: int
    diagnostics: list[str] | None
    snapshot_realisations: int | None


@dataclass(frozen=True)
class Settings(_KeyTypes, Mapping[str, Any]):
    """Every key's value, with all that was read from the files that the keys name.

    `settings["name"]` is a value as it is stored. `settings.name` is the same, for the keys in `_KeyTypes`; the
    properties here give the others in a handier form.
    """

    by_name: KeyValues
    #: The campaign file.
    text: str = ""
    #: None for a campaign that no folder holds yet.
    fixed: FixedAtCreation | None = None
    #: Where its stored particles are, if it has any: in the user's file, or in the folder's copy, or in both.
    particles_files: tuple[Path, ...] = ()
    #: What was read from the user's table or particles, if they have just been read.
    notes: tuple[str, ...] = ()

    def __getitem__(self, name: str) -> Any:  # noqa: ANN401
        return self.by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.by_name)

    def __len__(self) -> int:
        return len(self.by_name)

    if not TYPE_CHECKING:  # so that a type checker catches a misspelt key

        def __getattr__(self, name: str) -> object:
            if name in _KeyTypes.__annotations__:
                return self.by_name[name]
            raise AttributeError(name)

    def changed(self, **values: object) -> "Settings":
        """Return a copy with these values."""
        return replace(self, by_name=self.by_name | values)

    def with_notes(self, *lines: str) -> "Settings":
        """Return a copy with these lines added to its notes."""
        return replace(self, notes=(*self.notes, *lines))

    @cached_property
    def given(self) -> frozenset[str]:
        """The keys that the campaign file itself sets."""
        names = set()
        for name, value in parse_toml(self.text).items():
            names |= set(value) if isinstance(value, dict) else {name}
        return frozenset(map(standard_spelling, names))

    @property
    def levels(self) -> list[Level]:
        """The values of q, energy or temperature. A stationary state that is given by its M has none."""
        return [Level(name, value) for name in LEVELS for value in self[name] or ()]

    @property
    def magnetisations(self) -> list[float]:
        """The values of `magnetisation`, which is stored as a number if there is only one."""
        stored = self["magnetisation"]
        return stored if isinstance(stored, list) else [stored]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns to read from `file`; none, if they are found by their names."""
        return tuple(self["columns"] or ())

    @property
    def snapshots(self) -> list[float]:
        """The times of the snapshots, if any."""
        return self["snapshots"] or []

    @property
    def preset_keys(self) -> KeyValues:
        """The keys that the preset chose, if any."""
        return self["preset_keys"] or {}

    @property
    def stored_particles(self) -> StoredFacts | None:
        """What is known of the user's particles, if the campaign starts from some."""
        return StoredFacts(**self["stored_particles"]) if self["stored_particles"] else None

    @cached_property
    def code(self) -> NamedCode:
        """The user's Python that the campaign names."""
        return NamedCode(
            method=self.method,
            model=self.model,
            diagnostics=tuple(self.diagnostics or ()),
            field_shape=self.field_shape,
            digests=self["code"] or {},
            paths=self["code_paths"] or {},
            changes=tuple(self["code_changes"] or ()),
        )

    @property
    def end_key(self) -> str:
        """The name of the key that says when to stop."""
        return "tau_end" if self.tau_end else "t_end"

    @property
    def realisations_cap(self) -> int:
        """How many realisations a `target_error` may ask for. Each of a user's stored states makes only one."""
        cap = self.most_realisations or MOST_REALISATIONS
        return min(cap, self.stored_particles.states) if self.stored_particles else cap
