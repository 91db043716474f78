"""A guard: arrays that are given from Python pass the same checks as files do.

    python scripts/checks/one_gate.py [CASES]

Each door is given its numbers in each disguise. It must give what it gives for the plain numbers, or refuse them. A
call joins by its line in DOORS.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray

import hmfmpi

LAW = hmfmpi.GeneralisedGaussian(4)
OTHERS, BELL = np.linspace(0.1, 0.9, 8), np.exp(-(np.linspace(-4, 4, 40) ** 2) / 2)


class Quantity(np.ndarray):
    """An array with a `unit`, as astropy's is. NumPy drops the unit in silence."""

    @classmethod
    def of(cls, values: np.ndarray, unit: str) -> "Quantity":
        made = values.view(cls)
        made.unit = unit
        return made


def _from_a_file(theta: Any, u: Any) -> np.ndarray:
    """As netCDF, which keeps a unit and a mask."""
    with tempfile.TemporaryDirectory() as place:
        arrays = {"theta": theta, "u": u}
        for name, values in arrays.items():
            unit = getattr(values, "unit", None) or getattr(values, "attrs", {}).get("units")
            arrays[name] = "particle", np.ma.filled(values, np.nan) if np.ma.is_masked(values) else np.array(values), {}
            arrays[name][2].update({"units": unit} if unit else {})
        xarray.Dataset(arrays).to_netcdf(path := Path(place, "p.nc"), engine="h5netcdf")
        keys = {"distribution": "particles", "file": path, "particles": 8, "q": 2, "realisations": 1, "t_end": 1}
        hmfmpi.run(keys, Path(place, "out"), walltime=0, quiet=True)
        simulation = hmfmpi.Simulation.replay(Path(place, "out"))
    return np.array([simulation.theta, simulation.u])


def _in_a_campaign(q: Any) -> list[float]:
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run({"particles": 8, "q": q, "realisations": 1, "t_end": 1}, place, walltime=0, quiet=True)
        return [setup.q for setup in hmfmpi.status(place).setups]


def _changed(change: Callable[[hmfmpi.Simulation], None]) -> hmfmpi.Simulation:
    simulation = hmfmpi.Simulation((OTHERS, OTHERS))
    change(simulation)
    return simulation


class Door(NamedTuple):
    """A call that takes so many rising numbers between 0 and 1, and gives an array."""

    call: Callable[[Any], Any]
    takes_angles: bool = False
    drops_scale: bool = False  # then any unit will do
    count: int = 8


DOORS = {
    "a file's angles": Door(lambda x: _from_a_file(x, OTHERS), takes_angles=True),
    "a file's velocities": Door(lambda x: _from_a_file(OTHERS, x)),
    "Simulation's angles": Door(lambda x: hmfmpi.Simulation((x, OTHERS)).theta, takes_angles=True),
    "Simulation's velocities": Door(lambda x: hmfmpi.Simulation((OTHERS, x)).u),
    "the masses of particles": Door(lambda x: hmfmpi.Simulation((OTHERS, OTHERS), masses=x).masses, drops_scale=True),
    "the masses of species": Door(lambda x: hmfmpi.Simulation(hmfmpi.HomogeneousState(LAW, q=2), 80, masses=x).masses),
    "new angles": Door(lambda x: _changed(lambda one: setattr(one, "theta", x)).theta, takes_angles=True),
    "new velocities": Door(lambda x: _changed(lambda one: setattr(one, "u", x)).u),
    "tracers": Door(lambda x: _changed(lambda one: one.add_tracers(x, OTHERS)).tracers, takes_angles=True),
    "advance's angles": Door(lambda x: hmfmpi.advance(x, OTHERS, q=2, steps=0), takes_angles=True),
    "a table's velocities": Door(lambda x: hmfmpi.SmoothedTable(x, BELL, 0.4).weights, drops_scale=True, count=40),
    "a mixture's means": Door(lambda x: hmfmpi.GaussianMixture(OTHERS, x, OTHERS).means),
    "harmonics": Door(lambda x: hmfmpi.HomogeneousState(LAW, q=2, harmonics=x).harmonics),
    "stability's omega": Door(lambda x: hmfmpi.stability(LAW, q=2, omega=x).dielectric),
    "equilibrium's energy": Door(lambda x: [case.boltzmann.temperature for case in hmfmpi.equilibrium(x).cases]),
    "a campaign's key": Door(_in_a_campaign),
}


def _with(values: np.ndarray, place: int, other: Any) -> np.ndarray:
    changed = values.astype(np.result_type(values, other))
    changed[place] = other
    return changed


def disguises(x: np.ndarray, place: int, door: Door) -> Iterator[tuple[str, Any, bool]]:
    """Each has a name, and says whether it still means `x`. One that does not can only be refused."""
    yield "a list", x.tolist(), True
    yield "a masked array with nothing masked", np.ma.masked_array(x), True
    yield "a masked value", np.ma.masked_array(x, np.arange(x.size) == place), False
    yield "NaN", _with(x, place, np.nan), False
    yield "infinity", _with(x, -1, np.inf), False
    yield "a huge number", _with(x, -1, 1e200), False
    yield "degrees", Quantity.of(np.degrees(x), "deg"), door.takes_angles or door.drops_scale
    yield (
        "degrees, in xarray",
        xarray.DataArray(np.degrees(x), attrs={"units": "degree"}),
        door.takes_angles or door.drops_scale,
    )
    if door.takes_angles:
        yield "radians", Quantity.of(x, "rad"), True
        yield "milliradians", Quantity.of(1000 * x, "mrad"), True
        yield "metres", Quantity.of(x, "m"), False


def faults(name: str, seed: int) -> Iterator[str]:
    door, random = DOORS[name], np.random.default_rng(seed)
    x = np.linspace(0.1, 0.9, door.count) + random.uniform(-0.01, 0.01, door.count) / door.count
    plain = door.call(x)
    for disguise, values, means_the_same in disguises(x, int(random.integers(x.size)), door):
        try:
            with warnings.catch_warnings(action="ignore"):
                found = door.call(values)
        except hmfmpi.InputError:
            if disguise in ("a list", "radians") or (door.takes_angles and "degrees" in disguise):
                yield f"{name}: {disguise} is refused"
        except Exception as error:
            yield f"{name}: {disguise} gives a raw {error!r:.60}"
        else:
            if not (means_the_same and np.allclose(found, plain, rtol=1e-9, atol=1e-9)):
                yield f"{name}: {disguise} is misread in silence"


if __name__ == "__main__":
    found = {
        fault
        for door in DOORS
        for seed in range(int(sys.argv[1]) if sys.argv[1:] else 10)
        for fault in faults(door, seed)
    }
    print(f"{len(found)} faults at {len(DOORS)} doors", *sorted(found), sep="\n    ")
    sys.exit(bool(found))
