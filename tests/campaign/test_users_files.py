"""Particles and tables in every form that users save them: each reads back the same, or is refused by name."""

import gzip
import io
import os
import pickle
import re
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
from campaigns import TINY, measured, simulate
from hypothesis import given, settings
from hypothesis import strategies as st

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.states.particle_files import stored_state

THETA, U = np.array([0.5, -2.0, 3.0]), np.array([1.25, 0.25, -0.75])


def read(path, count=3, **keys):
    campaign = read_campaign(
        TINY | {"particles": count, "realisations": 1, "distribution": "particles", "file": path} | keys
    )
    columns = tuple(campaign.settings["columns"] or ())
    return stored_state((path,), campaign.settings["stored_particles"]["digest"], columns, 0), list(
        campaign.settings.notes
    )


def rows(header, *columns, mark=","):
    return "\n".join([header, *(mark.join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        *(
            rows(top, THETA, U)
            for top in ("theta,theta_dot", "# initial angles", "θ,dθ/dt", "x,y", "3", "q,p", "theta [rad],p")
        ),
        *(
            rows(top, U, THETA)
            for top in ("velocity,position", "theta_dot,theta", "# p theta", "p_theta,theta", "mom,theta")
        ),
        *(rows(top, np.degrees(THETA), U) for top in ("theta (deg),p", "angle_deg,v", "# θ [°] u")),
        *(rows(top, range(3), THETA, U) for top in (",theta,p", ",0,1", "id,theta,p", "")),
        *(rows(top, range(1, 4), THETA, U, mark=mark) for top, mark in (("\ttheta\tp", "\t"), ('"theta" "p"', " "))),
        rows("mass p id theta", [1, 1, 1], U, "abc", THETA, mark=" "),
        rows("k,theta(t),pi", range(3), THETA, U),
    ],
    ids=lambda text: text.partition("\n")[0],
)
def test_headers(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    state, (line,) = read(tmp_path / "p.csv")
    assert state == pytest.approx(np.array([THETA, U]), abs=1e-15)
    figures = f"3 particles, mean velocity 0.25, T = {np.mean(U * U):.4g}, |m| = {abs(np.exp(1j * THETA).mean()):.4g}"
    assert "the angle from column" in line and figures in line


@pytest.mark.parametrize(
    ("text", "named"),
    [
        *((rows(top, THETA, U), "do not say which") for top in ("theta,angle", "u,p", "time,theta", "theta,mass")),
        (rows("theta,u,p", THETA, U, U), "do not say which"),
        (rows("theta,p,mass", THETA, U), "line 2"),
        (rows("theta/pi,p", THETA, U), "cannot be converted"),
        (rows("initial angles", THETA, U), "could be a title"),
        (rows("0,1", THETA, U), "pandas"),
        (rows("", range(6), np.ones(6) / 2), "counts the rows"),
        (rows("theta (deg),p", np.linspace(-3.1, 3.1, 20), np.ones(20)), "span a circle in radians"),
    ],
    ids=lambda value: value.partition("\n")[0],
)
def test_a_header_that_settles_nothing_is_refused(tmp_path, text, named):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(hmfmpi.InputError, match=f"p.csv.*{named}"):
        read(tmp_path / "p.csv")


def test_a_key_names_the_columns(tmp_path, out, capsys):
    (path := tmp_path / "p.csv").write_text(rows("a,b,c", U, U * 2, THETA))
    for columns in (["c", "a"], [3, 1]):
        state, lines = read(path, columns=columns)
        assert state.tolist() == [THETA.tolist(), U.tolist()]
    with pytest.raises(hmfmpi.InputError, match="does not pick two of its 3: a, b, c"):
        read(path, columns=["a", 4])
    keys = TINY | {"particles": 3, "realisations": 1, "distribution": "particles", "file": path, "columns": [3, 1]}
    assert lines[0] in hmfmpi.plan(keys).notes and hmfmpi.run(keys, out, analysis=False).finished
    assert lines[0] in capsys.readouterr().err and hmfmpi.verify(out).whole


def save(path, **columns):
    """Write named columns in the format of the path's suffix. A .dat or .npy file keeps no names."""
    if path.suffix == ".csv":
        path.write_text(rows(",".join(columns), *columns.values()))
    elif path.suffix == ".dat":
        np.savetxt(path, np.column_stack(list(columns.values())))
    elif path.suffix == ".npy":
        np.save(path, np.column_stack(list(columns.values())))
    elif path.suffix == ".npz":
        np.savez(path, **columns)
    else:
        with h5py.File(path, "w") as file:
            file.create_group("run").update(columns)
    return path


def advised_columns(refusal):
    """Return the value of `columns` that a refusal tells the user to type."""
    return tomllib.loads(re.search(r'columns = \[".*?"\]', str(refusal.value))[0])["columns"]


@pytest.mark.parametrize("suffix", [".csv", ".dat", ".npy", ".npz", ".h5"])
@pytest.mark.parametrize("widest", [60, 900])
def test_large_angles_are_refused_until_their_unit_is_named(tmp_path, suffix, widest):
    theta = THETA * widest / 3
    path = save(tmp_path / f"p{suffix}", theta=theta, u=U)
    with pytest.raises(hmfmpi.InputError, match="looks like degrees") as refusal:
        read(path)
    in_degrees = advised_columns(refusal)
    state, (line,) = read(path, columns=in_degrees)
    assert state[0] == pytest.approx(theta * np.pi / 180) and "deg" in line
    assert (read(path, columns=[entry.replace("deg", "rad") for entry in in_degrees])[0] == [theta, U]).all()
    with pytest.raises(hmfmpi.InputError, match="looks like degrees"):
        read(path, columns=[entry.removesuffix(" (deg)") for entry in in_degrees])


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".h5"])
@pytest.mark.parametrize("name", ["theta (rad)", "theta_rad", "angle [radians]"])
def test_a_name_can_say_that_wound_angles_are_radians(tmp_path, suffix, name):
    assert (read(save(tmp_path / f"p{suffix}", **{name: 40 * THETA, "u": U}))[0] == [40 * THETA, U]).all()


