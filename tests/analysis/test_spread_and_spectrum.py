"""Transport and the spectrum give what was asked, or nothing."""

import numpy as np
import pytest
from campaigns import fingerprint, measured, simulate
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi.measurements import transport
from hmfmpi.measurements.spectrum import Spectrum

NOISE = {"method": "spectrum", "particles": 50, "q": 4, "distribution": "gaussian", "realisations": 4, "dt": 0.5}
CLUSTER = {"method": "transport", "particles": 50, "magnetisation": 0.99, "temperature": 0.01, "realisations": 4}
CLUSTER |= {"t_end": 1000, "dt": 0.2, "bootstrap": 20}
pytestmark = pytest.mark.xdist_group("spread and spectrum")


def results(keys, out, figures=False):
    return hmfmpi.run(keys, out, figures=figures, quiet=True).analysis.setups[0]


def test_a_spectrum_has_no_aliases(out):
    """Samples that are 0.5 apart cannot tell ω from ω − 4π."""
    found = results(NOISE | {"range": [-15, 15]}, out)
    assert np.array_equal(np.isnan(found.spectrum.value), abs(found.spectrum.omega) > 2 * np.pi)
    assert "aliases" in str(found.notes)


def test_a_peak_that_the_taper_would_blur_is_not_given(out):
    found = results(NOISE | {"q": 0.3, "harmonics": [-1], "dt": 0.1, "distribution": "generalised-gaussian"}, out)
    spectrum = found.spectrum
    missing = abs(spectrum.omega[np.isnan(spectrum.value)])
    assert missing.size and (missing > 0.3**-0.5).all(), "the plasma wave lies above this frequency"
    assert "No spectrum in" in str(found.notes) and spectrum.ratio > 0


def test_a_spectrum_with_a_later_end_is_that_of_a_fresh_run(tmp_path, out):
    short = fingerprint(simulate(out, **NOISE, t_end=512))
    assert fingerprint(simulate(out, **NOISE, t_end=800)) == fingerprint(simulate(tmp_path / "b", **NOISE, t_end=800))
    assert fingerprint(out)[0]["spectrum"] != short[0]["spectrum"] and hmfmpi.verify(out).whole


@pytest.mark.slow
def test_a_cluster_that_drifts_does_not_spread(out):
    """Two places in a harmonic well differ by 2<θ²> in the mean square, and <θ²> is 2(1 − |m|). It drifts by 200."""
    found = results(CLUSTER, out)
    assert found.transport.spread[-20:].mean() == pytest.approx(4 * (1 - found.magnetisation), rel=0.2)


@pytest.mark.slow
def test_each_species_has_its_own_transport(out):
    keys = CLUSTER | {"masses": [1, 4], "magnetisation": 0, "temperature": 0.1, "realisations": 1, "t_end": 20}
    found = results(keys, out)
    simulation = hmfmpi.Simulation.replay(out)
    path = [simulation.theta]
    while simulation.t < found.species[0].transport.t[5] - 1e-9:
        simulation.integrate(simulation.t + 0.2)
        path.append(simulation.theta)
    moved = np.unwrap(path, axis=0)[-1] - path[0]
    moved -= np.average(moved, weights=np.repeat([1, 4], 25))
    spreads = [one.transport.spread[5] for one in found.species]
    assert spreads == pytest.approx((moved**2).reshape(2, 25).mean(axis=1)) and found.get("transport") is None
    assert "mass 1.6: spread at" in str(found.summary_lines) and len(found.plot(Figure().subplots()).containers) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("change", "why"), [({}, "drift of a cluster"), ({"masses": [1, 4]}, "mix the species")])
def test_records_without_the_centres_frame_give_no_wrong_spread(out, monkeypatch, change, why):
    with monkeypatch.context() as patch:
        patch.setattr(transport, "is_centred", lambda setup: False)
        simulate(out, **CLUSTER | change)
    (found,) = measured(out)
    assert found.get("transport/spread") is None and why in str(found.notes)


@pytest.mark.slow
def test_a_shape_that_release_1_10_0_did_not_check_gives_no_spread(tmp_path, out, monkeypatch):
    (tmp_path / "mine.py").write_text("def shape(t):\n    return 1 + 0 * t\n")
    keys = CLUSTER | {"field": 0.1, "field_shape": "mine.py:shape"}
    with monkeypatch.context() as patch:
        patch.setattr("hmfmpi.campaign.campaigns.__version__", "1.10.0")
        simulate(out, **keys)
    (found,) = hmfmpi.analyse(out, figures=["transport"], quiet=True).setups
    assert found.transport.spread is found.transport.last_exponent is None and "miscounted" in str(found.notes)
    (checked,) = measured(simulate(out, **keys))
    assert np.array_equal(found.transport.correlation, checked.transport.correlation) and checked.transport.last_spread


def test_a_spectrum_that_was_stored_with_too_short_a_window_says_where_it_ends(out, monkeypatch):
    (short,) = measured(simulate(out, **NOISE, t_end=512))
    with monkeypatch.context() as patch:
        patch.delattr(Spectrum, "windows")
        simulate(out, **NOISE, t_end=800)
    (found,) = measured(out)
    assert found.t_end == 512 and np.array_equal(found.spectrum.value, short.spectrum.value)
