"""A cluster's F against x, which is a particle's energy above the bottom of the well, over a scale T_s."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.theory.density import Function, Profile, vectorise
from hmfmpi.theory.distributions import Distribution, GeneralisedGaussian
from hmfmpi.theory.piecewise import Piecewise
from hmfmpi.theory.quadrature import gauss_rule

Law = Distribution | Function


class Shape(NamedTuple):
    """F against x, up to a factor. It is negligible beyond `reach`.

    The sums over a user's function take more nodes in its `bulk`. A short table's must keep their stored bits.
    """

    function: Callable[[Reals], Reals]
    reach: float
    roughness: str | None
    refines_bulk: bool = False

    def extent(self, share: float) -> float:
        """Return an x beyond which F stays below this share of its peak."""
        x = self.reach * np.float_power(10, np.linspace(-10, 0, 2001))
        f = self.function(x)
        return float(x[min(np.flatnonzero(f >= share * f.max())[-1] + 1, x.size - 1)])

    @property
    def bulk(self) -> float:
        """The x that an even grid need cover. It is the `reach`, unless the tail is heavy."""
        return min(self.reach, 6 * self.extent(1e-6))

    @property
    def bulk_ends(self) -> Reals:
        """The ends of any more panels that its sums need, in √x."""
        return np.linspace(0, math.sqrt(self.bulk), 101 if self.refines_bulk and self.bulk < self.reach else 0)

    @property
    def tail_power(self) -> float:
        """The power of 1/|u| by which F falls near its `reach`, to two decimals. It is infinite for a light tail."""
        near, far = self.function(self.reach * np.array([0.24, 0.96]))
        return round(math.log2(near / far), 2) if self.bulk < self.reach and near > far > 0 else math.inf


@lru_cache(maxsize=8)
def shape_of(law: Law) -> Shape:
    """Return the shape of a distribution, a table or a user's function. Refuse one that makes no cluster."""
    if isinstance(law, Distribution):
        u = np.linspace(0, law.support(32)[1], 202)[:-1]
        if not np.allclose(law.density(u), law.density(-u), rtol=0, atol=1e-6):
            raise InputError(f"A stationary state needs F(−u) = F(u), and this one ({law}) is skewed. Use an even one.")
        if isinstance(law, GeneralisedGaussian) and law.alpha < 1:
            raise InputError(f"A stationary state needs alpha from 1 to 200; got {law.alpha:g}.")
        if law.tail_power < 5:  # its sums end where F is e^−32 of its peak
            raise InputError(
                f"A stationary state needs tails that fall as |u|^−5 or faster, or its sums would miss part of the "
                f"energy; these fall as |u|^−{law.tail_power:.3g}. Use tsallis up to 1.4."
            )
        rough = law.kink if isinstance(law, Piecewise) or not law.feature else None
        return Shape(lambda x: law.density(np.sqrt(2 * x)), law.support(32)[1] ** 2 / 2, rough)
    if isinstance(law, Profile):
        rough = None if law.smooth else "the given F(e) has a kink or a jump"
        return Shape(law, law.reach, rough, refines_bulk=len(law.values) > Profile.POINTS)
    if isinstance(law, type) or not callable(law):
        raise InputError(f"law must be an hmfmpi distribution, or a function of (e + M)/T_s; got {law!r:.80}.")
    x = np.float_power(10, np.linspace(-6, 4, 4001))
    function = vectorise(law, x)
    f = function(x)
    if f[-1] >= 1e-14 * f.max():  # a heavy tail
        x = np.float_power(10, np.linspace(-6, 6, 4801))
        f = function(x)
    if not (np.isfinite(f).all() and f.min() >= 0 and f[-1] < 1e-14 * f.max()):
        raise InputError(
            "F must map an array to as many finite values, none negative, and be negligible by 1e6. A tail must fall "
            "as x^−2.5 or faster, or the sums would miss part of the energy."
        )
    reach = x[np.flatnonzero(f > 1e-14 * f.max())[-1] + 1]
    shape = Shape(lambda at: function(np.minimum(at, x[-1])), reach, None, refines_bulk=True)
    _require_resolved(function, math.sqrt(reach), shape.bulk_ends)
    return shape


def _require_resolved(function: Callable[[Reals], Reals], top: float, more_ends: Reals) -> None:
    """Refuse an F whose sum over √x, as a cluster takes it, differs from that on a far finer and longer grid."""
    speed, weights = gauss_rule(np.union1d(np.linspace(0, top, 101), more_ends))
    fine, step = np.linspace(0, 2 * top, 2**18 + 1, retstep=True)
    fine = fine[1:]
    if not math.isclose(weights @ (function(speed**2) * speed), step * function(fine**2) @ fine, rel_tol=5e-3):
        raise InputError("F(e) is singular, or has a peak too narrow for its sums. Round it off, or widen it.")
