"""The diffusion of tagged particles."""

import numpy as np
import pytest
import xarray
from campaigns import DIFFUSION, fingerprint, measured, simulate, stop_early, write
from launching import command

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.results.statistics import student_factor
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import HMF


def test_the_theory_has_the_reference_values():
    medium, u = Medium(hmfmpi.GeneralisedGaussian(4), HMF, 2), np.array([0, 0.5, 1, 1.5])
    assert medium.diffusion(u) == pytest.approx([1.6926, 1.9190, 1.8252, 0.5821], abs=6e-5)
    assert medium.diffusion(u, dressed=False) == pytest.approx([1.0075, 1.0003, 0.8987, 0.5651], abs=6e-5)


def test_the_estimator_equals_a_plain_one(out):
    keys = DIFFUSION | {"particles": 300, "realisations": 3, "t_end": 72}
    (found,), (setup,) = measured(simulate(out, **keys), lag=16), read_campaign(keys).setups
    starts = [setup.sampler.realisation(number) for number in range(3)]
    u = np.array([[hmfmpi.advance(*start, q=3, steps=steps)[1] for start in starts] for steps in range(64, 145, 16)])

    def mean_square(apart):
        middles, squares = (u[apart:] + u[:-apart]) / 2, (u[apart:] - u[:-apart]) ** 2
        with np.errstate(invalid="ignore"):
            return np.histogram(middles, found.u, weights=squares)[0] / np.histogram(middles, found.u)[0]

    assert found.diffusion.lag == 16 and found.diffusion.at == pytest.approx((found.u[1:] + found.u[:-1]) / 2)
    assert found.diffusion.value == pytest.approx(300 * (mean_square(4) - mean_square(2)) / 16, nan_ok=True)


@pytest.mark.parametrize("system", [{"q": 2}, {"q": 3, "harmonics": [1, -1]}], ids=str)
@pytest.mark.slow
def test_it_meets_the_dressed_theory_and_not_the_bare(out, system):
    keys = DIFFUSION | {"particles": 4000, "realisations": 400, "bins": 20, "precision": "fixed32"} | system
    (found,) = hmfmpi.analyse(simulate(out, **keys), figures=False).setups
    d, core = found.diffusion, abs(found.diffusion.at) < 1.4
    assert abs(d.ratio - 1) < 3 * d.ratio_error < 0.05
    assert [note.split(":")[0] for note in found.notes] == ["No prediction for long lags"] * ("harmonics" in system)
    assert (abs(d.value - d.dressed_in_bin) < 4 * d.error)[core].all()
    assert (abs(d.value - d.bare) > 4 * d.error)[core].any()


@pytest.mark.slow
def test_over_thirty_seeds_the_scatter_is_the_stated_error(tmp_path):
    keys = DIFFUSION | {"realisations": 30, "t_end": 60, "bootstrap": 200}
    runs = [measured(simulate(tmp_path / f"s{seed}", **keys, seed=seed))[0].diffusion for seed in range(30)]
    values, errors = (np.array([run[name][2:4] for run in runs]) for name in ("value", "error"))
    # The tolerance is three errors of a scatter from 30 values.
    assert values.std(axis=0, ddof=1) == pytest.approx(np.sqrt((errors**2).mean(axis=0)) / student_factor(30), rel=0.39)


@pytest.mark.slow
def test_a_weakly_damped_wave_gets_a_longer_lag(tmp_path):
    keys = DIFFUSION | {"particles": 400_000, "t_end": 100, "realisations": 1, "alpha": 2, "dt": 0.25}
    lags = [
        measured(simulate(tmp_path / f"h{h}", **keys | {"q": 2, "harmonics": [h]}))[0].diffusion.lag for h in (0.1, 1.8)
    ]
    assert lags[0] == 8 and lags[1] >= 16


def test_a_waterbag_is_measured_before_its_resonances_blur(out):
    """No lag outlasts its undamped wave, whose bin has no theory."""
    keys = {"method": "diffusion", "distribution": "waterbag", "particles": 4000, "q": 8, "realisations": 16}
    (found,) = hmfmpi.analyse(simulate(out, **keys), figures=False, quiet=True).setups
    d = found.diffusion
    assert abs(d.core - 0.074) < 3 * d.core_error < 0.02 and "Warning" not in " ".join(found.notes)
    assert d.by_part.ratio == pytest.approx(1, abs=0.25)


def test_no_d_if_even_the_shortest_lag_is_too_long(out):
    (found,) = hmfmpi.analyse(simulate(out, **DIFFUSION | {"particles": 100}), figures=["diffusion"]).setups
    assert found.diffusion.core is found.diffusion.value is found.diffusion.ratio is None
    assert found.notes[0].startswith("No D") and np.isfinite(found.diffusion.by_lag.value).all()


@pytest.mark.slow
def test_ranks_stops_and_units(tmp_path, out, writer):
    keys = DIFFUSION | {"q": 8, "dt": 0.5, "realisations": 12}
    file = write(tmp_path / "c.toml", **keys)
    stop_early(file, out, ranks=3, env=writer)
    command("run", file, "-o", out, "--no-analysis", ranks=2, env=writer)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))
    standard = simulate(tmp_path / "standard", **keys | {"q": None, "energy": 2.5, "dt": 0.25})
    own, other = (hmfmpi.analyse(folder, figures=False).setups[0].diffusion for folder in (out, standard))
    for name, scale in (("at", 2), ("value", 8), ("error", 8), ("dressed", 8), ("lag", 0.5)):
        assert other[name] == pytest.approx(scale * own[name], nan_ok=True)
    stored = xarray.open_datatree(standard / "results/results.h5", engine="h5netcdf")["N500_U2.5/diffusion"]
    assert stored["bare"].dims == ("at",) and stored["value"].units == "standard momentum^2 / standard time"
    assert "name,particles,q,at,value,error,bare,dressed" in (standard / "results/diffusion.csv").read_text()


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"q": 0.3}, "unstable"),
        ({"magnetisation": 0.5}, "magnetised"),
        ({"t_end": 9}, "t_end = 52"),
        ({"degree": 5}, "degree"),
    ],
)
def test_refusals(out, change, why):
    with pytest.raises(hmfmpi.InputError, match=why):
        hmfmpi.run(DIFFUSION | change, out)
    assert not out.exists()


def test_notes(tmp_path, out):
    (tmp_path / "f.csv").write_text("-1,0\n0,1\n1,0\n")
    (table,) = hmfmpi.run(
        write(tmp_path / "c.toml", **DIFFUSION, distribution="table", file="f.csv"), out, figures=False
    ).analysis.setups
    assert table.diffusion.dressed is None and "No kinetic theory" in " ".join(table.notes)
    assert "resonances blur" in " ".join(measured(out, lag=64)[0].notes)
    with pytest.raises(hmfmpi.InputError, match="longest is 64"):
        measured(out, lag=100)
