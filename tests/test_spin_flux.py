"""The flux of spins from their fluctuations: its times, its refusals, its value and its bits."""

import math
import sys

import numpy as np
import pytest
from campaigns import fingerprint, stop_early
from launching import command
from scipy.integrate import quad

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.measurements.fluctuations.timing import Timing
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.spin_distribution import Heights

KEYS = {"model": "spins", "anisotropy": 6, "particles": 1000, "realisations": 2, "method": "fluctuations"}
#: Of F ∝ exp(−(z/0.6)⁴).
DISPERSION = 0.6 * math.sqrt(math.gamma(0.75) / math.gamma(0.25))
SMALL = """
[system]
model = "spins"
particles = [67, 200]
anisotropy = 6
[initial]
centre = 0.2
[run]
realisations = 40
checkpoint_every = "0.1s"
[measure]
method = "fluctuations"
degree = 10
bins = 12
bootstrap = 50
"""
TABLES = """
import hashlib
from hmfmpi.theory.basis import Basis
from hmfmpi.theory.spin_distribution import Heights
digest = hashlib.sha256()
for shape in (4, 0.6, 0), (4, 0.6, 0.3), (2, 0.2, 0.1), (6, 0.9, -0.2):
    basis = Basis(Heights.generalised_gaussian(*shape), 24)
    for table in basis.centres, basis.norms, basis.minus_log_density, basis.oscillation_correction(1 / 24):
        digest.update(table.tobytes())
print(digest.hexdigest())
"""


@pytest.mark.parametrize(("anisotropy", "coupling"), [(6, 1), (-60, 10), (600, -100)])
def test_the_times_follow_the_spins_own_clock(anisotropy, coupling):
    (setup,) = read_campaign(KEYS | {"anisotropy": anisotropy, "coupling": coupling}).setups
    timing = Timing.of(setup)
    step = setup.dt * 2 * abs(anisotropy) * DISPERSION
    blurring = (1000 * (24 * DISPERSION**2 / (1 - DISPERSION**2)) ** 2) ** (1 / 3)
    assert timing.settling * step == pytest.approx(32, abs=step)
    assert timing.stride * step == pytest.approx(4, abs=step)
    assert 2 * blurring <= timing.default_lag * step < 4 * blurring
    assert setup.steps == timing.settling + 16 * timing.default_lag


def test_no_two_spins_gain_a_whole_turn_on_each_other_in_a_default_step():
    def peak_with_tails(z):
        return (1 + (z / 0.05) ** 2) ** -2

    (setup,) = read_campaign(KEYS | {"distribution": peak_with_tails, "coupling": 0.01}).setups
    assert setup.dt * 2 * 6 * 2 < math.tau < setup.model_facts["dt"] * 2 * 6 * 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bundle": True}, "bundle does not hold for the model spins"),
        ({"short_lag": True}, "short_lag does not hold for the model spins"),
        ({"preset": "fast"}, "preset does not hold for the model spins"),
        ({"scheme": "rowlands"}, 'scheme = "rowlands" does not hold'),
        ({"coupling": 0}, "without a coupling"),
        ({"anisotropy": 0}, "without an anisotropy"),
        ({"coupling": 12}, "unstable"),
        ({"distribution": "waterbag"}, "jumps"),
        ({"centre": 0.3, "symmetrise": True}, "skewed"),
    ],
)
def test_what_does_not_hold_is_refused(keys, message, out):
    with pytest.raises(hmfmpi.InputError, match=message):
        hmfmpi.run(KEYS | {"particles": 50} | keys, out, quiet=True)
    assert not out.exists()


def test_the_basis_is_orthonormal_for_an_f_that_is_large_at_the_poles():
    df = Heights.of(lambda z: 1 + z / 2 + z**4)
    z, weights = np.polynomial.legendre.leggauss(64)
    values = Basis(df, 48).values(z)
    mass, _ = quad(lambda z: 1 + z / 2 + z**4, -1, 1)
    assert (values * weights * (1 + z / 2 + z**4) / mass) @ values.T == pytest.approx(np.eye(50), abs=1e-11)


@pytest.mark.slow
@pytest.mark.x86
@pytest.mark.fma
def test_the_observers_tables_do_not_follow_the_c_librarys_version_for_the_cpu():
    other = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"}
    here, there = (command(program=(sys.executable, "-c", TABLES), env=env).out for env in ({}, other))
    assert here == there and len(here) > 64


@pytest.mark.slow
@pytest.mark.parametrize(("coupling", "rate", "flux"), [(1, 0.0091990, 0.10742), (-1, 0.0041171, 0.03421)])
def test_the_flux_is_the_dressed_one_and_not_the_bare(coupling, rate, flux, out):
    """At a lag below t_b, where few particles act as many."""
    keys = {"coupling": coupling, "realisations": 150, "sample_every": 2, "t_end": 208, "dt": 0.2}
    hmfmpi.run(KEYS | keys | {"scheme": "blanes-moan"}, out, analysis=False, quiet=True)
    (result,) = hmfmpi.analyse(out, lag=2, figures=False, quiet=True).setups
    assert result.fourth_moment_rate_error < 0.03 * rate
    assert result.fourth_moment_rate == pytest.approx(rate, abs=3 * result.fourth_moment_rate_error)
    assert list(result.comparison) == ["initial", "dressed_initial"]
    assert result.comparison["initial"].fourth_moment_rate == pytest.approx(0.0060342, rel=1e-4)
    assert result.comparison["dressed_initial"].p_value > 1e-3 > result.comparison["initial"].p_value
    assert result.theory.dressed_initial[30] == pytest.approx(flux, rel=0.03)  # at z = 0.2, as degree 24 sees it


@pytest.mark.slow
def test_ranks_and_restarts_change_no_bit(tmp_path):
    file = tmp_path / "spins.toml"
    file.write_text(SMALL)
    hmfmpi.run(file, tmp_path / "whole", analysis=False, quiet=True)
    stop_early(file, tmp_path / "cut")
    command("run", tmp_path / "cut", "--no-analysis", ranks=2, timeout=200)
    whole = fingerprint(tmp_path / "whole")
    assert fingerprint(tmp_path / "cut") == whole and all(setup["fourth_moment_rate"] for setup in whole)


@pytest.mark.parametrize("command", ["stability", "predict", "predict --stationary 0.5", "evolve --tau 0.1"])
def test_the_theory_commands_do_not_take_spins_for_the_ring(tmp_path, capfd, command):
    from hmfmpi.cli import main

    file = tmp_path / "spins.toml"
    file.write_text('[system]\nmodel = "spins"\nanisotropy = 6\nparticles = 50\n[run]\nrealisations = 2\nt_end = 1\n')
    name, *options = command.split()
    assert main([name, str(file), *options]) == 2
    assert "hmfmpi.SpinState" in capfd.readouterr().err


def test_a_simulations_step_stays_below_the_false_resonance():
    """Spins at the two poles must not gain a whole turn on each other in a step, however few they are."""
    state = hmfmpi.SpinState(lambda z: np.exp(-((z / 0.03) ** 2)) + 1e-5, anisotropy=6, coupling=0.01)
    assert 2 * 6 * 2 * hmfmpi.Simulation(state, 50).dt < 2 * np.pi
