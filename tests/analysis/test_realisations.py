"""`Analysis.realisations`, against replays of the particles, the plain stored rows, and the analysis's own means."""

import os
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
from campaigns import JITTER, SMALL, contents, quick_only, stop_early, stored_rows, write
from hypothesis import given
from hypothesis import strategies as st
from launching import command

import hmfmpi
from hmfmpi.errors import InputError, StorageError
from hmfmpi.hpc import memory
from hmfmpi.store import table_reader

STORED = sorted(path.parent for path in Path(__file__).parents[1].glob("stored/format-*/*/campaign.json"))
PLAIN = {"particles": 16, "temperature": 2, "realisations": 5, "t_end": 12, "window": 2, "bins": 6, "bootstrap": 20}
ROUNDING = {"rel": 1e-12, "abs": 1e-15}


def extremes(theta, u):
    return [u.min(), u.max()]


def temperature(theta, u):
    return np.mean(u * u)


def fourth_moment(theta, u):
    return 4


def t(theta, u):
    return 7


def analysed(folder):
    return hmfmpi.analyse(folder, theory=False, figures=False, quiet=True)


def ran(keys, folder):
    hmfmpi.run(keys, folder, analysis=False, quiet=True)
    return analysed(folder)


def require_the_same_means(each, found):
    """Return the names of the variables whose means were compared."""
    reported = {name: found.history[name] for name in each.data_vars.keys() & found.history.keys()}
    reported |= {name: one.mean for name, one in (found.get("diagnostics") or {}).items()}
    for name in ("magnetisation", "temperature", "left_fraction") if found.get("species") else ():
        reported[f"species_{name}"] = np.stack([one[name] for one in found.species], axis=1)
    for name, values in reported.items():
        assert each[name].mean("realisation", skipna=False).values == pytest.approx(values, **ROUNDING), name
    if found.history:
        assert np.array_equal(each.t, found.history["t"])
    assert each.sizes["realisation"] == found.realisations
    return set(reported)


@pytest.fixture(scope="module")
def pieced(tmp_path_factory):
    """A campaign that was extended in time and in realisations, so that its rows lie in several files."""
    folder = tmp_path_factory.mktemp("pieced") / "out"
    for change in ({"realisations": 2, "t_end": 5}, {"realisations": 3, "t_end": 9}):
        hmfmpi.run(PLAIN | change, folder, analysis=False, quiet=True)
    return ran(PLAIN, folder)


@pytest.fixture
def copy(pieced, out):
    shutil.copytree(pieced.folder, out)
    return analysed(out)


def test_each_realisation_is_its_replay_in_the_files_units(out):
    """Diagnostics with the names of other things are there too."""
    analysis = ran(PLAIN | {"diagnostics": [extremes, temperature, fourth_moment, t]}, out)
    each = analysis.realisations(0)
    assert each.extremes.dims == ("realisation", "t", "extremes_axis0") and each.t.units == "standard time"
    for number in (0, 4):
        simulation = hmfmpi.Simulation.replay(out, realisation=number)
        simulation.integrate(float(each.t[3]))
        one = each.sel(realisation=number).isel(t=3)
        assert one.magnetisation == pytest.approx(abs(simulation.m))
        assert [one.temperature, one.diagnostics_temperature] == pytest.approx([np.mean(simulation.p**2)] * 2)
        assert one.history_fourth_moment == pytest.approx(np.mean(simulation.p**4))
        assert one.extremes.values == pytest.approx([simulation.p.min(), simulation.p.max()])
        assert one.left_fraction.values == pytest.approx([np.mean(simulation.p < edge) for edge in one.u.values])
        assert (one.fourth_moment, one.diagnostics_t) == (4, 7)
    assert np.array_equal(each.slopes, analysis.setups[0].slopes) and each.slopes.dims == ("realisation", "u")


