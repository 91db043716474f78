"""How figures name a setup's results, and group them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from hmfmpi import style
from hmfmpi.analysis.results import SetupResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def level(result: SetupResult) -> str:
    """Q, U or T, whichever the campaign gives."""
    if result.campaign_keys["q"]:
        return f"$Q = {result.q:g}$"
    if result.campaign_keys["temperature"]:
        return f"$T = {result.temperature:g}$"
    return f"$U = {result.energy:g}$"


def relaxes_slowly(result: SetupResult) -> bool:
    """Whether a flux and a slow time mean anything. They do not if the state swings, or was asked to be thermal."""
    return result.initial_state.is_steady and result.campaign_keys["distribution"] != "boltzmann"


def title(result: SetupResult) -> str:
    """What sets a setup apart."""
    parts = [f"$N = {result.particles}$", level(result)]
    if result.initial_magnetisation:
        parts.append(f"$M_0 = {result.initial_magnetisation:.3g}$")
    if result.external_field:
        parts.append(f"field ${result.external_field:g}$")
    if result.harmonics != (1.0,):
        more = ", ..." if len(result.harmonics) > 4 else ""
        parts.append(f"$h = ({', '.join(f'{h:.3g}' for h in result.harmonics[:4])}{more})$")
    return ", ".join(parts)


def counted(result: SetupResult) -> str:
    """The label of the axis along which the edges lie."""
    return style.ENERGY if result.initial_state.axis.is_energy else style.velocity(result.units)


def mark_separatrix(panel: "Axes", result: SetupResult) -> None:
    """On that axis, if it has one."""
    if result.initial_state.axis.separatrix is not None:
        style.mark(panel, result.initial_state.axis.separatrix, "separatrix")


def time_scale(result: SetupResult) -> str:
    """Of an axis of times."""
    return "log" if result.times == "log" else "linear"


def sweeps(results: Sequence[SetupResult], fixed: str, fewest: int = 2) -> list[list[SetupResult]]:
    """The results in groups that share the attribute `fixed`, their initial magnetisation and their field."""
    groups: dict[tuple[float, ...], list[SetupResult]] = {}
    for result in sorted(results, key=lambda result: (result.particles, result.q)):
        groups.setdefault((getattr(result, fixed), result.initial_magnetisation, result.external_field), []).append(
            result
        )
    return [group for group in groups.values() if len(group) >= fewest]
