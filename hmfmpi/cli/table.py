"""Give one row for each setup of some campaigns, with its inputs and its answers."""

from argparse import ArgumentParser, Namespace

from hmfmpi.cli.output import declare_json, show
from hmfmpi.errors import WARNING


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+")
    parser.add_argument("-o", "--output", metavar="FILE.csv", help="write it there; by default it is printed")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    from hmfmpi.campaign.summary_table import tabulate
    from hmfmpi.results.export import as_csv
    from hmfmpi.results.result import as_json

    rows = tabulate(arguments.folders, arguments.output)
    text = f"Table: {arguments.output}" if arguments.output else as_csv(rows).decode().rstrip("\n")
    warnings = [f"{row['campaign']}, {row['name']}: {WARNING}{row['warnings']}" for row in rows if "warnings" in row]
    show(arguments.json, {"rows": as_json(rows)}, [text], warnings)
