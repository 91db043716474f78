"""A homogeneous state whose particles have several masses. They exchange heat at order 1/N, on the slow time t/N."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import numbers, whole_number
from hmfmpi.nbody.species import validate_shares
from hmfmpi.results import style
from hmfmpi.results.result import Result
from hmfmpi.states.request_sizes import MOST_SLOW_TIMES, MOST_VALUES, require_at_most
from hmfmpi.theory.blurring import require_known_for_masses
from hmfmpi.theory.exchange import Exchange
from hmfmpi.theory.linear_response import Medium
from hmfmpi.units import Units

CLOCK = r"$\tau = t/(N t_\mathrm{d})$"


@dataclass
class MixturePrediction(Result, style.Drawn):
    """Each species' `heating` d<u²>/dτ; and its `flux`, the rate at which its share left of each `u` grows."""

    masses: Reals
    heating: Reals
    u: Reals
    flux: Reals
    corrected: bool
    particles: int | None
    distribution: str
    units: str

    def _draw(self, ax: style.Axes) -> None:
        for mass, flux in zip(self.masses, self.flux, strict=True):
            ax.plot(self.u, flux, label=f"mass {mass:.4g}")
        ax.set(xlabel=style.velocity(self.units), ylabel=style.FLUX)


@dataclass
class MixtureEvolution(Result, style.Drawn):
    """Each species' `temperature`, which is mass × <u²>, and its `pdf` at each `u`, by slow time."""

    masses: Reals
    tau: Reals
    temperature: Reals
    entropy: Reals
    u: Reals
    pdf: Reals
    corrected: bool
    particles: int | None
    distribution: str
    units: str

    def _draw(self, ax: style.Axes) -> None:
        order = np.argsort(self.tau)
        for mass, temperature in zip(self.masses, self.temperature[order].T, strict=True):
            ax.plot(self.tau[order], temperature, label=f"mass {mass:.4g}")
        ax.set(xlabel=CLOCK, ylabel=rf"mass × $\langle {style.speed(self.units)}^2 \rangle$")


class Mixture:
    """The theory of several species that start with the same velocities. τ is t/N, with t in dynamical times.

    Lenard and Balescu's equation holds only until the resonances blur. So both calls give the slower rate of later
    times, unless `corrected=False`. That rate is for infinite N, unless `particles` gives another.
    """

    def __init__(self, medium: Medium, units: Units, masses: ArrayLike, shares: ArrayLike | None) -> None:
        each, parts = validate_shares(masses, shares)
        self.masses = np.divide(each, np.dot(each, parts))
        self.shares = np.array(parts)
        self._medium = medium
        self._units = units

    def __repr__(self) -> str:
        return (
            f"<Mixture of the masses {self.masses.round(4).tolist()}, in {self._medium.df} at Q = {self._medium.q:g}>"
        )

    def predict(self, *, corrected: bool = True, particles: int | None = None) -> MixturePrediction:
        """Return each species' flux and heating, per unit of τ, while the species are still alike."""
        grid = self._exchange(corrected, particles)
        speed = self._units.speed
        flux = grid.flux(math.inf, grid.initial) / self.shares[:, None]
        heating = -2 * grid.spacing * flux @ grid.faces * speed**2
        return MixturePrediction(self.masses, heating, grid.faces * speed, flux, **self._labels(grid))

    def evolve(self, tau: ArrayLike, *, corrected: bool = True, particles: int | None = None) -> MixtureEvolution:
        """Solve the equation up to these slow times. With `particles`, the correction sets in as resonances blur."""
        tau = numbers(tau, "tau", 0, 1e9)
        require_at_most(tau.size, MOST_SLOW_TIMES, "slow times")
        grid = self._exchange(corrected, particles)
        require_at_most(tau.size * grid.initial.size, MOST_VALUES, "values of F")
        speed = self._units.speed
        rising, order = np.unique(tau, return_inverse=True)
        densities = grid.solve(rising)[order] / speed
        u = grid.u * speed
        du = grid.spacing * speed
        pdf = densities / self.shares[:, None]
        entropy = -du * (densities * np.log(pdf)).sum(axis=(1, 2))
        temperature = self.masses * (du * pdf @ (u * u))
        return MixtureEvolution(self.masses, tau, temperature, entropy, u, pdf, **self._labels(grid))

    def _labels(self, grid: Exchange) -> dict[str, Any]:
        """Return the fields by which an answer says what it is for."""
        return {
            "corrected": grid.corrected,
            "particles": grid.particles,
            "distribution": str(self._medium.df),
            "units": self._units.name,
        }

    def _exchange(self, corrected: bool, particles: int | None) -> Exchange:
        """Return the equation on its grid, after checking that the correction is known for this system."""
        if particles is not None and not corrected:
            raise InputError("Only the corrected equation depends on the number of particles. Drop one of the two.")
        count = None if particles is None else whole_number(particles, "particles", 2, 1e15)
        if corrected:
            require_known_for_masses(self._medium, count, self.masses, self.shares)
        return Exchange(self._medium, self.masses, self.shares, corrected, count)
