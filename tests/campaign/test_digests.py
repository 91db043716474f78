"""The digest of a function from Python changes whenever it does."""

import ast
import dataclasses
import importlib
import sys

import pytest

from hmfmpi.inputs.digests import syntax
from hmfmpi.inputs.objects import object_digest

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
    "its own attribute": "def seen(theta, u):\n    return seen.at\nseen.at = VALUE\n",
    "a bound method": "get = {'at': VALUE}.get\ndef seen(theta, u):\n    return get('at')\n",
    "a name in quotes": "import helper_of_mine\ndef seen(theta, u):\n    return getattr(helper_of_mine, 'AT')\n",
    "a global by its name": "AT = VALUE\ndef seen(theta, u):\n    return globals()['AT']\n",
    **{
        made: f"import {module}\nheld = {module}.{made}\ndef seen(theta, u):\n    return held\n"
        for module, made in [
            ("scipy.interpolate", "CubicSpline([0, 1, 2], [0, VALUE, 0])"),
            ("scipy.stats", "norm(VALUE)"),
            ("pandas", "DataFrame({'at': [VALUE], 'name': ['x']})"),
            ("numpy", "poly1d([VALUE, 0])"),
            ("numpy", "vectorize(lambda x: x + VALUE)"),
            ("collections", "deque([VALUE])"),
            ("collections", "defaultdict(lambda: VALUE)"),
            ("fractions", "Fraction(VALUE, 3)"),
            ("re", "compile('VALUE')"),
        ]
    },
    "a compiled helper": "import numba\nat = numba.njit(lambda: VALUE)\ndef seen(theta, u):\n    return at()\n",
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Writes a module with a value in it, and imports it afresh."""

    def forget():
        for name in ("mine_too", "between_mine", "helper_of_mine"):
            sys.modules.pop(name, None)

    def load(text, value):
        (tmp_path / "helper_of_mine.py").write_text(f"AT = {value}\n")
        (tmp_path / "between_mine.py").write_text("from helper_of_mine import AT\n")
        (tmp_path / "mine_too.py").write_text(text.replace("VALUE", value))
        forget()
        importlib.invalidate_caches()
        return importlib.import_module("mine_too").seen

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield load
    forget()


@pytest.mark.parametrize("kind", SOURCES)
def test_a_hidden_change_is_noticed(imported, kind):
    first, again, other = (object_digest(imported(SOURCES[kind], value)) for value in ("1", "1", "20"))
    assert first == again != other


def test_a_global_that_only_shares_an_attributes_name_is_no_change(imported):
    text = "mean = VALUE\ndef seen(theta, u):\n    return u.mean()\n"
    assert object_digest(imported(text, "1")) == object_digest(imported(text, "20"))


def test_what_a_newer_python_adds_changes_no_digest():
    @dataclasses.dataclass
    class Cut:
        at: float = 1.0

    before = object_digest(Cut())
    Cut.__replace__ = dataclasses.replace  # as in 3.13
    assert object_digest(Cut()) == before

    (old,), (new,) = ast.parse("import numpy").body, ast.parse("import numpy").body
    new._fields, new.is_lazy = (*old._fields, "is_lazy"), 0  # as in 3.15
    assert syntax(new) == syntax(old)
