"""The rows that the kernel reads and writes. They are stored as they are, so they are part of the format."""

import numpy as np

from hmfmpi.nbody.scheme import PRECISIONS


def state_type(particles: int, edges: int, precision: str) -> np.dtype:
    """All that a realisation needs to continue from any step."""
    stored = PRECISIONS[precision]
    return np.dtype(
        [
            ("realisation", "<i8"),
            ("step", "<i8"),
            ("worst_energy_error", "<f8"),
            ("tally", "<f8", (4,)),
            ("histogram", "<i8", (edges + 1,)),
            ("angle", stored.angle, (particles,)),
            ("velocity", stored.velocity, (particles,)),
        ]
    )


def sample_type(edges: int) -> np.dtype:
    """One window of one realisation."""
    return np.dtype(
        [
            ("realisation", "<i4"),
            ("window", "<i4"),
            ("energy_error", "<f8"),
            ("magnetisation", "<f8"),
            ("fourth_moment", "<f8"),
            ("left_counts", "<u4", (edges,)),
        ]
    )
