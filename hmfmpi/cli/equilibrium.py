"""Find the thermal equilibrium, in isolation or in a bath, and Lynden-Bell's state for a waterbag."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.theory_options import check_paths, declare_output, write_files
from hmfmpi.wording import aligned_lines

if TYPE_CHECKING:
    from hmfmpi.states.thermodynamics import Equilibrium


def declare(parser: ArgumentParser) -> None:
    fixed = parser.add_mutually_exclusive_group(required=True)
    fixed.add_argument("--energy", type=float, nargs="+", metavar="U", help="per particle, in standard units")
    fixed.add_argument("--temperature", type=float, nargs="+", metavar="T", help="of a bath, in place of an energy")
    parser.add_argument(
        "--magnetisation", "--magnetization", type=float, nargs="+", metavar="M0", help="of a waterbag on an arc"
    )
    parser.add_argument("--harmonics", type=float, nargs="+", default=[1], metavar="H", help="the potential: h₁ … h_K")
    parser.add_argument("--masses", type=float, nargs="+", metavar="MASS", help="one for each species")
    parser.add_argument("--shares", type=float, nargs="+", metavar="SHARE", help="of the particles, in each species")
    declare_output(parser)


def execute(arguments: Namespace) -> None:
    check_paths(arguments)
    names = "energy", "magnetisation", "temperature", "harmonics", "masses", "shares"
    result = hmfmpi.equilibrium(**{name: getattr(arguments, name) for name in names})
    write_files(arguments, [case.row() for case in result.cases], result.plot)
    lists = arguments.energy, arguments.temperature, arguments.magnetisation
    is_one = all(len(values) == 1 for values in lists if values)
    rows = [row for case in result.cases for row in _rows(case)]
    lines = [*aligned_lines(("U", "M₀", "", "M", "T", "β", "μ"), rows), "All are in standard units."]
    record = result.cases[0].to_dict() if is_one else result.to_dict()
    show(arguments.json, record, lines, result.notes)


def _rows(case: "Equilibrium") -> Iterator[list[str]]:
    """Yield the printed rows of one case: a row for each theory, higher harmonic and species."""
    start = "-" if case.initial_magnetisation is None else f"{case.initial_magnetisation:g}"
    for name, phase in (("Boltzmann", case.boltzmann), ("Lynden-Bell", case.lynden_bell)):
        if phase:
            values = f"{phase.magnetisation:.6f}", f"{phase.temperature:.6f}", f"{phase.beta:.6g}"
            yield [f"{case.energy:g}", start, name, *values, "-" if phase.species else f"{phase.mu:.6g}"]
            parts = [(f"harmonic {k}", m) for k, m in enumerate(phase.modes[1:], 2)]
            parts += [(f"mass {one.mass:.4g}", one.magnetisation) for one in phase.species]
            yield from (["", "", part, f"{m:.6f}", "", "", ""] for part, m in parts)
