"""The precisions and the splitting schemes, and what follows from them. Imports no compiler.

A step of length dt is drift, kick, drift, …, kick, drift, with weights that read the same backwards. So it is
symplectic and time-symmetric. One step's last drift and the next one's first are taken as one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from hmfmpi.errors import InputError
from hmfmpi.nbody.model import RING, Model
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Bath, Drive
from hmfmpi.theory.potential import HMF, Potential

#: The particles in a block of a split realisation. It shapes stored records.
BLOCK = 4096
# Costs, in float64 passes over the particles.
FIXED32_PASS = 0.4  # of a pass in fixed32: `scripts/benchmark kernel`
HARMONIC_PASS = 0.28  # of each further harmonic in a pass: `scripts/benchmark harmonics`
BATH_PASSES = 2.5  # of the bath: `scripts/benchmark open`
#: γ dt by default. The bath acts between steps, which makes a particle too mobile by the share (γ dt)²/12.
FRICTION_STEP = 0.25
LARGEST_NOISE = 6.7  # of the bath's normal numbers, which are made from 31 bits


class Precision(NamedTuple):
    """How a particle is stored: NumPy types, the velocity that 1 stands for, and the largest |u| that fits."""

    angle: str
    velocity: str
    unit: float
    top_speed: float
    trigonometric_error: float  # of the kernel's sine and cosine

    @property
    def rounds_velocities(self) -> bool:
        """Whether velocities are stored as whole numbers."""
        return self.velocity.startswith("<i")

    @property
    def lanes(self) -> int:
        """How many particles fill one of the kernel's vectors, of 64 bytes."""
        return 64 // int(self.angle[2:])


PRECISIONS = {
    "float64": Precision("<f8", "<f8", 1.0, math.inf, 1e-14),
    "fixed32": Precision("<f4", "<i4", 2.0**-26, 31.99, 4e-6),
}


class DefaultSteps(NamedTuple):
    """A scheme's usual dt, for the first harmonic. `scripts/benchmark schemes` gives the error of each."""

    dispersion: float  # in dynamical times; it follows the velocities
    standard: float  # in standard units; it follows the forces, and is the shorter one in a cold state
    stationary: float  # the same, for a steady cluster whose folder stores no step


