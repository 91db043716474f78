"""The ring that a homogeneous state behaves as. With the dispersion σ, and the mean w of the coupling's weight,

    Q' = Q σ²/w,     t_b = (N Q'²)^⅓ dynamical times,     τ' = 2π t/(Q'⁴ N²), for t in dynamical times.

Q' and τ' are those of a ring in units of its dispersion, so a rule for such a ring serves any state.
"""

from typing import NamedTuple

from hmfmpi.theory.finite_n import blurring_time
from hmfmpi.theory.potential import Potential


class Analogue(NamedTuple):
    """The `potential` and the `q` at which the ring's theory gives a state's flux. The defaults are the ring's own."""

    potential: Potential
    q: float
    #: That theory's slow time, per unit of the state's.
    pace: float = 1.0
    #: In the state's own time.
    dynamical_time: float = 1.0
    dispersion: float = 1.0
    weight: float = 1.0

    @property
    def _spread(self) -> float:
        return self.dispersion * self.dispersion / self.weight

    @property
    def scaled_q(self) -> float:
        """Q'."""
        return self.q * self._spread

    @property
    def relaxation_rate(self) -> float:
        """Roughly how many times faster the state relaxes in its own slow time than the HMF model does in τ'."""
        return self.potential.pace * self.pace * self.dispersion / self._spread**4

    def blurring_time(self, particles: int) -> float:
        """Return t_b, in the state's own time."""
        return blurring_time(particles, self.scaled_q) * self.dynamical_time
