"""The kernel's Python face: from radians and velocities to a state, through any number of steps, and back."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hmfmpi.errors import InputError, RangeError
from hmfmpi.nbody.compiler import compiled_kernel
from hmfmpi.nbody.formats import FORMATS
from hmfmpi.nbody.kernel import Model
from hmfmpi.nbody.records import sample_type, state_type
from hmfmpi.nbody.scheme import LONG_DRIFT, PRECISIONS, Sampling, coupling, largest_step_kick
from hmfmpi.nbody.sweep import ANGLE, VECTOR_BYTES, VELOCITY

_NEVER = Sampling(window_steps=2**62, counts=1, stride=2**62)
_ONE_BIN = np.array([0.0, 1.0])


class Integrator:
    """Advances the states of one setup. A state is one row of `state_type`, as a 0-d array."""

    def __init__(
        self,
        particles: int,
        q: float,
        dt: float,
        precision: str,
        sampling: Sampling = _NEVER,
        edges: NDArray = _ONE_BIN,
    ) -> None:
        form = FORMATS[precision]
        self.stored, self.sampling, self.dt = PRECISIONS[precision], sampling, dt
        self.state_type = state_type(particles, edges.size, precision)
        self.sample_type = sample_type(edges.size)
        unit = self.stored.unit
        self.model = Model(
            particles=particles,
            coupling=coupling(q),
            kick=coupling(q) * dt / (particles * form.cos_scale * form.sin_scale * unit),
            drift=dt * unit / math.tau,
            cos_scale=form.cos_scale,
            sin_scale=form.sin_scale,
            unit=unit,
            top_speed=(self.stored.top_speed - largest_step_kick(q, dt)) / unit,
            first_edge=float(edges[0]),
            edges_per_unit=(edges.size - 1) / float(edges[-1] - edges[0]),
        )
        self.kernel = compiled_kernel(precision)

    def start(self, theta: NDArray, u: NDArray, realisation: int = 0) -> NDArray:
        """The state at step 0."""
        state = np.zeros((), self.state_type)
        state["realisation"] = realisation
        velocity = u / self.stored.unit
        if np.abs(velocity).max() > self.model.top_speed:
            raise self._out_of_range(0)
        state["velocity"] = np.rint(velocity) if state["velocity"].dtype.kind == "i" else velocity
        state["angle"] = self._drifted(theta / math.tau, state["velocity"], LONG_DRIFT / 2)
        return state

    def phase_space(self, state: NDArray) -> tuple[NDArray, NDArray]:
        """Angles in [−π, π] and velocities, at the end of the state's last step."""
        turns = self._drifted(state["angle"], state["velocity"], -LONG_DRIFT / 2)
        return turns * math.tau, state["velocity"] * self.stored.unit

    def run(self, state: NDArray, steps: int) -> NDArray:
        """Advances `state` in place, and returns the samples of the windows that closed."""
        step = int(state["step"])
        first, end = (at // self.sampling.window_steps for at in (step, step + steps))
        histogram, tally = state["histogram"].copy(), state["tally"].copy()
        left_counts = np.empty((end - first, histogram.size - 1), np.uint32)
        averages = np.empty((end - first, 3))
        workspace, scratch = self._workspace(), self._workspace()
        velocities = workspace.view(self.stored.velocity)
        rows = {"angle": workspace[:, ANGLE], "velocity": velocities[:, VELOCITY]}
        for name, row in rows.items():
            padded = np.zeros(row.size, row.dtype)
            padded[: self.model.particles] = state[name]
            row[:] = padded.reshape(row.shape)

        arrays = (histogram, tally, left_counts, averages)
        reached = self.kernel(workspace, velocities, scratch, self.model, self.sampling, step, step + steps, *arrays)
        if reached < step + steps:
            raise self._out_of_range(reached)

        for name, row in rows.items():
            state[name] = row.ravel()[: self.model.particles]
        state["step"], state["histogram"], state["tally"] = reached, histogram, tally
        state["worst_energy_error"] = np.abs(averages[:, 0]).max(initial=float(state["worst_energy_error"]))
        samples = np.empty(end - first, self.sample_type)
        samples["realisation"], samples["window"] = state["realisation"], np.arange(first, end)
        samples["energy_error"], samples["magnetisation"], samples["fourth_moment"] = averages.T
        samples["left_counts"] = left_counts
        return samples

    def _drifted(self, turns: NDArray, velocity: NDArray, weight: float) -> NDArray:
        turns = turns + weight * self.model.drift * velocity
        return turns - np.rint(turns)

    def _workspace(self) -> NDArray:
        lanes = VECTOR_BYTES // np.dtype(self.stored.angle).itemsize
        size = -(-self.model.particles // lanes) * 4 * VECTOR_BYTES
        raw = np.zeros(size + VECTOR_BYTES, np.uint8)
        return raw[-raw.ctypes.data % VECTOR_BYTES :][:size].view(self.stored.angle).reshape(-1, 4, lanes)

    def _out_of_range(self, step: int) -> RangeError:
        return RangeError(
            f"At t = {step * self.dt:g}, a velocity is outside fixed32's range of |u| < 32, or could leave it "
            'within one step. Use precision = "float64", or a smaller dt.'
        )


def advance(
    theta: ArrayLike, u: ArrayLike, *, q: float, dt: float = 0.5, steps: int, precision: str = "float64"
) -> tuple[NDArray, NDArray]:
    """Takes `steps` fourth-order Yoshida steps of the HMF model, through the campaigns' own kernel.

    `theta` (radians) and `u` are 1-D arrays of N ≥ 2 values. Returns new arrays, with the angles in [−π, π].
    A negative `dt` runs backwards in time.
    """
    try:
        theta, u = np.asarray(theta, float), np.asarray(u, float)
    except (TypeError, ValueError):
        raise InputError("theta and u must be arrays of real numbers.") from None
    if theta.ndim != 1 or theta.shape != u.shape or theta.size < 2:
        raise InputError(f"theta and u must be 1-D and of one length, 2 or more; got {theta.shape} and {u.shape}.")
    if not (np.isfinite(theta).all() and np.isfinite(u).all()):
        raise InputError("theta and u must be finite; they hold NaN or infinity.")
    if not (isinstance(q, numbers.Real) and 0 < q < math.inf):
        raise InputError(f"q must be a positive number; got {q!r}.")
    if not (isinstance(dt, numbers.Real) and 0 < abs(dt) < math.inf):
        raise InputError(f"dt must be a finite number other than 0; got {dt!r}.")
    if not (isinstance(steps, numbers.Real) and 0 <= steps < 2**62 and steps == int(steps)):
        raise InputError(f"steps must be a whole number, 0 or more; got {steps!r}. A negative dt runs backwards.")
    if precision not in PRECISIONS:
        raise InputError(f"precision must be one of {', '.join(PRECISIONS)}; got {precision!r}.")

    integrator = Integrator(theta.size, float(q), float(dt), precision)
    state = integrator.start(theta, u)
    piece = max(1, 2**27 // theta.size)  # short enough for Ctrl-C to be heard
    for done in range(0, int(steps), piece):
        integrator.run(state, min(piece, int(steps) - done))
    return integrator.phase_space(state)
