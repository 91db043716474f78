"""Imports point only down the list in docs/architecture.md, and a user's type checker sees the real types."""

import ast
import inspect
import re
import sys
from dataclasses import fields
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from launching import command

import hmfmpi
from hmfmpi.hpc.jobscript import Job, JobOptions
from hmfmpi.nbody.model import BUILT_IN_MODELS

#: A part may import only those that come after it. `__init__` stands for the public names.
LAYERS = [
    *("__main__", "cli", "measurements", "__init__", "simulation", "campaign", "states", "nbody", "theory"),
    *("results", "inputs", "store", "hpc", "wording", "units", "errors", "arrays", "version"),
]
#: These two know no physics, so they may not even name a type of a higher layer.
WITHOUT_PHYSICS = ("store", "hpc")
#: These import by a computed name: the built-in measurements, and the modules that a user's function imports.
EXCEPTIONS = {"campaign/registry.py": ["measurements"], "inputs/objects.py": ["__main__"]}
PACKAGE = Path(hmfmpi.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))


def nodes(tree, with_annotations):
    """Every node, with or without those under `if TYPE_CHECKING`."""
    yield tree
    for child in ast.iter_child_nodes(tree):
        is_for_annotations = isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"
        if with_annotations or not is_for_annotations:
            yield from nodes(child, with_annotations)


def imports(source, package, with_annotations=False):
    """Every module named by a statement, at any depth, or by a call that imports."""
    for node in nodes(ast.parse(source), with_annotations):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            name = node.args[0].values[0] if isinstance(node.args[0], ast.JoinedStr) else node.args[0]
            yield resolve_name(name.value, package) if isinstance(name, ast.Constant) else "hmfmpi.__main__"


def upward_imports(part, source, package):
    found = []
    for name in imports(source, package, with_annotations=part in WITHOUT_PHYSICS):
        library, other, *_ = *name.split("."), ""
        other = other if other in LAYERS else "__init__"
        if library == "hmfmpi" and LAYERS.index(other) < LAYERS.index(part):
            found.append(other)
    return found


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports_point_down(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    found = upward_imports(parts[1], path.read_text("utf-8"), ".".join(parts[:-1]))
    assert found == EXCEPTIONS.get(path.relative_to(PACKAGE).as_posix(), [])


def test_no_modules_import_each_other_in_a_circle():
    """Not even inside a function."""
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in MODULES}
    known = {name.removesuffix(".__init__") for name in names.values()}
    graph = {}
    for path, name in names.items():
        found = imports(path.read_text("utf-8"), name.rpartition(".")[0])
        modules = {module if module in known else module.rpartition(".")[0] for module in found}
        # The commands are loaded by name, which here would read as their package loading itself.
        graph[name.removesuffix(".__init__")] = modules & known - {"hmfmpi.cli", name.removesuffix(".__init__")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(known)


@pytest.mark.parametrize(
    "line",
    [
        "import hmfmpi.theory.potential",
        "from hmfmpi import theory",
        "from hmfmpi import run",
        "import hmfmpi",
        "from ..states import state",
        "from .. import nbody",
        "def f():\n    from hmfmpi.cli.output import show",
        "if TYPE_CHECKING:\n    from hmfmpi.campaign.setups import Setup",
        "importlib.import_module('hmfmpi.results')",
        "import_module(f'hmfmpi.cli.{name}')",
        "__import__(name)",
    ],
)
def test_every_kind_of_import_is_seen(line):
    assert upward_imports("store", line, "hmfmpi.store")


#: What names a model: its class, its state's, its instance or its name. A model's own files may ask about those.
A_MODEL = (
    rf"\b(Ring|RING|Spins|Spin[A-Z]\w+|UnloadedModel)\b|'({'|'.join(BUILT_IN_MODELS)})'|model\.(name|_title) [=!i]"
)
MODELS_OWN_FILES = r"model|flows|spins|spin_\w+"


def questions_about_models(source):
    """Every comparison, test of a type or case of a match that names a model."""
    if not re.search(A_MODEL, source.replace('"', "'")):  # which saves most of the time
        return
    for node in ast.walk(ast.parse(source)):
        is_of_type = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if (is_of_type or isinstance(node, ast.Compare | ast.pattern)) and re.search(A_MODEL, ast.unparse(node)):
            yield ast.unparse(node)


def test_nothing_outside_a_models_own_files_asks_which_model_it_holds():
    suspects = [path for path in MODULES if not re.fullmatch(MODELS_OWN_FILES, path.stem)]
    asked = [(path.name, line) for path in suspects for line in questions_about_models(path.read_text("utf-8"))]
    assert asked == []


@pytest.mark.parametrize(
    "line",
    [
        "isinstance(model, Spins)",
        "isinstance(state, SpinState)",
        "x = 1 if model != RING else 2",
        "type(model) is Ring",
        'keys["model"] in ("ring", "mine")',
        "setup.model.name == other",
        'match name:\n    case "spins": pass',
    ],
)
def test_every_kind_of_question_about_a_model_is_seen(line):
    assert list(questions_about_models(line))


def test_every_public_name_can_be_had_and_has_a_docstring():
    assert not set(LAYERS) & set(hmfmpi.__all__), "a package would hide that name"
    assert all(inspect.getdoc(getattr(hmfmpi, name)) for name in hmfmpi.__all__)


def test_submits_keywords_are_the_jobs_fields():
    assert JobOptions.__annotations__ == {field.name: field.type for field in fields(Job)}


@pytest.mark.slow
def test_a_users_type_checker_sees_the_real_types(tmp_path):
    lines = ["import hmfmpi", *(f"hmfmpi.{name}" for name in hmfmpi.__all__), "law = hmfmpi.GeneralisedGaussian(4)"]
    lines += ["good: float | None = hmfmpi.predict(law).efficiency"]
    wrong = ["x: str = hmfmpi.predict(law).efficiency", "hmfmpi.perdict", "hmfmpi.submit('f', nodes='2')"]
    (tmp_path / "user.py").write_text("\n".join(lines + wrong))
    mypy = (sys.executable, "-m", "mypy", "--follow-imports=silent", "--cache-dir=/dev/null")
    printed = command("user.py", program=mypy, cwd=tmp_path, status=1).out
    flagged = {int(line.split(":")[1]) - len(lines) for line in printed.splitlines() if ": error:" in line}
    assert flagged == {1, 2, 3} and (PACKAGE / "py.typed").exists(), printed
