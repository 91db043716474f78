"""Steady magnetised states. All is in standard units, and rates are per unit of τ = t/N."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.arguments import Random, as_random_state, numbers, particle_count, plain
from hmfmpi.states.answers import StationaryEvolution, StationaryPrediction, StationaryStability
from hmfmpi.states.kinetics.cluster_kinetics import ClusterKinetics
from hmfmpi.states.request_sizes import MOST_POINTS, MOST_SLOW_TIMES, require_at_most
from hmfmpi.states.state import State
from hmfmpi.theory.magnetised.balescu_lenard import FEWEST_FREQUENCIES, Collisions, settled_rates
from hmfmpi.theory.magnetised.cluster import Cluster, Law
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.phase_space import CELLS, Angles, Cells, PhaseDensity
from hmfmpi.theory.potential import HMF, Potential
from hmfmpi.units import Units

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.theory.magnetised.cluster_evolution import Instant

TURNING_NOTE = (
    "The orbits' frequency has an extremum, so the rates are resolved only to about 1%. Beside an orbit that resonates "
    "with the extremum, the diffusion is less sure, and the bare one diverges."
)
FINENESS = 0.5  # of the grid of `evolve`, beside that for a drift's curves. It moves the change in M by up to 2%


class StationaryState(State):
    """A steady magnetised state, in standard units. It carries Landau's and Balescu–Lenard's theory.

    Its F depends on a particle's energy e = p²/2 − Σ h_k M_k cos kθ alone, and ∫F dθ dp = 1. It has the attributes
    `magnetisation`, `energy` and `temperature`, which is <p²>; and `modes`, which has each M_k = <cos kθ>.

    Parameters
    ----------
    law : distribution function or callable
        An even distribution, taken at the speed that a particle has at the bottom of the well. Or any F(e), as a
        function of the energy above the bottom, over a scale T_s that is solved for. Such a function is drawn
        from a table of 2049 points or more, which blurs a jump slightly.
    magnetisation, energy : float
        Give one: M, from 0.01 to 0.99, or U. Of several states with one energy, the most magnetised is taken.
    harmonics : sequence of float
        The potential, h_1 … h_K, with K up to 8; by default the HMF model. The well must have one minimum.
    """

    _is_cluster = True
    _is_drawn_at_rest = True

    def __init__(
        self,
        law: Law,
        *,
        magnetisation: float | None = None,
        energy: float | None = None,
        harmonics: Iterable[float] = (1.0,),
    ) -> None:
        self.potential = Potential.of(harmonics)
        # Its theory works from the law itself. Its particles come from the numbers that a campaign can store.
        self._exact = Cluster(law, self.potential, magnetisation=magnetisation, energy=energy)
        try:
            self._cluster = self._exact.with_table()
        except InputError:  # it is singular, and has only its theory
            self._cluster = self._exact
        self.magnetisation = self._cluster.magnetisation
        self.modes = self._cluster.modes
        self.temperature = self._cluster.temperature
        self.q = 2 * self.temperature
        self.units = Units("standard", math.sqrt(self.temperature))
        self.energy = self._cluster.energy

    def __str__(self) -> str:
        return str(self._exact)

    @property
    def law(self) -> Law:
        """The distribution or the function that it was made from."""
        return self._exact.law

    @property
    def parameters(self) -> dict[str, Any]:
        given: dict[str, Any] = {"law": self.law, **self._exact.given}
        if self.potential != HMF:
            given["harmonics"] = self.harmonics
        return given

    def as_keys(self) -> dict[str, Any]:
        return self.parameters | {"law": self._cluster.with_table().law, "stationary": True}

    @cached_property
    def kinetics(self) -> ClusterKinetics:
        return ClusterKinetics(self._cluster)

    def density(self, e: ArrayLike) -> Reals:
        """Return F(e), the density in phase space at these energies."""
        return self._exact.density(e)

    def derivative(self, e: ArrayLike) -> Reals:
        """Return dF/de at these energies."""
        return self._exact.derivative(e)

    def orbits(self, e: ArrayLike) -> Orbits:
        """Return the orbits with these energies: `frequency`, `action` and Fourier `coefficients`.

        They are scaled to a well whose depth is 2, as that of the HMF model is for M = 1.
        """
        return self._exact.orbits(e)

    def left_fraction(self, e: ArrayLike) -> Reals:
        """Return the share of the particles below each of these energies."""
        return self._exact.left_fraction(e)

    def sample(self, random: Random, count: int) -> tuple[Reals, Reals]:
        return self._cluster.sample(as_random_state(random), particle_count(count, "count", 0))

    def draw_independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        theta, p = self.sample(random, count)
        return theta, p / self.units.speed

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        """Draw a realisation, and take out its mean momentum, which would make the cluster turn."""
        theta, p = self.sample(random, count)
        return theta, (p - math.fsum(p) / count) / self.units.speed

    @cached_property
    def _cells(self) -> Cells:
        """Its density on a grid in phase space, from which a lattice or a ripple takes its quantiles."""
        cluster = self._cluster
        cluster.require_drawable()
        reach = cluster.top_speed
        theta, p = Cells.centres(-reach, reach)
        edges = None
        if cluster.bulk_top < cluster.top:  # the cells widen along a heavy tail
            speed = self.units.speed
            length = math.asinh(reach / speed)
            edges = np.array([speed * math.sinh(length * (2 * place / CELLS - 1)) for place in range(CELLS + 1)])
            p = (edges[1:] + edges[:-1]) / 2
        return Cells(cluster.density(p * p / 2 + cluster.well.at(np.exp(1j * theta).real)), -reach, reach, edges)

    def angles(self) -> Angles:
        return self._cells.angles

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self._cells.momenta_at(theta, y) / self.units.speed

    def phase_density(self, depth: float) -> PhaseDensity:
        cluster = self._cluster
        p = np.linspace(0, cluster.top_speed, 400)
        e = p * p / 2 + cluster.well.bottom
        at_bottom = cluster.density(e)
        matters = at_bottom > math.exp(-depth) * at_bottom.max()
        if cluster.bulk_top < cluster.top:  # a long tail holds more of the particles than its height suggests
            matters |= 1 - cluster.left_fraction(e) > math.exp(-depth)
        reach = p[matters][-1] + p[1]
        return PhaseDensity(cluster.phase_density, -reach, reach, cluster.roughness, is_cluster=True)

    def _mean_square_at(self, angles: Angles) -> float:
        return self._cells.mean_square(angles) / self.temperature

    def squared_mode(self, k: int) -> float:
        return self.modes[k - 1] ** 2 if k <= len(self.modes) else super().squared_mode(k)

    def velocity_density(self, u: ArrayLike) -> Reals:
        theta = np.pi * (np.arange(512) + 0.5) / 512
        return math.tau * self._exact.phase_density(theta, np.asarray(u, float)[..., None]).mean(axis=-1)

    def stability(self, omega: ArrayLike | None = None) -> StationaryStability:
        """Return the linear stability under the Vlasov equation.

        Parameters
        ----------
        omega : array_like, optional
            Frequencies, on or above the real axis, at which to give ε_cc and ε_ss; by default along the real axis.

        Returns
        -------
        StationaryStability
            With `stable`, `growth_rate`, `static_dielectric`, `omega` and `dielectric`. With several harmonics, each
            ε is that of a field in the first, once all of them have responded.
        """
        response = Collisions(self._exact, 2 * FEWEST_FREQUENCIES).response
        at = np.atleast_1d(plain(response.omega if omega is None else omega, "omega", complex))
        require_at_most(at.size, MOST_POINTS, "frequencies")
        if (at.imag < 0).any():
            raise InputError("omega must be finite, and on or above the real axis.")
        return StationaryStability(
            magnetisation=self.magnetisation,
            stable=response.stable,
            growth_rate=response.growth_rate,
            static_dielectric=response.static,
            notes=[],
            omega=at,
            dielectric=response.dielectric if omega is None else response.at(at),
            distribution=str(self),
        )

    def predict(
        self, *, e: ArrayLike | None = None, dressed: bool = True, comm: Intracomm | None = None
    ) -> StationaryPrediction:
        """Return the diffusion, the friction and the flux in energy, per unit of t/N.

        Parameters
        ----------
        e : array_like, optional
            Energies of particles; by default 51, which cover 99.9% of them.
        dressed : bool
            True, the default, gives the Balescu–Lenard equation, with collective effects. False gives Landau's.
        comm : mpi4py communicator, optional
            If given, all its ranks must call this, and one of them computes it.

        Returns
        -------
        StationaryPrediction
            With `entropy_rate`, `magnetisation_rate`, `e`, `diffusion`, `friction` and `flux`. A rate below 1e-18 is 0,
            and one that cannot be resolved is None.
        """
        at = self._usual_energies if e is None else numbers(e, "e", self._exact.well.bottom, 1e6)
        require_at_most(at.size, MOST_POINTS, "energies")
        return Team(comm).on_root(lambda: self._predict(at, dressed))

    def _predict(self, e: Reals, dressed: bool) -> StationaryPrediction:
        if self._cluster.roughness:
            raise NoTheory(self._cluster.roughness)
        if dressed:
            Collisions(self._exact, FEWEST_FREQUENCIES).require_stable("The dressed theory")
        found, entropy_rate, magnetisation_rate = settled_rates(self._exact, dressed)
        notes = [] if found.response.stable else ["The state is unstable, so a real system would not follow this."]
        if found.has_turning_frequency:
            notes.append(TURNING_NOTE)
        for name, rate in (("dS/dt", entropy_rate), ("dM/dt", magnetisation_rate)):
            if rate is None:
                notes.append(f"No {name} is given, since it does not settle on the finest grid of frequencies.")
        return StationaryPrediction(
            magnetisation=self.magnetisation,
            energy=self.energy,
            temperature=self.temperature,
            entropy_rate=entropy_rate,
            magnetisation_rate=magnetisation_rate,
            separatrix=self._exact.well.separatrix,
            e=e,
            **found.coefficients(e, dressed)._asdict(),
            dressed=dressed,
            notes=notes,
            distribution=str(self),
        )

    def evolve(self, tau: ArrayLike, *, dressed: bool = True) -> StationaryEvolution:
        """Solve the kinetic equation in time. Times after the state has ended get no rows.

        It needs a potential of one harmonic, since any other well changes its shape.

        Parameters
        ----------
        tau : array_like
            Values of t/N.
        dressed : bool
            True, the default, gives the Balescu–Lenard equation, with collective effects. False gives Landau's.

        Returns
        -------
        StationaryEvolution
            With `tau`, `magnetisation`, `energy`, `entropy`, `e`, `left_fraction`; and `states`, which has each row
            as a state.
        """
        from hmfmpi.theory.magnetised.cluster_evolution import evolve_cluster, with_resolved_layer

        tau = numbers(tau, "tau", 0, 1e6)
        require_at_most(tau.size, MOST_SLOW_TIMES, "slow times")
        e = self._usual_energies
        rising, order = np.unique(tau, return_inverse=True)
        with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
            instants, ending = evolve_cluster(self._exact, rising, dressed, FINENESS)
            instants = with_resolved_layer(instants, self._exact, rising, dressed, FINENESS)
        kept = order < len(instants)
        rows = [instants[place] for place in order[kept]]
        return StationaryEvolution(
            tau=tau[kept],
            magnetisation=np.array([row.magnetisation for row in rows]),
            energy=np.array([row.energy for row in rows]),
            entropy=np.array([row.entropy for row in rows]),
            e=e,
            left_fraction=np.reshape([row.left_of(e) for row in rows], (-1, e.size)),
            dressed=dressed,
            notes=[f"{ending} There are no rows from there on."] if ending else [],
            distribution=str(self),
            makers=[partial(_state_from_instant, row, self.harmonics) for row in rows],
        )

    @property
    def _usual_energies(self) -> Reals:
        return np.linspace(*self._exact.span, 51).round(12)


def _state_from_instant(instant: Instant, harmonics: tuple[float, ...]) -> StationaryState:
    """Return one row of an evolution as a state."""
    return StationaryState(lambda x: instant.profile(x), magnetisation=instant.magnetisation, harmonics=harmonics)
