"""How a state's realisations are drawn. Each random stream is keyed by the seed, N, Q and a number, never by a rank.

NumPy freezes the algorithms of RandomState, unlike Generator's, so a stored campaign can be extended years on.

A *quiet* start takes its particles from a lattice, which has none of the 1/√N noise of random draws. For i < N,

    x_i = frac(i g + a),   y_i = (i + b)/N,   with g = (√5 − 1)/2

are the quantiles of the angle and of the velocity. The shifts a and b are a realisation's only random numbers,
unless its model tells the particles apart. The points are then dealt to them in a random order.
"""

import hashlib
import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, RandomState, SeedSequence
from numpy.typing import NDArray

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError
from hmfmpi.nbody.scheme import BLOCK
from hmfmpi.nbody.species import Species, blocks_of, weighted_sum
from hmfmpi.states.state import State
from hmfmpi.states.unsteady import mode_sums, squared_mode

SAMPLINGS = ("random", "quiet")
#: The energy in the noise of random angles counts in U above this share of the energy over the ground state.
NOTABLE_NOISE_ENERGY = 0.1
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # g 2⁶⁴. In integers, i g stays exact at any N
_PIECE = 2**14  # points of a lattice at a time, which stay in the cache


class Stream(IntEnum):
    """The purpose of a random stream. The numbers are part of the stored format."""

    PARTICLES = 0  # numbered by realisation
    BOOTSTRAP = 1  # numbered by replicate
    BLOCKS = 2  # of a split realisation: numbered by realisation and block
    BATH = 3  # gives the key of its noise: numbered by the digest of a user's own particles, if it has them


def stream_for(seed: int, particles: int, q: float, kind: Stream, *numbers: int) -> RandomState:
    """Return the random stream for one purpose. States that differ in neither N nor Q may share their draws."""
    key = (int(kind), particles, *struct.unpack("<II", struct.pack("<d", q)), *numbers)
    return RandomState(PCG64(SeedSequence(seed, spawn_key=key)))


def key_from(random: RandomState) -> int:
    """Draw a key of 64 bits."""
    return int.from_bytes(random.bytes(8), "little")


def particles_digest(shape: tuple[int, ...], pieces: Iterable[Reals]) -> str:
    """Hash a user's particles, which come in pieces of an array that is shaped (realisations, 2, particles)."""
    hashed = hashlib.sha256(repr(shape).encode())
    for piece in pieces:
        hashed.update(np.ascontiguousarray(piece).data)
    return hashed.hexdigest()[:32]


def bath_stream(seed: int, particles: int, q: float, digest: str | None) -> RandomState:
    """Return the stream for the key of a bath's noise. `digest` is that of a user's own particles, if there are any.

    Those may be a snapshot of a run with the same seed, whose noise must not act on them a second time.
    """
    numbers = [int(digest, 16)] if digest else []
    return stream_for(seed, particles, q, Stream.BATH, *numbers)


class Totals(NamedTuple):
    """The moments of all the particles of a realisation, as they were drawn."""

    mean: float
    variance: float
    squared_modes: list[float]
    m_x: float


