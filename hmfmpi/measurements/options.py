"""The options of `analyse` that several measurements share."""

from functools import partial

from hmfmpi.inputs.keys import POSITIVE, Key


def _rising(ends: list[float]) -> list[float]:
    """Return a range's two ends, or raise ValueError unless the earlier is first."""
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise ValueError
    return ends


_range = partial(Key, low=0, most=2, check=_rising, rule="a fit range: two times, 0 or more, the earlier first")
FIT_T = _range("fit_t", float, "fit, or average, between these times")
FIT = (_range("fit_tau", float, "fit between these slow times"), FIT_T)
LAG = Key("lag", float, "the lag at which to report; by default it is chosen", low=POSITIVE)
