"""From the words of a command line to its arguments."""

import io
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib import import_module
from typing import NoReturn

from hmfmpi.cli.output import is_root_rank
from hmfmpi.errors import InputError
from hmfmpi.version import __version__
from hmfmpi.wording import did_you_mean

COMMANDS = (
    *("example", "plan", "run", "submit", "status", "analyse", "table", "report", "verify"),
    *("predict", "evolve", "stability", "equilibrium", "derive", "doctor", "resubmit"),
)
_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


class _Parser(ArgumentParser):
    """A parser that raises its errors, so that they are printed once, and in one line."""

    def error(self, message: str) -> NoReturn:
        sentence = f"{message}."
        typed = re.search(r"COMMAND: invalid choice: '(.*?)'", message)
        if typed and (suggestion := did_you_mean(typed[1], COMMANDS)):
            sentence = f"there is no command {typed[1]}. {suggestion}"
        raise InputError(f"{sentence} See `{self.prog} --help`.")


def _make_parser(chosen: str | None) -> ArgumentParser:
    """Return the program's parser. It takes no abbreviations, which a new option could make ambiguous.

    Only the `chosen` command gets its options, since those of `analyse` take time to find.
    """
    parser = _Parser(
        prog="hmfmpi",
        description="Simulations and theory of the Hamiltonian Mean Field model. Start with `hmfmpi example`.",
        epilog="Exit status: 0 done, 2 bad input, 75 stopped with a good checkpoint, 1 anything else.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"hmfmpi {__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f"hmfmpi.cli.{name}")
        aliases = ["analyze"] if name == "analyse" else []
        text = module.__doc__
        command = commands.add_parser(name, aliases=aliases, help=text, description=text, allow_abbrev=False)
        command.set_defaults(command=name, execute=module.execute)
        if chosen == name or chosen in aliases:
            module.declare(command)
    return parser


def parse(words: Sequence[str]) -> Namespace:
    """Return the arguments in the words of a command line."""
    parser = _make_parser(words[0] if words else None)
    # argparse would take -1e-3 for an option. A space in front makes it a value, and is taken off again.
    spaced = {word: f" {word}" for word in words if _NEGATIVE.match(word)}
    with nullcontext() if is_root_rank() else redirect_stdout(io.StringIO()):  # only one rank prints the help
        arguments = parser.parse_args([spaced.get(word, word) for word in words])

    def remove_space(value: object) -> object:
        if isinstance(value, list):
            return list(map(remove_space, value))
        return value[1:] if isinstance(value, str) and value in spaced.values() else value

    return Namespace(**{name: remove_space(value) for name, value in vars(arguments).items()})
