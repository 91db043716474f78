"""A pilot: a few realisations, run in memory, whose scatter tells `plan` what errors to expect."""

from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.planning.forecast import integrator_for
from hmfmpi.storage.reading import PLACE

#: The most and the fewest realisations of a setup; and the particle-steps that all the setups share.
MOST_REALISATIONS, FEWEST_REALISATIONS, COST = 24, 8, 2e9


class Scatter(NamedTuple):
    """The largest headline error that so many realisations gave."""

    realisations: int
    error: float


def _affordable(campaign: Campaign, setup: Setup) -> int:
    """How many realisations; 0 if too few to tell anything."""
    count = min(MOST_REALISATIONS, int(COST / len(campaign.setups) / (setup.steps * setup.step_cost)))
    return count if count >= FEWEST_REALISATIONS else 0


def _recorded(setup: Setup, count: int) -> dict[str, Records]:
    """By table."""
    integrator = integrator_for(setup)
    runs = [integrator.run(integrator.draw(setup.sampler, number), setup.steps) for number in range(count)]
    by_observer = zip(integrator.observers, zip(*runs, strict=True), strict=True)
    return {observer.table: np.concatenate(records) for observer, records in by_observer}


def main_records(campaign: Campaign, setup: Setup) -> Records | None:
    """Those of the first observer; None if they would take too long."""
    count = _affordable(campaign, setup)
    return _recorded(setup, count)[setup.observers[0].table] if count else None


def scatter(campaign: Campaign) -> Scatter | None:
    """From the measurement's own analysis. None if a pilot would take too long, or if it gives no error."""
    from hmfmpi.analysis.estimation import analysis_of, measurements_of
    from hmfmpi.analysis.request import request_for
    from hmfmpi.analysis.samples import UnstoredSamples
    from hmfmpi.analysis.target import worst_error

    count = min(_affordable(campaign, setup) for setup in campaign.setups)
    if not count:
        return None
    plain = campaign.description.changed(realisations=count, split=False, snapshots=None, diagnostics=None)
    small = make_campaign(plain, campaign.code)
    measurement, *companions = measurements_of(small)
    request = request_for([measurement, *companions], {}, theory=False)

    samples = []
    for setup in small.setups:
        standing = np.zeros(count, PLACE)
        standing["step"] = setup.steps
        samples.append(UnstoredSamples(setup, standing, _recorded(setup, count), request))
    error, _ = worst_error(measurement, analysis_of(samples, measurement, companions))
    return None if error is None else Scatter(count, error)
