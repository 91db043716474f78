"""No figure misleads: its labels, curves, colours and pace are what they seem."""

from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy import optimize, special

import hmfmpi
from hmfmpi.results import style

pytestmark = pytest.mark.xdist_group("figures")


def rendered(draw):
    """Return a figure as it stands once it has been saved."""
    kept = []
    style.render("a", lambda figure: (draw(figure), kept.append(figure)), ["png"])
    return kept[0]


def test_a_state_is_not_called_the_theory_of_later_data():
    state = hmfmpi.HomogeneousState(hmfmpi.GeneralisedGaussian(2), q=4)
    assert state.plot(Figure().subplots()).get_legend_handles_labels()[1] == ["the state, at $t = 0$"]


@pytest.mark.parametrize(("low", "high", "is_plain"), [(0.16, 0.18, True), (0.025, 0.1, True), (2e-12, 3e-11, False)])
def test_a_short_logarithmic_axis_has_plain_ticks(low, high, is_plain):
    (panel,) = rendered(lambda figure: figure.subplots().semilogy([low, high])).axes
    ticks = [tick for tick in panel.get_yticklabels(which="both") if tick.get_text()]
    ticks = [tick for tick in ticks if low <= tick.get_position()[1] <= high]
    assert len(ticks) > 1
    for tick in ticks:
        if is_plain:
            assert float(tick.get_text()) == pytest.approx(tick.get_position()[1])
        else:
            assert "10^" in tick.get_text()


@pytest.mark.parametrize("values", [(-2e-4, 2e-4), (0.620001, 0.620004)])
def test_nothing_overprints_a_title(values):
    def draw(figure):
        (panel,) = style.panels(figure, 1, "", "")
        panel.plot(values)
        panel.set_title("a title that is as wide as its panel, " * 3)

    (panel,) = rendered(draw).axes
    factor = panel.yaxis.get_offset_text()
    assert not factor.get_text() or not factor.get_window_extent().overlaps(panel.title.get_window_extent())


def frames_of(path):
    with Image.open(path) as film:
        for frame in range(film.n_frames):
            film.seek(frame)
            yield np.array(film.convert("RGB"), int), film.info["duration"]


@pytest.mark.parametrize("fps", [15, 40])
def test_a_movie_plays_at_its_rate(tmp_path, fps):
    simulation = hmfmpi.Simulation(([-2, 2], [1, -1]), dt=0.1)
    path = hmfmpi.movie(simulation, tmp_path / "a.gif", t=0.1 * np.arange(6), fps=fps)
    assert sum(delay for _, delay in frames_of(path)) == pytest.approx(6000 / fps)


def test_a_movie_has_one_scale_of_colours(tmp_path):
    """A narrow arc of free particles spreads round the ring, so its density falls and its colours darken."""
    theta, u = np.random.default_rng(1).uniform(-1, 1, (2, 20_000)) * [[0.05], [1]]
    simulation = hmfmpi.Simulation((theta, u), harmonics=[1e-6], dt=1)
    (first, _), (last, _) = frames_of(hmfmpi.movie(simulation, tmp_path / "a.gif", t=[0, 300]))
    edge = int(0.8 * first.shape[1])

    def yellow(pixels):  # the top of the scale
        return (pixels[..., 0] - pixels[..., 2] > 100).any()

    assert yellow(first[:, :edge]) and not yellow(last[:, :edge])
    assert yellow(last[:, edge:]) and np.array_equal(first[:, edge:], last[:, edge:])


@pytest.mark.slow
@pytest.mark.parametrize("masses", [[1], [0.5, 1.5]])
def test_boltzmanns_curve_is_true_between_the_baths(out, masses):
    keys = {"particles": 200, "temperature": 0.4, "realisations": 4, "t_end": 200, "friction": 0.5}
    keys |= {"bath_temperature": [0.2, 0.9]} | ({"masses": masses} if len(masses) > 1 else {})
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    panel = hmfmpi.analyse(out, figures=False, fit_t=(100, 200)).plot(Figure().subplots(), figure="bath")
    temperatures, drawn = next(line for line in panel.lines if line.get_label() == "Boltzmann").get_data()

    def excess(m, temperature):
        depths = np.array(masses) * m / temperature
        return np.mean(masses * special.i1(depths) / special.i0(depths)) - m

    for temperature in (0.3, 0.45):
        truth = optimize.brentq(excess, 0.01, 1, args=(temperature,))
        assert np.interp(temperature, temperatures, drawn) == pytest.approx(truth, abs=1e-3)
    assert np.interp(0.7, temperatures, drawn) == 0


@pytest.mark.slow
def test_a_clusters_diffusion_is_drawn_beside_the_bins_means(out):
    keys = {"particles": 4000, "distribution": "boltzmann", "energy": 0.32, "realisations": 4, "bins": 24}
    hmfmpi.run(keys | {"method": "diffusion"}, out, analysis=False, quiet=True)
    (result,) = hmfmpi.analyse(out, figures=False).setups
    found = result.diffusion
    panel = result.plot(Figure().subplots())
    bare, dressed = (next(one for one in panel.lines if name in one.get_label()) for name in ("bare", "dressed"))
    assert np.array_equal(dressed.get_ydata(), found.dressed_in_bin)
    assert abs(found.dressed / found.dressed_in_bin - 1).max() > 0.1  # so the centres' values would mislead
    assert bare.get_ydata().max() < panel.get_ylim()[1] and panel.get_yscale() == "log"


