"""F in time, by the equation in `balescu_lenard`, with M following F. It needs a potential of one harmonic, h.

The well is then −d cos θ, with the depth d = hM, and keeps its shape as F changes.

F is held in shells of fixed area, which is what a slow change of M leaves alone. A shell's energy is its mean e. Each
resonant orbit takes the gradient of ln F from the two nearest faces between shells, and returns its flow of energy to
them in the same shares. At each frequency those flows cancel. So mass and energy are conserved, the entropy grows and
equilibrium stays, on any grid. F starts on a floor of 1e-11 of a Maxwellian, which keeps its far tail positive.

The flux swings ever faster towards the separatrix, so F first changes in a layer there, whose width grows as √τ. The
usual shells are too thick for that layer at first. Thinner ones stall the solver once the separatrix has left them,
since they then hold no resonant orbits. So they serve only for the first moments.
"""

import logging
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import interpolate, optimize, sparse

from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError, NoTheory
from hmfmpi.theory.magnetised.balescu_lenard import FEWEST_FREQUENCIES, Collisions, resonances_of
from hmfmpi.theory.magnetised.cluster import Cluster
from hmfmpi.theory.magnetised.cluster_response import ClusterResponse
from hmfmpi.theory.magnetised.orbits import Orbits, orbits_of_area
from hmfmpi.theory.magnetised.well import Well
from hmfmpi.theory.stiff import march
from hmfmpi.theory.window_averages import Observed

FLOOR = 1e-11
MOST_STEPS = 4000
RTOL = 1e-4
#: A state is frozen if less than this share of its particles would change shells by the end, or by τ√h = `FROZEN_TIME`.
FROZEN_SHARE, FROZEN_TIME = 1e-8, 100
#: The evolution stops when M or ε_cc(0) falls to this: M cannot follow F past there.
MARGINAL = 0.03
#: The thickness of the shells at the separatrix, in units of the depth: as usual, and for the first moments.
USUAL_SHELL, THIN_SHELL = 2e-3, 2e-5
#: The first moments end at this τ√h, or when M has changed by this share. Thin shells stall at four times that share.
EARLY_TIME, EARLY_CHANGE = 1e-2, 3e-3
log = logging.getLogger(__name__)


class Instant(NamedTuple):
    """The state at one time. `left_fraction` is the share of the particles within each of the shells' `areas`."""

    magnetisation: float
    energy: float
    entropy: float
    areas: Reals
    left_fraction: Reals
    e: Reals  # each shell's mean
    density: Reals
    depth: float

    def profile(self, x: Reals) -> Reals:
        """Return F against x = e + d."""
        logarithm = interpolate.make_interp_spline(self.e + self.depth, np.log(self.density), k=5)
        top = self.e[-1] + self.depth
        return np.exp(logarithm(np.minimum(x, top).astype(float))) * (x <= top)

    def left_of(self, e: Reals) -> Reals:
        """Return the share of the particles whose energy is below e."""
        area = Orbits.at(e / self.depth).area * math.sqrt(self.depth)
        return interpolate.CubicSpline(self.areas, self.left_fraction)(np.minimum(area, self.areas[-1]))


class _NoSelfConsistentState(Exception):
    """No M fits this F, or F is not positive."""


def _shares(at: Reals, nodes: Reals) -> sparse.csr_array:
    """Return the matrix that interpolates linearly from the rising `nodes` to each of `at`."""
    place = np.interp(at, nodes, np.arange(nodes.size))
    lower = np.minimum(place.astype(np.int32), nodes.size - 2)
    entries = np.column_stack((lower + 1 - place, place - lower)).ravel()
    columns = np.column_stack((lower, lower + 1)).ravel()
    return sparse.csr_array((entries, columns, np.arange(0, 2 * at.size + 1, 2)), (at.size, nodes.size))


