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


def _doubled_to(start: float, least: float) -> float:
    """The first of start, 2 start, 4 start, … that is `least` or more."""
    return start * 2.0 ** max(0, math.ceil(math.log2(least / start) - 1e-12))


def _is_flat(setup: Setup) -> bool:
    return setup.particles >= FLAT_PARTICLES and round(blurring_time(setup.particles, setup.q), 9) >= FLAT_TIME


def _sparse_sampling(setups: Sequence[Setup]) -> float:
    """Two samples within a lag raise its error by only 2 or 3%.

    On a flat plateau the lag need be only 2 t_b; otherwise it stays the default's. All the setups share one spacing,
    and their lags are its doubles. So each setup's ideal spacing is tried, and the cheapest for all of them is taken.
    """
    lags = [2 * blurring_time(setup.particles, setup.q) for setup in setups]
    if not all(map(_is_flat, setups)):
        lags = [_doubled_to(USUAL_SAMPLING, lag) for lag in lags]
    lags = [lag * setup.units.time for lag, setup in zip(lags, setups, strict=True)]

    def cost(spacing: float) -> float:
        pairs = zip(lags, setups, strict=True)
        return sum(_doubled_to(spacing, lag) / setup.time_per_step * setup.particles for lag, setup in pairs)

    shortest, step = min(lags), max(setup.time_per_step for setup in setups)
    spacings = {lag / 2 ** math.floor(math.log2(lag / shortest) + 1 + 1e-12) for lag in lags}
    best = min(sorted(spacings), key=cost)
    return float(f"{math.ceil(best / step - 1e-9) * step:.6g}")
