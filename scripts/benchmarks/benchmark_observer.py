"""What the fluctuation observer adds to the bare steps, at N = 1000 and degree 24; and what a whole campaign does."""

import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from benchmark_kernel import ROUNDS, ours
from launching import Finished, started

from hmfmpi.campaign.reading import read_campaign
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.scheme import PRECISIONS

KEYS = {"particles": 1000, "q": 24.5, "method": "fluctuations", "realisations": 1, "bundle": False}


def observed(precision: str, sample_every: float) -> float:
    """A whole realisation from its first draw, over its bare steps."""
    (setup,) = read_campaign(KEYS | {"precision": precision, "sample_every": sample_every}).setups
    integrator, ratios = Integrator(setup.dynamics, setup.observers), []
    integrator.compile()
    for _ in range(5 * ROUNDS):
        start = time.perf_counter()
        integrator.run(integrator.start(*setup.sampler.realisation(0)), setup.steps)
        ratios.append(1e6 * (time.perf_counter() - start) / setup.steps / ours(precision, 1000, setup.steps))
    return float(np.median(ratios))


def whole_campaign(realisations: int) -> float:
    """The command, from its start to its last figure. It is suspended now and then, while bare steps are timed."""
    campaign, bare, seconds = read_campaign(KEYS | {"realisations": realisations}), [], 0.0
    with tempfile.TemporaryDirectory() as place:
        Path(place, "c.toml").write_text(campaign.text)
        with started("run", "c.toml", "-o", "out", "--quiet", cwd=place) as job:
            while job.poll() is None:
                start = time.perf_counter()
                with suppress(subprocess.TimeoutExpired):
                    job.wait(0.5)
                job.send_signal(signal.SIGSTOP)
                seconds += time.perf_counter() - start
                bare.append(ours("float64", 1000, 20_000))
                job.send_signal(signal.SIGCONT)
            Finished(job).expect(0)
    return 1e6 * seconds * float(np.mean(np.reciprocal(bare))) / (realisations * campaign.setups[0].steps)


def main(realisations: int) -> None:
    print("| sample_every |", " | ".join(PRECISIONS), "|\n|---|---|---|")
    for every in (4, 8, 16, 32):
        print(f"| {every} |", " | ".join(f"{observed(precision, every):.2f}" for precision in PRECISIONS), "|")
    if realisations:
        print(f"A whole campaign of {realisations} realisations, on one rank: {whole_campaign(realisations):.2f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 3000)
