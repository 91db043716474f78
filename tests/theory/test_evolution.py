from functools import partial

import numpy as np
import pytest
from scipy.integrate import BDF

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian
from hmfmpi.campaign.analysis.request import Request
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.hpc.team import Team
from hmfmpi.measurements.drift import Fit
from hmfmpi.theory import evolution, stiff
from hmfmpi.theory.grid import Grid
from hmfmpi.theory.kinetic_flux import Flux
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.theory.window_averages import Task


def test_reference_values():
    found = hmfmpi.evolve(tau=[0.767, 0, 0.01, 0.1, 0.3], u=[0])
    assert found.kurtosis == pytest.approx([2.62652, 2.18844, 2.20838, 2.33528, 2.48008], abs=1e-5)
    assert found.pdf[:, 0] == pytest.approx([0.38144, 0.32070, 0.32437, 0.34867, 0.36783], abs=1e-5)


@pytest.mark.parametrize(
    ("df", "q"),
    [
        (GeneralisedGaussian(4), None),
        (GeneralisedGaussian(4), 2),
        (GeneralisedGaussian(6), None),
        (GeneralisedGaussian(8), None),
        (GaussianMixture([3, 1], [0, 1.2], [1, 0.6]), None),
        (GaussianMixture([1, 1], [-1, 1], [0.5, 0.5]), None),
    ],
    ids=["4", "dressed", "6", "8", "skewed", "two humps"],
)
@pytest.mark.slow
def test_all_the_way_to_equilibrium(df, q):
    found = hmfmpi.evolve(df, tau=[0, *np.geomspace(1e-5, 1e12, 60)], q=q, dressed=bool(q))
    assert found.pdf.min() > 0
    for power, moment in enumerate((1, 0, 1)):
        assert np.trapezoid(found.pdf * found.u**power, found.u) == pytest.approx(moment, abs=1e-6)
    assert np.diff(found.entropy).min() > -1e-12
    assert found.pdf[-1] == pytest.approx(np.exp(-(found.u**2) / 2) / np.sqrt(2 * np.pi), abs=1e-6)
    assert found.entropy[-1] == pytest.approx(np.log(2 * np.pi * np.e) / 2, abs=1e-6)


@pytest.mark.parametrize("q", [None, 3.0])
def test_the_weak_form_agrees_with_the_principal_value(q):
    df, grid = GaussianMixture([3, 1], [0, 1.2], [1, 0.6]), Grid(-9, 9, 0.05, q)
    flux, inner = Flux(df, q), np.flatnonzero(abs(grid.u) < 3)[::9]
    slopes = [(flux.at(u + 1e-4) - flux.at(u - 1e-4)) / 2e-4 for u in grid.u[inner]]
    assert grid.rate(df.density(grid.u))[inner] == pytest.approx(slopes, abs=1e-5)


def test_the_jacobian_is_the_rates_derivative():
    grid = Grid(-6, 6, 0.1, None)
    density, nudge = GeneralisedGaussian(4).density(grid.u), 1e-6 * np.sin(3 * grid.u)
    difference = (grid.rate(density + nudge) - grid.rate(density - nudge)) / 2
    assert grid.jacobian(density) @ nudge == pytest.approx(difference, abs=1e-6 * abs(difference).max())


@pytest.mark.parametrize(
    ("tau_end", "q", "expected", "efficiency"),
    [
        (1e-15, None, [0.0602, 0.1544, 0.1819, -0.0944], 0.430),
        (0.00872, None, [0.0857, 0.1721, 0.1406, -0.0685], 0.404),
        (0.05, None, [0.0807, 0.1445, 0.1023, -0.0446], 0.324),
        (0.05, 4.0, [0.1106, 0.1933, 0.1306, -0.0625], 0.426),
    ],
)
def test_reference_slopes_over_a_window(tau_end, q, expected, efficiency):
    (setup,) = read_campaign(
        {"particles": 10**7 if tau_end < 1e-9 else 10**4, "q": 24.5, "realisations": 1, "tau_end": tau_end}
    ).setups
    chosen, tau = Samples(Team(), setup, np.array([(setup.steps,)], [("step", int)]), {}, Request()), setup.tau_per_step
    u = np.linspace(-3.6, 3.6, 241)
    task = Task.reaching(evolution.Problem(GeneralisedGaussian(4), HMF, q, dressed=bool(q)), tau_end)
    windowed = task.through_windows(task.solve(), u, chosen.centres * tau, chosen.spreads * tau)
    flux = Fit(chosen).slope(windowed.gain)[:-1]
    assert np.interp([0.24, 0.6, 0.96, 1.5], u, flux) == pytest.approx(expected, abs=2e-4)
    assert np.trapezoid(abs(flux), u) == pytest.approx(efficiency, abs=1e-3)


@pytest.mark.parametrize("q", [None, 2.0])
def test_the_gaussian_stays_put(q, monkeypatch):
    """The solver stops once F is at equilibrium. That short cut is taken away here, so that it steps all the way."""
    reached, step = [], BDF.step
    monkeypatch.setattr(evolution, "SETTLED", 0)
    monkeypatch.setattr(BDF, "step", lambda solver: (step(solver), reached.append(solver.t)))
    found = hmfmpi.evolve(GeneralisedGaussian(2), tau=[0, 5], q=q, dressed=bool(q))
    assert max(reached) == 5 and found.pdf[1] == pytest.approx(found.pdf[0], abs=1e-9)


@pytest.mark.slow
def test_a_near_waterbag():
    """Its first rates are the flux integral's."""
    df = GeneralisedGaussian(20)
    found = hmfmpi.evolve(df, tau=[0, 1e-11, 1e-3])
    assert np.diff(found.kurtosis)[0] / 1e-11 == pytest.approx(Flux(df).totals().fourth_moment_rate, rel=1e-3)
    assert np.trapezoid(found.pdf * found.u**2, found.u) == pytest.approx(1, abs=1e-7) and found.pdf.min() > 0
    assert np.diff(found.entropy).min() > 0


