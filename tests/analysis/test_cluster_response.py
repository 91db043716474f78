"""A cluster in a weak field or with a ripple: its markers, its susceptibility, and the curve under its response."""

import math

import numpy as np
import pytest
from scipy import special

import hmfmpi
from hmfmpi import GeneralisedGaussian, StationaryState

THERMAL = hmfmpi.equilibrium(temperature=0.4).boltzmann.state
RESPONSE = {
    "distribution": "boltzmann",
    "temperature": 0.4,
    "field": 0.002,
    "method": "response",
    "sampling": "quiet",
    "particles": 50_000,
    "realisations": 8,
    "t_end": 30,
}


def isolated_susceptibility(temperature, m):
    """χ = A/(1 − A), where TA is the variance of cos θ about its mean on each orbit."""
    theta, p = np.meshgrid((np.arange(400) + 0.5) * math.pi / 400, (np.arange(1000) + 0.5) / 200)
    e = p * p / 2 - m * np.cos(theta)
    k = (e + m) / (2 * m)
    small = np.minimum(k, 1 / k)
    ratio = special.ellipe(small) / special.ellipk(small)
    mean = np.where(k < 1, 2 * ratio - 1, 1 + 2 * k * (ratio - 1))
    bare = np.average((np.cos(theta) - mean) ** 2, weights=np.exp(-e / temperature)) / temperature
    return bare / (1 - bare)


def linear_history(state, t):
    """(m − M)/h, from the imaginary part of 1/ε along the real axis."""
    found = state.stability()
    omega = found.omega.real[1:]
    absorption = abs((1 / found.dielectric[0][1:]).imag)
    return 2 / math.pi * (1 - np.cos(np.outer(t, omega))) @ (absorption / omega) * omega[0]


def response(out, **keys):
    return hmfmpi.run(RESPONSE | keys, out, figures=False, quiet=True).analysis


def test_the_susceptibility_is_the_isolated_one():
    """At a fixed temperature it would be 1.71."""
    chi = THERMAL.kinetics.susceptibility(0.0)
    assert chi == pytest.approx(isolated_susceptibility(0.4, THERMAL.magnetisation), rel=2e-3)
    assert THERMAL.kinetics.susceptibility(1.0) is None


@pytest.mark.parametrize("field", [0.2, lambda t: 0.3 * np.cos(1.5 * t) * (t < 2.2)], ids=["steady", "a pulse"])
def test_markers_meet_the_grid_while_that_holds_the_filaments(field, monkeypatch):
    monkeypatch.setattr("hmfmpi.theory.refinement.GRID_SHARE", 1e-9)  # so that markers are used
    state = StationaryState(GeneralisedGaussian(4), magnetisation=0.6)
    options = {"t": [0, 1.1, 4], "perturbation": 0.3, "field": field, "tolerance": 1e-5}
    grid, markers = state.vlasov(**options), state.vlasov(keep_f=False, **options)
    assert (abs(grid.m - markers.m) < grid.error + markers.error).all() and np.ptp(grid.m.real) > 0.02


@pytest.mark.slow
def test_a_grids_error_covers_its_false_wiggles():
    t = np.arange(0, 80, 0.5)
    with pytest.warns(RuntimeWarning, match="loses the filaments"):
        flow = THERMAL.vlasov(t, field=1e-5, points=(48, 192), dt=0.25)
    missed = abs(flow.m - THERMAL.magnetisation - 1e-5 * linear_history(THERMAL, t))
    assert (missed < flow.error).all() and missed.max() > 3e-7


@pytest.mark.slow
@pytest.mark.parametrize("potential", [{}, {"harmonics": [0.8, 0.25]}], ids=str)
def test_the_long_time_mean_of_another_cluster_is_its_susceptibility(potential):
    state = StationaryState(GeneralisedGaussian(4), magnetisation=0.6, **potential)
    flow = state.vlasov(np.arange(20, 60, 0.5), field=1e-3, keep_f=False, tolerance=1e-5)
    rise = np.average(flow.m.real, weights=np.hanning(flow.t.size)) - 0.6
    assert rise / 1e-3 == pytest.approx(state.kinetics.susceptibility(0.0), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{}, {"sampling": "random", "particles": 300}], ids=["a lattice", "noise"])
def test_the_curve_under_a_weak_response_has_no_false_wiggles(out, keys):
    analysis = response(out, t_end=60, **keys)
    found = analysis.setups[0].response
    chi = isolated_susceptibility(0.4, THERMAL.magnetisation)
    change = (found.vlasov - THERMAL.magnetisation) / 0.002
    assert change == pytest.approx(linear_history(THERMAL, found.t), abs=0.025 * chi)
    assert found.susceptibility == pytest.approx(chi, abs=3 * found.susceptibility_error)
    assert keys or found.susceptibility_error < 0.1 * chi
    assert "; theory 0.3604" in str(analysis.summary)
    assert r"linear theory, $M + \chi h$" in analysis.plot().get_legend_handles_labels()[1]


@pytest.mark.slow
def test_a_sweep_through_the_transition_draws_both_theories(out):
    keys = RESPONSE | {"temperature": [0.3, 0.4, 1, 2], "realisations": 4}
    analysis = hmfmpi.run(keys, out, figures=["susceptibility"], quiet=True).analysis
    assert all(setup.response.susceptibility for setup in analysis.setups)
    assert (out / "results/susceptibility.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys, why, has_theory",
    [
        ({"field": -0.002}, "opposes the cluster", False),
        ({"perturbation": 0.01}, "a ripple", False),
        ({"field": 0.1}, "too strong", True),
        ({}, "needs a run until t = 28", True),
    ],
    ids=str,
)
def test_no_susceptibility_is_given_that_could_mislead(out, keys, why, has_theory):
    (found,) = response(out, particles=1000, t_end=4, **keys).setups
    assert found.response.susceptibility is None and why in str(found.notes)
    assert (found.response.susceptibility_theory is not None) == has_theory
