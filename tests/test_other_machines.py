"""Another C library, another CPU, another numba, and other readers of the results."""

import errno
import sys
import tomllib
from pathlib import Path

import pytest
from campaigns import DIFFUSION, JITTER, TINY, simulate, write
from launching import command

import hmfmpi
from hmfmpi.nbody import compiler, numba_settings


@pytest.mark.x86
@pytest.mark.fma
def test_a_resume_with_other_arithmetic_is_warned_of(tmp_path, out):
    simulate(out, **TINY)
    file, other = write(tmp_path / "c.toml", **TINY | {"t_end": 200}), "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"
    env = {"NUMBA_CPU_NAME": "generic", "GLIBC_TUNABLES": other}
    warned = command("run", file, "-o", out, "--walltime=0", env=env, status=75).err
    assert "multiply-add in the kernel and the C library's" in warned
    assert "arithmetic" not in command("run", out, "--no-analysis").err


def test_an_untested_numba_that_breaks_is_named(monkeypatch):
    def loop():
        return sys.version_info  # which no numba can compile

    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    assert numba_settings.TESTED in project["dependencies"] and numba_settings.is_tested(compiler.numba.__version__)
    monkeypatch.setattr(compiler.numba, "__version__", "0.99.0rc1")
    with pytest.raises(hmfmpi.HmfError, match=r"numba 0.99.0rc1 cannot build the kernel.*pip install 'numba>="):
        compiler.compile_loop(loop)
    monkeypatch.delattr("numba.core.registry.cpu_target")
    with pytest.raises(hmfmpi.HmfError, match=r"AttributeError.*cpu_target"):
        numba_settings.import_numba()


def test_status_raises_our_own_errors(out, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EACCES, "no")

    simulate(out, **TINY)
    monkeypatch.setattr("os.open", refuse)
    with pytest.raises(hmfmpi.StorageError, match="Permission denied"):
        hmfmpi.status(out)


ROUND_TRIP = """
import sys, xarray
for place, path in enumerate(sys.argv[1:]):
    for engine in ("h5netcdf", "netcdf4"):
        for node in xarray.open_datatree(path, engine=engine).subtree:
            data = xarray.open_dataset(path, group=node.path, engine=engine)
            data.to_netcdf("copy.nc", engine=engine)
            assert xarray.load_dataset("copy.nc", engine=engine).identical(data), (path, node.path)
            assert node.level != 1 or bool(data.attrs["finished"]) == (place > 0)
            assert not node.path.endswith("theory") or all("efficiency" in data[name].attrs for name in data)
"""


@pytest.mark.slow
def test_results_survive_xarray_on_both_engines(tmp_path):
    hmfmpi.run(TINY | {"t_end": 1e10, "window": 1e5}, tmp_path / "0", walltime=0.3, quiet=True)
    others = [
        TINY | {"snapshots": [0], "harmonics": [1, 1]},
        TINY | {"method": "lifetime", "distribution": "waterbag"},
        TINY | {"stationary": True, "magnetisation": 0.5, "q": None},
        JITTER | {"realisations": 8, "particles": 50},
        DIFFUSION,
    ]
    folders = [tmp_path / "0", *(simulate(tmp_path / str(place), **keys) for place, keys in enumerate(others, 1))]
    for folder in folders:
        hmfmpi.analyse(folder, figures=False, quiet=True, theory=folder.name in "245")
    command(
        *(folder / "results/results.h5" for folder in folders), program=(sys.executable, "-c", ROUND_TRIP), cwd=tmp_path
    )


@pytest.mark.slow
@pytest.mark.x86
def test_no_record_of_any_state_or_method_follows_blas_or_numpys_vector_code():
    from numpy._core._multiarray_umath import __cpu_dispatch__

    old = {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__)}
    script = sys.executable, Path(__file__).parents[1] / "scripts/checks/any_cpu.py"
    here, there = (command(program=script, env=env).json for env in ({}, old))
    assert [name for name in here if here[name] != there[name]] == []
    assert sum(digest is not None for digest in here.values()) > 0.7 * len(here)
