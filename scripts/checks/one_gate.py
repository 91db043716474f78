"""A guard: arrays that are given from Python pass the same checks as files do.

    python scripts/checks/one_gate.py [CASES]

A *door* is a call that takes a user's numbers. Each is given them in each *disguise*: with a unit, a scale factor or a
missing value, in the arrays of NumPy, astropy, pint, xarray, pandas and h5py. It must give what it gives for the plain
numbers, or refuse them. A call joins by its line in DOORS.
"""

import io
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units
import h5py
import numpy as np
import pandas
import pint
import xarray
from own_code import Rotors

import hmfmpi

LAW = hmfmpi.GeneralisedGaussian(4)
SPINS = hmfmpi.SpinState(lambda z: 1 - z * z, anisotropy=6)
OTHERS = np.linspace(0.1, 0.9, 8)
BELL = np.exp(-(np.linspace(-4, 4, 40) ** 2) / 2)


def _from_a_file(theta: Any, u: Any) -> np.ndarray:
    """Return the particles that a campaign reads from an HDF5 file, in which a data set keeps its attributes."""
    with tempfile.TemporaryDirectory() as place:
        path = Path(place, "p.h5")
        with h5py.File(path, "w") as file:
            for name, values in (("theta", theta), ("u", u)):
                file[name] = np.asarray(values)
                file[name].attrs.update(getattr(values, "attrs", {}))
        keys = {"distribution": "particles", "file": path, "particles": 8, "q": 2, "realisations": 1, "t_end": 1}
        hmfmpi.run(keys, Path(place, "out"), walltime=0, quiet=True)
        simulation = hmfmpi.Simulation.replay(Path(place, "out"))
    return np.array([simulation.theta, simulation.u])


def _in_a_campaign(q: Any) -> list[float]:
    """Return the values that a campaign makes of the key `q`."""
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run({"particles": 8, "q": q, "realisations": 1, "t_end": 1}, place, walltime=0, quiet=True)
        return [setup.q for setup in hmfmpi.status(place).setups]


def _changed(change: Callable[[hmfmpi.Simulation], None]) -> hmfmpi.Simulation:
    """Return a small simulation, after a change."""
    simulation = hmfmpi.Simulation((OTHERS, OTHERS))
    change(simulation)
    return simulation


def _spins(theta: Any, z: Any) -> hmfmpi.Simulation:
    return hmfmpi.Simulation((theta, z), model=SPINS.model)


class Door(NamedTuple):
    """A call that takes so many rising numbers between 0 and 1, and gives an array."""

    call: Callable[[Any], Any]
    takes_angles: bool = False
    drops_scale: bool = False  # then any unit will do
    count: int = 8
    is_file: bool = False  # then only a data set's disguise reaches it