def curves_that_leave(panel):
    """Return the labels of the lines that pass a panel's frame. An error bar may, since it can reach down to 0."""
    leaving = []
    caps = [cap for bars in panel.containers for cap in bars.lines[1]]
    for line in set(panel.lines) - set(caps):
        for values, (low, high) in zip(line.get_data(), (panel.get_xlim(), panel.get_ylim()), strict=True):
            values = np.array(values, float)
            if ((values < low) | (values > high)).any():
                leaving.append(line.get_label())
    return leaving


def test_a_bounded_curve_ends_in_an_arrowhead_where_it_passes_a_bound():
    panel, t = Figure().subplots(), np.arange(10.0)
    style.bounded_curve(panel, style.Look("red", "-", "theory"), t, np.exp(t), np.exp(1.25), np.exp(6.5))
    curve, lower, upper = panel.lines
    x, y = curve.get_data()
    assert x[np.isfinite(y)] == pytest.approx([1.25, 2, 3, 4, 5, 6, 6.5])
    assert y[np.isfinite(y)] == pytest.approx(np.exp(x[np.isfinite(y)]))
    assert (lower.get_marker(), upper.get_marker()) == ("v", "^")
    assert [*lower.get_xdata(), *upper.get_xdata()] == pytest.approx([1.25, 6.5])


def test_a_bounded_curve_takes_zeros_infinities_and_gaps():
    rng = np.random.default_rng(1)
    panel, x = Figure().subplots(), np.arange(500.0)
    y = rng.choice([0, 0.01, 0.1, 1, 10, 100, np.inf, np.nan], x.size)
    style.bounded_curve(panel, style.Look("red", "-", "theory"), x, y, 0.1, 10)
    at, drawn = panel.lines[0].get_data()
    assert (np.diff(at) > -1e-9).all() and (np.nanmin(drawn), np.nanmax(drawn)) == (0.1, 10)
    assert np.array_equal(at[drawn == 1], x[y == 1])


RIPPLE = {"method": "response", "distribution": "gaussian", "sampling": "quiet", "perturbation": 0.002, "t_end": 60}
WATERBAG = {"method": "relaxation", "distribution": "waterbag", "magnetisation": 0.8, "energy": 0.45, "t_end": 100}


@pytest.mark.slow
@pytest.mark.parametrize("keys", [RIPPLE | {"temperature": [0.3, 1]}, WATERBAG], ids=["response", "relaxation"])
def test_no_curve_leaves_a_logarithmic_axis(out, keys):
    hmfmpi.run(keys | {"particles": 20_000, "realisations": 2}, out, analysis=False, quiet=True)
    plot = next(iter(hmfmpi.analyse(out, figures=False).plots().values()))
    panels = rendered(partial(plot.draw, plot.panels)).axes
    assert [panel.get_yscale() for panel in panels] == ["log", "log"]
    assert [curves_that_leave(panel) for panel in panels] == [[], []]


@pytest.mark.slow
def test_no_line_joins_a_theory_that_is_known_only_at_the_swept_values(out):
    keys = RIPPLE | {"perturbation": 0, "particles": 10_000, "temperature": 0.5, "field": [0.02, 0.04, 0.08]}
    hmfmpi.run(keys | {"realisations": 2, "t_end": 300}, out, analysis=False, quiet=True)
    analysis = hmfmpi.analyse(out, figures=False)
    for name in ("settled", "headline_by_field"):
        plot = analysis.plots()[name]
        lines = [line for panel in rendered(partial(plot.draw, plot.panels)).axes for line in panel.lines]
        theory = [result["response/settled_theory"] for result in analysis.setups]
        (marks,) = (line for line in lines if list(line.get_ydata()) == theory)
        assert marks.get_linestyle() == "None" and marks.get_marker() != "None"


@pytest.mark.slow
def test_the_caloric_curve_has_its_transition_at_three_quarters(out):
    keys = WATERBAG | {"particles": 1000, "energy": [0.25, 0.85], "realisations": 2}
    hmfmpi.run(keys, out, analysis=False, quiet=True)
    panel = hmfmpi.analyse(out, figures=False).plot(Figure().subplots(), figure="caloric_curve")
    energy, m = next(line for line in panel.lines if line.get_label() == "Boltzmann").get_data()
    assert np.array(energy)[np.array(m) == 0].min() == pytest.approx(0.75, abs=0.002)


@pytest.mark.slow
def test_a_simulation_of_spins_is_drawn_against_their_height():
    state = hmfmpi.SpinState(lambda z: np.exp(-((z / 0.6) ** 4)), anisotropy=6, coupling=1)
    simulation = hmfmpi.Simulation(state, 100, dt=0.05)
    of_state, histogram = state.plot(Figure().subplots()), simulation.plot(Figure().subplots())
    assert (histogram.get_xlabel(), histogram.get_ylabel()) == (of_state.get_xlabel(), of_state.get_ylabel())
    assert simulation.plot(Figure().subplots(), kind="phase_space").get_ylabel() == "height $z$"
