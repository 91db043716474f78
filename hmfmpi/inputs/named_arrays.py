"""Taking the wanted columns from arrays: from one 2-D array, or from several that have names."""

import math
import posixpath
import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.names import (
    Column,
    FileKind,
    Selection,
    choose_columns,
    counts_rows,
    is_index,
    is_mass,
    require_within,
    select,
    split_unit,
    units_in_name,
)

#: A place along an array's first axis, or () for the whole array.
Index = int | tuple[()]
#: The name and the value of each attribute of an array, and of the groups that hold it.
Attributes = list[tuple[str, object]]
_MOST_TEXTS = 100  # in an array that is a note, and no column


class StoredArray(NamedTuple):
    """An array in a file. Its shape is known before its values are read."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    units: tuple[str, ...] = ()
    is_readable: bool = True  # if not, its shape is unknown
    read_attributes: Callable[[], Attributes] = list

    @classmethod
    def holding(cls, values: np.ndarray, units: tuple[str, ...] = ()) -> "StoredArray":
        """Return a stored array whose values are already in memory."""
        return cls(values.shape, values.dtype, values.__getitem__, units)

    @classmethod
    def unreadable(cls, message: str) -> "StoredArray":
        """Return a stored array that raises an InputError with this message if it is read."""

        def refuse(index: Index) -> np.ndarray:
            raise InputError(message)

        return cls((), np.dtype(float), refuse, is_readable=False)


def split_index(wanted: str, names: Container[str]) -> tuple[str, Index]:
    """Return the array's name and the index in an entry of `columns`, such as "run/theta[2] (deg)"."""
    if wanted in names:
        return wanted, ()
    wanted = split_unit(wanted)[0].removeprefix("/")
    if found := re.fullmatch(r"(.*)\[(-?\d+)\]", wanted, re.DOTALL):
        return found[1], int(found[2])
    return wanted, ()


def columns_of_array(array: StoredArray, kind: FileKind, columns: Sequence[str] | None) -> Selection:
    """Return the wanted fields of an array of records, or the wanted columns of a 2-D array.

    If a 2-D array is wider than it is long, its rows are the columns.
    """
    _require_small(array, kind)
    values = array.read(())
    if values.dtype.names:
        fields = {
            name: StoredArray.holding(values[name], array.units)._replace(read_attributes=array.read_attributes)
            for name in values.dtype.names
        }
        return columns_of_named_arrays(fields, kind, columns)
    if values.ndim != 2 or values.shape[0] == values.shape[1]:
        raise InputError(f"its array has the shape {values.shape}, which does not show the columns. Use numpy.savez.")

    is_tall = values.shape[0] > values.shape[1]
    lines = values.T if is_tall else values
    if len(lines) == 3 and not columns and counts_rows(lines[0]):
        places = [1, 2]
    else:
        places = choose_columns(kind, [""] * len(lines), columns)
    attributes = array.read_attributes()
    found = []
    for place in places:
        where = f"{'column' if is_tall else 'row'} {place + 1}"
        found.append(Column(_as_reals(lines[place], where), "", where, array.units, str(attributes)))
    if len(found) == 2:
        _require_no_masses_in(attributes, kind, lines.shape[1])
    return select(found, [])


def columns_of_named_arrays(
    arrays: Mapping[str, StoredArray], kind: FileKind, columns: Sequence[str] | None
) -> Selection:
    """Return the wanted ones of a file's arrays. A name with slashes is that of an array in a group."""
    if len(arrays) == 1:
        ((name, array),) = arrays.items()
        if array.dtype.names or len(array.shape) == 2:
            whole = columns_of_array(array, kind, columns)
            return whole._replace(first=whole.first._replace(remarks=f"{name} {whole.first.remarks}"))

    wanted = _choose_arrays(arrays, kind, columns)
    found = [_read_entry(arrays, entry, wanted, kind) for entry in wanted]

    used = [split_index(entry, arrays)[0] for entry in wanted]
    if len({split_index(entry, arrays) for entry in wanted}) < len(wanted):
        raise InputError(f"columns = {list(wanted)} names one array twice.")
    group = posixpath.dirname(used[0])
    others = [name for name in arrays if name not in used]

    masses = [name for name in others if is_mass(kind, posixpath.basename(name)) and posixpath.dirname(name) == group]
    if masses and len(found) == 2:
        if len(masses) > 1:
            raise InputError(f"its {' and '.join(masses)} could each be the masses. Name one, as the third of columns.")
        (name,) = masses
        _require_small(arrays[name], kind)
        found.append(Column(_as_reals(arrays[name].read(()), name), posixpath.basename(name), name))
        others.remove(name)
    rows = found[0].values.shape[-1] if found[0].values.ndim else 1
    if len(found) == 2:
        _require_no_masses_in([pair for name in used for pair in arrays[name].read_attributes()], kind, rows)
    if columns:
        return select(found, [])

    # Another array is a column if it has a value for each row. Outside the group, only masses are sought.
    unread = []
    for name in others:
        array = arrays[name]
        last = posixpath.basename(name)
        is_near = posixpath.dirname(name) == group or is_mass(kind, last)
        could_be_column = rows in array.shape or not array.is_readable
        if is_near and could_be_column and not is_index(last, _read_if_numbers(array, rows)):
            unread.append(name)
    return select(found, unread)


