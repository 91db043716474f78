"""A user's function as the numbers that a campaign stores, and whether two such records are of one function."""

import hashlib
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from hmfmpi.arrays import Reals
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.theory.density import Density, Profile
from hmfmpi.theory.distributions import Distribution
from hmfmpi.theory.panels import Panels
from hmfmpi.theory.phase_space import PhaseSpaceTable
from hmfmpi.theory.piecewise import PiecewiseDensity
from hmfmpi.theory.spin_distribution import Heights
from hmfmpi.theory.tabulated import SmoothedTable, Tabulated

StorableLaw = Distribution | Profile | PhaseSpaceTable


def table_of(u: list[float], f: list[float], smoothing: float | None) -> Distribution:
    return SmoothedTable(u, f, smoothing) if smoothing else Tabulated(np.array(u), np.array(f))


_MAKERS: dict[str, Callable[..., StorableLaw]] = {
    "series": Density.of_series,
    "panels": PiecewiseDensity,
    "profile": Profile,
    "table": table_of,
    "phase space": PhaseSpaceTable,
}


def record_of(law: object) -> KeyValues | None:
    """Return a distribution function's kind and numbers, or None if it is not given by numbers."""
    if isinstance(law, Heights):
        return law.record
    if isinstance(law, SmoothedTable):
        return {"table": [*law.table.rows, law.smoothing]}
    if isinstance(law, Tabulated):
        return {"table": [*law.rows, None]}
    if isinstance(law, Density):
        return {"series": [law.series.coef.tolist(), np.array(law.series.domain).tolist()]}
    if isinstance(law, PiecewiseDensity):
        return {"panels": [law.given.ends.tolist(), law.given.values.tolist(), law.powers]}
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
    if kind == "profile":  # a stored campaign may hold the same function in a shorter table
        reach, values, _ = numbers
        return np.append(reach, values[:: max(1, (len(values) - 1) // (Profile.POINTS - 1))])
    if kind == "heights":
        return Heights(**numbers).density(np.linspace(-1, 1, 2001))
    if kind == "phase space":
        low, high, _, smooth = numbers
        return np.append([low, high, smooth], PhaseSpaceTable(*numbers).values)
    return np.concatenate([np.ravel(part or 0) for part in numbers])


def unpacked_digest(record: KeyValues | None) -> str | None:
    """Return the digest that stands for a compressed record in an identity: one zlib's output is not another's."""
    if not record or "phase space" not in record:
        return None
    return hashlib.sha256(_contents(record).astype("<f8").data).hexdigest()[:32]


def _points(record: KeyValues) -> tuple[Reals, Reals] | None:
    """Return rising velocities, and the user's F(u) there; or None if the record is not of such a function."""
    ((kind, numbers),) = record.items()
    if kind == "series":
        v = np.linspace(numbers[1][0], numbers[1][1], 2001)
        return v, np.exp(Chebyshev(*numbers)(v))
    if kind == "panels":
        panels = PiecewiseDensity(*numbers).given
        return panels.nodes.ravel(), panels.values.ravel()
    return (np.array(numbers[0]), np.array(numbers[1])) if kind == "table" and not numbers[2] else None


def _follows(panels: Panels, record: KeyValues) -> bool:
    """Say whether these panels have the extent and the values of a record, except on the ramps of their jumps."""
    if not (points := _points(record)):
        return False
    v, f = points
    margin = 1e-9 * f.max()
    notable = panels.nodes[panels.values > margin]
    extent = v[-1] - v[0]
    if not notable.size or notable.min() < v[0] - extent / 100 or notable.max() > v[-1] + extent / 100:
        return False
    core = np.ptp(panels.nodes[panels.values > panels.values.max() / 10])
    is_on_ramp = panels.widths[panels.panel_of(v)] < 1e-9 * core
    return bool((is_on_ramp | (abs(panels(v) - f) <= margin)).all())


def are_alike(one: KeyValues | None, other: KeyValues | None) -> bool:
    """Say whether two records are of one function, which another machine may tabulate with other last bits."""
    if one and other and "panels" in one:  # a stored campaign may hold the same function as a table or a series
        return _follows(PiecewiseDensity(*one["panels"]).given, other)
    if not (one and other and one.keys() == other.keys()):
        return one == other
    first, second = _contents(one), _contents(other)
    rounding = 2e-7 if "phase space" in one else 1e-12  # that table is in single precision
    return first.shape == second.shape and np.allclose(
        first, second, rtol=rounding, atol=1e-10 if one.keys() & {"series", "heights"} else 0
    )
