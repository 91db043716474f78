"""Check every byte of a campaign's checkpoints."""

from argparse import ArgumentParser, Namespace

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.durations import format_percent


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    declare_json(parser)


def execute(arguments: Namespace) -> int:
    found = hmfmpi.verify(arguments.folder)
    held = f"{found.files} good checkpoint files hold {format_percent(found.fraction)} of the campaign."
    verdict = f"Whole: {held}" if found.whole else f"Damaged: {held} `hmfmpi run {arguments.folder}` repairs it."
    show(arguments.json, found.to_dict(), [*found.damage, verdict])
    return 0 if found.whole else 1
