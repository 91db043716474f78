"""Show a campaign's progress, speed, time left and worst energy error."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.durations import format_duration, format_percent
from hmfmpi.wording import aligned_lines, plural

if TYPE_CHECKING:
    from hmfmpi.campaign.planning.monitoring import SetupStatus, Status


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    status = hmfmpi.status(arguments.folder)
    show(arguments.json, status.to_dict(), _lines(status))


def _lines(status: "Status") -> Iterator[str]:
    job = f" ({status.job})" if status.job else ""
    done = format_percent(status.fraction)
    stored = format_percent(status.stored_fraction)
    yield f"{status.state.capitalize()}{job}: {done} done, {stored} stored"
    if speed := status.particle_steps_per_second:
        left = f"; {format_duration(status.seconds_left)} left at that speed" if status.seconds_left else ""
        yield f"{speed:.3g} particle-steps a second on {plural(status.ranks or 1, 'rank')}{left}"
    yield f"Worst energy error {status.max_energy_error:.1e}"
    yield from aligned_lines(("setup", "Q", "U", "T", "stored", "energy error"), map(_row, status.setups))


def _row(setup: "SetupStatus") -> list[str]:
    return [
        setup.name,
        *("-" if math.isnan(value) else f"{value:g}" for value in (setup.q, setup.energy)),
        f"{setup.temperature:g}",
        format_percent(setup.fraction),
        f"{setup.max_energy_error:.1e}",
    ]