def _require_no_masses_in(attributes: Attributes, kind: FileKind, rows: int) -> None:
    """Refuse an attribute that gives each particle a mass, since it would not be read."""
    for key, value in attributes:
        if is_mass(kind, key) and rows > 1 and np.size(value) == rows:  # type: ignore[arg-type]
            raise InputError(
                f"its attribute {key} has a value for each particle, and would not be read. Save it as a data set "
                '"mass", beside the angles.'
            )


def _text_in(array: StoredArray) -> str:
    """Return what an array says if it holds a little text, or else nothing."""
    if array.dtype.kind in "SUO" and math.prod(array.shape) <= _MOST_TEXTS:
        with suppress(InputError):
            items = array.read(())
            return " ".join(
                one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in np.ravel(items)
            )
    return ""


def _remarks_on(arrays: Mapping[str, StoredArray], name: str) -> str:
    """Return the text beside an array: its attributes, and the names and notes in its group and in those above."""
    near = [other for other in arrays if f"/{name}".startswith(posixpath.join("/", posixpath.dirname(other), ""))]
    return " ".join([str(arrays[name].read_attributes()), *near, *(_text_in(arrays[other]) for other in near)])


def _read_if_numbers(array: StoredArray, rows: int) -> Reals | None:
    """Return an array if it holds one readable number for each row, or else None."""
    try:
        return _as_reals(array.read(()), "") if array.shape == (rows,) else None
    except InputError:
        return None


def _choose_arrays(names: Iterable[str], kind: FileKind, columns: Sequence[str] | None) -> Sequence[str]:
    """Return the entries of `columns`, or else the names of the one pair of arrays that can be meant."""
    names = list(names)
    pairs = [] if columns else _find_pairs(names, kind)
    if columns and all(split_index(entry, names)[0] in names for entry in columns):
        return columns
    if ["theta", "u"] in pairs:
        return ["theta", "u"]
    if len(pairs) == 1:
        return pairs[0]
    candidates = [name for pair in pairs for name in pair] or names
    listed = ", ".join(candidates)[:300] or "it has none"
    raise InputError(f"it must hold arrays for {' and '.join(kind.roles)}. Name two in [initial] columns: {listed}.")


def _find_pairs(names: Sequence[str], kind: FileKind) -> list[list[str]]:
    """Return each pair of arrays that lie in one group, and whose names give them the two roles."""
    firsts = [name for name in names if kind.role_of(posixpath.basename(name)) == 0]
    seconds = [name for name in names if kind.role_of(posixpath.basename(name)) == 1]
    return [[one, other] for one in firsts for other in seconds if posixpath.dirname(one) == posixpath.dirname(other)]


def _read_entry(arrays: Mapping[str, StoredArray], entry: str, wanted: Sequence[str], kind: FileKind) -> Column:
    """Read the array that `entry` names, one of those `wanted`. A 3-D array has the times on its first axis."""
    name, index = split_index(entry, arrays)
    array = arrays[name]
    _require_small(array, kind, copies=2)
    if isinstance(index, int) and not (array.shape and -array.shape[0] <= index < array.shape[0]):
        raise InputError(f"{entry} is not there: {name} has the shape {array.shape}. Indices start at 0.")
    values = _as_reals(array.read(index), name)
    if values.ndim == 3:
        if len(values) > 1:
            example = [f"{split_unit(one)[0]}[0]" for one in wanted]
            raise InputError(f"it holds {len(values)} times. Choose one, as in columns = {example}.")
        values = values[0]
    last = posixpath.basename(name)
    units = array.units + units_in_name(last)
    # An .npz file has no attributes, so the unit of u is the text in an array u_units.
    if f"{name}_units" in arrays and (label := _text_in(arrays[f"{name}_units"]).strip()):
        units += (label,)
    return Column(values, last, split_unit(entry)[0], units, _remarks_on(arrays, name))


def _require_small(array: StoredArray, kind: FileKind, copies: int = 1) -> None:
    """Refuse an array if so many like it would pass the limits. A value takes eight bytes, however it is stored."""
    fields = len(array.dtype.names) if array.dtype.names else 1
    require_within(copies * math.prod(array.shape) * max(array.dtype.itemsize, 8 * fields), kind.most_bytes)
    if max(array.shape, default=0) > kind.longest_axis:
        raise InputError(
            f"it has an array of the shape {array.shape}, and the limit is {kind.longest_axis} along an axis."
        )


def _as_reals(values: np.ndarray, name: str) -> Reals:
    """Return the values as float64, and refuse text and complex numbers."""
    values = np.asarray(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"its {name} must hold real numbers, but holds {values.dtype.name}.")
    return values.astype(float)
