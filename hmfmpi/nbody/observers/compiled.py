"""Probes that the kernel serves itself, at its own speed. Each records values at the end of every window."""

import numpy as np

from hmfmpi.arrays import Reals, Records
from hmfmpi.errors import InputError
from hmfmpi.hpc.memory import format_bytes, require_memory
from hmfmpi.inputs.arguments import whole_number
from hmfmpi.nbody.observers.observer import NEVER, Stepper
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.nbody.scheme import Dynamics

#: NumPy holds no record of 2³¹ bytes, and a realisation's state is one record.
_LARGEST_STATE = 2e9
_FEWER = "Use fewer exponents, or fewer particles."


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


def first_tangent(particles: int, number: int, vectors: int = 1) -> Reals:
    """Return so many first displacements of the particles, each as the rows δθ and δu. They depend on `number` alone.

    Any displacements will do, since the fastest directions soon take over. Asking for more leaves the first unchanged.
    """
    return np.random.RandomState(number).random_sample((2 * vectors, particles)) - 0.5


def checked_exponents(exponents: int, particles: int) -> int:
    """Return the number of exponents that is asked for, if so many particles have that many."""
    exponents = whole_number(exponents, "exponents", 1, 1e12)
    if exponents > 2 * particles:
        raise InputError(
            f"{particles} particles have only 2N = {2 * particles} Lyapunov exponents, and {exponents} were asked for. "
            f"Use exponents = {2 * particles} or fewer, or more particles."
        )
    return exponents


def require_tangent_memory(exponents: int, dynamics: Dynamics, copies: int) -> None:
    """Raise an InputError if the tangent vectors cannot fit in memory: as they are stepped, and in so many copies."""
    sizes = [one.size for one in dynamics.species] or [dynamics.particles]
    places = len(sizes) * max(sizes) + copies * dynamics.particles
    require_memory(16 * exponents * places, f"The tangent vectors of {dynamics.particles} particles", _FEWER)


def tangent_cost(exponents: int) -> float:
    """Return roughly what so many tangent vectors add to a step, in passes. Each pair must be kept orthogonal."""
    return exponents * (3 + (exponents - 1) / 32)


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
    exponents : int, optional
        So many displacements are followed, up to 2N. With several, "growth" has a value for each, which counts only
        its part at right angles to those before it.
    """

    takes_steps = True

    def __init__(self, name: str, particles: int, exponents: int = 1) -> None:
        self.exponents = exponents = checked_exponents(exponents, particles)
        size = 16 * particles * (exponents + 1)
        if size > _LARGEST_STATE:
            raise InputError(
                f"{particles} particles and their tangent vectors need {format_bytes(size)} of memory, and one "
                f"realisation can hold {format_bytes(_LARGEST_STATE)}. {_FEWER}"
            )
        self.cost = tangent_cost(exponents)
        recorded = {"growth": (exponents,) if exponents > 1 else (), "magnetisation": (), "temperature": ()}
        memory = {"tangent": (2 * exponents, particles), "taken out": (exponents,), "first": (exponents + 3,)}
        super().__init__(name, None, _no_look, recorded, memory)

    def next_pause(self, realisation: int, step: int) -> int:
        return NEVER

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        from hmfmpi.nbody.tangent import pad_tangent, tangent_loop, unpad_tangent

        tangent, taken_out, first = (state[column] for column in self.memory.values())
        step = int(state["step"])
        marks = self.schedule.ends(records["window"].astype(np.int64) + 1)
        if step == 0:
            tangent[:] = first_tangent(self.particles, int(state["realisation"]), self.exponents)
            marks = np.append(0, marks)
        rows = pad_tangent(tangent, integrator.dynamics.species)
        values = np.empty((marks.size, first.size))
        particles = integrator.unpack(state)
        integrator.call(tangent_loop, particles, stop, np.array([step]), stop, rows, taken_out, marks, values)
        integrator.repack(particles, state)
        state["step"] = stop
        unpad_tangent(rows, integrator.dynamics.species, tangent)
        if step == 0:
            first[:] = values[0]
            values = values[1:]

        magnetisation, kinetic, potential = values[:, -3:].T
        records["growth"] = (values - first)[:, :-3].reshape(records["growth"].shape)
        records["magnetisation"] = magnetisation
        records["temperature"] = 2 * kinetic
        errors = abs(kinetic + potential - first[-2] - first[-1]) / (first[-2] + abs(first[-1]) or 1.0)
        state["worst_energy_error"] = errors.max(initial=float(state["worst_energy_error"]))
