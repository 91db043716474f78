"""Solve the kinetic equation in time."""

from argparse import ArgumentParser, Namespace
from functools import partial

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.system import chosen, declare_system, write_files
from hmfmpi.reports import table


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=True)
    parser.add_argument("--tau", type=float, nargs="+", action="extend", required=True, help="slow times")
    parser.add_argument("--u", type=float, nargs="+", action="extend", help="velocities; by default the solver's")


def execute(arguments: Namespace) -> None:
    from hmfmpi.figures.theory import evolution

    system, dressed = chosen(arguments), arguments.dressed
    if system.state:
        from hmfmpi.cli import stationary

        return stationary.evolve(arguments, system.state)
    q, harmonics = system.one_q(dressed), system.potential.harmonics
    result = hmfmpi.evolve(system.df, tau=arguments.tau, u=arguments.u, q=q, dressed=dressed, harmonics=harmonics)
    result.notes += system.notes
    name = "dressed_pdf_conjecture" if result.dressed else "pdf"
    tables = ({"tau": tau, "u": result.u, name: pdf} for tau, pdf in zip(result.tau, result.pdf, strict=True))
    write_files(
        arguments,
        tables if result.tau.size else [dict.fromkeys(("tau", "u", name), ())],
        partial(evolution, system.df, system.potential, result),
    )

    shown = [(f"F({u:g})", result.pdf[:, place]) for place, u in enumerate(result.u) if arguments.u or u == 0]
    header, columns = zip(("<u⁴>", result.kurtosis), ("entropy", result.entropy), *shown, strict=True)
    rows = [(f"{tau:g}", *(f"{x:.6f}" for x in values)) for tau, *values in zip(result.tau, *columns, strict=True)]
    show(arguments.json, result.to_dict(), table(("τ", *header), rows), result.notes)
