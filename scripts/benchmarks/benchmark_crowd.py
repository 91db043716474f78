"""The share of their time that many ranks spend at work. They sleep in place of stepping, so two cores can host 64."""

import sys
import tempfile
import time
from collections.abc import Callable

import numpy as np
from launching import command

import hmfmpi
from hmfmpi.arrays import Records
from hmfmpi.campaign.running import scattered as looping
from hmfmpi.campaign.running.scattered import Scattered
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.campaign.setups import Setup

KEYS = {"particles": 1000, "q": [2, 4, 8, 16], "t_end": 5e5, "checkpoint_every": "10s"}
SECONDS_A_STEP = 3e-6


class Sleeper:
    """Stands in for an integrator."""

    asleep = 0.0

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def draw(self, sampler: object, number: int) -> Records:
        return np.zeros((), self.setup.state_type)

    def run(self, state: Records, steps: int) -> list[Records]:
        time.sleep(steps * SECONDS_A_STEP)
        Sleeper.asleep += steps * SECONDS_A_STEP
        return [np.zeros(0, self.setup.driver.record_type)]


def on_each_rank(folder: str, ranks: int) -> None:
    pauses = {"checkpoints": list[float](), "trades": list[float]()}

    def clocked(name: str, work: Callable[..., None]) -> Callable[..., None]:
        def call(*arguments: object) -> None:
            start = time.perf_counter()
            work(*arguments)
            pauses[name].append(time.perf_counter() - start)

        return call

    def timed(loop: Scattered, run: Callable[[Scattered], str] = Scattered.run) -> str:
        start, ending = time.perf_counter(), run(loop)
        seconds = time.perf_counter() - start
        working, *paused = loop.team.allreduce([Sleeper.asleep, *map(sum, pauses.values())]) / ranks
        if loop.team.is_root:
            print(f"{ranks} ranks, {seconds:.1f} s: at work {working / (seconds - sum(paused)):.1%} between pauses")
            for (name, each), total in zip(pauses.items(), paused, strict=True):
                print(f"  {len(each)} {name}: {total:.1f} s")
        return ending

    Scattered._checkpoint, looping.rebalance = (
        clocked("checkpoints", Scattered._checkpoint),
        clocked("trades", looping.rebalance),
    )
    Scattered.run, Workload._integrator = timed, lambda workload, place: Sleeper(workload.campaign.setups[place])
    hmfmpi.run(KEYS | {"realisations": 2 * ranks}, folder, analysis=False, quiet=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        on_each_rank(sys.argv[1], int(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            count = int(sys.argv[1]) if sys.argv[1:] else 64
            print(command(scratch, count, program=(sys.executable, __file__), ranks=count, timeout=900).out, end="")
