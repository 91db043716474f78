"""Streams a setup's samples through the ranks, and sums them by realisation and by window.

Every sum is over integers, so the result is the same to the bit for any number of ranks and any division into
checkpoints. A rank holds one chunk of samples at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hmfmpi.analysis.selection import Selection
from hmfmpi.campaign.survey import SampleTable
from hmfmpi.campaign.tables import open_tables
from hmfmpi.cluster.team import Team

_CHUNK_VALUES = 2**21
_REALS = ("fourth_moment", "magnetisation", "energy_error")
_LIMB_UNITS = 2.0 ** np.array([16, -8, -32, -56])


class Sums(NamedTuple):
    flux: NDArray  # by included realisation and edge: the fitted slope of the left fraction in τ
    fourth_moment_rate: NDArray  # by included realisation
    left_fraction: NDArray  # by window and edge; this and the rest are means over realisations
    fourth_moment: NDArray
    magnetisation: NDArray
    energy_error: NDArray
    worst_energy_error: NDArray  # by window: the largest |error| of any realisation


def _as_integers(rows: NDArray) -> NDArray:
    """The left-counts, then each real in four limbs of 24 bits, which leaves room for any weighted sum."""
    edges = rows["left_counts"].shape[1]
    columns = np.empty((rows.size, edges + _LIMB_UNITS.size * len(_REALS)), np.int64)
    columns[:, :edges] = rows["left_counts"]
    rest = np.column_stack([rows[name] for name in _REALS])
    for place, unit in enumerate(_LIMB_UNITS):
        limb = np.rint(rest / unit)
        columns[:, edges + place :: _LIMB_UNITS.size] = limb
        rest -= limb * unit
    return columns


def _as_reals(sums: NDArray, edges: int) -> list[NDArray]:
    limbs = sums[:, edges:].reshape(-1, len(_REALS), _LIMB_UNITS.size)
    return list((limbs * _LIMB_UNITS).sum(axis=2).T)


def _sum_into(totals: NDArray, places: NDArray, weights: NDArray, columns: NDArray) -> None:
    totals += sparse.csr_array((weights, (places, np.arange(places.size))), (len(totals), places.size)) @ columns


def reduce_samples(team: Team, selection: Selection, tables: list[SampleTable], edges: int) -> Sums:
    setup, weights = selection.setup, selection.fit_weights
    width = edges + _LIMB_UNITS.size * len(_REALS)
    by_realisation = np.zeros((selection.included.size, width), np.int64)
    by_window, worst = np.zeros((selection.windows, width), np.int64), np.zeros(selection.windows)

    size = max(1, min(_CHUNK_VALUES // width, sum(table.rows for table in tables) // team.size + 1))
    chunks = [(table, start) for table in tables for start in range(0, table.rows, size)]
    with team.together():
        for table, start in chunks[team.rank :: team.size]:
            with open_tables(table.path) as file:
                rows = file[setup.name]["rows"][start : start + size]
            wanted = rows["realisation"] < selection.included.size
            which = np.where(wanted, rows["realisation"], 0)
            wanted &= selection.included[which] & (rows["window"] < selection.windows)
            if table.first_window is not None:
                wanted &= rows["window"] >= table.first_window[which]
            rows = rows if wanted.all() else rows[wanted]
            columns = _as_integers(rows)
            _sum_into(by_realisation, rows["realisation"], weights[rows["window"]], columns)
            _sum_into(by_window, rows["window"], np.ones(rows.size, np.int64), columns)
            np.maximum.at(worst, rows["window"], abs(rows["energy_error"]))

    by_realisation, by_window = team.total(by_realisation[selection.included]), team.total(by_window)
    per_count, divisor = setup.particles * setup.sampling.counts, selection.fit_divisor or np.nan
    fourth_moment, magnetisation, energy_error = (sums / selection.realisations for sums in _as_reals(by_window, edges))
    return Sums(
        flux=by_realisation[:, :edges] / (per_count * divisor),
        fourth_moment_rate=_as_reals(by_realisation, edges)[0] / divisor,
        left_fraction=by_window[:, :edges] / (per_count * selection.realisations),
        fourth_moment=fourth_moment,
        magnetisation=magnetisation,
        energy_error=energy_error,
        worst_energy_error=team.largest(worst),
    )
