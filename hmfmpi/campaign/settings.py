"""A campaign's settings: every key of its file in one flat table, where a key that does not apply is None."""

from collections.abc import Mapping
from typing import TypedDict, TypeVar, cast

Value = TypeVar("Value")


class StoredParticles(TypedDict):
    """What a campaign needs to know of a file of particles, without reading it."""

    digest: str
    states: int
    particles: int
    mean_square: float  # of the velocities
    squared_modes: list[float]


class Settings(TypedDict):
    """docs/campaign-file.md describes the keys. The last two hold what was read from `file`."""

    seed: int
    particles: list[int]
    q: list[float] | None
    energy: list[float] | None
    harmonics: list[float]
    distribution: str
    alpha: float | None
    weights: list[float] | None
    means: list[float] | None
    widths: list[float] | None
    file: str | None
    magnetisation: float | list[float]
    exact_energy: bool
    realisations: int
    t_end: float | None
    tau_end: float | None
    dt: float | None
    precision: str
    checkpoint_every: str
    method: str
    bins: int
    range: list[float] | None
    bootstrap: int
    window: float | None
    times: str
    degree: int | None
    sample_every: float | None
    symmetrise: bool
    snapshots: list[float] | None
    snapshot_realisations: int | None
    table: list[list[float]] | None
    stored_particles: StoredParticles | None


#: The keys that came after format 1, each with the value that means what format 1 did. A new key goes here.
ADDED: dict[str, object] = {
    "harmonics": [1.0],
    "exact_energy": False,
    "method": "drift",
    "times": "linear",
    "symmetrise": False,
    **dict.fromkeys(("energy", "file", "degree", "sample_every", "snapshots", "snapshot_realisations")),
    **dict.fromkeys(("table", "stored_particles")),
}


def without_defaults(settings: Mapping[str, Value]) -> dict[str, Value]:
    """Leaves out the added keys that change nothing, so that adding a key changes no stored campaign."""
    return {key: value for key, value in settings.items() if key not in ADDED or value != ADDED[key]}


def with_defaults(stored: Mapping[str, object]) -> Settings:
    """The inverse of `without_defaults`."""
    return cast(Settings, {**ADDED, **stored})


def magnetisations(settings: Settings) -> list[float]:
    """As a list, even if there is one."""
    given = settings["magnetisation"]
    return given if isinstance(given, list) else [given]


def fits_format_1(settings: Settings) -> bool:
    """Whether release 1.1.0 would understand the campaign."""
    return len(magnetisations(settings)) == 1 and not set(without_defaults(settings)) & set(ADDED)
