"""The inhomogeneous Balescu–Lenard equation, or without screening Landau's. Rates are per unit of t/N.

For an F that is even in p, the cosine's and the sine's parts add, and each is a product of single sums. With A(ω) the
same sum as the response's B(ω), but over F itself, an orbit has

    D = 8π² Σ_n ω² y† A y,     η = 4π² Σ_n ω² y† B y,     y = ε⁻¹ h c,     at ω = nΩ, and likewise with the sines.

D is the diffusion of its energy, and η the friction. The share of the particles inside it grows at the rate
𝓕 = (D F'/2 − η F) × the period of its orbits.

An orbit's resonance with itself adds to D and η, but cancels in 𝓕. In a tight cluster it is all but the whole of both,
and the error of that cancellation would swamp 𝓕. So the orbit that leads A at each frequency takes its 𝓕 from sums
that leave it out.

Where Ω has an extremum, A and B diverge as an inverse square root. So does the bare D of each orbit that resonates with
that one, while the dressed D stays finite.
"""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory.magnetised.cluster import Cluster
from hmfmpi.theory.magnetised.cluster_response import ClusterResponse, screened
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.magnetised.resonant_orbits import Resonances, has_turning_frequency, resonances, series_of

FEWEST_FREQUENCIES, MOST_FREQUENCIES = 4096, 65536
FADE = (8, 32)  # in −ln of the distance from the separatrix
#: A smaller rate, over √h₁, is given as 0, since the weak resonances that the table omits would count in it.
LEAST_RATE = 1e-18
_ROUNDING = 1e-9  # the share of a sum's terms that the error of F' may leave of it
_MOST_TERMS = 2**21  # of the response on all its frequencies, which bounds the memory
_LONG_TAIL = "one grid of frequencies cannot resolve the collisions in both F's core and its long tail"
_BATCH = 2**18  # terms of matrices, which are held at once


class Coefficients(NamedTuple):
    """D, η and 𝓕, with a value for each orbit."""

    diffusion: Reals
    friction: Reals
    flux: Reals


def resonances_of(state: Cluster, count: int, top: float) -> Resonances:
    """Return the resonant orbits on `count` frequencies, which reach those of the orbit with the energy `top`."""
    return resonances(state.well.shape, tuple(state.potential.modes), count, float(state.well.level(top)))


def _fade(logit: Reals) -> Reals:
    """Return a weight that falls to 0 beside the separatrix.

    There the flux swings for ever, as each order passes a resonance, while <cos θ> nears −1 only as 1/ln. The two
    families' terms cancel on average, so both are faded out.
    """
    return np.sin(np.interp(logit, FADE, [math.pi / 2, 0])) ** 2


