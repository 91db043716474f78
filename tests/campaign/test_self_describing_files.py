"""A file's own account of its columns, units and packing is obeyed, or refused by name."""

import resource
import tracemalloc

import h5py
import numpy as np
import pytest
from campaigns import measured, simulate, write
from launching import command

import hmfmpi
from hmfmpi.campaign.stored import campaign_in
from hmfmpi.inputs import containers
from hmfmpi.states.particle_files import read_particles
from hmfmpi.store.folder import Folder

THETA, U = np.array([0.5, -2.0, 3.0]), np.array([0.1, -0.2, 0.1])
DUMP = "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n3\nITEM: BOX BOUNDS pp pp pp\n0 6.2832\n0 1\n0 1\nITEM: ATOMS {}\n"


def read(path, columns=None):
    return read_particles(path, columns)[0][0]


def as_text(tmp_path, header, row):
    (tmp_path / "p.txt").write_text(
        header + "".join(row.format(t=t, u=u, d=np.degrees(t)) + "\n" for t, u in zip(THETA, U, strict=True))
    )
    return tmp_path / "p.txt"


@pytest.mark.parametrize(
    "header, row",
    [
        ("# 1:p 2:theta\n", "{u} {t}"),
        ("# 2:theta 1:p\n", "{u} {t}"),
        ("# [1] p  [2] theta\n", "{u} {t}"),
        ("# col1=p, col2=theta\n", "{u} {t}"),
        ("# 1 momentum\n# 2 angle\n", "{u} {t}"),
        ("# momentum coordinate\n", "{u} {t}"),
        ("% p theta\n", "{u} {t}"),
        ("! p theta\n", "{u} {t}"),
        ("// run 7\n// p theta\n", "{u} {t}"),
        ("theta,p\ndeg,rad/s\n", "{d},{u}"),
        ("# p theta\n# [1/s] [deg]\n", "{u} {d}"),
        ("theta p\n----- -\n", "{t} {u}"),
        ("theta;p\nrad;rad/s\n", "{t};{u}"),
    ],
)
def test_a_header_is_obeyed(tmp_path, header, row):
    assert read(as_text(tmp_path, header, row)) == pytest.approx(np.array([THETA, U]))