def test_a_grid_that_rings_below_zero_may_confirm_another_but_is_never_returned(monkeypatch):
    tried, integrate = [], evolution._integrate
    monkeypatch.setattr(evolution, "_integrate", lambda *given: tried.append(integrate(*given)) or tried[-1])
    found = evolution.Problem(GeneralisedGaussian(6)).solve(np.array([0.01, 0.2]))
    assert [one.stayed_positive for one in tried] == [False, False, True]
    assert found.u.size == tried[-1].u.size and found.density.min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("alpha", "q"), [(4, None), (6, None), (6, 2.0)])
def test_a_finer_grid_with_shorter_steps_gives_the_same_evolution(alpha, q, monkeypatch):
    problem = evolution.Problem(GeneralisedGaussian(alpha), HMF, q, dressed=bool(q))
    taus = np.geomspace(1e-6, 30, 60)
    found = problem.solve(taus)
    monkeypatch.setattr(evolution, "STEP_ERROR", 1e-10)
    monkeypatch.setattr(evolution, "TAIL_ERROR", 1e-6)
    finer = evolution._integrate(problem, Grid(-7.5, 7.5, 0.7 * found.spacing, q), taus)
    assert found.change == pytest.approx(finer.change_at(found.u), abs=2e-6)
    assert found.moment(4) == pytest.approx(finer.moment(4), abs=3e-6)


@pytest.mark.parametrize("harmonics", [[1], [1, 0.3]])
@pytest.mark.parametrize("q", [0.5, 1.5])
def test_a_gaussians_margin_of_stability_is_its_dielectric_at_the_peak(harmonics, q):
    """There χ = 1, wherever the peak lies between the nodes."""
    grid = Grid(-8, 8, 0.08, q, Potential.of(harmonics))
    for mean in np.random.default_rng(0).uniform(-1, 1, 5):
        density = np.exp(-((grid.u - mean) ** 2) / 2) / np.sqrt(2 * np.pi)
        expected = np.sign(q - 1) * min(abs(1 - h / q) for h in harmonics)
        assert evolution.stability_margin(grid, density, q) == pytest.approx(expected, abs=1e-7)


def is_stable_at(q, u, pdf):
    """For an even F with one peak: χ(0) = −∫F'/u du, on the midpoints."""
    return -np.sum(np.diff(pdf) / (u[1:] + u[:-1]) * 2) < q


@pytest.mark.slow
def test_marginal_stability_is_an_event():
    evolve = partial(hmfmpi.evolve, dressed=False)
    found = evolve(tau=[0.1, 100, 0], q=0.76)
    assert found.tau.tolist() == [0.1, 0] and len(found.pdf) == 2 and "no rows from τ = 100" in found.notes[0]
    assert evolve(tau=0.5, q=0.76).tau_unstable == found.tau_unstable
    assert evolve(tau=0.1, q=0.76).tau_unstable is evolve(tau=1e6, q=1.5).tau_unstable is None
    around = evolve(tau=np.array([0.99, 1.01]) * found.tau_unstable, u=np.linspace(-7, 7, 7001))
    assert [is_stable_at(0.76, around.u, pdf) for pdf in around.pdf] == [True, False]
    assert evolve(tau=0.1, q=0.3).tau_unstable == 0


@pytest.mark.slow
def test_the_dressed_equation_reaches_it_sooner_whatever_times_are_asked_for():
    early, late = (hmfmpi.evolve(tau=tau, q=0.76, dressed=True) for tau in ([0.005, 0.018], [100]))
    assert early.tau_unstable == late.tau_unstable == pytest.approx(0.02, rel=0.2)
    assert early.tau.tolist() == [0.005] and late.to_dict()["pdf"] == []


def test_no_number_without_convergence():
    with pytest.raises(hmfmpi.ConvergenceError, match="did not converge"):
        hmfmpi.evolve(GaussianMixture([1, 1], [-1, 1], [0.01, 0.01]), tau=1)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"tau": -1}, "tau must"),
        ({"tau": []}, "tau must"),
        ({"tau": 1, "law": GeneralisedGaussian(3)}, "cusp"),
        ({"tau": 1, "q": 0.3, "dressed": True}, "unstable"),
    ],
)
def test_refusals(arguments, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.evolve(**arguments)


@pytest.mark.filterwarnings("error")
def test_the_solvers_uninitialised_memory_neither_warns_nor_matters(monkeypatch):
    def on_signalling_nans(*arguments, **options):
        solver = BDF(*arguments, **options)
        solver.D[2:].view(np.uint64)[:] = 0x7FF0000000000001
        return solver

    expected = hmfmpi.evolve(tau=[0.01]).pdf
    monkeypatch.setattr(stiff, "BDF", on_signalling_nans)
    assert np.array_equal(hmfmpi.evolve(tau=[0.01]).pdf, expected)


@pytest.mark.parametrize(("harmonics", "share"), [((1,), 0.5), ((1, 0.5), 1)])
@pytest.mark.parametrize("q", [None, 4.0])
def test_a_grid_for_an_even_f_gives_the_same_rate(harmonics, share, q):
    whole, half = (Grid(-7.5, 7.5, 0.085, q, Potential(harmonics), is_even=is_even) for is_even in (False, True))
    density = GeneralisedGaussian(4).density(whole.u)
    assert half.triples[0].weights.size == pytest.approx(whole.triples[0].weights.size * share, rel=0.01)
    assert half.rate(density) == pytest.approx(whole.rate(density), abs=1e-7 * abs(whole.rate(density)).max())
