"""What a whole job adds to the kernel, and how well two ranks share it."""

import signal
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from benchmark_kernel import unobserved
from launching import Finished, command, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.running.scattered import Scattered
from hmfmpi.hpc.launcher import world
from hmfmpi.nbody import integrator
from hmfmpi.nbody.scheme import PRECISIONS
from hmfmpi.store.folder import Folder


def campaign(place: Path, particles: object = 1000, q: object = 8, precision: str = "fixed32", **run: object) -> Path:
    keys = {"realisations": 16, "precision": precision, "checkpoint_every": "5s"} | run
    file = Path(tempfile.mkdtemp(dir=place), "c.toml")
    file.write_text(f"[system]\nN = {particles}\nQ = {q}\n[run]\n" + "".join(f"{k} = {v!r}\n" for k, v in keys.items()))
    return file


def instrumented(file: str, slow_rank: int) -> None:
    """Runs on each rank, and prints the loop's seconds and the share of them spent in the kernel."""
    inside, compiled, run = [0.0], integrator.compile_loop, Scattered.run

    def timed_kernel(kernel: Callable[..., int], *arguments: object) -> int:
        start = time.perf_counter()
        reached = kernel(*arguments)
        if world().rank == slow_rank:
            time.sleep(2 * (time.perf_counter() - start))
        inside[0] += time.perf_counter() - start
        return reached

    def timed_loop(loop: Scattered) -> str:
        start, ending = time.perf_counter(), run(loop)
        seconds = time.perf_counter() - start
        share = float(loop.team.allreduce(inside)[0]) / seconds / loop.team.size
        if loop.team.is_root:
            print([seconds, share])
        return ending

    integrator.compile_loop, Scattered.run = lambda *given: partial(timed_kernel, compiled(*given)), timed_loop
    hmfmpi.run(file, Path(file).with_name("out"), analysis=False, quiet=True)


def loop_time(file: Path, ranks: int, slow_rank: int = -1) -> list[float]:
    return command(file, slow_rank, program=(sys.executable, __file__), ranks=ranks).json


def counting_share(precision: str) -> float:
    theta, u = np.random.default_rng(0).uniform(-2, 2, (2, 1000))
    (setup,) = read_campaign({"N": 1000, "Q": 8, "realisations": 1, "t_end": 5e8, "precision": precision}).setups
    counting = integrator.Integrator(setup.dynamics, setup.observers)
    pairs = [(one, one.start(theta, u)) for one in (counting, unobserved(setup.dynamics))]
    times = np.empty((200, 2))
    for turn, side in np.ndindex(times.shape):
        start = time.perf_counter()
        pairs[side][0].run(pairs[side][1], 1600)
        times[turn, side] = time.perf_counter() - start
    return float(1 - np.median(times[:, 1] / times[:, 0]))


def latencies(place: Path, env: dict[str, str]) -> tuple[float, float, float]:
    """Seconds to the first work, for `status`, and from a signal to the exit."""
    file = campaign(place, t_end=5e8)
    out, marks = Folder(file.with_name("out")), [time.perf_counter()]
    with started("run", file, "-o", out.path, ranks=2, env=env) as job:
        wait_for(lambda: out.read_activity().get("advanced"))
        marks.append(time.perf_counter())
        command("status", out.path)
        marks.append(time.perf_counter())
        ranks_of(job)[1].send_signal(signal.SIGTERM)
        Finished(job).expect(75)
    return tuple(np.diff([*marks, time.perf_counter()]))


def main(place: Path) -> None:
    env = {"NUMBA_CACHE_DIR": str(place / "cache")}
    for name in ("cold", "warm"):
        print(f"{name} cache: " + "start-up {:.1f} s, status {:.2f} s, stop {:.2f} s".format(*latencies(place, env)))
    for precision, t_end in zip(PRECISIONS, (1.3e5, 4e5), strict=True):
        outside = 1 - loop_time(campaign(place, precision=precision, t_end=t_end), 2)[1]
        print(f"{precision}: counting {counting_share(precision):.1%}; Python, polls and checkpoints {outside:.1%}")
    turns = np.array([[loop_time(campaign(place, t_end=1e5), ranks) for ranks in (1, 2)] for _ in range(5)])
    seconds, shares = turns.T
    print("two ranks against one:", np.sort(seconds[0] / seconds[1]).round(2))
    print("  if the cores kept their speed:", np.sort(2 * shares[1] / shares[0]).round(2))
    sweep = campaign(place, [200, 500, 900], [2, 4], tau_end=0.05, realisations=5, checkpoint_every="1h")
    print(f"a sweep over N and Q: ranks are busy {loop_time(sweep, 2)[1]:.1%} of the time")
    slowed = campaign(place, t_end=1.6e5, checkpoint_every="1h")
    print(f"one rank three times slower: ranks are busy {loop_time(slowed, 2, slow_rank=1)[1]:.1%} of the time")


if __name__ == "__main__":
    if sys.argv[1:]:
        instrumented(sys.argv[1], int(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
