"""A number that is still on its way is withheld, or has an error that covers the rest of the way."""

import numpy as np
import pytest

import hmfmpi

BATH = {"method": "relaxation", "friction": 2, "particles": 4000, "realisations": 8}


def result(keys, out):
    return hmfmpi.run({"distribution": "gaussian"} | keys, out, figures=False, quiet=True).analysis.setups[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "why"),
    [
        (
            {"method": "relaxation", "temperature": 0.4, "sampling": "quiet", "particles": 20_000}
            | {"realisations": 8, "t_end": 60},
            "|m| grows",
        ),
        (BATH | {"temperature": 1, "bath_temperature": 0.45, "t_end": 40}, "unstable in this bath"),
        (BATH | {"temperature": 0.47, "magnetisation": 0.9, "bath_temperature": 0.47, "t_end": 60}, "No plateau"),
    ],
    ids=["unstable start", "unstable in its bath", "near the transition"],
)
def test_a_slowly_moving_m_is_no_plateau(out, keys, why):
    found = result(keys, out)
    assert found.plateau is None and why in str(found.notes)


@pytest.mark.slow
def test_the_error_of_an_exponent_covers_an_unsteady_starts_transient(out):
    """A run until t = 3000 gives 0.1773 ± 0.0015."""
    keys = {"method": "lyapunov", "temperature": 0.05, "particles": 1000, "realisations": 32, "t_end": 130}
    found = result(keys, out).lyapunov
    assert abs(found.value - 0.1773) < 2 * found.error < 0.06


@pytest.mark.slow
def test_a_bin_that_is_low_by_chance_keeps_its_error(out):
    """By its own scatter, this seed's bin at ω = −2.58 is 5.8 errors too low."""
    found = result({"method": "spectrum", "q": 8, "particles": 1000, "realisations": 16, "seed": 37}, out).spectrum
    misses = (found.value - found.dressed) / found.error
    assert abs(misses).max() < 4 and misses.std() > 0.5


def test_free_flight_has_the_exponent_2(out):
    keys = {"method": "transport", "q": 1e6, "particles": 500, "realisations": 8, "t_end": 100, "bootstrap": 20}
    found = result(keys, out).transport
    assert found.exponent == pytest.approx(2, abs=1e-5)
    assert np.ptp(found.spread / found.t**2) < 1e-5


@pytest.mark.slow
def test_a_quiet_start_is_not_told_to_be_quiet(out):
    keys = {"method": "response", "temperature": 0.2, "harmonics": [-1], "perturbation": 0.01, "sampling": "quiet"}
    found = result(keys | {"particles": 20_000, "realisations": 4, "t_end": 30}, out)
    assert "Use more particles" in str(found.notes)


@pytest.mark.slow
def test_the_second_mode_in_a_weak_bath_covers_boltzmanns(out):
    """In equilibrium, |m₂| = I₂/I₀ = 1 − 2T."""
    keys = {"method": "relaxation", "particles": 2000, "temperature": 0.3, "bath_temperature": 0.2, "friction": 0.02}
    keys |= {"distribution": "generalised-gaussian", "realisations": 8, "t_end": 400}
    plateau = result(keys, out).plateau
    assert abs(plateau.magnetisation_2 - 0.6) < 3 * plateau.magnetisation_2_error


@pytest.mark.slow
def test_a_target_below_the_transients_bias_asks_for_a_later_end(out, capsys):
    keys = {"distribution": "gaussian", "particles": 100, "temperature": 0.2, "method": "lyapunov", "t_end": 400}
    keys |= {"target_error": 0.004, "realisations": 200}
    assert hmfmpi.run(keys, out, figures=False).analysis.setups[0].realisations == 16
    assert "needs a later end" in capsys.readouterr().err and "needs a later end" in " ".join(hmfmpi.plan(keys).notes)
