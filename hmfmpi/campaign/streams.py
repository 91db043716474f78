"""Every random stream. Each is keyed by the seed, the setup and a number, and never by a rank.

NumPy freezes the algorithms of RandomState, unlike Generator's, so a stored campaign can be extended years on.
"""

import struct
from enum import IntEnum

from numpy.random import PCG64, RandomState, SeedSequence

from hmfmpi.campaign.description import Setup


class Stream(IntEnum):
    PARTICLES = 0  # numbered by realisation
    BOOTSTRAP = 1  # numbered by replicate


def stream(kind: Stream, seed: int, setup: Setup, number: int) -> RandomState:
    key = (int(kind), setup.particles, *struct.unpack("<II", struct.pack("<d", setup.q)), number)
    return RandomState(PCG64(SeedSequence(seed, spawn_key=key)))
