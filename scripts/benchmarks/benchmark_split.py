"""One realisation on one rank and on two, against the unsplit kernel and against plain streaming; and an exchange.

It starts itself on two ranks. A rank that is not at work sleeps, and the contenders take turns.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from benchmark_kernel import build, ours
from launching import command

from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.running.shares import SplitIntegrator
from hmfmpi.hpc.team import Team, open_team

KEYS = {"q": 24.5, "realisations": 1, "t_end": 1e9, "split": True, "window": 1e9}


def split(team: Team, count: int, precision: str) -> Callable[[int], float]:
    (setup,) = read_campaign(KEYS | {"particles": count, "precision": precision}).setups
    integrator = SplitIntegrator(team, setup.dynamics, setup.observers)
    state = integrator.draw(setup.sampler, 0)
    integrator.run(state, 1)

    def nanoseconds(steps: int) -> float:
        start = time.perf_counter()
        integrator.run(state, steps)
        return 1e9 * (time.perf_counter() - start) / (count * steps)

    return nanoseconds


def compare(team: Team, count: int, precision: str, stream: Callable[..., float]) -> None:
    steps, both, turns = max(16, int(6e7 / count)), split(team, count, precision), []
    alone = split(Team(), count, precision) if team.is_root else None
    for _ in range(15 if count < 1e6 else 5):
        single = team.on_root(lambda: (ours(precision, count, steps, fewest=0), alone(steps)))
        halves = (max(team.gather(run(count // 2, steps))) / 2 for run in (partial(ours, precision, fewest=0), stream))
        turns.append([*single, both(steps), *halves])
    whole, one, two, apart, streamed = np.transpose(turns)
    cells = np.median([one, two, one / whole, one / two, two / apart, two / streamed], axis=1)
    team.say(f"| {count:.0e} | {precision} | " + " | ".join(f"{cell:.2f}" for cell in cells) + " |")


def main(sizes: list[int]) -> None:
    with open_team() as team, tempfile.TemporaryDirectory() as folder:
        team.say("| N | precision | 1 rank, ns | 2 ranks | 1/unsplit | 1/2 | 2/two kernels | 2/two streams |")
        for precision, real in (("float64", "double"), ("fixed32", "float")):
            for count in sizes:
                compare(team, count, precision, build(folder, "stream.c", real, f"-DREAL={real}"))
        tiny = partial(split, count=16, precision="float64")
        exchange = 16 * (min(tiny(team)(10**5) for _ in range(3)) - min(tiny(Team())(10**5) for _ in range(3))) / 3
        team.say(f"An exchange between two ranks takes {exchange / 1000:.2f} µs.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--ranks"]:
        main([int(float(word)) for word in sys.argv[2:]] or [300_000, 20_000_000])
    else:
        print(command(__file__, "--ranks", *sys.argv[1:], ranks=2, program=[sys.executable], timeout=3600).err)
