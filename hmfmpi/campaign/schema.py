"""The campaign file's keys, defaults and limits. Each field's description completes "… must be"."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hmfmpi.campaign.description import USUAL_RANGE
from hmfmpi.campaign.methods import METHODS
from hmfmpi.campaign.settings import Settings, with_defaults
from hmfmpi.campaign.starts import LAWS
from hmfmpi.campaign.text import parse_toml, respell, spelt, suggestion
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.errors import InputError
from hmfmpi.model.laws import ALPHA_RANGE
from hmfmpi.model.potential import HARMONICS_RULE, Potential
from hmfmpi.nbody.precisions import PRECISIONS

_CHOICES: dict[str, Collection[str]] = {
    "distribution": LAWS,
    "precision": PRECISIONS,
    "method": METHODS,
    "times": ("linear", "log"),
}
#: Keys that belong to some values of another key.
_OWNED = {
    ("distribution", "gaussian-mixture"): ("weights", "means", "widths"),
    ("distribution", "table", "particles"): ("file",),
    ("method", "fluctuations"): ("degree", "sample_every", "symmetrise"),
    ("method", "drift"): ("window",),
}
USUAL_DEGREE = 24


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _distinct(values: list[float]) -> list[float]:
    if len(set(values)) < len(values):
        raise ValueError
    return values


def _interval(text: str) -> str:
    if text.strip().isdigit() or not 0 < seconds_in(text) < math.inf:
        raise ValueError
    return text


def _rising(ends: list[float]) -> list[float]:
    if not ends[1] - ends[0] >= 1e-6:
        raise ValueError
    return ends


Count = Annotated[int, BeforeValidator(_whole)]
Positive = Annotated[float, Field(ge=1e-6, le=1e6)]
Bounded = Annotated[float, Field(ge=-1e6, le=1e6)]
_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_NAME = BeforeValidator(lambda value: spelt(value).replace("_", "-") if isinstance(value, str) else value)
_DISTINCT = AfterValidator(_distinct)
_SWEEP = "or a list of such, not empty and without repeats"
_HUMPS = "a list of 1 to 100 numbers from {} to 1e6"


def _one_of(key: str) -> str:
    *others, last = (f'"{choice}"' for choice in _CHOICES[key])
    return f"{', '.join(others)} or {last}"


def _chosen(key: str) -> AfterValidator:
    def check(value: str) -> str:
        if value not in _CHOICES[key]:
            raise ValueError
        return value

    return AfterValidator(check)


class _Section(BaseModel):
    """Takes no value of another type, and no NaN or infinity."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class System(_Section):
    """What interacts, and how hot it is."""

    particles: Annotated[list[Annotated[Count, Field(ge=2, le=10**7)]], _LISTED, _DISTINCT] = Field(
        min_length=1, description=f"a whole number from 2 to 1e7, {_SWEEP}"
    )
    q: Annotated[list[Positive], _LISTED, _DISTINCT] | None = Field(
        None, min_length=1, description=f"a number from 1e-6 to 1e6, {_SWEEP}"
    )
    energy: Annotated[list[Bounded], _LISTED, _DISTINCT] | None = Field(
        None, min_length=1, description=f"a number within ±1e6, {_SWEEP}"
    )
    harmonics: Annotated[list[float], _LISTED, AfterValidator(lambda h: list(Potential.of(h).harmonics))] = Field(
        [1.0], description=HARMONICS_RULE
    )


class Initial(_Section):
    """How each realisation starts."""

    distribution: Annotated[str, _NAME, _chosen("distribution")] = Field(
        "generalised-gaussian", description=_one_of("distribution")
    )
    alpha: float | None = Field(
        4.0, ge=ALPHA_RANGE[0], le=ALPHA_RANGE[1], description="a number from {:g} to {:g}".format(*ALPHA_RANGE)
    )
    weights: list[Positive] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("1e-6"))
    means: list[Bounded] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("-1e6"))
    widths: list[Positive] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("1e-6"))
    file: str | None = Field(None, pattern=r"^[^\x00]+$", description="a path, in quotes")
    magnetisation: Annotated[list[Annotated[float, Field(ge=0, le=1)]], _LISTED, _DISTINCT] = Field(
        [0.0], min_length=1, description=f"a number from 0 to 1, {_SWEEP}"
    )
    exact_energy: bool = Field(False, description="true or false")


class Run(_Section):
    """How many realisations, for how long."""

    realisations: Count = Field(ge=1, le=10**6, description="a whole number from 1 to 1e6")
    t_end: float | None = Field(None, gt=0, description="a positive, finite number")
    tau_end: float | None = Field(None, gt=0, description="a positive, finite number")
    dt: float | None = Field(None, ge=1e-9, le=1e3, description="a number from 1e-9 to 1000")
    precision: Annotated[str, _NAME, _chosen("precision")] = Field("float64", description=_one_of("precision"))
    checkpoint_every: Annotated[str, AfterValidator(_interval)] = Field(
        "10m", description='a positive duration with its unit, in quotes, such as "30s", "10m" or "1h"'
    )


