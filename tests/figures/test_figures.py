"""Every figure shows the results' own numbers, each with its error."""

import numpy as np
import pytest
from campaigns import DIFFUSION, JITTER, TINY
from matplotlib.figure import Figure

import hmfmpi

pytestmark = pytest.mark.xdist_group("figures")


def drawn(draw, *arguments):
    figure = Figure(layout="constrained")
    draw(*arguments, figure)
    return figure.axes


class Drawn:
    """A campaign's analysis; and the panels of each of its figures, as the catalogue makes them."""

    def __init__(self, folder, keys, theory=True):
        hmfmpi.run(keys, folder, analysis=False, quiet=True)
        self.analysis = hmfmpi.analyse(folder, theory=theory, figures=False)
        plots = self.analysis.plotter(self.analysis)[::-1]  # of two with one name, the first is drawn
        self.plots, self.setups = {plot.name: plot for plot in plots}, self.analysis.setups

    def __call__(self, name):
        return drawn(self.plots[name].draw, self.plots[name].panels)


def same(found, *expected):
    return np.allclose(np.array(found, float), np.array(expected, float), rtol=1e-9, atol=1e-14, equal_nan=True)


def line(panel, label):
    return next(line for line in panel.lines if label in line.get_label()).get_data()


def bars(panel, place=0, axis=1):
    """The positions, middles and half-lengths of some error bars."""
    ends = np.array(panel.containers[place].lines[2][0].get_segments())
    return ends[:, 0, 1 - axis], ends[:, :, axis].mean(axis=1), np.diff(ends[:, :, axis]).ravel() / 2


def band(panel, place=0):
    return panel.collections[place].get_paths()[0].vertices[:, 1]


def test_fluctuations(out):
    made = Drawn(out, JITTER | {"q": [4, 8], "realisations": 200})
    found, hot, large, _ = made.setups
    panel = made("flux")[0]
    assert same(line(panel, "measured"), found.u, found.flux) and set(band(panel)) == {
        *found.flux_low,
        *found.flux_high,
    }
    assert same(line(panel, "dressed"), found.u, found.theory["dressed_initial"])

    panel = made("lags")[0]
    assert same(bars(panel), found.lags.t, found.lags.fourth_moment_rate, found.lags.error)
    assert line(panel, "blurring")[0][0] == found.blurring_time and line(panel, "bare")[1] == pytest.approx(2.095667)

    whole, excess, *_ = made("flux_by_q")
    assert same(line(whole, "Q = 8"), hot.u, hot.flux)
    assert same(bars(excess, 1), hot.u, hot.flux - hot.theory["initial"], (hot.flux_high - hot.flux_low) / 2)

    per_t, per_tau, *_ = made("efficiency")
    n, size, error = np.array([(s.particles, s.efficiency, s.efficiency_error) for s in (found, large)]).T
    rate = 2 * np.pi / (4**4 * n**2)
    assert same(bars(per_tau), n, size, error) and same(bars(per_t), n, size * rate, error * rate)
    assert same(line(per_tau, "dressed"), n, [s.comparison["dressed_initial"].efficiency for s in (found, large)])

    dielectric = hmfmpi.stability(q=8).dielectric
    assert same(line(made("nyquist")[0], "Q = 8"), dielectric.real, dielectric.imag)


def test_a_drift(out):
    functions = [lambda theta, u: [u.min(), u.max()], np.add]
    made = Drawn(out, TINY | {"snapshots": [50], "diagnostics": functions})
    (found,) = made.setups
    history, middles, (stretch, *profile) = found.history, (found.u[1:] + found.u[:-1]) / 2, found.profiles[0]
    panel = made("relaxation")[0]
    assert same(bars(panel), middles, *profile)
    assert same(line(panel, "bare"), middles, np.diff(history["windowed_left_fraction"][stretch][0]))

    panel, change = made("fourth_moment")[0], history["fourth_moment"] - history["fourth_moment"][0]
    assert same(line(panel, "measured"), history["tau"], change)
    assert band(panel).max() == (change + history["fourth_moment_change_error"]).max()
    assert line(panel, "dressed")[1][-1] == np.diff(history["dressed_windowed_fourth_moment"][[0, -1]])
    assert same(line(made("energy_error")[0], "N = 16"), history["t"], history["worst_energy_error"])
    assert band(made("magnetisation")[0]).max() == (history["magnetisation"] + history["magnetisation_error"]).max()

    (space, histogram), theta, u = made("snapshots"), found.snapshots.theta[0, 0], found.snapshots.u[0, 0]
    assert same(space.collections[0].get_offsets().T, theta, u)
    at, density, _ = bars(histogram, axis=0)
    width = at[1] - at[0]
    assert density * width * 16 == pytest.approx([(abs(u - middle) < width / 2).sum() for middle in at])

    panel, (t, mean, error) = made("diagnostics_lambda")[0], found.diagnostics["lambda"].values()
    assert same(line(panel, "component 1"), t, mean[:, 1]) and band(panel, 1).max() == (mean + error)[:, 1].max()
    assert np.array_equal(made("diagnostics_add")[0].collections[0].get_array(), found.diagnostics["add"].mean.T)


def test_lifetimes(out):
    keys = {"particles": [200, 400], "energy": 0.6, "distribution": "waterbag", "realisations": 16, "t_end": 2000}
    made = Drawn(out, keys | {"method": "lifetime"})
    (found, large), (fit,) = made.setups, made.analysis.exponents
    assert same(line(made("temperature")[0], "N = 200"), found.history["t"], found.history["temperature"])
    lives = [found.lifetime, large.lifetime]
    middles, halves = ([(life.high + sign * life.low) / 2 for life in lives] for sign in (1, -1))
    assert same(bars(made("magnetisation")[0], axis=0), [lives[0].threshold], middles[:1], halves[:1])
    (panel,) = made("lifetime")
    assert same(bars(panel), [200, 400], middles, halves)
    assert line(panel, f"{fit.exponent:.2f}")[1] == pytest.approx([life.t for life in lives])

    found.add("tau_unstable", 0.01)
    (panel,) = drawn(made.plots["magnetisation_by_tau"].draw, [[found]])
    assert same(line(panel, "N = 200"), found.history["tau"], found.history["magnetisation"])
    assert line(panel, "marginal")[0][0] == 0.01


def test_diffusion(out):
    made = Drawn(out, DIFFUSION | {"range": [-1.5, 1.5]})
    (panel,), found = made("diffusion"), made.setups[0].diffusion
    assert same(bars(panel), found.at, found.value, found.error)
    assert all(same(line(panel, name), found.at, found[f"{name}_in_bin"]) for name in ("bare", "dressed"))
    assert f"lag {found.lag:.4g}" in panel.get_title()


def test_the_theory_alone():
    flux, evolved = hmfmpi.predict(), hmfmpi.evolve(tau=[0, 0.01], u=[-1, 0, 1])
    assert same(line(flux.plot(Figure().subplots()), "bare"), flux.u, flux.flux)
    assert same(line(evolved.plot(Figure().subplots()), "0.01"), evolved.u, evolved.pdf[1])
