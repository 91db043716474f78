"""Collects a setup's snapshots."""

import numpy as np

from hmfmpi.analysis.request import Evidence
from hmfmpi.analysis.results import States
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.storage.reading import my_chunks


def snapshots_of(evidence: Evidence, setup: Setup) -> States | None:
    """At the times that all the snapshotted realisations have reached; None if there are none."""
    team, steps = evidence.team, evidence.found.standings[setup.name]["step"]
    for observer, tables in zip(setup.observers, evidence.found.tables[setup.name], strict=True):
        if not isinstance(observer, Snapshots):
            continue
        reached = steps[: observer.realisations]
        if not (reached.min() and (times := int(observer.windows(np.arange(reached.size), reached).min()))):
            return None
        both = np.zeros((2, times, reached.size, setup.particles))
        with team.together():
            for rows in my_chunks(team, tables, 2**20 // setup.particles, np.full(reached.size, times)):
                both[:, rows["window"], rows["realisation"]] += [rows["theta"], rows["u"]]
        for at_one_time in both.reshape(2 * times, -1):
            at_one_time[:] = team.total(at_one_time)  # only one rank's term is not 0
        return States(observer.steps[:times].astype(float) * setup.dt, *both)
    return None
