"""The precisions in which particles can be held. This is their only list, and it imports no compiler."""

import math
from typing import NamedTuple


class Precision(NamedTuple):
    """How a particle is stored: NumPy types, the velocity that 1 stands for, and the largest |u| that fits."""

    angle: str
    velocity: str
    unit: float
    top_speed: float
    trigonometric_error: float  # of the kernel's sine and cosine

    @property
    def rounds_velocities(self) -> bool:
        return self.velocity.startswith("<i")


PRECISIONS = {
    "float64": Precision("<f8", "<f8", 1.0, math.inf, 1e-14),
    "fixed32": Precision("<f4", "<i4", 2.0**-26, 31.99, 4e-6),
}
