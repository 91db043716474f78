"""Analyses what a campaign holds so far. It takes no lock, so it can run beside the job."""

from collections.abc import Callable

from threadpoolctl import threadpool_limits

from hmfmpi.analysis import drift, fluctuations, lifetimes
from hmfmpi.analysis.conversion import convert
from hmfmpi.analysis.request import Evidence, Request
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.states import snapshots_of
from hmfmpi.nbody.accuracy import on_energy
from hmfmpi.storage.indexes import Reader
from hmfmpi.storage.survey import survey

WORST_SHARE_OUTSIDE = 0.01
#: By the values of `method` and `times`.
ESTIMATORS: dict[tuple[str, str], Callable[[Evidence], list[SetupResult]]] = {
    ("drift", "linear"): drift.measure,
    ("drift", "log"): lifetimes.measure,
    ("fluctuations", "linear"): fluctuations.measure,
}


def analysed(reader: Reader, request: Request) -> Analysis:
    """Writes nothing."""
    team, campaign = reader.team, reader.campaign
    request.require_suited_to(campaign)
    evidence = Evidence(team, campaign, survey(reader), request)
    for damage in evidence.found.damage:
        team.say(f"Warning: {damage}. It is not used; `hmfmpi run {reader.folder.path}` repairs the campaign.")
    with threadpool_limits(1):  # the ranks fill the cores, and a BLAS's last bit can depend on its threads
        results = ESTIMATORS[campaign.method, campaign.settings["times"]](evidence)

    for setup, result in zip(campaign.setups, results, strict=True):
        result.snapshots = snapshots_of(evidence, setup)
        if caution := on_energy(setup.dynamics, result.max_energy_error or 0.0, setup.units.time):
            result.notes.append(f"Warning: {caution}")
        if result.outside_range and result.outside_range > WORST_SHARE_OUTSIDE:
            result.notes.append(
                f"Warning: up to {result.outside_range:.0%} of the particles lie outside `range`, so the flux, its "
                "efficiency and F(u) cover only the rest. Use a wider range, in a new campaign."
            )
        convert(result, setup.units)
        for note in result.notes:
            team.say(f"{result.title}: {note}")
    return Analysis(results, exponents=lifetimes.exponents(results))
