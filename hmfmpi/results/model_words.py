"""The words in which results speak of spins, where those differ from the ring's. A `row` is a setup's in the table."""

from collections.abc import Mapping
from typing import Any

from hmfmpi.inputs.code import is_reference


def is_of_spins(row: Mapping[str, Any]) -> bool:
    """Say whether a setup's particles are spins."""
    return bool(row.get("model") == "spins")


def reworded(text: str, row: Mapping[str, Any]) -> str:
    """Return a built-in method's question, label or caption in the words of a setup's model. A user's own is kept."""
    if not is_of_spins(row) or is_reference(row["method"]):
        return text
    return text.replace("velocities", "heights").replace("velocity", "height")


def field_symbol(row: Mapping[str, Any]) -> str:
    """Return the letter of the external field. For spins, h is the coupling."""
    return "f" if is_of_spins(row) else "h"
