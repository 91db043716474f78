"""One simulation in memory: its bits, its file, and its replay of a campaign."""

import copy
import hashlib
import os
import shutil
import signal
import sys
import threading
from pathlib import Path

import direct
import h5py
import numpy as np
import pytest
from campaigns import TINY, measured, simulate
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import command
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi import HomogeneousState, Simulation
from hmfmpi.nbody import particles as layout
from hmfmpi.store import simulation_file

HOT = HomogeneousState(hmfmpi.GeneralisedGaussian(4), q=8)
WARM = HomogeneousState(hmfmpi.Waterbag(), temperature=0.7)
STORED = Path(__file__).parents[1] / "stored"


def bits(simulation):
    return simulation.steps, simulation.theta.tobytes(), simulation.u.tobytes(), simulation.energy, simulation.m


@pytest.mark.parametrize(("state", "speed"), [(HOT, 2), (WARM, 1)], ids=["dispersion", "standard"])
def test_it_follows_the_pair_forces_and_reports_in_its_units(state, speed):
    simulation = Simulation(state, particles=40, dt=0.1)
    start, q = (simulation.theta, simulation.u), 2 * speed**2
    simulation.integrate(1.04)
    theta, u = direct.integrate(*start, q, 0.1, 10)
    m = np.exp(1j * theta).mean()
    assert (simulation.t, simulation.steps) == (1, 10)
    assert direct.distance((simulation.theta, simulation.u), (theta, u)) < 1e-12
    assert simulation.m == pytest.approx(m, abs=1e-13)
    assert simulation.temperature == pytest.approx(np.mean((speed * u) ** 2))
    assert simulation.energy == pytest.approx((simulation.temperature + 1 - abs(m) ** 2) / 2, abs=1e-13)
    assert 0 < simulation.energy_error < 1e-5


def test_own_particles_are_in_standard_units_unless_q_is_given():
    start = direct.particles(30)
    for options, q in (({}, 2), ({"q": 5}, 5)):
        simulation = Simulation(start, dt=0.1, **options)
        simulation.integrate(2)
        assert np.array_equal([simulation.theta, simulation.u], hmfmpi.advance(*start, q=q, dt=0.1, steps=20))
    assert Simulation((start[0], 10 * start[1])).dt < 0.06 < Simulation(start).dt


QUICK = [("yoshida", "float64"), ("yoshida", "fixed32"), ("chin", "float64"), ("rowlands", "fixed32")]
KERNELS = [
    pytest.param(scheme, precision, marks=() if (scheme, precision) in QUICK else pytest.mark.slow)
    for scheme in hmfmpi.SCHEMES
    for precision in ("float64", "fixed32")
]


@pytest.mark.filterwarnings("ignore:In hmfmpi.Simulation")
@pytest.mark.parametrize(("scheme", "precision"), KERNELS)
@settings(max_examples=15)
@given(cuts=st.lists(st.tuples(st.integers(0, 300), st.sampled_from("muSC-")), max_size=6), count=st.integers(2, 70))
def test_any_cutting_with_looks_and_saves_gives_the_same_bits(tmp_path_factory, scheme, precision, cuts, count):
    whole, pieces = (Simulation(WARM, count, scheme=scheme, precision=precision) for _ in range(2))
    for steps, between in cuts:
        pieces.integrate(pieces.t + steps * pieces.dt)
        if between == "S":
            pieces.save(path := tmp_path_factory.getbasetemp() / "cut.h5")
            pieces = Simulation.load(path)
        elif between == "C":
            pieces = copy.deepcopy(pieces)
        elif between != "-":
            getattr(pieces, between)
    whole.integrate(sum(steps for steps, _ in cuts) * whole.dt)
    assert bits(pieces) == bits(whole) and pieces.energy_error == whole.energy_error


def test_so_does_a_system_that_is_stepped_in_place(monkeypatch):
    expected = Simulation(HOT, 100)
    expected.integrate(20)
    expected = bits(expected)
    monkeypatch.setattr(layout, "IN_PLACE_FROM", 0)
    found = Simulation(HOT, 100)
    for t in (3, 20):
        found.integrate(t)
        found = copy.copy(found)
    assert bits(found) == expected


