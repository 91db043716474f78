"""Evaluate the kinetic flux."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import hmfmpi
from hmfmpi.cli.law import chosen, declare_law, one_q, write_files
from hmfmpi.cli.output import show, table


def declare(parser: ArgumentParser) -> None:
    declare_law(parser, dressed=True)
    parser.add_argument("--u", type=float, nargs="+", action="extend", help="velocities; by default -3 to 3")


def execute(arguments: Namespace) -> None:
    from hmfmpi.cluster.team import assemble

    with assemble() as team:
        law, qs = team.lead(lambda: chosen(arguments))
        q = one_q(qs, arguments.dressed)
        result = hmfmpi.predict(law, u=arguments.u, q=q, dressed=arguments.dressed, comm=team.comm)
    columns = {"u": result.u, "dressed_flux_conjecture" if result.dressed else "flux": result.flux}

    def draw(figures: Any, figure: Any) -> None:
        from hmfmpi.analysis.predictions import densely

        figures.prediction(law, result if arguments.u else densely(result, law, q), figure)

    write_files(arguments, [columns], draw)
    show(arguments.json, result.to_dict(), _lines(result), result.notes)


def _lines(result: Any) -> Iterator[str]:
    pairs = zip(result.u, result.flux, strict=True)
    rows = [(f"{u:g}", "diverges" if math.isnan(flux) else f"{round(flux, 9) + 0.0:.9f}") for u, flux in pairs]
    yield from table(("u", "dressed flux (conjecture)" if result.dressed else "flux"), rows)
    if result.efficiency is not None:
        totals = (result.efficiency, result.entropy_rate, result.fourth_moment_rate)
        yield "efficiency {:.6f}, dS/dτ {:.6f}, d<u⁴>/dτ {:.6f}".format(*(round(x, 6) + 0.0 for x in totals))
