"""A user's own table of F(u), or particles."""

import shutil

import numpy as np
import pytest
from campaigns import TINY, fingerprint, measured, simulate, write
from hypothesis import given
from hypothesis import strategies as st
from launching import command
from scipy import stats

import hmfmpi
from hmfmpi.states.table_files import read_table
from hmfmpi.theory.tabulated import Tabulated

NUMBERS = [[-1.5, 0.0, 0.25, 2.0], [0.0, 1.5, 0.75, 0.125]]
CLEAN = "u,F\n-1.5,0\n0,1.5\n0.25,0.75\n2,0.125\n"


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        f"Vitesses mesurées, 2026\n\n{CLEAN}".encode("cp1252"),
        *(CLEAN.replace("u,F", "# Größe ±½ ²\nu (°),F").encode(name) for name in ("latin-1", "utf-16-be", "utf-8")),
        CLEAN.replace("-1.5", "－１．５").encode(),
        *(CLEAN.replace(",", mark).encode() for mark in (";", "\t", " ", "   ", " , ", "|", ",,")),
        *(CLEAN.replace(",", mark).replace(".", ",").encode() for mark in (";", "\t", " ")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", "\n\n", "\n,\n", ",\n", " # so\n")),
        *(
            CLEAN.replace(*change).encode()
            for change in (("u,F\n", ""), ("u,F", "# u F"), ("-", "−"), ("2,", "2.0D+00,"))
        ),
        b'"u","F"\n"-1,5","0"\n"0","1,5"\n"0,25","0,75"\n"2","0,125"',
        b"Run 3\nF(u),u\n0.125,2\n0.75,0.25\n1.5,0\n0,-1.5",
        f"sep=,\n{CLEAN}".encode(),
        *(CLEAN.replace("u,F", top).encode() for top in ("# F(u) table", "4", "4\nu,F", "a,b", "# columns: v pdf")),
        CLEAN.replace(",0\n", ",-3e-17\n").encode(),
        b"counts,v\n0,-1.5\n1.5,0\n0.75,0.25\n0.125,2",
        b"name,u,error,F\nfar left,-1.5,,0\nb,0,0.1,1.5\nc,0.25,n/a,0.75\nd,2,0.1,0.125",
        b"{{-1.5, 0}, {0, 1.5`16.}, {2.5*^-1,\n 0.75}, {2., 0.125}}",
    ],
    ids=lambda saved: "",
)
def test_a_table_as_people_save_it(tmp_path, saved):
    (tmp_path / "f.csv").write_bytes(saved)
    assert read_table(tmp_path / "f.csv")[0].tolist() == NUMBERS


@pytest.mark.parametrize(
    ("saved", "named"),
    [
        (CLEAN.replace(".", ","), "line 2.*semicolons"),
        ("1,000;2\n2,000;1\n", "decimals or thousands"),
        ("0,5;2\n1.5;1\n", "decimals or thousands"),
        ("5,0,1\n2,1,1\n", "3 unnamed columns"),
        ("0,1\n-1,0.5\n1,0.5\n", "pandas"),
        ("u,v\n0,1\n1,1\n", "do not say which"),
        ("F(u) table\n0,2\n1,1\n", "could be a title"),
        ("F,u\n1,0.1\n2,0.5\n3,0.9\n4,0.4\n5,0.2\n", "swapped"),
        (f"5\n{CLEAN}", "gives 5, but there are 4"),
        (CLEAN + "total,2.4\n", "line 6"),
        (CLEAN.replace("-1.5,0", "-1.5,O"), "line 2"),
        (CLEAN.replace("-1.5,0", "-1.5,"), "line 2"),
        *((CLEAN.replace("-1.5", slip), "line 2") for slip in ("nan", "(1.5)", "1.5-", "n/a", "#N/A", "about 1")),
        (CLEAN.replace("0.25", "#DIV/0!"), "line 4"),
        (CLEAN.replace("0.75", ""), "line 4"),
        (CLEAN.replace("0.75", "nan"), "line 4"),
        (CLEAN.replace("0.75", "-1"), "F is -1"),
        (CLEAN + "0,1\n", "given twice"),
        ("0,0\n1,0\n", "above 0"),
        ("", "no rows"),
        ("PK\3\4\x14\0\0\0\0", "not text"),
        ("".join(f"{i} 1\n" for i in range(1, 200_002)), "200000 rows"),
        ("1" * 20_000_001, "20 MB"),
    ],
    ids=lambda value: value[:12],
)
def test_an_ambiguous_or_huge_table_is_refused(tmp_path, out, saved, named):
    (tmp_path / "f.csv").write_text(saved)
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(write(tmp_path / "c.toml", **TINY, distribution="table", file="f.csv"), out)
    assert not out.exists()


@given(
    st.lists(st.tuples(st.floats(0.05, 3), st.floats(0, 5)), min_size=2, max_size=6).filter(
        lambda rows: rows[0][1] > 0.1
    )
)
def test_a_table_is_standardised(rows):
    df = Tabulated(np.cumsum([gap for gap, _ in rows]), np.array([f for _, f in rows]))
    u = np.linspace(df.u[0], df.u[-1], 100_001)
    assert [np.trapezoid(df.density(u) * u**power, u) for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-4)


