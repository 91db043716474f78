"""A field that changes in time, as the table that the kernel reads: a column for each step.

A column holds h at the step's start, h at each kick, and each kick's weight times dt dh/dt. Those last give the field's
work, to the scheme's own order. The slope is that of the polynomial through the step's values, so a jump counts too.
"""

import math
from functools import cache

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import Dynamics, Scheme

#: One table covers no more steps than this.
LONGEST_TABLE = 2**13
#: The radians by which a drive may turn in one step.
LARGEST_TURN = 1.0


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
    return table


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
