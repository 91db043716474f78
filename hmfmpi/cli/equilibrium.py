"""Find the thermal equilibrium, and Lynden-Bell's state for a waterbag."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.system import check_paths, declare_output, write_files
from hmfmpi.reports import table

if TYPE_CHECKING:
    from hmfmpi.states.equilibrium import Equilibrium


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--energy", type=float, nargs="+", required=True, metavar="U", help="per particle, in standard units"
    )
    parser.add_argument(
        "--magnetisation", "--magnetization", type=float, nargs="+", metavar="M0", help="of a waterbag on an arc"
    )
    declare_output(parser)


def execute(arguments: Namespace) -> None:
    check_paths(arguments)
    result = hmfmpi.equilibrium(list(arguments.energy), arguments.magnetisation)
    write_files(arguments, [case.row() for case in result.cases], result.plot)
    is_one = len(arguments.energy) == len(arguments.magnetisation or [0]) == 1
    rows = [row for case in result.cases for row in _rows(case)]
    lines = [*table(("U", "M₀", "", "M", "T", "β", "μ"), rows), "All are in standard units."]
    show(arguments.json, (result.cases[0].to_dict() if is_one else {}) | result.to_dict(), lines, result.notes)


def _rows(case: "Equilibrium") -> Iterator[list[str]]:
    start = "-" if case.initial_magnetisation is None else f"{case.initial_magnetisation:g}"
    for name, phase in (("Boltzmann", case.boltzmann), ("Lynden-Bell", case.lynden_bell)):
        if phase:
            values = f"{phase.magnetisation:.6f}", f"{phase.temperature:.6f}", f"{phase.beta:.6g}", f"{phase.mu:.6g}"
            yield [f"{case.energy:g}", start, name, *values]