def test_a_folder_with_wound_angles_resumes_without_its_file(tmp_path, out):
    path = save(tmp_path / "p.csv", **{"theta (rad)": 40 * THETA, "u": U})
    hmfmpi.run(TINY | {"particles": 3, "realisations": 1, "distribution": "particles", "file": path}, out, walltime=0)
    path.unlink()
    assert hmfmpi.run(out, analysis=False).finished and hmfmpi.verify(out).whole


def test_angles_from_python_are_refused_until_their_unit_is_named():
    theta = 40 * THETA
    with pytest.raises(hmfmpi.InputError, match=r"looks like degrees.*hmfmpi\.Angles"):
        hmfmpi.Simulation((theta, U))
    for unit, radians in (("degrees", theta * np.pi / 180), ("radians", theta)):
        simulation = hmfmpi.Simulation((hmfmpi.Angles(theta, unit), U))
        assert simulation.m == pytest.approx(np.exp(1j * radians).mean())
    simulation.add_tracers(hmfmpi.Angles(90, "degrees"), 0.5)
    assert simulation.tracers[0] == pytest.approx([np.pi / 2])
    with pytest.raises(hmfmpi.InputError, match='"radians" or "degrees"'):
        hmfmpi.Angles(theta, "turns")


#: With these masses, the temperature <m u²> is 3.25. Without them it would be 2.5.
FOUR = {"theta": [0.0, 1.0, 2.0, 3.0], "u": [1.0, -1.0, 2.0, -2.0]}
MASSES = [0.5, 0.5, 1.5, 1.5]


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".h5"])
@pytest.mark.parametrize("name", ["mass_kg", "masse", "mu", "m", "weight"])
def test_a_further_column_is_refused_until_columns_says_what_to_read(tmp_path, suffix, name):
    path = save(tmp_path / f"p{suffix}", **FOUR, **{name: MASSES})
    with pytest.raises(hmfmpi.InputError, match=f"also holds (run/)?{name}") as refusal:
        read(path, 4)
    pair = advised_columns(refusal)
    assert "T = 2.5," in read(path, 4, columns=pair)[1][0]
    assert "T = 3.25," in read(path, 4, columns=[*pair, f"run/{name}" if suffix == ".h5" else name])[1][0]


@pytest.mark.parametrize("suffix", [".dat", ".npy"])
def test_masses_by_their_number(tmp_path, suffix):
    path = save(tmp_path / f"p{suffix}", mass=MASSES, **FOUR)
    assert "T = 3.25," in read(path, 4, columns=[2, 3, 1])[1][0]


def test_masses_that_count_the_rows_are_no_index(tmp_path):
    with pytest.raises(hmfmpi.InputError, match="also holds mu"):
        read(save(tmp_path / "p.csv", **FOUR, mu=[1, 2, 3, 4]), 4)


@pytest.mark.parametrize("suffix", [".csv", ".npz"])
@pytest.mark.parametrize("name", ["momentum", "p", "p_theta", "px"])
def test_momenta_are_not_taken_for_velocities(tmp_path, suffix, name):
    path = save(tmp_path / f"p{suffix}", theta=FOUR["theta"], **{name: FOUR["u"]}, mass=MASSES)
    for columns in (None, ["theta", name, "mass"]):
        with pytest.raises(hmfmpi.InputError, match="names momenta"):
            read(path, 4, columns=columns)


