"""A bundle against its systems, each run alone. Other tests hold those to a plain implementation."""

import direct
import numpy as np
import pytest
from campaigns import fingerprint, measured, quick_only, simulate, write
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import command

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.measurements.fluctuations.products import Products
from hmfmpi.nbody import particles
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.theory.potential import Potential

PAPERS, SKEWED = GeneralisedGaussian(4), GaussianMixture([3, 1], [0, 1.2], [1, 0.6])
STEPS = 59
BUNDLED = {"particles": 40, "q": 12, "method": "fluctuations", "degree": 8, "bins": 6, "bootstrap": 50}
BUNDLED |= {"scheme": "rowlands", "precision": "fixed32", "bundle": True, "realisations": 5}


def observed(count, precision="fixed32", scheme="rowlands", harmonics=(1,), df=PAPERS, degree=8, is_bundled=True):
    dynamics = Dynamics(count, 4.0, 0.125, precision, Potential.of(harmonics), SCHEME_BY_NAME[scheme])
    return Integrator(dynamics, [Products(dynamics, df, degree, 2, 27, STEPS, is_bundled)])


def drawn(integrator):
    return direct.particles(integrator.observers[0].systems * integrator.dynamics.particles)


CASES = {
    "the preset's": {"count": 57},
    "float64": {"count": 57, "precision": "float64", "scheme": "yoshida", "df": SKEWED},
    "a pair": {"count": 2},
    "harmonics": {"count": 40, "harmonics": (1, 0, -0.5), "df": SKEWED},
    "chin": {"count": 21, "precision": "float64", "scheme": "chin", "harmonics": (1, 0.5), "degree": 40},
}


@pytest.mark.parametrize("name", quick_only(CASES, "the preset's"))
def test_each_system_does_what_it_would_do_alone(name):
    bundle, alone = observed(**CASES[name]), observed(**CASES[name], is_bundled=False)
    systems, (theta, u) = bundle.observers[0].systems, drawn(bundle)
    together = bundle.start(theta, u)
    ((record,),) = bundle.run(together, STEPS)
    apart = [alone.start(theta[system::systems], u[system::systems]) for system in range(systems)]
    records = np.concatenate([alone.run(state, STEPS)[0] for state in apart])

    error = 1e-10 if CASES[name].get("precision") == "float64" else 1e-3
    velocities = np.column_stack([alone.phase_space(state)[1] for state in apart]).ravel()
    assert bundle.phase_space(together)[1] == pytest.approx(velocities, abs=error)
    expected = records["products"].mean(axis=0)
    assert record["products"] == pytest.approx(expected, abs=error * abs(expected).max())
    assert record["magnetisation"] == pytest.approx(records["magnetisation"].mean(), abs=error)
    worst = max(state["worst_energy_error"] for state in apart)
    assert together["worst_energy_error"] == pytest.approx(worst, abs=error / 300)


@settings(max_examples=15)
@given(cuts=st.lists(st.integers(1, STEPS - 1), max_size=5, unique=True), count=st.integers(2, 40))
def test_bits_do_not_depend_on_where_calls_end(cuts, count):
    integrator = observed(count)
    whole, pieces = (integrator.start(*drawn(integrator)) for _ in range(2))
    records = [integrator.run(pieces, int(steps))[0] for steps in np.diff([0, *sorted(cuts), STEPS])]
    assert np.concatenate(records).tobytes() == integrator.run(whole, STEPS)[0].tobytes()
    assert whole.tobytes() == pieces.tobytes()


@pytest.mark.slow
def test_nor_on_where_the_particles_lie(monkeypatch):
    def records():
        integrator = observed(75)
        return integrator.run(integrator.start(*drawn(integrator)), STEPS)[0].tobytes()

    expected = records()
    monkeypatch.setattr(particles, "IN_PLACE_FROM", 0)
    assert records() == expected


@pytest.mark.parametrize("system", [0, 15])
def test_any_system_that_nears_the_range_of_fixed32_stops_it(system):
    """All but one particle stand together, and pull that one past the limit. The other systems feel no force."""
    integrator = observed(20)
    theta, u = np.repeat(np.arange(20) * np.pi / 10, 16).reshape(20, 16), np.zeros((20, 16))
    theta[:, system] = 0.0
    theta[0, system], u[0, system] = (
        -np.pi / 2 - 2,
        0.999 * integrator.parameters.top_speed * integrator.parameters.unit,
    )
    with pytest.raises(hmfmpi.HmfError, match="outside fixed32's range"):
        integrator.run(integrator.start(theta.ravel(), u.ravel()), STEPS)


def test_its_error_is_that_of_so_many_more_realisations(tmp_path):
    (bundled,) = measured(simulate(tmp_path / "a", **BUNDLED | {"realisations": 150}))
    (plain,) = measured(simulate(tmp_path / "b", **BUNDLED | {"realisations": 600, "bundle": False}))
    scatters = [one["slopes"][:, 2].std() for one in (bundled, plain)]
    assert scatters[1] / scatters[0] == pytest.approx(4, rel=0.25)
    error = np.hypot(bundled.fourth_moment_rate_error, plain.fourth_moment_rate_error)
    assert bundled.fourth_moment_rate == pytest.approx(plain.fourth_moment_rate, abs=4 * error)


@pytest.mark.slow
def test_ranks_do_not_change_its_bits(tmp_path, out):
    said = command("run", write(tmp_path / "c.toml", **BUNDLED), "-o", out, "--no-analysis", ranks=3).err
    assert "5 realisations of 16 systems" in said
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "alone", **BUNDLED))


def test_a_replay_is_its_first_system(out):
    (setup,) = read_campaign(BUNDLED).setups
    integrator = Integrator(setup.dynamics, setup.observers)
    state = integrator.draw(setup.sampler, 3)
    integrator.run(state, 10)
    simulation = hmfmpi.Simulation.replay(simulate(out, **BUNDLED), realisation=3)
    simulation.integrate(5)
    assert simulation.u == pytest.approx(integrator.phase_space(state)[1][::16], abs=1e-5)


def test_snapshots_refuse_it_and_the_preset_knows():
    with pytest.raises(hmfmpi.InputError, match="bundle = true cannot be used with snapshots"):
        read_campaign(BUNDLED | {"snapshots": [5]})
    assert read_campaign(BUNDLED | {"bundle": None, "preset": "fast"}).settings["bundle"]
    assert not read_campaign(BUNDLED | {"bundle": None, "preset": "fast", "snapshots": [5]}).settings["bundle"]