class Shells:
    """The grid, which is finest at the separatrix, and the equation on it."""

    def __init__(self, state: Cluster, dressed: bool, fineness: float = 1.0, thinnest: float = USUAL_SHELL) -> None:
        depth = state.well.half_depth
        self.potential = state.potential
        self.h = state.potential.at(1)
        self.dressed = dressed
        usual = min(0.03, state.temperature / depth / 15) / fineness
        thermal_top = 32 * state.temperature - depth
        top = max(state.top, thermal_top)
        levels = [-1.0]
        while (z := levels[-1]) < top / depth:
            levels.append(z + min(usual * max(1, (1 + z) / 3), (thinnest + 0.08 * abs(z - 1)) / fineness))
        self.areas = Orbits.at(levels).area * math.sqrt(depth)
        self.depth = depth
        self.sizes = np.diff(self.areas)
        e = self._energies(depth)
        # The far end of a long tail all but keeps still. The rest of it needs more frequencies: with too few for each
        # shell of the core, F would zigzag there.
        moving_top = max(state.bulk_top, thermal_top)
        doublings = round(math.log2((moving_top + depth) / (thermal_top + depth)) / 2)
        self.table = resonances_of(state, 2 ** (math.ceil(math.log2(120 / usual)) + doublings), 1.5 * moving_top)
        self.weights = np.square(self.table.couplings[:, 0])

        def stretch(factor: float) -> Reals:
            density = state.density((e + depth) * factor - depth) + FLOOR * np.exp(-(e + depth) / state.temperature)
            return density / (density @ self.sizes)

        # A stretch within the grid's error makes M exact on it.
        self.initial = stretch(optimize.brentq(lambda x: self._excess(depth, stretch(x)), 0.9, 1.1, xtol=1e-15))

    def _energies(self, depth: float) -> Reals:
        """Return each shell's mean e, at this depth. Below an orbit, ∫e dθ dp = (e × area − 2d ∫cos θ dθ dp)/3."""
        faces = orbits_of_area(self.areas / math.sqrt(depth))
        below = depth * (faces.level * self.areas - 2 * math.sqrt(depth) * faces.enclosed_cosine) / 3
        return np.diff(below) / self.sizes

    def _excess(self, depth: float, density: Reals) -> float:
        """Return h <cos θ> − d, for this F in the well of this depth."""
        if not depth > 0:
            raise _NoSelfConsistentState
        cosines = np.diff(orbits_of_area(self.areas / math.sqrt(depth)).enclosed_cosine)
        return self.h * float(density @ cosines) * math.sqrt(depth) - depth

    def _find_depth(self, density: Reals) -> float:
        """Return the depth at which h <cos θ> = d, starting from the last one."""
        last = self.depth
        found = optimize.root_scalar(
            self._excess, (density,), x0=last, x1=last + 1e-5 * self.h, xtol=1e-11 * self.h, maxiter=30
        )
        if not (found.converged and density.min() > 0):
            raise _NoSelfConsistentState
        return float(found.root)

    def instant(self, density: Reals) -> Instant:
        """Return the state that has this F in the shells."""
        depth = self._find_depth(density)
        masses = density * self.sizes
        e = self._energies(depth)
        entropy = float(-masses @ np.log(density))
        energy = float(masses @ e + (self.h + depth * depth / self.h) / 2)
        return Instant(depth / self.h, energy, entropy, self.areas, np.append(0, masses.cumsum()), e, density, depth)

    def _on_orbits(self, density: Reals) -> tuple[Reals, sparse.csr_array, Reals, Reals, ClusterResponse]:
        """Return the gaps in energy across the faces; each orbit's shares of them, its F and F'/F; and the response."""
        depth = self._find_depth(density)
        logarithm = np.log(density)
        e = self._energies(depth)
        at = depth * self.table.level
        shares = _shares(at, (e[1:] + e[:-1]) / 2)
        value = np.exp(np.interp(at, e, logarithm, right=-np.inf))
        gradient = shares @ (np.diff(logarithm) / np.diff(e))
        response = ClusterResponse(self.table, self.potential, Well((depth,)), value * gradient)
        return np.diff(e), shares, value, gradient, response

    def response(self, density: Reals) -> ClusterResponse:
        """Return the linear response of the state that has this F in the shells."""
        return self._on_orbits(density)[-1]

    def _strength(self, response: ClusterResponse) -> Reals:
        """Return 8π³ h² ω² Δω, over |ε|² if dressed: the weight of each frequency, for the cosine and the sine."""
        bare = np.tile(8 * math.pi**3 * response.omega[1] * (self.h * response.omega) ** 2, (2, 1))
        return bare / (abs(response.dielectric) ** 2 + 1e-12) if self.dressed else bare

    def rate(self, density: Reals) -> Reals:
        """Return ∂F/∂τ, with τ = t/N; or NaN if no M fits F, which makes the solver take a shorter step."""
        try:
            gaps, shares, value, gradient, response = self._on_orbits(np.where(density > 0, density, math.nan))
        except _NoSelfConsistentState:
            return density * math.nan
        strength = self._strength(response)
        table = self.table

        def on_orbits(sums: Reals) -> Reals:
            """Return what sums by frequency, for the cosine and the sine, give each orbit."""
            parts = zip(self.weights, strength, sums[:, 0, 0], strict=True)
            cosine, sine = (row * (factor * total)[table.place] for row, factor, total in parts)
            return cosine + sine

        a = on_orbits(table.total(value))
        b = on_orbits(response.slopes)
        return np.diff((value * (a * gradient - b)) @ shares / gaps, prepend=0, append=0) / self.sizes

    def jacobian(self, density: Reals) -> Reals:
        """Return the derivative of `rate` by F, in a fixed well and with a fixed screening.

        The gradient of ln F makes it stiff. So does F itself, in a tail that is far from balance with the core.
        """
        gaps, shares, value, gradient, response = self._on_orbits(density)
        table = self.table
        nearest = _shares(table.level * self.depth, self._energies(self.depth))
        by_gradient = by_value = 0  # the flow at each face, by the gradients at the faces and by ln F in the shells
        for row, strength in zip(self.weights, self._strength(response), strict=True):
            places = table.place, np.arange(value.size)
            a, b = (sparse.csr_array((row * x, places), (strength.size, x.size)) for x in (value, value * gradient))
            a_faces, b_faces = (sparse.csr_array(x @ shares).multiply(strength[:, None]).T for x in (a, b))
            diffusing, dragged = (row * value * (strength * x.sum(axis=1))[table.place] for x in (a, b))
            by_gradient += shares.T @ shares.multiply(diffusing[:, None]) - a_faces @ (a @ shares)
            by_value += shares.T @ nearest.multiply((diffusing * gradient - dragged)[:, None])
            by_value += b_faces @ (a @ nearest) - a_faces @ (b @ nearest)
        difference = np.diff(np.eye(density.size), axis=0) / gaps[:, None]
        return -(difference.T @ (by_gradient @ difference + by_value)) / density / self.sizes[:, None]


