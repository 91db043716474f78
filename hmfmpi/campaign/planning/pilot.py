"""A pilot: a few realisations, run in memory, whose scatter tells `plan` what errors to expect."""

import math
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Records
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.planning.forecast import trial_integrator
from hmfmpi.campaign.setups import Setup
from hmfmpi.results.statistics import student_factor
from hmfmpi.store.table_reader import PLACE

MOST_REALISATIONS = 24
FEWEST_REALISATIONS = 8
#: What all the setups of a pilot may cost together, in particle-steps of Yoshida's scheme.
BUDGET = 2e9


class Need(NamedTuple):
    """The realisations that a target would take."""

    realisations: float
    #: Why no number of them would meet it, if none would.
    unreachable: str | None = None


def _run_in_memory(setup: Setup, count: int) -> dict[str, Records]:
    """Run so many realisations of a setup, and return each observer's records, by its table."""
    integrator = trial_integrator(setup)
    runs = [integrator.run(integrator.draw(setup.sampler, number), setup.steps) for number in range(count)]
    by_observer = zip(integrator.observers, zip(*runs, strict=True), strict=True)
    return {observer.table: np.concatenate(records) for observer, records in by_observer}


class Pilot:
    """A few realisations of each setup of a campaign. They are run when first needed, and their records are kept."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.kept: dict[str, Records] = {}  # the driver's records, by the setup's name

    def _affordable_realisations(self, setup: Setup) -> int:
        """Return how many realisations of a setup fit the budget, or 0 if they are too few to tell anything."""
        cost = setup.steps * setup.step_cost * min(1, setup.dynamics.passes / 3)
        count = min(MOST_REALISATIONS, int(BUDGET / len(self.campaign.setups) / cost))
        return count if count >= FEWEST_REALISATIONS else 0

    def _run(self, setup: Setup, count: int) -> dict[str, Records]:
        tables = _run_in_memory(setup, count)
        self.kept[setup.name] = tables[setup.driver.table]
        return tables

    def main_records(self, setup: Setup) -> Records | None:
        """Return the driver's records, or None if they would take too long."""
        if setup.name not in self.kept and (count := self._affordable_realisations(setup)):
            self._run(setup, count)
        return self.kept.get(setup.name)

    def need(self, target: float) -> Need | None:
        """Return what a target would take, from the errors that the measurement's own analysis finds in the pilot.

        Return None if a pilot would take too long, or if it gives no error.
        """
        from hmfmpi.campaign.analysis.estimation import analysis_of, measurements_of
        from hmfmpi.campaign.analysis.request import request_for
        from hmfmpi.campaign.analysis.samples import UnstoredSamples
        from hmfmpi.campaign.analysis.target import needed_by_all, unreachable_reason, worst_error

        count = min(map(self._affordable_realisations, self.campaign.setups))
        if not count:
            return None
        plain = self.campaign.settings.changed(split=False, snapshots=None, diagnostics=None, realisations=count)
        small = make_campaign(plain, self.campaign.code)
        measurement, others = measurements_of(small)
        request = request_for([measurement, *others], {}, theory=False)

        samples = []
        for setup in small.setups:
            standing = np.zeros(count, PLACE)
            standing["step"] = setup.steps
            samples.append(UnstoredSamples(setup, standing, self._run(setup, count), request))
        analysis = analysis_of(samples, measurement, others)
        error, _ = worst_error(measurement, analysis)
        if error is None:
            return None
        if reason := unreachable_reason(map(measurement.headline_bias, analysis.setups), target):
            return Need(math.inf, reason)
        # The error of so few is widened, as that of the campaign will not be.
        return Need(needed_by_all(measurement, analysis, count, target) / student_factor(count) ** 2)
