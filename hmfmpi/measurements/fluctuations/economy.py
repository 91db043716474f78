"""What the preset may do to the fluctuation method, and what that is worth."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hmfmpi.campaign.setup_steps import StepWishes
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.validation import FIRST_STAGE
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.measurements.fluctuations.products import FEWEST_BLOCKS
from hmfmpi.measurements.fluctuations.timing import USUAL_LAGS, OwnKeys, Timing
from hmfmpi.nbody.accuracy import LONG_STEP, is_hot
from hmfmpi.nbody.scheme import PRECISIONS
from hmfmpi.states.step_choice import Aim

# scripts/studies/preset_constants.py measures what each constant down to LEAST_VARIANCE rests on.
#: The slow time within which the flux stays within 0.3% of its first value.
UNBIASED_TAU = 5e-5
#: The longest realisation, in lags: of one system, and of a bundle.
MANY_LAGS = 96
BUNDLED_LAGS = 32
#: Up to this N, a bundle stays in a core's own caches.
MOST_BUNDLED = 1024
MOST_SYSTEMS = max(precision.lanes for precision in PRECISIONS.values())
#: The rounding error of a polynomial's mean, in float32.
FLOAT32_NOISE = 3e-8
#: The most lags that the two ends of a realisation waste, and by how much `symmetrise` divides the worst variance.
WASTED_LAGS = 2.5
SYMMETRY_GAIN = 1.3
#: A low bound on a flux's worst variance over one lag, at degree 24. It goes about as the cube.
LEAST_VARIANCE = 6.0
#: With that variance, a target should still take two first stages. Fewer would know their own error poorly.
FEWEST_REALISATIONS = 2 * FIRST_STAGE
#: For the first harmonic, in dynamical times: the steps between the longest and Rowlands's usual one.
LONGER_STEPS = (LONG_STEP, 0.6, 0.575, 0.55, 0.525)
#: Of the false resonance's rate to a typical flux's. Its mean effect is then about 0.01%. The limit is so low because
#: one such pair can raise the mean d<u⁴>/dτ of 15,000 bundles by 1.5%, for a nearly Gaussian F. The case "heavy tails"
#: of scripts/studies/preset_bias.py lies at the limit.
MOST_FALSE_PAIRS = 1e-8
#: A file that gives any of these is tuned by hand, and gets the preset only if it asks.
TUNING_KEYS = frozenset(
    {
        *("dt", "scheme", "precision", "t_end", "tau_end", "sample_every", "length_in_lags"),
        *("short_lag", "bundle", "subtract_energy", "symmetrise"),
    }
)


def worth(setup: Setup) -> float:
    """Return the inverse of one realisation's variance, up to a factor.

    That variance falls with the number of lags that the realisation holds, however long each is.
    """
    timing = Timing.of(setup)
    lags = (setup.steps - timing.settling) / timing.default_lag
    return max(lags - WASTED_LAGS, 0.5) * (SYMMETRY_GAIN if timing.keys.symmetrise else 1.0) * setup.systems


def key_against_bundles(setup: Setup) -> str | None:
    """Return the name of a key that rules out bundles, since it looks at a single system; or None."""
    if setup.settings.snapshots:
        return "snapshots"
    return "diagnostics" if setup.settings.code.diagnostics else None


def step_wishes(setup: Setup) -> StepWishes:
    """Return what the fluctuation method asks of a step."""
    if setup.kinetics.is_thermal:  # all that is measured is then the error of the steps
        return StepWishes(Aim.ACCURATE)
    if not setup.settings.preset:
        return StepWishes()
    may_lengthen = setup.settings["subtract_energy"] and setup.kinetics.stays_homogeneous
    return StepWishes(Aim.CHEAP, rowlands_step=_longer_step(setup) if may_lengthen else None)


def economies(setups: Sequence[Setup]) -> KeyValues:
    """Return the keys that make the flux's error cheapest, and add no bias."""
    first = setups[0]
    own = OwnKeys.of(first)
    if first.kinetics.is_thermal:
        return {}

    def unless_given(name: str, wanted: bool) -> bool:
        return getattr(own, name) if name in first.settings.given else wanted

    # Rowlands's steps hold the energy poorly, and the noise of that would swamp the s of a nearly Gaussian F.
    keys: KeyValues = {"subtract_energy": unless_given("subtract_energy", all(is_hot(s.dynamics) for s in setups))}
    setups = [replace(setup, settings=setup.settings.changed(**keys)) for setup in setups]  # it allows a longer step
    timings = [Timing(setup, setup.dynamics, own._replace(short_lag=True)) for setup in setups]
    keys["short_lag"] = unless_given("short_lag", all(map(_holds_its_lag, timings)))
    timings = [timing._replace(keys=own._replace(short_lag=keys["short_lag"])) for timing in timings]
    room = _most_lags_in_all(first, own.degree)
    keys["bundle"] = unless_given("bundle", room >= MOST_SYSTEMS * USUAL_LAGS and all(map(_suits_a_bundle, timings)))

    # A long realisation wastes less on its two ends, on its draws and on Python.
    longest = min(BUNDLED_LAGS, room / MOST_SYSTEMS) if keys["bundle"] else min(MANY_LAGS, room)
    lags = int(min(longest, *(timing.lags_within(UNBIASED_TAU) for timing in timings)))
    if lags > USUAL_LAGS and not first.asked_steps:
        keys["length_in_lags"] = lags
    return keys | {"symmetrise": bool(first.state.df and first.state.df.symmetric)}


def _longer_step(setup: Setup) -> float | None:
    """Return the longest of the longer steps that is clear of the false resonance, or None if none is."""
    for step in LONGER_STEPS:
        if _clears_false_resonance(setup, step):
            return step / setup.state.potential.highest
    return None


def _clears_false_resonance(setup: Setup, step: float) -> bool:
    """Say whether this step meets too few pairs in false resonance to matter.

    Pairs whose velocities differ by 2π over the step would act N Q² times faster than the flux.
    """
    df = setup.kinetics.medium().df
    u, spacing = np.linspace(*df.support(), 2001, retstep=True)
    pairs = float(df.density(u) @ df.density(u + math.tau / step) * spacing)
    return pairs * setup.particles * setup.q**2 < MOST_FALSE_PAIRS


def _holds_its_lag(timing: Timing) -> bool:
    """Say whether a realisation is long enough for its default lag. An end that the file gives may come too soon."""
    steps = timing.setup.asked_steps
    needed = timing.settling + FEWEST_BLOCKS * timing.default_lag
    return steps is None or steps * timing.setup.dt >= (needed + 1) * timing.dynamics.dt


def _suits_a_bundle(timing: Timing) -> bool:
    """Say whether a setup can run in bundles, whose sums may be in float32.

    Their rounding adds no bias, but it must be small beside what a lag changes.
    """
    dynamics = timing.dynamics
    change = math.sqrt(2 * timing.least_lag * dynamics.slow_time_rate * dynamics.potential.pace / dynamics.particles)
    return dynamics.particles <= MOST_BUNDLED and change > 10 * FLOAT32_NOISE and not key_against_bundles(timing.setup)


def _most_lags_in_all(setup: Setup, degree: int) -> float:
    """Return the most lags that a realisation may hold. With more, too few realisations would meet the target."""
    if not (target := setup.settings.target_error):
        return math.inf
    variance = LEAST_VARIANCE * (degree / 24) ** 3 * setup.dynamics.potential.pace**2
    return variance / target / target / FEWEST_REALISATIONS
