"""The kinetics of a steady cluster. Its particles are counted by energy, and it relaxes on the slow time t/N."""

import math
import operator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.windows import Windows
from hmfmpi.results import style
from hmfmpi.states.features import untested_reason
from hmfmpi.states.kinetics import KINETIC_THEORY_TESTED_WITH, Clock, Kinetics, Moment, Theory
from hmfmpi.states.kinetics.axis import Axis
from hmfmpi.theory.distributions import GeneralisedGaussian
from hmfmpi.theory.magnetised.balescu_lenard import FEWEST_FREQUENCIES, Collisions, collisions, stability_verdict
from hmfmpi.theory.magnetised.cluster import Cluster
from hmfmpi.theory.magnetised.resonant_orbits import has_turning_frequency
from hmfmpi.units import DIMENSIONLESS, ENERGY, Unit

if TYPE_CHECKING:
    from hmfmpi.theory.magnetised.cluster_evolution import ClusterProblem

#: For diffusion: the shortest sound lag, in dynamical times; and the energies, in T, that the separatrix blurs.
MEMORY = 32
SEPARATRIX_LAYER = 0.3


class EnergyAxis(Axis):
    """The axis of a particle's energy e in the field of that instant, in units of the cluster's temperature."""

    name = "e"
    unit = ENERGY
    usual_windows = 100  # counting by energy is dearer

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self.separatrix = cluster.well.separatrix

    def usual_range(self) -> tuple[float, float]:
        low, high = self._cluster.span
        speed = math.sqrt(self._cluster.temperature)
        return low / speed**2, high / speed**2

    def invariant(self, theta: Reals, u: Reals, which: slice) -> Reals:
        """Return the energies of some of a realisation's particles.

        The complex exponential is the C library's, whose last bit does not follow the CPU's vector units.
        """
        along = np.zeros(u[which].shape)
        for k, h in self._cluster.potential.modes.items():
            wave = np.exp(1j * k * theta)
            along += h * (wave.real[which] * wave.real.mean() + wave.imag[which] * wave.imag.mean())
        return u[which] * u[which] / 2 - 1 / self._cluster.temperature * along

    def counter(self, particles: int, windows: Windows, edges: Reals, modes: int) -> LeftCounts:
        return LeftCounts(particles, windows, edges, in_energy=True, modes=modes)

    def share_outside(self, left_fraction: Reals, has_usual_range: bool) -> Reals:
        """Return the share of the particles that the bins miss, in each window.

        The usual range starts at the bottom of the well. The well may deepen past that, and no particle is lost.
        """
        if has_usual_range:
            return 1 - left_fraction[:, -1]
        return super().share_outside(left_fraction, has_usual_range)

    def symbol(self, units: str) -> str:
        return self.name

    def label(self, units: str) -> str:
        return style.ENERGY

    def density_label(self, units: str) -> str:
        return "share of the particles per unit $e$"

    def mark(self, panel: style.Axes) -> None:
        style.mark(panel, self._cluster.well.separatrix, "separatrix")

    def draw_equilibrium(self, panel: style.Axes, at: Reals, variance: float) -> None:
        """Draw nothing, since the energies change with M."""


class ClusterKinetics(Kinetics):
    """The kinetics of a steady cluster, by Landau's equation and Balescu–Lenard's, which are of order 1/N."""

    moment = Moment("magnetisation", DIMENSIONLESS, Unit("per unit of slow time"), "N dM/dt")
    efficiency_unit = None
    watching_time = 256

    def __init__(self, cluster: Cluster) -> None:
        super().__init__(
            None, cluster.potential, 2 * cluster.temperature, "the initial state is magnetised, not homogeneous"
        )
        self.cluster = cluster
        self.is_thermal = cluster.law == GeneralisedGaussian(2)
        self.axis = EnergyAxis(cluster)
        self.clock = Clock("t / N", "standard units", partial(operator.truediv, 1 / math.sqrt(cluster.temperature)))
        self.theories = {
            "bare": Theory("Landau"),
            "dressed": Theory("Balescu–Lenard"),
            "calibrated": Theory("Balescu–Lenard"),
        }

    @cached_property
    def stable(self) -> bool | None:  # type: ignore[override]
        return self._verdict[0]

    @cached_property
    def _verdict(self) -> tuple[bool | None, str | None]:
        """Whether it is stable, and why it has no theory. With one harmonic, a thermal cluster is the equilibrium."""
        if self.is_thermal and self.potential.highest == 1:
            return True, None
        return stability_verdict(self.cluster)

    @property
    def tail_power(self) -> float:
        return self.cluster.tail_power

    def outside_theory(self, smooth: bool = True) -> str | None:
        if reason := untested_reason(self.features, KINETIC_THEORY_TESTED_WITH):
            return reason
        return self._verdict[1]

    def outside_fluctuations(self) -> str:
        return "a magnetised state gains an entropy of order 1/N within one lag, so they gain nothing on a drift"

    def equation(self, dressed: bool, particles: int | None = None) -> "ClusterProblem | None":
        from hmfmpi.theory.magnetised.cluster_evolution import ClusterProblem, require_fixed_shape

        if reason := self.outside_theory():
            raise NoTheory(reason)
        if not self.is_thermal:  # which stays as it is
            require_fixed_shape(self.cluster)
        return ClusterProblem(self.cluster, dressed) if particles is None else None

    def equation_seconds(self) -> float:
        return 4.0

    def thermal_counts(self, edges: Reals) -> Reals:
        return np.append(self.cluster.left_fraction(edges * self.cluster.temperature), self.cluster.magnetisation)

    def diffusion(self, x: Reals, dressed: bool = True) -> tuple[Reals, Reals]:
        cluster = self.cluster
        e = np.maximum(x * cluster.temperature, cluster.well.bottom)
        found = collisions(cluster).coefficients(e.ravel(), dressed).diffusion.reshape(e.shape)
        density = cluster.density(e) * cluster.orbits(e).period * (e > cluster.well.bottom)
        return found / cluster.temperature**2.5, density

    def memory_bias(self, lag: float) -> float:
        return 1.0 if 1.05 * lag < MEMORY else 0.0

    def rings_on(self) -> bool:
        """Return whether the frequency has an extremum, beside which many orbits keep in phase."""
        return has_turning_frequency(self.cluster.well.shape)

    def diffusion_weights(self, x: Reals) -> Reals:
        separatrix = self.cluster.well.separatrix / self.cluster.temperature
        return np.where(abs(x - separatrix) > SEPARATRIX_LAYER, 1.0, 0.0)

    def lag_warning(self, diffusion: Reals, level: int, lags: Reals, particles: int) -> str | None:
        if 2 * diffusion[level] * lags[level] > SEPARATRIX_LAYER**2 * particles:
            return "within the lag, a particle's energy wanders far from its bin"
        return None

    def blurring_lag(self, diffusion: float, particles: int) -> None:
        return None

    def susceptibility(self, frequency: float) -> complex | None:
        """Return χ = (1/ε_cc(0) − 1)/h₁, by which m rises in a steady field along it. That in a drive is not known."""
        if frequency or not self.stable:
            return None
        return (1 / Collisions(self.cluster, FEWEST_FREQUENCIES).response.static - 1) / self.potential.at(1)
