"""Evaluate the kinetic flux."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.system import chosen, declare_system, write_files
from hmfmpi.errors import InputError
from hmfmpi.reports import table

if TYPE_CHECKING:
    from hmfmpi.predictions import Prediction


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=True)
    parser.add_argument("--u", type=float, nargs="+", action="extend", help="velocities; by default -3 to 3")
    parser.add_argument("--e", type=float, nargs="+", action="extend", help="in a stationary state, energies")
    parser.add_argument("--particles", type=float, metavar="N", help="correct the dressed flux for N particles")
    parser.add_argument("--lag", type=float, metavar="L", help="the time over which they are watched; inf for a drift")


def execute(arguments: Namespace) -> None:
    from hmfmpi.figures.theory import prediction
    from hmfmpi.parallel.team import assemble

    # A smooth line needs more points than the table has. Both come from one call, which finds the totals once.
    u = arguments.u or [round(0.12 * place, 12) + 0.0 for place in range(-25, 26)]
    line = [place / 40 for place in range(-120, 121)] if arguments.plot and not arguments.u else []
    with assemble() as team:
        system = team.on_root(lambda: chosen(arguments))
        if system.state:
            from hmfmpi.cli import stationary

            return team.on_root(partial(stationary.predict, arguments, system.state))
        if arguments.e:
            raise InputError("--e belongs to a magnetised state: give --stationary M as well.")
        df, dressed, harmonics = system.df, arguments.dressed, system.potential.harmonics
        both = hmfmpi.predict(
            df,
            u=u + line,
            q=system.one_q(dressed),
            dressed=dressed,
            comm=team.comm,
            harmonics=harmonics,
            particles=arguments.particles,
            lag=arguments.lag,
        )
    result = replace(both, u=both.u[: len(u)], flux=both.flux[: len(u)], notes=system.notes + both.notes)
    columns = {"u": result.u, "dressed_flux_conjecture" if dressed else "flux": result.flux}
    write_files(arguments, [columns], partial(prediction, df, system.potential, both))
    show(arguments.json, result.to_dict(), _lines(result), result.notes)


def _lines(result: "Prediction") -> Iterator[str]:
    largest = max((abs(flux) for flux in result.flux if math.isfinite(flux)), default=0)
    form = ".9f" if largest > 1e-4 else ".4e"
    pairs = zip(result.u, result.flux, strict=True)
    rows = [(f"{u:g}", "diverges" if math.isnan(flux) else f"{flux:z{form}}") for u, flux in pairs]
    yield from table(("u", "dressed flux" if result.dressed else "flux"), rows)
    if result.particles:
        yield f"for N = {result.particles}, over a lag of {result.lag:.3g}:"
    if result.efficiency is not None:
        totals = result.efficiency, result.entropy_rate, result.fourth_moment_rate
        yield "efficiency {:.7g}, dS/dτ {:.7g}, d<u⁴>/dτ {:.7g}".format(*totals)
