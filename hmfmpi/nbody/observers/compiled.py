"""Probes that the kernel serves itself, at its own speed. Each records values at the end of every window."""

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.nbody.observers.observer import NEVER, Stepper
from hmfmpi.nbody.observers.probe import Probe


def _no_look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, float]:
    """Stand in for the `look` of a probe that never calls one."""
    return {}


class ModeProbe(Probe):
    """A probe of the magnetisation, (m_x, m_y). Its columns are "end", at each window's end, and "start", at t = 0.

    It also works for a split realisation.

    Parameters
    ----------
    name : str
        The name of its table, for `samples.records`.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, None, _no_look, {"start": (2,), "end": (2,)})

    def prepare(self, integrator: Stepper, state: Records) -> None:
        integrator.magnetisation(state)

    def next_pause(self, realisation: int, step: int) -> int:
        if step < 0:
            return 0
        return int(self.schedule.ends(self.schedule.closed(np.array(step)) + 1))

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        if stop == 0:
            state[self.sums["start"]] = integrator.magnetisation(state)
        if records.size:
            records["start"] = state[self.sums["start"]]
            records["end"] = integrator.magnetisation(state)


def first_tangent(particles: int, number: int) -> Reals:
    """Return a first displacement (δθ, δu) of the particles, which depends on `number` alone.

    Any displacement will do, since the fastest direction soon takes over.
    """
    return np.random.RandomState(number).random_sample((2, particles)) - 0.5


class TangentProbe(Probe):
    """A probe that follows a small displacement of all the particles. It takes the steps itself, so has no history.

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
        super().__init__(name, None, _no_look, recorded, {"tangent": (2, particles), "taken out": (1,), "first": (4,)})

    def next_pause(self, realisation: int, step: int) -> int:
        return NEVER

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        from hmfmpi.nbody.tangent import pad_tangent, tangent_loop

        tangent, taken_out, first = (state[column] for column in self.memory.values())
        step = int(state["step"])
        marks = self.schedule.ends(records["window"].astype(np.int64) + 1)
        if step == 0:
            tangent[:] = first_tangent(self.particles, int(state["realisation"]))
            marks = np.append(0, marks)
        rows = pad_tangent(tangent)
        values = np.empty((marks.size, 4))
        particles = integrator.unpack(state)
        integrator.call(tangent_loop, particles, stop, np.array([step]), stop, rows, taken_out, marks, values)
        integrator.repack(particles, state)
        state["step"] = stop
        tangent[:] = rows[:, : self.particles]
        if step == 0:
            first[:] = values[0]
            values = values[1:]

        growth, magnetisation, kinetic, potential = values.T
        records["growth"] = growth - first[0]
        records["magnetisation"] = magnetisation
        records["temperature"] = 2 * kinetic
        errors = abs(kinetic + potential - first[2] - first[3]) / (first[2] + abs(first[3]) or 1.0)
        state["worst_energy_error"] = errors.max(initial=float(state["worst_energy_error"]))
