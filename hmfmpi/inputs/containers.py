"""Two arrays from a file of any kind: text, NumPy's .npy or .npz, or HDF5. Its first bytes say which, not its name."""

import gzip
import io
import math
import posixpath
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.hpc.launcher import load_mpi
from hmfmpi.inputs.arguments import unit_of
from hmfmpi.inputs.columns import read_text_columns
from hmfmpi.inputs.conventions import as_meant, is_bare_dimension, unit_in_si
from hmfmpi.inputs.names import Column, FileKind, choose_columns, counts_rows, find_masses

_HDF5 = b"\x89HDF\r\n\x1a\n"
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    OSError,
    EOFError,
    RuntimeError,
    zipfile.BadZipFile,
    zlib.error,
)


def _within(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it is over the limit of {limit / 1e6:g} MB for such a file, or unpacks to more. Keep less.")


def _require_small(shape: Sequence[int], dtype: np.dtype, kind: FileKind, arrays: int = 1) -> None:
    """Before so many arrays are unpacked. Their values will take eight bytes each, however they are stored."""
    _within(arrays * math.prod(shape) * max(dtype.itemsize, 8 * len(dtype.names or "x")), kind.most_bytes)
    if max(shape, default=0) > kind.longest_axis:
        raise InputError(
            f"it has an array of the shape {tuple(shape)}, and the limit is {kind.longest_axis} along an axis."
        )


def _is_hdf5(file: BinaryIO) -> bool:
    """Its signature lies at the start, or after a user block of 512, 1024, 2048, … bytes. An archive is not HDF5."""
    offset, found = 0, False
    while not found and (head := file.read(8)) and (offset or not head.startswith((b"PK\3\4", b"\x93NUMPY"))):
        found, offset = head == _HDF5, max(512, 2 * offset)
        file.seek(offset)
    file.seek(0)
    return found


class _Packed:
    """An array in an .npz file. Only its header is read until it is indexed."""

    def __init__(self, arrays: Mapping[str, np.ndarray], archive: zipfile.ZipFile, name: str) -> None:
        self.unpacked = partial(arrays.__getitem__, name)
        with archive.open(f"{name}.npy") as member:
            formats = np.lib.format
            read = (
                formats.read_array_header_1_0 if formats.read_magic(member) == (1, 0) else formats.read_array_header_2_0
            )
            self.shape, _, self.dtype = read(member)
        self.ndim = len(self.shape)

    def __getitem__(self, index: int | tuple[()]) -> np.ndarray:
        return self.unpacked()[index]


def read_pair(path: Path, kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    """In the order of the kind's roles. Any columns that may be the particles' masses follow those."""
    try:
        if not path.is_file():
            raise InputError("there is no file here. A relative path starts at the campaign file.")
        _within(path.stat().st_size, kind.most_bytes)
        with path.open("rb") as file:
            is_hdf5 = _is_hdf5(file)
            raw = b"" if is_hdf5 else file.read()
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    try:
        return _from_hdf5(path, kind, columns) if is_hdf5 else _from_bytes(raw, kind, columns)
    except InputError:
        raise
    except MemoryError:
        raise InputError("there is not enough memory to read it. Ask for more memory, or keep less in it.") from None
    except _DAMAGE as error:
        raise InputError(f"it is damaged, or holds no real arrays: {str(error)[:100]}. Save it again.") from None


def _from_bytes(raw: bytes, kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    if raw.startswith(b"\x1f\x8b"):
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(kind.most_text_bytes + 1)
        _within(len(raw), kind.most_text_bytes)
    if raw.startswith(b"\x93NUMPY"):
        return _from_array(np.load(io.BytesIO(raw)), kind, columns)
    if raw.startswith(b"PK\3\4") and b".npy" in raw[:1000]:
        with np.load(io.BytesIO(raw)) as arrays:
            _within(sum(entry.file_size for entry in arrays.zip.infolist()), kind.most_bytes)
            names = [name.removesuffix(".npy") for name in arrays.zip.namelist() if name.endswith(".npy")]
            return _from_named({name: _Packed(arrays, arrays.zip, name) for name in names}, kind, columns)
    if raw.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        raise InputError("it is classic netCDF. Save it as netCDF-4, or its two columns as CSV.")
    if raw.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\xfd7zXZ", b"BZh9", _HDF5)):
        raise InputError("it is not text, gzipped text, NumPy's format or plain HDF5. Save its two columns as CSV.")
    _within(len(raw), kind.most_text_bytes)
    return read_text_columns(raw, kind, columns)


def _reals(array: Any) -> Reals:  # noqa: ANN401
    return np.asarray(array).astype(float, casting="same_kind")


def _from_array(array: np.ndarray, kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    _require_small(array.shape, array.dtype, kind)
    if array.dtype.names:
        return _from_named({name: array[name] for name in array.dtype.names}, kind, columns)
    if array.ndim != 2 or array.shape[0] == array.shape[1]:
        raise InputError(f"its array has the shape {array.shape}, which does not show the columns. Use numpy.savez.")
    what, lines = ("column", array.T) if len(array) > array.shape[1] else ("row", array)
    indexed = len(lines) == 3 and not columns and counts_rows(lines[0])
    places = [1, 2] if indexed else choose_columns(kind, [""] * len(lines), columns)
    return [Column(_reals(lines[place]), "", f"{what} {place + 1}") for place in places]


def _from_named(arrays: Mapping[str, Any], kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    """`columns` may end a name with an index, as in theta[2]."""
    names, pairs = list(arrays), []
    if len(names) == 1 and (arrays[names[0]].dtype.names or arrays[names[0]].ndim == 2):
        array = arrays[names[0]]
        _require_small(array.shape, array.dtype, kind)
        return _from_array(as_meant(array[()], array, names[0]), kind, columns)
    for group in dict.fromkeys(map(posixpath.dirname, names)) if not columns else ():
        inside = [name for name in names if posixpath.dirname(name) == group]
        first, second = ([n for n in inside if kind.role_of(posixpath.basename(n)) == role] for role in (0, 1))
        pairs += [[one, other] for one in first for other in second]
    wanted = columns or (["theta", "u"] if ["theta", "u"] in pairs else pairs[0] if len(pairs) == 1 else ())
    parts = [re.fullmatch(r"/?(.*?)(?:\[(-?\d+)\])?", name, re.DOTALL) for name in wanted]
    if not (parts and all(part and part[1] in names for part in parts)):
        listed = ", ".join([name for pair in pairs for name in pair] or names)[:300] or "it has none"
        raise InputError(
            f"it must hold arrays for {' and '.join(kind.roles)}. Name two in [initial] columns: {listed}."
        )
    found = []
    for part in filter(None, parts):
        array = arrays[part[1]]
        _require_small(array.shape, array.dtype, kind, arrays=2)
        if part[2] and not (array.ndim and -array.shape[0] <= int(part[2]) < array.shape[0]):
            raise InputError(f"{part[0]} is not there: {part[1]} has the shape {array.shape}. Indices start at 0.")
        values = _reals(as_meant(array[int(part[2]) if part[2] else ()], array, part[1]))
        if values.ndim == 3 and len(values) > 1:
            raise InputError(
                f"it holds {len(values)} times. Choose one, as in columns = {[f'{name}[0]' for name in wanted]}."
            )
        unit = unit_of(array) if (in_si := unit_in_si(array)) is None else in_si
        found.append(Column(values[0] if values.ndim == 3 else values, posixpath.basename(part[1]), part[0], unit))
    used = [part[1] for part in filter(None, parts)]
    beside = [name for name in names if posixpath.dirname(name) == posixpath.dirname(used[0]) and name not in used]
    for name in (beside[place] for place in find_masses(kind, list(map(posixpath.basename, beside)), bool(columns))):
        _require_small(arrays[name].shape, arrays[name].dtype, kind)
        if arrays[name].shape[-1:] == found[0].values.shape[-1:]:
            found.append(Column(_reals(as_meant(arrays[name][()], arrays[name], name)), posixpath.basename(name), name))
    return found


def _from_hdf5(path: Path, kind: FileKind, columns: Sequence[str] | None) -> list[Column]:
    load_mpi()  # or a parallel h5py would start MPI
    import h5py

    def note(name: str, node: object) -> None:
        if isinstance(node, h5py.Dataset) and not is_bare_dimension(node):
            (unread if _obstacle(node) else datasets)[name] = node

    datasets: dict[str, h5py.Dataset] = {}
    unread: dict[str, h5py.Dataset] = {}
    with h5py.File(path, "r", driver="sec2", locking=False) as file:
        if "manifest" in file.attrs:
            raise InputError("it is a checkpoint. Use that campaign's results.h5, or one of its snapshot files.")
        file.visititems(note)
        if not (columns or unread):
            with suppress(InputError):  # a link would only give these a second name
                return _from_named(datasets, kind, columns)
        named = [re.sub(r"^/|\[-?\d+\]$", "", name) for name in columns or ()]
        for name in [*_soft_links(file), *named]:
            if name and (node := file.get(name)) is not None and node.file == file:
                note(name, node)
        for name, node in unread.items():
            if name in named or (not columns and (not datasets or kind.role_of(posixpath.basename(name)) is not None)):
                raise InputError(f"its {name} {_obstacle(node)}")
        return _from_named(datasets, kind, columns)


def _obstacle(dataset: Any) -> str | None:  # noqa: ANN401
    """Says why an array of an HDF5 file is not read, if it is not."""
    import h5py

    if dataset.external or dataset.is_virtual:
        return "is a virtual or external data set, whose values lie elsewhere. Give the file that holds them."
    making = dataset.id.get_create_plist()
    for number, _, _, name in map(making.get_filter, range(making.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            return (
                f"is compressed by the HDF5 filter {number} {name.decode(errors='replace')}, which is not installed. "
                "Set HDF5_PLUGIN_PATH to a folder that has it, or save the file with gzip."
            )
    return None


def _soft_links(file: Any) -> list[str]:  # noqa: ANN401
    import h5py

    groups, links = [file], []
    file.visititems(lambda _, node: groups.append(node) if isinstance(node, h5py.Group) else None)
    for group in groups:
        links += [f"{group.name}/{name}" for name in group if isinstance(group.get(name, getlink=True), h5py.SoftLink)]
    return [name.lstrip("/") for name in links]


def describe_sources(kind: FileKind, found: Sequence[Column]) -> str:
    places = []
    for column in found[:2]:
        name = f"{column.name} ({column.unit})" if column.unit else column.name
        is_named = name and not name.startswith(posixpath.basename(column.place))
        places.append(f"{column.place} ({name})" if is_named else column.place)
    return " and ".join(f"{role} from {place}" for role, place in zip(kind.roles, places, strict=True))
