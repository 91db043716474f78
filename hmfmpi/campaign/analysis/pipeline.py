"""Analyses what a campaign holds so far. It takes no lock, so it can run beside the job."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

from hmfmpi.campaign.analysis.estimation import analysis_of, recorders_of
from hmfmpi.campaign.analysis.request import request_for
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.analysis.target import Verdict, verdict
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.settings import built_in
from hmfmpi.results import export, labels
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Figures, all_plots, left_out, main_names, pages, plots_of, wanted
from hmfmpi.store.formats import format_of
from hmfmpi.store.indexes import Reader
from hmfmpi.store.scan import scan
from hmfmpi.wording import plural


def next_stage(reader: Reader) -> Verdict:
    analysis = analysed(reader, {}, theory=False, quiet=True)
    return verdict(reader.campaign, recorders_of(reader.campaign)[0], analysis)


def analysed(reader: Reader, options: Mapping[str, object], theory: bool, quiet: bool = False) -> Analysis:
    """Analyses what the folder holds, and writes nothing."""
    team, campaign = reader.team, reader.campaign
    measurement, others = recorders_of(campaign)
    request = request_for([measurement, *others], options, theory)
    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; `hmfmpi run {reader.folder.path}` repairs the campaign.")
    samples = [Samples(team, s, found.standings[s.name], found.tables[s.name], request) for s in campaign.setups]
    analysis = analysis_of(samples, measurement, others)
    for line in () if quiet else analysis.note_lines():
        team.say(line)
    for result in analysis.setups:
        result.summary_lines = list(_summary(result, measurement, others))
    analysis.summary[:0] = [line for result in analysis.setups for line in result.summary_lines]
    analysis.folder, analysis.campaign_file = reader.folder.path, campaign.text
    analysis.options = {name: value for name, value in options.items() if value is not None}
    return analysis


def write_results(reader: Reader, analysis: Analysis, output: Path, figures: Figures) -> None:
    campaign = reader.campaign
    measurement, recorders = recorders_of(campaign)
    plots = all_plots([measurement, *recorders], analysis)
    makers: list[export.Maker] = [partial(export.results_hdf5, analysis, format_of(campaign))]
    makers.append(partial(export.csv_files, analysis))
    for result in analysis.setups:
        makers += [partial(dict, [attachment]) for attachment in result.attachments.items()]
        result.attachments.clear()
    chosen, absent = wanted(plots, figures)
    makers += pages(chosen, are_asked_for=figures is not True)
    if absent:
        there = ", ".join(dict.fromkeys(plot.name for plot in plots if plot.panels)) or "none"
        reader.team.say(f"Warning: these results have no figure called {' or '.join(absent)}. They have: {there}.")

    others = [plot for other in built_in() if other.is_companion for plot in plots_of(other, Analysis([]))]
    names = "|".join(re.escape(plot.name) for plot in (*plots, *others))
    optional = re.compile(rf"{export.OPTIONAL_FILES}|({names}|diagnostics_\w+)(_\d+)?\.(png|pdf)")
    analysis.files = export.deliver(reader.team, output, makers, optional)

    if figures is True and (crowded := left_out(plots, chosen)):
        analysis.summary.append(f"Too crowded to draw unasked: `analyse --figures {' '.join(crowded)}`")
    analysis.summary.append(f"Results: {output}")
    if snapshots := [path for path in analysis.files if path.suffix == ".npz"]:
        more = f", and {len(snapshots) - 3} more" if len(snapshots) > 3 else ""
        analysis.summary.append(f"Snapshots: {', '.join(path.name for path in snapshots[:3])}{more}")
    analysis.summary += [f"Figure: {output / name}.png" for name in main_names(plots, chosen)]


def _summary(result: SetupResult, measurement: Measurement, others: Sequence[Measurement]) -> Iterator[str]:
    """The answer comes first, and then what was run."""
    heading = f"{result.title}: {plural(result.realisations, 'realisation')} to t = {result.t_end:.6g}"
    if measurement.is_kinetic and labels.relaxes_slowly(result):
        heading += f", τ = {result.tau_end:.4g}"
    yield heading if result.finished else f"{heading} (unfinished)"
    if result.magnetisation is not None:
        for recorder in (measurement, *others):
            yield from (f"  {line}" for line in recorder.summary(result))
        which = "final" if result.history else "mean"
        yield f"  {which} magnetisation {result.magnetisation:.3g}; worst energy error {result.max_energy_error:.1e}"
    q = result.q if result.temperature else 0
    yield f"  Q = {q:.6g}, U = {result.energy:.6g}, T = {result.temperature:.6g}; in {result.units} units"
    yield f"  drawn from {labels.distribution(result)}"