def test_a_seed_gives_a_campaigns_realisation(out):
    keys = TINY | {"q": 8, "seed": 4, "exact_energy": True, "snapshots": [100], "snapshot_realisations": 3}
    kept = measured(simulate(out, **keys))[0].snapshots
    for simulation in (
        Simulation(HOT, 16, seed=4, realisation=2, exact_energy=True),
        Simulation.replay(out, "N16_Q8", 2),
    ):
        simulation.integrate(100)
        assert np.array_equal([simulation.theta, simulation.u], [kept.theta[0, 2], kept.u[0, 2]])
    assert bits(Simulation(HOT, 16, seed=np.random.default_rng(1))) != bits(Simulation(HOT, 16, seed=1))


@pytest.mark.fma
@pytest.mark.filterwarnings("ignore:In hmfmpi.Simulation")
@pytest.mark.parametrize(
    "folder",
    [
        pytest.param(path.parent, marks=() if path.parent.name in ("float64", "particles", "out") else pytest.mark.slow)
        for path in sorted([*STORED.glob("format-*/*/campaign.json"), STORED / "own-code/out/campaign.json"])
        if any(path.parent.glob("checkpoints/state-*"))  # finished fluctuations keep only their sums
        and not path.parent.name.startswith("bundle")  # its replay is one system; test_bundles.py checks that
    ],
    ids=lambda path: f"{path.parent.name}/{path.name}",
)
def test_a_replay_has_the_bits_that_each_release_stored(folder):
    replayed = 0
    with h5py.File(sorted(folder.glob("checkpoints/state-*"))[-1]) as file:
        for name, group in file.items():
            for entry in group["index"][:] if "index" in group else ():
                simulation = Simulation.replay(folder, name.split("_S")[0], int(entry["realisation"]))
                simulation.integrate(int(entry["step"]) * simulation.dt)
                with simulation._motion.at_rest() as (angle, velocity):
                    arrays = angle.tobytes() + velocity.tobytes()
                if "particles" in group:  # it is split
                    assert arrays == b"".join(group[f"particles/{part}"][:].tobytes() for part in ("angle", "velocity"))
                    assert bits(copy.copy(simulation)) == bits(simulation)
                else:
                    assert hashlib.sha256(arrays).digest() == entry["digest"].tobytes()
                replayed += 1
    assert replayed


@pytest.mark.timeout(60)
def test_ctrl_c_leaves_a_sound_state_and_a_bar_shows_progress(capsys, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    stopped, unbroken = Simulation(HOT, 1000), Simulation(HOT, 1000)
    stopped.integrate(1)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        stopped.integrate(1e12, progress=True)
    assert stopped.t > 1 and "step/s" in capsys.readouterr().err
    for simulation in (stopped, unbroken):
        simulation.integrate(stopped.t + 5 * (simulation is stopped))
    assert bits(stopped) == bits(unbroken)


def test_a_coarse_step_is_warned_of_once():
    simulation = Simulation(HomogeneousState(hmfmpi.Waterbag(), q=0.1), 100, dt=0.5)
    with pytest.warns(RuntimeWarning, match="too coarse") as heard:
        for t in (200, 400, 600):
            simulation.integrate(t)
    assert sum("energy error" in str(one.message) for one in heard) == 1


def test_its_figure_is_its_histogram():
    simulation = Simulation(WARM, 1000)
    at, density = simulation.plot(Figure().subplots(), bins=10).containers[0].lines[0].get_data()
    assert density == pytest.approx(np.histogram(simulation.u, 10, density=True)[0]) and at.size == 10


@pytest.fixture
def file(tmp_path):
    simulation = Simulation(HOT, 50)
    simulation.integrate(5)
    simulation.save(tmp_path / "s.h5")
    return tmp_path / "s.h5"


def test_any_flipped_bit_or_lost_end_is_found(file):
    whole = file.read_bytes()
    for place in np.random.default_rng(0).integers(len(whole), size=60).tolist():
        for harmed in (whole[:place], whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :]):
            file.write_bytes(harmed)
            with pytest.raises(hmfmpi.HmfError, match="damaged"):
                Simulation.load(file)


