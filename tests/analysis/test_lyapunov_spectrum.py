"""The Lyapunov spectrum, against plain tangent maps with QR, and against what a Hamiltonian flow must obey."""

import csv
import math

import numpy as np
import pytest
import xarray
from campaigns import checkpoint_number, fingerprint, quick_only, simulate, write
from direct import W0, W1, particles
from launching import command, started, wait_for

import hmfmpi
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.hpc import memory
from hmfmpi.nbody.observers.compiled import first_tangent
from hmfmpi.simulation import chaos

SMALL = {"method": "lyapunov", "distribution": "boltzmann", "exact_energy": True, "particles": 6, "energy": 0.6}
SMALL |= {"realisations": 4, "t_end": 400, "exponents": 12}
WARM = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), temperature=0.7)


def analysed(keys, out, figures=False):
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis


def plain_growth(theta, p, vectors, dt, steps, harmonics=(1,), field=0, masses=1):
    """By Yoshida's scheme with N² pair forces, its Jacobian, and QR after each step. The rows are by step."""
    theta, p, count = theta + W1 / 2 * dt * p, p.copy(), theta.size  # the kernel's vectors start after this drift
    weights = np.sqrt(np.resize(masses, 2 * count))[:, None]
    basis = vectors.reshape(-1, 2 * count).T
    stretches = []
    for _ in range(steps + 1):
        basis, triangle = np.linalg.qr(basis * weights)
        basis /= weights
        stretches.append(np.log(abs(triangle.diagonal())))
        for kick, drift in ((W1, (W0 + W1) / 2), (W0, (W0 + W1) / 2), (W1, W1)):
            apart = theta[:, None] - theta
            force = -sum(k * h * masses * np.sin(k * apart) for k, h in enumerate(harmonics, 1)).mean(axis=1)
            pull = sum(k * k * h * masses * np.cos(k * apart) for k, h in enumerate(harmonics, 1)) / count
            jacobian = pull - np.diag(pull.sum(axis=1) + field * np.cos(theta))
            p += kick * dt * (force - field * np.sin(theta))
            basis[count:] += kick * dt * jacobian @ basis[:count]
            theta += drift * dt * p
            basis[:count] += drift * dt * basis[count:]
    return np.cumsum(stretches, axis=0)


PLAIN = {
    "part of a SIMD vector": (5, 10, {}),
    "a whole one": (8, 16, {}),
    "several": (27, 7, {}),
    "harmonics and a field": (11, 22, {"harmonics": (1, 0, -0.3, 0, 0.1), "field": 0.3}),
    "masses": (20, 40, {"masses": np.repeat([0.5, 1, 3.5], [10, 8, 2])}),
}


@pytest.mark.parametrize("name", quick_only(PLAIN, "part of a SIMD vector", "a whole one", "several"))
def test_the_spectrum_is_that_of_a_plain_tangent_map(monkeypatch, name):
    """Along one orbit, which is too short for the roundings to part."""
    monkeypatch.setattr("hmfmpi.results.fitting.FEWEST_FOLDS", -math.inf)
    count, exponents, forces = PLAIN[name]
    theta, p = particles(count, seed=count)
    simulation = hmfmpi.Simulation((theta, p), scheme="yoshida", dt=0.05, **forces)
    growth = plain_growth(theta, p, first_tangent(count, 0, exponents), 0.05, 300, **forces)
    assert simulation.lyapunov(15, exponents).spectrum == pytest.approx((growth[300] - growth[60]) / 12, abs=1e-7)


def test_a_campaigns_spectrum_is_that_of_a_plain_tangent_map(monkeypatch, out):
    """At Q = 8, the times of the campaign are twice the standard ones, and its velocities half."""
    monkeypatch.setattr("hmfmpi.results.fitting.FEWEST_FOLDS", -math.inf)
    keys = {"method": "lyapunov", "particles": 5, "q": 8, "realisations": 2, "exponents": 10}
    found = analysed(keys | {"scheme": "yoshida", "dt": 0.1, "t_end": 30}, out).setups[0].lyapunov
    rates = []
    for number in range(2):
        start = hmfmpi.Simulation.replay(out, realisation=number)
        vectors = first_tangent(5, number, 10).reshape(10, 2, 5) * [[1], [2]]
        growth = plain_growth(start.theta, start.p, vectors, 0.05, 300)
        rates.append((growth[300] - growth[60]) / 24)
    assert found.spectrum == pytest.approx(np.mean(rates, axis=0), abs=1e-7)


