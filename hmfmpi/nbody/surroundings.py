"""What acts on the particles from outside, beside a steady field: a field that changes, and a heat bath."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, blame_user_code

HIGHEST_FRICTION = HIGHEST_FREQUENCY = 1e6


class Bath(NamedTuple):
    """A Langevin heat bath. It adds −γp + √(2γT/m) ξ to each particle's acceleration, where ξ is white noise."""

    temperature: float  # in standard units
    friction: float  # γ, per dynamical time
    key: int  # of its noise, in 64 bits

    @classmethod
    def of(cls, temperature: float | None, friction: float | None, time_unit: float, key: int) -> "Bath | None":
        """Make a bath, or return None without friction. `time_unit` is the dynamical time in the friction's units."""
        if not friction or temperature is None:
            return None
        return cls(temperature, friction * time_unit, key)


def require_whole_bath(temperature: object, friction: object) -> None:
    """Refuse a bath's temperature without its friction, or the reverse."""
    if temperature is not None and friction is None:
        raise InputError("A bath needs its friction, γ, as well as its bath_temperature. Give both, or neither.")
    if temperature is None and friction:
        raise InputError("friction needs a bath_temperature, which may be 0. Give both, or neither.")


class Drive(NamedTuple):
    """The factor by which the external field h changes in time: cos ωt, or a user's `shape`.

    One with neither was loaded from a file, which cannot hold the user's function.
    """

    frequency: float = 0.0  # ω, per dynamical time
    shape: Callable[[Any], Any] | None = None
    time_unit: float = 1.0  # the dynamical time, in the units that the shape takes
    #: Whether the kicks feel a jump of the shape that falls between them. This shapes stored records.
    follows_jumps: bool = True

    def at(self, t: Reals) -> Reals:
        """Return the factor on h at the times `t`, which are in dynamical times."""
        if self.frequency:
            # The complex exponential is the C library's, whose bits do not depend on the CPU.
            return np.exp(1j * (self.frequency * t)).real
        if self.shape is None:
            raise InputError(
                "This simulation's field is a function of time, and no file holds code. Set `field` to it again."
            )
        times = np.ravel(t * self.time_unit)
        times.flags.writeable = False
        with np.errstate(all="ignore"):
            values = self._evaluate(self.shape, times)
        if values.dtype.kind not in "biuf" or values.shape != times.shape:
            raise InputError("The field's function must give one real number for each time. Mend it.")
        if not -1e6 <= values.min() <= values.max() <= 1e6:
            first = np.argmin(abs(values) <= 1e6)
            raise InputError(
                f"The field's function gives {values[first]:g} at t = {times[first]:g}. It must stay within ±1e6."
            )
        return values.astype(float, copy=False).reshape(np.shape(t))

    @staticmethod
    def _evaluate(shape: Callable[[Any], Any], t: Reals) -> np.ndarray:
        """Call the user's function on all the times at once if it can take an array, and else one by one."""
        with suppress(Exception):  # it takes only numbers; or it is at fault, which the next call will say
            if (values := np.asarray(shape(t))).shape == t.shape:
                return values
        with blame_user_code("The field's function"):
            return np.array([shape(one) for one in t.tolist()])
