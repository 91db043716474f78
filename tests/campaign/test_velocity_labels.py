"""Velocities that are given to an existing simulation are taken only in the units that their label names."""

import numpy as np
import pytest
import xarray

import hmfmpi

STANDARD, DISPERSION = "standard momentum", "velocity dispersion"
CHANGES = {
    "u": lambda simulation, values: setattr(simulation, "u", values),
    "p": lambda simulation, values: setattr(simulation, "p", values),
    "tracers": lambda simulation, values: simulation.add_tracers([0, 1], values),
}


@pytest.mark.parametrize("q", [None, 8])
@pytest.mark.parametrize("name", CHANGES)
def test_only_the_right_label_is_taken(name, q):
    right, wrong = (DISPERSION, STANDARD) if q and name != "p" else (STANDARD, DISPERSION)
    simulation = hmfmpi.Simulation(([0, 1], [1, -1]), q=q)
    with pytest.raises(hmfmpi.InputError, match=f"in units of '{wrong}', and would be taken for '{right}'"):
        CHANGES[name](simulation, xarray.DataArray([0.5, 0.25], attrs={"units": wrong}))
    assert simulation.u == pytest.approx([1, -1]) and not np.size(simulation.tracers)

    CHANGES[name](simulation, xarray.DataArray([0.5, 0.25], attrs={"units": right}))
    found = simulation.tracers[1] if name == "tracers" else getattr(simulation, name)
    assert found == pytest.approx([0.5, 0.25])
