"""Print a shipped campaign file or job template, or list them."""

import sys
from argparse import ArgumentParser, Namespace

import hmfmpi


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="demo, for one")


def execute(arguments: Namespace) -> None:
    sys.stdout.buffer.write(hmfmpi.example(arguments.name).encode())
