"""The look that a simulation takes ahead at a user's field, to learn where its step must be chosen again.

Those places follow from the field alone, so they do not depend on how a run is cut into calls.
"""

import math
from typing import NamedTuple

import numpy as np

from hmfmpi.nbody.driving import ShapeBounds, survey_shape
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.states.step_choice import squared_jumps

#: A user's field is surveyed so many steps ahead.
SURVEYED_STEPS = 1024


class Stretch(NamedTuple):
    """Some steps that may be taken as they are, and what is known of the field at their end."""

    goal: int
    bounds: ShapeBounds
    squared_jumps: float
    needs_new_step: bool
    ends_at_jump: bool = False


def train_of(total: float, bounds: ShapeBounds) -> float:
    """Return the sum of squared jumps that the step must allow for, when those so far come to `total`.

    A single pulse needs no allowance. Otherwise it holds until the total has doubled. Its logarithm leaves room for
    the errors that were made with earlier, longer steps.
    """
    largest = bounds.jump * bounds.jump
    if total <= largest:
        return 0.0
    ceiling = 2.0 ** math.frexp(total)[1]
    return ceiling * (1 + math.log(1 + ceiling / largest))


def next_stretch(dynamics: Dynamics, start: int, goal: int, bounds: ShapeBounds, total: float) -> Stretch:
    """Return the steps from `start` towards `goal`, until the field outgrows its bounds or its allowance for jumps."""
    goal = min(goal, start + SURVEYED_STEPS)
    survey = survey_shape(dynamics, np.arange(start, goal, dtype=float))
    is_beyond = np.asarray((survey > np.array(bounds)).any(axis=1))
    jumps = squared_jumps(survey)
    allowed = train_of(total, bounds)
    for place in np.flatnonzero(is_beyond | (jumps > 0)).tolist():
        if is_beyond[place]:
            wider = bounds.widened(survey[place])
            return Stretch(start + place, wider, total, needs_new_step=True, ends_at_jump=bool(jumps[place]))
        total += float(jumps[place])
        if train_of(total, bounds) > allowed:
            return Stretch(start + place + 1, bounds, total, needs_new_step=True, ends_at_jump=True)
    return Stretch(goal, bounds, total, needs_new_step=False)
