"""The response to a field h cos ωt. Once the transient has passed, m_x = h Re[χ exp(−iωt)], and χ is complex."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.fitting import HARMLESS_BIAS, largest_bias, sweeps
from hmfmpi.results.statistics import standard_error
from hmfmpi.units import TIME
from hmfmpi.wording import rounded, rounded_theory

PARTS = {"susceptibility": "real", "susceptibility_imaginary": "imaginary"}
FEWEST_POINTS = 8


def _fit_susceptibility(t: Reals, m: Reals, frequency: float) -> Reals:
    """Return the two parts of χ, along the first axis. `m` is per unit of h, and has time along its last."""
    return np.linalg.lstsq(np.column_stack([np.cos(frequency * t), np.sin(frequency * t)]), m.T)[0]


def add_susceptibility(
    result: SetupResult, t: Reals, each: Reals, linear: Reals, frequency: float, theory: complex, is_chosen: bool
) -> None:
    """Fit χ over all these times. `each` has every realisation's m_x/h, and `linear` that of the stepped theory.

    The error holds the noise; what the same fit gets wrong of that theory; and the drift from it, by trapping. A fit
    with a large bias is given only if its range or its step `is_chosen` by the user.
    """
    if t.size < FEWEST_POINTS or frequency * (t[-1] - t[0]) < math.pi:
        result.notes.append(
            "No fit: the run ends, or the field traps particles, before the drive has had time for one period. "
            "Use a later end, or a smaller field."
        )
        return
    values = _fit_susceptibility(t, each, frequency)
    beyond = each.mean(axis=0) - linear
    half = slice(t.size // 2)
    bias = _fit_susceptibility(t, linear, frequency) - (theory.real, theory.imag)
    share = math.hypot(*bias) / abs(theory)
    miss = (
        f"misses χ of the linear theory itself by {share:.1%}. Use a later end and a smaller field, so that the "
        "transient can pass; or a shorter dt."
    )
    if share > HARMLESS_BIAS and is_chosen:
        result.notes.append(f"Warning: this fit {miss}")
    elif share > largest_bias(len(each)):
        result.notes.append(f"No fit: it {miss}")
        return
    trapping = _fit_susceptibility(t, beyond, frequency) - _fit_susceptibility(t[half], beyond[half], frequency)
    errors = np.sqrt(standard_error(values.T) ** 2 + bias**2 + trapping**2)
    result.add("response/t_from", float(t[0]), TIME)
    result.add("response/t_to", float(t[-1]), TIME)
    for name, value, error in zip(PARTS, values.mean(axis=1).tolist(), errors.tolist(), strict=True):
        result.add(f"response/{name}", value)
        result.add(f"response/{name}_error", error if math.isfinite(error) else None)


def summary(result: SetupResult) -> Iterator[str]:
    """Yield the summary's lines on the two parts of χ."""
    found = result["response"]
    for name, part in PARTS.items():
        value, error, theory = (found[name + end] for end in ("", "_error", "_theory"))
        if value is not None or theory is not None:
            measured = "not measured" if value is None else rounded(value, error)
            expected = "" if theory is None else f"; theory {rounded_theory(theory, error)}"
            yield f"  susceptibility, {part} part: {measured}{expected}"


def frequency_sweeps(results: Sequence[SetupResult]) -> list[list[SetupResult]]:
    """Return the sweeps in the field's frequency over which χ was fitted."""
    fitted = (result for result in results if result["response"].get("susceptibility_imaginary") is not None)
    return sweeps(fitted, "field_frequency")


def fitted_times(results: Sequence[SetupResult]) -> str:
    """Return the words of a title that say within which times these responses were fitted."""
    first = min(result["response/t_from"] for result in results)
    last = max(result["response/t_to"] for result in results)
    return f"fits within $t = {style.number(first, 4)}$ to ${style.number(last, 4)}$"


def frequency_figure(groups: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw both parts of χ against the frequency, with the linear theory."""
    axes = style.panels(figure, len(groups), rf"$\omega$ ({groups[0][0].units} units)", r"susceptibility $\chi$")
    for panel, sweep in zip(axes, groups, strict=True):
        omega = [result["field_frequency"] for result in sweep]
        first = sweep[0]
        style.zero_line(panel)
        for (name, part), colour in zip(PARTS.items(), (style.MEASURED, style.DRESSED), strict=True):
            values, errors = np.array([(r[f"response/{name}"], r[f"response/{name}_error"]) for r in sweep], float).T
            style.points(panel, omega, values, errors, colour, f"{part} part")
        if first["response/susceptibility_theory"] is not None:
            line = np.linspace(0, 1.1 * max(omega), 200)
            chi = np.array(
                [first.initial_kinetics.unperturbed.susceptibility(one) for one in line * first.unit_system.time]
            )
            panel.plot(line, np.column_stack([chi.real, chi.imag]), color="black", linewidth=0.8, label="linear theory")
        shared = f"$N = {first.particles}$, {labels.level(first)}, field ${first.external_field:g}$"
        panel.set_title(f"{shared}\n{fitted_times(sweep)}")
    style.shared_legend(figure)
