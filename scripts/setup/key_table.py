"""Rewrites the table in docs/campaign-file.md from the keys' declarations: python scripts/setup/key_table.py"""

import json
import re
from pathlib import Path

from hmfmpi.campaign.common_keys import COMMON
from hmfmpi.campaign.registry import methods
from hmfmpi.inputs.keys import Key

#: The keys that shape the records, and may change even so.
EXCEPTIONS = {
    "bins": "Fixed, except for fluctuations.",
    "range": "Fixed, except for fluctuations.",
    "snapshots": "May gain later times.",
    "snapshot_realisations": "Fixed, once there are snapshots.",
    "diagnostics": "May lose some.",
}


def fixed(key: Key) -> str:
    if key.sweep:
        return "May gain values."
    return EXCEPTIONS.get(key.name, "Fixed.") if key.shapes else "May change."


def row(where: str, key: Key) -> str:
    default = key.each(key.default)[0]
    shown = "required" if key.required and not key.owner else "" if default is None else f"`{json.dumps(default)}`"
    limits = key.limits.replace(", not empty and without repeats", "")
    limits = ", ".join(f'"{name}"' for name in methods()) if key.name == "method" else limits
    name = f"`{key.name}`<br>{where}"
    return f"| {name} | {shown} | {key.help}.<br>It takes {limits}. *{fixed(key)}* |\n"


rows = [row(f"`[{key.section}]`" if key.section else "(top)", key) for key in COMMON]
common = {key.name for key in COMMON}
own = {id(key): (name, key) for name, method in reversed(methods().items()) for key in method.keys}  # each once
rows += sorted(row(name, key) for name, key in own.values() if key.name not in common)
TABLE = "| key, and its section or method | default | meaning |\n" + "|---" * 3 + "|\n" + "".join(rows)

if __name__ == "__main__":
    page = Path(__file__).parents[2] / "docs/campaign-file.md"
    page.write_text(re.sub(r"\| key, and.*\n(\|.*\n)+", lambda _: TABLE, page.read_text("utf-8"), count=1), "utf-8")