class Measure(_Section):
    """What is recorded, and how it is analysed."""

    bins: Count = Field(50, ge=1, le=10**4, description="a whole number from 1 to 1e4")
    range: Annotated[list[Bounded], Field(min_length=2, max_length=2), AfterValidator(_rising)] | None = Field(
        None, description="two numbers within ±1e6, the lower first"
    )
    bootstrap: Count = Field(1000, ge=1, le=10**5, description="a whole number from 1 to 1e5")
    window: float | None = Field(None, gt=0, description="a positive, finite number")
    method: Annotated[str, _NAME, _chosen("method")] = Field("drift", description=_one_of("method"))
    times: Annotated[str, _NAME, _chosen("times")] = Field("linear", description=_one_of("times"))
    degree: Annotated[Count, Field(ge=3, le=96)] | None = Field(None, description="a whole number from 3 to 96")
    sample_every: Positive | None = Field(None, description="a number from 1e-6 to 1e6")
    symmetrise: bool = Field(False, description="true or false")
    snapshots: Annotated[list[Annotated[float, Field(ge=0)]], _LISTED, AfterValidator(sorted)] | None = Field(
        None, max_length=100, description="a list of up to 100 times, 0 or later"
    )
    snapshot_realisations: Annotated[Count, Field(ge=1, le=10**6)] | None = Field(
        None, description="a whole number from 1 to 1e6"
    )


class File(_Section):
    """The whole file."""

    seed: Count = Field(1, ge=0, lt=2**63, description="a whole number from 0 to 2^63 − 1")
    system: System
    initial: Initial
    run: Run
    measure: Measure


_MODELS: dict[str, type[_Section]] = {"": File, "system": System, "initial": Initial, "run": Run, "measure": Measure}
#: Each section's keys; under "" are those at the top.
SECTIONS = {name: tuple(model.model_fields) for name, model in _MODELS.items()}


def settings_in(text: str) -> Settings:
    """Every key's value, defaults included. What `file` holds is not read yet."""
    empty: dict[str, object] = {name: {} for name in SECTIONS if name}
    table = empty | respell(parse_toml(text), SECTIONS)
    try:
        sections = File.model_validate(table).model_dump()
    except ValidationError as error:
        places = dict.fromkeys(detail["loc"][:2] for detail in error.errors(include_input=False, include_url=False))
        raise InputError(" ".join(_complaint(place, table) for place in places)) from None
    flat = {"seed": sections.pop("seed")} | {k: v for keys in sections.values() for k, v in keys.items()}
    _check_owners(flat)
    settings = with_defaults(flat)
    _check_together(settings)

    if len(flat["magnetisation"]) == 1:
        settings["magnetisation"] = flat["magnetisation"][0]
    if settings["distribution"] != "generalised-gaussian":
        settings["alpha"] = None
    if settings["method"] == "fluctuations":
        settings["degree"] = settings["degree"] or USUAL_DEGREE
    settings["snapshots"] = settings["snapshots"] or None
    settings["snapshot_realisations"] = (settings["snapshot_realisations"] or 1) if settings["snapshots"] else None
    if settings["q"]:  # in standard units, these defaults depend on the setup
        settings["dt"] = settings["dt"] or Potential.of(settings["harmonics"]).usual_step
        settings["range"] = settings["range"] or list(USUAL_RANGE)
    return settings


def _check_owners(flat: Mapping[str, object]) -> None:
    for (owner, *choices), keys in _OWNED.items():
        for key in keys:
            name = next(f"[{section}] {key}" for section, names in SECTIONS.items() if key in names)
            if flat[key] and flat[owner] not in choices:
                wanted = " or ".join(f'"{choice}"' for choice in choices)
                raise InputError(f"{name} belongs to {owner} = {wanted}. Set that, or drop it.")
            if owner == "distribution" and flat[owner] in choices and not flat[key]:
                raise InputError(f'{name} is missing. distribution = "{flat[owner]}" needs {", ".join(keys)}.')


def _check_together(settings: Settings) -> None:
    if (settings["q"] is None) == (settings["energy"] is None):
        raise InputError("[system] needs exactly one of q and energy (U, in standard units).")
    ends, fluctuations = bool(settings["t_end"]) + bool(settings["tau_end"]), settings["method"] == "fluctuations"
    if ends > 1 or not (ends or fluctuations):
        raise InputError("[run] needs exactly one of t_end (in the units of time) and tau_end (in slow time).")
    if fluctuations and settings["times"] == "log":
        raise InputError('[measure] times = "log" belongs to method = "drift". Set that, or drop it.')
    if settings["distribution"] == "particles" and settings["magnetisation"] != [0.0]:
        raise InputError("[initial] magnetisation cannot be set for stored particles, which have their own. Drop it.")


def _complaint(location: tuple[int | str, ...], table: Mapping[str, object]) -> str:
    section, key = ("", "seed") if location[0] == "seed" else map(str, location)
    given = table[section] if section else table
    name, rule = f"[{section}] {key}" if section else key, _MODELS[section].model_fields[key].description
    if not isinstance(given, Mapping) or key not in given:
        return f"{name} is missing: add {rule}."
    nearest = suggestion(_shown(given[key]).strip("'"), _CHOICES.get(key, ()))
    return f"{name} must be {rule}; got {_shown(given[key])}." + (f' Did you mean "{nearest}"?' if nearest else "")


def _shown(value: object) -> str:
    try:
        return repr(value)[:80]
    except (ValueError, RecursionError):
        return "something too large to print"