@pytest.mark.parametrize(
    "header, row, words",
    [
        ("# momentum whereabouts\n", "{u} {t}", "could be a title, or name the columns"),
        ("theta,p\nturns,1/s\n", "{t},{u}", "cannot be converted"),
        *((f"theta,v ({unit})\n", "{t},{u}", "cannot be converted") for unit in ("km/s", "Hz", "kg")),
        *((f"theta,v\n{units}\n", "{t},{u}", "cannot be converted") for units in ("rad,km/s", "-,Hz", "ell,knot")),
        ("# theta v\n# [m] [km/s]\n", "{t} {u}", "cannot be converted"),
        ("theta,v_km_s\n", "{t},{u}", "cannot be converted"),
        ("theta,p\ndeg,deg/s\n", "{d},{u}", "cannot be converted"),
        (DUMP.format("id type x vx"), "7 1 {t} {u}", "this is a LAMMPS dump.*write two columns"),
        (DUMP.format("xs vx"), "{t} {u}", "this is a LAMMPS dump"),
        ("theta p\n", "{t} 10²", "line 2"),
        ("theta p\n", "{t} 1½", "line 2"),
    ],
)
def test_or_refused_by_name(tmp_path, header, row, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        read(as_text(tmp_path, header, row))


@pytest.mark.parametrize("block", [0, 512, 1024, 2**16])
def test_packed_values_after_any_user_block(tmp_path, block):
    with h5py.File(tmp_path / "p.nc", "w", userblock_size=block) as file:
        file["theta"], file["u"] = np.array([-5, -30, 20], "i2"), np.array([100, -200, 100], "i2")
        file["theta"].attrs.update(scale_factor=[0.1], add_offset=[1.0])
        file["u"].attrs.update(scale_factor=0.001, _FillValue=np.int16(-999))
    assert read(tmp_path / "p.nc") == pytest.approx(np.array([THETA, U]))


def test_a_missing_value_is_refused(tmp_path):
    with h5py.File(tmp_path / "p.nc", "w") as file:
        file["theta"], file["u"] = THETA, [0.1, -999, 0.1]
        file["u"].attrs["_FillValue"] = -999.0
    with pytest.raises(hmfmpi.InputError, match="u lacks 1 value"):
        read(tmp_path / "p.nc")


@pytest.mark.parametrize("options", [{"fillvalue": -9.0}, {"chunks": (1,)}, {"chunks": (1,), "compression": "gzip"}])
def test_what_was_never_written_is_refused(tmp_path, options):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["theta"] = THETA
        file.create_dataset("u", (3,), float, **options)[:2] = U[:2]
    with pytest.raises(hmfmpi.InputError, match="u lacks 1 value, which HDF5's fill value"):
        read(tmp_path / "p.h5")
    with h5py.File(tmp_path / "p.h5", "a") as file:
        file["u"][2] = 0.0
    assert read(tmp_path / "p.h5")[1].tolist() == [*U[:2], 0]


def test_soft_links_can_be_chosen(tmp_path):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file["run/a"], file["run/b"] = THETA, U
        file["theta"], file["u"], file["last"] = map(h5py.SoftLink, ("/run/a", "/run/b", "/run"))
    for columns in (None, ["theta", "u"], ["last/a", "last/b"]):
        assert (read(tmp_path / "p.h5", columns) == [THETA, U]).all()


def test_a_link_to_another_file_is_not_followed(tmp_path):
    with h5py.File(tmp_path / "links.h5", "w") as file:
        file["u"], file["theta"] = U, h5py.ExternalLink(str(as_hdf5(tmp_path)), "theta")
        file["other"], file["soft"] = h5py.ExternalLink(str(as_hdf5(tmp_path)), "/"), h5py.SoftLink("/other/theta")
    for columns in (None, ["other/theta", "u"], ["soft", "u"]):
        with pytest.raises(hmfmpi.InputError, match="link to another file"):
            read(tmp_path / "links.h5", columns)


def test_an_openpmd_file_is_refused_by_name(tmp_path):
    with h5py.File(as_hdf5(tmp_path), "a") as file:
        file.attrs["openPMD"] = np.bytes_("1.1.0")
    with pytest.raises(hmfmpi.InputError, match="this is an openPMD file"):
        read(tmp_path / "p.h5")


@pytest.mark.parametrize("kind", ["i1", "i2", "i4", "f4"])
def test_a_file_from_netcdf_itself(tmp_path, kind):
    import netCDF4

    def save(count):
        with netCDF4.Dataset(tmp_path / "p.nc", "w") as file:
            file.createDimension("particle", 3)
            theta = file.createVariable("theta", kind, "particle")
            theta.setncatts({"scale_factor": -0.5, "add_offset": 1.0, "units": "radian"})
            theta.valid_range = np.array([-4, 6], kind)
            theta[:count] = THETA[:count]
            file.createVariable("u", "f8", "particle")[:] = U
        return tmp_path / "p.nc"

    assert (read(save(3)) == [THETA, U]).all()
    with pytest.raises(hmfmpi.InputError, match="theta lacks 1 value"):
        read(save(2))


def test_unsigned_values_in_a_signed_type(tmp_path):
    stored = np.array([0, 100, 200], "u1").view("i1")
    theta = read(as_hdf5(tmp_path, stored, _Unsigned=np.bytes_("true"), scale_factor=0.01))[0]
    assert theta == pytest.approx([0, 1, 2])


def test_a_slip_and_a_lack_of_memory_are_not_damage(tmp_path, monkeypatch):
    path = as_text(tmp_path, "theta p\n", "{t} {u}")
    with pytest.raises(hmfmpi.InputError, match="does not pick two of its 2: theta, p"):
        read(path, ["thetta", "p"])
    np.savez(tmp_path / "p.npz", theta=[THETA], u=[U])
    with pytest.raises(hmfmpi.InputError, match=r"theta\[4\] is not there"):
        read(tmp_path / "p.npz", ["theta[4]", "u[4]"])
    monkeypatch.setattr(containers, "read_text_columns", lambda *_: np.empty(2**56))
    with pytest.raises(hmfmpi.InputError, match="not enough memory"):
        read(path)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 10**8), (10**8, 2), (6 * 10**7, 2), (14_000, 14_001)], ids=str)
def test_a_small_archive_of_a_huge_array_is_refused_before_it_is_converted(tmp_path, shape):
    np.savez_compressed(tmp_path / "p.npz", np.zeros(shape, np.int8))
    file = write(tmp_path / "c.toml", particles=3, q=2, distribution="particles", file="p.npz", realisations=1, t_end=1)
    capped = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))}
    assert "limit" in command("plan", file, status=2, **capped).err


