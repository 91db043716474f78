"""Steps a model by its own two flows, in Python or, if numba compiles both, in one compiled loop.

A step is whole: it opens and closes with half of the scheme's last drift, and then wraps the angles. So the stored
particles are just θ and u, and a call may end at any step. Any fault of the model ends in an error that names it.
"""

import copy
import math
from collections import namedtuple
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError, NotFinite, blame_user_code
from hmfmpi.nbody.compiler import numba
from hmfmpi.nbody.model import Model, UnloadedModel
from hmfmpi.nbody.model_integrator import ModelIntegrator
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.probe import as_reals
from hmfmpi.nbody.scheme import Dynamics

#: A model in Python is slow, so one call takes no more steps than this. Ctrl-C then loses little.
PYTHON_STEPS = 1024
#: The scale of the energy's error is at least this share of the energy itself, whose rounding would otherwise count.
LEAST_SCALE = 1e-9
_ROUNDING = 1e-14
#: The times for which particles are let fall from rest. Each takes them twice as far as the last.
_FALL_TIMES = [math.sqrt(2.0**power) for power in range(-60, 41)]
_GOLDEN = (math.sqrt(5) - 1) / 2
_CONSTANT = bool | int | float | complex | np.number | np.ndarray


def _wrapped(theta: Reals) -> Reals:
    return theta - math.tau * np.rint(theta / math.tau)


def _is_compiled(function: object) -> bool:
    return hasattr(function, "py_func")


@numba.njit
def _free_drift(constants: tuple, theta: Reals, u: Reals, dt: float) -> None:
    for particle in range(theta.size):
        theta[particle] += u[particle] * dt


@lru_cache(maxsize=64)
def _compiled_steps(drift: Callable[..., None], kick: Callable[..., None]) -> Callable[..., None]:
    """Return the compiled loop that takes whole steps with these two compiled flows."""

    def steps(constants: tuple, theta: Reals, u: Reals, lead: float, stages: Reals, count: int) -> None:
        for _ in range(count):
            drift(constants, theta, u, lead)
            for stage in range(len(stages)):
                kick(constants, theta, u, stages[stage, 0])
                drift(constants, theta, u, stages[stage, 1])
            for particle in range(theta.size):
                theta[particle] -= math.tau * np.rint(theta[particle] / math.tau)

    return numba.njit(steps, nogil=True, error_model="numpy")


@lru_cache(maxsize=64)
def _tuple_type(names: tuple[str, ...]) -> Callable[..., tuple]:
    """Return one type for all models with these attributes, so that they share their compiled code."""
    return namedtuple("Constants", names)


def _constants(model: Model) -> tuple:
    """Return what a compiled method gets as `self`: the model's numbers and arrays."""
    found: dict[str, Any] = {"placeholder": 0}  # numba takes no empty named tuple
    for holder in (*reversed(type(model).__mro__), model):
        for name, value in vars(holder).items():
            is_list_key = isinstance(value, list) and name in model._values
            if not name.startswith("_") and (isinstance(value, _CONSTANT) or is_list_key):
                found[name] = np.array(value) if is_list_key else value
    return _tuple_type(tuple(found))(*found.values())