@pytest.mark.parametrize(
    "change",
    [
        {},
        pytest.param({"masses": [1, 3], "particles": 17}, marks=pytest.mark.slow),
        pytest.param({"harmonics": [1, 0.3], "method": "lifetime"}, marks=pytest.mark.slow),
        pytest.param({"split": True, "diagnostics": []}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_means_are_the_analysiss_when_a_window_has_several_looks(out, change):
    analysis = ran(PLAIN | {"t_end": 1500, "window": 500, "dt": 0.25, "diagnostics": [extremes]} | change, out)
    compared = require_the_same_means(analysis.realisations(), analysis.setups[0])
    assert compared >= {"magnetisation", "temperature", "energy_error", "fourth_moment", "left_fraction"}
    assert ("magnetisation_2" in compared) == ("harmonics" in change)


def along(size):
    place = st.integers(-size, size - 1)
    return st.one_of(place, st.slices(size), st.lists(place, min_size=1, max_size=7))


def test_any_selection_is_that_of_the_stored_rows(pieced):
    rows = stored_rows(pieced.folder, pieced.setups[0].name)
    truth = [[rows[number, window]["left_counts"] / 16 for window in range(6)] for number in range(5)]
    truth = xarray.DataArray(truth, dims=("realisation", "t", "u"))
    assert len(pieced.seals) == 3

    @given(st.fixed_dictionaries({name: along(size) for name, size in truth.sizes.items()}))
    def check(selection):
        assert np.array_equal(pieced.realisations().left_fraction.isel(selection), truth.isel(selection))

    check()
    pairs = {name: xarray.DataArray([4, 0, 2], dims="pair") for name in ("realisation", "t")}
    assert np.array_equal(pieced.realisations().left_fraction.isel(pairs), truth.isel(pairs))


def test_opening_reads_nothing_and_one_realisation_little(out, monkeypatch):
    analysis = ran(PLAIN | {"realisations": 40, "t_end": 1000, "bins": 50}, out)
    sizes = []
    read = table_reader._RetryingFile.readinto
    monkeypatch.setattr(table_reader._RetryingFile, "readinto", lambda *given: sizes.append(read(*given)) or sizes[-1])
    each = analysis.realisations()
    assert "magnetisation" in repr(each) and not sizes
    each.magnetisation[20].load()
    assert 0 < sum(sizes) < 0.05 * sum(path.stat().st_size for path in analysis.seals)


def test_a_setup_is_given_by_its_place_or_its_name(out):
    analysis = ran(PLAIN | {"particles": [16, 17]}, out)
    name = analysis.setups[1].name
    assert [analysis.realisations(one).particles for one in (0, 1, -1, np.int64(1), name)] == [16, 17, 17, 17, 17]
    for bad in (2, -3, 0.5, None, [0, 1]):
        with pytest.raises(InputError, match="setup"):
            analysis.realisations(bad)
    with pytest.raises(InputError, match=f"no setup N18. They have: .*{name}"):
        analysis.realisations("N18")


def test_it_outlasts_an_extension_a_change_of_directory_and_a_pickle(pieced, copy, out, monkeypatch):
    monkeypatch.chdir(out.parent)
    analysis = analysed(out.name)
    each = analysis.realisations()
    monkeypatch.chdir("/")
    later = ran(PLAIN | {"t_end": 20, "realisations": 6}, out).realisations()
    for one in (pickle.loads(pickle.dumps(each)), pickle.loads(pickle.dumps(analysis)).realisations(), each):
        xarray.testing.assert_identical(one, pieced.realisations())
    assert np.array_equal(later.temperature[:5, :6], each.temperature) and later.temperature.shape == (6, 10)


def flip_a_bit(path):
    """Even the time of the last write is as it was."""
    before = path.stat()
    data = bytearray(path.read_bytes())
    data[-100] ^= 1
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("harm", "fault"),
    [
        (flip_a_bit, "fails its checksum"),
        (lambda path: os.truncate(path, 1000), "is truncated"),
        (lambda path: shutil.copy(min(path.parent.glob("samples-*")), path), "has been replaced"),
        (lambda path: path.parents[1].rename(path.parents[2] / "moved"), "is missing"),
    ],
)
def test_a_file_that_has_changed_since_gives_no_values(copy, harm, fault):
    each = copy.realisations()
    harm(max(copy.seals))
    with pytest.raises(StorageError, match=f"{fault}.*Analyse the campaign again"):
        each.magnetisation.load()


def test_a_file_that_is_restored_from_a_copy_is_read(pieced, copy):
    path = max(copy.seals)
    path.unlink()
    shutil.copy(max(pieced.seals), path)
    xarray.testing.assert_identical(copy.realisations(), pieced.realisations())


def test_a_damaged_campaign_gives_what_is_left_and_a_repaired_one_all(pieced, copy, out):
    flip_a_bit(max(copy.seals))
    analysis = analysed(out)
    each = analysis.realisations()
    assert each.magnetisation.shape == (3, 4) and "unfinished" in each.notes
    assert require_the_same_means(each, analysis.setups[0])
    xarray.testing.assert_identical(ran(PLAIN, out).realisations(), pieced.realisations())


def test_work_that_was_done_twice_counts_once(pieced, copy, out):
    flip_a_bit(sorted(copy.seals)[1])
    repaired = ran(PLAIN, out)
    stored = repaired.setups[0].realisation_values.series[0].values
    assert any(table.first_window is not None for table in stored.tables)
    xarray.testing.assert_identical(repaired.realisations(), pieced.realisations())


def test_it_can_be_saved_and_changed_and_writes_nothing(pieced, tmp_path):
    before = contents(pieced.folder)
    each = pieced.realisations()
    each.to_netcdf(tmp_path / "each.nc", engine="h5netcdf")
    xarray.testing.assert_identical(xarray.load_dataset(tmp_path / "each.nc", engine="h5netcdf"), each)
    each = pieced.realisations()
    each.magnetisation[0] = each.slopes[0] = 9
    assert (each.magnetisation[0] == 9).all() and pieced.realisations().magnetisation.max() < 1
    assert pieced.setups[0].slopes.max() != 9 and contents(pieced.folder) == before


def test_more_than_fits_in_memory_is_refused(pieced, monkeypatch):
    monkeypatch.setattr(memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: 1000)
    with pytest.raises(InputError, match=r"5 × 6 × 7 values need .* Select fewer"):
        pieced.realisations().left_fraction.load()
    assert pieced.realisations().left_fraction[0].values.max() > 0.9


def test_a_setup_with_no_results_says_why(out):
    with pytest.raises(InputError, match=r"no values.*ruined the energy"):
        ran(PLAIN | {"temperature": 0.1, "dt": 2, "t_end": 200}, out).realisations()


def test_no_code_is_run_and_a_dropped_diagnostic_has_its_own_times(tmp_path, out):
    mark = tmp_path / "loaded"
    (tmp_path / "mine.py").write_text(f"open({str(mark)!r}, 'w').close()\ndef top(theta, u):\n    return u.max()\n")
    file = write(tmp_path / "c.toml", **PLAIN, diagnostics=["mine.py:top"])
    hmfmpi.run(file, out, analysis=False, quiet=True)
    hmfmpi.run(write(file, **PLAIN | {"t_end": 20}), out, analysis=False, quiet=True)
    mark.unlink()
    analysis = analysed(out)
    each = analysis.realisations()
    assert "top" in require_the_same_means(each, analysis.setups[0]) and not mark.exists()
    assert each.top.sizes == {"realisation": 5, "diagnostics_t": 6} and each.t.size == 10


class Clock(hmfmpi.Measurement):
    name = "clock"
    keys = (hmfmpi.Key("span", int, "the steps in a window", 1, low=1),)

    def window(self, setup):
        return setup.settings["span"]

    def probes(self, setup):
        return [hmfmpi.Probe("clock", 6, lambda step, *_: {"step": step, "pair": [1, 2]}, {"step": (), "pair": (2,)})]

    def estimate(self, samples, result):
        result.add("own/t", samples.times("clock"), hmfmpi.Unit("{time}", -1), "t")
        result.add("own/step", samples.means("clock", "step"), hmfmpi.Unit("{velocity}", 1), "realisation", "t")


@pytest.mark.parametrize(("span", "steps"), [(4, [6, 12, 18, 24]), (12, [9, 21])])
def test_a_users_measurement_gives_its_columns_and_its_arrays(out, span, steps):
    keys = {"particles": 16, "temperature": 2, "realisations": 5, "dt": 0.25, "t_end": 6, "method": Clock, "span": span}
    each = hmfmpi.run(keys, out, figures=False, quiet=True).analysis.realisations()
    assert each.clock_step.values.tolist() == [steps] * 5 and (each.clock_pair == [1, 2]).all()
    assert each.clock_t.values == pytest.approx(0.25 * np.array(steps)) and "clock_t" in each.clock_pair.dims
    assert each.own_step.values == pytest.approx(2**0.5 * each.clock_step.values)
    assert np.array_equal(each.own_t, each.clock_t)


@pytest.mark.slow
def test_a_lyapunov_campaign_gives_each_exponent(out):
    keys = {"particles": 16, "energy": 0.6, "realisations": 3, "t_end": 300, "method": "lyapunov"}
    analysis = ran(keys, out)
    each = analysis.realisations()
    found = analysis.setups[0].lyapunov
    growth = each.tangent_growth.sel(t=[found.t_from, found.t_to], method="nearest").values
    assert each.lyapunov.values == pytest.approx((growth[:, 1] - growth[:, 0]) / (found.t_to - found.t_from))
    assert each.lyapunov.mean() == pytest.approx(found.value, **ROUNDING)
    simulation = hmfmpi.Simulation.replay(out, realisation=2)
    simulation.integrate(float(each.t[1]))
    assert [each.magnetisation[2, 1], each.temperature[2, 1]] == pytest.approx(
        [abs(simulation.m), np.mean(simulation.p**2)]
    )


@pytest.mark.slow
def test_a_bundle_counts_as_one_realisation(out):
    analysis = ran(JITTER | {"particles": 131, "realisations": 4, "bundle": True}, out)
    each = analysis.realisations()
    assert each.magnetisation.shape == (4,) and each.magnetisation.mean() == analysis.setups[0].magnetisation
    assert np.array_equal(each.slopes, analysis.setups[0].slopes) and "did not record the temperature" in each.notes


@pytest.mark.parametrize("stored", quick_only(STORED, STORED[0]), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_stored_campaign_gives_its_realisations(stored, out):
    """Each was stopped part-way."""
    analysis = analysed(shutil.copytree(stored, out))
    for found in analysis.setups:
        if found.magnetisation is None:
            with pytest.raises(InputError, match="no values"):
                analysis.realisations(found.name)
            continue
        each = analysis.realisations(found.name).load()
        require_the_same_means(each, found)
        assert "magnetisation" in each and all(np.isfinite(values).all() for values in each.values())
        assert ("temperature" in each) != ("did not record the temperature" in each.notes)


@pytest.mark.slow
def test_a_stopped_campaign_gives_the_start_of_the_whole(tmp_path, out):
    file = write(tmp_path / "c.toml", **SMALL | {"particles": 19})
    stop_early(file, out)
    early = analysed(out).realisations()
    whole = ran(file, out).realisations()
    assert early.magnetisation.size < whole.magnetisation.size
    xarray.testing.assert_equal(early.magnetisation, whole.magnetisation.sel(realisation=early.realisation, t=early.t))


ON_ONE_RANK = """
import sys, hmfmpi
from mpi4py import MPI
analysis = hmfmpi.analyse(sys.argv[1], theory=False, figures=False, quiet=True)
assert "xarray" not in sys.modules
if MPI.COMM_WORLD.rank == 1:
    analysis.realisations().magnetisation.to_netcdf(sys.argv[2], engine="h5netcdf")
"""


@pytest.mark.slow
@pytest.mark.timeout(300)
def test_ranks_change_nothing_and_one_of_them_can_read_alone(pieced, tmp_path, out):
    truth = pieced.realisations()
    each = hmfmpi.run(PLAIN, out, figures=False, quiet=True, ranks=2).analysis.realisations()
    xarray.testing.assert_equal(each, truth)
    command(out, tmp_path / "m.nc", program=(sys.executable, "-c", ON_ONE_RANK), ranks=2)
    xarray.testing.assert_equal(xarray.load_dataarray(tmp_path / "m.nc", engine="h5netcdf"), truth.magnetisation)