def test_a_realisation_is_read_without_the_others(tmp_path, out):
    theta, u = np.random.default_rng(0).normal(size=(2, 200, 5000))
    np.savez(tmp_path / "p.npz", theta=theta, u=u)
    simulate(out, particles=5000, q=2, distribution="particles", file="p.npz", realisations=2, t_end=1)
    sampler = campaign_in(Folder(out)).setups[0].sampler
    tracemalloc.start()
    try:
        drawn = sampler.realisation(1)[1]
        assert tracemalloc.get_traced_memory()[1] < u.nbytes / 4
    finally:
        tracemalloc.stop()
    assert (drawn == u[1]).all()

    (copy,) = Folder(out).path.glob("particles-*.npz")
    copy.write_bytes(copy.read_bytes().replace(u[1, :1].tobytes(), bytes(8)))
    with pytest.raises(hmfmpi.HmfError, match="changed"):
        hmfmpi.Simulation.replay(out, realisation=1)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.slow
def test_huge_sums_do_not_wrap(out, split):
    keys = {"particles": 5000, "q": 1e-6, "harmonics": [5000], "magnetisation": 0.5, "realisations": 1, "split": split}
    (found,) = measured(simulate(out, **keys, t_end=2e-4, dt=1e-6, window=1e-5, snapshots=[2e-4], bootstrap=20))
    assert found.history["fourth_moment"][-1] == pytest.approx((found.snapshots.u**4).mean(), rel=1e-9)
    assert found.history["fourth_moment"][-1] > 2**63 and (found.history["fourth_moment"] > 0).all()


def as_hdf5(tmp_path, theta=THETA, others=None, **attributes):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        file.update({"theta": theta, "u": U} | (others or {}))
        file["theta"].attrs.update(attributes)
    return tmp_path / "p.h5"


@pytest.mark.parametrize(
    "theta, attributes",
    [
        (np.degrees(THETA), {"unit": "deg"}),
        (THETA * 4, {"scale_factor": np.float32(0.25)}),
        (THETA, {"valid_range": [-4, 4]}),
    ],
)
def test_an_attribute_is_obeyed(tmp_path, theta, attributes):
    assert read(as_hdf5(tmp_path, theta, **attributes))[0] == pytest.approx(THETA)


@pytest.mark.parametrize(
    "given, words",
    [
        ({"units": "m"}, "cannot be converted"),
        ({"units": "milliradian"}, "cannot be converted"),
        ({"theta": [0.5, 9.969209968386869e36, 3]}, "default fill value"),
        ({"valid_min": 0}, "valid range"),
        ({"missing_value": [-2.0, 3.0]}, "lacks 2 values"),
        ({"unitSI": 1e-3}, "this is an openPMD file.*write two columns"),
        ({"others": {"positionOffset/x": [1.0, 1, 1]}}, "this is an openPMD file"),
        ({"NAME": "This is a netCDF dimension but not a netCDF variable.         3"}, "must hold arrays"),
        ({"others": {"weight": [1.0, 2, 1]}}, "also holds weight"),
        ({"others": {"mass": [1.0, 2]}}, "one mass for each of 3"),
        ({"others": {"species/mass": [1.0, 2, 1]}}, "also holds species/mass"),
        ({"units": "deg", "unit": "rad"}, "both radians and degrees"),
        ({"others": {"mass": [1.0, -2, 1]}}, "positive"),
    ],
)
def test_an_attribute_is_refused_by_name(tmp_path, given, words):
    with pytest.raises(hmfmpi.InputError, match=words):
        read(as_hdf5(tmp_path, **given))


def test_a_missing_filter_and_a_virtual_data_set_are_named(tmp_path):
    with h5py.File(tmp_path / "filtered.h5", "w") as file:
        file["u"] = U
        theta = file.create_dataset("theta", (3,), float, chunks=(3,), compression=32099, allow_unknown_filter=True)
        theta.id.write_direct_chunk((0,), THETA.tobytes())
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((3,), float)
        layout[:] = h5py.VirtualSource(as_hdf5(tmp_path), "theta", (3,))
        file["u"] = U
        file.create_virtual_dataset("theta", layout)
    for name, words in (("filtered.h5", "filter 32099"), ("virtual.h5", "virtual or external")):
        with pytest.raises(hmfmpi.InputError, match=words):
            read(tmp_path / name)


def test_particles_are_sorted_by_their_masses(tmp_path):
    assert read(as_text(tmp_path, "theta,u,mass\n", "{t},{u},2")) == pytest.approx(np.array([THETA, U]))
    assert read(as_hdf5(tmp_path, others={"mass": [3, 1, 1]}))[0] == pytest.approx(THETA[[1, 2, 0]])
