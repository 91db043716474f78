"""For job scripts: queue the continuation of a job that stopped for its time limit."""

from argparse import ArgumentParser, Namespace

import hmfmpi


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument("script", metavar="SCRIPT", help="is queued with DIR as its one argument")


def execute(arguments: Namespace) -> None:
    print(f"The campaign continues in job {hmfmpi.resubmit(arguments.folder, arguments.script)}")