def test_a_table_says_which_columns_it_leaves(tmp_path):
    keys = TINY | {"distribution": "table", "file": save(tmp_path / "f.csv", u=[0, 1], F=[1, 2], error=[0.1, 0.2])}
    assert "Not read: error." in read_campaign(keys).settings.notes[0]
    with pytest.raises(hmfmpi.InputError, match="a table has no masses"):
        read_campaign(keys | {"columns": [1, 2, 3]})


@pytest.mark.parametrize("row", ['0.5,"1,200.5"', "0,5;1.200,5", "0,5;1 200,5", "0.5;1'200.5", '0.5,"1,200,300"'])
def test_a_mark_between_thousands_is_named(tmp_path, row):
    (tmp_path / "p.csv").write_text(f"theta,u\n1,2\n{row}\n2,3\n")
    with pytest.raises(hmfmpi.InputError, match=r"line 3 .* between the thousands") as refusal:
        read(tmp_path / "p.csv")
    assert "#" not in str(refusal.value)


EIGHT = " ".join(["0.5"] * 8) + "\n"


@pytest.mark.parametrize("columns", [None, [1, 8]])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0.5 0.25\n" + EIGHT * 2, "line 2, .* has 8 columns, but line 1 has 2"),
        ("0.5\n" + EIGHT * 2, "line 2, .* has 8 columns, but line 1 has 1"),
        (EIGHT * 2 + "0.5 0.25\n", "line 3, .* has 2 columns, but line 1 has 8"),
        ("theta u\n" + EIGHT * 3, "line 2, .* has 8 columns, but its header has 2"),
        ("theta,u\n1,2\n0.5,1,200.5\n", "line 3, .* has 3 columns, but its header has 2.*thousands"),
    ],
    ids=range(5),
)
def test_a_ragged_file_is_counted_right(tmp_path, text, words, columns):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(hmfmpi.InputError, match=words) as refusal:
        read(tmp_path / "p.csv", columns=columns)
    assert "#" not in str(refusal.value)


def _text(theta, u, header, mark, number, counted):
    columns = {"": range(len(u)), "theta": map(number, theta), "p": map(number, u), "mass": np.ones(len(u))}
    text = rows(mark.join(header), *(columns[name] for name in header), mark=mark)
    return (f"{len(u)}\n" * counted + text).encode()


def _fortran(x):
    return re.sub(r"E([+-]\d{3})", r"\1", f"{x:.17E}").replace("E", "D")