def test_a_foreign_or_a_newer_file_is_named(file, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["angle"] = [1.0]
    with monkeypatch.context() as patch:
        patch.setattr(simulation_file, "VERSION_WITHOUT_MODEL", 7)
        Simulation.load(file).save(tmp_path / "newer.h5")
    for path, named in (
        (tmp_path / "other.h5", "not a file that Simulation.save wrote"),
        (tmp_path / "newer.h5", "format version 7.*Upgrade"),
        (tmp_path / "absent.h5", "no file"),
        (tmp_path, "Simulation.replay"),
        (STORED / "format-1/float64/checkpoints/state-000002.h5", "a campaign's checkpoint"),
    ):
        with pytest.raises(hmfmpi.InputError, match=named):
            Simulation.load(path)


@pytest.mark.fma
def test_a_file_of_version_1_goes_on_to_the_same_bits():
    loaded, unbroken = Simulation.load(STORED / "simulation-1.h5"), Simulation(WARM, 21, seed=3, dt=0.2)
    assert loaded.t == 10
    for simulation in (loaded, unbroken):
        simulation.integrate(30)
    assert bits(loaded) == bits(unbroken)


@pytest.mark.fma
def test_a_file_of_version_2_goes_on_to_the_bits_that_it_did():
    """It has masses, a tracer and a bath."""
    loaded = Simulation.load(STORED / "simulation-2.h5")
    loaded.integrate(30)
    assert hashlib.sha256(np.append(loaded.u, loaded.tracers)).hexdigest()[:16] == "8b83958c30825e71"


@pytest.mark.launcher
def test_it_starts_no_mpi(tmp_path):
    shutil.copytree(STORED / "own-code/out", tmp_path / "out")
    script = """
import sys, hmfmpi
simulation = hmfmpi.Simulation.replay("out")
simulation.integrate(1)
assert "mpi4py.MPI" not in sys.modules
simulation.save("s.h5")
assert hmfmpi.Simulation.load("s.h5").m == simulation.m and not sys.modules["mpi4py.MPI"].Is_initialized()
"""
    command(program=(sys.executable, "-c", script), cwd=tmp_path)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Simulation(HOT), "how many particles"),
        (lambda: Simulation(HOT, 1), "particles must"),
        (lambda: Simulation(HOT, 9, q=2), "belong to the state"),
        (lambda: Simulation(HOT, 9, seed=-1), "seed must be a whole number"),
        (lambda: Simulation(HOT, 9, scheme="euler"), "scheme must"),
        (lambda: Simulation(hmfmpi.Waterbag(), 9), "needs a state"),
        (lambda: Simulation(([1j, 0], [0, 0])), "real numbers"),
        (lambda: Simulation(([1, 0], [0, 0]), 9), "Drop them"),
        (lambda: Simulation(HOT, 9).integrate(-5), "lies behind"),
        (lambda: Simulation(HOT, 9).integrate(np.nan), "finite time"),
        (lambda: Simulation(HOT, 9).save("nowhere/s.h5"), "folder that exists"),
        (lambda: Simulation.replay(STORED / "format-1/float64", 1), "setup must lie from 0 to 0"),
        (lambda: Simulation.replay(STORED / "format-1/float64", "N9"), "It has N35_Q3"),
        (lambda: Simulation.replay(STORED / "format-1/float64", 0, 3), "realisation must"),
        (lambda: Simulation.replay(STORED), "no campaign"),
    ],
)
def test_refusals(call, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        call()


def test_a_clusters_histogram_lies_on_its_states_curve():
    state = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(4), magnetisation=0.4)
    simulation = hmfmpi.Simulation(state, particles=100_000, seed=1, dt=0.125)
    simulation.integrate(200)
    ax = state.plot(simulation.plot(Figure().subplots()))
    theory, (at, simulated) = ax.lines[-1].get_data(), ax.lines[0].get_data()
    assert np.interp(at, *theory) == pytest.approx(simulated, abs=0.02) and state.stability().stable
