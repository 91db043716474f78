"""When the fluctuation method samples a realisation, and how long that lasts: by default, and with the preset."""

import math
from collections.abc import Sequence

from hmfmpi.campaign.setups import Setup
from hmfmpi.theory.finite_n import blurring_time

#: In dynamical times: the wait for correlations to build up, and the time between samples.
SETTLING, USUAL_SAMPLING = 32.0, 4.0
#: The slow time within which the flux stays near its first value; and that within which it stays within 0.3% of it.
LONGEST_TAU, UNBIASED_TAU = 0.002, 5e-5
#: A realisation's length, in default lags. The last two are the preset's, for a bundle and for one system.
FEWEST_LAGS, USUAL_LAGS, BUNDLED_LAGS, MANY_LAGS = 4, 16, 32, 96
#: The finite-N theory: shortening the lag by a factor of e raises the rate by up to LAG_EFFECT/t_b, or more if F has
#: a feature narrower than BROAD. `short_lag` allows a rise of LAG_TOLERANCE. These three shape stored records.
LAG_EFFECT, BROAD, LAG_TOLERANCE = 0.7, 0.5, 0.005
#: Up to this N, a bundle stays in a core's own caches.
MOST_BUNDLED = 1024
#: Measured: the rounding error of a polynomial's mean, in float32.
FLOAT32_NOISE = 3e-8
#: Measured: the lags that the two ends of a realisation waste, and by how much `symmetrise` divides the worst variance.
WASTED_LAGS, SYMMETRY_GAIN = 2.5, 1.3


def settling_steps(setup: Setup) -> int:
    """Those before the sampling starts."""
    return round(SETTLING / setup.dt)


def least_lag(setup: Setup) -> float:
    """In dynamical times: 2 t_b; or with `short_lag`, the shortest that gives the default's rate, down to t_b."""
    t_b = blurring_time(setup.particles, setup.q)
    if not setup.settings["short_lag"]:
        return 2 * t_b
    usual = USUAL_SAMPLING * 2.0 ** max(0, math.ceil(math.log2(2 * t_b / USUAL_SAMPLING) - 1e-12))
    breadth = min(1.0, setup.state.df.feature / BROAD) if setup.state.df else 0.0
    return max(t_b, usual * math.exp(-LAG_TOLERANCE / LAG_EFFECT * t_b * breadth ** (4 / 3)))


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


def _lags_within(setup: Setup, tau: float) -> float:
    """How many default lags fit in this slow time. A potential that relaxes faster gets less of it."""
    dynamics = setup.dynamics
    steps = tau / (dynamics.dt * dynamics.slow_time_rate * dynamics.potential.pace)
    return (steps - settling_steps(setup)) / default_lag(setup)


def length_in_lags(setup: Setup) -> int:
    """Of a realisation that is given no end."""
    usual = int(max(FEWEST_LAGS, min(USUAL_LAGS, _lags_within(setup, LONGEST_TAU))))
    return setup.settings["length_in_lags"] or usual


def worth(setup: Setup) -> float:
    """One realisation's variance falls with the number of lags that it holds, however long each is."""
    lags = (setup.steps - settling_steps(setup)) / default_lag(setup)
    symmetry = SYMMETRY_GAIN if setup.settings["symmetrise"] else 1.0
    return max(lags - WASTED_LAGS, 0.5) * symmetry * setup.systems


def against_bundles(setup: Setup) -> str | None:
    """The key that needs a realisation to be one system, if one does."""
    return next((key for key in ("snapshots", "diagnostics") if setup.settings[key]), None)


def _suits_a_bundle(setup: Setup) -> bool:
    """Its sums may be in float32. Their rounding adds no bias, but it must be small beside what a lag changes."""
    change = math.sqrt(2 * least_lag(setup) * setup.dynamics.slow_time_rate / setup.particles)
    return setup.particles <= MOST_BUNDLED and change > 10 * FLOAT32_NOISE and not against_bundles(setup)


def economies(setups: Sequence[Setup]) -> dict[str, object]:
    """The keys that the preset should try, in order."""
    is_bundled = all(map(_suits_a_bundle, setups))
    found: dict[str, object] = {"short_lag": True, "bundle": is_bundled}

    # A long realisation wastes less on its two ends, on its draws and on Python.
    longest = BUNDLED_LAGS if is_bundled else MANY_LAGS
    lags = int(min(longest, *(_lags_within(setup, UNBIASED_TAU) for setup in setups)))
    if lags > USUAL_LAGS and not setups[0].asked_steps:
        found["length_in_lags"] = lags

    df = setups[0].state.df
    if df and df.symmetric:
        found["symmetrise"] = True
    return found
