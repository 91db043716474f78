"""A field that changes in time, as the table that the kernel reads: a column for each step.

A column holds h at the step's start, h at each kick, and each kick's weight times dt dh/dt. Those last give the field's
work, to the scheme's own order. The slope is that of the polynomial through the step's values, so a jump counts too.

A user's function may jump between two kicks. In such a step, the kicks take the parabola that fits it best, which has
the same impulse and the same mean time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import Dynamics, Scheme
from hmfmpi.nbody.surroundings import HIGHEST_FREQUENCY

#: One table covers no more steps than this.
LONGEST_TABLE = 2**13
#: The radians by which a drive may turn in one step.
LARGEST_TURN = 1.0
#: A user's function is looked at so many times in each step, and so many in a step where it jumps.
LOOKS = 32
FINE_LOOKS = 2048
#: A fourth difference of the looks that exceeds this share of h marks a jump. A wave of LARGEST_TURN gives a tenth.
ROUGHNESS = 1e-5


class ShapeBounds(NamedTuple):
    """Bounds on a user's field, in standard units: on |h|, on |d²h/dt²|, and on a jump of h."""

    strength: float = 1e-3
    curvature: float = 1e-3
    jump: float = 1e-3

    @property
    def frequency(self) -> float:
        """The frequency of a wave that has these bounds."""
        return math.sqrt(self.curvature / self.strength)

    def widened(self, values: Reals) -> "ShapeBounds":
        """Return bounds that hold these values too, with some room for them to grow."""
        pairs = zip(self, values, strict=True)
        wider = ShapeBounds(*(bound if value <= bound else 1.5 * float(value) for bound, value in pairs))
        if wider.frequency > HIGHEST_FREQUENCY:
            raise InputError("The field's function changes too fast for any step to follow it. Make it smoother.")
        return wider


def _looks(dynamics: Dynamics, steps: Reals) -> Reals:
    """Return h at even times within each of these steps, ends included. There is a column for each step."""
    assert dynamics.drive
    return dynamics.field * dynamics.drive.at(np.add.outer(np.arange(LOOKS + 1) / LOOKS, steps) * dynamics.dt)


def survey_shape(dynamics: Dynamics, steps: Reals) -> Reals:
    """Return a row for each of these steps, with the values that `ShapeBounds` must hold there."""
    looks = _looks(dynamics, steps)
    spacing = dynamics.dt / LOOKS / math.sqrt(dynamics.q / 2)
    bends = abs(np.diff(looks, 2, axis=0))  # a jump sets their largest, and leaves their median alone
    return np.column_stack([abs(looks).max(axis=0), np.median(bends, axis=0) / spacing**2, bends.max(axis=0)])


@cache
def _nodes(scheme: Scheme) -> tuple[list[float], list[int], Reals]:
    """Return the times of a step at which h is needed, ends included; each kick's place among them; and the weights.

    A node's weight for a kick is the kick's own, times the slope there of that node's Lagrange polynomial.
    """
    times = [round(time, 14) + 0.0 for time in scheme.kick_times]
    nodes = sorted({0.0, *times, 1.0}, key=lambda time: (time == 1, time != 0, time))

    def slope(node: float, time: float) -> float:
        others = [other for other in nodes if other != node]
        terms = (math.prod(time - x for x in others if x != left_out) for left_out in others)
        return math.fsum(terms) / math.prod(node - other for other in others)

    weights = [[kick * slope(node, time) for kick, time in zip(scheme.kicks, times, strict=True)] for node in nodes]
    return nodes, list(map(nodes.index, times)), np.array(weights)


def drive_table(dynamics: Dynamics, start: int, stop: int) -> Reals:
    """Return the table for the steps from `start` up to `stop`. Its last column holds only h at `stop`."""
    assert dynamics.drive
    nodes, places, weights = _nodes(dynamics.scheme)
    steps = stop - start
    shares = np.add.outer(nodes[:-1], np.arange(start, stop, dtype=float)).ravel()
    values = dynamics.field * dynamics.drive.at(np.append(shares, stop) * dynamics.dt)
    at_nodes = [*values[:-1].reshape(len(nodes) - 1, steps), np.append(values[1:steps], values[-1])[:steps]]
    _require_short_step(dynamics, nodes, at_nodes, start)

    table = np.zeros((1 + 2 * len(places), steps + 1))
    table[0] = np.append(at_nodes[0], values[-1])
    table[1 : 1 + len(places), :-1] = [at_nodes[place] for place in places]
    for weight, value in zip(weights[1:], at_nodes[1:], strict=True):
        table[1 + len(places) :, :-1] += weight[:, None] * (value - at_nodes[0])
    if steps and dynamics.drive.shape and dynamics.drive.follows_jumps:
        looks = _looks(dynamics, np.arange(start, stop, dtype=float))
        is_rough = abs(np.diff(looks, 4, axis=0)).max(axis=0) > ROUGHNESS * abs(looks).max(axis=0)
        for column in np.flatnonzero(is_rough).tolist():
            table[1:, column] = _rough_step(dynamics, start + column, *table[0, column : column + 2])
    return table


def _rough_step(dynamics: Dynamics, step: int, first: float, last: float) -> list[float]:
    """Return the kicks' h and their shares of its change, for a step in which h is not smooth.

    `first` and `last` are h at its two ends. With x as the time from the middle, in steps, the shares c satisfy
    Σ c xⁿ = ∫ xⁿ dh up to n = 2. So they give the work ∫ m dh for any m that is a parabola.
    """
    assert dynamics.drive
    x = (np.arange(FINE_LOOKS) + 0.5) / FINE_LOOKS - 0.5
    h = dynamics.field * dynamics.drive.at((step + 0.5 + x) * dynamics.dt)
    mean = float(h.mean())
    kicks = [time - 0.5 for time in dynamics.scheme.kick_times]
    if len(kicks) == 1:
        return [mean, last - first]

    slope = 12 * float(((h - mean) * x).mean())
    bend = 180 * float(((h - mean) * (x * x - 1 / 12)).mean())
    values = [mean + slope * time + bend * (time * time - 1 / 12) for time in kicks]
    outer = kicks[-1]
    odd = ((last + first) / 2 - mean) / outer
    even = ((last - first) / 4 - slope / 6) / (outer * outer)
    shares = [0.0] * len(kicks)
    shares[0] = (even - odd) / 2
    shares[len(kicks) // 2] = last - first - even
    shares[-1] = (even + odd) / 2
    return values + shares


def _require_short_step(dynamics: Dynamics, nodes: list[float], at_nodes: list[Reals], start: int) -> None:
    """Refuse a user's field that changes too fast for the step.

    Within a step, cos ωt strays from a straight line by up to (ω dt)²/8. A few jumps may do so too.
    """
    assert dynamics.drive
    middle = min(range(len(nodes)), key=lambda place: abs(nodes[place] - 0.5))
    bend = abs(at_nodes[middle] - (at_nodes[0] + nodes[middle] * (at_nodes[-1] - at_nodes[0])))
    size = max(abs(values).max(initial=0) for values in (at_nodes[0], at_nodes[middle]))
    if not dynamics.drive.frequency and (bend > LARGEST_TURN**2 / 8 * size).sum() > 4 + bend.size / 4:
        dt = abs(dynamics.dt) * dynamics.drive.time_unit
        raise InputError(
            f"dt = {dt:g} is too long for the field, which turns within a step from t = {start * dt:g} on. Use one "
            "below a tenth of its period."
        )
