"""The masses' theory is the corrected one, and is given only where simulations follow it."""

import pytest

import hmfmpi
from hmfmpi import GeneralisedGaussian, HomogeneousState

STATE = HomogeneousState(GeneralisedGaussian(2), q=4)


def test_the_default_is_corrected_and_says_what_it_is_for():
    """In simulations of 1000 particles, the light species heats at 0.0384(15). Lenard and Balescu give 0.093."""
    found = STATE.with_masses([1, 3]).predict(particles=1000)
    assert found.heating[0] == pytest.approx(0.0384, rel=0.15)
    assert (found.corrected, found.particles, found.distribution) == (True, 1000, "generalised Gaussian, α = 2")


@pytest.mark.parametrize(("masses", "shares"), [([1, 20], [0.99, 0.01]), ([1, 10], [0.9, 0.1]), ([1, 3], [0.95, 0.05])])
def test_a_heavy_species_is_refused_and_the_advice_works(masses, shares):
    mixture = STATE.with_masses(masses, shares)
    with pytest.raises(hmfmpi.InputError, match="heaviest species") as refusal:
        mixture.predict(particles=1000)
    needed = float(refusal.value.reason.split()[-1])
    assert mixture.predict(particles=round(1.05 * needed)).heating[1] < 0
    with pytest.raises(hmfmpi.InputError, match="heaviest species"):
        mixture.predict(particles=round(0.9 * needed))


@pytest.mark.slow
def test_a_campaign_with_a_heavy_species_has_its_heating_and_no_theory(out):
    keys = {"distribution": "gaussian", "q": 4, "particles": 1000, "masses": [1, 20], "shares": [0.99, 0.01]}
    keys |= {"realisations": 100, "tau_end": 1, "window": 50, "scheme": "yoshida", "dt": 0.5, "precision": "fixed32"}
    (found,) = hmfmpi.run(keys, out, figures=False, quiet=True).analysis.setups
    heavy = found.species[1]
    assert heavy.heating == pytest.approx(-0.15, abs=0.04)
    assert heavy.heating_theory is None and heavy.temperature_theory is None
    assert any(note.startswith("No theory of the species' heating") for note in found.notes)
