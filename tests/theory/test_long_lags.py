"""The correction for long lags, and the theories that use it: diffusion, transport, and the exchange between masses."""

import math
import pickle
import re

import numpy as np
import pytest
from campaigns import quick_only
from matplotlib.figure import Figure
from scipy.integrate import quad
from scipy.special import wofz

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState
from hmfmpi.theory import blurring
from hmfmpi.theory.blurring import Bands
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.wandering import Wandering

GAUSSIAN, SKEWED = GeneralisedGaussian(2), hmfmpi.GaussianMixture([2, 1], [0, 1.6], [1, 0.8])


def results(keys, out, figures=False):
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis.setups[0]


@pytest.mark.slow
def test_the_table_is_made_again():
    import local_problem

    found, lags = local_problem.fitted(8, seed=7), local_problem.LAGS
    for early, late, (middle, *kept) in zip(lags[3:-1], lags[4:], blurring.TABLE[1:], strict=True):
        values, errors = local_problem.slope(found, early, late)
        assert middle == (early + late) / 2 and (abs(values - kept) < 4.5 * errors + [0.001, 0.01, 0.01]).all(), middle
    assert errors[0] < 0.004


def test_the_factor_meets_separate_measurements_on_the_ring():
    """They are for a Gaussian, at |u| < 0.3 and from wt = 6 to 12."""
    for particles, q, h, measured, error in (
        (4000, 4, 1, 0.562, 0.01),
        (4000, 4, -1, 0.692, 0.007),
        (1000, 8, 1, 0.51, 0.007),
    ):
        bands = Bands(HomogeneousState(GAUSSIAN, q=q, harmonics=[h]).kinetics.medium(), np.array([0.15]), particles)
        assert bands.factor(9 / bands.rate[0]) == pytest.approx(measured, abs=2 * error) and bands.factor(1) == 1


def test_a_higher_harmonic_alone_is_the_first_on_a_shorter_ring():
    """With θ' = 3θ, the same motion has h = (1) and goes three times as fast."""
    edges, lags = np.linspace(-2, 2, 9), np.array([24.0, 48, 96])
    first, third = (HomogeneousState(GAUSSIAN, q=4, harmonics=h).kinetics for h in ([1], [0, 0, 1]))
    expected = 3 * first.diffusion_by_lag(edges, 3 * lags, 4000)
    assert third.diffusion_by_lag(edges, lags, 4000) == pytest.approx(expected, rel=0.002)


def test_the_fokker_planck_equation_against_ornstein_and_uhlenbeck(monkeypatch):
    monkeypatch.setattr(Medium, "diffusion", lambda self, u: np.full(u.shape, 2.0))
    medium, t = HomogeneousState(GAUSSIAN, q=4).kinetics.medium(), np.array([0.1, 1, 3])
    correlation, spread = Wandering(medium, 100, False, 25, 600).transport(100 * t)
    assert correlation == pytest.approx(np.exp(-t), rel=2e-3)
    assert spread == pytest.approx(2e4 * (t - 1 + np.exp(-t)), rel=2e-3)
    squares = Wandering(medium, 100, False, 12, 300).squares_by_bin(np.linspace(-2, 2, 6), 100 * t[:2])
    assert squares == pytest.approx(np.outer(2 - 2 * np.exp(-t[:2]), np.ones(5)), rel=5e-3)


@pytest.mark.parametrize(
    "keys, particles, reason",
    [
        ({"q": 1.3}, 16_000, "too near instability"),
        ({"q": 16}, 200, "holds only"),
        ({"q": 0.25, "harmonics": [-1]}, 8000, "screening is too strong"),
        ({"q": 4, "harmonics": [1, 0.25]}, 8000, "one harmonic"),
    ],
)
def test_it_is_refused_where_it_does_not_hold(keys, particles, reason):
    with pytest.raises(hmfmpi.InputError, match=reason):
        HomogeneousState(GAUSSIAN, **keys).kinetics.diffusion_by_lag(np.linspace(-1, 1, 3), np.array([8.0]), particles)


@pytest.mark.slow
@pytest.mark.parametrize("h", [1, -1])
def test_diffusion_follows_it_at_every_lag(out, h):
    keys = {"distribution": "gaussian", "particles": 2000, "q": 4, "harmonics": [h], "realisations": 150}
    found = results(keys | {"method": "diffusion", "t_end": 600, "bins": 12}, out, ["diffusion"]).diffusion
    assert found.long_lag.ratio == pytest.approx(found.long_lag.ratio_theory, abs=0.02)
    assert found.by_lag.value == pytest.approx(found.by_lag.theory, abs=0.025 * found.by_lag.value[0])
    assert found.by_lag.bin_value[:, 3:-3] == pytest.approx(found.by_lag.bin_theory[:, 3:-3], rel=0.08)


