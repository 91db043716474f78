"""The choice of the scheme, the step and the precision, for a simulation and for each setup of a campaign.

A hot, homogeneous state keeps the paper's step. Any other gets the longest that resolves each of its frequencies, and
that keeps the energy. A scheme of order n misses the energy by about

    C dtⁿ Σ_k W_k Ω_kⁿ,     Ω_k² = 2k²T + ω_b² + ω²,

where W_k is the energy in harmonic k, T the temperature, ω_b the bounce frequency in the well, and ω that of a drive.
Each is the largest that the run may reach. scripts/checks/default_steps.py measures C, and tests the choice.

The choice follows from the state alone, and never from a timing or from the user's units. Each quantity here is in
standard units, except for the dt that is returned, which is in dynamical times.
"""

import math
from contextlib import suppress
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.nbody.accuracy import WORST_ENERGY_ERROR, WORST_WAVE_STEP, harmless_energy_error, is_hot, is_warm
from hmfmpi.nbody.driving import ShapeBounds
from hmfmpi.nbody.scheme import FRICTION_STEP, SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.species import masses_of
from hmfmpi.states.state import State
from hmfmpi.states.stepping import rounding_warning
from hmfmpi.states.uniformity import is_clearly_stable, is_uniform
from hmfmpi.states.unsteady import StoredParticles

#: C, by scheme: above the largest that was measured, and for Chin's three times that.
ERROR_CONSTANTS = {"yoshida": 0.015, "rowlands": 0.2, "chin": 1.5e-4, "blanes-moan": 4e-5}
#: A step is one of these times a power of ten, so that round times are whole steps.
ROUND_STEPS = (1.0, 0.5, 0.25, 0.2, 0.125)
#: The longest step under a user's field, which is looked at 32 times in each.
SHAPED_FIELD_STEP = 0.1
#: The work of a jump J of the field is counted wrongly by up to this times J (ω_b dt)², in Chin's scheme.
JUMP_ERROR = 5e-3
#: In a train of pulses those errors add up, by this times (J dt)² for each jump, by scheme. It is largest if
#: the jumps fall on the ends of steps.
TRAIN_ERRORS = {"yoshida": 0.2, "rowlands": 1.0, "chin": 4e-3, "blanes-moan": 4e-3}
#: A bend of the field that is below this share of |h| is no jump.
SMALLEST_JUMP = 0.01
#: Below this T/h_k, a stable state is so near to magnetising that its noise may make it do so.
COLLAPSE_TEMPERATURE = 0.75
#: The |m_k| of a user's own particles are estimated from no more than so many.
MOST_SAMPLED = 2**16
#: Above this <u⁴>, the fastest particles spoil the energy at the paper's step. Exponential tails have 6.
HIGH_KURTOSIS = 8
#: A run has no meaning once its energy error is so many times the harmless one.
RUINOUS = 100


class Aim(Enum):
    """What a measurement wants of the steps of a hot, homogeneous state."""

    ACCURATE = "Chin's scheme, for single orbits and tiny signals"
    PAPER = "Yoshida's scheme"
    CHEAP = "Rowlands's scheme and fixed32, where they add no bias"


class Stepping(NamedTuple):
    """How a system is stepped. dt is in dynamical times."""

    scheme: str
    dt: float
    precision: str

    def applied_to(self, dynamics: Dynamics) -> Dynamics:
        """Return the dynamics with this scheme, step and precision."""
        return replace(dynamics, scheme=SCHEME_BY_NAME[self.scheme], dt=self.dt, precision=self.precision)


