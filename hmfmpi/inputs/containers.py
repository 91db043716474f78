"""Opening a user's file by its suffix: NumPy's .npy or .npz, HDF5, or else text. All but HDF5 may be gzipped."""

import gzip
import io
import posixpath
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.inputs.columns import read_text_columns
from hmfmpi.inputs.hdf5_arrays import read_hdf5
from hmfmpi.inputs.named_arrays import StoredArray, columns_of_array, columns_of_named_arrays
from hmfmpi.inputs.names import FileKind, Selection, require_within, split_unit

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc", ".nc4")
#: What the libraries raise for a file that is damaged, or of another format.
_FORMAT_ERRORS = (ValueError, TypeError, LookupError, OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_columns(path: Path, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Return the wanted columns of a file: those that `columns` lists, or else those that the file's names show."""
    try:
        if not path.is_file():
            raise InputError("there is no file here. A relative path starts at the campaign file.")
        require_within(path.stat().st_size, kind.most_bytes)
        path.open("rb").close()  # so that a lack of permission is not taken for damage
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}.") from None
    try:
        found = _read_by_suffix(path, kind, columns)
    except InputError:
        raise
    except MemoryError:
        raise InputError("there is not enough memory to read it. Ask for more memory, or keep less in it.") from None
    except _FORMAT_ERRORS as error:
        reason = str(error).partition(". ")[0][:100].rstrip(".")
        raise InputError(
            f"it is damaged, or is not what its suffix says: {reason}. Name NumPy's files .npy or .npz, HDF5 and "
            "netCDF-4 .h5 or .nc, and gzipped files .gz. Save any other format as CSV."
        ) from None

    # A unit in `columns` is the user's last word, and stands in place of the file's.
    units = [split_unit(entry)[1] for entry in columns or ("", "")]
    if units[0]:
        found = found._replace(first=found.first._replace(units=(units[0],)))
    if units[1]:
        found = found._replace(second=found.second._replace(units=(units[1],)))
    return found


def _read_by_suffix(path: Path, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Read a file in the format that its suffix names."""
    name = path.name.lower()
    if name.endswith(_HDF5_SUFFIXES):
        return read_hdf5(path, kind, columns)

    is_gzipped = name.endswith(".gz")
    is_numpy = name.removesuffix(".gz").endswith((".npy", ".npz"))
    limit = kind.most_bytes if is_numpy and not is_gzipped else kind.most_text_bytes
    if is_gzipped:
        with gzip.open(path) as file:
            raw = file.read(limit + 1)
        require_within(len(raw), limit)
    else:
        require_within(path.stat().st_size, limit)
        raw = path.read_bytes()
    if is_numpy:
        return _read_numpy(raw, kind, columns)
    return read_text_columns(raw, kind, columns)


def _read_numpy(raw: bytes, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Read the bytes of an .npy or .npz file. A pickle could run code, and so is never loaded."""
    try:
        loaded = np.load(io.BytesIO(raw), allow_pickle=False)
    except ValueError:  # NumPy's own message advises loading pickles
        raise ValueError("it holds no whole array of numbers, and Python's objects are never loaded") from None
    if isinstance(loaded, np.ndarray):
        return columns_of_array(StoredArray.holding(loaded), kind, columns)

    with loaded as archive:
        require_within(sum(member.file_size for member in archive.zip.infolist()), kind.most_bytes)
        names = [member.removesuffix(".npy") for member in archive.zip.namelist() if member.endswith(".npy")]
        return columns_of_named_arrays({name: _load_member(archive, name) for name in names}, kind, columns)


def _load_member(archive: np.lib.npyio.NpzFile, name: str) -> StoredArray:
    """Return one array of an .npz file. One that cannot be loaded is an error only if it is wanted."""
    try:
        return StoredArray.holding(archive[name])
    except ValueError:
        return StoredArray.unreadable(f"its {name} is damaged, or holds Python's objects, which are never loaded.")


def describe_sources(kind: FileKind, found: Selection) -> str:
    """Return a phrase that says where each quantity was read, as in "u from column 1 (v) and F from column 2"."""
    phrases = []
    for role, column in zip(kind.roles, (found.first, found.second), strict=True):
        details = [unit for unit in column.units if unit not in column.name]
        if column.name and column.name != posixpath.basename(column.place).partition("[")[0]:
            details.insert(0, column.name)
        phrase = f"{role} from {column.place}"
        phrases.append(f"{phrase} ({', '.join(details)})" if details else phrase)
    return " and ".join(phrases)
