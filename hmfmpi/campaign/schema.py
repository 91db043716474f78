"""The campaign file's keys, defaults and limits. Each field's description completes "… must be"."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hmfmpi.campaign.text import parse_toml, respell, spelt, suggestion
from hmfmpi.cluster.durations import seconds_in
from hmfmpi.distributions import ALPHA_RANGE
from hmfmpi.errors import InputError

_MIXTURE_KEYS = ("weights", "means", "widths")
_CHOICES = {
    "distribution": ("generalised-gaussian", "waterbag", "gaussian-mixture"),
    "precision": ("float64", "fixed32"),
}


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value


def _distinct(values: list[Any]) -> list[Any]:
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
_SWEEP = "or a list of such, not empty and without repeats"
_HUMPS = "a list of 1 to 100 numbers from {} to 1e6"


class _Section(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class System(_Section):
    particles: Annotated[list[Annotated[Count, Field(ge=2, le=10**7)]], _LISTED, AfterValidator(_distinct)] = Field(
        min_length=1, description=f"a whole number from 2 to 1e7, {_SWEEP}"
    )
    q: Annotated[list[Positive], _LISTED, AfterValidator(_distinct)] = Field(
        min_length=1, description=f"a number from 1e-6 to 1e6, {_SWEEP}"
    )


class Initial(_Section):
    distribution: Annotated[Literal["generalised-gaussian", "waterbag", "gaussian-mixture"], _NAME] = Field(
        "generalised-gaussian", description='"generalised-gaussian", "waterbag" or "gaussian-mixture"'
    )
    alpha: float = Field(
        4.0, ge=ALPHA_RANGE[0], le=ALPHA_RANGE[1], description="a number from {:g} to {:g}".format(*ALPHA_RANGE)
    )
    weights: list[Positive] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("1e-6"))
    means: list[Bounded] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("-1e6"))
    widths: list[Positive] | None = Field(None, min_length=1, max_length=100, description=_HUMPS.format("1e-6"))
    magnetisation: float = Field(0.0, ge=0, le=1, description="a number from 0 to 1")


class Run(_Section):
    realisations: Count = Field(ge=1, le=10**6, description="a whole number from 1 to 1e6")
    t_end: float | None = Field(None, gt=0, description="a positive, finite number")
    tau_end: float | None = Field(None, gt=0, description="a positive, finite number")
    dt: float = Field(0.5, ge=1e-9, le=1e3, description="a number from 1e-9 to 1000")
    precision: Annotated[Literal["float64", "fixed32"], _NAME] = Field("float64", description='"float64" or "fixed32"')
    checkpoint_every: Annotated[str, AfterValidator(_interval)] = Field(
        "10m", description='a positive duration with its unit, in quotes, such as "30s", "10m" or "1h"'
    )


class Measure(_Section):
    bins: Count = Field(50, ge=1, le=10**4, description="a whole number from 1 to 1e4")
    range: Annotated[list[Bounded], Field(min_length=2, max_length=2), AfterValidator(_rising)] = Field(
        [-3.0, 3.0], description="two numbers within ±1e6, the lower first"
    )
    bootstrap: Count = Field(1000, ge=1, le=10**5, description="a whole number from 1 to 1e5")
    window: float | None = Field(None, gt=0, description="a positive, finite number")


class File(_Section):
    seed: Count = Field(1, ge=0, lt=2**63, description="a whole number from 0 to 2^63 − 1")
    system: System
    initial: Initial
    run: Run
    measure: Measure


_SECTIONS: dict[str, Any] = {"": File, "system": System, "initial": Initial, "run": Run, "measure": Measure}


def settings_in(text: str) -> dict[str, Any]:
    """Every key's value, defaults included, in one flat table. A key that does not apply is None."""
    table = respell(parse_toml(text), {name: model.model_fields for name, model in _SECTIONS.items()})
    table = {name: {} for name in _SECTIONS if name} | table
    try:
        sections = File.model_validate(table).model_dump()
    except ValidationError as error:
        complaints = dict.fromkeys(_complaint(detail["loc"], table) for detail in error.errors())
        raise InputError(" ".join(complaints)) from None
    settings = {"seed": sections.pop("seed")} | {k: v for keys in sections.values() for k, v in keys.items()}

    if (settings["t_end"] is None) == (settings["tau_end"] is None):
        raise InputError("[run] needs exactly one of t_end (in dynamical times) and tau_end (in slow time).")
    is_mixture = settings["distribution"] == "gaussian-mixture"
    for key in _MIXTURE_KEYS:
        if is_mixture and settings[key] is None:
            raise InputError(f"[initial] {key} is missing. A gaussian-mixture needs weights, means and widths.")
        if not is_mixture and settings[key] is not None:
            raise InputError(f'[initial] {key} belongs to distribution = "gaussian-mixture". Set that, or drop it.')
    if settings["distribution"] != "generalised-gaussian":
        settings["alpha"] = None
    return settings


def _complaint(location: tuple[Any, ...], table: dict[str, Any]) -> str:
    section, key = ("", "seed") if location[0] == "seed" else location[:2]
    given = table[section] if section else table
    name, rule = f"[{section}] {key}" if section else key, _SECTIONS[section].model_fields[key].description
    if key not in given:
        return f"{name} is missing: add {rule}."
    nearest = suggestion(str(given[key]), _CHOICES.get(key, ()))
    return f"{name} must be {rule}; got {given[key]!r:.80}." + (f' Did you mean "{nearest}"?' if nearest else "")
