"""For job scripts: queue the continuation of a job that stopped for its time limit."""

from argparse import ArgumentParser, Namespace

import hmfmpi


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    parser.add_argument("script", metavar="SCRIPT", help="is queued with DIR as its one argument")
    parser.add_argument("--at-limit", action="store_true", help="after SIGTERM: continue only if the time ran out")


def execute(arguments: Namespace) -> None:
    job = hmfmpi.resubmit(arguments.folder, arguments.script, at_limit=arguments.at_limit)
    print(f"The campaign continues in job {job}")
