"""Distribution functions with heavy tails, edges, corners and jumps: their draws, their stability and their flux."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import integrate, stats

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian, HomogeneousState, QGaussian
from hmfmpi.campaign.stored_functions import are_alike, law_of, record_of
from hmfmpi.cli import main
from hmfmpi.theory.density import as_distribution
from hmfmpi.theory.landau import characteristic
from hmfmpi.theory.tabulated import Tabulated


def semi_ellipse(u):
    return np.sqrt(np.maximum(1 - u * u, 0))


def eighth_power(u):
    return 1 / (1 + u**8)


def scipys(tsallis):
    """The q-Gaussian of unit variance, as Student's distribution or a beta distribution."""
    if tsallis > 1:
        freedom = (3 - tsallis) / (tsallis - 1)
        return stats.t(freedom, scale=1 / stats.t(freedom).std())
    shape = 1 / (1 - tsallis) + 1
    width = 1 / stats.beta(shape, shape).std()
    return stats.beta(shape, shape, loc=-width / 2, scale=width)


@pytest.mark.parametrize("tsallis", [-1, 0, 0.7, 1.2, 1.6])
def test_a_q_gaussian_is_scipys(tsallis):
    law, known = QGaussian(tsallis), scipys(tsallis)
    u, y = np.linspace(-1.9, 1.9, 21), np.array([1e-6, 0.01, 0.3, 0.999])
    assert law.density(u) == pytest.approx(known.pdf(u), rel=1e-10)
    assert law.derivative(u) == pytest.approx((known.pdf(u + 1e-6) - known.pdf(u - 1e-6)) / 2e-6, abs=1e-7)
    assert law.quantile(y) == pytest.approx(known.ppf(y), rel=1e-5)
    assert stats.kstest(law.sample(0, 20_000), known.cdf).pvalue > 1e-3


@pytest.mark.parametrize("tsallis", [-1, 1.6, np.random.default_rng(0).uniform(-1, 1.6)])
def test_the_threshold_of_a_q_gaussian_and_of_its_function(tsallis):
    """The built-in one has a formula, and the function is integrated, at another place and scale."""
    function = as_distribution(lambda v: np.maximum(1 - (1 - tsallis) * (v / 7 - 3) ** 2, 0) ** (1 / (1 - tsallis)))
    for law in (QGaussian(tsallis), function):
        assert hmfmpi.stability(law).q_critical == pytest.approx((3 - tsallis) / (5 - 3 * tsallis), rel=1e-8)
    assert stats.kstest(function.sample(0, 20_000), scipys(tsallis).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("function", "critical", "reason"),
    [
        (eighth_power, math.sqrt(2) - 1, "as |u|^−8"),
        (lambda u: 1 / (1 + u**4), 1, "as |u|^−4"),
        (lambda u: 1.0 * (abs(u - 0.3) < 1), 1 / 3, "a jump"),
        (lambda u: np.maximum(1 - abs(u), 0), math.inf, "a corner"),
        (lambda u: np.maximum(1 - (u / 0.0313) ** 2, 0) ** 2, 5 / 7, "an edge"),
        (lambda u: np.exp(-abs(u - 0.3)), math.inf, "a corner"),
        (lambda u: np.exp(-((u - 1000) ** 2)), 1, None),
        (lambda u: np.exp(-((u * 1e7) ** 2)), 1, None),
        (lambda u: np.exp(-((u / 1e6) ** 2)), 1, None),
    ],
)
def test_any_function_has_its_threshold_and_the_true_reason(function, critical, reason):
    law = as_distribution(function)
    assert hmfmpi.stability(law).q_critical == pytest.approx(critical, rel=1e-8)
    assert reason in law.roughness if reason else law.roughness is None


