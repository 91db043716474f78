"""Start, resume or extend a campaign, then analyse it."""

from argparse import ArgumentParser, Namespace

from hmfmpi.cli.output import declare_figures, declare_json, declare_ranks, show
from hmfmpi.errors import WARNING
from hmfmpi.hpc.stopping import STOPPED


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="FILE|DIR", help="a campaign file, or a campaign's folder")
    parser.add_argument("-o", "--output", metavar="DIR", help="the campaign's folder")
    parser.add_argument("--walltime", metavar="T", help="stop at a checkpoint after T: 90m, 12:00:00, or slurm")
    parser.add_argument("--no-analysis", action="store_true", help="only simulate")
    declare_figures(parser)
    declare_ranks(parser)
    parser.add_argument("--accept-code", action="store_true", help="go on although your own code has changed")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and the result")
    declare_json(parser)


def execute(arguments: Namespace) -> int:
    from hmfmpi.campaign.workflow import RunOptions, run_with

    options = RunOptions(
        walltime=arguments.walltime,
        analysis=not arguments.no_analysis,
        figures=arguments.figures,
        accept_code=arguments.accept_code,
        quiet=arguments.quiet,
        says_notes=False,
    )
    outcome = run_with(arguments.source, arguments.output, options, arguments.ranks)
    record = {"finished": outcome.finished, "ending": outcome.ending}
    if analysis := outcome.analysis:
        notes = analysis.notes_after_answer(outcome.announced)
        shown = [line for line in notes if WARNING in line or not options.quiet]
        show(arguments.json, record | analysis.to_dict(), analysis.summary, shown)
    elif arguments.json or outcome.finished:
        show(arguments.json, record, [f"Finished. `hmfmpi analyse {outcome.folder}` gives the results."])
    return 0 if outcome.finished else STOPPED