class Collisions:
    """A smooth state's response and collisions, on `count` frequencies."""

    def __init__(self, state: Cluster, count: int) -> None:
        if state.roughness:
            raise InputError(
                f"The theory of a magnetised state needs a smooth F, but {state.roughness}. Try alpha = 8."
            )
        table = resonances_of(state, count, state.bulk_top)
        e = state.well.energy(table.level)
        self.state = state
        self._table = table
        self.has_turning_frequency = has_turning_frequency(state.well.shape)
        self.response = ClusterResponse(table, state.potential, state.well, state.derivative(e))
        self._rows = np.subtract(list(state.potential.modes), 1)
        density, slope = state.density(e), state.derivative(e)
        self._leads = table.leading(density)
        self._leader = np.full((2, count), -1)  # its series, by part and frequency
        for part, leads in enumerate(self._leads):
            self._leader[part, table.place[leads]] = table.series[leads]
        # A and B on each frequency, and then on each again without its leader.
        others = [table.total(values * ~self._leads) for values in (density, slope)]
        self._ratios = np.concatenate([[table.total(density), self.response.slopes], others], axis=-1)
        # They are kept over the trace of A. That is far smoother than either, and near equilibrium the flux is a
        # small difference that depends on it.
        self._trace = np.trace(self._ratios[0], axis1=1, axis2=2)
        for part, trace in enumerate(self._trace):
            (met,) = np.nonzero(trace > 1e-200)
            nearest = met[np.searchsorted(met, np.arange(trace.size)).clip(max=met.size - 1)]
            self._ratios[:, part] = self._ratios[:, part][..., nearest] / trace[nearest]
        self._trace[self._trace <= 1e-200] = 0

    def coefficients(self, e: Reals, dressed: bool) -> Coefficients:
        """Return D, η and 𝓕 at the energies `e`.

        On the separatrix itself D and η are 0, but only as 1/ln. Orbits within 1e-9 of it stand for it.
        """
        well = self.state.well
        level = well.level(e)
        return self._on_orbits(Orbits.at(np.where(abs(level - 1) < 1e-9, 1 - 1e-9, level), well.shape), dressed)

    def _of_resonances(self, part: int, omega: Reals, couplings: Reals, series: Integers, dressed: bool) -> Reals:
        """Return 4π² ω² y† A y and 4π² ω² y† B y, for these frequencies and their vectors c; and both again for 𝓕."""
        place = omega / self.response.omega[1]
        below = place.astype(np.intp)
        share = place - below
        nodes = np.array([below, below + 1])

        def interpolated(values: np.ndarray, at: Integers) -> np.ndarray:
            return values.take(at[0], axis=-1) * (1 - share) + values.take(at[1], axis=-1) * share

        if dressed:
            y = screened(interpolated(self.response.stiffness[part], nodes), couplings)
            pairs = y.real * y.real[:, None] + y.imag * y.imag[:, None]
        else:
            y = self.response.strengths[:, None] * couplings
            pairs = y * y[:, None]
        sums = []
        for at in (nodes, nodes + self.response.omega.size * (self._leader[part, nodes] == series)):
            trace = interpolated(self._trace[part], at)
            sums += [(interpolated(ratio, at) * pairs).sum(axis=(0, 1)) * trace for ratio in self._ratios[:, part]]
        return np.array(sums) * (math.tau * omega) ** 2

    def _on_orbits(self, orbits: Orbits, dressed: bool) -> Coefficients:
        """Return D, η and 𝓕 on these orbits."""
        well = self.state.well
        speed = math.sqrt(well.half_depth)
        spectra = orbits.spectra()
        orders = np.arange(1, spectra.shape[2] + 1)[:, None]
        omega = orders * orbits.frequency * speed
        series = series_of(orders, orbits)
        e = well.energy(orbits.level)
        sums = np.zeros((4, e.size))
        for part, couplings in enumerate(spectra[:, self._rows]):
            acting = np.array(np.nonzero((omega < self.response.omega[-2]) & couplings.any(axis=0)))
            for order, orbit in np.array_split(acting, 1 + acting.shape[1] * self._rows.size**2 // _BATCH, axis=1):
                at = order, orbit
                terms = self._of_resonances(part, omega[at], couplings[:, order, orbit], series[at], dressed)
                sums += [np.bincount(orbit, row, e.size) for row in terms]
        flow = sums[2] * self.state.derivative(e) - sums[3] * self.state.density(e)
        return Coefficients(2 * sums[0], sums[1], flow * orbits.period / speed)

    def rates(self, dressed: bool) -> tuple[float, float]:
        """Return dS/dτ = ∫𝓕 d ln F, and dM/dτ, from −∫𝓕 d<cos kθ>. A rate that cannot be told from 0 is 0.

        The sums are over the resonant orbits, whose exchanges at each frequency cancel. M follows F at fixed actions,
        so the rates of the <cos kθ> are screened by ε_cc(0).
        """
        table, response, well = self._table, self.response, self.state.well
        e = well.energy(table.level)
        density, slope = self.state.density(e), self.state.derivative(e)
        # From here on, matrices are by part and frequency.
        interaction = np.linalg.inv(np.moveaxis(response.stiffness, -1, 1)) if dressed else np.diag(response.strengths)
        if dressed:
            interaction = np.tile(interaction, (1, 2, 1, 1))
        omega = np.tile(response.omega, 2)[:, None, None]
        places = table.place + response.omega.size * self._leads
        a, b = (
            table.on_orbits((interaction.conj() @ np.moveaxis(sums, -1, 1) @ interaction).real * omega**2, places)
            for sums in self._ratios * self._trace[:, None, None]
        )
        # 𝓕 de for each resonant orbit is the difference of these two.
        diffusing, dragged = math.tau**3 * response.omega[1] * np.array([a * slope, b * density])
        orbits = Orbits(well.shape, table.level < 1, special.expit(table.logit), special.expit(-table.logit))
        cosines = orbits.cosine_slopes[:, self._rows].T * _fade(table.logit) / well.half_depth
        weights = np.array([slope / np.maximum(density, 1e-300), -response.with_feedback(cosines)[0]])
        found = weights @ (diffusing - dragged)
        least = np.maximum(_ROUNDING * abs(weights) @ abs(dragged), LEAST_RATE * math.sqrt(self.state.potential.at(1)))
        entropy, magnetisation = np.where(abs(found) > least, found, 0.0).tolist()
        return max(entropy, 0.0), magnetisation

    def require_stable(self, what: str) -> None:
        """Refuse an unstable state, and name the magnetisations that are stable. `what` is what needs it."""
        if self.response.stable:
            return
        found = []
        for m in np.linspace(0.95, 0.05, 19).round(2).tolist():
            with suppress(InputError, ConvergenceError):  # there is no such state with one minimum
                if is_stable(Cluster(self.state.law, self.state.potential, magnetisation=m)):
                    found.append(m)
        stable = np.array(found)
        gaps = np.flatnonzero(np.diff(stable) < -0.051)
        advice = "Use another distribution."
        if stable.size:
            lowest = stable[gaps[0]] if gaps.size else stable[-1]
            advice = f"Use a magnetisation from {lowest:g} to {stable[0]:g}."
        raise InputError(f"{what} needs a stable state, but this one ({self.state}) is unstable. {advice}")


def is_stable(state: Cluster) -> bool:
    """Return whether a smooth state is stable, on the coarsest grid of frequencies."""
    return Collisions(state, FEWEST_FREQUENCIES).response.stable


def _counts(state: Cluster) -> list[int]:
    """Return the sizes of the ever finer grids of frequencies that may be tried."""
    most = min(MOST_FREQUENCIES, _MOST_TERMS // len(state.potential.modes) ** 2)
    return [FEWEST_FREQUENCIES << doublings for doublings in range((most // FEWEST_FREQUENCIES).bit_length())]


def _tolerance(has_turning_frequency: bool) -> float:
    """Return the share within which two grids must agree."""
    return 1e-2 if has_turning_frequency else 1e-3


def _agree(coarse: Reals, fine: Reals, temperature: float, has_turning_frequency: bool) -> bool:
    """Return whether two grids agree. Each gives a row for each theory: its two rates, and D on some orbits.

    They must agree to 0.1% on the rates and the mean D. In a cold state the rates all but vanish, and are left to
    `settled_rates` once they agree to 1e-5 of the pace of that D. If Ω turns, D has singular orbits; the rates must
    then agree to 1%, and D to 2% on three quarters of the orbits.
    """
    means = fine[:, 2:].mean(axis=1, keepdims=True)
    rtol = _tolerance(has_turning_frequency)
    if not np.allclose(fine[:, :2], coarse[:, :2], rtol=rtol, atol=1e-5 * means / temperature**2):
        return False
    if has_turning_frequency:
        return bool(np.isclose(fine[:, 2:], coarse[:, 2:], rtol=0.02, atol=0).mean(axis=1).min() >= 0.75)
    return np.allclose(means, coarse[:, 2:].mean(axis=1, keepdims=True), rtol=rtol, atol=0)


@lru_cache(maxsize=8)
def collisions(state: Cluster) -> Collisions:
    """Return a state's `Collisions`, refined until two grids of frequencies agree.

    In the HMF model they come to agree for α from 2 to 8, and M up to 0.9.
    """
    grid = np.linspace(state.well.bottom, state.bulk_top, 4001)
    e = np.interp(np.linspace(0.02, 0.98, 49), state.left_fraction(grid), grid)
    coarse = None
    for count in _counts(state):
        found = Collisions(state, count)
        theories = (False, found.response.stable)
        fine = np.array([[*found.rates(on), *found.coefficients(e, on).diffusion] for on in theories])
        if coarse is not None and _agree(coarse, fine, state.temperature, found.has_turning_frequency):
            return found
        coarse = fine
    if state.bulk_top < state.top:
        raise ConvergenceError(f"The theory of this state ({state}) does not settle: {_LONG_TAIL}. Use a lighter tail.")
    raise ConvergenceError(
        f"The theory of this state ({state}) does not settle: it is too cold, too sharp or too near instability, or "
        "its orbits have nearly one frequency. Use a magnetisation up to 0.9, and alpha from 2 to 8."
    )


@lru_cache(maxsize=8)
def settled_rates(state: Cluster, dressed: bool) -> tuple[Collisions, float | None, float | None]:
    """Return `Collisions` that are fine enough for the rates, however small; and dS/dτ and dM/dτ.

    A rate is None if no two grids agree on it. Since dM/dτ may pass through zero, it is held to no more than a
    hundredth of dS/dτ would be.
    """
    found = collisions(state)
    first = found.response.omega.size
    coarse, fine = Collisions(state, first // 2).rates(dressed), found.rates(dressed)
    finer = (Collisions(state, count) for count in _counts(state) if count > first)
    while True:
        allowed = _tolerance(found.has_turning_frequency) * np.maximum(np.abs(fine), fine[0] / 100)
        agree = abs(np.subtract(fine, coarse)) <= allowed
        if agree.all() or not (following := next(finer, None)):
            return found, fine[0] if agree[0] else None, fine[1] if agree[1] else None
        found, coarse, fine = following, fine, following.rates(dressed)


@lru_cache(maxsize=64)
def stability_verdict(state: Cluster) -> tuple[bool | None, str | None]:
    """Return whether a state is stable, or None if that is unknown; and why it has no kinetic theory, or None."""
    if state.roughness:
        return None, "F is not smooth"
    try:
        stable = collisions(state).response.stable
    except ConvergenceError:
        if state.bulk_top < state.top:
            return is_stable(state), _LONG_TAIL
        return None, "the state is too cold, too sharp or too near instability to resolve, or has nearly one frequency"
    if not stable:
        return False, "the initial state is linearly unstable"
    return True, None
