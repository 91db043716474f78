"""Imports point only down the list in docs/architecture.md, and readers and type checkers are told what they need."""

import ast
import inspect
import re
import sys
from collections import Counter, defaultdict
from dataclasses import fields
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from launching import command

import hmfmpi
from hmfmpi.campaign.settings import methods
from hmfmpi.cluster.jobscript import Job, JobOptions

LAYERS = [
    *(
        "__main__",
        "cli",
        "measurements",
        "__init__",
        "publishing",
        "workflow",
        "derivation simulation",
        "planning",
        "analysis",
    ),
    *("running", "storage", "campaign", "inputs", "states", "parallel", "cluster", "nbody theory", "model"),
    *("portraits", "reports style arguments", "memory", "arrays errors pickling units version"),
]
#: It stands beside the layers. Each of its modules serves one of them, and may import what that one may.
RELEASED = {"__init__": "version", "digests": "inputs", "formats": "campaign", "results": "analysis"}
RELEASED |= {"states": "states", "upgrade": "storage"}
#: The one upward import: the measurements are found by the names of their modules.
FINDER = "campaign/settings.py"
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
#: The only parts that may import each library.
TOUCHES = {
    "mpi4py": {"workflow", "states", "parallel", "cluster"},
    "h5py": {"analysis", "storage", "inputs", "cluster"},
    "matplotlib": {"cli", "publishing", "workflow", "simulation", "analysis", "measurements", "states", "style"},
    "sympy": {"derivation"},
    "numba": {"nbody", "measurements"},
    "subprocess": {"cluster", "nbody", "parallel"},
    "pandas": {"publishing"},
    "jinja2": {"publishing"},
    "xarray": {"analysis"},
}
PACKAGE = Path(hmfmpi.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))


def imports(source, package):
    """Every module named by a statement, at any depth, or by a call that imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            name = node.args[0].values[0] if isinstance(node.args[0], ast.JoinedStr) else node.args[0]
            yield resolve_name(name.value, package) if isinstance(name, ast.Constant) else "hmfmpi.__main__"


def violations(part, source, package):
    found = []
    for library, _, rest in (name.partition(".") for name in imports(source, package)):
        other, _, module = rest.partition(".")
        other = RELEASED[module.partition(".")[0]] if other == "released" else other
        other = other if other in DEPTH else "__init__"
        if library == "hmfmpi" and other != part and DEPTH[other] <= DEPTH[part]:
            found.append(other)
        if part not in TOUCHES.get(library, {part}):
            found.append(library)
    return found


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_imports_point_down(path):
    parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
    found = violations(
        RELEASED[parts[2]] if parts[1] == "released" else parts[1], path.read_text("utf-8"), ".".join(parts[:-1])
    )
    assert found == (["measurements"] if path.match(FINDER) else [])


def test_no_modules_import_each_other_in_a_circle():
    """Not even inside a function, or for a type checker alone."""
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in MODULES}
    known, graph = {name.removesuffix(".__init__") for name in names.values()}, {}
    for path, name in names.items():
        found = imports(path.read_text("utf-8"), name.rpartition(".")[0])
        modules = {module if module in known else module.rpartition(".")[0] for module in found}
        # The package and the commands load their own parts by name, which here would read as loading themselves.
        graph[name.removesuffix(".__init__")] = modules & known - {"hmfmpi.cli", name.removesuffix(".__init__")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(known)


def test_only_a_measurement_knows_which_one_it_is():
    """Nothing else compares a value with a method's name, or looks one up by it."""
    naming = {
        str(path.relative_to(PACKAGE))
        for path in MODULES
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Compare | ast.Subscript) and "measurements" not in path.parts
        if any(isinstance(part, ast.Constant) and part.value in methods() for part in ast.walk(node))
    }
    assert naming == set() and {"drift", "fluctuations", "lifetime"} <= set(methods())


def code_outside(*parts):
    """Each module's path, and its code without comments or docstrings."""
    for path in MODULES:
        name = str(path.relative_to(PACKAGE))
        if not name.startswith(parts):
            tree = ast.parse(path.read_text("utf-8"))
            for node in ast.walk(tree):
                if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                    node.value.value = ""
            yield name, ast.unparse(tree)