#: Changes to the keys, and how many exponents are then zero.
LAWS = {
    "a cluster": ({}, 4),
    "hot": ({"energy": 2}, 4),
    "in a field": ({"distribution": "gaussian", "energy": 1, "field": 0.3}, 2),
    "masses": ({"distribution": "gaussian", "masses": [1, 3], "energy": 1}, 4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_pairs_cancel_and_each_conserved_quantity_gives_two_zeros(out, name):
    """With so many realisations, the scatter alone would be far less than the zeros' bias."""
    keys, zeros = LAWS[name]
    found = analysed(SMALL | {"realisations": 32, "t_end": 2000} | keys, out).setups[0].lyapunov
    values, errors = found.spectrum, found.spectrum_error
    assert (abs(values + values[::-1]) < errors).all() and abs(values.sum()) < 1e-9
    middle = slice(6 - zeros // 2, 6 + zeros // 2)
    assert (abs(values[middle]) < errors[middle]).all()
    assert (values[: middle.start] > 3 * errors[: middle.start]).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_exponent_depends_on_later_ones_or_on_the_slices(monkeypatch, seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(5, 40))
    most = int(random.integers(3, 2 * count + 1))
    plain, *followed = (hmfmpi.Simulation(WARM, count, seed=seed) for _ in range(4))
    end = 1600 * plain.dt  # so each slice of 32 steps ends on a mark
    one, many = followed[0].lyapunov(end), followed[1].lyapunov(end, exponents=most)
    monkeypatch.setattr(chaos, "_SLICE_COST", 1)
    fewer = followed[2].lyapunov(end, exponents=most - 1)
    plain.integrate(end)
    assert one.spectrum.tolist() == [one.value] == [many.spectrum[0]] and many.spectrum_error is None
    assert fewer.spectrum.tolist() == many.spectrum[:-1].tolist()
    assert all(np.array_equal(simulation.theta, plain.theta) for simulation in followed)


@pytest.mark.parametrize("name", quick_only(["a cluster", "masses"], "a cluster"))
def test_a_campaigns_bits_depend_on_neither_the_count_nor_the_slices(monkeypatch, tmp_path, name):
    keys = SMALL | LAWS[name][0]
    one = analysed(keys | {"exponents": None}, tmp_path / "one").setups[0].to_dict()["lyapunov"]
    many = analysed(keys, tmp_path / "many").setups[0].to_dict()["lyapunov"]
    assert "spectrum" not in one and one == {name: many[name] for name in one}
    assert (many["spectrum"][0], many["spectrum_error"][0]) == (one["value"], one["error"])
    monkeypatch.setattr(Workload, "_steps_in_slice", lambda *_: 24)
    assert analysed(keys, tmp_path / "sliced").setups[0].to_dict()["lyapunov"] == many


@pytest.mark.slow
def test_kills_and_ranks_change_no_bit(tmp_path, out):
    keys = SMALL | {"particles": 21, "exponents": 42, "realisations": 3, "t_end": 12_000, "checkpoint_every": "0.1s"}
    with started("run", write(tmp_path / "c.toml", **keys), "-o", out, ranks=2):
        wait_for(lambda: checkpoint_number(out) >= 2)
    assert 0 < hmfmpi.status(out).fraction < 1
    wait_for(lambda: command("run", out, "--no-analysis", ranks=3, status=None).status == 0, pause=1)
    resumed = fingerprint(out)
    assert resumed == fingerprint(simulate(tmp_path / "unbroken", **keys))
    assert len(resumed[0]["lyapunov"]["spectrum"]) == 42


@pytest.mark.slow
def test_it_reaches_the_summary_the_tables_and_a_figure(out):
    analysis = analysed(SMALL | {"particles": [6, 9]}, out, ["lyapunov_spectrum"])
    last = analysis.setups[1]
    summary = "\n".join(analysis.summary)
    first = hmfmpi.rounded(last.lyapunov.value, last.lyapunov.error)
    assert f"spectrum of 12 exponents: {first}, " in summary and summary.count("cancel") == 1
    with open(out / "results/lyapunov_index.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["particles"] == "9"]
    assert [float(row["spectrum_error"]) for row in rows] == last.lyapunov.spectrum_error.tolist()
    assert analysis.to_xarray().lyapunov_spectrum.sel(particles=9, lyapunov_index=2) == last.lyapunov.spectrum[1]
    with xarray.open_datatree(out / "results/results.h5", engine="h5netcdf") as tree:
        assert tree[last.name]["lyapunov"]["spectrum"].sel(index=12) == last.lyapunov.spectrum[-1]
    assert (out / "results/lyapunov_spectrum.png").exists()
    drawn = hmfmpi.Simulation(WARM, 6).lyapunov(400, exponents=5)
    assert drawn.plot().lines[0].get_ydata().tolist() == drawn.spectrum.tolist()


def test_what_cannot_be_known_is_withheld(tmp_path):
    short = analysed(SMALL | {"t_end": 10}, tmp_path / "short").setups[0]
    assert short.lyapunov.spectrum is short.lyapunov.spectrum_error is None and "e-folds" in str(short.notes)
    alone = analysed(SMALL | {"realisations": 1}, tmp_path / "alone").setups[0]
    assert alone.lyapunov.spectrum.size == 12 and alone.lyapunov.spectrum_error is None
    assert "±" not in str(alone.summary_lines)
    with pytest.warns(RuntimeWarning, match="e-folds"):
        assert hmfmpi.Simulation(WARM, 2).lyapunov(100, exponents=4).spectrum is None


@pytest.mark.parametrize(
    "count, exponents, words",
    [
        (6, 13, "only 2N = 12 Lyapunov exponents, and 13"),
        (6, 0, "exponents must"),
        (6, 2.5, "exponents must"),
        (6, "all", "exponents must"),
        (100_000, 200_000, "tangent vectors.* of memory.*fewer exponents"),
        (10_000, 10_000, "tangent vectors.* of memory.*fewer exponents"),
    ],
)
def test_bad_input_is_refused_before_any_work(monkeypatch, out, count, exponents, words):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2e9)
    with pytest.raises(hmfmpi.InputError, match=words):
        hmfmpi.run(SMALL | {"particles": count, "exponents": exponents}, out)
    simulation = hmfmpi.Simulation(WARM, count)
    with pytest.raises(hmfmpi.InputError, match=words):
        simulation.lyapunov(100, exponents)
    assert not out.exists() and simulation.steps == 0
