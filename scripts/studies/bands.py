"""A resonant band of particles, in the units w and 1/w. The studies of long lags share it.

    dθ_i/dt = v_i,     dv_i/dt = Σ_r response_ri Σ_j source_rj sin(k_r (θ_j − θ_i))

Each row r is one field. The velocities fill a `width` evenly, and the drift wraps them into it. So the band has no edge
and no slope, and screens nothing. Independent, even particles are then an exact steady state, with no transient.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

REAL = np.float32


@numba.njit(fastmath=True, inline="always")
def _wave(turns: float) -> tuple[float, float]:
    """Gives the cosine and the sine to 1e-6, from the series of half the angle."""
    x = (turns - np.rint(turns)) * REAL(math.pi)
    y = x * x
    sin = x * (REAL(1) - y * (REAL(1 / 6) - y * (REAL(1 / 120) - y * (REAL(1 / 5040) - y * REAL(1 / 371000)))))
    cos = REAL(1) - y * (
        REAL(1 / 2) - y * (REAL(1 / 24) - y * (REAL(1 / 720) - y * (REAL(1 / 40320) - y * REAL(2.7e-7))))
    )
    return cos * cos - sin * sin, REAL(2) * sin * cos


@numba.njit(fastmath=True, error_model="numpy")
def _steps(turns: np.ndarray, v: np.ndarray, fields: tuple, width: float, dt: float, count: int) -> None:
    harmonics, source, response = fields
    cos, sin = np.empty_like(v), np.empty_like(v)
    per_width, per_turn = REAL(1 / width), REAL(width * dt / math.tau)
    for _ in range(count):
        for r in range(harmonics.size):
            x = y = REAL(0)
            for i in range(v.size):
                cos[i], sin[i] = _wave(harmonics[r] * turns[i])
                x += source[r, i] * cos[i]
                y += source[r, i] * sin[i]
            x, y = x * REAL(dt), y * REAL(dt)
            for i in range(v.size):
                v[i] += response[r, i] * (y * cos[i] - x * sin[i])
        for i in range(v.size):
            share = v[i] * per_width
            moved = turns[i] + (share - np.rint(share)) * per_turn
            turns[i] = moved - np.rint(moved)


class Band(NamedTuple):
    """With width × dt = 2π, the steps are a map whose velocities are truly periodic."""

    harmonics: list[int]
    source: np.ndarray
    response: np.ndarray
    width: float
    dt: float
    #: Each particle's diffusion by noise from outside the band.
    outside: np.ndarray | None = None

    def changes(self, random: np.random.Generator, every: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Gives the first velocities; and at `count` even times from 0, what its own fields have added to them."""
        size = self.source.shape[1]
        turns, v = random.random(size, REAL), (random.random(size, REAL) - REAL(0.5)) * REAL(self.width)
        fields = np.array(self.harmonics, REAL), self.source.astype(REAL), self.response.astype(REAL)
        first, found = v.copy(), np.zeros((count, size), REAL)
        for look in range(1, count):
            before = v.copy()
            _steps(turns, v, fields, self.width, self.dt, round(every / self.dt))
            found[look] = found[look - 1] + (v - before)
            if self.outside is not None:
                v += (np.sqrt(self.outside * every) * random.standard_normal(size, REAL)).astype(REAL)
        return first, found


def one_harmonic(masses: np.ndarray, sign: int, dt: float = 0.125) -> Band:
    """A particle diffuses at the rate 1, at short lags. The `sign` is 1 for attraction, and −1 for repulsion."""
    width = math.tau / dt
    coupling = math.sqrt(width / (math.pi * (masses**2).sum()))
    return Band([1], masses[None], np.full((1, masses.size), sign * coupling), width, dt)
