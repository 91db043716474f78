"""Offers what the history and the probes recorded to `Analysis.realisations`. Nothing is read until a user asks."""

from collections.abc import Iterator

import numpy as np

from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.outlines import DIAGNOSTIC
from hmfmpi.measurements.history import UNITS
from hmfmpi.nbody.observers.compiled import ModeProbe, TangentProbe
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.realisation_values import Dimension, Series
from hmfmpi.units import DIMENSIONLESS, FRACTION, Unit

_UNCONVERTED = Unit("as the probe records it, in units of the dispersion")


class EachRealisation(Measurement):
    """The companion that makes a series of each recorded column. The diagnostics and the species add their own."""

    is_companion = True
    suits_any_model = True

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        if not samples.windows:
            return
        series = result.realisation_values.series
        for observer in samples.setup.observers:
            if isinstance(observer, LeftCounts):
                series += _history_series(samples, observer, result.edges_dimension)
            elif isinstance(observer, Probe) and not observer.table.startswith(DIAGNOSTIC):
                series += _probe_series(samples, observer)


def _history_series(samples: Samples, observer: LeftCounts, edges: Dimension) -> Iterator[Series]:
    """Yield each window's means, and its share of the particles left of each edge."""
    for name in observer.means:
        yield samples.series("history", name, observer.table, name, UNITS.get(name, DIMENSIONLESS))
    counted = samples.setup.particles * samples.counts[:, None]
    yield samples.series("history", "left_fraction", observer.table, "left_counts", FRACTION, edges, divisor=counted)


def _probe_series(samples: Samples, probe: Probe) -> Iterator[Series]:
    """Yield each of a probe's columns, as the mean of each window's looks. Windows with none are left out."""
    probe_name = probe.table.removesuffix("/")
    if isinstance(probe, ModeProbe | TangentProbe):  # these look once, at each window's end
        looks = np.ones(samples.windows, np.int64)
        steps = samples.setup.windows.ends(np.arange(samples.windows) + 1).astype(float)
    else:
        looks, steps = samples.looks(probe_name)
    windows = np.flatnonzero(looks)
    for column, _, shape in probe.recorded:
        if probe.takes_steps and column in ("magnetisation", "temperature"):  # it stands in for the history
            group, name, unit = "history", column, UNITS.get(column, DIMENSIONLESS)
        else:
            group, name, unit = probe_name, f"{probe_name}_{column}", _UNCONVERTED
        divisor = looks[windows].reshape(-1, *(1 for _ in shape))
        yield samples.series(group, name, probe.table, column, unit, divisor=divisor, windows=windows, steps=steps)
