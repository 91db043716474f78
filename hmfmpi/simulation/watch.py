"""The watch that a simulation keeps on its energy."""

from typing import NamedTuple

from hmfmpi.nbody.accuracy import energy_warning
from hmfmpi.nbody.kernel import energy_error
from hmfmpi.simulation.motion import Motion

#: The energy is looked at no more often than this, in steps, so that watching it costs a few per cent at most.
WATCH_EVERY = 8


class Energy(NamedTuple):
    """The energy per particle, in units of the dispersion."""

    kinetic: float
    potential: float

    @classmethod
    def of(cls, motion: Motion) -> "Energy":
        return cls(*motion.energies())

    @property
    def total(self) -> float:
        return self.kinetic + self.potential


class Watch:
    """Compares a simulation's energy with its first.

    It has no `first` energy until a step is taken. Whatever a user changes by hand starts a new watch.
    """

    def __init__(self, first: Energy | None = None, since: int = 0, scale: float | None = None) -> None:
        self.first = first
        #: The energy of which an error is a share. By default it is the size of the first energy's parts.
        self.scale = scale or sum(map(abs, first or ())) or 1.0
        self.since = since  # the step of that energy
        #: The step that a warning advised when this watch began, in the user's own units.
        self.advised_dt: float | None = None
        self._next_look = 0
        self._told = 0.0  # the error of the last warning

    def begin(self, motion: Motion) -> None:
        self.scale = motion.energy_scale()
        self.first = Energy.of(motion)
        self.since = motion.steps
        motion.work[0] = 0.0

    def error(self, motion: Motion) -> float:
        if self.first is None:
            return 0.0
        parameters = motion.integrator.parameters
        first = (self.first.total, self.scale)
        work = motion.work if motion.dynamics.is_open else None
        return float(abs(energy_error(Energy.of(motion), first, work, parameters.bath, motion.steps - self.since)))

    def warning(self, motion: Motion, time_unit: float, is_last: bool = False) -> str | None:
        """Return a warning of the energy error, if a look is due. It warns again at each tenfold growth."""
        if self.first is None or (motion.steps < self._next_look and not is_last):
            return None
        self._next_look = motion.steps + WATCH_EVERY
        error = self.error(motion)
        warning = energy_warning(motion.dynamics, error, time_unit, self.advised_dt)
        if not warning or error <= 10 * self._told:
            return None
        self._told = error
        return warning