class FlowIntegrator(ModelIntegrator):
    """The integrator of a model that gives a drift, a kick and an energy."""

    def __init__(self, dynamics: Dynamics, observers: Sequence[Observer]) -> None:
        self.who = f"The model {dynamics.model._title}"
        super().__init__(dynamics, observers)

    def use(self, dynamics: Dynamics, tracers: None = None) -> None:  # type: ignore[override]
        super().use(dynamics)
        kicks, drifts = dynamics.scheme.kicks, dynamics.scheme.drifts
        self.lead = drifts[-1] / 2 * dynamics.dt
        self.stages = np.column_stack([kicks, (*drifts[:-1], drifts[-1] / 2)]) * dynamics.dt
        kind = type(dynamics.model)
        drift = _free_drift if kind.drift is Model.drift else kind.drift
        self.compiled = _compiled_steps(drift, kind.kick) if _is_compiled(drift) and _is_compiled(kind.kick) else None
        if not self.compiled:
            self.most_steps = PYTHON_STEPS

    @cached_property
    def model(self) -> Model:
        """A copy of the model, prepared for this N."""
        if isinstance(self.dynamics.model, UnloadedModel):
            raise InputError(f"{self.who} is code, which no file holds. Give it to load or replay, as model=.")
        model = copy.copy(self.dynamics.model)
        vars(model).update(model._values)
        with blame_user_code(self.who):
            model.prepare(self.dynamics.particles)
        return model

    @cached_property
    def constants(self) -> tuple:
        return _constants(self.model)

    def method(self, name: str) -> Callable[..., Any]:
        """Return one of the model's methods, ready to be called from Python."""
        function = getattr(type(self.model), name)
        return partial(function, self.constants) if _is_compiled(function) else getattr(self.model, name)

    def to_stored(self, theta: Reals, u: Reals) -> tuple[Reals, Reals]:
        return _wrapped(theta), u

    def from_stored(self, angle: NDArray, velocity: NDArray) -> tuple[Reals, Reals]:
        return angle.copy(), velocity.copy()

    def take_steps(self, particles: tuple, step: int, stop: int) -> None:
        theta, u = particles
        drift, kick = self.method("drift"), self.method("kick")
        with blame_user_code(self.who), np.errstate(all="ignore"):
            if self.compiled:
                self.compiled(self.constants, theta, u, self.lead, self.stages, stop - step)
            else:
                stages = self.stages.tolist()
                for _ in range(stop - step):
                    drift(theta, u, self.lead)
                    for kick_time, drift_time in stages:
                        kick(theta, u, kick_time)
                        drift(theta, u, drift_time)
                    theta[:] = _wrapped(theta)
            is_finite = math.isfinite(theta.sum() + u.sum())
        if not is_finite:
            raise NotFinite(
                f"{self.who} gave NaN or infinity, by t = {stop * self.dynamics.dt:g}. Mend its flows; or if "
                f"dt = {self.dynamics.dt:g} is too long for them, use a shorter one."
            )

    def try_model(self, particles: tuple) -> None:
        for name in ("drift", "kick"):
            theta, u = (array.copy() for array in particles)
            flow = self.method(name)
            who = f"{self.who}'s {name}"
            with blame_user_code(who), np.errstate(all="ignore"):
                returned = flow(theta, u, 1e-9)
            is_unmoved = np.array_equal(theta, particles[0]) and np.array_equal(u, particles[1])
            if returned is not None and is_unmoved:
                raise InputError(f"{who} returned its result. It must change theta and u in place, as u += does.")
            if not (np.isfinite(theta).all() and np.isfinite(u).all()):
                raise InputError(f"{who} gave NaN or infinity, at the start. It must give finite numbers.")

    def mode(self, particles: tuple) -> complex:
        return complex(np.exp(1j * particles[0]).mean())

    def energies(self, particles: tuple, clock: Integers | None = None) -> tuple[float, float]:
        """Return <u²>/2 and the rest of the energy, which counts from `zero`."""
        theta, u = particles
        kinetic = float((u * u).mean()) / 2
        return kinetic, self._energy(theta, u) - self.zero - kinetic

    def total_energy(self, parts: float) -> float:
        return parts + self.zero

    def energy_scale(self, particles: tuple, clock: Integers) -> float:
        """Return |H(θ, u) − H(θ, 0)| + H(θ, 0) − H(θ', 0), where θ' is the first minimum along the forces.

        That is the energy that can move: the kinetic one, and what a fall would free. Neither a constant in H nor the
        depth of a well adds to it.
        """
        theta, u = particles
        energy = self._energy(theta, u)
        size = max(abs(energy), abs(self.zero))
        try:
            at_rest = self._energy(theta, np.zeros(u.size))
        except InputError:  # a model need not allow that state
            moving = float((u * u).mean()) / 2
        else:
            moving = abs(energy - at_rest) + (at_rest - self._bottom(theta, at_rest, _ROUNDING * size))
        return max(moving, LEAST_SCALE * size) or 1.0

    def _bottom(self, start: Reals, energy: float, rounding: float) -> float:
        """Move the angles along their forces, by up to a radian or so, and return the energy's first minimum."""
        drift, kick = self.method("drift"), self.method("kick")
        with suppress(InputError):  # the fall ends where the model does
            for time in _FALL_TIMES:
                theta, u = start.copy(), np.zeros(start.size)
                with blame_user_code(self.who), np.errstate(all="ignore"):
                    kick(theta, u, time)
                    drift(theta, u, time)
                reached = self._energy(_wrapped(theta), np.zeros(start.size))
                if reached > energy + rounding or abs(theta - start).max() > math.pi / 2:
                    break
                energy = min(energy, reached)
        return energy

    @cached_property
    def zero(self) -> float:
        """The energy of particles at rest and evenly spread. Stored energies count from it."""
        count = self.dynamics.particles
        try:
            return self._energy(_wrapped(np.arange(1, count + 1) * _GOLDEN * math.tau), np.zeros(count))
        except InputError:  # a model need not allow that state
            return 0.0

    def _energy(self, theta: Reals, u: Reals) -> float:
        energy = self.method("energy")
        who = f"{self.who}'s energy"
        with blame_user_code(who), np.errstate(all="ignore"):
            value = energy(theta.copy(), u.copy())
        if isinstance(value, float) and not math.isfinite(value):
            raise NotFinite(f"{who} returned NaN or infinity. It must return a finite number.")
        found = as_reals(who, value)
        if found.size != 1:
            raise InputError(f"{who} returned {found.size} numbers. It must return one, the energy per particle.")
        return found.item()
