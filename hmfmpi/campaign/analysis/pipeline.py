"""The analysis of what a campaign holds so far, and its files. It takes no lock, so it can run beside the job."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from hmfmpi.campaign.analysis.estimation import analysis_of, measurements_of
from hmfmpi.campaign.analysis.request import request_for
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.analysis.target import Verdict, judge_stage, note_missed_target
from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.results import export
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.conclusion import conclusion_of
from hmfmpi.results.delivery import Maker, deliver
from hmfmpi.results.figures import Figures, choose_plots, main_names, names_left_out, page_makers
from hmfmpi.results.summary import setup_lines, summary_lines
from hmfmpi.store.formats import NEWEST_FORMAT
from hmfmpi.store.indexes import Reader
from hmfmpi.store.scan import first_release, scan
from hmfmpi.store.stored_columns import seal_of


def next_stage(reader: Reader[Campaign]) -> Verdict:
    """Decide whether a finished campaign needs more realisations for its `target_error`."""
    measurement, _ = measurements_of(reader.campaign)
    return judge_stage(reader.campaign, measurement, analysed(reader, {}, theory=False))


def analysed(reader: Reader[Campaign], options: Mapping[str, object], theory: bool) -> Analysis:
    """Analyse what the folder holds, and write nothing."""
    team = reader.team
    campaign = reader.campaign
    measurement, companions = measurements_of(campaign)
    request = request_for([measurement, *companions], options, theory)
    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; `hmfmpi run {reader.folder.path}` repairs the campaign.")
    samples = [Samples(team, s, found.standings[s.name], found.tables[s.name], request) for s in campaign.setups]
    paths = sorted({table.path.absolute() for one in samples for tables in one.tables.values() for table in tables})
    seals = dict(zip(paths, team.share_out(seal_of, paths), strict=True))
    analysis = analysis_of(samples, measurement, companions)
    analysis.seals = seals
    note_missed_target(campaign, measurement, analysis)
    misread = _misread_warning(reader)
    for setup, result in zip(campaign.setups, analysis.setups, strict=True):
        warnings = [f"Warning: {warning}" for one in companions for warning in one.warnings(setup)]
        result.notes += [warning for warning in warnings if warning not in result.notes]
        if misread:
            result.notes.insert(0, misread)
    measurements = [measurement, *companions]
    for result in analysis.setups:
        result.summary_lines = list(setup_lines(result, measurements))
        result.asides = [note for note in result.notes if measurement.is_aside(note, result)]
    analysis.conclusion = conclusion_of(analysis.setups, measurement.answers(analysis.setups), fits=analysis.summary)
    analysis.summary = summary_lines(analysis.conclusion, analysis.setups, measurements)
    analysis.folder = reader.folder.path
    analysis.campaign_file = campaign.text
    analysis.options = {name: value for name, value in options.items() if value is not None}
    return analysis


def _misread_warning(reader: Reader[Campaign]) -> str | None:
    """Return a warning if the campaign's table or particles were read by a release that could swap their columns."""
    file = reader.campaign.settings.file
    if file is None:
        return None
    release = reader.team.on_root(lambda: first_release(reader))
    if release is None or release >= (1, 5):
        return None
    return (
        f"Warning: a release before 1.5 read {file}, and may have taken its columns the wrong way round. These results "
        "would then be those of another state. To be sure, run the campaign file again, in a new folder."
    )


def write_results(reader: Reader[Campaign], analysis: Analysis, output: Path, figures: Figures) -> None:
    """Write an analysis's files and figures to `output`, and name them at the end of its summary."""
    makers: list[Maker] = [
        partial(export.results_hdf5, analysis, NEWEST_FORMAT),
        partial(export.csv_files, analysis),
    ]
    for result in analysis.setups:
        makers += [partial(dict, {name: writer}) for name, writer in result.attachments.items()]
        result.attachments.clear()

    plots = analysis.plotter(analysis)
    chosen, absent = choose_plots(plots, figures)
    makers += page_makers(chosen)
    if absent:
        there = ", ".join(analysis.figures) or "none"
        reader.team.say(f"Warning: these results have no figure called {' or '.join(absent)}. They have: {there}.")
    is_own_folder = os.path.realpath(output) == os.path.realpath(reader.folder.results)
    analysis.files = deliver(reader.team, output, makers, is_own_folder)

    if figures is True and (others := names_left_out(plots, chosen)):
        analysis.summary.append(f"More figures, with `hmfmpi analyse DIR --figures`: {' '.join(others)}")
    analysis.summary.append(f"Results: {output}")
    if snapshots := [path for path in analysis.files if path.suffix == ".npz"]:
        more = f", and {len(snapshots) - 3} more" if len(snapshots) > 3 else ""
        analysis.summary.append(f"Snapshots: {', '.join(path.name for path in snapshots[:3])}{more}")
    analysis.summary += [f"Figure: {output / name}.png" for name in main_names(plots, chosen)]
