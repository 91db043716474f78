"""Find the instability threshold, the growth rate and the Nyquist contour."""

from argparse import ArgumentParser, Namespace
from functools import partial

from hmfmpi.cli.output import show
from hmfmpi.cli.theory_options import choose_states, declare_system, heading, write_files
from hmfmpi.errors import InputError


def frequency(text: str) -> complex:
    """Parse a complex number, whose imaginary unit may be i or j."""
    return complex(text[:-1] + "j" if text.endswith("i") else text)


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=False)
    parser.add_argument("--omega", type=frequency, nargs="+", action="extend", help="print ε here: 1 or 1+0.5j")


def execute(arguments: Namespace) -> None:
    from hmfmpi.states.kinetics import STABILITY_TESTED_WITH

    subject = choose_states(arguments, STABILITY_TESTED_WITH)
    results = [state.stability(arguments.omega) for state in subject.states]
    first, *others = results
    first.notes += subject.notes
    tables = [table for result in results for table in result.tables()]
    if (arguments.csv or arguments.plot) and not tables:
        raise InputError("A Nyquist contour depends on Q: give --q, or a campaign file.")
    write_files(arguments, tables, partial(first.plot, others=others))

    in_full = bool(arguments.omega)
    lines = [*heading("Linear stability", subject.states[0], first), *first.lines(in_full)]
    for other in others:
        lines += list(other.lines(in_full))[1:]  # the first line is the threshold, which they share
    records = [result.to_dict(also=("omega", "dielectric") if in_full else ()) for result in results]
    show(arguments.json, {"cases": records} if others else records[0], lines, first.notes)
