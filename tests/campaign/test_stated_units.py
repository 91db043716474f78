"""A unit that stands beside a user's particles is obeyed or refused, and never passed over."""

import h5py
import numpy as np
import pandas
import pytest
import xarray
from astropy.table import Column

import hmfmpi
from hmfmpi.states.particle_files import read_particles

THETA, U = np.array([0.5, -2.0, 3.0]), np.array([0.1, -0.2, 0.4])
ROWS = "".join(f"{theta},{u}\n" for theta, u in zip(THETA, U, strict=True))
SMALL = {"particles": 12, "realisations": 1, "t_end": 4, "dt": 0.1, "bins": 4, "bootstrap": 20}


def read(path, columns=()):
    return read_particles(path, columns)[0][0]


@pytest.mark.parametrize(("own", "other"), [({"q": 8}, {"temperature": 1}), ({"temperature": 4}, {"q": 8})], ids=str)
def test_a_snapshot_starts_only_a_campaign_in_its_own_units(tmp_path, out, own, other):
    hmfmpi.run(SMALL | own | {"snapshots": [4]}, out, analysis=False, quiet=True)
    hmfmpi.analyse(out, theory=False, figures=False, quiet=True)
    first = hmfmpi.Simulation.replay(out)
    first.integrate(4)
    for file in (out / "results/results.h5", *out.glob("results/*.npz")):
        keys = SMALL | {"distribution": "particles", "file": file}
        with pytest.raises(hmfmpi.InputError, match="would be taken for"):
            hmfmpi.run(keys | other, tmp_path / "refused")
        hmfmpi.run(keys | own, tmp_path / file.suffix[1:], analysis=False, quiet=True)
        assert hmfmpi.Simulation.replay(tmp_path / file.suffix[1:]).p == pytest.approx(first.p)


def test_so_do_labelled_velocities_from_python():
    u = xarray.DataArray(U, attrs={"units": "velocity dispersion"})
    with pytest.raises(hmfmpi.InputError, match="Give q"):
        hmfmpi.Simulation((THETA, u))
    assert hmfmpi.Simulation((THETA, u), q=8).p == pytest.approx(2 * U)


def assert_refused_until_named(path, angle, velocity):
    with pytest.raises(hmfmpi.InputError, match=r"beside it says.*Name the unit"):
        read(path)
    assert read(path, [f"{angle} (deg)", velocity])[0] == pytest.approx(THETA * np.pi / 180)
    assert (read(path, [f"{angle} (rad)", velocity])[0] == THETA).all()


@pytest.mark.parametrize(
    "text",
    [
        f"# angles in degrees\n{ROWS}",
        f"Angles in Degrees\ntheta,u\n{ROWS}",
        f"# units: deg, rad/s\ntheta,u\n{ROWS}",
        f"# %ECSV 1.0\n# - {{name: theta, unit: deg, datatype: float64}}\ntheta,u\n{ROWS}",
        f"{ROWS}# in °\n",
    ],
    ids=range(5),
)
def test_degrees_in_a_comment_or_a_title(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    assert_refused_until_named(tmp_path / "p.csv", "1", "2")


@pytest.mark.parametrize(
    ("node", "attributes"),
    [
        ("run/theta", {"UNITS": np.bytes_("deg")}),
        ("run/theta", {"long_name": "angle (degrees)"}),
        ("run", {"units": "deg"}),
        ("/", {"in_degrees": True}),
    ],
)
def test_degrees_in_an_attribute(tmp_path, node, attributes):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["run/theta"], file["run/u"] = THETA, U
        file[node].attrs.update(attributes)
    assert_refused_until_named(tmp_path / "p.h5", "run/theta", "run/u")


def test_degrees_in_another_array(tmp_path):
    np.savez(tmp_path / "p.npz", theta=THETA, u=U, theta_units="degrees")
    assert read(tmp_path / "p.npz")[0] == pytest.approx(THETA * np.pi / 180)
    np.savez(tmp_path / "p.npz", theta=THETA, u=U, note="all in degrees")
    assert_refused_until_named(tmp_path / "p.npz", "theta", "u")
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.update({"run/theta": THETA, "run/u": U, "units": "deg"})
    assert_refused_until_named(tmp_path / "p.h5", "run/theta", "run/u")


@pytest.mark.parametrize(
    "theta",
    [
        pandas.Series(THETA, name="theta (deg)"),
        xarray.DataArray(THETA, name="theta_deg"),
        xarray.DataArray(THETA, attrs={"Units": "deg"}),
        Column(THETA, name="theta_deg"),
    ],
    ids=range(4),
)
def test_degrees_beside_an_array_from_python(theta):
    with pytest.raises(hmfmpi.InputError, match=r"beside it says.*hmfmpi\.Angles"):
        hmfmpi.Simulation((theta, U))
    assert hmfmpi.Simulation((hmfmpi.Angles(theta, "degrees"), U)).theta == pytest.approx(THETA * np.pi / 180)


@pytest.mark.parametrize("top", ["# 3 degrees of freedom", "# a degenerate state", "theta,u\nMy run"])
def test_other_words_name_no_unit(tmp_path, top):
    (tmp_path / "p.csv").write_text(f"{top}\n{ROWS}")
    assert (read(tmp_path / "p.csv") == [THETA, U]).all()


def test_columns_finds_a_name_above_a_row_of_units(tmp_path):
    (tmp_path / "p.csv").write_text(f"theta,u\ndeg,1/s\n{ROWS}")
    assert read(tmp_path / "p.csv", ["theta", "u"]) == pytest.approx(np.array([THETA * np.pi / 180, U]))


def test_names_that_say_something_else_are_refused(tmp_path):
    (tmp_path / "p.csv").write_text(f"cos_theta,u\n{ROWS}")
    with pytest.raises(hmfmpi.InputError, match="do not say which"):
        read(tmp_path / "p.csv")
    with pytest.raises(hmfmpi.InputError, match="Swap them"):
        hmfmpi.Simulation((pandas.Series(U, name="u"), pandas.Series(THETA, name="theta")))


@pytest.mark.parametrize("node", ["/", "u"])
def test_masses_in_an_attribute_are_not_dropped(tmp_path, node):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["theta"], file["u"] = THETA, U
        file[node].attrs["mass"] = [1, 2, 1]
    with pytest.raises(hmfmpi.InputError, match="attribute mass"):
        read(tmp_path / "p.h5")