def require_fixed_shape(state: Cluster) -> None:
    """Raise NoTheory if the state's well would change its shape, and not only its depth."""
    if state.potential.highest > 1:
        raise NoTheory(
            "with several harmonics a cluster's well changes its shape as it relaxes, and its evolution is solved only "
            "for a fixed shape; `predict` gives its first rates"
        )


def evolve_cluster(
    state: Cluster, taus: Reals, dressed: bool, fineness: float = 1.0
) -> tuple[list[Instant], str | None]:
    """Return the state at each of the rising `taus`, and None; or at those before it ends, and why it does."""
    require_fixed_shape(state)
    Collisions(state, FEWEST_FREQUENCIES).require_stable("An evolution")
    return _evolve(Shells(state, dressed, fineness), taus)


def with_resolved_layer(
    instants: list[Instant], state: Cluster, taus: Reals, dressed: bool, fineness: float
) -> list[Instant]:
    """Return the `instants` of `evolve_cluster`, with those of the first moments solved again in thin shells."""
    early = taus[: len(instants)]
    early = early[early * math.sqrt(state.potential.at(1)) <= EARLY_TIME]
    if not early.any():
        return instants
    shells = Shells(state, dressed, fineness, THIN_SHELL)
    start = shells.instant(shells.initial)
    usual = Shells(state, dressed, fineness)
    usual_start = usual.instant(usual.initial)
    resolved, _ = _evolve(shells, early, EARLY_CHANGE)
    # Each grid has its own small error in U and S. The rows share one, so that their differences have none.
    energy_gap, entropy_gap = usual_start.energy - start.energy, usual_start.entropy - start.entropy
    resolved = [one._replace(energy=one.energy + energy_gap, entropy=one.entropy + entropy_gap) for one in resolved]
    return resolved + instants[len(resolved) :]


