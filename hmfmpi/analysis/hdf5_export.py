"""An analysis as the bytes of results.h5. Its dimensions have names and coordinates, as xarray expects."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import metadata

import h5py
import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.analysis.export import FIRST_SCALARS, LATER_SCALARS, lifetime_columns
from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.storage.formats import format_of
from hmfmpi.theory.resonance import STANDING
from hmfmpi.version import __version__

_FLUX = "fraction of particles per unit of slow time"
_SYSTEMS = {
    "dispersion": (
        "velocity dispersion",
        "dynamical time",
        "velocities in the initial dispersion; t in dynamical times",
    ),
    "standard": ("standard momentum", "standard time", "velocities and t in standard units"),
}


def _units(name: str, system: str) -> str:
    speed, time, _ = _SYSTEMS[system]
    exact = {"u": speed, "velocity": speed, "t": time, "tau": "slow time, 2 pi t / (Q^4 N^2)", "theta": "radian"}
    exact |= dict.fromkeys(("fourth_moment_rate", "error"), f"{speed}^4 per unit of slow time")
    exact |= dict.fromkeys(("realisation", "state", "particle"), "1")
    within = {
        "left_fraction": "fraction of particles",
        "fourth_moment": f"{speed}^4",
        "temperature": f"{speed}^2",
        "magnetisation": "dimensionless",
        "energy_error": "fraction of the initial kinetic + |potential| energy",
    }
    return exact.get(name) or next((units for part, units in within.items() if part in name), _FLUX)


class _Writer:
    """Writes one setup's arrays."""

    def __init__(self, system: str) -> None:
        self.system = system

    def axis(self, group: h5py.Group, name: str, values: ArrayLike) -> h5py.Dataset:
        self.arrays(group, {name: values}, ())
        group[name].make_scale(name)
        return group[name]

    def arrays(self, group: h5py.Group, arrays: Mapping[str, ArrayLike | None], axes: Sequence[h5py.Dataset]) -> None:
        for name, values in ((name, values) for name, values in arrays.items() if values is not None):
            dataset = group.create_dataset(name, data=values)
            dataset.attrs["units"] = _units(name, self.system)
            if "dressed" in name:
                dataset.attrs["caveat"] = STANDING
            for dimension, axis in zip(dataset.dims, axes, strict=False):
                dimension.attach_scale(axis)


def _write_setup(group: h5py.Group, result: SetupResult) -> None:
    scalars = {name: getattr(result, name) for name in (*FIRST_SCALARS, *LATER_SCALARS, "fit_tau", "harmonics")}
    scalars |= lifetime_columns(result) | {"notes": " ".join(result.notes)}
    group.attrs.update({name: value for name, value in scalars.items() if value is not None})
    write = _Writer(result.units)
    u = write.axis(group, "u", result.u)
    write.arrays(group, {"flux": result.flux, "flux_low": result.flux_low, "flux_high": result.flux_high}, [u])
    if result.slopes is not None:
        write.arrays(group, {"slopes": result.slopes}, [write.axis(group, "realisation", range(len(result.slopes))), u])
    if result.theory:
        write.arrays(group.create_group("theory"), result.theory, [u])
    for name, comparison in result.comparison.items():
        group[f"theory/{name}"].attrs.update({k: v for k, v in asdict(comparison).items() if v is not None})
    for name, series in (("history", dict(result.history)), ("lags", asdict(result.lags) if result.lags else {})):
        if series:
            t = write.axis(group.create_group(name), "t", series.pop("t"))
            write.arrays(group[name], series, [t, u])
            for array in series.keys() - {"tau"} if "tau" in series else ():
                group[name][array].attrs["coordinates"] = "tau"
    if states := result.snapshots:
        kept = group.create_group("snapshots")
        sizes = zip(("state", "particle"), states.u.shape[1:], strict=True)
        axes = [write.axis(kept, "t", states.t), *(write.axis(kept, name, np.arange(size)) for name, size in sizes)]
        write.arrays(kept, {"theta": states.theta, "velocity": states.u}, axes)


def results_hdf5(campaign: Campaign, results: Sequence[SetupResult]) -> dict[str, bytes]:
    """The file, by its name."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=format_of(campaign), campaign_file=campaign.text)
        file.attrs["units"] = f"{_SYSTEMS[results[0].units][2]}; tau = 2 pi t / (Q^4 N^2), with t in dynamical times"
        file.attrs["hmfmpi_version"], file.attrs["hdf5_version"] = __version__, h5py.version.hdf5_version
        file.attrs.update({f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py")})
        for result in results:
            _write_setup(file.create_group(result.name), result)
    return {"results.h5": buffer.getvalue()}
