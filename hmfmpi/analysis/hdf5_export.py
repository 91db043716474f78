"""An analysis as the bytes of results.h5. Its dimensions have names and coordinates, as xarray expects."""

import io
from collections.abc import Sequence
from importlib import metadata

import h5py
import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.campaign.description import Campaign
from hmfmpi.storage.formats import format_of
from hmfmpi.version import __version__

_SYSTEMS = {
    "dispersion": "velocities in the initial dispersion; t in dynamical times",
    "standard": "velocities and t in standard units",
}
_RENAMED = {"snapshots/u": "snapshots/velocity"}  # or it would clash with the coordinate u


def _write_setup(group: h5py.Group, result: SetupResult) -> None:
    arrays = {path: array for path, array in result.arrays.items() if array.dims and array.values is not None}
    for path, array in arrays.items():
        group.create_dataset(_RENAMED.get(path, path), data=array.values).attrs["units"] = array.unit
    for path, array in arrays.items():
        dataset = group[_RENAMED.get(path, path)]
        for dimension, name, size in zip(dataset.dims, array.dims, dataset.shape, strict=True):
            if (axis := result.coordinate(path, name)) not in group:
                group.create_dataset(axis, data=np.arange(size)).attrs["units"] = "1"
            group[axis].make_scale(name)
            if axis != path:
                dimension.attach_scale(group[axis])
        if array.caveat:
            dataset.attrs["caveat"] = array.caveat
        if path.startswith("history/") and path not in ("history/t", "history/tau"):
            dataset.attrs["coordinates"] = "tau"
    for path, value in (result.scalars() | {"notes": " ".join(result.notes)}).items():
        value = np.int8(value) if isinstance(value, bool | np.bool_) else value  # netCDF has no booleans
        if value is not None and path.startswith("comparison/"):
            _, curve, name = path.split("/")
            group[f"theory/{curve}"].attrs[name] = value
        elif value is not None:
            group.attrs[path.replace("/", "_")] = value


def results_hdf5(campaign: Campaign, results: Sequence[SetupResult]) -> dict[str, bytes]:
    """The file, by its name."""
    buffer, system = io.BytesIO(), results[0].system
    clock = "standard units" if system.magnetised else "dynamical times"
    with h5py.File(buffer, "w") as file:
        file.attrs.update(format="hmfmpi results", format_version=format_of(campaign), campaign_file=campaign.text)
        file.attrs["units"] = f"{_SYSTEMS[system.name]}; tau = {system.slow_time}, with t in {clock}"
        file.attrs["hmfmpi_version"], file.attrs["hdf5_version"] = __version__, h5py.version.hdf5_version
        file.attrs.update({f"{name}_version": metadata.version(name) for name in ("numpy", "scipy", "numba", "h5py")})
        for result in results:
            _write_setup(file.create_group(result.name), result)
    return {"results.h5": buffer.getvalue()}