def test_its_samples_follow_it():
    df, u = Tabulated(*np.array(NUMBERS)), np.linspace(-4, 4, 80_001)
    cdf = np.cumsum(df.density(u)) * 1e-4
    assert stats.kstest(df.sample(np.random.RandomState(0), 200_000), lambda x: np.interp(x, u, cdf)).pvalue > 1e-3


@pytest.mark.parametrize("distribution", ["table", "particles"])
def test_a_campaign_resumes_anywhere_without_the_file(tmp_path, out, distribution):
    name = "f.csv" if distribution == "table" else "f.npz"
    keys, moved = TINY | {"distribution": distribution, "file": name}, tmp_path / "elsewhere/out"

    def save(factor):
        np.savetxt(tmp_path / "f.csv", np.transpose(NUMBERS) ** [1, factor])
        np.savez(
            tmp_path / "f.npz",
            theta=np.arange(48.0).reshape(3, 16) / 8,
            u=np.sin(np.arange(48.0) * factor).reshape(3, 16),
        )

    save(1)
    expected = fingerprint(simulate(tmp_path / "unbroken", **keys))
    hmfmpi.run(write(tmp_path / "c.toml", **keys), out, walltime=0)
    save(2)
    with pytest.raises(hmfmpi.InputError, match="holds other numbers"):
        hmfmpi.run(tmp_path / "c.toml", out)
    (tmp_path / name).unlink()
    shutil.move(out, moved)
    assert "No theory" in command("run", moved, "--no-figures", ranks=2).err and fingerprint(moved) == expected


def test_a_snapshot_starts_a_campaign_that_goes_on_from_it(tmp_path, out):
    keys = {
        "particles": 30,
        "energy": 0.6,
        "realisations": 2,
        "t_end": 8,
        "dt": 0.2,
        "snapshots": [4, 8],
        "snapshot_realisations": 2,
    }
    (first,) = measured(simulate(tmp_path / "first", **keys))
    file = "first/results/snapshot_N30_U0.6_t4.npz"
    (second,) = measured(simulate(out, **keys | {"snapshots": [4], "dt": 0.2}, distribution="particles", file=file))
    assert second.snapshots.u[0] == pytest.approx(first.snapshots.u[1], abs=1e-12)
    assert second.temperature == pytest.approx((first.snapshots.u[0] ** 2).mean())

    (copy,) = out.glob("particles-*.npz")
    copy.write_bytes(copy.read_bytes()[:-99])
    assert copy.name in hmfmpi.verify(out).damage[0]
    with pytest.raises(hmfmpi.StorageError, match="own file"):
        hmfmpi.run(out)
    assert hmfmpi.run(out.with_suffix(".toml"), out, analysis=False).finished and hmfmpi.verify(out).whole


def test_particles_from_text(tmp_path, out):
    (tmp_path / "p.txt").write_text("p;theta\n0,5;1\n-0,25;2\n1;-3\n")
    keys = TINY | {"particles": 3, "realisations": 1, "distribution": "particles", "file": "p.txt", "snapshots": [0]}
    states = measured(simulate(out, **keys))[0].snapshots
    assert states.theta.ravel() == pytest.approx([1, 2, -3]) and states.u.ravel().tolist() == [0.5, -0.25, 1]
    for change, named in (
        ({"particles": 4}, "Set particles = 3"),
        ({"realisations": 2}, "Set realisations = 1"),
        ({"file": "q"}, "no file"),
    ):
        with pytest.raises(hmfmpi.InputError, match=named):
            simulate(tmp_path / "other", **keys | change)


@pytest.mark.parametrize(
    "arrays",
    [{"theta": [1.0]}, {"theta": [1, 2], "u": [1]}, {"theta": [1j], "u": [1]}, {"theta": [np.nan], "u": [1]}],
    ids=str,
)
def test_bad_arrays_are_refused(tmp_path, out, arrays):
    np.savez(tmp_path / "p.npz", **arrays)
    with pytest.raises(hmfmpi.InputError, match=r"p\.npz: .*(must hold|holds NaN|is damaged)"):
        simulate(out, **TINY, distribution="particles", file="p.npz")


def test_a_dictionary_is_a_file(tmp_path, out):
    nested = {
        "system": {"N": np.array([16]), "q": np.float32(3)},
        **{k: v for k, v in TINY.items() if k not in ("particles", "q")},
    }
    hmfmpi.run(nested, out, analysis=False)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "file", **TINY))
    assert "#SBATCH" in hmfmpi.submit(nested, out, dry_run=True).script
    for change, named in (
        ({"realistions": 1}, "Did you mean realisations"),
        ({"q": print}, "q must be"),
        ({"q": np.nan}, "q must be"),
    ):
        with pytest.raises(hmfmpi.InputError, match=named):
            hmfmpi.run(TINY | change, out)
