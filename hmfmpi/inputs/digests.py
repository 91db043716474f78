"""Digests of a user's files of code, and the modules beside them.

Comments, layout and the version of Python do not change them.
"""

import ast
import hashlib
import importlib.util
import os
import sys
import sysconfig
import types
from pathlib import Path


def digest_of(parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:32]


def syntax(node: object) -> object:
    """Without the empty fields, which differ between versions of Python. From 3.15, imports say if they are lazy."""
    if isinstance(node, ast.AST):
        fields = ((name, x) for name, x in ast.iter_fields(node) if x not in (None, []) and (name, x) != ("is_lazy", 0))
        return [type(node).__name__, *((name, syntax(x)) for name, x in fields)]
    return list(map(syntax, node)) if isinstance(node, list) else node


def is_installed(module: types.ModuleType | None) -> bool:
    """Whether it belongs to Python, to a library or to hmfmpi, and so is not the user's own."""
    if module is None or module.__name__ == "__main__":
        return False
    if module.__name__.partition(".")[0] in ("hmfmpi", *sys.builtin_module_names):
        return True
    return _is_a_librarys(getattr(module, "__file__", None) or next(iter(getattr(module, "__path__", ())), ""))


def _is_a_librarys(place: str) -> bool:
    return "-packages" in place or place.startswith(sysconfig.get_path("stdlib") + os.sep)


def files_of(name: str) -> list[Path] | None:
    """Finds those of a user's module, and of the modules beside it that it imports. None says that there is no such."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return None
    if spec is None:
        return None
    places = list(spec.submodule_search_locations or [str(spec.origin)] * spec.has_location)
    if name == "hmfmpi" or not places or _is_a_librarys(places[0]):
        return []
    path = Path(places[0])
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    beside = (modules_beside(path, parsed(file)) for file in files)
    return files + [other for modules in beside for others in modules.values() for other in others]


def modules_beside(path: Path, tree: ast.AST) -> dict[str, list[Path]]:
    """The files of each module or package beside `path` that it imports, directly or through the others."""
    found: dict[str, list[Path]] = {}
    waiting = [tree]
    while waiting:
        for name in _imported(waiting.pop()) - found.keys() - sys.stdlib_module_names - {path.stem, "hmfmpi"}:
            single, package = path.with_name(f"{name}.py"), path.with_name(name)
            is_package = (package / "__init__.py").is_file() or not (single.is_file() or name in sys.modules)
            if files := sorted(package.rglob("*.py")) if is_package else [single] * single.is_file():
                found[name] = files
                waiting += map(parsed, files)
    return dict(sorted(found.items()))


def parsed(path: Path) -> ast.AST:
    """A file that is not Python fails when it is imported, so here it only has to be told apart."""
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):
        return ast.Constant(path.read_bytes())


def _imported(tree: ast.AST) -> set[str]:
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names.add(node.module)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            names |= {str(word.value) for word in node.args[:1] if isinstance(word, ast.Constant)}
    return {name.partition(".")[0] for name in names if name.partition(".")[0].isidentifier()}