class Scheme(NamedTuple):
    """The weights of a splitting scheme. Each kick is followed by its drift; a step opens with half of the last."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]
    gradient: float  # γ: the middle kick uses the force f + γ dt² ∇Σf²
    order: int  # of the energy error
    default_dt: DefaultSteps

    @classmethod
    def of(cls, opening: Sequence[float], gradient: float, order: int, default_dt: DefaultSteps) -> "Scheme":
        """Make a symmetric scheme from its first weights, in the order drift, kick, drift, …

        The two weights in the middle are left out, since each kind must sum to 1.
        """
        first_half = [*opening, 0.5 - math.fsum(opening[-2::-2])]
        weights = [*first_half, 1 - 2 * math.fsum(first_half[-2::-2]), *first_half[:0:-1], 2 * first_half[0]]
        return cls(tuple(weights[1::2]), tuple(weights[2::2]), gradient, order, default_dt)

    @classmethod
    def chin(cls, first: float, default_dt: DefaultSteps) -> "Scheme":
        """Make a scheme of Chin's family 4ACB, which is of fourth order for any `first` drift."""
        span = 1 - 2 * first
        outer = 1 / (6 * span * span)
        return cls.of((first, outer), (1 - (1 - outer) / span) / 12 / (1 - 2 * outer), 4, default_dt)

    @property
    def kick_times(self) -> list[float]:
        """The time of each kick, as a share of a step. Time advances with the drifts."""
        return list(accumulate(self.drifts[:-1], initial=self.drifts[-1] / 2))

    def linear_stages(self, dt: float, coupling: float) -> list[tuple[float, float]]:
        """Return the time and the weight of each kick in a step, for a small wave in a homogeneous state.

        All is in standard units. The gradient then only makes the middle kick stronger, by a share γ dt² h₁.
        """
        weights = list(self.kicks)
        weights[len(weights) // 2] *= 1 + self.gradient * dt * dt * coupling
        return [(time * dt, weight * dt) for time, weight in zip(self.kick_times, weights, strict=True)]

    def step_in_field(self, q: float, field: float) -> float:
        """Return the longest dt that follows the orbits in the well of an external field, in dynamical times."""
        return self.default_dt.standard * math.sqrt(q / 2 / abs(field)) if field else math.inf


_OUTER = 1.3512071919596578  # 1/(2 − 2^⅓)
_INNER = 1 - 2 * _OUTER
_BLANES_MOAN = (0.0, 0.0829844064174052, 0.245298957184271, 0.396309801498368, 0.60487266571108, -0.0390563049223486)
#: By name. docs/physics.md gives their sources.
SCHEME_BY_NAME = {
    "yoshida": Scheme(
        (_OUTER, _INNER, _OUTER), (*[(_OUTER + _INNER) / 2] * 2, _OUTER), 0.0, 4, DefaultSteps(0.5, 0.2, 0.125)
    ),
    "rowlands": Scheme.of((), 1 / 24, 2, DefaultSteps(0.5, 0.2, 0.02)),
    "chin": Scheme.chin(0.11, DefaultSteps(0.625, 0.6, 0.35)),
    "blanes-moan": Scheme.of(_BLANES_MOAN, 0.0, 4, DefaultSteps(0.75, 0.8, 0.6)),
}
SCHEMES = tuple(SCHEME_BY_NAME)


def slow_time_rate(particles: int, q: float) -> float:
    """Return dτ/dt = 2π / (Q⁴ N²), for a homogeneous state. Here t is in dynamical times."""
    return math.tau / (q * q * q * q * particles * particles)


@dataclass(frozen=True)
class Dynamics:
    """All that the equations of motion and their integration depend on."""

    particles: int
    q: float
    dt: float
    precision: str = "float64"
    potential: Potential = HMF
    scheme: Scheme = SCHEME_BY_NAME["yoshida"]
    split: bool = False  # whether the ranks share the particles
    field: float = 0.0  # h, in standard units
    drive: Drive | None = None  # which multiplies the field
    bath: Bath | None = None
    species: tuple[Species, ...] = ()  # none, if the masses are equal
    model: Model = RING

    @property
    def is_open(self) -> bool:
        """Whether energy comes in from outside."""
        return bool(self.drive or self.bath)

    @property
    def is_plain(self) -> bool:
        """Whether the system is isolated, and its masses are equal."""
        return not (self.is_open or self.species)

    def require_tangent(self) -> None:
        """Refuse to follow a tangent vector where the kernel cannot."""
        self.model._require_tangent()
        if self.stored.rounds_velocities or self.split:
            raise InputError('A tangent vector needs precision = "float64", and a realisation that is not split.')
        if self.is_open:
            raise InputError("A tangent vector is not followed with a bath or a changing field. Drop those.")

    @property
    def bath_dispersion(self) -> float:
        """The dispersion √(2T/Qm) of the lightest particles' velocities, at the bath's temperature; or 0."""
        lightest = min((one.mass for one in self.species), default=1.0)
        return math.sqrt(2 * self.bath.temperature / self.q / lightest) if self.bath else 0.0

    @property
    def usual_step(self) -> float:
        """The dt of a hot state: the scheme's own, over the highest k, since harmonic k turns k times faster."""
        return self.scheme.default_dt.dispersion / self.potential.highest

    @property
    def stored(self) -> Precision:
        """How a particle is stored, in this precision."""
        return PRECISIONS[self.precision]

    @property
    def slow_time_rate(self) -> float:
        """dτ/dt = 2π / (Q⁴ N²), for a homogeneous state."""
        return slow_time_rate(self.particles, self.q)

    @property
    def passes(self) -> float:
        """Roughly what a step costs, in float64 passes over the particles."""
        harmonics = self.potential.highest * (2 if self.scheme.gradient else 1)
        one_pass = FIXED32_PASS if self.stored.rounds_velocities else 1
        one_kick = one_pass * (1 + HARMONIC_PASS * (harmonics - 1))
        bath = BATH_PASSES if self.bath else 0
        return len(self.scheme.kicks) * one_kick + bath

    @property
    def largest_step_kick(self) -> float:
        """A bound on the change of any velocity within one step."""
        force = self.potential.largest_force(self.q) + 2 / self.q * abs(self.field)
        kicks = self.scheme.kicks
        gradient = self.scheme.gradient * self.dt**2 * 4 * self.potential.highest * force
        noise = LARGEST_NOISE * self.bath_dispersion * self.bath_renewal**0.5
        return force * sum(map(abs, kicks)) * abs(self.dt) * (1 + gradient) + noise

    @property
    def bath_renewal(self) -> float:
        """The share of a velocity's variance that the bath replaces in one step: 1 − exp(−2γ dt)."""
        return -math.expm1(-2 * self.bath.friction * self.dt) if self.bath else 0.0

    @property
    def fits_its_precision(self) -> bool:
        """Whether one step's kicks are small beside the range of velocities that can be stored."""
        return self.largest_step_kick <= self.stored.top_speed / 2

    @property
    def rounding_diffusion(self) -> float:
        """A bound on the variance that rounding to fixed point adds to a velocity, per unit of slow time.

        The HMF model's relaxation changes F by order one in that time, so this also bounds the relative error of
        its flux. Each of a step's kicks is rounded to the velocity unit. It also carries the error of sine and
        cosine, k times over in harmonic k, on a force of (2/Q) k h_k |m_k| with <|m_k|²> ≈ 1/N, and twice: from the
        particle's own, and from those summed in m_k.
        """
        if not self.stored.rounds_velocities:
            return 0.0
        squared_weights = sum(kick * kick for kick in self.scheme.kicks)
        squared_force = sum((2 / self.q * k * k * h) ** 2 for k, h in self.potential.modes.items()) / self.particles
        force_error = 2 * squared_weights * (self.stored.trigonometric_error * self.dt) ** 2 * squared_force
        return (len(self.scheme.kicks) * self.stored.unit**2 / 12 + force_error) / self.dt / self.slow_time_rate
