"""The digest of a function from Python changes whenever it does, or there is a stated doubt."""

import ast
import dataclasses
import functools
import importlib
import sys

import numpy as np
import pytest

from hmfmpi.inputs.digests import syntax
from hmfmpi.inputs.objects import Reading

SOURCES = {
    "an import in its body": "def seen(theta, u):\n    import helper_of_mine\n    return helper_of_mine.AT\n",
    "an import in an import": "def seen(theta, u):\n    from between_mine import AT\n    return AT\n",
    "a wrapper of a library's": (
        "import functools, numpy\n@functools.wraps(numpy.ones)\ndef seen(theta, u):\n    return VALUE\n"
    ),
    "a wrapped __call__": (
        "import functools\nclass Seen:\n    @functools.cache\n    def __call__(self, theta, u):\n        return VALUE\n"
        "seen = Seen()\n"
    ),
    "a bound method": "import numpy\ndot = numpy.full(3, VALUE).dot\ndef seen(theta, u):\n    return dot(u)\n",
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Writes a module with a value in it, and imports it afresh."""

    def load(text, value):
        (tmp_path / "helper_of_mine.py").write_text(f"AT = {value}\n")
        (tmp_path / "between_mine.py").write_text("from helper_of_mine import AT\n")
        (tmp_path / "mine_too.py").write_text(text.replace("VALUE", value))
        sys.modules.pop("mine_too", None)
        importlib.invalidate_caches()
        return importlib.import_module("mine_too").seen

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield load
    sys.modules.pop("mine_too", None)


@pytest.mark.parametrize("kind", SOURCES)
def test_a_hidden_change_is_noticed(imported, kind):
    first, again, other = (Reading(imported(SOURCES[kind], value)).digest for value in ("1", "1", "20"))
    assert first == again != other


def test_a_file_that_was_edited_after_its_import_is_not_taken_for_the_code(imported):
    text = "def seen(theta, u):\n    return VALUE\n"
    old = imported(text, "1")
    new = Reading(imported(text, "20"))
    assert Reading(old).digest != new.digest and "edited after" in Reading(old).doubts[0] and not new.doubts


@pytest.mark.parametrize("wrap", [functools.singledispatch, lambda function: np.frompyfunc(function, 2, 1)])
def test_a_wrapper_that_cannot_be_seen_through_is_named(wrap):
    assert "is wrapped" in " ".join(Reading(wrap(lambda theta, u: 1)).doubts)


def test_what_a_newer_python_adds_changes_no_digest():
    @dataclasses.dataclass
    class Cut:
        at: float = 1.0

    before = Reading(Cut()).digest
    Cut.__replace__ = dataclasses.replace  # as in 3.13
    assert Reading(Cut()).digest == before

    (old,), (new,) = ast.parse("import numpy").body, ast.parse("import numpy").body
    new._fields, new.is_lazy = (*old._fields, "is_lazy"), 0  # as in 3.15
    assert syntax(new) == syntax(old)