@dataclass(frozen=True)
class Sampler:
    """The source of a state's realisations, in units of its dispersion.

    Each of its `species` is drawn from the same state. Each realisation of a cluster is shifted to the state's own
    mean velocity, or it would turn. With `exact_energy`, that of any state is shifted so, and scaled to the nominal
    energy, which includes that in the external field at t = 0.

    With `released_draws`, it follows the rule of the campaigns in formats 1 to 3. That shifts only a stationary
    state's random draws, without a ripple and without regard to masses. Its `exact_energy` shifts to zero momentum,
    and counts the whole `field`. Its bath's noise does not depend on a user's particles.
    """

    state: State
    particles: int
    seed: int
    exact_energy: bool = False
    is_quiet: bool = False
    field: float = 0.0
    species: tuple[Species, ...] = ()
    #: The field at t = 0, if a function of time gives it.
    first_field: float | None = None
    released_draws: bool = False
    #: The factor that brings the velocities to a model's own units, if it is not the state's model.
    speed: float = 1.0
    #: Whether the model may tell its particles apart, as a chain does its sites.
    has_sites: bool = False

    def __post_init__(self) -> None:
        if self.is_quiet:
            self.state._require_lattice()
        if self.exact_energy and not self.state.temperature:
            raise InputError("exact_energy rescales the velocities, but at temperature = 0 there are none. Drop it.")

    @property
    def dependence(self) -> str | None:
        """Why this way of drawing makes the particles depend on each other; None if they are independent."""
        if self.exact_energy:
            return "exact_energy rescales the velocities, so the particles are not independent"
        if self.is_quiet:
            return "a quiet start has no Poisson noise, which is what drives the relaxation"
        return None

    @property
    def temperature(self) -> float:
        """The nominal <p²>. Stored particles keep their own, unless they are rescaled."""
        return self.state.q / 2 * self._mean_square

    @property
    def energy(self) -> float:
        """The initial U: the nominal one, with the energy in the external field and any `noise_energy`."""
        return self._nominal_energy + self.noise_energy

    @property
    def _nominal_energy(self) -> float:
        state = self.state
        if self._mean_square == state.mean_square and not self._field_at_start:
            return state.energy
        if not state.model._follows_potential:
            return state.energy - self._field_at_start * state._m_x()
        return self.temperature / 2 + (state._potential_energy() - self._field_at_start * state._m_x())

    @property
    def noise_energy(self) -> float:
        """The mean energy that the noise of random angles adds to U; or 0, if that is small for this state.

        They add (1 − |m_k|²) <μ²>/N to each |m_k|², for the masses μ. A repulsive harmonic turns that into heat.
        """
        if self.dependence:
            return 0.0
        modes = self.state.potential.modes
        noise = math.fsum(-h * self.state._mode_variance(k) for k, h in modes.items())
        added = noise * self._mean_square_mass / (2 * self.particles)
        ground = math.fsum(min(h, 0) for h in modes.values()) / 2 - abs(self._field_at_start)
        return added if added > max(NOTABLE_NOISE_ENERGY * (self._nominal_energy - ground), 0) else 0.0

    @property
    def squared_mean_velocity(self) -> float:
        """<p>², in standard units. Without a field or a bath it never changes, and it takes no part in relaxation."""
        square = self._mean_velocity**2 if self.exact_energy else self.state._squared_mean_velocity
        return self.state.q / 2 * square

    @property
    def rest_energy(self) -> float:
        """U in the frame of the centre of mass, which sets the equilibrium of an isolated system."""
        return self.energy - self.squared_mean_velocity / 2

    @property
    def is_moving(self) -> bool:
        """Whether its mean velocity is over three times what random draws would give it."""
        return self.squared_mean_velocity * self.particles > 9 * self.temperature

    @property
    def draw_rule(self) -> int | None:
        """The number of its rule, for a setup's identity; None where it draws as with `released_draws`."""
        may_differ = self.exact_energy or self.state._is_cluster or self.state._digest
        return 2 if may_differ and not self.released_draws else None

    @property
    def _field_at_start(self) -> float:
        return self.field if self.first_field is None else self.first_field

    @property
    def _field_for_exact_energy(self) -> float:
        return self.field if self.released_draws else self._field_at_start

    @property
    def _mean_velocity(self) -> float:
        """The <u> to which a realisation is shifted, if it is."""
        return 0.0 if self.released_draws else self.state._mean_velocity

    @property
    def _shifts_cluster(self) -> bool:
        """Whether it has a cluster whose draws do not yet have the state's mean velocity."""
        is_at_rest = self.state._is_drawn_at_rest and not (self.is_quiet or self.species)
        return self.state._is_cluster and not (is_at_rest or self.released_draws)

    @property
    def _mean_square_mass(self) -> float:
        return sum(one.mass**2 * one.size for one in self.species) / self.particles if self.species else 1.0

    @property
    def _mean_square(self) -> float:
        return self.state._exact_mean_square() if self.exact_energy else self.state.mean_square

    @property
    def _blocks(self) -> range:
        """The indices of a split realisation's blocks."""
        return range((self.particles + BLOCK - 1) // BLOCK)

    def stream(self, kind: Stream, *numbers: int) -> RandomState:
        """Return this setup's random stream for one purpose."""
        return stream_for(self.seed, self.particles, self.state.q, kind, *numbers)

    @property
    def bath_key(self) -> int:
        """The key of the bath's noise."""
        digest = None if self.released_draws else self.state._digest
        return key_from(bath_stream(self.seed, self.particles, self.state.q, digest))

    def realisation(self, number: int, random: RandomState | None = None) -> tuple[Reals, Reals]:
        """Draw the angles and the velocities of realisation `number`, from its own stream or from `random`."""
        random = random or self.stream(Stream.PARTICLES, number)
        if self.is_quiet:
            theta, u = np.empty(self.particles), np.empty(self.particles)
            for _, block in blocks_of(self.species, self.particles):
                self._fill_with_lattice(theta[block], u[block], random.random_sample(2))
            if self.has_sites:
                order = random.permutation(self.particles)
                theta, u = theta[order], u[order]
        else:
            theta, u = self.state.draw(random, self.particles, number)
        if self.exact_energy:
            u -= weighted_sum(u, self.species) / self.particles
            harmonics = enumerate(self.state.harmonics, 1)
            modes = [squared_mode(theta, k, self.species) if h else 0.0 for k, h in harmonics]
            m_x = mode_sums(theta, 1, self.species)[0] / self.particles if self._field_for_exact_energy else 0.0
            u *= self._velocity_scale(Totals(0.0, weighted_sum(u * u, self.species) / self.particles, modes, m_x))
            if self._mean_velocity:
                u += self._mean_velocity
        elif self._shifts_cluster:
            u -= weighted_sum(u, self.species) / self.particles - self._mean_velocity
        if self.speed != 1:
            u = u * self.speed
        return theta, u

    def bundle(self, number: int, systems: int) -> tuple[Reals, Reals]:
        """Draw several systems of independent particles. Particle i belongs to system i mod `systems`.

        The first system is the plain `realisation` of this number.
        """
        random = self.stream(Stream.PARTICLES, number)
        theta, u = np.empty((2, self.particles, systems))
        theta[:, 0], u[:, 0] = self.realisation(number, random)
        others = self.state.draw_independent(random, self.particles * (systems - 1))
        theta[:, 1:], u[:, 1:] = (values.reshape(self.particles, -1) for values in others)
        return theta.ravel(), u.ravel()

    def require_drawable(self, realisations: int, split: bool) -> None:
        """Raise InputError if `exact_energy` cannot be met by one of the realisations.

        It draws them all, but only if the noise in a realisation's potential energy could exceed its kinetic energy.
        """
        if not self.exact_energy:
            return
        state = self.state
        noise = state._mode_noise(self.particles) * math.sqrt(self._mean_square_mass)
        swings = (
            abs(h) * noise * (2 * math.sqrt(state.squared_mode(k)) + noise) for k, h in state.potential.modes.items()
        )
        if sum(swings) + 2 * abs(self._field_for_exact_energy) * noise < self.temperature - self.squared_mean_velocity:
            return
        for number in range(realisations):
            if split:
                self._velocity_scale(self.totals(self.sums(number, self._blocks)))
            else:
                self.realisation(number)

    def sums(self, number: int, blocks: range) -> NDArray:
        """Return Σu, Σu² and each Σexp(ikθ) over these blocks, as exact fractions, whose order does not matter."""
        highest = self.state.potential.highest
        sums = np.full(2 + 2 * highest, Fraction(0))
        for index in blocks:
            theta, u = self.block(number, index)
            terms = [u, u * u]
            for k in range(1, highest + 1):
                wave = np.exp(1j * k * theta)
                terms += [wave.real, wave.imag]
            sums += [Fraction(term.sum()) for term in terms]
        return sums

    def totals(self, sums: NDArray) -> Totals:
        """Return a realisation's moments, from the `sums` over all its blocks."""
        mean, square, *modes = sums / self.particles
        squared_modes = [float(x * x + y * y) for x, y in zip(modes[::2], modes[1::2], strict=True)]
        return Totals(float(mean), float(square - mean**2), squared_modes, float(modes[0]))

    def _fill_with_lattice(self, theta: Reals, u: Reals, shifts: Reals) -> None:
        for first in range(0, u.size, _PIECE):
            end = min(first + _PIECE, u.size)
            theta[first:end], u[first:end] = self._lattice_points(np.arange(first, end), shifts, u.size)

    def _lattice_points(self, indices: Integers, shifts: Reals, count: int) -> tuple[Reals, Reals]:
        """Return these particles of a lattice that has `count` points and the shifts (a, b)."""
        turns = indices.view(np.uint64) * _GOLDEN + np.uint64(shifts[0] * 2.0**64)
        x = (turns >> np.uint64(11)).view(np.int64).astype(float) * 2.0**-53
        return self.state.at_quantiles(x, (indices + shifts[1]) / count)

    def block(self, number: int, index: int) -> tuple[Reals, Reals]:
        """Draw one block of a split realisation, before any `adjustment`."""
        first = index * BLOCK
        count = min(BLOCK, self.particles - first)
        if not self.is_quiet:
            return self.state.draw_independent(self.stream(Stream.BLOCKS, number, index), count)
        # The same lattice as an unsplit one's, in an order that makes the first particles a fair sample.
        stride = round(self.particles * (math.sqrt(2) - 1))
        while math.gcd(stride, self.particles) != 1:
            stride += 1
        indices = (first * stride % self.particles + stride * np.arange(count)) % self.particles
        return self._lattice_points(indices, self.stream(Stream.PARTICLES, number).random_sample(2), self.particles)

    def from_blocks(self, number: int) -> tuple[Reals, Reals]:
        """Draw the whole of a split realisation."""
        shift, factor = self.adjustment(lambda: self.totals(self.sums(number, self._blocks)))
        theta, u = np.concatenate([self.block(number, index) for index in self._blocks], axis=1)
        return theta, (u - shift) * factor

    def adjustment(self, totals: Callable[[], Totals]) -> tuple[float, float]:
        """Return the shift to subtract from the blocks' velocities, and then their factor.

        `totals` draws all the blocks once more, so it is called only if it is needed.
        """
        if self.exact_energy:
            found = totals()
            factor = self._velocity_scale(found)
            return found.mean - self._mean_velocity / factor, factor
        if self._shifts_cluster or (self.state._is_drawn_at_rest and not self.is_quiet):
            return totals().mean - self._mean_velocity, 1.0
        return 0.0, 1.0

    def _velocity_scale(self, drawn: Totals) -> float:
        """Return the factor on the velocities that gives <u²>/2 − (Σ h_k |m_k|² + 2h m_x)/Q its nominal value."""
        state = self.state
        excess = [h * (drawn.squared_modes[k - 1] - state.squared_mode(k)) for k, h in state.potential.modes.items()]
        if field := self._field_for_exact_energy:
            excess.append(2 * field * (drawn.m_x - state._m_x()))
        wanted = self._mean_square - self._mean_velocity * self._mean_velocity + 2 / state.q * math.fsum(excess)
        if not (wanted > 0 and drawn.variance > 0):
            raise InputError(
                "exact_energy cannot be met: the potential energy of the angles drawn already exceeds the total. "
                "Use more particles or a higher energy, or drop exact_energy."
            )
        return math.sqrt(wanted / drawn.variance)
