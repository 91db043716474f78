"""When the fluctuation method samples a realisation, and how long that lasts: by default, and with the preset."""

import math
from collections.abc import Sequence

from hmfmpi.campaign.setups import Setup
from hmfmpi.theory.finite_n import blurring_time

#: In dynamical times: the wait for correlations to build up, and the time between samples.
SETTLING, USUAL_SAMPLING = 32.0, 4.0
#: The slow time within which the flux stays near its first value; and that within which it stays within 0.3% of it.
LONGEST_TAU, UNBIASED_TAU = 0.002, 5e-5
#: A realisation's length, in default lags. The last is the preset's.
FEWEST_LAGS, USUAL_LAGS, MANY_LAGS = 4, 16, 96
#: From this N and this t_b, the rate hardly depends on a lag past 2 t_b. Below them it can fall by a further 2%.
FLAT_PARTICLES, FLAT_TIME = 500, 40
#: Measured: the lags that the two ends of a realisation waste, and by how much `symmetrise` divides the worst variance.
WASTED_LAGS, SYMMETRY_GAIN = 2.5, 1.3


def settling_steps(setup: Setup) -> int:
    """Those before the sampling starts."""
    return round(SETTLING / setup.dt)


def sampling_stride(setup: Setup) -> int:
    """The steps between samples."""
    every = setup.settings["sample_every"]
    return max(1, round(every / setup.time_per_step if every else USUAL_SAMPLING / setup.dt))


def default_lag(setup: Setup) -> int:
    """In steps: the first lag of 2 t_b or more."""
    lag = sampling_stride(setup)
    while lag * setup.dt < 2 * blurring_time(setup.particles, setup.q) * (1 - 1e-12):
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
    return max(lags - WASTED_LAGS, 0.5) * symmetry


def economies(setups: Sequence[Setup]) -> dict[str, object]:
    """The keys that the preset should try, in order."""
    found: dict[str, object] = {"sample_every": _sparse_sampling(setups)}

    # A long realisation wastes less on its two ends, on its draws and on Python.
    lags = int(min(MANY_LAGS, *(_lags_within(setup, UNBIASED_TAU) for setup in setups)))
    if lags > USUAL_LAGS and not setups[0].asked_steps:
        found["length_in_lags"] = lags

    df = setups[0].state.df
    if df and df.symmetric:
        found["symmetrise"] = True
    return found


def _shortest_lag(setup: Setup, is_flat: bool) -> float:
    """In dynamical times. On a flat plateau it is just 2 t_b; otherwise it is the one that the defaults give."""
    lag = 2 * blurring_time(setup.particles, setup.q)
    if is_flat:
        return lag
    return USUAL_SAMPLING * 2 ** max(0, math.ceil(math.log2(lag / USUAL_SAMPLING) - 1e-12))


def _sparse_sampling(setups: Sequence[Setup]) -> float:
    """Two samples within a lag raise its error by only 2 or 3%."""
    is_flat = all(s.particles >= FLAT_PARTICLES and blurring_time(s.particles, s.q) >= FLAT_TIME for s in setups)
    first = min(setups, key=lambda setup: _shortest_lag(setup, is_flat) * setup.units.time)
    stride = math.ceil(_shortest_lag(first, is_flat) / 2 / first.dt - 1e-9)
    return float(f"{stride * first.time_per_step:.6g}")
