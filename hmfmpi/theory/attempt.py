"""One solution of the Vlasov equation, of one size and with one step, which advances by stretches of time."""

from collections.abc import Callable

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.theory.vlasov import Solver


class Attempt:
    """m at the `times`, in stretches with these `ends`. A time between two steps is reached by a shorter one.

    It calls `spend` with the cost of each step that it takes.
    """

    def __init__(self, solver: Solver, ends: Reals, times: Reals, keeps_f: bool, spend: Callable[[int], None]) -> None:
        self.solver = solver
        self.f = np.empty((times.size if keeps_f else 0, solver.size.angles, solver.size.momenta))
        self.values = solver.start
        self._steps_taken = 0
        self._stretches: list[Complexes] = []
        self._ends = ends
        self._times = times
        self._spend = spend
        self._work_of_step = solver.size.work * len(solver.problem.scheme.kicks)
        stops = np.union1d(times, ends)
        self._looks = stops[self._split(stops)[1] != 0]  # the times that need a shorter step

    def _split(self, t: Reals) -> tuple[Reals, Reals]:
        """Return the number of whole steps up to each time, and the time that is then left."""
        dt = self.solver.dt
        steps = np.floor(t / dt + 1e-6)
        rest = t - steps * dt
        return steps, rest * (abs(rest) > 1e-11 * dt + 1e-15 * t)

    def work_until(self, stretch: int) -> int:
        """Return what it would cost to reach the end of a stretch, from where it stands."""
        done = len(self._stretches)
        if stretch < done:
            return 0
        now = self._ends[done - 1] if done else 0.0
        looks = np.diff(np.searchsorted(self._looks, [now, self._ends[stretch]], side="right"))[0]
        return int(self._split(self._ends[stretch])[0] - self._steps_taken + looks) * self._work_of_step

    def _times_until(self, stretch: int) -> int:
        """Return how many of the wanted times fall up to the end of a stretch."""
        if stretch < 0:
            return 0
        return int(np.searchsorted(self._times, self._ends[stretch], side="right"))

    def m(self, stretch: int) -> Complexes:
        """Return m at each of the times within a stretch, and then at its end."""
        while len(self._stretches) <= stretch:
            self._stretches.append(self._advance(len(self._stretches)))
        return self._stretches[stretch]

    def _advance(self, stretch: int) -> Complexes:
        """Step through the next stretch, and return m at its times and at its end."""
        first = self._times_until(stretch - 1)
        end = self._times_until(stretch)
        stops = np.union1d(self._times[first:end], self._ends[stretch])
        found = []
        for place, (steps, rest) in enumerate(zip(*self._split(stops), strict=True), first):
            while self._steps_taken < steps:
                self.values = self._step(self.solver.dt)
                self._steps_taken += 1
            values = self._step(rest) if rest else self.values
            found.append(self.solver.m(values))
            if place < min(end, len(self.f)):
                self.solver.write_f(values, self.f[place])
        return np.array([*found[: end - first], found[-1]])

    def _step(self, dt: float) -> Complexes:
        """Return the values a time dt after its last whole step."""
        self._spend(self._work_of_step)
        return self.solver.step(self.values, self._steps_taken * self.solver.dt, dt)
