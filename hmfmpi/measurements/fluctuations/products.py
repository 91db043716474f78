"""The observer of the fluctuation method: how the means of polynomials of u diffuse, together with s = −<ln F>.

Every `stride` steps it takes A_a = <p_a(u)> and s, each less its `Basis.oscillation_correction`. It averages
them in blocks of 1, 2, 4, … samples: the *lags*. With d_n the difference between neighbouring blocks of A_a, and
e_n that of s, a realisation's only record holds, by lag and a = 1, 2, …,

    products = mean(d_n e_n) + mean(d_(n+1) e_n) + mean(d_n e_(n+1))

A bundle's record is the mean of its systems' records. For spins, u is z, and x + iy stands for exp(iθ) in the jitter.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.nbody.observers.observer import Observer, Stepper
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.theory.basis import Basis, basis, combine
from hmfmpi.theory.distributions import Distribution

FEWEST_BLOCKS = 3  # two differences, for the cross terms


class Products(Observer):
    """The observer of fluctuations. It takes `samples` samples, `stride` steps apart, the last at the step `end`."""

    def __init__(
        self,
        dynamics: Dynamics,
        df: Distribution | None,
        degree: int,
        stride: int,
        samples: int,
        end: int,
        is_bundled: bool = False,
        subtracts_energy: bool = False,
        slow_time_rate: float | None = None,
    ) -> None:
        self.dynamics = dynamics
        self.df = df
        self.degree = degree
        self.stride = stride
        self.samples = samples
        self.end = end
        self.subtracts_energy = subtracts_energy
        #: dτ/dt; by default the ring's.
        self.slow_time_rate = slow_time_rate or dynamics.slow_time_rate
        self.systems = dynamics.stored.lanes if is_bundled else 1
        self.cost = (2 + 0.09 * degree * (1 + 2 * dynamics.potential.highest)) / stride
        if is_bundled:  # it needs no sums across the lanes, and may work in float32
            self.cost /= 2 if dynamics.stored.rounds_velocities else 1.1
        #: In steps.
        self.lags = stride << np.arange((samples // FEWEST_BLOCKS).bit_length())
        self.recorded = [("magnetisation", "<f8", ()), ("products", "<f8", (self.lags.size, degree + 1))]
        each = (self.systems,) if is_bundled else ()
        self.carried = [("tally", "<f8", (*each, 4)), ("blocks", "<f8", (*each, self.lags.size, 5, degree + 2))]

    @property
    def basis(self) -> Basis:
        """The polynomials p_a, which are orthonormal under the initial F."""
        assert self.df
        return basis(self.df, self.degree)

    def windows(self, realisations: Integers, steps: Integers) -> Integers:
        return steps // self.end

    def follow(self, integrator: Stepper, state: Records, stop: int, records: Records) -> None:
        from hmfmpi.measurements.fluctuations import products_loop

        fluctuate, arguments = self._loop
        integrator.drive(fluctuate, state, stop, *arguments, carried=self.carried)
        if not records.size:
            return
        tallies = state["tally"].reshape(self.systems, -1)
        sums = state["blocks"].reshape(self.systems, self.lags.size, 5, -1)[..., :-1].mean(axis=0)
        differences = (self.samples * self.stride // self.lags - 1)[:, None]
        same, cross = sums[:, products_loop.SAME], sums[:, products_loop.CROSS]
        records["products"] = same / differences + cross / (differences - 1)
        records["magnetisation"] = tallies[:, products_loop.MAGNETISATION_SUM].mean() / self.samples
        state["worst_energy_error"] = tallies[:, products_loop.ENERGY_ERROR].max()

    def first_lag_of(self, steps: float) -> int:
        """Return the place of the first lag that is at least so many steps long, or else of the longest."""
        return min(int(np.searchsorted(self.lags, steps)), self.lags.size - 1)

    def rates(self, records: Records, symmetrise: bool) -> Reals:
        """Return d<p_a>/dτ = (N/2) products/Δτ, by record, lag and a = 1, 2, … For an even F, odd p_a have no rate."""
        spans = self.lags * self.dynamics.dt * self.slow_time_rate
        rates = records["products"] * (self.dynamics.particles / 2 / spans[:, None])
        if symmetrise:
            rates[..., ::2] = 0
        return rates

    @cached_property
    def _loop(self) -> tuple[Callable[..., int], tuple]:
        """The compiled loop, with its schedule, its tables and its scratch, which all the realisations share."""
        from hmfmpi.measurements.fluctuations import bundle_loop, products_loop

        chosen = bundle_loop if self.systems > 1 else products_loop
        schedule = products_loop.Schedule(self.stride, self.samples, self.end)
        return chosen.fluctuate, (schedule, *chosen.workspace(self.dynamics, products_loop.Tables(*self.tables)))

    @property
    def _surprise(self) -> Reals:
        """The coefficients of s. A_1 and A_2 are the momentum and the energy, which only the steps' error changes."""
        coefficients = self.basis.minus_log_density.copy()
        if self.subtracts_energy:
            coefficients[1:3] = 0
        return coefficients

    @cached_property
    def tables(self) -> tuple[Reals, Integers, Reals]:
        """The arrays of `products_loop.Tables`: the recurrence, the pairs and the weights."""
        from hmfmpi.measurements.fluctuations.moments import COLUMN_GROUP

        found = self.basis
        scales = np.ones(found.size + 1)  # q_a / p_a
        for a in range(1, found.size):
            scales[a + 1] = scales[a - 1] * found.norms[a + 1] / found.norms[a]
        slopes = scales[1:] / (scales[:-1] * found.norms[1:])
        scales = scales[:-1] * self.dynamics.particles

        # A scheme of second order adds a jitter of its own, which reaches two degrees higher.
        shake = 0.0
        degrees = self.degree
        if self.dynamics.scheme.order == 2:
            shake = self.dynamics.dt**2 / 24
            degrees += 2
        b, c = np.triu_indices(found.size)
        b, c = b[b + c < degrees], c[b + c < degrees]
        rows, pairs = [np.diag(1 / scales)], []
        for k, coupling in self.dynamics.model._couplings(self.dynamics).items():
            both_orders = np.where(b == c, 1, 2) / (scales[b] * scales[c])
            rows.append((found.oscillation_correction(coupling, k * k * shake)[:, b, c] * both_orders).T)
            pairs.append(np.column_stack([np.full(b.size, k - 1), b, c]))
        by_polynomial = np.concatenate(rows)[:, 1:]
        weights = np.zeros((len(by_polynomial), -(-found.size // COLUMN_GROUP) * COLUMN_GROUP))
        weights[:, : found.size] = np.column_stack([by_polynomial, combine(by_polynomial, self._surprise[1:])])
        return np.column_stack([slopes, -slopes * found.centres]), np.concatenate(pairs), weights
