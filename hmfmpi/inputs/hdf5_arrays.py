"""Finding the arrays of a user's HDF5 or netCDF-4 file, without following any link to another file."""

from __future__ import annotations

import posixpath
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.hpc.launcher import load_mpi
from hmfmpi.inputs.conventions import decode_values, is_bare_dimension, unit_attributes
from hmfmpi.inputs.named_arrays import Attributes, Index, StoredArray, columns_of_named_arrays, split_index
from hmfmpi.inputs.names import FileKind, Selection, is_mass

if TYPE_CHECKING:
    import h5py

_MOST_NESTED_LINKS = 8
_OPENPMD = (
    "this is an openPMD file, which hmfmpi does not read. Apply its unitSI and positionOffset, and write two columns: "
    "the angle in radians, and the velocity."
)


def read_hdf5(path: Path, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Return the wanted arrays of an HDF5 file."""
    load_mpi()  # or a parallel h5py would start MPI
    import h5py

    with h5py.File(path, "r", driver="sec2", locking=False) as file:
        if "manifest" in file.attrs:
            raise InputError("it is a checkpoint. Use that campaign's results.h5, or one of its snapshot files.")
        if "openPMD" in file.attrs:
            raise InputError(_OPENPMD)
        return columns_of_named_arrays(_find_arrays(file, kind, columns), kind, columns)


def _find_arrays(file: h5py.File, kind: FileKind, columns: Sequence[str] | None) -> dict[str, StoredArray]:
    """Return the file's arrays by their names. One that has several names is listed under the most telling."""
    import h5py

    def is_known(name: str) -> bool:
        last = posixpath.basename(name)
        return kind.role_of(last) is not None or is_mass(kind, last)

    links: dict[str, object] = {}
    file.visititems_links(links.__setitem__)
    if any("positionOffset" in name.split("/") for name in links):
        raise InputError(_OPENPMD)

    chosen = [split_index(entry, links)[0] for entry in columns or ()]
    others = sorted(links, key=lambda name: (not is_known(name), isinstance(links[name], h5py.SoftLink)))
    arrays = {}
    seen = set()
    for name in dict.fromkeys([*chosen, *others]):
        node = _follow(file, name)
        if isinstance(node, h5py.ExternalLink):
            arrays[name] = StoredArray.unreadable(f"its {name} is a link to another file. Give the file that holds it.")
        elif isinstance(node, h5py.Dataset) and node not in seen and not is_bare_dimension(node):
            seen.add(node)
            arrays[name] = StoredArray(
                node.shape or (),
                node.dtype,
                partial(_read, node, name),
                unit_attributes(node),
                read_attributes=partial(_read_attributes, node),
            )
    return arrays


def _read_attributes(node: h5py.Dataset | h5py.Group) -> Attributes:
    """Return the attributes of a data set or a group, and those of the groups above it."""
    found: Attributes = []
    for key in node.attrs:
        with suppress(OSError, TypeError):  # a type that h5py cannot read holds neither text nor masses
            found.append((key, node.attrs[key]))
    return found if node.name == "/" else found + _read_attributes(node.parent)


def _follow(file: h5py.File, name: str, depth: int = 0) -> object:
    """Return the group or data set at a path; the first link to another file on the way; or None if there is nothing.

    h5py would open that other file, so each soft link is followed here.
    """
    import h5py

    node = file
    for part in filter(None, name.split("/")):
        if not isinstance(node, h5py.Group):
            return node if isinstance(node, h5py.ExternalLink) else None
        link = node.get(part, getlink=True)
        if isinstance(link, h5py.HardLink):
            node = node[part]
        elif isinstance(link, h5py.SoftLink) and depth < _MOST_NESTED_LINKS:
            node = _follow(file, posixpath.normpath(posixpath.join(node.name, link.path)), depth + 1)
        else:
            return link
    return node


def _read(dataset: h5py.Dataset, name: str, index: Index) -> np.ndarray:
    """Return a data set's values as its attributes say they are meant, or say why they cannot be had."""
    import h5py

    if "unitSI" in dataset.attrs:
        raise InputError(_OPENPMD)
    if dataset.external or dataset.is_virtual:
        raise InputError(
            f"its {name} is a virtual or external data set, whose values lie elsewhere. Give the file that holds them."
        )
    properties = dataset.id.get_create_plist()
    for number, _, _, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"its {name} is compressed by the HDF5 filter {number} {label.decode(errors='replace')}, which is not "
                "installed. Set HDF5_PLUGIN_PATH to a folder that has it, or save the file with gzip."
            )
    return decode_values(np.asarray(dataset[index]), dataset, name)
