"""Every random stream. Each is keyed by the seed, the setup and a number, and never by a rank.

NumPy freezes the algorithms of RandomState, unlike Generator's, so a stored campaign can be extended years on.
"""

import struct
from enum import IntEnum

from numpy.random import PCG64, RandomState, SeedSequence

from hmfmpi.arrays import Reals
from hmfmpi.campaign.setups import Setup


class Stream(IntEnum):
    """What a stream is for. The numbers are part of the stored format."""

    PARTICLES = 0  # numbered by realisation
    BOOTSTRAP = 1  # numbered by replicate
    BLOCKS = 2  # of a split realisation: numbered by realisation and block


def stream(kind: Stream, seed: int, setup: Setup, *numbers: int) -> RandomState:
    """Of a setup, only N and Q count: setups that differ in their magnetisation alone may share their draws."""
    key = (int(kind), setup.particles, *struct.unpack("<II", struct.pack("<d", setup.q)), *numbers)
    return RandomState(PCG64(SeedSequence(seed, spawn_key=key)))


def initial_particles(seed: int, setup: Setup, number: int) -> tuple[Reals, Reals]:
    """The angles and velocities with which a realisation starts."""
    return setup.initial.draw(stream(Stream.PARTICLES, seed, setup, number), setup.particles, number)
