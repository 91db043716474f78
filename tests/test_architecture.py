"""Imports point only down the list in docs/architecture.md."""

import ast
from pathlib import Path

import pytest

import hmfmpi

LAYERS = [
    "cli",
    "workflow",
    "analysis",
    "campaign",
    "cluster",
    "nbody theory",
    "distributions",
    "reports errors version",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
PACKAGE = Path(hmfmpi.__file__).parent


def imports(part):
    for path in [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from [node.module] if isinstance(node, ast.ImportFrom) else (name.name for name in node.names)


@pytest.mark.parametrize("part", list(DEPTH)[:-3])
def test_imports_point_down(part):
    names = set(imports(part))
    used = {name.split(".")[1] for name in names if name.startswith("hmfmpi.")} - {part}
    assert used and all(DEPTH[other] > DEPTH[part] for other in used)
    assert DEPTH[part] < DEPTH["nbody"] or not {"mpi4py", "h5py"} & names
