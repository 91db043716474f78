"""Digests of a user's files of code, and the modules beside them.

Comments, layout and the version of Python do not change them.
"""

import ast
import hashlib
import os
import sys
import sysconfig
import types
from pathlib import Path


def digest_of(parts: object) -> str:
    """Return a short hash of nested lists of plain values."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def syntax(node: object) -> object:
    """Return a syntax tree as nested lists, without what differs between versions of Python.

    That is the empty fields; and from 3.15, whether an import is lazy.
    """
    if isinstance(node, ast.AST):
        fields = ((name, x) for name, x in ast.iter_fields(node) if x not in (None, []) and (name, x) != ("is_lazy", 0))
        return [type(node).__name__, *((name, syntax(x)) for name, x in fields)]
    return list(map(syntax, node)) if isinstance(node, list) else node


def is_installed(module: types.ModuleType | None) -> bool:
    """Say whether a module belongs to Python, to a library or to hmfmpi, and so is not the user's own."""
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__.partition(".")[0] in ("hmfmpi", *sys.builtin_module_names):
        return True
    place = getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), "")
    return "-packages" in place or place.startswith(sysconfig.get_path("stdlib") + os.sep)


def modules_beside(path: Path, tree: ast.AST) -> dict[str, list[Path]]:
    """Return the files of each module or package beside `path` that it imports, directly or through the others."""
    found: dict[str, list[Path]] = {}
    waiting = [tree]
    while waiting:
        for name in _imported(waiting.pop()) - found.keys() - sys.stdlib_module_names - {path.stem, "hmfmpi"}:
            if files := _files_of(name, path.parent):
                found[name] = files
                waiting += map(parsed, files)
    return dict(sorted(found.items()))


def _files_of(name: str, folder: Path) -> list[Path]:
    """Return the files in a folder that `import name` would find."""
    single = folder / f"{name}.py"
    package = folder / name
    if not (package / "__init__.py").is_file():
        if single.is_file():
            return [single]
        if name in sys.modules:  # a folder of data, which shares a library's name
            return []
    return sorted(package.rglob("*.py"))


def parsed(path: Path) -> ast.AST:
    """Return a file's syntax tree. One that is not Python fails when it is imported, so here its bytes will do."""
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return ast.Constant(path.read_bytes())


def _imported(tree: ast.AST) -> set[str]:
    """Return the top-level names of the modules that some code imports, anywhere within it."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names |= {str(word.value) for word in node.args[:1] if isinstance(word, ast.Constant)}
    return {name.partition(".")[0] for name in names if name.partition(".")[0].isidentifier()}
