"""Every scheme, against pair forces whose gradient is taken by a complex step."""

import tomllib

import direct
import numpy as np
import pytest
from campaigns import TINY, measured, quick_only, simulate

import hmfmpi
from hmfmpi.campaign.planning.advice import cost_advice
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.nbody.scheme import SCHEME_BY_NAME

each = pytest.mark.parametrize("scheme", hmfmpi.SCHEMES[1:])


def plainly(theta, u, q, dt, steps, harmonics, scheme):
    def force(theta):
        return (
            -2 / q * sum(k * h * np.sin(k * (theta[:, None] - theta)).mean(axis=1) for k, h in enumerate(harmonics, 1))
        )

    kicks, drifts, gradient = SCHEME_BY_NAME[scheme][:3]
    theta = theta + drifts[-1] / 2 * dt * u
    for stage, (kick, drift) in list(enumerate(zip(kicks, drifts, strict=True))) * steps:
        slope = np.array([(force(theta + 1e-20j * one) ** 2).sum().imag / 1e-20 for one in np.eye(u.size)])
        u = u + kick * dt * (force(theta) + (stage == len(kicks) // 2) * gradient * dt * dt * slope)
        theta = theta + drift * dt * u
    return theta - drifts[-1] / 2 * dt * u, u


@pytest.mark.parametrize(
    ("scheme", "precision", "harmonics"),
    [
        *((scheme, "float64", (1,)) for scheme in hmfmpi.SCHEMES),
        ("rowlands", "fixed32", (1,)),
        ("chin", "float64", (0.7, 0, -0.4)),
    ],
)
def test_it_matches_pair_forces(scheme, precision, harmonics):
    start = direct.particles(19)
    fast = hmfmpi.advance(*start, q=0.5, dt=0.3, steps=3, precision=precision, harmonics=harmonics, scheme=scheme)
    assert direct.distance(fast, plainly(*start, 0.5, 0.3, 3, harmonics, scheme)) < (
        1e-11 if precision == "float64" else 2e-5
    )


@each
def test_it_has_its_order_and_is_reversible_and_symplectic(scheme):
    def flow(x, steps=4, dt=0.5):
        return hmfmpi.advance(*np.reshape(x, (2, -1)), q=1, dt=dt, steps=steps, scheme=scheme)

    x = np.ravel(direct.particles(5))
    exact = direct.integrate(*x.reshape(2, -1), 1, 0.0005, 4000)
    errors = [direct.distance(flow(x, n, 2 / n), exact) for n in (32, 64)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(SCHEME_BY_NAME[scheme].order, abs=0.1)
    assert direct.distance(flow(flow(x), dt=-0.5), x.reshape(2, -1)) < 1e-12
    jacobian = np.array([np.subtract(flow(x + step), flow(x - step)).ravel() / 2e-6 for step in 1e-6 * np.eye(10)])
    form = np.kron([[0, 1], [-1, 0]], np.eye(5))
    assert jacobian @ form @ jacobian.T == pytest.approx(form, abs=1e-7)


@pytest.mark.parametrize("scheme", quick_only(hmfmpi.SCHEMES[1:], "chin"))
def test_its_default_step_keeps_a_stationary_states_energy_wherever_a_run_is_cut(out, scheme):
    keys = {
        "particles": 100,
        "stationary": True,
        "magnetisation": 0.5,
        "realisations": 3,
        "window": 3,
        "scheme": scheme,
    }
    (whole,) = measured(simulate(out, **keys, t_end=300))
    simulate(cut := out.with_name("cut"), **keys, t_end=7.35)
    assert (
        whole.max_energy_error < 1e-5
        and measured(simulate(cut, **keys, t_end=300))[0].state_digest == whole.state_digest
    )
    with pytest.raises(hmfmpi.InputError, match="scheme is yoshida, but was"):
        simulate(out, **keys | {"scheme": "yoshida"}, t_end=300)


@pytest.mark.slow
def test_the_leapfrogs_own_jitter_is_taken_out(out):
    """Left in, it makes the scatter at the shortest lag five times larger."""
    keys = {"particles": 300, "q": 24.5, "realisations": 60, "method": "fluctuations", "t_end": 1056, "sample_every": 8}
    usual, found = (measured(simulate(out.with_name(s), **keys, scheme=s), lag=8)[0] for s in ("yoshida", "rowlands"))
    assert found.fourth_moment_rate_error < 1.5 * usual.fourth_moment_rate_error
    assert found.fourth_moment_rate == pytest.approx(2.233, abs=4 * found.fourth_moment_rate_error)


def test_plan_gives_lines_that_paste():
    keys = {"particles": 300, "q": 24.5, "realisations": 2, "method": "fluctuations", "degree": 10, "sample_every": 8}
    (advice,) = (note for note in hmfmpi.plan(keys).notes if "cheaper" in note)
    better = tomllib.loads(advice.partition("\n")[2])
    assert better == {"run": {"preset": "fast"}}
    assert not list(cost_advice(read_campaign(keys | better), 1))
    assert "split = true" in list(cost_advice(read_campaign(TINY), 4))[-1] and "split" not in str(
        list(cost_advice(read_campaign(TINY), 3))
    )