def test_lenard_and_balescus_heating():
    for h, published in ((1, 0.09288), (-1, 0.07437)):
        mixture = HomogeneousState(GAUSSIAN, q=4, harmonics=[h]).with_masses([1, 3])
        assert mixture.predict(corrected=False).heating == pytest.approx([published, -published / 3], rel=2e-4)
        assert mixture.predict().heating[0] / published == pytest.approx(0.608, abs=1e-3)
    standard = HomogeneousState(GAUSSIAN, temperature=2, harmonics=[-1]).with_masses([1, 3]).predict(corrected=False)
    assert standard.heating[0] == pytest.approx(2 * 0.07437, rel=2e-4)


@pytest.mark.parametrize(
    "options", quick_only([{"corrected": False}, {"particles": 4000}], {"corrected": False}), ids=str
)
def test_masses_keep_momentum_and_energy_and_gain_entropy(options):
    mixture = HomogeneousState(SKEWED, temperature=2).with_masses([1, 2, 7], [0.5, 0.3, 0.2])
    rows = pickle.loads(pickle.dumps(mixture)).evolve([0, 1e-3, 1, 10], **options)
    mass, momentum = (np.trapezoid(rows.pdf * rows.u**power, rows.u) for power in (0, 1))
    assert mass == pytest.approx(1, abs=1e-6) and momentum @ (mixture.masses * mixture.shares) == pytest.approx(
        0, abs=1e-6
    )
    assert rows.temperature @ mixture.shares == pytest.approx(2, abs=1e-6) and (np.diff(rows.entropy) > 0).all()
    first = (rows.temperature[1] - rows.temperature[0]) / 1e-3 / mixture.masses
    assert first == pytest.approx(mixture.predict(corrected=False).heating, rel=0.01) and rows.plot().lines


@pytest.mark.slow
@pytest.mark.parametrize("h", [1, -1])
def test_a_drift_of_two_masses_heats_as_corrected(out, h):
    keys = {"distribution": "gaussian", "particles": 2000, "temperature": 2, "harmonics": [h], "masses": [1, 3]}
    keys |= {"realisations": 100, "tau_end": 3, "precision": "fixed32", "window": 50, "dt": 0.35}
    light = results(keys, out, ["species"]).species[0]
    assert abs(light.heating - light.heating_theory) < 3 * light.heating_error < 0.12 * light.heating
    assert light.heating < 0.8 * light.heating_lenard_balescu
    assert light.temperature == pytest.approx(light.temperature_theory, rel=0.015)


def test_the_spectrums_sum_rule():
    """In equilibrium, N <|m|²> = 1/(1 − h/Q)."""
    kinetics = HomogeneousState(GAUSSIAN, q=2).kinetics
    assert quad(kinetics.spectrum, -9, 9)[0] / math.tau == pytest.approx(2, rel=1e-6)
    dielectric = 1 - (1 + 1j * math.sqrt(math.pi / 2) * wofz(0.5**0.5)) / 2
    assert kinetics.spectrum(1.0) == pytest.approx(math.sqrt(math.tau / math.e) / abs(dielectric) ** 2)


@pytest.mark.slow
def test_the_spectrum_of_a_skewed_state_in_standard_units(out):
    lopsided = hmfmpi.GaussianMixture([2, 1], [0, 1.5], [0.6, 1])
    keys = {"state": HomogeneousState(lopsided, temperature=4), "particles": 300, "realisations": 3000, "bins": 20}
    found = results(keys | {"method": "spectrum", "dt": 0.25}, out, ["spectrum", "autocorrelation"]).spectrum
    core = found.dressed > found.dressed.max() / 2
    assert (abs(found.value - found.dressed) < 4 * found.error)[core].all() and abs(found.ratio - 1) < 0.02
    assert abs(found.dressed - found.dressed[::-1]).max() > 8 * found.error.max(), "or the sign of ω would not show"
    assert np.trapezoid(found.bare, found.omega) == pytest.approx(math.tau, rel=0.01)
    assert found.correlation == pytest.approx(found.correlation_dressed, abs=0.02)
    assert found.correlation_error.max() < 0.006, "or noise alone could fail the line above"
    assert all((out / "results" / name).exists() for name in ("spectrum.csv", "spectrum_t.csv", "autocorrelation.png"))


