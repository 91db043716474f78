"""An observer written in plain Python. Whatever its function does wrong ends in an error that names it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.errors import InputError, blame_user_code
from hmfmpi.nbody.observers.observer import Observer, Stepper
from hmfmpi.nbody.observers.windows import Windows

Shapes = Mapping[str, tuple[int, ...]]
Look = Callable[[int, Reals, Reals, dict[str, Reals]], Mapping[str, ArrayLike]]


def as_reals(who: str, value: object, shape: tuple[int, ...] | None = None) -> Reals:
    """Return what a user's function gave as an array. Refuse it unless it is finite, real and of this shape."""
    try:
        unmasked = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else value  # type: ignore[call-overload]
        array = np.asarray(unmasked)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{who} returned {value!r:.60}. It must return a real number, or an array of them.")
    if shape not in (None, array.shape):
        raise InputError(f"{who} changed the shape of its result from {shape} to {array.shape}. Keep one shape.")
    if not np.isfinite(array).all():
        raise InputError(f"{who} returned NaN or infinity. It must return finite numbers.")
    return array.astype(float)


class Probe(Observer):
    """An observer that looks at the particles at regular steps, and records the sum of what it sees in each window.

    Parameters
    ----------
    name : str
        The name of its table, for `samples.records`.
    every : int or None
        The steps between looks. The first is at step 0, and what that one returns is not recorded. With None, it
        looks whenever the history is sampled.
    look : callable
        ``look(step, theta, u, memory)`` returns a dictionary of numbers or arrays, and may leave out those that are
        0. The angles and the velocities are read-only, and in units of the dispersion. A function that
        numba compiles is ``look(step, theta, u, memory, sums)``, and adds to ``sums["name"]`` itself.
    recorded : dict
        The shape of each array that `look` returns, by name.
    memory : dict, optional
        The shape of each array that `look` keeps between calls, by name. They start as zeros, and are
        checkpointed. It must keep nothing anywhere else, or a resumed run would differ.
    """

    #: Whether it takes the steps itself, in place of the history.
    takes_steps = False
    #: Whether the loop that takes the steps calls its compiled look, so that it needs no pause for that.
    is_inlined = False
    # Only the copy that `for_setup` makes has these.
    schedule: Windows
    particles: int

    def __init__(
        self, name: str, every: int | None, look: Look, recorded: Shapes, memory: Shapes | None = None
    ) -> None:
        if not (isinstance(name, str) and name.isidentifier()) or name in ("rows", "index", "ended"):
            raise InputError(f"A Probe needs a name of its own, of letters, digits and underscores; got {name!r}.")
        if every is not None and not (isinstance(every, int | np.integer) and every > 0):
            raise InputError(f"The Probe {name} must look every so many whole steps, 1 or more; got {every!r}.")
        self.table = f"{name}/"
        self.who = f"The Probe {name}"
        self.every = every
        self.look = look
        self.sums = {column: f"{name} sum {column}" for column in recorded}
        self.memory = {column: f"{name} memory {column}" for column in memory or {}}
        self.recorded = [(column, "<f8", tuple(map(int, shape))) for column, shape in recorded.items()]
        self.carried = [(self.sums[column], kind, shape) for column, kind, shape in self.recorded]
        self.carried += [(self.memory[column], "<f8", tuple(shape)) for column, shape in (memory or {}).items()]
        self.held = self.record_type.itemsize
        self.is_compiled = hasattr(look, "py_func")
        if self.is_compiled and look.py_func.__code__.co_argcount != 5:  # type: ignore[attr-defined]
            raise InputError(f"{self.who} has a compiled look, which must take (step, theta, u, memory, sums).")

    def __repr__(self) -> str:
        when = f"every {self.every} steps" if self.every else "with the history"
        return f"<Probe {self.table[:-1]}: looks {when}, and records {', '.join(self.sums)}>"

    def for_setup(self, schedule: Windows, particles: int, may_inline: bool = False) -> Probe:
        """Return a copy for a setup with these windows and so many particles."""
        placed = copy.copy(self)
        placed.is_inlined = may_inline and self.is_compiled and self.every is not None
        placed.schedule = schedule
        placed.particles = particles
        return placed

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return self.schedule.closed(steps)

    def _next_events(self, step: int) -> tuple[int, int]:
        """Return the step of the first look after `step`, and the first end of a window after it."""
        window = self.schedule.closed(np.array(max(step, 0)))
        if self.every:
            return (step // self.every + 1) * self.every, int(self.schedule.ends(window + 1))
        end, count, stride = map(int, self.schedule.sampling(window, self.particles))
        return end - stride * min((end - step - 1) // stride, count - 1), end

    def next_pause(self, realisation: int, step: int) -> int:
        look, window_end = self._next_events(step)
        if self.is_inlined and step >= 0:
            return window_end
        return min(look, window_end)

    def _looks_in_pause(self, step: int) -> bool:
        """Return whether a look falls on `step`, and the stepping loop has not already taken it."""
        if self._next_events(step - 1)[0] != step:
            return False
        if step == 0:
            return self.every is not None
        return not self.is_inlined

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        if self._looks_in_pause(stop):
            if self.is_compiled:
                self._look_compiled(integrator, state, stop)
            else:
                self._look(integrator, state, stop)
        if records.size:
            for column, carried in self.sums.items():
                records[column] = state[carried]
                state[carried] = 0

    def _look(self, integrator: Stepper, state: Records, step: int) -> None:
        theta, u = integrator.phase_space(state)
        memory = {name: state[column] for name, column in self.memory.items()}
        seen = self.call_look(step, theta, u, memory)
        if mismatched := memory.keys() ^ self.memory.keys():
            name = min(mismatched, key=str)
            fault = "took away" if name in self.memory else "has not declared"
            raise InputError(f"{self.who} {fault} memory[{name!r}], which would be lost. Declare it, and keep it.")
        for name, column in self.memory.items():  # it may have been replaced, and not changed in place
            try:
                state[column] = np.asarray(memory[name]).astype(float, casting="same_kind")
            except (TypeError, ValueError):
                raise InputError(
                    f"{self.who} must keep real numbers of the shape {state[column].shape} in memory[{name!r}]."
                ) from None
        if step == 0:  # the first look only fills the memory
            return
        for name, value in seen.items():
            if name not in self.sums:
                raise InputError(f"{self.who} returned {name!r}, which is not among those recorded. Declare it.")
            state[self.sums[name]] += as_reals(self.who, value, state[self.sums[name]].shape)

    def _look_compiled(self, integrator: Stepper, state: Records, step: int) -> None:
        theta, u = integrator.phase_space(state)
        with self.compiled_call(state) as (memory, sums):
            self.look(step, theta, u, memory[0], sums[0] if step else sums.copy()[0])  # type: ignore[call-arg]

    @contextmanager
    def compiled_call(self, state: Records) -> Iterator[tuple[Records, Records]]:
        """Lend its memory and its sums to a compiled look, and copy them back into `state` afterwards.

        Each is an array of one record, which numba can index by name.
        """
        records = []
        for columns in (self.memory, self.sums):
            fields = [(name, "<f8", state[column].shape) for name, column in columns.items()]
            records.append(np.zeros(1, np.dtype(fields or [("_", "<f8", ())], align=True)))
            for name, column in columns.items():
                records[-1][name] = state[column]
        with blame_user_code(self.who):
            yield records[0], records[1]
        for name, column in self.memory.items():
            state[column] = records[0][name][0]
        for name, column in self.sums.items():
            state[column] = as_reals(self.who, records[1][name][0])

    def call_look(self, step: int, theta: Reals, u: Reals, memory: dict[str, Reals]) -> Mapping[str, ArrayLike]:
        """Call the user's `look` on read-only particles, and return what it saw."""
        theta.flags.writeable = u.flags.writeable = False
        with blame_user_code(self.who):
            return dict(self.look(step, theta, u, memory))
