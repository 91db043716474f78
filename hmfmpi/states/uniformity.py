"""Whether a user's own particles are a sample of a homogeneous, stable state. Velocities are in standard units."""

import math

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.theory.potential import Potential

#: The angles are tested in so many harmonics, and a mean counts as structure from so many standard errors.
TESTED_HARMONICS = 8
SIGNIFICANT = 4
#: A sample cannot show a mode that grows more slowly than this, in units of k √|h_k|.
SLOWEST_GROWTH = 0.25
#: Re ε must stay above this, at that rate of growth.
LEAST_DIELECTRIC = 0.25
#: The velocities are counted in so many cells, which are half as wide as that rate, and wrap around.
CELLS = 2048


def is_uniform(theta: Reals, p: Reals) -> bool:
    """Say whether the angles are uniform, and unrelated to the velocities, to within their noise."""
    centred = p - p.mean()
    weights = np.array([np.ones_like(p), centred, centred * centred - centred.var()])
    limits = SIGNIFICANT * np.sqrt((weights * weights).sum(axis=1))
    first = np.exp(1j * theta)
    wave = first
    for _ in range(TESTED_HARMONICS):
        if (abs((weights * wave).sum(axis=1)) > limits).any():
            return False
        wave = wave * first
    return True


def is_clearly_stable(p: Reals, masses: Reals, potential: Potential) -> bool:
    """Say whether no wave grows fast among these velocities, if the angles are uniform.

    A wave with the complex phase velocity c has ε_k = 1 + (h_k/2) <μ/(p − c)²>. If Re ε_k is positive along a line of
    constant Im c, it has no root above that line.
    """
    offsets = np.fft.fftfreq(CELLS, 1 / CELLS)
    for h in potential.modes.values():
        width = SLOWEST_GROWTH * math.sqrt(abs(h)) / 2
        cells = (np.rint(p / width) % CELLS).astype(int)
        shares = np.bincount(cells, masses, CELLS) / masses.sum()
        kernel = (h / 2 / (width * (offsets - 2j)) ** 2).real
        dielectric = 1 + np.fft.irfft(np.fft.rfft(shares) * np.fft.rfft(kernel))
        if dielectric.min() < LEAST_DIELECTRIC:
            return False
    return True
