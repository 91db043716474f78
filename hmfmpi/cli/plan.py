"""Estimate a campaign's cost and its error bars, before anything is spent."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.durations import spoken
from hmfmpi.wording import aligned_lines, plural

if TYPE_CHECKING:
    from hmfmpi.campaign.planning.costs import Plan, SetupPlan


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--ranks", type=int, default=1, help="for the wall time and the memory; by default 1")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    plan = hmfmpi.plan(arguments.file, ranks=arguments.ranks)
    show(arguments.json, plan.to_dict(), _lines(plan), plan.notes)


def _lines(plan: "Plan") -> Iterator[str]:
    from hmfmpi.hpc.memory import in_bytes

    def row(s: "SetupPlan") -> list[str]:
        levels = [f"{x:g}" for x in (s.q, s.energy, s.temperature)]
        ends = f"{s.t_end:.3g}", f"{s.tau_end:.3g}" if s.steady else "-"
        costs = f"{s.nanoseconds_per_particle_step:.3g}", f"{s.core_hours:.3g}"
        stable = {True: "yes", False: "no", None: "-"}[s.stable]
        return [str(s.particles), *levels, *ends, *costs, stable, f"{s.flux_error:.1g}" if s.flux_error else "-"]

    header = ("N", "Q", "U", "T", "t_end", "τ_end", "ns/particle-step", "core-hours", "stable", "flux error")
    yield from aligned_lines(header, map(row, plan.setups))
    wall = spoken(3600 * plan.wall_hours)
    analysis = spoken(3600 * plan.analysis_core_hours)
    yield f"The steps take {plan.core_hours:.3g} core-hours, and the start and the analysis about {analysis}."
    yield f"In all: {wall} on {plural(plan.ranks, 'core')} like this one."
    yield f"Memory {in_bytes(plan.memory_bytes_per_rank)} a rank; disk up to {in_bytes(plan.disk_bytes)}."
    if any(setup.flux_error for setup in plan.setups):
        count = plural(plan.realisations, "realisation")
        yield f"The flux error is a rough guide, for {count}; `hmfmpi predict` gives the flux."
