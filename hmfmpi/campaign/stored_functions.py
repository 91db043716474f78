"""A user's function as the numbers that a campaign stores, and whether two such records are of one function."""

import hashlib
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from hmfmpi.inputs.keys import KeyValues
from hmfmpi.theory.density import Density, Profile
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.phase_space import PhaseSpaceTable
from hmfmpi.theory.tabulated import SmoothedTable, Tabulated

StorableLaw = Distribution | Profile | PhaseSpaceTable


def table_of(u: list[float], f: list[float], smoothing: float | None) -> Distribution:
    return SmoothedTable(u, f, smoothing) if smoothing else Tabulated(np.array(u), np.array(f))


_MAKERS: dict[str, Callable[..., StorableLaw]] = {
    "series": Density.of_series,
    "profile": Profile,
    "table": table_of,
    "phase space": PhaseSpaceTable,
}


def record_of(law: object) -> KeyValues | None:
    """Return a distribution function's kind and numbers, or None if it is not given by numbers."""
    if isinstance(law, SmoothedTable):
        return {"table": [*law.table.rows, law.smoothing]}
    if isinstance(law, Tabulated):
        return {"table": [*law.rows, None]}
    if isinstance(law, Density):
        return {"series": [law.series.coef.tolist(), np.array(law.series.domain).tolist()]}
    if isinstance(law, PhaseSpaceTable):
        return {"phase space": [law.low, law.high, law.packed, law.smooth]}
    return {"profile": [law.reach, law.values, law.smooth]} if isinstance(law, Profile) else None


def law_of(record: KeyValues) -> StorableLaw:
    """Make the distribution function that a record stands for."""
    ((kind, numbers),) = record.items()
    return _MAKERS[kind](*numbers)


def _contents(record: KeyValues) -> np.ndarray:
    """Return the numbers that a record stands for, however they are packed."""
    ((kind, numbers),) = record.items()
    if kind == "series":
        coefficients, domain = numbers
        return np.append(domain, Chebyshev(coefficients)(np.linspace(-1, 1, 2001)))
    if kind == "phase space":
        low, high, _, smooth = numbers
        return np.append([low, high, smooth], PhaseSpaceTable(*numbers).values)
    return np.concatenate([np.ravel(part or 0) for part in numbers])


def unpacked_digest(record: KeyValues | None) -> str | None:
    """Return the digest that stands for a compressed record in an identity: one zlib's output is not another's."""
    if not record or "phase space" not in record:
        return None
    return hashlib.sha256(_contents(record).astype("<f8").data).hexdigest()[:32]


def are_alike(one: KeyValues | None, other: KeyValues | None) -> bool:
    """Say whether two records are of one function, which another machine may tabulate with other last bits."""
    if not (one and other and one.keys() == other.keys()):
        return one == other
    first, second = _contents(one), _contents(other)
    rounding = 2e-7 if "phase space" in one else 1e-12  # that table is in single precision
    return first.shape == second.shape and np.allclose(
        first, second, rtol=rounding, atol=1e-10 if "series" in one else 0
    )
