"""The edges of a setup's bins. By default they hold its velocities at their hottest, and resolve their coldest.

All of this shapes stored records, so its arithmetic must not change. It is plain, so that it is the same on any CPU.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals

if TYPE_CHECKING:
    from hmfmpi.campaign.setups import Setup

#: The usual range is kept if the hottest dispersion lies between these multiples of the initial one.
NEARLY_INITIAL = (0.9, 1.07)
#: The range is widened if F has more than the first of these shares outside it. It then leaves out the second, as
#: three dispersions of a Gaussian do.
HEAVY_TAILS = 0.005
GAUSSIAN_TAILS = 0.0027
#: The usual number of bins is multiplied by no more than this.
MOST_REFINEMENT = 10


def bin_edges(setup: "Setup") -> Reals:
    """Return the edges, in units of the dispersion. The setting `fitted_edges` names the keys that are left to us."""
    settings = setup.settings
    if settings.range:
        low, high = (end / setup.units.speed**setup.axis_unit.power for end in settings.range)
        return np.linspace(low, high, settings.bins + 1)

    low, high = setup.kinetics.axis.usual_range()
    bins = settings.bins
    fitted = settings["fitted_edges"] or ()
    if setup.axis == "u" and "range" in fitted and setup.is_native:
        coldest, hottest = _extreme_dispersions(setup)
        if not NEARLY_INITIAL[0] < hottest < NEARLY_INITIAL[1]:
            high = float(f"{high * hottest:.2g}")
        high = _holding_tails(setup, high)
        low = -high
        if "bins" in fitted:  # the coldest dispersion gets at least half as many as a hot state's does
            bins *= math.ceil(hottest / max(2 * coldest, hottest / MOST_REFINEMENT) - 1e-9)
    return np.linspace(low, high, bins + 1)


def _holding_tails(setup: "Setup", high: float) -> float:
    """Return `high`; or a larger speed, if the tails of the initial F reach well beyond ±high."""
    if setup.state.df is None or not setup.temperature:
        return high
    u, left = setup.state.df.cumulative
    below, within = np.interp([-high, high], u, left)
    if below + 1 - within <= HEAVY_TAILS:
        return high
    ends = np.interp([GAUSSIAN_TAILS / 2, 1 - GAUSSIAN_TAILS / 2], left, u)
    return float(f"{abs(ends).max():.2g}")


def _extreme_dispersions(setup: "Setup") -> tuple[float, float]:
    """Estimate the least dispersion on which any species may settle, and the greatest that any may reach."""
    masses = [one.mass for one in setup.sampler.species] or [1.0]
    coldest = hottest = _hottest_in_isolation(setup)
    if setup.point.friction:
        coldest = setup.point.bath_temperature or 0.0
        hottest = max(hottest, coldest)
    unit = setup.q / 2
    return math.sqrt(coldest / unit / max(masses)), math.sqrt(hottest / unit / min(masses))


def _hottest_in_isolation(setup: "Setup") -> float:
    """Estimate the highest temperature that the particles reach, in standard units.

    A cluster's swings up to twice its energy above the ground state; but it melts at half of the attraction. The fall
    into a field's well adds to that. The coldest state is still heated by the 1/√N noise of its angles.
    """
    state = setup.state
    modes = state.potential.modes
    field = setup.point.field
    weights = {k: h if h > 0 else 2 * h for k, h in modes.items()}  # a repulsion's waves break, and leave long tails
    if_homogeneous = setup.temperature - math.fsum(h * state.squared_mode(k) for k, h in weights.items())
    attraction = math.fsum(h for h in modes.values() if h > 0)
    if_clustered = min(attraction + if_homogeneous, attraction / 2)
    from_field = abs(field) if "drive" in setup.features else abs(field) - field * state._m_x()
    from_noise = 2 * math.fsum(map(abs, modes.values())) / setup.particles
    return max(setup.temperature, max(if_homogeneous, if_clustered) + from_field, from_noise)
