"""Spins on the sphere, with uniform azimuths θ, and heights z from one distribution function."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import NoTheory
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.arguments import numbers, plain
from hmfmpi.nbody.spins import Spins
from hmfmpi.results import style
from hmfmpi.states.answers import Root
from hmfmpi.states.kinetics.spin_kinetics import SPIN_CAVEAT, SpinKinetics
from hmfmpi.states.request_sizes import MOST_POINTS, checked_evolution_grid, require_at_most
from hmfmpi.states.spin_answers import SpinEvolution, SpinPrediction, SpinStability
from hmfmpi.states.state import State
from hmfmpi.theory.density import Function, series_through
from hmfmpi.theory.phase_space import Angles, PhaseDensity
from hmfmpi.theory.spin_distribution import Heights
from hmfmpi.units import MODEL_UNITS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_HEIGHTS = "u, the height z,"


class SpinState(State):
    """Classical spins with uniform azimuths. Their energy is H/N = d <z²> − (h/2) |M|², for the mean spin M.

    All is in the units of that equation: `u` is the height z, and the slow time is τ = t/N².

    Parameters
    ----------
    law : callable
        F(z), for −1 ≤ z ≤ 1. It need not be normalised, and it is neither shifted nor scaled.
    anisotropy : float
        d. The theory needs one that is not 0.
    coupling : float
        h, which aligns the spins if it is positive.
    """

    df: Heights
    magnetisation = 0.0
    q = 2.0
    units = MODEL_UNITS

    def __init__(self, law: Heights | Function, anisotropy: float = 1, coupling: float = 1) -> None:
        self.model = spins = Spins(anisotropy=anisotropy, coupling=coupling)
        self.anisotropy: float = spins.anisotropy
        self.coupling: float = spins.coupling
        self.df = Heights.of(law)
        self.temperature = self.mean_square = self.df.mean_square
        self.energy = self.anisotropy * self.mean_square - self.coupling / 2 * self.df.mean * self.df.mean

    @property
    def law(self) -> Heights:
        """The distribution function of the heights."""
        return self.df

    @property
    def parameters(self) -> dict[str, Any]:
        return {"law": self.df, "anisotropy": self.anisotropy, "coupling": self.coupling}

    def as_keys(self) -> dict[str, Any]:
        return self.parameters | {"model": self.model.name}

    def draw_independent(self, random: RandomState, count: int) -> tuple[Reals, Reals]:
        return (2 * random.random_sample(count) - 1) * math.pi, self.df.sample(random, count)

    def angles(self) -> Angles:
        return Angles.uniform(math.pi)

    def velocities(self, theta: Reals, y: Reals) -> Reals:
        return self.df.quantile(y)

    def squared_mode(self, k: int) -> float:
        return 0.0

    def phase_density(self, depth: float) -> PhaseDensity:
        raise NoTheory("it is not solved for spins")

    def _mode_at(self, angles: Angles, k: int = 1) -> complex:
        """Return <(x + iy)^k>. A spin adds only its part across the axis."""
        panels = self.df.panels
        return panels.integral(np.sqrt(1 - panels.nodes * panels.nodes) ** k) * angles.mode(k)

    def _energy_at(self, angles: Angles) -> float:
        return self.energy - self.coupling / 2 * abs(self._mode_at(angles)) ** 2

    def _mean_velocity_at(self, angles: Angles) -> float:
        return self.df.mean

    @property
    def _mean_velocity(self) -> float:
        return self.df.mean

    def plot(self, ax: style.Axes | None = None) -> style.Axes:
        """Draw the density of the heights, on the given Matplotlib axes or on new ones, and return those."""
        z = np.linspace(*self.df.support(8), 401)
        ax = style.axes_for(ax)
        ax.plot(z, self.df.density(z), color=style.DRESSED, label="the state, at $t = 0$")
        ax.set(xlabel="height $z$", ylabel="$F(z)$", ylim=(0, None))
        return style.finished(ax)

    @cached_property
    def kinetics(self) -> SpinKinetics:
        return SpinKinetics(self.df, self.anisotropy, self.coupling)

    def stability(self, omega: ArrayLike | None = None) -> SpinStability:
        """Return the linear stability, from the roots of ε(z) = 1 − (h/4d) ∫dz' (1 − z'²) F'(z')/(z − z').

        A waterbag with |z| < b grows at the rate γ, where γ² = h d (1 − b²) − 4 d² b².

        Parameters
        ----------
        omega : array_like, optional
            Frequencies at which to give ε, on or above the real axis; by default the Nyquist contour. A spin at the
            height z precesses at the frequency 2 d z − h <z>.

        Returns
        -------
        SpinStability
            With `stable`, `marginal`, `growth_rate`, `roots`, `omega` and `dielectric`.
        """
        spins = self.kinetics.spins
        if omega is None:
            z = self.df.mean + self.df.dispersion * np.sinh(np.linspace(-4, 4, 1601))
            height = 0.05 * spins.shear * self.df.dispersion if self.df.kink else 0.0
            at = np.sort(spins.precession(z)) + 1j * height
        else:
            at = np.atleast_1d(plain(omega, "omega", complex))
            require_at_most(at.size, MOST_POINTS, "frequencies")
        waves = spins.growing_waves()
        return SpinStability(
            stable=spins.ring.stable,
            marginal=spins.ring.marginal,
            growth_rate=waves[0].imag if waves else 0.0,
            roots=[Root(1, wave.real, wave.imag) for wave in waves],
            notes=["No damped roots are given: F ends at the poles, so ε is not analytic below the real axis."],
            omega=at,
            dielectric=1 - self.coupling * spins.bare_response(at),
            distribution=str(self.df),
        )

    def predict(
        self, *, u: ArrayLike | None = None, dressed: bool | None = None, comm: Intracomm | None = None
    ) -> SpinPrediction:
        """Return the kinetic flux 𝓕, where ∂F/∂τ = ∂𝓕/∂z. With a² = 1 − z², and G = F'/F:

            𝓕(z) = (π h⁴/64 |d|³) P∫dδ [I(z, δ) − I(z + δ, δ)]/δ⁴

            I(z, δ) = (a⁴F)(z) (a²F/abs(ε)²)(z + δ) (a²F/abs(ε)²)(z − δ) [2G(z) − G(z + δ) − G(z − δ)]

        Parameters
        ----------
        u : array_like, optional
            Heights; by default 51, from −1 to 1.
        dressed : bool, optional
            Whether to include collective effects, as it does by default. The bare flux has ε = 1.
        comm : mpi4py communicator, optional
            If given, all its ranks must call this, and they share the integral.

        Returns
        -------
        Prediction
            With `u`, `flux`, `efficiency`, `entropy_rate`, `fourth_moment_rate`, `dressed` and `notes`.
        """
        z = np.linspace(-1, 1, 51).round(12) + 0.0 if u is None else numbers(u, _HEIGHTS, -1, 1)
        require_at_most(z.size, MOST_POINTS, "heights")
        dressed = dressed is None or bool(dressed)
        flux = self.kinetics.flux(dressed)
        pace = self.kinetics.spins.pace
        mapper = Team(comm).share_out
        totals = flux.totals(mapper)
        return SpinPrediction(
            u=z,
            flux=pace * np.array(mapper(flux.at, z.tolist())),
            efficiency=pace * totals.efficiency,
            entropy_rate=pace * totals.entropy_rate,
            fourth_moment_rate=pace * totals.fourth_moment_rate,
            dressed=dressed,
            notes=[SPIN_CAVEAT],
            **self._labels(),
        )

    def evolve(self, tau: ArrayLike, *, u: ArrayLike | None = None, dressed: bool | None = None) -> SpinEvolution:
        """Solve the kinetic equation in time. The dressed one ends if F reaches marginal stability.

        It raises ConvergenceError rather than return a solution that it could not confirm. Two grids must agree
        to 2e-5/(1 − z²) of F's peak, and to 1e-3 of it at a pole.

        Parameters
        ----------
        tau : array_like
            Slow times, t/N².
        u : array_like, optional
            Heights; by default the solver's own uniform grid.
        dressed : bool, optional
            Whether to include collective effects, as it does by default.

        Returns
        -------
        Evolution
            With `tau`, `u`, `pdf` (a row for each time), `kurtosis`, `entropy`, `tau_unstable`, `notes`; and
            `states`, which has each row as a state.
        """
        tau, u = checked_evolution_grid(tau, u, _HEIGHTS, 1)
        dressed = dressed is None or bool(dressed)
        rising, order = np.unique(tau, return_inverse=True)
        problem = self.kinetics.problem(dressed)
        solution = problem.solve(rising)

        kept = order < len(solution.change)
        rows = order[kept]
        notes = [SPIN_CAVEAT]
        if not kept.all():
            notes.append(
                f"F reaches marginal stability at τ = {solution.tau_unstable:.3g}, where the uniform state ends. "
                f"There are no rows from τ = {tau[~kept].min():g} on."
            )
        z = solution.u if u is None else u
        return SpinEvolution(
            tau=tau[kept],
            u=z,
            pdf=(self.df.density(z) + problem.floor + solution.change_at(z))[rows],
            kurtosis=solution.moment(4, self.df.mean)[rows] / self.df.dispersion**4,
            entropy=solution.entropy()[rows],
            dressed=dressed,
            notes=notes,
            tau_unstable=solution.tau_unstable,
            **self._labels(),
            equilibrium=self.df.thermal(z),
            makers=[partial(self._state_from_row, solution.u, row, problem.floor) for row in solution.density[rows]],
        )

    def _state_from_row(self, z: Reals, f: Reals, floor: float) -> SpinState:
        """Return the state with this evolved F."""
        return SpinState(Heights.of_logarithm(series_through(z, f, floor)), self.anisotropy, self.coupling)

    def _labels(self) -> dict[str, Any]:
        """Return the fields by which an answer of the kinetic theory says what it is for."""
        title = f"Spins, $d = {self.anisotropy:g}$, $h = {self.coupling:g}$"
        return {"units": "model", "distribution": str(self.df), "title": title}