@pytest.mark.parametrize(
    ("function", "known"),
    [
        (lambda u: np.exp(-u * u / 2) + np.exp(-((u - 100) ** 2) / 2), GaussianMixture([1, 1], [0, 100], [1, 1])),
        (lambda u: np.exp(-(abs(u) ** 1.5)), GeneralisedGaussian(1.5)),
    ],
)
def test_a_function_grows_as_its_formula_does(function, known):
    found, wanted = (hmfmpi.stability(law, q=0.7) for law in (function, known))
    assert (found.q_critical, found.growth_rate) == pytest.approx((wanted.q_critical, wanted.growth_rate), rel=1e-6)


@pytest.mark.slow
def test_a_narrow_beam_is_kept():
    law = as_distribution(lambda u: np.exp(-u * u / 2) + 100 * np.exp(-(((u - 3.0137) / 1e-3) ** 2) / 2))
    known = GaussianMixture([1, 0.1], [0, 3.0137], [1, 1e-3])
    assert law.density(known.means) == pytest.approx(known.density(known.means), rel=1e-6)


@pytest.mark.parametrize("law", [QGaussian(-1), semi_ellipse])
def test_the_semi_ellipse_has_its_dielectric_function_and_is_marginal_at_five_eighths(law):
    omega = np.array([0.3, 1.9, 2.5, 40, 1 + 1e-7j, 2 + 0.1j, 3j])
    chi = (1 - omega / (np.sqrt(omega - 2) * np.sqrt(omega + 2))) / 2
    law = as_distribution(law)
    assert hmfmpi.stability(law, q=3, omega=omega).dielectric == pytest.approx(1 - chi / 3, abs=1e-9)
    below, on, above = (HomogeneousState(law, energy=energy).stability(0) for energy in (0.6249, 0.625, 0.6251))
    assert [(one.stable, one.marginal) for one in (below, on, above)] == [(False, False), (False, True), (True, False)]
    assert below.growth_rate == pytest.approx(8e-4, rel=1e-3) and on.growth_rate == 0


def test_the_commands_take_tsallis_and_call_a_marginal_state_marginal(capsys):
    assert main(["stability", "--tsallis", "-1", "--energy", "0.625"]) == 0
    assert "Q = 0.5: marginal" in capsys.readouterr().out
    assert "marginal" in HomogeneousState(GeneralisedGaussian(2), q=1).kinetics.outside_theory()


