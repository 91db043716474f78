"""Solves ∂F/∂τ = ∂𝓕/∂u in time, on finer and finer grids until two agree.

The operator is of fifth order in wavenumber, so the steps are implicit (BDF). A solution is returned only if F
stayed positive and its entropy never fell, at every step. To keep rounding from deciding the sign of a far tail,
F starts on a constant floor of 1e-11, which moves no moment up to <u⁴> by more than about 1e-7.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import BDF
from scipy.interpolate import make_interp_spline

from hmfmpi.distributions import Law
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.theory import resonance, response
from hmfmpi.theory.grid import Grid

FLOOR = 1e-11
GAUSSIAN_REACH = 7.5
MOST_NODES, MOST_STEPS = 1300, 3000


@dataclass(frozen=True)
class Solution:
    """F(τ, u) = initial + change, with a row of `change` for each τ."""

    u: NDArray
    initial: NDArray
    change: NDArray

    @property
    def spacing(self) -> float:
        return float(self.u[-1] - self.u[0]) / (self.u.size - 1)

    @property
    def density(self) -> NDArray:
        return self.initial + self.change

    def change_at(self, u: NDArray) -> NDArray:
        return make_interp_spline(self.u, self.change, k=7, axis=1)(np.clip(u, self.u[0], self.u[-1]))

    def gain_left_of(self, u: NDArray) -> NDArray:
        """The change in the fraction of particles left of each u."""
        cumulative = make_interp_spline(self.u, self.change, k=7, axis=1).antiderivative()
        return cumulative(np.clip(u, self.u[0], self.u[-1]))

    def moment(self, power: int) -> NDArray:
        return self.spacing * (self.density * self.u**power).sum(axis=1)

    def entropy(self) -> NDArray:
        return self.spacing * _entropy(self.density)


def _entropy(density: NDArray) -> NDArray:
    return -(density * np.log(density)).sum(axis=-1)


def solve(law: Law, taus: NDArray, q: float | None = None) -> Solution:
    """F at each of `taus`, which rise. With `q`, the equation is the dressed one (a conjecture)."""
    if law.roughness:
        raise InputError(f"The kinetic equation needs a smooth law, but {law.roughness}.")
    if q is not None:
        response.require_stable(law, q)
    low, high = law.support(30)
    low, high = min(low - 1, -GAUSSIAN_REACH), max(high + 1, GAUSSIAN_REACH)
    spacing, coarse, reason = min(0.085, law.feature / 3.5), None, "the law's features are too narrow"
    while (high - low) / spacing < MOST_NODES:
        fine = _integrate(law, Grid(low, high, spacing, q), taus)
        if isinstance(fine, str):
            coarse, reason = None, fine
        elif coarse is not None and _agree(coarse, fine, taus[-1]):
            return fine
        else:
            coarse, reason = fine, "successive grids disagree"
        spacing *= 0.72
    raise ConvergenceError(f"The evolution did not converge on grids of up to {MOST_NODES} points: {reason}.")


def _agree(coarse: Solution, fine: Solution, tau: float) -> bool:
    """On F to 2e-5 of its peak, and on the particles moved by the last τ to 1e-3, however few they are."""
    gains = [solution.gain_left_of(coarse.u)[-1] for solution in (coarse, fine)]
    return bool(
        abs(fine.change_at(coarse.u) - coarse.change).max() <= 2e-5 * fine.initial.max()
        and abs(gains[0] - gains[1]).max() <= 1e-3 * abs(gains[1]).max() + 1e-8 * min(tau, 1)
    )


def _integrate(law: Law, grid: Grid, taus: NDArray) -> Solution | str:
    """The solution on one grid, or what went wrong."""
    initial = law.density(grid.u) + FLOOR
    equilibrium = np.exp(-(grid.u**2) / 2) / math.sqrt(math.tau)
    change, done, entropy = np.zeros((taus.size, initial.size)), int((taus == 0).sum()), _entropy(initial)
    solver = BDF(
        lambda _, y: grid.rate(initial + y),
        0.0,
        np.zeros(initial.size),
        taus[-1] or 1.0,
        jac=lambda _, y: grid.jacobian(initial + y),
        rtol=1e-7,
        atol=1e-8 * min(1.0, 100 * taus[-1]) * initial + FLOOR / 100,
    )
    for _ in range(MOST_STEPS):
        if done == taus.size or abs(initial + solver.y - equilibrium).max() < 1e-8:
            change[done:] = solver.y
            return Solution(grid.u, initial, change) if (initial + change).min() > 0 else "F turned negative"
        # SciPy's first step subtracts uninitialised memory, and discards the result. A real NaN fails a check below.
        with np.errstate(invalid="ignore"):
            solver.step()
        density = initial + solver.y
        if solver.status == "failed":
            return f"the time step collapsed at τ = {solver.t:.3g}"
        if not density.min() > 0:
            return f"F turned negative at τ = {solver.t:.3g}"
        if _entropy(density) < entropy - 1e-10 / grid.spacing:
            return f"the entropy fell at τ = {solver.t:.3g}"
        if grid.q is not None:
            _require_screening(grid.susceptibility(density), grid.q, solver.t)
        entropy, reached = _entropy(density), int(np.searchsorted(taus, solver.t, side="right"))
        if reached > done:
            change[done:reached], done = solver.dense_output()(taus[done:reached]).T, reached
    return f"{MOST_STEPS} time steps reached only τ = {solver.t:.3g}"


def _require_screening(susceptibility: NDArray, q: float, tau: float) -> None:
    turns = np.unwrap(np.angle(1 - susceptibility / q))[-1] / math.tau
    if resonance.screening(susceptibility, q).max() > 30**2 or abs(turns) > 0.5:
        raise ConvergenceError(
            f"At q = {q:g} the dressed evolution nears instability at τ = {tau:.3g}, where the dressed flux "
            "diverges. Use an earlier tau, or a larger q."
        )
