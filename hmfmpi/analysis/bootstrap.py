"""The bootstrap over realisations. A slope is linear in the counts, so a replicate is a weighted mean of slopes."""

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.description import Setup
from hmfmpi.campaign.streams import Stream, stream
from hmfmpi.cluster.team import Team


def replicates(team: Team, values: NDArray, count: int, seed: int, setup: Setup) -> NDArray:
    """`values` has a row for each realisation. Each replicate has its own stream, whichever rank draws it."""
    size = len(values)

    def draw(number: int) -> NDArray:
        chosen = stream(Stream.BOOTSTRAP, seed, setup, number).randint(size, size=size)
        return np.einsum("r,re->e", np.bincount(chosen, minlength=size) / size, values)

    return np.array(team.share_out(draw, range(count)))


def band(samples: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The median, and the 16% and 84% levels, over the first axis."""
    median, low, high = np.percentile(samples, [50, 16, 84], axis=0)
    return median, low, high
