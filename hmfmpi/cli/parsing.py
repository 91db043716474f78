"""From the words of a command line to its arguments."""

import io
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib import import_module
from typing import NoReturn

from hmfmpi.cli.output import first_rank
from hmfmpi.errors import InputError
from hmfmpi.version import __version__
from hmfmpi.wording import nearest_name

COMMANDS = (
    *("example", "plan", "run", "submit", "status", "analyse", "table", "report", "verify"),
    *("predict", "evolve", "stability", "equilibrium", "derive", "doctor", "resubmit"),
)
_NEGATIVE = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)


class _Parser(ArgumentParser):
    """Raises its errors, so that they are printed once, and in one line."""

    def error(self, message: str) -> NoReturn:
        typed = re.search(r"invalid choice: '(.*?)'", message)
        if typed and (near := nearest_name(typed[1], COMMANDS)):
            message = f"there is no command {typed[1]}. Did you mean {near}?"
        raise InputError(f"{message}{'' if message.endswith('?') else '.'} See `{self.prog} --help`.")


def parsers(only: Sequence[str] = COMMANDS) -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The whole program's, and each command's. None takes abbreviations, which a new option could make ambiguous.

    Options are declared for the commands `only`, since those of `analyse` take time to find.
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
        aliases, text = ["analyze"] if name == "analyse" else [], module.__doc__
        command = commands.add_parser(name, aliases=aliases, help=text, description=text, allow_abbrev=False)
        command.set_defaults(command=name, execute=module.execute)
        if any(word in only for word in (name, *aliases)):
            module.declare(command)
    return parser, dict(commands.choices)


def parse(words: Sequence[str]) -> Namespace:
    """argparse would take -1e-3 for an option. A space in front makes it a value, and is taken off again."""
    spaced = {word: f" {word}" for word in words if _NEGATIVE.match(word)}
    with nullcontext() if first_rank() else redirect_stdout(io.StringIO()):
        arguments = parsers(words[:1])[0].parse_args([spaced.get(word, word) for word in words])

    def restored(value: object) -> object:
        if isinstance(value, list):
            return list(map(restored, value))
        return value[1:] if isinstance(value, str) and value in spaced.values() else value

    return Namespace(**{name: restored(value) for name, value in vars(arguments).items()})
