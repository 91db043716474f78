"""Estimate a campaign's cost and its error bars, before anything is spent."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.durations import format_duration
from hmfmpi.hpc.memory import format_bytes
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


def _row(setup: "SetupPlan") -> list[str]:
    return [
        setup.name,
        *("-" if math.isnan(value) else f"{value:g}" for value in (setup.q, setup.energy)),
        f"{setup.temperature:g}",
        f"{setup.dt:.3g}",
        f"{setup.t_end:.3g}",
        f"{setup.tau_end:.3g}" if setup.steady else "-",
        f"{setup.nanoseconds_per_particle_step:.3g}",
        f"{setup.core_hours:.3g}",
        {True: "yes", False: "no", None: "-"}[setup.stable],
        f"{setup.flux_error:.1g}" if setup.flux_error else "-",
    ]


def _lines(plan: "Plan") -> Iterator[str]:
    header = ("setup", "Q", "U", "T", "dt", "t_end", "τ_end", "ns/particle-step", "core-hours", "stable", "flux error")
    yield from aligned_lines(header, map(_row, plan.setups))
    wall = format_duration(3600 * plan.wall_hours)
    analysis = format_duration(3600 * plan.analysis_core_hours)
    yield f"The steps take {plan.core_hours:.3g} core-hours, and the start and the analysis about {analysis}."
    yield f"In all: {wall} on {plural(plan.ranks, 'core')} like this one."
    yield f"Memory {format_bytes(plan.memory_bytes_per_rank)} a rank; disk up to {format_bytes(plan.disk_bytes)}."
    if any(setup.flux_error for setup in plan.setups):
        count = plural(plan.realisations, "realisation")
        yield f"The flux error is a rough guide, for {count}; `hmfmpi predict` gives the flux."
