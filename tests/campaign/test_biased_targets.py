"""The forecasts of a target, where a part of the error is a bias that more realisations leave as it is."""

import re

import pytest

import hmfmpi
from hmfmpi.campaign.reading import read_campaign

CHAOS = {"method": "lyapunov", "distribution": "gaussian", "particles": 20, "temperature": 0.2, "t_end": 410}


@pytest.mark.slow
def test_plan_needs_no_pilot_to_see_that_a_bias_exceeds_the_target():
    found = hmfmpi.plan(CHAOS | {"particles": 5000, "t_end": 10**5, "target_error": 1e-5, "realisations": 5000})
    assert found.realisations == 16 and "needs a later end" in " ".join(found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("temperature", [0.2, 0.55], ids=["unsteady", "steady"])
def test_the_foreseen_bias_is_the_one_that_the_results_allow_for(out, temperature):
    keys = CHAOS | {"temperature": temperature, "realisations": 2}
    (setup,) = read_campaign(keys).setups
    (result,) = hmfmpi.run(keys, out, quiet=True, figures=False).analysis.setups
    assert setup.method.foreseen_bias(setup) == pytest.approx(result.lyapunov.bias)


@pytest.mark.slow
def test_a_target_just_above_the_bias_takes_the_realisations_that_are_forecast(out, capsys):
    (setup,) = read_campaign(CHAOS | {"realisations": 2}).setups
    keys = CHAOS | {"target_error": 1.02 * setup.method.foreseen_bias(setup)}
    hmfmpi.run(keys | {"realisations": 20}, out / "capped", figures=False)
    shortfall = float(re.search(r"needs about (\S+)\.$", capsys.readouterr().err, re.MULTILINE)[1])
    taken = hmfmpi.run(keys, out / "whole", quiet=True, figures=False).analysis.setups[0].realisations
    assert taken > 3 * 16, "or the first stage alone would pass"
    assert 0.5 < hmfmpi.plan(keys).realisations / taken < 2 and 0.5 < shortfall / taken < 2
