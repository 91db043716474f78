"""What an analysis says of spins, and of answers from few realisations."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi.measurements.lifetime import crossing, interval
from hmfmpi.measurements.snapshots import _snapshots_figure
from hmfmpi.results.statistics import bootstrap_factor

UNSTABLE = {"model": "spins", "particles": 1000, "distribution": "waterbag", "width": 0.2, "perturbation": 0.4}
UNSTABLE |= {"method": "lifetime", "t_end": 10, "bootstrap": 100}
IN_A_FIELD = {"model": "spins", "particles": 1000, "width": 0.5, "centre": 0.2, "anisotropy": 3, "sampling": "quiet"}
IN_A_FIELD |= {"method": "response", "realisations": 2}


def analysed(keys, out):
    return hmfmpi.run(keys, out, figures=False, quiet=True).analysis


def test_a_state_and_a_campaign_have_the_same_defaults(out):
    found = analysed({"model": "spins", "particles": 16, "realisations": 1, "t_end": 1}, out).setups[0].initial_state
    state = hmfmpi.SpinState(np.cos)
    assert (state.anisotropy, state.coupling) == (found.anisotropy, found.coupling) == (1, 1)


def test_a_ripple_magnetises_only_the_part_of_a_spin_across_the_axis(out):
    analysis = analysed(UNSTABLE | {"width": 0.1, "centre": 0.85, "realisations": 1, "t_end": 1}, out)
    truth = 0.2 * np.sqrt(1 - np.linspace(0.75, 0.95, 100_001) ** 2).mean()
    assert analysis.setups[0].initial_magnetisation == pytest.approx(truth, rel=1e-4)
    assert hmfmpi.table(analysis).initial_magnetisation[0] == pytest.approx(truth, rel=1e-4)


def test_two_realisations_give_a_lifetime_no_interval_and_say_so(out):
    analysis = analysed(UNSTABLE | {"realisations": 2}, out)
    (found,) = analysis.setups
    assert found.lifetime.low is None and found.lifetime.high is None
    assert "Use 3 or more" in str(found.notes) and "later end" not in str(found.notes)
    assert analysis.conclusion.sentence.endswith("With 2 realisations there is no error bar.")


def test_three_realisations_that_cross_early_give_a_closed_interval(out):
    life = analysed(UNSTABLE | {"realisations": 3}, out).setups[0].lifetime
    assert life.low < life.t < life.high < 3


@pytest.mark.parametrize("count", [3, 4, 8])
def test_the_interval_of_few_realisations_holds_the_true_lifetime(count):
    """The curves rise at times whose logarithms scatter about that of 100, and then swing far above the threshold."""
    random, t, held = np.random.default_rng(0), np.logspace(0, 4, 129), []
    for _ in range(100):
        risen = (1 + np.tanh(2 * (np.log(t / 100) - random.normal(0, 0.2, (count, 1))))) / 2
        each = risen + (t > 500) * random.uniform(-0.4, 0.4, (count, t.size))
        replicates = random.multinomial(count, [1 / count] * count, 50) @ each / count
        low, high = interval(t, replicates, 0.5, crossing(t, each.mean(axis=0), 0.5), bootstrap_factor(count))
        held.append(low < 100 < high < 1e4)
    assert np.mean(held) > 0.68


@pytest.mark.parametrize(("field", "t_end", "cure"), [(0.02, 8, "a weaker field"), (0.0002, 2, "a later end")])
def test_a_missing_susceptibility_opens_the_summary_with_its_reason(out, field, t_end, cure):
    sentence = analysed(IN_A_FIELD | {"field": field, "t_end": t_end}, out).conclusion.sentence
    assert sentence.startswith("No susceptibility: ") and sentence.endswith(f"Use {cure}.")


@pytest.mark.slow
def test_the_field_of_spins_is_f(out):
    analysis = analysed(IN_A_FIELD | {"field": 0.0002, "t_end": 30}, out)
    assert np.ravel(analysis.plot())[0].get_ylabel() == r"$|\mathbf{m} - \chi f|$"


def test_spins_have_heights(out):
    text = str(analysed({"model": "spins", "particles": 16, "anisotropy": 0, "realisations": 2, "t_end": 2}, out))
    assert "heights' fourth moment" in text and "<z²>" in text and "veloc" not in text and "<u²>" not in text


@pytest.mark.slow
def test_a_short_diffusion_of_spins_does_not_quote_the_rings_fall(out):
    keys = {"model": "spins", "particles": 2000, "coupling": -1, "anisotropy": 3, "method": "diffusion"}
    analysis = analysed(keys | {"realisations": 4, "t_end": 25}, out)
    assert "D falls below that" in str(analysis) and "height" in analysis.question


@pytest.mark.slow
def test_snapshots_of_spins_show_heights(out):
    analysis = analysed({"model": "spins", "particles": 16, "realisations": 1, "t_end": 1, "snapshots": [0]}, out)
    figure = Figure()
    _snapshots_figure([(analysis.setups[0], 0)], figure)
    space, histogram = figure.axes
    assert (space.get_ylabel(), histogram.get_xlabel()) == ("height $z$", "$F(z)$")
