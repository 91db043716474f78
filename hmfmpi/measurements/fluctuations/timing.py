"""When the fluctuation method samples a realisation, and how long that lasts."""

import math

from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.accuracy import is_hot
from hmfmpi.theory.finite_n import blurring_time

#: In dynamical times: the wait for correlations to build up, and the time between samples.
SETTLING, USUAL_SAMPLING = 32.0, 4.0
#: The slow time within which the flux stays near its first value.
LONGEST_TAU = 0.002
#: A realisation's length, in default lags.
FEWEST_LAGS, USUAL_LAGS = 4, 16
#: By the finite-N theory, a lag that is e times shorter changes a hot flux by up to
#: (LAG_EFFECT + PAIR_EFFECT (Q/N)^⅓)/t_b of its peak, and by more if F has a feature narrower than BROAD.
#: `short_lag` allows a change of LAG_TOLERANCE. All four shape stored records, and so does `is_hot`.
LAG_EFFECT, PAIR_EFFECT, BROAD, LAG_TOLERANCE = 0.55, 1.2, 0.5, 0.005


def settling_steps(setup: Setup) -> int:
    """Those before the sampling starts."""
    return round(SETTLING / setup.dt)


def least_lag(setup: Setup) -> float:
    """In dynamical times: 2 t_b; or with `short_lag`, the shortest that gives the default's rate, down to t_b."""
    t_b = blurring_time(setup.particles, setup.q)
    if not setup.settings["short_lag"]:
        return 2 * t_b
    usual = USUAL_SAMPLING * 2.0 ** max(0, math.ceil(math.log2(2 * t_b / USUAL_SAMPLING) - 1e-12))
    if not (setup.state.df and is_hot(setup.dynamics)):
        return usual
    breadth = min(1.0, setup.state.df.feature / BROAD) ** (4 / 3)
    q = setup.q / max(1, *map(abs, setup.dynamics.potential.harmonics))  # a stronger potential acts as a colder state
    effect = (LAG_EFFECT + PAIR_EFFECT * (q / setup.particles) ** (1 / 3)) / blurring_time(setup.particles, q)
    # Under repulsion, a better scheme than the default's already raises the flux, so less is left to allow.
    tolerance = LAG_TOLERANCE / (2 if min(setup.dynamics.potential.harmonics) < 0 else 1)
    return max(t_b, usual * math.exp(-tolerance * breadth / effect))


def sampling_stride(setup: Setup) -> int:
    """The steps between samples. Two samples in a lag raise its error by only 2 or 3%."""
    if every := setup.settings["sample_every"]:
        return max(1, round(every / setup.time_per_step))
    if setup.settings["short_lag"]:
        return math.ceil(least_lag(setup) / 2 / setup.dt)
    return max(1, round(USUAL_SAMPLING / setup.dt))


def default_lag(setup: Setup) -> int:
    """In steps: the first lag that reaches the `least_lag`."""
    lag, least = sampling_stride(setup), least_lag(setup)
    while lag * setup.dt < least * (1 - 1e-12):
        lag *= 2
    return lag


def lags_within(setup: Setup, tau: float) -> float:
    """How many default lags fit in this slow time. A potential that relaxes faster gets less of it."""
    dynamics = setup.dynamics
    steps = tau / (dynamics.dt * dynamics.slow_time_rate * dynamics.potential.pace)
    return (steps - settling_steps(setup)) / default_lag(setup)


def length_in_lags(setup: Setup) -> int:
    """Of a realisation that is given no end."""
    usual = int(max(FEWEST_LAGS, min(USUAL_LAGS, lags_within(setup, LONGEST_TAU))))
    return setup.settings["length_in_lags"] or usual
