"""How figures and summaries name a setup's results."""

import json

from hmfmpi.inputs.keys import format_swept
from hmfmpi.results import style
from hmfmpi.results.analysis import SetupResult

LONGEST_LINE = 45  # of a title, in characters
#: The symbols of the keys that a title may name, in LaTeX.
SYMBOLS = {
    "particles": "N",
    "q": "Q",
    "energy": "U",
    "temperature": "T",
    "magnetisation": "M_0",
    "field_frequency": r"\omega",
    "bath_temperature": r"T_\mathrm{bath}",
    "friction": r"\gamma",
}


def heat(result: SetupResult) -> str:
    """Return the label that says how hot a setup is, by the key that was given: Q, U or T."""
    name = result.sweep_point.level.name if result.sweep_point.level else "energy"
    return f"${SYMBOLS[name]} = {style.number(result[name], 6)}$"


def level(result: SetupResult) -> str:
    """Return the label of a setup's state: its `heat`, and its variant if the campaign has several."""
    return heat(result) + result.sweep_point.variant_title


def swept_values(result: SetupResult, apart_from: str) -> str:
    """Return the label that gives a setup's value of each swept key but one."""
    point = result.sweep_point
    values = {name: format_swept(point.values[name]) for name in point.swept if name != apart_from}
    return ", ".join(
        f"${SYMBOLS[name]} = {text}$" if name in SYMBOLS else f"{name} = {text}" for name, text in values.items()
    )


def distribution(result: SetupResult) -> str:
    """Return the keys that would give a setup's distribution, defaults included, as a file would have them."""
    keys = result.campaign_keys
    names = "alpha", "width", "centre", "tsallis", "weights", "means", "widths", "file", "smoothing", "stationary"
    given = [name for name in names if keys.get(name) is not None and keys[name] is not False]
    return ", ".join(f"{name} = {json.dumps(keys[name], ensure_ascii=False)}" for name in ("distribution", *given))


def temperature(result: SetupResult) -> str:
    """Return the symbol of a measured temperature. In units of the dispersion, it is a multiple of the initial one."""
    return "T/T₀" if result.units == "dispersion" else "T"


def relaxes_slowly(result: SetupResult) -> bool:
    """Say whether a flux and a slow time mean anything: not if the state swings, nor along a caloric curve."""
    kinetics = result.initial_kinetics
    point = result.sweep_point
    is_swept = point.level and point.level.name in point.swept
    return kinetics.is_steady and not (kinetics.is_thermal and is_swept and result.get("plateau"))


def title(result: SetupResult) -> str:
    """Return the title of a setup's panel, in LaTeX."""
    parts = [f"$N = {result.particles}$", heat(result)]
    if result.initial_magnetisation:
        parts.append(f"$M_0 = {style.number(result.initial_magnetisation, 3)}$")
    if result.external_field:
        parts.append(f"field ${style.number(result.external_field, 6)}$")
    parts += [f"${SYMBOLS[name]} = {style.number(value, 6)}$" for name, value in result.sweep_point.openings.items()]
    if result.harmonics not in ((), (1.0,)) and "harmonics" not in result.sweep_point.swept:
        more = ", ..." if len(result.harmonics) > 4 else ""
        parts.append(f"$h = ({', '.join(f'{h:.3g}' for h in result.harmonics[:4])}{more})$")
    common, variant = ", ".join(parts), result.sweep_point.variant_title
    if len(common + variant) > LONGEST_LINE:
        variant = variant.replace(", ", ",\n", 1)
    return common + variant


def time_scale(result: SetupResult) -> str:
    """Return "log" or "linear", whichever suits the spacing of a setup's windows."""
    return "log" if result.has_logarithmic_windows else "linear"
