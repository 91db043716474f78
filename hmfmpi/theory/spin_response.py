"""The linear theory of spins, with the anisotropy d and the coupling h. With a² = 1 − z², and m = <a exp(iθ)>:

    ε(z) = 1 − (h/4d) ∫dz' a²(z') F'(z')/(z − z'),     Ω(z) = 2 d z − h <z>

A spin at the height z precesses at the rate Ω, so a root z of ε is a wave exp(iθ − iΩt). In the time 2|d|t this is
the ring's theory at Q = 4|d/h|, with an attractive harmonic if hd > 0. A negative d mirrors the sense of θ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.errors import NoTheory
from hmfmpi.theory import landau, linear_response
from hmfmpi.theory.analogue import Analogue
from hmfmpi.theory.linear_response import Medium
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.quadrature import gauss_rule, panel_ends
from hmfmpi.theory.spin_distribution import Heights


@dataclass(frozen=True)
class SpinMedium:
    """Spins with uniform azimuths. The `anisotropy` is not 0."""

    df: Heights
    anisotropy: float
    coupling: float

    @cached_property
    def ring(self) -> Medium:
        """The same medium, as the ring's theory sees it. Its times are `shear` times the spins' own."""
        ratio = self.coupling / (4 * self.anisotropy)
        return Medium(self.df, Potential((math.copysign(1, ratio),)), 1 / max(abs(ratio), 1e-30))

    @property
    def shear(self) -> float:
        """|dΩ/dz| = 2|d|."""
        return 2 * abs(self.anisotropy)

    @property
    def pace(self) -> float:
        """The ring's slow time per unit of τ = t/N², which is π h⁴/(64 |d|³)."""
        return math.pi * self.coupling**4 / (64 * abs(self.anisotropy) ** 3)

    @property
    def longest_step(self) -> float:
        """The step in which the fastest spin gains a whole turn on the slowest.

        With a longer one, pairs of spins would meet in a false resonance, which acts N times faster than the flux.
        """
        low, high = self.df.support(16)
        return math.tau / (self.shear * (high - low))

    def analogue(self, dynamical_time: float) -> Analogue:
        """Return the ring that these spins behave as."""
        if not self.pace:
            raise NoTheory("without a coupling, the spins never relax. Use one that is not 0")
        ring, df = self.ring, self.df
        return Analogue(ring.potential, ring.q, self.pace, dynamical_time, df.dispersion, 1 - df.mean_square)

    def precession(self, z: Reals | float) -> Reals | float:
        """Return Ω(z)."""
        return 2 * self.anisotropy * z - self.coupling * self.df.mean

    def resonant_height(self, omega: Complexes) -> Complexes:
        """Return the z at which Ω is ω. It lies above the real axis if ω does, whatever the sign of d."""
        height = (omega.real + self.coupling * self.df.mean) / (2 * self.anisotropy)
        return np.asarray(height + 1j * omega.imag / self.shear, complex)

    def bare_response(self, omega: Complexes) -> Complexes:
        """Return X(ω), on or above the real axis: a field b exp(−iωt) alone gives m* = X b exp(−iωt). ε is 1 − hX."""
        chi = linear_response.susceptibility(self.df, self.resonant_height(omega))
        return (chi if self.anisotropy > 0 else chi.conj()) / (4 * self.anisotropy)

    def growing_waves(self) -> list[complex]:
        """Return the complex frequency of every wave that grows, the fastest first."""
        heights = linear_response.growing_modes(self.df, self.ring.q * self.ring.potential.at(1))
        waves = [complex(round(float(self.precession(z.real)), 10) + 0.0, self.shear * z.imag) for z in heights]
        return sorted(waves, key=lambda omega: -omega.imag)

    def _moments(self, end: float) -> tuple[Reals, Complexes]:
        """Return heights that resolve the shear up to the `end`; and a, iz and d a² there, times each one's share."""
        # In the polar angle, a has no singularity at the poles.
        ends = np.arccos(np.clip(self.df.panels.ends, *self.df.support(25)))
        angle, weights = gauss_rule(panel_ends(ends[-1], ends[0], 12 / (self.shear * end), [ends]))
        z, a = np.cos(angle), np.sin(angle)
        return z, np.array([a, 1j * z, self.anisotropy * a * a]) * weights * a * self.df.density(z)

    def stepped_history(
        self, ripple: float, field: float, kicks: Sequence[tuple[float, float]], dt: float, steps: int
    ) -> Complexes:
        """Return the m of `history` at each step of a scheme, whose `kicks` each have a time and a weight.

        Each height holds a share of m, and the rate at which the drift adds to that. A kick turns both at the rate
        −h<z>, while the field b = h m + `field` pushes them. During it, b changes only at the rate i h <z> `field`.
        """
        z, (length, tilt, push) = self._moments((steps + 1) * dt)
        share, rate = ripple / 2 * length, np.zeros(z.size, complex)
        drifts = np.diff([0, *(time for time, _ in kicks), dt])
        turns = np.exp(2j * self.anisotropy * np.outer(drifts, z))
        spin = -1j * self.coupling * self.df.mean
        part, part_weights = gauss_rule(np.array([0.0, 1.0]))
        m = np.empty(steps + 1, complex)
        for step in range(steps + 1):
            m[step] = share.sum()
            for drift, turn, (_, weight) in zip(drifts, turns, [*kicks, (dt, 0.0)], strict=True):
                share, rate = turn * (share + drift * rate), turn * rate
                felt = self.coupling * share.sum() + field * (1 - spin * weight * part)
                impulse = weight * part_weights @ (felt * np.exp(spin * weight * (1 - part)))
                share = np.exp(spin * weight) * share + impulse * tilt
                rate = np.exp(spin * weight) * rate + impulse * push
        return m

    def history(self, t: Reals, ripple: float, field: float, frequency: float) -> Complexes:
        """Return m at these rising times, after a ripple 1 + ε cos θ, and in a field b cos ωt along x:

            m(t) = (ε/2) <a exp(iΩt)> + ∫₀ᵗ ds K(t − s) [h m(s) + b cos ωs],     K(t) = <(iz + d a² t) exp(iΩt)>

        Times that would take too long get NaN.
        """
        low, high = self.df.support(25)
        fastest = float(np.abs(self.precession(np.array([low, high]))).max())
        rates = (fastest / 3, math.sqrt(abs(self.coupling) * self.shear), abs(self.coupling), frequency)
        times = landau.history_times(t[-1], 0.05 / max(rates))
        z, moments = self._moments(times[-1])
        turn = np.exp(1j * self.precession(z) * times[1])
        means = np.empty((times.size, 3), complex)
        for row in means:
            row[:] = moments.sum(axis=1)
            moments *= turn
        kernel = means[:, 1] + times * means[:, 2]
        force = field * np.cos(frequency * times)
        return landau.solve_history(times, ripple / 2 * means[:, 0], kernel, self.coupling, force, t)
