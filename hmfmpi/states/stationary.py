"""Steady magnetised states of the HMF model. All is in standard units, and rates are per unit of τ = t/N."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hmfmpi.arguments import numbers
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.model.distributions import GeneralisedGaussian
from hmfmpi.model.phase_space import Angles, Cells
from hmfmpi.nbody.scheme import Scheme
from hmfmpi.parallel.team import Team
from hmfmpi.states.answers import StationaryEvolution, StationaryPrediction, StationaryStability
from hmfmpi.states.state import State
from hmfmpi.theory.magnetised.cluster import Cluster, Law
from hmfmpi.theory.magnetised.kinetics import FEWEST_FREQUENCIES, Kinetics, kinetics, verdict
from hmfmpi.units import ENERGY, Axis, Units

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from hmfmpi.theory.magnetised.evolution import ClusterProblem

FINENESS = 0.5  # of the grid of `evolve`, beside that for a drift's curves. It moves the change in M by under 1%
#: For diffusion: the shortest sound lag, in dynamical times; and the energies, in T, that the separatrix blurs.
MEMORY = 32
SEPARATRIX_LAYER = 0.3


class StationaryState(Cluster, State):
    """A steady magnetised state of the HMF model, in standard units. It carries Landau's and Balescu–Lenard's theory.

    Its F depends on a particle's energy e = p²/2 − M cos θ alone, and ∫F dθ dp = 1. It has the attributes
    `magnetisation`, `energy` and `temperature`, which is <p²>.

    Parameters
    ----------
    law : distribution function or callable
        An even distribution, taken at the speed that a particle has at the bottom of the well. Or any F(e), as a
        function of (e + M)/T_s. The scale T_s is solved for.
    magnetisation, energy : float
        Give one: M, from 0.01 to 0.99, or U. Of several states with one energy, the most magnetised is taken.
    """

    inhomogeneity = "the initial state is magnetised, not homogeneous"
    is_centred = True  # or the cluster would turn
    moment = "magnetisation"

    def __init__(self, law: Law, *, magnetisation: float | None = None, energy: float | None = None) -> None:
        super().__init__(law, magnetisation=magnetisation, energy=energy)
        self._given = {"magnetisation": magnetisation} if energy is None else {"energy": energy}
        self.q = 2 * self.temperature
        self.units = Units("standard", math.sqrt(self.q / 2), magnetised=True)
        self.axis = Axis("e", ENERGY, separatrix=self.magnetisation)

    def __reduce__(self) -> tuple[Any, ...]:
        return _made_again, (self.parameters,)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.law, **self._given}

    def as_keys(self) -> dict[str, Any]:
        return {"law": self._storable_law(), "stationary": True, **self._given}

    def independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        theta, p = self.sample(random, count)
        return theta, p / math.sqrt(self.temperature)

    def draw(self, random: RandomState, count: int, number: int) -> tuple[Reals, Reals]:
        theta, p = self.sample(random, count)
        return theta, (p - math.fsum(p) / count) / math.sqrt(self.temperature)

    @cached_property
    def _cells(self) -> Cells:
        self.sample(0, 0)  # which refuses a singular F
        reach = math.sqrt(2 * (self.top + self.magnetisation))
        theta, p = Cells.centres(-reach, reach)
        return Cells(self.density(p * p / 2 - self.magnetisation * np.exp(1j * theta).real), -reach, reach)

    def angles(self) -> Angles:
        return self._cells.angles

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self._cells.momenta_at(theta, y) / self.units.speed

    def mean_square_at(self, angles: Angles) -> float:
        return self._cells.mean_square(angles) / self.temperature

    def squared_mode(self, k: int) -> float:
        return self.magnetisation**2

    def velocity_density(self, u: ArrayLike) -> Reals:
        well = self.magnetisation * np.cos(np.pi * (np.arange(512) + 0.5) / 512)
        return math.tau * self.density(np.square(u)[..., None] / 2 - well).mean(axis=-1)

    def usual_step(self, scheme: Scheme) -> float:
        return self._step_within(scheme, scheme.steps[2])

    def slow_time_rate(self, particles: int) -> float:
        return self.units.time / particles

    def usual_range(self) -> tuple[float, float]:
        low, high = self.span
        return low / self.units.speed**2, high / self.units.speed**2

    def invariant(self, theta: Reals, u: Reals, which: slice) -> Reals:
        """The complex exponential is the C library's, whose last bit does not follow the CPU's vector units."""
        wave = np.exp(1j * theta)
        along = wave.real[which] * wave.real.mean() + wave.imag[which] * wave.imag.mean()
        return u[which] * u[which] / 2 - 2 / self.q * along

    def stability(self, omega: ArrayLike | None = None) -> StationaryStability:
        """Linear stability under the Vlasov equation.

        Parameters
        ----------
        omega : array_like, optional
            Frequencies, on or above the real axis, at which to give ε_cc and ε_ss; by default along the real axis.

        Returns
        -------
        StationaryStability
            With `stable`, `growth_rate`, `static_dielectric`, `omega` and `dielectric`.
        """
        response = Kinetics(self, 2 * FEWEST_FREQUENCIES).response
        at = np.atleast_1d(response.omega if omega is None else omega).astype(complex)
        if not (np.isfinite(at).all() and (at.imag >= 0).all()):
            raise InputError("omega must be finite, and on or above the real axis.")
        return StationaryStability(
            magnetisation=self.magnetisation,
            stable=response.stable,
            growth_rate=response.growth_rate,
            static_dielectric=response.static,
            notes=[],
            omega=at,
            dielectric=response.dielectric if omega is None else response.at(at),
            title=str(self),
        )

    def predict(
        self, *, e: ArrayLike | None = None, dressed: bool = False, comm: "Intracomm | None" = None
    ) -> StationaryPrediction:
        """The diffusion, the friction and the flux in energy, per unit of t/N.

        Parameters
        ----------
        e : array_like, optional
            Energies of particles; by default 51, which cover 99.9% of them.
        dressed : bool
            Use the Balescu–Lenard equation, with collective effects, in place of Landau's.
        comm : mpi4py communicator, optional
            If given, all its ranks must call this, and one of them computes it.

        Returns
        -------
        StationaryPrediction
            With `entropy_rate`, `magnetisation_rate`, `e`, `diffusion`, `friction` and `flux`.
        """
        at = self._usual_energies if e is None else numbers(e, "e", -self.magnetisation, 1e6)
        return Team(comm).on_root(lambda: self._predict(at, dressed))

    def _predict(self, e: Reals, dressed: bool) -> StationaryPrediction:
        if dressed:
            Kinetics(self, FEWEST_FREQUENCIES).require_stable("The dressed theory")
        found = kinetics(self)
        entropy_rate, magnetisation_rate = found.rates(dressed)
        return StationaryPrediction(
            magnetisation=self.magnetisation,
            energy=self.energy,
            temperature=self.temperature,
            entropy_rate=entropy_rate,
            magnetisation_rate=magnetisation_rate,
            e=e,
            **found.coefficients(e, dressed)._asdict(),
            dressed=dressed,
            notes=[] if found.response.stable else ["The state is unstable, so a real system would not follow this."],
            title=str(self),
        )

    def evolve(self, tau: ArrayLike, *, dressed: bool = False) -> StationaryEvolution:
        """Solves the kinetic equation in time. Times after the state has ended get no rows.

        Parameters
        ----------
        tau : array_like
            Values of t/N.
        dressed : bool
            Use the Balescu–Lenard equation, with collective effects, in place of Landau's.

        Returns
        -------
        StationaryEvolution
            With `tau`, `magnetisation`, `energy`, `entropy`, `e` and `left_fraction`.
        """
        from hmfmpi.theory.magnetised.evolution import evolved

        tau, e = numbers(tau, "tau", 0, 1e6), self._usual_energies
        rising, order = np.unique(tau, return_inverse=True)
        with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
            moments, ending = evolved(self, rising, dressed, FINENESS)
        kept = order < len(moments)
        rows = [moments[place] for place in order[kept]]
        return StationaryEvolution(
            tau=tau[kept],
            magnetisation=np.array([row.magnetisation for row in rows]),
            energy=np.array([row.energy for row in rows]),
            entropy=np.array([row.entropy for row in rows]),
            e=e,
            left_fraction=np.reshape([row.left_of(e) for row in rows], (-1, e.size)),
            dressed=dressed,
            notes=[f"{ending} There are no rows from there on."] if ending else [],
            title=str(self),
        )

    @property
    def _usual_energies(self) -> Reals:
        return np.linspace(*self.span, 51).round(12)

    @property
    def stable(self) -> bool | None:
        return self.is_thermal or verdict(self)[0]

    def outside_theory(self, smooth: bool = True) -> str | None:
        return None if self.is_thermal else verdict(self)[1]

    def equation(self, dressed: bool, particles: int | None = None) -> "ClusterProblem | None":
        from hmfmpi.theory.magnetised.evolution import ClusterProblem

        if reason := self.outside_theory():
            raise NoTheory(reason)
        return ClusterProblem(self, dressed) if particles is None else None

    def outside_fluctuations(self) -> str:
        return "a magnetised state gains an entropy of order 1/N within one lag, so they gain nothing on a drift"

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        e = np.maximum(x * self.temperature, -self.magnetisation)
        found = kinetics(self).coefficients(e.ravel(), dressed).diffusion.reshape(e.shape)
        density = self.density(e) * self.orbits(e).period * (e > -self.magnetisation)
        return found / self.temperature**2.5, density

    @property
    def watching_time(self) -> float:
        return 256

    def memory_bias(self, lag: float) -> float:
        return float(1.05 * lag < MEMORY)

    def is_clear(self, x: Reals) -> Reals:
        return np.where(abs(x - self.magnetisation / self.temperature) > SEPARATRIX_LAYER, 1.0, 0.0)

    def on_lag(self, diffusion: Reals, level: int, lags: Reals, particles: int) -> str | None:
        if 2 * diffusion[level] * lags[level] > SEPARATRIX_LAYER**2 * particles:
            return "within the lag, a particle's energy wanders far from its bin"
        return None

    def blurring_lag(self, diffusion: float, particles: int) -> None:
        return None

    @property
    def is_thermal(self) -> bool:
        return self.law == GeneralisedGaussian(2)

    def counted(self, edges: Reals) -> Reals:
        return np.append(self.left_fraction(edges * self.temperature), self.magnetisation)

    @property
    def state(self) -> "StationaryState":
        return self


def _made_again(parameters: dict[str, Any]) -> StationaryState:
    return StationaryState(**parameters)
