"""Show a campaign's progress, speed, time left and worst energy error."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.hpc.durations import percent, spoken
from hmfmpi.wording import aligned_lines, plural

if TYPE_CHECKING:
    from hmfmpi.campaign.planning.monitoring import Status


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    status = hmfmpi.status(arguments.folder)
    show(arguments.json, status.to_dict(), _lines(status))


def _lines(status: "Status") -> Iterator[str]:
    job = f" ({status.job})" if status.job else ""
    yield f"{status.state.capitalize()}{job}: {percent(status.fraction)} done, {percent(status.stored_fraction)} stored"
    if speed := status.particle_steps_per_second:
        left = f"; {spoken(status.seconds_left)} left at that speed" if status.seconds_left else ""
        yield f"{speed:.3g} particle-steps a second on {plural(status.ranks or 1, 'rank')}{left}"
    yield f"Worst energy error {status.max_energy_error:.1e}"
    rows = [
        (s.name, f"{s.q:g}", f"{s.energy:g}", f"{s.temperature:g}", percent(s.fraction), f"{s.max_energy_error:.1e}")
        for s in status.setups
    ]
    yield from aligned_lines(("setup", "Q", "U", "T", "stored", "energy error"), rows)
