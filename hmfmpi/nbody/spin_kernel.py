"""Steps of spins on the sphere, by any scheme without a gradient.

    H/N = d <z²> − (h/2) |M|² − f M_x,     dL/dt = (2 d z ẑ − h M − f x̂) × L

A drift turns each spin about ẑ by 2 d z dt. A kick turns all the spins about M by −h |M| dt, and then about x̂ by −f dt.
Those two turns commute, since no rotation changes |M|, so the kick is exact too.

The functions here stand in for the ring's in its compiled loops. As there, the spins wait between steps at the next
step's first kick, so the trajectory is the same to the bit wherever a call ends.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.polynomial.chebyshev import cheb2poly, chebtrim, poly2cheb

from hmfmpi.arrays import Reals
from hmfmpi.nbody.kernel import KernelProgress
from hmfmpi.nbody.particles import cos_of, sin_of, velocity_of
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.spin_sweep import SpinParticles, normalise, total, total_after, turn
from hmfmpi.nbody.terms import Floats

#: In steps. The sine's error is the same in every step for a spin at a given height, so it would add up in |L|.
NORMALISE_EVERY = 16
_TAYLOR_TERMS = 26  # for an angle of up to 2


class SpinStage(NamedTuple):
    """A kick, and the drift that follows it."""

    half_angle: float  # of the turn about M, per unit of |ΣL|
    field_cos: float  # of half of the turn about x̂
    field_sin: float
    drift: tuple[int, int, int]  # its row of the `series`, the terms in that, and the doublings that follow


@register_jitable
def cos_sinc(square: float) -> tuple[float, float]:
    """Return cos φ and sin(φ)/φ from φ², by Taylor's series and by doubling. The bits are the same on any CPU."""
    doublings = 0
    while 1 / 64 < square < math.inf:
        square /= 4
        doublings += 1
    s = square
    cos = 1 - s * (1 / 2 - s * (1 / 24 - s * (1 / 720 - s * (1 / 40320 - s * (1 / 3628800)))))
    sinc = 1 - s * (1 / 6 - s * (1 / 120 - s * (1 / 5040 - s * (1 / 362880))))
    for _ in range(doublings):
        cos, sinc = 1 - 2 * square * sinc * sinc, sinc * cos
        square *= 4
    return cos, sinc


@register_jitable
def _azimuth(x: float, y: float) -> float:
    """Return the angle of x + iy, by halving it three times and Taylor's series. The bits are the same on any CPU."""
    if y == 0:
        return math.pi if x < 0 else 0.0
    tangent = y / (math.sqrt(x * x + y * y) + abs(x))
    for _ in range(2):
        tangent /= 1 + math.sqrt(1 + tangent * tangent)
    series = 0.0
    for odd in range(21, 0, -2):
        series = 1 / odd - tangent * tangent * series
    angle = 8 * tangent * series
    return math.copysign(math.pi, y) - angle if x < 0 else angle


@register_jitable
def _azimuth_before(x: float, y: float, drift: float) -> float:
    """Return the azimuth, in [−π, π], that a spin had before it drifted by so many turns."""
    turns = _azimuth(x, y) / math.tau - drift
    return (turns - np.rint(turns)) * math.tau


@register_jitable
def _kick_matrix(field: Floats, stage: SpinStage) -> Floats:
    """Return the kick's rotation, row by row. It is made from the quaternion (w, x, y, z) of the two turns."""
    x, y, z = stage.half_angle * field[0], stage.half_angle * field[1], stage.half_angle * field[2]
    w, sinc = cos_sinc(x * x + y * y + z * z)
    x, y, z = sinc * x, sinc * y, sinc * z
    if stage.field_sin:
        cos, sin = stage.field_cos, stage.field_sin
        w, x, y, z = cos * w - sin * x, cos * x + sin * w, cos * y - sin * z, cos * z + sin * y
    to_x = 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
    to_y = 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
    to_z = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
    return to_x + to_y + to_z