def _saved(save, *arrays, **named):
    save(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def _hdf5(buffer, theta, u):
    with h5py.File(buffer, "w") as file:
        file["run/p"], file["run/theta"], file["time"] = u, theta, 0.0


TEXT = st.tuples(
    st.sampled_from([("theta", "p"), ("p", "theta"), ("", "theta", "p"), ("mass", "p", "theta")]),
    st.sampled_from([",", ";", "\t", " ", ", "]),
    st.sampled_from([repr, _fortran, lambda x: repr(x).replace("e", "*^")]),
    st.booleans(),
)


def _mathematica(theta, u):
    return "".join(f"{{{a!r}, {b!r}}}\n" for a, b in np.transpose([theta, u]).tolist()).replace("e", "*^").encode()


#: A suffix, and a function that gives the bytes of such a file.
WRITERS = TEXT.map(lambda form: ("", lambda theta, u: _text(theta.tolist(), u.tolist(), *form))) | st.sampled_from(
    [
        (".npy", lambda theta, u: _saved(np.save, np.column_stack([theta, u]))),
        (".NPY", lambda theta, u: _saved(np.save, [theta, u])),
        (".npy", lambda theta, u: _saved(np.save, np.rec.fromarrays([u, theta], names="v,angle"))),
        (".npz", lambda theta, u: _saved(np.savez_compressed, p=u, theta=theta)),
        (".h5", lambda theta, u: _saved(_hdf5, theta, u)),
        (".m", _mathematica),
    ]
)


@given(
    st.lists(st.tuples(st.floats(-7, 7), st.floats(-9, 9) | st.just(1.234e-101)), min_size=2, max_size=9),
    WRITERS,
    st.booleans(),
)
@settings(max_examples=200)
def test_any_state_reads_back(tmp_path_factory, state, writer, zipped):
    suffix, write = writer
    state = np.transpose(state)
    path = tmp_path_factory.getbasetemp() / (f"state{suffix}.gz" if zipped else f"state{suffix}")
    path.write_bytes(gzip.compress(write(*state)) if zipped else write(*state))
    try:
        assert read(path, state.shape[1])[0].tolist() == state.tolist()
    except hmfmpi.InputError as error:
        may_be_refused = {
            "shape (2, 2)": state.shape[1] == 2,
            "counts the rows": set(np.diff(state[0])) == {1},
            "not what its suffix says": zipped and suffix == ".h5",
        }
        assert [is_due for words, is_due in may_be_refused.items() if words in str(error)] == [True], error


FORMATS = {
    ".csv": lambda: rows("theta,u", THETA, U).encode(),
    ".npz": lambda: _saved(np.savez, theta=THETA, u=U),
    ".npy": lambda: _saved(np.save, [THETA, U]),
    ".h5": lambda: _saved(_hdf5, THETA, U),
    ".csv.gz": lambda: gzip.compress(rows("theta,u", THETA, U).encode(), mtime=0),
}


@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("contents", FORMATS)
def test_a_file_must_be_what_its_suffix_says(tmp_path, contents, suffix):
    (path := tmp_path / f"p{suffix}").write_bytes(FORMATS[contents]())
    if contents == suffix or {contents, suffix} == {".npy", ".npz"}:
        assert read(path)[0].tolist() == [THETA.tolist(), U.tolist()]
    else:
        with pytest.raises(hmfmpi.InputError, match="is not what its suffix says"):
            read(path)


class _LeavesAMark:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_a_pickle_is_never_loaded(tmp_path):
    objects = np.array([_LeavesAMark(tmp_path / "mark")] * 3)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", theta=objects, u=U)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(hmfmpi.InputError, match="never loaded"):
            read(tmp_path / name)
    np.savez(tmp_path / "d.npz", theta=THETA, u=U, notes=objects)
    assert read(tmp_path / "d.npz", columns=["theta", "u"])[0].tolist() == [THETA.tolist(), U.tolist()]
    assert not (tmp_path / "mark").exists()


def test_what_unpacks_past_the_limit_is_refused(tmp_path):
    (path := tmp_path / "f.gz").write_bytes(gzip.compress(b"1 1\n" * 6_000_000, 1))
    with h5py.File(tmp_path / "f.h5", "w") as file:
        file.create_dataset("u", (10**11,), float, chunks=True), file.create_dataset("F", (10**11,), float, chunks=True)
    np.savez_compressed(tmp_path / "f.npz", u=np.zeros(2_000_000), F=np.zeros(2_000_000))
    for name in (path, tmp_path / "f.h5", tmp_path / "f.npz"):
        with pytest.raises(hmfmpi.InputError, match="limit of 20 MB"):
            read_campaign(TINY | {"distribution": "table", "file": name})


def test_steps_and_long_tables(tmp_path):
    def df(text):
        (tmp_path / "f.csv").write_text(text)
        return read_campaign(TINY | {"distribution": "table", "file": tmp_path / "f.csv"}).setups[0].state.df

    assert df("-1,0\n-1,1\n1,1\n1,0").u.tolist() == df("-1,1\n1,1").u.tolist()
    for text in ("0,3\n1,3\n1,1\n2,1", "2,1\n1,1\n1,3\n0,3"):
        drawn = (stairs := df(text)).sample(np.random.RandomState(0), 10**5)
        assert np.mean(drawn < stairs.u[1]) == pytest.approx(0.75, abs=0.005)
    u = np.linspace(-8, 8, 100_000)
    assert df(rows("u,F", u, np.exp(-u * u / 2))).density(1.0) == pytest.approx(np.exp(-0.5) / np.sqrt(2 * np.pi))


def test_our_own_results_start_a_campaign(out):
    (first,) = measured(simulate(out, **TINY, snapshots=[10, 50]))
    with pytest.raises(hmfmpi.InputError, match="holds 2 times") as refusal:
        read(out / "results/results.h5", 16)
    columns = [name.replace("[0]", "[1]") for name in re.findall(r"'(.*?)'", str(refusal.value))]
    assert read(out / "results/results.h5", 16, columns=columns)[0].tolist() == [
        first.snapshots.theta[1, 0].tolist(),
        first.snapshots.u[1, 0].tolist(),
    ]


def test_a_folder_resumes_from_its_own_copy_however_its_file_is_read(tmp_path):
    """This folder's copy has the two columns of p.csv the other way round."""
    shutil.copytree(Path(__file__).parents[1] / "stored/misread", tmp_path, dirs_exist_ok=True)
    assert hmfmpi.run(tmp_path / "out", analysis=False).finished and hmfmpi.verify(tmp_path / "out").whole
    assert hmfmpi.Simulation.replay(tmp_path / "out").theta == pytest.approx(U)
