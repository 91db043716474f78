"""An analysis as the bytes of its CSV files, and of its snapshots. Each coordinate makes a table."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from hmfmpi.analysis.results import Analysis, SetupResult

Columns = Mapping[str, object]
_CURVES = "initial windowed dressed_windowed dressed_initial"
_STATISTICS = "efficiency fourth_moment_rate chi2 degrees_of_freedom p_value amplitude amplitude_error"
#: The released tables' columns keep their places, even if they are empty. Others follow them.
_RELEASED = {
    "flux": f"particles q u flux flux_low flux_high {_CURVES} name",
    "summary": "particles q realisations finished t_end tau_end efficiency efficiency_error efficiency_bias "
    "fourth_moment_rate fourth_moment_rate_error max_energy_error magnetisation state_digest "
    + "".join(f"{curve}_{name} " for curve in _CURVES.split() for name in _STATISTICS.split())
    + "name method units energy temperature initial_magnetisation outside_range lag blurring_time truncation "
    "tau_unstable lifetime_t lifetime_low lifetime_high lifetime_threshold harmonics",
    "history": "particles q t tau magnetisation energy_error worst_energy_error fourth_moment windowed_fourth_moment "
    "dressed_windowed_fourth_moment magnetisation_error fourth_moment_error temperature temperature_error name",
}
MOST_COLUMNS = 256  # of one array; a wider one is only in the HDF5 file
OPTIONAL_FILES = r"(lags|exponents|diagnostics_\w+)\.csv|snapshot_N.*_t.*\.npz"


def as_csv(tables: Iterable[Columns], first: Sequence[str] = ()) -> bytes:
    """Stacks tables. A scalar fills its column; None, NaN and a missing column leave cells empty."""
    tables, text = list(tables), io.StringIO()
    names = list(dict.fromkeys([*first, *(name for table in tables for name in table)]))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for table in tables:
        columns = np.broadcast_arrays(*(np.atleast_1d(np.array(table.get(name), object)) for name in names))
        writer.writerows([cell if cell == cell else None for cell in row] for row in zip(*columns, strict=True))
    return text.getvalue().encode()


def _tables(result: SetupResult) -> dict[str, Columns]:
    row = {path.removeprefix("comparison/").replace("/", "_"): value for path, value in result.scalars().items()}
    row = {name: value for name, value in row.items() if not np.ndim(value)}
    setup: dict[str, object] = {"name": result.name, "particles": result.particles, "q": result.q}
    found = {
        "flux": {**setup},
        "summary": row | {"harmonics": " ".join(map(repr, result.harmonics))},
        "history": {**setup},
    }
    for path, array in result.arrays.items():
        axes = [result.coordinate(path, name) for name in array.dims]
        if [axis in result.arrays for axis in axes] == [True] + [False] * (len(axes) - 1) and not path.startswith(
            "snapshots/"
        ):
            table, name = axes[0].rpartition("/")[0].replace("/", "_") or "flux", path.rpartition("/")[2]
            columns, shape = found.setdefault(table, {**setup}), np.shape(array.values)[1:]
            for index in np.ndindex(shape) if math.prod(shape) <= MOST_COLUMNS else ():
                columns["_".join([name, *map(str, index)])] = array.values[:, *index] if index else array.values
    return dict(found)


def tables(analysis: Analysis) -> dict[str, bytes]:
    """The CSV files, by name."""
    found = list(map(_tables, analysis.setups))
    found += [{"exponents": f.to_dict() | {"particles": " ".join(map(str, f.particles))}} for f in analysis.exponents]
    return {
        f"{name}.csv": as_csv((one[name] for one in found if name in one), _RELEASED.get(name, "").split())
        for name in dict.fromkeys(name for one in found for name in one)
    }
