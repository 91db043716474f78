"""Find the thermal equilibrium, and Lynden-Bell's state for a waterbag."""

from argparse import ArgumentParser, Namespace

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.reports import table


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("--energy", type=float, required=True, metavar="U", help="per particle, in standard units")
    parser.add_argument("--magnetisation", "--magnetization", type=float, metavar="M0", help="of a waterbag on an arc")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    result = hmfmpi.equilibrium(arguments.energy, arguments.magnetisation)
    phases = (("Boltzmann", result.boltzmann), ("Lynden-Bell", result.lynden_bell))
    rows = [(name, f"{phase.magnetisation:.6f}", f"{phase.temperature:.6f}") for name, phase in phases if phase]
    show(arguments.json, result.to_dict(), table(("", "M", "T"), rows), result.notes)
