"""Analyse what a campaign holds so far, and write HDF5, CSV and figures."""

from argparse import ArgumentParser, Namespace

from hmfmpi.cli.output import declare_figures, declare_json, declare_ranks, show
from hmfmpi.errors import InputError


def declare(parser: ArgumentParser) -> None:
    from hmfmpi.campaign.analysis.request import built_in_options, flag

    parser.add_argument("folder", metavar="DIR")
    for key in built_in_options().values():
        parser.add_argument(flag(key), type=key.kind, nargs=key.most or None, metavar="X", help=key.help)
    parser.add_argument("-o", "--output", metavar="FOLDER", help="where to write; by default DIR/results")
    parser.add_argument("--no-theory", action="store_true", help="skip the theory curves")
    parser.add_argument("--details", action="store_true", help="after a sweep's table, give each setup in full")
    declare_figures(parser)
    declare_ranks(parser)
    parser.add_argument("--code", metavar="FILE", help="the Python file of a measurement of your own; it is run")
    parser.add_argument(
        "--option", action="append", default=[], metavar="NAME=VALUE", help="an option that your measurement declares"
    )
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    from hmfmpi.campaign.analysis.request import built_in_options
    from hmfmpi.campaign.workflow import AnalysisOptions, analyse_with

    options = {name: getattr(arguments, name) for name in built_in_options()}
    options |= map(_parse_option, arguments.option)
    if reserved := options.keys() & {"folder", "output", "theory", "figures", "code", "ranks", "comm", "quiet"}:
        raise InputError(f"{min(reserved)} is not an option of a measurement. See `hmfmpi analyse --help`.")
    asked = AnalysisOptions(
        of_measurement=options,
        output=arguments.output,
        theory=not arguments.no_theory,
        figures=arguments.figures,
        code=arguments.code,
        says_notes=False,
    )
    analysis = analyse_with(arguments.folder, asked, arguments.ranks)
    lines = list(analysis.summary)
    notes = analysis.notes_after_answer()
    if arguments.details and len(analysis.setups) > 1:
        lines += ["", *analysis.detail_lines()]
    elif arguments.details:
        notes += analysis.setups[0].asides
    show(arguments.json, analysis.to_dict(), lines, notes)


def _parse_option(typed: str) -> tuple[str, object]:
    """Split NAME=VALUE. The value is written as in a campaign file, but text needs no quotes."""
    from hmfmpi.inputs.text import parse_toml

    name, equals, value = typed.partition("=")
    if not equals:
        raise InputError(f"--option takes NAME=VALUE; got {typed!r}.")
    name = name.strip().replace("-", "_")
    try:
        return name, parse_toml(f"value = {value}")["value"]
    except InputError:
        return name, value
