"""Boltzmann's state: thermal equilibrium for any harmonics and masses, in a bath or in isolation. In standard units.

    ρ(θ) ∝ exp(μ Σ h_k Re[M_k* exp(ikθ)] / T),     U = T/2 + ½ Σ h_k (1 − |M_k|²)

is the density of a species of mass μ, where M_k is the mean of exp(ikθ) over all species, weighted by mass. These
equations can have several solutions, and not all of them are even in θ. A bath chooses the one of least free energy,
and isolation the one of most entropy.

With the first harmonic alone and equal masses, they reduce to M = I₁(hM/T)/I₀(hM/T), which has at most one positive
root. For any other system, `_search` maximises the entropy from many starts, which does not prove that it has found
the highest maximum. Its grid of angles may not resolve a T below about 4e-9 Σ k²|h_k| times the largest μ.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.results.result import PYTHON_ONLY
from hmfmpi.theory.potential import HMF, Potential

_RANDOM_STARTS = 48
_SURVIVORS = 4  # of the maxima at one temperature, so many are followed to the next
_COOLING = 4  # the ratio of one temperature to the next
_MOST_STEPS = 200
_MOST_ANGLES = 2**17


@dataclass(frozen=True)
class SpeciesPhase:
    """One species of a thermal state: its mass, its share of the particles, and its own |m|."""

    mass: float
    share: float
    magnetisation: float


@dataclass(frozen=True)
class Phase:
    """A state, in standard units. Its `temperature` is the kinetic one, <p²>. `modes` has each |m_k|, or is empty.

    With e = p²/2 + Ψ(θ), its F(e) is exp(−β(e − μ)); or under a `ceiling` f₀, it is f₀/(1 + exp(β(e − μ))).
    """

    magnetisation: float
    temperature: float
    beta: float = field(default=math.nan, compare=False)
    mu: float = field(default=math.nan, compare=False)
    ceiling: float | None = field(default=None, compare=False)
    modes: tuple[float, ...] = field(default=(), compare=False)
    species: tuple[SpeciesPhase, ...] = field(default=(), compare=False)
    #: Each m_k with its phase, where the potential has several harmonics.
    complex_modes: tuple[complex, ...] = field(default=(), compare=False, repr=False, metadata=PYTHON_ONLY)
    potential: Potential = field(default=HMF, compare=False, repr=False, metadata=PYTHON_ONLY)

    def well(self, theta: Reals) -> Reals:
        """Return Ψ(θ) = −Re Σ h_k m_k* exp(ikθ)."""
        terms = np.multiply(self.potential.harmonics, np.conj(self.complex_modes or self.magnetisation))
        return -polyval(np.exp(1j * theta), np.append(0, terms)).real

    def density(self, e: ArrayLike) -> Reals:
        """Return F(e), the density in phase space."""
        exponent = -self.beta * np.subtract(e, self.mu)
        return self.ceiling * special.expit(exponent) if self.ceiling else np.exp(np.minimum(exponent, 700))

    def velocity_density(self, p: ArrayLike) -> Reals:
        """Return F(p), which is F(e) integrated over the angle."""
        if self.modes and not self.ceiling:
            each = self.species or [SpeciesPhase(1, 1, self.magnetisation)]
            widths = ((one.share, math.sqrt(self.temperature / one.mass)) for one in each)
            terms = [share / s * np.exp(-np.square(p) / (2 * s * s)) for share, s in widths]
            return np.sum(terms, axis=0) / math.sqrt(math.tau)
        well = self.well((np.arange(1024) + 0.5) * math.pi / 512)
        return math.tau * self.density(np.square(p)[..., None] / 2 + well).mean(axis=-1)


class Ensemble(NamedTuple):
    """A system, and what is held `fixed`: its "energy" in isolation, or its "temperature" in a bath."""

    fixed: str = "energy"
    potential: Potential = HMF
    masses: tuple[float, ...] = (1.0,)
    shares: tuple[float, ...] = (1.0,)

    @property
    def relative_masses(self) -> Reals:
        """The masses, in units of their mean."""
        return np.array(self.masses) / np.dot(self.masses, self.shares)

    @property
    def attraction(self) -> float:
        """The sum of the attractive harmonics."""
        return sum(h for h in self.potential.harmonics if h > 0)

    @property
    def ordering_bound(self) -> float:
        """The temperature ½ <μ²> Σ max(h_k, 0), above which the equilibrium is certainly homogeneous."""
        return float(np.dot(self.shares, self.relative_masses**2)) * self.attraction / 2

    @property
    def lowest(self) -> float:
        """A lower bound on the energy or the temperature. Harmonics that compete cannot reach it."""
        if self.fixed == "temperature":
            return 1e-6
        return 1e-6 + sum(min(h, 0) for h in self.potential.harmonics) / 2

    def homogeneous_temperature(self, value: float) -> float:
        """Return the T of a homogeneous state whose fixed quantity has this value."""
        return 2 * value - sum(self.potential.harmonics) if self.fixed == "energy" else value

    def is_surely_homogeneous(self, value: float) -> bool:
        """Return whether nothing attracts, or the system is too hot for any harmonic to order."""
        bound = self.ordering_bound
        return not bound or self.homogeneous_temperature(value) >= bound


HMF_IN_ISOLATION = Ensemble()


def boltzmann(value: float, ensemble: Ensemble = HMF_IN_ISOLATION) -> Phase:
    """Return the thermal equilibrium at this energy; or at this temperature, if the ensemble holds that fixed."""
    potential = ensemble.potential
    if potential.highest > 1 or len(ensemble.masses) > 1:
        return _search(value, ensemble)

    h = potential.at(1)
    m = equilibrium_magnetisation(potential, value, ensemble.fixed) or 0.0
    temperature = 2 * value - h + h * m * m if ensemble.fixed == "energy" else value
    if temperature <= 0:  # so cold that it is lost in rounding
        return Phase(m, temperature, potential=potential)
    normalisation = math.tau * special.i0e(h * m / temperature) * math.sqrt(math.tau * temperature)
    mu = -h * m - temperature * math.log(normalisation)
    return Phase(m, temperature, 1 / temperature, mu, modes=(m,), potential=potential)


def equilibrium_magnetisation(potential: Potential, value: float, fixed: str = "energy") -> float | None:
    """Return the root of M = I₁(hM/T)/I₀(hM/T), or None for an attractive potential with higher harmonics.

    Do not change the arithmetic, the brackets or the tolerances. A campaign with distribution = "boltzmann" makes its
    state from this M. Another iteration may round it differently, and a stored campaign would then not resume.
    """
    if max(potential.harmonics) <= 0:
        return 0.0
    if potential.highest > 1:
        return None
    h = potential.at(1)
    return _root_in_isolation(value / h) if fixed == "energy" else _root_in_bath(h, value)


def _bessel_ratio(x: float) -> float:
    """Return I₁(x)/I₀(x), which is the mean of cos θ under the weight exp(x cos θ)."""
    return float(special.i1e(x) / special.i0e(x))


def _root_in_isolation(energy: float) -> float:
    """Return M at this U/h."""

    def excess(x: float) -> float:  # x = hM/T
        m = _bessel_ratio(x)
        return (m / x + 1 - m * m) / 2 - energy

    if excess(1e12) >= 0:
        return 1.0
    if excess(1e-6) <= 0:
        return 0.0
    return _bessel_ratio(optimize.brentq(excess, 1e-6, 1e12, xtol=1e-14, maxiter=500))


def _root_in_bath(h: float, temperature: float) -> float:
    """Return M at this coupling and temperature."""

    def excess(m: float) -> float:
        return _bessel_ratio(h / temperature * m) / m - 1

    if temperature < 1e-14 * h:
        return 1.0
    if temperature >= h / 2 or excess(1e-12) <= 0:
        return 0.0
    return float(optimize.brentq(excess, 1e-12, 1))


class _Trials(NamedTuple):
    """Trial states, ρ(θ) ∝ exp(μ a·w(θ)), where w = (cos θ … cos Kθ, sin θ … sin Kθ). Each array has a row for each."""

    fields: Reals  # a
    modes: Complexes  # each species' m_k
    log_norms: Reals  # each species' ln <exp(μ a·w)>, over uniform angles
    temperature: Reals  # the bath's; or what the potential energy leaves, which may be negative
    entropy: Reals  # up to a constant, and with that of the bath if there is one
    residual: Reals  # hM/T − a, which vanishes at a solution
    feedback: Reals  # ∂(hM/T)/∂a
    is_solved: NDArray[np.bool_]


class _Entropy:
    """The entropy of trial states, as a function of their fields a. Its maxima solve Boltzmann's equations.

    A trial that would be colder than `floor` is put in a bath at that temperature. This never lowers its entropy, so
    a highest maximum that is warmer than the floor is the true one.
    """

    def __init__(self, value: float, ensemble: Ensemble, floor: float) -> None:
        self.floor = floor
        self.is_isolated = ensemble.fixed == "energy"
        self.homogeneous_temperature = ensemble.homogeneous_temperature(value)
        self.masses = ensemble.relative_masses
        self.shares = np.array(ensemble.shares)
        self.h = np.tile(ensemble.potential.harmonics, 2)
        self.k = np.arange(1, ensemble.potential.highest + 1)

        # A sum over n angles misses the integral of a peak of width σ by exp(−n²σ²/2). So n = 8/σ is enough.
        # A repulsive harmonic's |h_k| |M_k|² cannot exceed the attraction that pays for it.
        strengths = np.abs(ensemble.potential.harmonics)
        wells = np.minimum(strengths, np.sqrt(strengths * ensemble.attraction))  # bounds on |h_k M_k|
        curvature = self.masses.max() * self.k**2 @ wells
        self.angles = 2 ** math.ceil(math.log2(8 * math.sqrt(curvature / floor) + 16 * self.k.size))
        if self.angles > _MOST_ANGLES:
            raise InputError(
                f"At {ensemble.fixed} = {value:g}, a thermal state would be too cold to resolve. Use a higher one."
            )
        phases = np.outer(self.k, np.arange(self.angles) * math.tau / self.angles)
        self.waves = np.concatenate([np.cos(phases), np.sin(phases)])

    def at(self, fields: Reals) -> _Trials:
        """Return the trial states that have these fields."""
        exponents = self.masses[:, None] * (fields @ self.waves)[:, None, :]  # by trial, species and angle
        highest = exponents.max(axis=-1)
        spectrum = np.fft.ifft(np.exp(exponents - highest[..., None]))
        log_norms = highest + np.log(spectrum[..., 0].real)
        modes, each_mean, each_covariance = self._moments(spectrum)
        mean = (self.shares * self.masses) @ each_mean  # M
        covariance = np.tensordot(each_covariance, self.shares * self.masses**2, axes=(1, 0))  # ∂M/∂a

        entropy = log_norms @ self.shares - (fields * mean).sum(axis=1)  # of the angles
        released = mean**2 @ self.h  # twice the potential energy that ordering sets free
        temperature = np.full(len(fields), self.homogeneous_temperature)
        if self.is_isolated:
            temperature += released
        felt = np.maximum(temperature, self.floor)
        stiffness = self.h / felt[:, None]
        wanted = stiffness * mean
        slope = stiffness[:, :, None] * np.eye(self.h.size)  # ∂(hM/T)/∂M
        if self.is_isolated:
            entropy += (np.log(felt) + (temperature - felt) / felt) / 2
            is_free = temperature > self.floor
            slope[is_free] -= 2 * wanted[is_free, :, None] * wanted[is_free, None, :]
        else:
            entropy += released / (2 * felt)

        residual = wanted - fields
        is_solved = (abs(residual) <= self.rounding(fields)[:, None] * (1 + abs(stiffness))).all(axis=1)
        return _Trials(fields, modes, log_norms, temperature, entropy, residual, slope @ covariance, is_solved)

    def _moments(self, spectrum: Complexes) -> tuple[Complexes, Reals, Reals]:
        """Return each density's m_k, and its mean and covariance of w, from its Fourier transform."""
        k, norm = self.k, spectrum[..., :1].real
        modes = spectrum[..., k] / norm
        of_sum = spectrum[..., k[:, None] + k] / norm[..., None]
        of_difference = spectrum[..., k[:, None] - k] / norm[..., None]
        plus, minus = (of_sum + of_difference) / 2, (of_sum - of_difference) / 2
        products = np.block([[plus.real, minus.imag], [plus.imag, -minus.real]])
        mean = np.concatenate([modes.real, modes.imag], axis=-1)
        return modes, mean, products - mean[..., :, None] * mean[..., None, :]

    def rounding(self, fields: Reals) -> Reals:
        """Return a bound on the rounding error of each trial's entropy, and of its M_k."""
        return 1e-14 * (1 + self.masses.max() * abs(fields).sum(axis=1))

    def maxima(self, starts: Reals) -> _Trials:
        """Climb from each start to a maximum, by Levenberg and Marquardt's damping of Newton's method."""
        trials = self.at(starts.copy())
        damping = np.ones(len(starts))
        for _ in range(_MOST_STEPS):
            (rows,) = np.nonzero(~trials.is_solved)
            if not rows.size:
                break
            # Near a saddle, the feedback has an eigenvalue above 1, and Newton's own step would lead to the saddle.
            instability = np.linalg.eigvals(trials.feedback[rows]).real.max(axis=1) - 1
            diagonal = 1 + damping[rows] + 2 * instability.clip(min=0)
            matrix = diagonal[:, None, None] * np.eye(self.h.size) - trials.feedback[rows]
            steps = np.linalg.solve(matrix, trials.residual[rows, :, None])[..., 0]
            moved = self.at(trials.fields[rows] + steps)

            is_better = moved.entropy >= trials.entropy[rows] - self.rounding(trials.fields[rows])
            for kept, new in zip(trials, moved, strict=True):
                kept[rows[is_better]] = new[is_better]
            damping[rows] = np.maximum(damping[rows] * np.where(is_better, 1 / 4, 8), 1e-9)
        return trials