class Extent(NamedTuple):
    """What the choice needs to know of the particles at the start."""

    temperature: float
    #: The velocity of the fastest particle, less that of the slowest.
    spread: float
    #: Each harmonic's |m_k|. Mere noise counts as 0.
    modes: tuple[float, ...]
    m_x: float
    #: Whether it is homogeneous but for a ripple, and is not known to be unstable.
    is_stable: bool
    #: <u⁴>/<u²>², which a fast beam or a long tail makes large.
    kurtosis: float = 3.0

    @classmethod
    def of_state(cls, state: State, particles: int) -> "Extent":
        """Describe so many particles that are drawn from a state."""
        depth = _depth(particles)
        modes = tuple(math.sqrt(state.squared_mode(k)) for k in range(1, state.potential.highest + 1))
        spread = math.sqrt(8 * depth * state.temperature)  # a Gaussian's, where no other is known
        if isinstance(state, StoredParticles):
            modes = _above_noise(modes, particles)
            return cls(state.temperature, spread, modes, state._m_x(), not any(modes))
        if state.df is None:
            with suppress(NoTheory):
                density = state.phase_density(depth)
                spread = density.high - density.low
            return cls(state.temperature, spread, modes, state._m_x(), False)
        low, high = state.df.extremes(particles)
        plain = state.unperturbed
        is_stable = not plain.magnetisation and plain.kinetics.stable is not False
        u = np.linspace(low, high, 4001)
        kurtosis = float(np.average(u**4, weights=state.df.density(u)))
        spread = (high - low) * math.sqrt(state.temperature)
        return cls(state.temperature, spread, modes, state._m_x(), is_stable, kurtosis)

    @classmethod
    def of_particles(cls, theta: Reals, u: Reals, dynamics: Dynamics) -> "Extent":
        """Describe particles that are sorted by mass, with velocities in units of the dispersion."""
        stride = math.ceil(u.size / MOST_SAMPLED)
        masses = masses_of(dynamics.species, u.size)
        wave = np.exp(1j * theta[::stride])
        means = [complex(np.mean(masses[::stride] * wave**k)) for k in range(1, dynamics.potential.highest + 1)]
        modes = _above_noise(tuple(map(abs, means)), wave.size)
        temperature = dynamics.q / 2 * float(np.mean(masses * u * u))
        spread = math.sqrt(dynamics.q / 2) * float(np.ptp(u))
        p = math.sqrt(dynamics.q / 2) * u[::stride]
        is_homogeneous = not any(modes) and is_uniform(theta[::stride], p)
        is_stable = is_homogeneous and is_clearly_stable(p, masses[::stride], dynamics.potential)
        return cls(temperature, spread, modes, means[0].real, is_stable)


def _depth(particles: int) -> float:
    """Return −ln of the density, over its peak, beyond which a realisation seldom has a particle."""
    return math.log(100 * particles)


def _above_noise(modes: tuple[float, ...], particles: int) -> tuple[float, ...]:
    return tuple(m if m > 3 / math.sqrt(particles) else 0.0 for m in modes)


def squared_jumps(survey: Reals) -> Reals:
    """Return the square of the field's jump in each step that `survey_shape` has looked at, or 0 if it has none."""
    strength, _, bend = survey.T
    return np.where(bend > SMALLEST_JUMP * strength, bend * bend, 0.0)


def choose_stepping(
    extent: Extent,
    dynamics: Dynamics,
    *,
    scheme: str | None = None,
    precision: str | None = None,
    shape: ShapeBounds | None = None,
    train: float = 0.0,
    aim: Aim = Aim.PAPER,
    state: State | None = None,
    rowlands_step: float | None = None,
) -> Stepping:
    """Choose the step, and the `scheme` and the `precision` unless they are given.

    `shape` bounds a field that is a user's function, and `train` is the sum of its squared jumps whose errors add up.
    The cheap aim needs the `state`, and may allow Rowlands's scheme a longer step than its own.
    """
    streams_freely = _streams_freely(extent, dynamics) and aim is not Aim.ACCURATE
    if scheme is None:
        scheme = "yoshida" if streams_freely else "chin"
        if streams_freely and aim is Aim.CHEAP and is_hot(dynamics) and state and state.kinetics.stays_homogeneous:
            scheme = "rowlands"
    dynamics = replace(dynamics, scheme=SCHEME_BY_NAME[scheme])

    if streams_freely and scheme != "rowlands":
        dt = _streaming_step(extent, dynamics, dynamics.usual_step)
    elif streams_freely and is_hot(dynamics):
        dt = _streaming_step(extent, dynamics, rowlands_step or dynamics.usual_step)
    else:
        dt = round_down(_longest_step(extent, dynamics, scheme, shape, train)) * math.sqrt(dynamics.q / 2)
    return Stepping(scheme, dt, precision or choose_precision(state, replace(dynamics, dt=dt), aim))


