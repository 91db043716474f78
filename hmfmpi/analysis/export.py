"""An analysis as the bytes of its CSV files, and of its snapshots."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hmfmpi.analysis.results import CURVES, EVOLVED, Analysis, SetupResult

#: A result's single values. Those added since the first release come later in the tables, so that no column moves.
FIRST_SCALARS = (
    *("particles", "q", "realisations", "finished", "t_end", "tau_end"),
    *("efficiency", "efficiency_error", "efficiency_bias", "fourth_moment_rate", "fourth_moment_rate_error"),
    *("max_energy_error", "magnetisation", "state_digest"),
)
LATER_SCALARS = (
    *("name", "method", "units", "energy", "temperature", "initial_magnetisation", "outside_range"),
    *("lag", "blurring_time", "truncation", "tau_unstable"),
)
OPTIONAL_FILES = r"lags\.csv|exponents\.csv|snapshot_N.*_t.*\.npz"
Columns = Mapping[str, object]


def as_csv(tables: Iterable[Columns]) -> bytes:
    """Stacks tables with the same columns. A scalar fills its column; None and NaN leave cells empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for index, table in enumerate(tables):
        if index == 0:
            writer.writerow(table)
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(column, object)) for column in table.values()))
        writer.writerows([cell if cell == cell else None for cell in row] for row in zip(*columns, strict=True))
    return text.getvalue().encode()


def _picked(source: object, names: Sequence[str], prefix: str = "") -> dict[str, object]:
    return {prefix + name: getattr(source, name, None) for name in names}


def lifetime_columns(result: SetupResult) -> dict[str, object]:
    """The lifetime's parts, as single values."""
    return _picked(result.lifetime, ("t", "low", "high", "threshold"), "lifetime_")


def _flux(result: SetupResult) -> Columns:
    curves = {name: (result.theory or {}).get(name) for name in CURVES}
    return _picked(result, ("particles", "q", "u", "flux", "flux_low", "flux_high")) | curves | {"name": result.name}


def _summary(result: SetupResult) -> Columns:
    names = (
        "efficiency",
        "fourth_moment_rate",
        "chi2",
        "degrees_of_freedom",
        "p_value",
        "amplitude",
        "amplitude_error",
    )
    row = _picked(result, FIRST_SCALARS)
    for curve in CURVES:
        row |= _picked(result.comparison.get(curve), names, f"{curve}_")
    harmonics = " ".join(map(repr, result.harmonics))
    return row | _picked(result, LATER_SCALARS) | lifetime_columns(result) | {"harmonics": harmonics}


def _history(result: SetupResult) -> Columns:
    names = ["t", "tau", "magnetisation", "energy_error", "worst_energy_error", "fourth_moment"]
    names += [f"{curve}_fourth_moment" for curve in EVOLVED]
    names += ["magnetisation_error", "fourth_moment_error", "temperature", "temperature_error"]
    return (
        _picked(result, ("particles", "q")) | {name: result.history.get(name) for name in names} | {"name": result.name}
    )


def _lags(result: SetupResult) -> Columns:
    return _picked(result, ("name", "particles", "q")) | _picked(result.lags, ("t", "fourth_moment_rate", "error"))


def tables(analysis: Analysis) -> dict[str, bytes]:
    """The CSV files, by name."""
    results = analysis.setups
    files = {
        name: as_csv(map(row, results)) for name, row in (("flux", _flux), ("summary", _summary), ("history", _history))
    }
    if any(result.lags for result in results):
        files["lags"] = as_csv(map(_lags, results))
    if fits := analysis.exponents:
        files["exponents"] = as_csv(fit.to_dict() | {"particles": " ".join(map(str, fit.particles))} for fit in fits)
    return {f"{name}.csv": data for name, data in files.items()}


def snapshot_files(result: SetupResult) -> dict[str, bytes]:
    """One for each time, in the form from which a campaign can start."""
    from hmfmpi.campaign.particle_files import as_npz

    states = (
        zip(result.snapshots.t, result.snapshots.theta, result.snapshots.u, strict=True) if result.snapshots else ()
    )
    return {f"snapshot_{result.name}_t{t:.12g}.npz": as_npz(theta, u) for t, theta, u in states}
