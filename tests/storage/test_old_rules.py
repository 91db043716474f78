"""The opening of store/migration.py names every rule that another file keeps for the older formats."""

import re
from pathlib import Path

import hmfmpi
from hmfmpi.store import migration


def test_a_file_that_speaks_of_an_old_format_uses_a_rule_that_is_listed():
    listed = re.findall(r"`(\w+)`", migration.__doc__)
    sources = {path: path.read_text() for path in Path(hmfmpi.__file__).parent.rglob("*.py")}
    outside = {path.name: text for path, text in sources.items() if path.parent.name != "store"}
    speaking = {name: text for name, text in outside.items() if re.search(r"[Ff]ormats? [1-3]\b", text)}
    assert "setup_steps.py" in speaking
    assert [name for name, text in speaking.items() if not any(rule in text for rule in listed)] == []
    assert [rule for rule in listed if not any(rule in text for text in outside.values())] == []