def kinds_of_state():
    """Several of each kind, which differ in all that is not fixed by the kind."""
    papers, gaussian, bag = hmfmpi.GeneralisedGaussian(4), hmfmpi.GeneralisedGaussian(2), hmfmpi.Waterbag()
    return [
        *(hmfmpi.HomogeneousState(law, q=q) for law in (papers, gaussian) for q in (0.2, 8)),
        hmfmpi.HomogeneousState(bag, temperature=0),
        *(hmfmpi.StationaryState(law, magnetisation=0.5) for law in (gaussian, bag)),
        *(hmfmpi.ArcState(bag, magnetisation=0.5, **level) for level in ({"q": 0.2}, {"temperature": 4})),
    ]


def flags():
    """The attributes whose value, a bool or a text, tells the kinds of state apart and says nothing else."""
    seen = defaultdict(lambda: defaultdict(set))
    for state in kinds_of_state():
        for owner in (state, state.units, state.kinetics, state.kinetics.axis, state.kinetics.moment):
            for name in (name for name in object.__dir__(owner) if not name.startswith("_")):
                if isinstance(value := getattr(owner, name), bool | str | None):
                    seen[type(owner).__name__ == "Units", name][type(state)].add(value)
    return {
        name
        for (_, name), by_kind in seen.items()
        if all(len(values) == 1 for values in by_kind.values()) and len(set.union(*by_kind.values()) - {None}) > 0
        if len(set.union(*by_kind.values())) > 1
    }


def conditions(code):
    """The text of each attribute on which some code branches."""
    for node in ast.walk(ast.parse(code)):
        tests = [node.test] if isinstance(node, ast.If | ast.IfExp | ast.While) else getattr(node, "ifs", [])
        for test in [node] if isinstance(node, ast.BoolOp | ast.Compare) else tests:
            yield from (ast.unparse(part) for part in ast.walk(test) if isinstance(part, ast.Attribute))


def test_only_the_states_know_their_kinds():
    """Nothing else asks for a state's class, or branches on a flag that stands for it."""
    by_class = r"isinstance\([^)]*((Homogeneous|Stationary|Arc|PhaseSpace)State|Kinetics|Axis)"
    by_flag = rf".*(state|kinetics|axis|moment|units|system)\.({'|'.join(flags())})"
    outside = dict(code_outside("states", "released"))
    assert [name for name, code in outside.items() if re.search(by_class, code)] == []
    branches = {(name, text) for name, code in outside.items() for text in conditions(code)}
    assert {(name, text) for name, text in branches if re.fullmatch(by_flag, text)} == set()
    assert "reason" in flags(), "or this test could not see a flag"


def test_the_keys_are_parsed_once():
    assert sum(len(re.findall(r"settings\[['\"]", path.read_text("utf-8"))) for path in MODULES) <= 50


def test_no_two_classes_have_one_name():
    """Two measurements share theirs with their own answers. Results that users have pickled name all four."""
    trees = (ast.parse(path.read_text("utf-8")) for path in MODULES)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert {name for name, count in names.items() if count > 1 and name[0] != "_"} == {"Lifetime", "Lyapunov"}


def test_only_the_measurements_list_their_curves_figures_and_options():
    """Apart from the frozen record of what was released."""
    names = r"'(windowed|dressed_windowed|dressed_initial|finite_n|fit_tau|fit_t|threshold|caloric_curve|plateau|lags)'"
    assert [name for name, code in code_outside("measurements", "released/results") if re.search(names, code)] == []


@pytest.mark.parametrize(
    "line",
    [
        "import hmfmpi.storage.files",
        "from hmfmpi import storage",
        "from hmfmpi import run",
        "import hmfmpi",
        "from ..storage import files",
        "from .. import nbody",
        "def f():\n    from hmfmpi.cli.output import show",
        "importlib.import_module('hmfmpi.analysis')",
        "import_module(f'hmfmpi.cli.{name}')",
        "__import__(name)",
        "from mpi4py import MPI",
        "import h5py as files",
    ],
)
def test_every_kind_of_import_is_seen(line):
    assert violations("theory", line, "hmfmpi.theory")


def test_no_package_hides_a_public_name():
    assert not set(DEPTH) & set(hmfmpi.__all__)


def test_every_class_and_all_that_is_public_has_a_docstring():
    missing = [
        f"{path.name}: {node.name}"
        for path in MODULES
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert missing == [] and all(inspect.getdoc(getattr(hmfmpi, name)) for name in hmfmpi.__all__)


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