def _evolve(shells: Shells, taus: Reals, most_change: float = math.inf) -> tuple[list[Instant], str | None]:
    """Return what `evolve_cluster` does. It also stops, with no reason, once M changes by the share `most_change`."""
    start = shells.instant(shells.initial)
    instants = [start] * np.count_nonzero(taus == 0)
    # Collisions only smooth a tail, so its first pace is its fastest. The solver would follow the floor, or rounding.
    pace = abs(shells.rate(shells.initial)) @ shells.sizes
    if pace * taus.max(initial=FROZEN_TIME / math.sqrt(shells.h)) < FROZEN_SHARE:
        return [start] * taus.size, None
    jacobian = shells.jacobian(shells.initial)

    def latest_jacobian(density: Reals) -> Reals:
        nonlocal jacobian
        with suppress(_NoSelfConsistentState):
            jacobian = shells.jacobian(np.where(density > 0, density, math.nan))
        return jacobian

    if len(instants) == taus.size:
        return instants, None
    entropy = -math.inf
    tau = 0.0

    def atol(density: Reals) -> Reals:
        """Return an error that leaves F positive. In a tight cluster the last shells drain by orders of magnitude."""
        return np.minimum(1e-3 * FLOOR, 1e-2 * density)

    steps = march(lambda _, y: shells.rate(y), latest_jacobian, shells.initial, taus[-1], RTOL, atol, MOST_STEPS)
    for step in steps:
        tau = step.tau
        if not step.values.min() > 0:
            break
        now = shells.instant(step.values)
        if now.entropy < entropy - 1e-10:
            break
        log.info("Evolving F in %d shells, at t/N = %.3g", step.values.size, tau)
        shells.depth = now.depth
        entropy = now.entropy
        response = shells.response(step.values)
        if now.magnetisation < MARGINAL or response.static < MARGINAL or not response.stable:
            what = "magnetisation" if now.magnetisation < 0.15 else "stability"
            return instants, f"The state loses its {what} at t/N = {tau:.3g}, where M = {now.magnetisation:.3g}."
        due = taus[len(instants) : np.searchsorted(taus, tau, side="right")]
        instants += [shells.instant(step.at(one)) for one in due]
        if len(instants) == taus.size or abs(now.magnetisation / start.magnetisation - 1) > most_change:
            return instants, None
    raise ConvergenceError(f"The evolution failed at t/N = {tau:.3g}. Use an earlier end, or a smoother F.")


class ClusterSolution(NamedTuple):
    """The state at each time. Edges are in units of the initial `temperature`."""

    instants: list[Instant]
    ending: str | None
    temperature: float

    def observe(self, edges: Reals) -> Observed:
        """Return the left fraction at each edge, and M, as their starts and their gains."""
        rows = np.array([[*one.left_of(edges * self.temperature), one.magnetisation] for one in self.instants])
        return Observed(rows[0], rows - rows[0])


@dataclass(frozen=True)
class ClusterProblem:
    """A cluster's kinetic equation: Balescu and Lenard's if `dressed`, and otherwise Landau's."""

    state: Cluster
    dressed: bool

    times = 120

    def solve(self, taus: Reals) -> ClusterSolution:
        """Return the state at each of the rising `taus`."""
        return ClusterSolution(*evolve_cluster(self.state, taus, self.dressed), self.state.temperature)
