"""The bootstrap over realisations. Each estimate is a mean over them, so a replicate is a weighted mean."""

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.streams import Stream, stream
from hmfmpi.parallel.team import Team

FEWEST_REPLICATES, FEW_REALISATIONS = 20, 10


def replicates(team: Team, values: Reals, count: int, seed: int, setup: Setup) -> Reals:
    """`values` has a row for each realisation. Each replicate has its own stream, whichever rank draws it."""
    size = len(values)

    def draw(number: int) -> Reals:
        chosen = stream(Stream.BOOTSTRAP, seed, setup, number).randint(size, size=size)
        return np.einsum("r,re->e", np.bincount(chosen, minlength=size) / size, values)

    return np.array(team.share_out(draw, range(max(count, FEWEST_REPLICATES))))


def band(samples: Reals) -> tuple[Reals, Reals, Reals]:
    """The median, and the 16% and 84% levels, over the first axis."""
    median, low, high = np.percentile(samples, [50, 16, 84], axis=0)
    return median, low, high


def centre_and_error(replicates: Reals, realisations: int) -> tuple[Reals, Reals]:
    """Over the first axis: the median, as in the paper, and half the band, or NaN for one realisation."""
    median, low, high = band(replicates)
    return median, (high - low) / 2 * (1 if realisations > 1 else np.nan)


def warnings(realisations: int, count: int) -> list[str]:
    """Why the errors of a bootstrap with `count` replicates should not be trusted, if they should not."""
    if realisations == 1:
        return ["With 1 realisation there is no scatter, so there are no errors."]
    found = [f"With {realisations} realisation(s), the bootstrap understates the errors."] * (
        realisations < FEW_REALISATIONS
    )
    if count < FEWEST_REPLICATES:
        found.append(f"bootstrap = {count} can give no error, so {FEWEST_REPLICATES} replicates were drawn. Use 1000.")
    return found


def standard_error(values: Reals) -> Reals:
    """Of the mean over the first axis; NaN for a single row."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.full(values.shape[1:], np.nan)
