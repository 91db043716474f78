"""Probes that the kernel serves itself, at its own speed. Each records values at the end of every window."""

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.nbody.observers.observer import NEVER, Stepper
from hmfmpi.nbody.observers.probe import Probe


def _unused(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, float]:
    return {}


class ModeProbe(Probe):
    """Records the magnetisation: the columns "end", at each window's end, and "start", at t = 0. Each is (m_x, m_y).

    It also works for a split realisation.

    Parameters
    ----------
    name : str
        The name of its table, for `samples.records`.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, None, _unused, {"start": (2,), "end": (2,)})

    def prepare(self, integrator: Stepper, state: Records) -> None:
        integrator.magnetisation(state)

    def next_pause(self, realisation: int, step: int) -> int:
        return 0 if step < 0 else int(self.schedule.ends(self.schedule.closed(np.array(step)) + 1))

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        if stop == 0:
            state[self.sums["start"]] = integrator.magnetisation(state)
        if records.size:
            records["start"] = state[self.sums["start"]]
            records["end"] = integrator.magnetisation(state)


def first_tangent(particles: int, number: int) -> Reals:
    """Any displacement will do, since the fastest direction soon takes over. This one depends on `number` alone."""
    return np.random.RandomState(number).random_sample((2, particles)) - 0.5


class TangentProbe(Probe):
    """Follows a small displacement of all the particles. It takes the steps itself, so there is no history beside it.

    Its columns are "growth", the logarithm of the displacement's length over that at t = 0; "magnetisation", which is
    |m|; and "temperature", which is <u²>. It needs float64, and must be a measurement's first probe.

    Parameters
    ----------
    name : str
        The name of its table, for `samples.records`.
    particles : int
        Their number, N.
    """

    takes_steps = True
    cost = 3.0

    def __init__(self, name: str, particles: int) -> None:
        recorded = {"growth": (), "magnetisation": (), "temperature": ()}
        super().__init__(name, None, _unused, recorded, {"tangent": (2, particles), "taken out": (1,), "first": (4,)})

    def next_pause(self, realisation: int, step: int) -> int:
        return NEVER

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        from hmfmpi.nbody.tangent import padded, stretch

        tangent, taken_out, first = (state[column] for column in self.memory.values())
        step, marks = int(state["step"]), self.schedule.ends(records["window"].astype(np.int64) + 1)
        if step == 0:
            tangent[:] = first_tangent(self.particles, int(state["realisation"]))
            marks = np.append(0, marks)
        rows, seen = padded(tangent), np.empty((marks.size, 4))
        particles = integrator.unpack(state)
        integrator.call(stretch, particles, stop, np.array([step]), stop, rows, taken_out, marks, seen)
        integrator.repack(particles, state)
        state["step"] = stop
        tangent[:] = rows[:, : self.particles]
        if step == 0:
            first[:], seen = seen[0], seen[1:]

        growth, magnetisation, kinetic, potential = seen.T
        records["growth"] = growth - first[0]
        records["magnetisation"] = magnetisation
        records["temperature"] = 2 * kinetic
        errors = abs(kinetic + potential - first[2] - first[3]) / (first[2] + abs(first[3]) or 1.0)
        state["worst_energy_error"] = errors.max(initial=float(state["worst_energy_error"]))