def test_free_streaming_with_heavy_tails():
    t = np.linspace(0, 10, 21)
    assert characteristic(QGaussian(1.5), t) == pytest.approx((1 + t) * np.exp(-t), abs=2e-6)


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: QGaussian(5 / 3), "infinite variance"),
        (lambda: QGaussian(math.nan), "tsallis must"),
        (lambda: as_distribution(lambda u: 1 / (1 + u * u)), r"\|u\|\^−2, so it has an infinite variance"),
        (lambda: as_distribution(lambda u: (u > 0) / (1 + abs(u) ** 3)), "infinite variance"),
        (lambda: as_distribution(lambda u: 1 - u * u), "negative"),
        (lambda: as_distribution(lambda u: np.exp(-(u**1.5))), "not a number"),
        (lambda: hmfmpi.predict(QGaussian(-1)), "F'/F diverges"),
        (lambda: hmfmpi.evolve(QGaussian(1.2), tau=1), "tails fall only"),
        (lambda: hmfmpi.StationaryState(QGaussian(1.6), magnetisation=0.5), "miss part of the energy"),
        (lambda: hmfmpi.StationaryState(QGaussian(-1), magnetisation=0.5).predict(), "F'/F diverges"),
    ],
)
def test_refusals(make, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        make()


def test_an_infinite_variance_writes_nothing(out):
    keys = {"distribution": "q-gaussian", "tsallis": 2, "q": 8, "particles": 100, "realisations": 2, "t_end": 10}
    with pytest.raises(hmfmpi.InputError, match="infinite variance"):
        hmfmpi.run(keys, out)
    assert not out.exists()


@pytest.mark.slow
def test_a_record_gives_the_same_draws_and_knows_its_function():
    law = as_distribution(semi_ellipse)
    record = json.loads(json.dumps(record_of(law)))
    assert (law_of(record).sample(0, 100) == law.sample(0, 100)).all()
    v = np.linspace(-1, 1, 4001)
    assert are_alike(record, record) and are_alike(record, record_of(Tabulated(v, semi_ellipse(v))))
    for other in (Tabulated(v, semi_ellipse(v) ** 1.001), Tabulated(v[2000:], semi_ellipse(v[2000:]))):
        assert not are_alike(record, record_of(other))


@pytest.mark.slow
@pytest.mark.parametrize("q", [None, 8])
def test_the_flux_on_panels_is_that_on_a_lattice(q):
    found = hmfmpi.predict(QGaussian(1.03), u=[0.5, 1.5], q=q)
    wanted = hmfmpi.predict(hmfmpi.Density(QGaussian(1.03).density), u=[0.5, 1.5], q=q)
    for name in ("flux", "efficiency", "entropy_rate", "fourth_moment_rate"):
        assert getattr(found, name) == pytest.approx(getattr(wanted, name), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("tsallis", [0.8, 1.5])
def test_the_flux_keeps_the_energy_and_raises_the_entropy(tsallis):
    u = np.sinh(np.linspace(0, 3.5, 201))
    found = hmfmpi.predict(QGaussian(tsallis), u=u)
    assert abs(integrate.simpson(found.flux * u, x=u)) < 1e-4 * found.efficiency and found.entropy_rate > 0
    assert -8 * integrate.simpson(found.flux * u**3, x=u) == pytest.approx(found.fourth_moment_rate, rel=1e-3)


@pytest.mark.slow
def test_a_simulation_shows_the_semi_ellipses_threshold():
    gains = []
    for energy in (0.62, 0.63):
        state = HomogeneousState(QGaussian(-1), energy=energy)
        simulation = hmfmpi.Simulation(state, 50_000, sampling="quiet", perturbation=0.002)
        simulation.integrate(80)
        gains.append(abs(simulation.m) / 0.001)
    assert gains[0] > 3 and gains[1] < 1 / 3


@pytest.mark.slow
def test_a_campaign_with_heavy_tails_keeps_its_energy_and_meets_its_theory(out):
    state = HomogeneousState(lambda u: (1 + u * u) ** -2, q=8)
    keys = {"state": state, "particles": 1000, "realisations": 64, "t_end": 400, "method": "spectrum"}
    (found,) = hmfmpi.run(keys, out, quiet=True, figures=[]).analysis.setups
    assert found.max_energy_error < 1e-5 and abs(found.spectrum.ratio - 1) < 3 * found.spectrum.ratio_error < 0.15
    assert np.isnan(found.history.fourth_moment_error).all() and any(
        "No error for the fourth" in n for n in found.notes
    )


@pytest.mark.slow
@pytest.mark.x86
def test_draws_do_not_depend_on_the_cpus_vector_units():
    program = """
import hashlib, numpy as np, hmfmpi
functions = lambda u: 1 / (1 + abs(u) ** 6.5), lambda u: np.exp(-abs(u - 0.3)), lambda u: np.exp(-(u - 99) ** 2)
for law in (hmfmpi.QGaussian(-0.3), hmfmpi.QGaussian(1.3), *functions):
    law = hmfmpi.HomogeneousState(law, q=4).law
    print(hashlib.sha256(np.append(law.sample(0, 9999), law.quantile(np.linspace(0, 1, 9999)))).hexdigest())
"""
    plain = {"NPY_DISABLE_CPU_FEATURES": " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))}
    digests = [
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | more, timeout=120)
        for more in ({}, plain | {"OPENBLAS_CORETYPE": "Nehalem"})
    ]
    assert digests[0] == digests[1] and len(set(digests[0].split())) == 5