def choose_precision(state: State | None, dynamics: Dynamics, aim: Aim) -> str:
    """Return "fixed32" if the aim is to be cheap, and the forces stay so weak that its rounding does not build up."""
    if aim is not Aim.CHEAP or not (state and state.kinetics.stays_homogeneous):
        return "float64"
    rounded = replace(dynamics, precision="fixed32")
    is_safe = dynamics.is_plain and not dynamics.field and rounded.fits_its_precision
    return "fixed32" if is_safe and not rounding_warning(state, rounded) else "float64"


def _streams_freely(extent: Extent, dynamics: Dynamics) -> bool:
    """Say whether the system is hot, homogeneous and left alone, so that its particles stream almost freely."""
    is_left_alone = dynamics.is_plain and not dynamics.field and not any(extent.modes)
    return is_left_alone and extent.is_stable and is_warm(replace(dynamics, q=2 * extent.temperature))


def _streaming_step(extent: Extent, dynamics: Dynamics, usual: float) -> float:
    """Return the `usual` step; or a shorter one, if the fastest particles would lap the slowest within it."""
    speed = math.sqrt(dynamics.q / 2)
    dispersion = math.sqrt(extent.temperature) / speed  # it is 1, unless the particles are a user's own
    lap = math.tau * speed / (dynamics.potential.highest * extent.spread or 1e-300)
    if extent.kurtosis > HIGH_KURTOSIS:  # the energy's error goes as <(u dt)⁴>
        dispersion *= (extent.kurtosis / 3) ** 0.25
    if usual < lap and dispersion < 1.25:
        return usual
    return float(f"{min(usual / dispersion, 0.92 * lap):.2g}")


def round_down(step: float) -> float:
    """Return the longest round step that is no longer than this."""
    exponent = math.ceil(math.log10(step))
    candidates = (float(f"{digits}e{power}") for power in (exponent, exponent - 1) for digits in ROUND_STEPS)
    return next(candidate for candidate in candidates if candidate <= step * (1 + 1e-9))


def shortened_to(step: float, longest: float) -> float:
    """Return the step; or if it is too long, the longest round one that is not."""
    return round_down(longest) if step > longest else step


class _Reach(NamedTuple):
    """The largest values that a run may reach."""

    temperature: float
    #: The squared dispersion of the lightest particles; or with long tails, that of a Gaussian which is as wide.
    squared_speed: float
    #: The energy in each harmonic, by k, with that in the external field.
    energies: dict[int, float]
    squared_bounce: float


def _reach(extent: Extent, dynamics: Dynamics) -> _Reach:
    """Bound what a collapse, a field, a bath and the exchange of heat between masses can do to the particles."""
    harmonics = dynamics.potential.modes
    field = abs(dynamics.field)
    in_bath = dynamics.bath.temperature if dynamics.bath else extent.temperature
    coldest = min(extent.temperature, in_bath)
    squared_mass = sum(one.mass**2 * one.size for one in dynamics.species) / dynamics.particles or 1.0
    noise = 3 * math.sqrt(squared_mass / dynamics.particles)

    m = 1.0
    if extent.is_stable and coldest >= COLLAPSE_TEMPERATURE * max(harmonics.values()):
        response = 2 * math.sqrt(field / max(coldest, 1e-300))
        m = min(1.0, max(extent.modes) + noise + response)

    heating = 2 * field * (2 * m if dynamics.drive else m - math.copysign(1, dynamics.field) * extent.m_x)
    for k, h in harmonics.items():
        first = extent.modes[k - 1]
        heating += h * (m * m - first * first) if h > 0 else -h * min(1, first + noise) ** 2
    heating = max(heating, 0.0)
    temperature = max(extent.temperature + heating, in_bath)
    widest = max(temperature, extent.spread**2 / (8 * _depth(dynamics.particles)) + heating)
    lightest = min((one.mass for one in dynamics.species), default=1.0)

    energies = {k: abs(h) * m * m / 2 for k, h in harmonics.items()}
    energies[1] = energies.get(1, 0.0) + field * m
    squared_bounce = field + m * sum(k * k * abs(h) for k, h in harmonics.items())
    return _Reach(temperature, widest / lightest, energies, squared_bounce)


