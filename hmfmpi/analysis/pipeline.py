"""Analyses what a campaign holds so far. It takes no lock, so it can run beside the job."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from hmfmpi.analysis import export
from hmfmpi.analysis.curves import Curves, theory_curves
from hmfmpi.analysis.measurement import measure
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.selection import FitRange, select
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.files import write_whole
from hmfmpi.campaign.folder import Folder
from hmfmpi.campaign.survey import require_campaign, survey
from hmfmpi.cluster.team import Team
from hmfmpi.errors import InputError


def analyse_folder(
    team: Team, folder: Folder, fit: FitRange, output: Path | None, theory: bool, figures: bool
) -> Analysis:
    campaign = team.lead(lambda: require_campaign(folder))
    found = survey(team, folder, campaign)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; `hmfmpi run {folder.path}` repairs the campaign.")
    selections = [select(setup, found.standings[setup.name]["step"], fit) for setup in campaign.setups]
    if fit[:2] != FitRange()[:2] and all(len(selection.fit) < 2 for selection in selections):
        last = max(selections, key=lambda selection: selection.step)
        raise InputError(
            f"The fit range {fit.start:g} to {fit.end:g} holds fewer than two windows. Widen it: the data reach "
            f"t = {last.step * last.setup.dt:g}, τ = {last.step * last.setup.tau_per_step:.4g}."
        )
    output = output or folder.results
    team.lead(lambda: _prepare(output))

    with threadpool_limits(1):  # the ranks fill the cores, and a BLAS's last bit can depend on its threads
        curves = theory_curves(team, campaign, selections) if theory else [Curves() for _ in selections]
        results = [measure(team, campaign, found, *pair) for pair in zip(selections, curves, strict=True)]
    for result in results:
        for note in result.notes:
            team.say(f"{result.title}: {note}")

    def write(make: Callable[[], dict[str, bytes]]) -> list[Path]:
        made = make()
        for name, data in made.items():
            write_whole(output / name, data)
        return [output / name for name in made]

    written = team.share_out(write, _makers(campaign, results, figures))
    return Analysis(results, [path for paths in written for path in paths])


def _prepare(output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    for draft in output.glob(".*.????????.draft"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > 600:  # a killed analysis left it
                draft.unlink()


def _makers(campaign: Campaign, results: list[SetupResult], figures: bool) -> list[Callable[[], dict[str, bytes]]]:
    def tables() -> dict[str, bytes]:
        return {
            "results.h5": export.results_hdf5(campaign, results),
            "flux.csv": export.flux_csv(results),
            "summary.csv": export.summary_csv(results),
            "history.csv": export.history_csv(results),
        }

    if not figures:
        return [tables]
    from hmfmpi.analysis.figures import campaign_figures, render

    return [tables, *(partial(render, name, draw) for name, draw in campaign_figures(campaign, results).items())]
