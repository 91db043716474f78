"""Rewrites the table in docs/campaign-file.md from the keys' declarations: python scripts/setup/key_table.py"""

import json
import re
from pathlib import Path

from hmfmpi.campaign.settings import COMMON, methods
from hmfmpi.inputs.keys import Key

#: The keys that shape the records, and may change even so.
EXCEPTIONS = {
    "bins": "except for fluctuations",
    "range": "except for fluctuations",
    "snapshots": "may gain later times",
    "snapshot_realisations": "once there are snapshots",
    "diagnostics": "may lose some",
}


def fixed(key: Key) -> str:
    if key.sweep:
        return "may gain values"
    return EXCEPTIONS.get(key.name, "yes") if key.shapes else ""


def row(where: str, key: Key) -> str:
    default = key.default[0] if key.sweep and key.default else key.default
    shown = "required" if key.required and not key.owner else "" if default is None else f"`{json.dumps(default)}`"
    limits = key.limits.replace(", not empty and without repeats", "")
    limits = ", ".join(f'"{name}"' for name in methods()) if key.name == "method" else limits
    return f"| {where} | `{key.name}` | {shown} | {key.help} | {limits} | {fixed(key)} |\n"


rows = [row(f"`[{key.section}]`" if key.section else "(top)", key) for key in COMMON]
common = {key.name for key in COMMON}
own = {id(key): (name, key) for name, method in reversed(methods().items()) for key in method.keys}  # each once
rows += sorted(row(name, key) for name, key in own.values() if key.name not in common)
TABLE = "| section or method | key | default | meaning | limits | fixed |\n" + "|---" * 6 + "|\n" + "".join(rows)

if __name__ == "__main__":
    page = Path(__file__).parents[2] / "docs/campaign-file.md"
    page.write_text(re.sub(r"\| section.*\n(\|.*\n)+", lambda _: TABLE, page.read_text("utf-8"), count=1), "utf-8")