def _search(value: float, ensemble: Ensemble) -> Phase:
    """Return the state of most entropy. A cold one is reached in stages, since its entropy is too steep to climb."""
    random = np.random.RandomState(0)  # so that the answer is always the same
    homogeneous = np.zeros((1, 2 * ensemble.potential.highest))
    if ensemble.is_surely_homogeneous(value):
        # Any grid holds a homogeneous state, so the floor may be as high as the strongest harmonic.
        entropy = _Entropy(value, ensemble, floor=max(map(abs, ensemble.potential.harmonics)))
        return _phase(entropy.at(homogeneous), 0, ensemble)

    coldest = value if ensemble.fixed == "temperature" else 0
    floor = max(ensemble.ordering_bound / 16, coldest)
    starts = _first_starts(ensemble, random)
    while True:
        entropy = _Entropy(value, ensemble, floor)
        trials = entropy.maxima(np.concatenate([homogeneous, starts]))
        best = int(trials.entropy.argmax())
        if trials.temperature[best] >= floor:
            break
        # From T down to 0, the potential energy falls by less than T (1 + ln n), if n angles resolve the state at T.
        if trials.temperature[best] / 2 < -floor * (1 + math.log(entropy.angles)):
            raise InputError(
                f"This potential has no thermal state with so low an energy as {value:g}. Use a higher one."
            )
        colder = max(floor / _COOLING, coldest)
        starts = _next_starts(trials, floor, colder, random)
        floor = colder

    # Of equal maxima, take the first that is solved. The homogeneous state comes before all others.
    is_equal = trials.entropy >= trials.entropy[best] - entropy.rounding(trials.fields)[best]
    (winners,) = np.nonzero(is_equal & trials.is_solved)
    if not winners.size:
        raise ConvergenceError(f"Boltzmann's state at {ensemble.fixed} = {value:g} was not found. Use a higher one.")
    return _phase(trials, winners[0], ensemble)


