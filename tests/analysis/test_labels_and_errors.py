"""An error holds its bias, and a label says what was run. Each case once gave a wrong number in silence."""

import csv
import logging
import re

import numpy as np
import pytest
import xarray
from campaigns import DIFFUSION, TINY, quick_only
from matplotlib.figure import Figure

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setup_warnings import before_running
from hmfmpi.cli import main
from hmfmpi.nbody.scheme import SCHEME_BY_NAME
from hmfmpi.theory import landau

GAUSSIAN = hmfmpi.GeneralisedGaussian(2)
LATTICE = {"method": "response", "distribution": "gaussian", "sampling": "quiet", "particles": 100_000}


def analysis(keys, out):
    return hmfmpi.run(keys, out, figures=False, quiet=True).analysis


@pytest.mark.filterwarnings("ignore:In hmfmpi.Simulation")
@pytest.mark.parametrize("scheme", quick_only(SCHEME_BY_NAME, "yoshida"))
def test_the_stepped_linear_theory_is_what_a_lattice_does_with_that_step(scheme):
    state, dt = hmfmpi.HomogeneousState(GAUSSIAN, temperature=0.1), 1.5
    simulation = hmfmpi.Simulation(state, 10**6, sampling="quiet", perturbation=1e-3, field=1e-4, scheme=scheme, dt=dt)
    simulation.integrate(3 * dt)
    disturbed = GAUSSIAN, 0.1**0.5, 1, 1e-3, 1e-4
    stepped = landau.stepped_history(*disturbed, SCHEME_BY_NAME[scheme].linear_stages(dt, 1), dt, 3)[-1]
    exact = landau.linear_history(*disturbed, np.array([3 * dt]))[0]
    assert simulation.m == pytest.approx(stepped, abs=1e-5)  # the lattice's own scatter is 4e-6
    assert scheme in ("chin", "blanes-moan") or abs(stepped - exact) > 2e-5  # or the step would not show


@pytest.mark.slow
def test_a_step_too_long_for_a_root_is_warned_of_and_lies_within_the_error(out):
    keys = LATTICE | {"q": 0.2, "perturbation": 1e-4, "t_end": 4, "realisations": 4, "dt": 0.5}
    (found,) = analysis(keys, out).setups
    assert found.response.growth_rate_theory == pytest.approx(1.662, abs=1e-3)
    assert found.response.growth_rate_error == pytest.approx(1.662 - 1.493, rel=0.05)
    assert "fastest growth" in found.notes[0] and "by 10." in found.notes[1]


@pytest.mark.slow
def test_a_signal_that_only_oscillates_gets_no_growth_rate(out):
    keys = LATTICE | {"particles": 20_000, "temperature": 0.8, "field": 0.01, "t_end": 150, "realisations": 2}
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    (found,) = hmfmpi.analyse(out, fit_t=(75, 150), figures=False, quiet=True).setups
    assert found.response.growth_rate is None and "not one wave" in " ".join(found.notes)


def test_a_quiet_start_is_warned_of_for_chaos():
    keys = TINY | {"method": "lyapunov", "window": None}
    assert "quiet start" in before_running(read_campaign(keys | {"sampling": "quiet"}))[0]
    assert not before_running(read_campaign(keys))


@pytest.mark.slow
def test_the_summary_of_a_clusters_diffusion_gives_its_worst_part(out):
    keys = {"distribution": "gaussian", "stationary": True, "magnetisation": 0.6, "particles": 6000}
    found = analysis(keys | {"method": "diffusion", "realisations": 64}, out)
    (line,) = (line for line in found.summary if "data / dressed theory" in line)
    core, worst = map(float, re.findall(r"([\d.]+) ±", line))
    assert 0.7 < worst < 0.9 < core and worst == pytest.approx(found.setups[0].diffusion.by_part.ratio.min(), abs=1e-3)


def test_the_noise_of_a_cold_repulsive_state_is_warned_of(out):
    keys = {"distribution": "waterbag", "harmonics": [-1], "energy": -0.49999, "particles": 600, "t_end": 1}
    (found,) = analysis(keys | {"realisations": 400}, out).setups
    excess = np.mean([hmfmpi.Simulation.replay(out, 0, number).energy for number in range(100)]) + 0.49999
    assert float(re.search(r"lie about (\S+) above", " ".join(found.notes))[1]) == pytest.approx(excess, rel=0.3)
    for cure in ({"sampling": "quiet"}, {"energy": -0.4}):
        assert "lie about" not in str(before_running(read_campaign(keys | {"realisations": 1} | cure)))


def test_stored_particles_are_titled_with_their_own_temperature(tmp_path, out):
    np.savez(tmp_path / "p.npz", theta=[0.0, 1, 2, 3], u=[2.0, -2, 2, -2])
    keys = {"distribution": "particles", "file": tmp_path / "p.npz", "particles": 4, "temperature": 3}
    assert analysis(keys | {"realisations": 1, "t_end": 1}, out).detail_lines()[0].startswith("N = 4, T = 4:")


def test_a_summary_names_the_distribution(out):
    assert '  drawn from distribution = "generalised-gaussian", alpha = 4.0' in analysis(TINY, out).summary


def test_no_data_do_not_meet_a_target(out, capsys):
    keys = {"particles": 50, "q": 1e5, "t_end": 20, "target_error": 0.01, "bins": 6}
    (found,) = hmfmpi.run(keys, out, figures=False).analysis.setups
    said = capsys.readouterr().err
    assert not found.slopes.any() and "is met" not in said and "no particle crossed an edge" in said


@pytest.mark.parametrize("change", [{"realisations": 1}, {"range": [50, 60]}], ids=str)
def test_no_summary_prints_nan(out, change):
    assert "nan" not in " ".join(analysis(DIFFUSION | change, out).summary[:-1])


def test_a_clusters_relaxation_opens_in_xarray(out):
    keys = {"method": "relaxation", "distribution": "boltzmann", "energy": 0.4, "particles": 50, "t_end": 50}
    (found,) = analysis(keys | {"realisations": 2}, out).setups
    with xarray.open_datatree(out / "results/results.h5", engine="h5netcdf") as tree:
        group = tree[f"{found.name}/plateau/f_e"]
        assert group["value"].dims == ("f_e_e",) and (group["f_e_e"] == found["plateau/f_e/e"]).all()


def test_a_plot_leaves_the_users_legend_and_logger_alone(monkeypatch):
    state, ax = hmfmpi.HomogeneousState(GAUSSIAN, q=2), Figure().subplots()
    state.plot(ax)
    state.plot(ax)
    assert len(ax.get_legend().texts) == 2
    mine = ax.legend(["mine"])
    assert state.plot(ax).get_legend() is mine

    monkeypatch.setattr(logging.getLogger("matplotlib"), "level", logging.DEBUG)
    hmfmpi.results.style.load_matplotlib()
    assert logging.getLogger("matplotlib").level == logging.DEBUG


def test_a_file_is_written_through_a_symbolic_link(tmp_path):
    for name in ("s.h5", "f.csv"):
        (tmp_path / f"link-{name}").symlink_to(name)
    hmfmpi.Simulation(([0, 1], [1, -1])).save(tmp_path / "link-s.h5")
    assert main(["stability", "--q", "2", "--csv", str(tmp_path / "link-f.csv")]) == 0
    assert (tmp_path / "link-s.h5").is_symlink() and (tmp_path / "link-f.csv").is_symlink()
    assert hmfmpi.Simulation.load(tmp_path / "s.h5").particles == 2
    assert len(list(csv.reader((tmp_path / "f.csv").read_text().splitlines()))) > 1
