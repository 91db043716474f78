"""Names for the kinds of array that the packages hand to each other."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
#: Rows of a structured type, as they are stored. One row alone is a 0-d array.
Records = NDArray[np.void]
#: `map`, or `Team.share_out`, which shares the items among ranks.
Mapper = Callable[[Any, Any], Iterable[Any]]