class SpinParameters(NamedTuple):
    """All that the compiled loops know of a setup of spins, with the functions that stand in for the ring's."""

    inertia: float  # 2d
    coupling: float  # h
    external: float  # f
    stages: tuple[SpinStage, ...]
    series: Reals  # by stage: what `_drift_series` gives
    lead: float  # the drift that opens a step, in turns per unit of z
    # The loops also ask for these.
    harmonics: tuple[float] = (1.0,)
    unit: float = 1.0
    cos_scale: float = 1.0
    sin_scale: float = 1.0
    bath: None = None
    work: None = None
    tracers: None = None

    @staticmethod
    def begin_steps(particles: SpinParticles, parameters: "SpinParameters", step: int) -> KernelProgress:
        """Return where `take_steps` starts, for spins that stand at `step`."""
        return KernelProgress(step, total(particles, step * len(parameters.stages) % 2 == 1), math.inf)

    @staticmethod
    def take_steps(
        particles: SpinParticles, parameters: "SpinParameters", progress: KernelProgress, stop: int
    ) -> KernelProgress:
        """Advance to the step `stop`. The passes change direction, so each starts on what is still in the cache."""
        field, series = progress.field, parameters.series
        backwards = progress.step * len(parameters.stages) % 2 == 1
        for step in range(progress.step, stop):
            if step % NORMALISE_EVERY == 0:
                field = normalise(particles, backwards)
            for stage in parameters.stages:
                backwards = not backwards
                field = turn(particles, _kick_matrix(field, stage), series, stage.drift, backwards)
        return KernelProgress(stop, field, math.inf)

    @staticmethod
    def final_field(particles: SpinParticles, parameters: "SpinParameters") -> Floats:
        """Return the field at the end of the last step, where the spins were before they drifted on."""
        return total_after(particles, -parameters.lead)

    @staticmethod
    def potential_energy(field: Floats, parameters: "SpinParameters", n: int, step: int = 0) -> float:
        """Return −(h/2) |M|² − f M_x, per spin."""
        x, y, z = field[0] / n, field[1] / n, field[2] / n
        return -parameters.coupling / 2 * (x * x + y * y + z * z) - parameters.external * x

    @staticmethod
    def from_stored(particles: SpinParticles, parameters: "SpinParameters", theta: Reals, u: Reals) -> None:
        """Fill `theta` and `u` with the azimuths and the heights at the end of the last step."""
        for spin in range(particles.n):
            u[spin] = velocity_of(particles, spin)  # type: ignore[arg-type]
            x, y = cos_of(particles, spin), sin_of(particles, spin)  # type: ignore[arg-type]
            theta[spin] = _azimuth_before(x, y, parameters.lead * u[spin])


def _drift_series(angle: float) -> tuple[Reals, int]:
    """Return cos ωz and sin(ωz)/z as two columns of coefficients in z², the highest first; and a number of doublings.

    So many doublings take ω to `angle`. The series is Chebyshev's for |z| ≤ 1, cut where it is as good as the ring's
    sine. So a short drift has few terms, which is what makes a step fast.
    """
    doublings = max(math.frexp(angle)[1] - 1, 0)
    angle = math.ldexp(angle, -doublings)
    taylor = [1.0]  # of cos ωz + sin ωz
    for power in range(1, _TAYLOR_TERMS):
        taylor.append(taylor[-1] * (angle if power % 2 else -angle) / power)
    series = cheb2poly(chebtrim(poly2cheb(taylor), 1e-14 * min(abs(angle), 1)))
    return np.pad(series, (0, series.size % 2)).reshape(-1, 2)[::-1].astype(float), doublings


def spin_parameters(dynamics: Dynamics, anisotropy: float, coupling: float) -> SpinParameters:
    """Return the parameters for these dynamics, with d = `anisotropy` and h = `coupling`."""
    scheme, dt = dynamics.scheme, dynamics.dt
    stages = []
    series = np.zeros((len(scheme.kicks), _TAYLOR_TERMS // 2, 2))
    for place, (kick, drift) in enumerate(zip(scheme.kicks, scheme.drifts, strict=True)):
        about_m = -coupling * kick * dt / 2 / dynamics.particles
        about_x = -dynamics.field * kick * dt / 2
        cos, sinc = cos_sinc(about_x * about_x)
        terms, doublings = _drift_series(2 * anisotropy * drift * dt)
        series[place, : len(terms)] = terms
        stages.append(SpinStage(about_m, cos, sinc * about_x, (place, len(terms), doublings)))
    lead = anisotropy * scheme.drifts[-1] * dt / math.tau
    return SpinParameters(2.0 * anisotropy, float(coupling), float(dynamics.field), tuple(stages), series, lead)


def place_spins(theta: Reals, z: Reals, lead: float, transverse: Reals) -> int:
    """Fill in x and y, from the azimuths and the heights. The spins drift on to the first kick."""
    for spin in range(z.size):
        turns = theta[spin] / math.tau + lead * z[spin]
        angle = (turns - np.rint(turns)) * math.tau
        cos, sinc = cos_sinc(angle * angle)
        radius = math.sqrt((1 - z[spin]) * (1 + z[spin]))
        transverse[0, spin], transverse[1, spin] = radius * cos, radius * sinc * angle
    return 0


def read_spins(theta: Reals, z: Reals, lead: float, transverse: Reals) -> int:
    """Fill in the azimuths at the end of the last step. It undoes `place_spins`."""
    for spin in range(z.size):
        theta[spin] = _azimuth_before(transverse[0, spin], transverse[1, spin], lead * z[spin])
    return 0
