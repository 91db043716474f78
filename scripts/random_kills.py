"""Kills two-rank campaigns with SIGKILL at random, and checks that each resumes to an unbroken run's results.

    python scripts/random_kills.py KILLS [SEED]

A kill is aimed at a phase, with a random delay, and hits one rank, the launcher, or all. After each, the store
must verify and hold at least what its ledger last promised. With a parallel h5py, both writers are used.
"""

import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil
from launching import Finished, command, descendants, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.folder import Folder

CAMPAIGN = """
[system]
particles = [40, 100]
q = 3
[initial]
distribution = "waterbag"
[run]
realisations = 5
t_end = 6e5
checkpoint_every = "0.1s"
[measure]
bootstrap = 100
"""


def phases(folder: Folder) -> dict[str, tuple[Callable[[], object], float]]:
    """For each, the sign that it has begun, and the longest delay after that."""
    known = set(folder.drafts.glob("*.h5")), folder.numbers("state")
    if is_finished(folder):
        return {"analysis": (lambda: folder.results.exists(), 1.5)}
    if not folder.claims.exists():
        return {"creation": (folder.claims.exists, 0.1)}
    return {
        "checkpoint": (lambda: set(folder.drafts.glob("*.h5")) - known[0], 0.02),
        "commit and pruning": (lambda: set(folder.numbers("state")) - set(known[1]), 0.002),
        "any time": (lambda: True, 3.0),
    }


def is_finished(folder: Folder) -> bool:
    return folder.manifest.exists() and hmfmpi.status(folder.path).state == "finished"


def kill_once(chance: random.Random, file: Path, folder: Folder, writer: str) -> str | None:
    """Returns the phase aimed at, or None if the job ended first."""
    phase, (begun, delay) = chance.choice(list(phases(folder).items()))
    with started("run", file, "-o", folder.path, ranks=2, env={"HMFMPI_WRITER": writer}) as job:
        wait_for(lambda: job.poll() is not None or len(ranks_of(job)) == 2)
        ranks, family = ranks_of(job), descendants(job)
        wait_for(lambda: job.poll() is not None or begun(), pause=0.0005)
        time.sleep(chance.uniform(0, delay))
        for victim in chance.choice([ranks[:1], ranks[1:], [job], [*ranks, job]]):
            with suppress(psutil.NoSuchProcess):
                victim.kill()
        status = Finished(job).status
        wait_for(lambda: not any(map(is_alive, family)))
    assert status != 2, "the job was refused"
    if folder.manifest.exists():
        found = hmfmpi.verify(folder.path)
        assert found.whole and found.fraction >= hmfmpi.status(folder.path).stored_fraction - 1e-12, found
    return phase if status else None


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def main(kills: int, seed: int = 1, kills_per_campaign: int = 17) -> Counter[tuple[str, str]]:
    chance, tally = random.Random(seed), Counter[tuple[str, str]]()
    writers = sorted({command("doctor", "--json").json["writer"], "serial"})
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "campaign.toml")
        file.write_text(CAMPAIGN)
        unbroken = command("run", file, "-o", Path(scratch, "unbroken"), "--json").json
        while tally.total() < kills:
            folder = Folder(tempfile.mkdtemp(dir=scratch))
            for left in reversed(range(min(kills_per_campaign, kills - tally.total()))):
                if left == 0:
                    command("run", file, "-o", folder.path, "--no-analysis", ranks=2)
                writer = writers[tally.total() % len(writers)]
                if phase := kill_once(chance, file, folder, writer):
                    tally[writer, phase] += 1
            assert command("run", file, "-o", folder.path, "--json", ranks=2).json == unbroken
    return tally


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3 or not all(word.isdigit() for word in sys.argv[1:]):
        sys.exit(__doc__)
    for (writer, phase), count in sorted(main(*map(int, sys.argv[1:])).items()):
        print(f"{count:4} kills, {writer} writer, aimed at: {phase}")
    print("Every campaign resumed to the unbroken run's results.")
