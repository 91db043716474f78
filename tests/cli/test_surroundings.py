"""Whatever a user's shell holds either works, or is named in a clear error."""

import sys

import pytest
from campaigns import TINY, fingerprint, simulate, write
from launching import HMFMPI, command

import hmfmpi

BRIEF = TINY | {"distribution": "waterbag"}
HARMLESS = {
    "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    "MPLCONFIGDIR": "/proc/nowhere",
    "HDF5_USE_FILE_LOCKING": "nonsense",
    "HDF5_PLUGIN_PATH": "/nowhere",
    "HDF5_DRIVER": "core",
    "NUMBA_THREADING_LAYER": "nonsense",
    "NUMBA_NUM_THREADS": "0",
    "NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator",
    "NUMBA_BOUNDSCHECK": "1",
    "NUMBA_LOOP_VECTORIZE": "0",
}


@pytest.fixture
def file(tmp_path):
    return write(tmp_path / "c.toml", **BRIEF)


@pytest.mark.slow
def test_variables_that_change_nothing(tmp_path, file, out):
    (tmp_path / "matplotlibrc").write_text(
        "backend: qtagg\ntext.usetex: True\nsavefig.format: nonsense\ninteractive: True"
    )
    command("run", file, "-o", out, "--figures=flux", env=HARMLESS | {"MATPLOTLIBRC": str(tmp_path / "matplotlibrc")})
    assert (out / "results/flux.png").exists() and fingerprint(out) == fingerprint(
        simulate(tmp_path / "plain", **BRIEF)
    )


@pytest.mark.parametrize("backend", ["nonsense", HARMLESS["MPLBACKEND"]])
@pytest.mark.slow
def test_any_backend_from_python(out, backend):
    script = f"import hmfmpi; hmfmpi.analyse('{simulate(out, **BRIEF)}', figures=['flux'])"
    command(program=(sys.executable, "-c", script), env={"MPLBACKEND": backend})
    assert (out / "results/flux.png").exists()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("NUMBA_DISABLE_JIT", "1"),
        ("NUMBA_CPU_FEATURES", "+avx512vp2intersect,+amx-fp16,+xop"),
        ("HDF5_VOL_CONNECTOR", "nonsense"),
        ("SOURCE_DATE_EPOCH", "soon"),
    ],
)
@pytest.mark.slow
def test_a_harmful_variable_is_refused_by_name(file, out, name, value):
    said = command("run", file, "-o", out, "--figures=flux", env={name: value}, status=2).err
    assert name in said and "Traceback" not in said


@pytest.mark.slow
def test_an_unknown_cpu_gives_the_same_results_or_is_named(tmp_path, file, out):
    """Some releases of LLVM ignore the name, and others would end the process."""
    done = command("run", file, "-o", out, "--no-analysis", env={"NUMBA_CPU_NAME": "nonsense"}, status=None)
    if done.status:
        assert "NUMBA_CPU_NAME" in done.expect(2).err
    else:
        assert fingerprint(out) == fingerprint(simulate(tmp_path / "plain", **BRIEF))


@pytest.mark.slow
def test_hdf5_driver_has_no_effect(file, out):
    command("run", file, "-o", out, "--figures=flux", env={"HDF5_DRIVER": "nonsense"})
    assert (out / "results/flux.png").exists() and hmfmpi.verify(out).whole


@pytest.mark.parametrize("closed", [">&-", "<&- >&- 2>&-"])
@pytest.mark.slow
def test_closed_streams(tmp_path, file, out, closed):
    command("run", file, "-o", out, "--figures=flux", program=("sh", "-c", f'exec "$@" {closed}', "sh", *HMFMPI))
    assert (out / "results/flux.png").exists() and fingerprint(out) == fingerprint(
        simulate(tmp_path / "plain", **BRIEF)
    )


@pytest.mark.slow
def test_damaged_machine_code_in_the_cache_is_never_run(tmp_path, file):
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command("run", file, "-o", tmp_path / "cold", "--no-analysis", env=env)
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    data = bytearray(code.read_bytes())
    data[1000:9000] = b"\xcc" * 8000
    code.write_bytes(data)
    command("run", file, "-o", tmp_path / "damaged", "--no-analysis", env=env)
    (mended,) = (tmp_path / "cache").rglob("*.nbc")
    written = mended.stat().st_mtime_ns
    command("run", file, "-o", tmp_path / "warm", "--no-analysis", env=env)
    assert mended.read_bytes() != data and mended.stat().st_mtime_ns == written
    assert fingerprint(tmp_path / "cold") == fingerprint(tmp_path / "damaged") == fingerprint(tmp_path / "warm")
