"""Estimate a campaign's cost and its error bars, before anything is spent."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.cluster.durations import spoken
from hmfmpi.reports import table

if TYPE_CHECKING:
    from hmfmpi.planning.costs import Plan, SetupPlan


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--ranks", type=int, default=1, help="for the wall time and the memory; by default 1")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    plan = hmfmpi.plan(arguments.file, ranks=arguments.ranks)
    show(arguments.json, plan.to_dict(), _lines(plan), plan.notes)


def _lines(plan: "Plan") -> Iterator[str]:
    from hmfmpi.planning.resources import in_bytes

    def row(s: "SetupPlan") -> list[str]:
        figures = (s.t_end, s.tau_end, s.nanoseconds_per_particle_step, s.core_hours)
        stable = {True: "yes", False: "no", None: "-"}[s.stable]
        levels, error = (
            (f"{x:g}" for x in (s.q, s.energy, s.temperature)),
            f"{s.flux_error:.1g}" if s.flux_error else "-",
        )
        return [str(s.particles), *levels, *(f"{x:.3g}" for x in figures), stable, error]

    header = ("N", "Q", "U", "T", "t_end", "τ_end", "ns/particle-step", "core-hours", "stable", "flux error")
    yield from table(header, map(row, plan.setups))
    wall = spoken(3600 * plan.wall_hours)
    yield f"In all {plan.core_hours:.3g} core-hours: {wall} on {plan.ranks} core(s) like this one."
    yield f"Memory {in_bytes(plan.memory_bytes_per_rank)} a rank; disk up to {in_bytes(plan.disk_bytes)}."
    if any(setup.flux_error for setup in plan.setups):
        yield f"The flux error is a rough guide, for {plan.realisations} realisations; `hmfmpi predict` gives the flux."