def _first_size(extent: Extent, dynamics: Dynamics) -> float:
    """Return the kinetic + |potential| energy at the start, of which the energy's error is given as a share.

    Particles at rest have only the noise of their potential energy, which may chance to be far below its usual size.
    """
    harmonics = dynamics.potential.modes
    potential = dynamics.field * extent.m_x
    for k, h in harmonics.items():
        m = extent.modes[k - 1]
        if h < 0:  # a repulsive state may be so cold that all its energy lies in a ripple, which the noise can cancel
            m = max(m - 3 / math.sqrt(dynamics.particles), 0.0)
        potential += h * m * m / 2
    noise = sum(map(abs, harmonics.values())) / (2 * dynamics.particles)
    return extent.temperature / 2 + abs(potential) + noise / 100


def _longest_step(extent: Extent, dynamics: Dynamics, scheme: str, shape: ShapeBounds | None, train: float) -> float:
    """Return the longest step that resolves each frequency, and keeps the energy."""
    speed = math.sqrt(dynamics.q / 2)
    potential = dynamics.potential
    usual = dynamics.scheme.default_dt
    driving = dynamics.drive.frequency * speed if dynamics.drive else 0.0
    if shape:
        dynamics = replace(dynamics, field=shape.strength)
        driving = shape.frequency
    reach = _reach(extent, dynamics)

    streaming = potential.highest * math.sqrt(reach.squared_speed)
    squared_growth = max(k * k * abs(h) for k, h in potential.modes.items())
    # Each entry is a rate, and the most that it may come to in one step.
    limits = [
        (speed, dynamics.usual_step),
        (streaming, usual.dispersion),
        (streaming * math.sqrt(8 * _depth(dynamics.particles)), 0.92 * math.tau),  # the fastest lap the slowest
        (math.sqrt(max(reach.squared_bounce, squared_growth)), usual.standard),
        (potential.plasma_frequency(dynamics.q) * speed, 0.98 * WORST_WAVE_STEP),
        (driving, min(1.25 * usual.standard, 0.5)),
        (dynamics.bath.friction * speed if dynamics.bath else 0.0, FRICTION_STEP),
    ]
    if shape:
        from_train = TRAIN_ERRORS[scheme] * max(train, shape.jump * shape.jump / 2)
        from_jumps = max(JUMP_ERROR * shape.jump * reach.squared_bounce, from_train)
        squared_rate = from_jumps / _first_size(extent, dynamics)
        limits += [(1.0, SHAPED_FIELD_STEP), (math.sqrt(squared_rate), math.sqrt(WORST_ENERGY_ERROR))]
    resolving = min(most / rate for rate, most in limits if rate)
    error = ERROR_CONSTANTS[scheme] * _error_scale(extent, dynamics, reach, driving)
    return min(resolving, (WORST_ENERGY_ERROR / error) ** (1 / dynamics.scheme.order))


def _error_scale(extent: Extent, dynamics: Dynamics, reach: _Reach, driving: float) -> float:
    """Return Σ W_k Ω_kⁿ, as a share of the energy by which the error is measured."""
    size = _first_size(extent, dynamics)
    if dynamics.is_open:  # there it is a share of the energy that the system has come to hold
        size = max(size, sum(reach.energies.values()) / 2)
    total = 0.0
    for k, energy in reach.energies.items():
        squared_rate = 2 * k * k * reach.squared_speed + reach.squared_bounce + driving * driving
        total += energy * squared_rate ** (dynamics.scheme.order / 2)
    return total / size


def is_ruined(state: State, dynamics: Dynamics, energy_error: float) -> bool:
    """Say whether an energy error is so large that the run's numbers have no meaning.

    A cold start holds almost no energy, so its error is judged beside what the run may reach.
    """
    limit = RUINOUS * harmless_energy_error(dynamics)
    if energy_error <= limit:
        return False
    if dynamics.is_open or not dynamics.model._follows_potential:
        return True
    extent = Extent.of_state(state, dynamics.particles)
    reach = _reach(extent, dynamics)
    reached = (reach.temperature / 2 + sum(reach.energies.values())) / 4
    return not energy_error * min(1.0, _first_size(extent, dynamics) / reached) <= limit
