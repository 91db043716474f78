"""The sums of a setup's left-counts, by realisation and by window, as they stream through the ranks.

Every sum is over integers, so the result is the same to the bit for any number of ranks and any division into
checkpoints. A rank holds one chunk of samples at a time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.errors import RangeError
from hmfmpi.nbody.observers.left_counts import LeftCounts

#: A real number is summed as seven whole numbers of 24 bits, its *limbs*, which count these units.
_LIMB_UNITS = 2.0 ** np.array([88, 64, 40, 16, -8, -32, -56])


class Sums(NamedTuple):
    """A setup's summed records. Each dictionary has `left_fraction`, by edge, and the observer's means."""

    means: dict[str, Reals]  # by window: the mean over the included realisations
    weighted: list[dict[str, Reals]]  # for each set of weights, by included realisation: the sum over windows
    probes: dict[str, Reals]  # by included realisation and probed window: the observer's means, as they are
    worst_energy_error: Reals  # by window: the largest |error| of any realisation


def _as_integers(rows: Records, names: Sequence[str]) -> Integers:
    """Return each row's left-counts and then the limbs of its reals, which leave room for any weighted sum."""
    edges = rows["left_counts"].shape[1]
    columns = np.empty((rows.size, edges + _LIMB_UNITS.size * len(names)), np.int64)
    columns[:, :edges] = rows["left_counts"]
    rest = np.column_stack([rows[name] for name in names])
    if not (abs(rest) < 2**24 * _LIMB_UNITS[0]).all():
        raise RangeError("The velocities have grown without bound, so there is nothing to analyse. Use a smaller dt.")
    for place, unit in enumerate(_LIMB_UNITS):
        limb = np.rint(rest / unit)
        columns[:, edges + place :: _LIMB_UNITS.size] = limb
        rest -= limb * unit
    return columns


def _as_reals(sums: Integers, names: Sequence[str], per_count: Integers, divisor: int = 1) -> dict[str, Reals]:
    """Turn sums of `_as_integers` back into left fractions and reals. Each row counted `per_count` particles."""
    edges = sums.shape[1] - _LIMB_UNITS.size * len(names)
    reals = (sums[:, edges:].reshape(-1, len(names), _LIMB_UNITS.size) * _LIMB_UNITS).sum(axis=2).T / divisor
    return {"left_fraction": sums[:, :edges] / (per_count[:, None] * divisor), **dict(zip(names, reals, strict=True))}


def _sum_into(totals: Integers, places: Integers, weights: Integers, columns: Integers) -> None:
    """Add each row of `columns`, times its weight, to the row of `totals` at its place."""
    from scipy import sparse

    used = np.flatnonzero(weights)
    totals += sparse.csr_array((weights[used], (places[used], used)), (len(totals), places.size)) @ columns


def reduce_samples(samples: Samples, weights: Sequence[Integers], probed: Integers) -> Sums:
    """Sum a setup's history over realisations and over windows. All ranks call it together.

    Each of `weights` is by window, and covers windows of one length only. `probed` lists the windows whose means are
    kept for every realisation.
    """
    team = samples.team
    setup = samples.setup
    included = samples.included
    observer = setup.driver
    assert isinstance(observer, LeftCounts)
    names = observer.means
    width = setup.edges.size + _LIMB_UNITS.size * len(names)
    by_realisation = np.zeros((len(weights), included.size, width), np.int64)
    by_window = np.zeros((samples.windows, width), np.int64)
    worst = np.zeros(samples.windows)
    probes = np.zeros((len(names), included.size, probed.size))
    column = np.full(samples.windows, -1)  # each window's place in `probes`, if it has one
    column[probed] = np.arange(probed.size)

    with team.together():
        for rows in samples.chunks(observer.table, included * samples.windows):
            columns = _as_integers(rows, names)
            for totals, by_place in zip(by_realisation, weights, strict=True):
                _sum_into(totals, rows["realisation"], by_place[rows["window"]], columns)
            _sum_into(by_window, rows["window"], np.ones(rows.size, np.int64), columns)
            np.maximum.at(worst, rows["window"], abs(rows["energy_error"]))
            seen = rows[column[rows["window"]] >= 0]
            probes[:, seen["realisation"], column[seen["window"]]] += [seen[name] for name in names]

    per_count = setup.particles * samples.counts
    totals = zip(team.allreduce(by_realisation[:, included]), weights, strict=True)
    return Sums(
        means=_as_reals(team.allreduce(by_window), names, per_count, samples.realisations),
        weighted=[_as_reals(sums, names, per_count[[abs(used).argmax()]]) for sums, used in totals],
        probes=dict(zip(names, team.allreduce(probes[:, included]), strict=True)),  # only one rank's term is not 0
        worst_energy_error=team.maximum(worst),
    )