def _first_starts(ensemble: Ensemble, random: np.random.RandomState) -> Reals:
    """Return the fields of well ordered states: each attractive harmonic alone, and random blends of them."""
    attraction = np.maximum(ensemble.potential.harmonics, 0)
    alone = np.eye(attraction.size)[attraction > 0]
    shape = (_RANDOM_STARTS, attraction.size)
    blends = random.random_sample(shape) * np.exp(1j * math.tau * random.random_sample(shape))
    fields = np.concatenate([alone, blends]) * attraction * 8 / ensemble.ordering_bound
    return np.concatenate([fields.real, fields.imag], axis=1)


def _next_starts(trials: _Trials, floor: float, colder: float, random: np.random.RandomState) -> Reals:
    """Return the best distinct maxima, scaled to a colder floor; and copies with a kick, which can break a symmetry."""
    best = np.unique(-trials.entropy.round(6), return_index=True)[1][:_SURVIVORS]
    cooling = np.maximum(trials.temperature[best], floor) / np.maximum(trials.temperature[best], colder)
    fields = trials.fields[best] * cooling[:, None]
    copies = np.repeat(fields, 3, axis=0)
    return np.concatenate([fields, copies + random.standard_normal(copies.shape)])


def _phase(trials: _Trials, row: int, ensemble: Ensemble) -> Phase:
    """Return one solved trial as a Phase."""
    masses, temperature = ensemble.relative_masses, float(trials.temperature[row])
    modes = (masses * ensemble.shares) @ trials.modes[row]
    sizes = tuple(abs(modes).round(12).tolist())
    if len(masses) > 1:  # they share no one F(e)
        own = abs(trials.modes[row, :, 0]).round(12).tolist()
        species = tuple(map(SpeciesPhase, masses.tolist(), ensemble.shares, own))
        return Phase(sizes[0], temperature, 1 / temperature, modes=sizes, species=species, potential=ensemble.potential)

    mu = -temperature * float(trials.log_norms[row, 0] + math.log(math.tau * math.sqrt(math.tau * temperature)))
    return Phase(
        sizes[0],
        temperature,
        1 / temperature,
        mu,
        modes=sizes,
        complex_modes=aligned(modes),
        potential=ensemble.potential,
    )


def aligned(modes: Complexes) -> tuple[complex, ...]:
    """Return the m_k of a state that is turned, so that its first mode that does not vanish is real and positive.

    Several turns may do that, and so do their mirror images. The choice among them must not depend on which one a
    search happened to find, since a campaign draws its particles from it.
    """
    k = np.arange(1, modes.size + 1)
    first = np.argmax(abs(modes) > 1e-6)
    turns = (np.angle(modes[first]) + math.tau * np.arange(k[first])) / k[first]
    turned = modes * np.exp(-1j * k * turns[:, None])
    return tuple(max([*turned, *turned.conj()], key=lambda one: one.view(float).round(5).tolist()).tolist())
