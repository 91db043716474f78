"""What an analysis is asked for."""

import math
import numbers
from collections.abc import Sequence
from typing import NamedTuple

from hmfmpi.errors import InputError

_Pair = Sequence[float] | None


class FitRange(NamedTuple):
    """The times between which a line is fitted: slow times, or times in the campaign's units."""

    start: float = 0.0
    end: float = math.inf
    in_slow_time: bool = True


class Request(NamedTuple):
    """The options of `analyse`. Make one with `of`, which checks them."""

    fit: FitRange | None = None
    lag: float | None = None
    threshold: float | None = None
    theory: bool = True

    @classmethod
    def of(cls, fit_tau: _Pair, fit_t: _Pair, lag: float | None, threshold: float | None, theory: bool) -> "Request":
        if lag is not None and not (isinstance(lag, numbers.Real) and 0 < lag < math.inf):
            raise InputError(f"--lag must be a positive time; got {lag!r}.")
        if threshold is not None and not (isinstance(threshold, numbers.Real) and 0 < threshold < 1):
            raise InputError(f"--threshold must be a magnetisation between 0 and 1; got {threshold!r}.")
        if fit_tau is not None and fit_t is not None:
            raise InputError("Give the fit range once: in slow time (--fit-tau), or in the campaign's own (--fit-t).")
        if (ends := fit_t if fit_tau is None else fit_tau) is None:
            return cls(None, lag, threshold, theory)
        try:
            start, end = map(float, ends)
        except (TypeError, ValueError):
            start = end = math.nan
        if not 0 <= start < end:
            raise InputError(f"The fit range must be two times, 0 or more, the earlier first; got {ends!r}.")
        return cls(FitRange(start, end, in_slow_time=fit_t is None), lag, threshold, theory)