@pytest.mark.slow
def test_transport_is_that_of_the_particles_themselves(out):
    keys = {"particles": 100, "temperature": 0.1, "realisations": 3, "t_end": 20, "dt": 0.1, "method": "transport"}
    found, truth = results(keys, out, True).transport, []
    for number in range(3):
        simulation, path = hmfmpi.Simulation.replay(out, realisation=number), []
        first = simulation.u
        for step in range(round(found.t[3] * 10) + 1):
            simulation.integrate(step / 10)
            path.append(simulation.theta)
        moved = np.unwrap(path, axis=0)[-1] - path[0]
        truth.append([np.cov(first, simulation.u, ddof=0)[0, 1], moved.var()])
    assert [found.correlation[3], found.spread[3]] == pytest.approx(np.mean(truth, axis=0))
    assert found.spread_theory is None


@pytest.mark.slow
def test_transport_follows_the_corrected_theory(out):
    keys = {"distribution": "gaussian", "particles": 1000, "q": 2, "realisations": 40, "t_end": 3000}
    found = results(keys | {"method": "transport"}, out).transport
    assert found.correlation == pytest.approx(found.correlation_theory, abs=0.025)
    assert found.spread == pytest.approx(found.spread_theory, rel=0.03)
    assert found.exponent == pytest.approx(found.exponent_theory, abs=0.02)
    assert found.correlation[-1] > found.correlation_uncorrected[-1] + 0.1


@pytest.mark.slow
def test_the_corrected_theory_of_transport_ends_before_it_fails(out):
    """Carried on, its correlation would be half of the measured one by the end."""
    keys = {"distribution": "gaussian", "particles": 400, "q": 2, "harmonics": [-1], "realisations": 60, "t_end": 8000}
    found = results(keys | {"method": "transport", "dt": 0.5, "precision": "fixed32", "bootstrap": 100}, out)
    transport = found.transport
    given = np.isfinite(transport.correlation_theory)
    gaps = abs(transport.correlation_theory - transport.correlation) - 3 * transport.correlation_error
    assert (gaps < 0.05 * transport.correlation)[given].all() and transport.t[given][-1] > 1500
    assert transport.last_correlation_theory is None and "No corrected theory of the correlation" in str(found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("exact", [False, True])
def test_the_mean_velocity_is_no_part_of_the_memory(out, exact):
    """In the frame in which they were drawn, random particles would keep the share 1/N of <u²> for ever."""
    keys = {"distribution": "gaussian", "particles": 8, "q": 2, "realisations": 1, "t_end": 3000, "dt": 0.25}
    found = results(keys | {"method": "transport", "exact_energy": exact}, out).transport
    assert found.correlation_uncorrected[-1] == pytest.approx(0, abs=5e-3)
    assert found.exponent_uncorrected[-1] < 1.3


@pytest.mark.slow
def test_a_quiet_start_has_no_theory_of_transport(out):
    keys = {"particles": 1000, "q": 4, "realisations": 1, "t_end": 20, "method": "transport", "sampling": "quiet"}
    found = results(keys, out)
    assert found.transport.spread_uncorrected is None and any("No theory: a quiet" in note for note in found.notes)


def test_transport_refuses_a_shape_that_hides_the_fields_strength(out):
    keys = {"particles": 20, "q": 4, "realisations": 1, "t_end": 4, "dt": 0.005, "method": "transport"}
    with pytest.raises(hmfmpi.InputError, match=r"field_shape reaches 1e\+03.* give its strength as field"):
        hmfmpi.run(keys | {"field": 0.1, "field_shape": lambda t: 1000 * np.sin(t)}, out, quiet=True)
    assert not out.exists()


@pytest.mark.slow
def test_transport_takes_a_large_shape_on_a_weak_field(out):
    keys = {"particles": 20, "q": 4, "realisations": 1, "t_end": 20, "dt": 0.1, "method": "transport"}
    found = results(keys | {"field": 1e-4, "field_shape": lambda t: 1000 + 0 * t}, out).transport
    simulation = hmfmpi.Simulation(HomogeneousState(GeneralisedGaussian(4), q=4), 20, field=0.1, dt=0.1)
    path = [simulation.theta]
    while simulation.t < found.t[5] - 1e-9:
        simulation.integrate(simulation.t + 0.1)
        path.append(simulation.theta)
    assert found.spread[5] == pytest.approx(np.var(np.unwrap(path, axis=0)[-1] - path[0]))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
@pytest.mark.parametrize("method", ["diffusion", "spectrum", "transport"])
@pytest.mark.parametrize("edge", [{"realisations": 1}, {"realisations": 2, "range": [20, 30]}])
def test_a_summary_prints_only_numbers_that_it_has(out, method, edge):
    keys = {"particles": 50, "q": 4, "t_end": 200, "bootstrap": 20, "method": method}
    found = results(keys | edge, out)
    assert not re.search(r"\b(nan|inf)\b", "\n".join(found.answer())) and found.plot(Figure().subplots()).lines
