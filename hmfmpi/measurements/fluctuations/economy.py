"""What the preset may do to the fluctuation method, and what that is worth."""

import math
from collections.abc import Sequence

from hmfmpi.campaign.schema import FIRST_STAGE
from hmfmpi.campaign.setups import Setup
from hmfmpi.measurements.fluctuations.timing import USUAL_LAGS, default_lag, lags_within, least_lag, settling_steps
from hmfmpi.nbody.accuracy import is_hot
from hmfmpi.nbody.scheme import PRECISIONS

#: The slow time within which the flux stays within 0.3% of its first value.
UNBIASED_TAU = 5e-5
#: The longest realisation, in lags: of one system, and of a bundle.
MANY_LAGS, BUNDLED_LAGS = 96, 32
#: Up to this N, a bundle stays in a core's own caches.
MOST_BUNDLED = 1024
MOST_SYSTEMS = max(precision.lanes for precision in PRECISIONS.values())
#: Measured: the rounding error of a polynomial's mean, in float32.
FLOAT32_NOISE = 3e-8
#: Measured: the lags that the two ends of a realisation waste, and by how much `symmetrise` divides the worst variance.
WASTED_LAGS, SYMMETRY_GAIN = 2.5, 1.3
#: Measured: the least that a flux's worst variance over one lag has been, at degree 24. It goes about as the cube.
LEAST_VARIANCE = 6.0
#: With that variance, a target should still take so many. Fewer would know their own error poorly.
FEWEST_REALISATIONS = 2 * FIRST_STAGE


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
    slow_lag = least_lag(setup) * setup.dynamics.slow_time_rate * setup.dynamics.potential.pace
    change = math.sqrt(2 * slow_lag / setup.particles)
    return setup.particles <= MOST_BUNDLED and change > 10 * FLOAT32_NOISE and not against_bundles(setup)


def _room(setup: Setup) -> float:
    """The most lags that a realisation may hold, in all. With more, too few realisations would meet the target."""
    if not (target := setup.settings["target_error"]):
        return math.inf
    variance = LEAST_VARIANCE * (setup.settings["degree"] / 24) ** 3 * setup.dynamics.potential.pace**2
    return variance / target / target / FEWEST_REALISATIONS


def economies(setups: Sequence[Setup]) -> dict[str, object]:
    """The keys that the preset should try, in order."""
    first, room = setups[0], _room(setups[0])
    if first.state.is_thermal:  # all that is measured is then the error of the steps, which these would change
        return {}
    is_bundled = room >= MOST_SYSTEMS * USUAL_LAGS and all(map(_suits_a_bundle, setups))
    found: dict[str, object] = {"short_lag": True, "bundle": is_bundled}

    # A long realisation wastes less on its two ends, on its draws and on Python.
    longest = min(BUNDLED_LAGS, room / MOST_SYSTEMS) if is_bundled else min(MANY_LAGS, room)
    lags = int(min(longest, *(lags_within(setup, UNBIASED_TAU) for setup in setups)))
    if lags > USUAL_LAGS and not first.asked_steps:
        found["length_in_lags"] = lags

    # Rowlands's steps hold the energy poorly, and the noise of that would swamp the s of a nearly Gaussian F.
    if all(is_hot(setup.dynamics) for setup in setups):
        found["subtract_energy"] = True
    if first.state.df and first.state.df.symmetric:
        found["symmetrise"] = True
    return found