DOORS = {
    "a file's angles": Door(lambda x: _from_a_file(x, OTHERS), takes_angles=True, is_file=True),
    "a file's velocities": Door(lambda x: _from_a_file(OTHERS, x), is_file=True),
    "Simulation's angles": Door(lambda x: hmfmpi.Simulation((x, OTHERS)).theta, takes_angles=True),
    "Simulation's velocities": Door(lambda x: hmfmpi.Simulation((OTHERS, x)).u),
    "an own model's angles": Door(lambda x: hmfmpi.Simulation((x, OTHERS), model=Rotors).theta, takes_angles=True),
    "an own model's velocities": Door(lambda x: hmfmpi.Simulation((OTHERS, x), model=Rotors).u),
    "the azimuths of spins": Door(lambda x: _spins(x, OTHERS).theta, takes_angles=True),
    "the heights of spins": Door(lambda x: _spins(OTHERS, x).u),
    "the spins' omega": Door(lambda x: SPINS.stability(x).dielectric),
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


class Disguise(NamedTuple):
    """Some numbers in another form."""

    name: str
    values: Any
    means_the_same: bool  # if not, they can only be refused
    must_pass: bool = False


def _replace(values: np.ndarray, place: int, other: float) -> np.ndarray:
    """Return a copy of the values, with another at one place."""
    changed = values.copy()
    changed[place] = other
    return changed


def _data_set(values: np.ndarray, **attributes: Any) -> h5py.Dataset:
    """Return an HDF5 data set in memory."""
    dataset = h5py.File(io.BytesIO(), "w").create_dataset("x", data=values)
    dataset.attrs.update(attributes)
    return dataset


def _with_unit(values: np.ndarray, unit: str, door: Door) -> Iterator[tuple[str, Any, bool]]:
    """Yield each kind of array that can hold a unit: its name, the array, and whether this door takes its kind."""
    yield "h5py", _data_set(values, units=unit), door.is_file
    if door.is_file:
        return
    of_astropy = values * astropy.units.Unit(unit)
    of_pint = pint.Quantity(values, unit)
    series = pandas.Series(values)
    series.attrs["units"] = unit
    yield "astropy", of_astropy, True
    yield "pint", of_pint, True
    yield "pandas", series, True
    yield "xarray", xarray.DataArray(values, attrs={"units": unit}), True
    yield "astropy within xarray", xarray.DataArray(of_astropy), True
    yield "pint within xarray", xarray.DataArray(of_pint), True
    yield "astropy within a masked array", np.ma.masked_array(of_astropy), True
    yield "a list of astropy's", list(of_astropy), False
    yield "a list of pint's", list(of_pint), False
    if unit in ("deg", "rad"):
        yield "hmfmpi.Angles", hmfmpi.Angles(values, unit), True


def disguises(x: np.ndarray, place: int, door: Door) -> Iterator[Disguise]:
    """Yield the numbers `x` in each disguise. A value that is missing lies at `place`."""
    yield Disguise("a list", x.tolist(), True, must_pass=True)
    yield Disguise("NaN", _replace(x, place, np.nan), False)
    yield Disguise("infinity", _replace(x, -1, np.inf), False)
    yield Disguise("a huge number", _replace(x, -1, 1e200), False)
    yield Disguise("a scale factor, in h5py", _data_set(x / 2, scale_factor=2.0), True, must_pass=door.is_file)
    yield Disguise("a fill value, in h5py", _data_set(x, _FillValue=x[place]), False)
    if not door.is_file:
        yield Disguise("a masked array with nothing masked", np.ma.masked_array(x), True)
        yield Disguise("a masked value", np.ma.masked_array(x, np.arange(x.size) == place), False)
        yield Disguise("an offset, in xarray", xarray.DataArray(x / 2, attrs={"add_offset": 0.1}), False)
        yield Disguise("a fill value, in xarray", xarray.DataArray(x, attrs={"_FillValue": x[place]}), False)

    for kind, values, is_taken in _with_unit(np.degrees(x), "deg", door):
        must_pass = door.takes_angles and is_taken
        yield Disguise(f"degrees, in {kind}", values, door.takes_angles or door.drops_scale, must_pass)
    for unit in ("km/s", "Hz", "kg"):
        for kind, values, _ in _with_unit(x, unit, door):
            yield Disguise(f"{unit}, in {kind}", values, door.drops_scale)
    if door.takes_angles:
        for kind, values, is_taken in _with_unit(x, "rad", door):
            yield Disguise(f"radians, in {kind}", values, True, must_pass=is_taken)
        for kind, values, _ in _with_unit(1000 * x, "mrad", door):
            yield Disguise(f"milliradians, in {kind}", values, True)
        yield Disguise("degrees that are not named", np.degrees(x), False)


def faults(name: str, seed: int) -> Iterator[str]:
    """Yield a line for each disguise that one door misreads, refuses wrongly, or fails on."""
    door = DOORS[name]
    random = np.random.default_rng(seed)
    x = np.linspace(0.1, 0.9, door.count) + random.uniform(-0.01, 0.01, door.count) / door.count
    plain = door.call(x)
    for disguise in disguises(x, int(random.integers(x.size)), door):
        try:
            with warnings.catch_warnings(action="ignore"):
                found = door.call(disguise.values)
        except hmfmpi.InputError:
            if disguise.must_pass:
                yield f"{name}: {disguise.name} is refused"
        except Exception as error:
            yield f"{name}: {disguise.name} gives a raw {error!r:.60}"
        else:
            if not (disguise.means_the_same and np.allclose(found, plain, rtol=1e-9, atol=1e-9)):
                yield f"{name}: {disguise.name} is misread in silence"


if __name__ == "__main__":
    cases = int(sys.argv[1]) if sys.argv[1:] else 10
    found = {fault for door in DOORS for seed in range(cases) for fault in faults(door, seed)}
    print(f"{len(found)} faults at {len(DOORS)} doors", *sorted(found), sep="\n    ")
    sys.exit(bool(found))
