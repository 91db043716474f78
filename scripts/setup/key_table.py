"""Rewrites the tables in docs/campaign-file.md from the keys' declarations: python scripts/setup/key_table.py"""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hmfmpi.campaign.common_keys import COMMON
from hmfmpi.campaign.registry import methods
from hmfmpi.inputs.keys import Key

FIRST_LINE = "<!-- scripts/setup/key_table.py writes the tables from here … -->"
LAST_LINE = "<!-- … to here. -->"
#: The heading of the table in which each section's keys are listed.
HEADINGS = {
    "": "At the top of the file",
    "system": "`[system]`: the particles and their forces",
    "initial": "`[initial]`: how they start",
    "run": "`[run]`: how long, and how often",
    "measure": "`[measure]`: what is recorded",
}
#: The keys that a user seldom gives, because the preset chooses them. They have a table of their own.
CHOSEN_BY_PRESET = ("length_in_lags", "short_lag", "bundle", "subtract_energy", "symmetrise")


def default_of(key: Key) -> str:
    """Return a key's default, as a campaign file would give it. One that depends on other keys is left empty."""
    if key.required and not key.owner:
        return "required"
    default = key.each(key.default)[0]
    return "" if default is None else f"`{json.dumps(default)}`"


def values_of(key: Key) -> str:
    """Return the values that a key takes, in brief. The page itself says which keys may be swept."""
    if choices := methods() if key.name == "method" else key.choices:
        return ", ".join(f'`"{choice}"`' for choice in choices)
    limits = replace(key, sweep=False).limits
    return re.sub(r"a (finite|whole) number (from (?=\S+ to)|(?=from|above))", "", limits)


def row(key: Key, method: str = "") -> str:
    """Return a key's row, with the method that it belongs to, if any."""
    name = f"`{key.name}` ({method})" if method else f"`{key.name}`"
    cells = name, default_of(key), key.help, values_of(key)
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def table(heading: str, rows: Iterable[str]) -> str:
    """Return a table under its heading."""
    return "\n".join([f"### {heading}", "", "| key | default | meaning | values |", "|---|---|---|---|", *rows])


def tables() -> list[str]:
    """Return a table for each section, one for the methods' own keys, and one for those that the preset chooses."""
    found = []
    for section, heading in HEADINGS.items():
        found.append(table(heading, (row(key) for key in COMMON if key.section == section)))

    common = {key.name for key in COMMON}
    own = [(key, name) for name, method in methods().items() for key in method.keys if key.name not in common]
    usual = sorted(row(key, method) for key, method in own if key.name not in CHOSEN_BY_PRESET)
    chosen = [row(key) for key, _ in own if key.name in CHOSEN_BY_PRESET]
    return [*found, table("`[measure]`: the keys of one method", usual), table("The keys that the preset sets", chosen)]


TABLE = "\n\n".join([FIRST_LINE, *tables(), LAST_LINE])

if __name__ == "__main__":
    page = Path(__file__).parents[2] / "docs/campaign-file.md"
    opening, rest = page.read_text("utf-8").split(FIRST_LINE)
    _, closing = rest.split(LAST_LINE)
    page.write_text(opening + TABLE + closing, "utf-8")
