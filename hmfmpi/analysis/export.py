"""An analysis as the bytes of its HDF5 and CSV files."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np

from hmfmpi.analysis.results import CURVES, EVOLVED, SetupResult
from hmfmpi.campaign.description import Campaign, setup_name
from hmfmpi.campaign.folder import FORMAT_VERSION
from hmfmpi.theory.resonance import CONJECTURE
from hmfmpi.version import __version__

_SCALARS = (
    *("particles", "q", "realisations", "finished", "t_end", "tau_end"),
    *("efficiency", "efficiency_error", "efficiency_bias", "fourth_moment_rate", "fourth_moment_rate_error"),
    *("max_energy_error", "magnetisation", "state_digest"),
)
_FLUX_UNITS = "fraction of particles per unit of slow time"
_UNITS = {
    "u": "velocity dispersion",
    "t": "dynamical time",
    "tau": "slow time, 2 pi t / (Q^4 N^2)",
    "left_fraction": "fraction of particles",
    "fourth_moment": "velocity dispersion^4",
    "magnetisation": "dimensionless",
    "energy_error": "fraction of the initial kinetic + |potential| energy",
}


def as_csv(tables: Iterable[Mapping[str, Any]]) -> bytes:
    """Stacks tables with the same columns. A scalar fills its column; None and NaN leave cells empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for index, table in enumerate(tables):
        if index == 0:
            writer.writerow(table)
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(column, object)) for column in table.values()))
        writer.writerows([cell if cell == cell else None for cell in row] for row in zip(*columns, strict=True))
    return text.getvalue().encode()


def flux_csv(results: Sequence[SetupResult]) -> bytes:
    measured = ("particles", "q", "u", "flux", "flux_low", "flux_high")
    return as_csv(
        {name: getattr(r, name) for name in measured} | {name: (r.theory or {}).get(name) for name in CURVES}
        for r in results
    )


def summary_csv(results: Sequence[SetupResult]) -> bytes:
    statistics = ("efficiency", "fourth_moment_rate", "chi2", "degrees_of_freedom", "p_value")
    pairs = [(curve, name) for curve in CURVES for name in (*statistics, "amplitude", "amplitude_error")]
    return as_csv(
        {name: getattr(r, name) for name in _SCALARS}
        | {f"{curve}_{name}": getattr(r.comparison.get(curve), name, None) for curve, name in pairs}
        for r in results
    )


def history_csv(results: Sequence[SetupResult]) -> bytes:
    names = ["t", "tau", "magnetisation", "energy_error", "worst_energy_error", "fourth_moment"]
    names += [f"{curve}_fourth_moment" for curve in EVOLVED]
    return as_csv({"particles": r.particles, "q": r.q} | {name: r.history.get(name) for name in names} for r in results)


def results_hdf5(campaign: Campaign, results: Sequence[SetupResult]) -> bytes:
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=FORMAT_VERSION, campaign_file=campaign.text)
        file.attrs["units"] = "velocities in the initial dispersion; t in dynamical times; tau = 2 pi t / (Q^4 N^2)"
        file.attrs["hmfmpi_version"], file.attrs["hdf5_version"] = __version__, h5py.version.hdf5_version
        file.attrs.update({f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py")})
        for result in results:
            _write_setup(file.create_group(setup_name(result.particles, result.q)), result)
    return buffer.getvalue()


def _write_setup(group: Any, result: SetupResult) -> None:
    scalars = {name: getattr(result, name) for name in (*_SCALARS, "fit_tau")} | {"notes": " ".join(result.notes)}
    group.attrs.update({name: value for name, value in scalars.items() if value is not None})
    arrays = {name: getattr(result, name) for name in ("u", "flux", "flux_low", "flux_high", "slopes")}
    arrays |= {f"theory/{name}": curve for name, curve in (result.theory or {}).items()}
    arrays |= {f"history/{name}": values for name, values in result.history.items()}
    for name, values in arrays.items():
        if values is not None:
            dataset = group.create_dataset(name, data=values)
            known = (units for key, units in _UNITS.items() if name == key or name.endswith((f"/{key}", f"_{key}")))
            dataset.attrs["units"] = next(known, _FLUX_UNITS)
            if "dressed" in name:
                dataset.attrs["caveat"] = CONJECTURE
    for name, comparison in result.comparison.items():
        group[f"theory/{name}"].attrs.update({k: v for k, v in asdict(comparison).items() if v is not None})
