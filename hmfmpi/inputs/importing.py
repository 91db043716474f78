"""Runs a user's file as a module, so that it finds the modules beside it, and leaves none of them behind."""

import sys
import types
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

from hmfmpi.errors import blame_user_code
from hmfmpi.inputs.digests import digest_of, is_installed


class _Neighbours:
    """An import finder. It puts these modules before any others of their names, and never before Python's own."""

    def __init__(self) -> None:
        self.folders: dict[str, Path] = {}
        self.displaced: dict[str, types.ModuleType] = {}
        self.added_paths: list[str] = []
        self.before = set(sys.modules)

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(self.folders[name])]) if name in self.folders else None

    def claim(self, names: Iterable[str], folder: Path) -> None:
        """Make the modules of these names come from `folder`."""
        for name in names:
            if self.folders.get(name) != folder and not is_installed(sys.modules.get(name)):
                removed = _unload(name)
                if name not in self.folders:
                    self.displaced |= removed
                self.folders[name] = folder
        if str(folder) not in sys.path:  # for a module whose name is computed
            self.added_paths.append(str(folder))
            sys.path.append(str(folder))

    def restore(self) -> None:
        """Unload the user's modules, and put back any that they displaced."""
        if self.added_paths:
            for name in sys.modules.keys() - self.before:
                file = getattr(sys.modules[name], "__file__", None)
                if file and str(Path(file).parent) in self.added_paths:
                    del sys.modules[name]
        for name in self.folders:
            _unload(name)
        sys.modules.update(self.displaced)
        sys.path[:] = [entry for entry in sys.path if entry not in self.added_paths]


def _unload(package: str) -> dict[str, types.ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == package}


_open: list[_Neighbours] = []


@contextmanager
def users_modules() -> Iterator[None]:
    """Forget at the end whatever `run_as_module` loads meanwhile, so that the next campaign gets its own modules."""
    neighbours = _Neighbours()
    _open.append(neighbours)
    sys.meta_path.insert(0, neighbours)
    try:
        yield
    finally:
        _open.remove(neighbours)
        sys.meta_path.remove(neighbours)
        neighbours.restore()


def run_as_module(text: str, path: Path, imported: Iterable[str]) -> types.ModuleType:
    """Run the very text whose digest was taken, and return it as a module.

    The module has the name that `import` would give it, which numba records in its cache.
    """
    if not _open:
        with users_modules():
            return run_as_module(text, path, imported)
    neighbours = _open[-1]
    name = path.stem
    is_free = name.isidentifier() and name not in sys.stdlib_module_names and not is_installed(sys.modules.get(name))
    neighbours.claim([*imported, name] if is_free else imported, path.parent)
    invalidate_caches()

    module = types.ModuleType(name if is_free else f"_hmfmpi_user_{digest_of(str(path))[:8]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    usual = sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # bytecode misses an edit within the same second
    try:
        with blame_user_code(path.name):
            exec(compile(text, str(path), "exec"), vars(module))
    finally:
        sys.dont_write_bytecode = usual
    return module
