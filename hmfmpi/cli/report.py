"""Write what some campaigns asked and found to one HTML file."""

from argparse import ArgumentParser, Namespace

import hmfmpi
from hmfmpi.cli.output import declare_json, show


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folders", metavar="DIR", nargs="+")
    parser.add_argument("-o", "--output", metavar="FILE.html", default="report.html", help="by default report.html")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    file = hmfmpi.report(*arguments.folders, output=arguments.output)
    show(arguments.json, {"file": str(file)}, [f"Result: {file}"])
