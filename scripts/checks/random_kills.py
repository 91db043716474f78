"""Kills jobs of one or two ranks at random, with SIGKILL, and checks that each resumes to an unbroken run's results.

    python scripts/checks/random_kills.py KILLS [SEED]

A kill is aimed at a phase, with a random delay, and hits one rank, the launcher, or all. After each, the store
must verify and hold at least what its ledger last promised. The kinds of campaign take turns, and with a
parallel h5py, so do the writers.
"""

import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import psutil
from launching import Finished, command, descendants, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.store.folder import Folder

SECONDS = 2.5
OWN = Path(__file__).with_name("own_code.py").absolute()
SHARED = {"particles": [40, 100], "q": 8, "realisations": 5, "checkpoint_every": "0.1s", "bootstrap": 20}
KINDS = {
    "drift": {},
    "fluctuations": {"method": "fluctuations", "realisations": 30},
    "split": {"particles": 9000, "realisations": 2, "split": True},
    "own code": {"method": f"{OWN}:Memory", "diagnostics": [f"{OWN}:fastest"]},
    "response": {"method": "response", "sampling": "quiet", "field": 0.01},
    "lyapunov": {"method": "lyapunov"},
    "Lyapunov spectrum": {"method": "lyapunov", "exponents": 5},
    "relaxation": {"method": "relaxation"},
    "open": {"masses": [1, 3], "field": 0.1, "field_frequency": 1.2, "bath_temperature": 1, "friction": 0.1},
    "split bath": {"particles": 9000, "realisations": 2, "split": True, "bath_temperature": 1, "friction": 0.1},
    "target_error": {"method": "lyapunov", "realisations": 200, "target_error": 1e-9},
    "spins": {"model": "spins", "anisotropy": 6, "q": None},
    "own model": {"model": f"{OWN}:Rotors", "temperature": 0.4, "q": None},
}


def campaign(kind: str) -> str:
    """It takes about SECONDS on this machine's core."""
    keys, trial = SHARED | KINDS[kind], 20_000
    cost = 3600 * hmfmpi.plan(keys | {"t_end": trial}).core_hours
    return read_campaign(keys | {"t_end": round(trial * SECONDS / cost)}).text


def phases(folder: Folder, creating: bool) -> dict[str, tuple[Callable[[], object], float]]:
    """For each, the sign that it has begun, and the longest delay after that."""
    drafts, samples, activity = set(folder.drafts.glob("*.h5")), folder.numbers("samples"), folder.read_activity()
    if creating and not folder.ledger.exists():
        return {"creation": (folder.locks.exists, 0.03)}
    return {
        "stepping": (lambda: folder.read_activity() != activity, 0.1),
        "checkpoint": (lambda: set(folder.drafts.glob("*.h5")) - drafts, 0.02),
        "commit and pruning": (lambda: folder.numbers("samples") != samples, 0.004),
    }


def is_finished(folder: Folder) -> bool:
    return folder.manifest.exists() and hmfmpi.status(folder.path).state == "finished"


def kill_once(chance: random.Random, file: Path, folder: Folder, writer: str, creating: bool) -> str | None:
    """Returns the phase aimed at, or None if the job ended first."""
    phase, (begun, delay) = chance.choice(list(phases(folder, creating).items()))
    size, env = chance.choice([1, 2]), {"HMFMPI_WRITER": writer}
    with started("run", file, "-o", folder.path, "--no-analysis", ranks=size, env=env) as job:
        wait_for(lambda: job.poll() is not None or len(ranks_of(job)) == size)
        ranks, family = ranks_of(job), descendants(job)
        wait_for(lambda: job.poll() is not None or begun(), pause=0.002)
        time.sleep(chance.uniform(0, delay))
        for victim in chance.choice([ranks[:1], ranks[-1:], [job], [*ranks, job]]):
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


def results(file: Path, folder: Path) -> list[object]:
    hmfmpi.run(file, folder, analysis=False, quiet=True)
    code = OWN if f"{OWN.name}:Memory" in file.read_text() else None
    setups = hmfmpi.analyse(folder, theory=False, figures=False, quiet=True, code=code).setups
    return [setup.to_dict(also=("slopes", "history")) for setup in setups]


def main(
    kills: int, seed: int = 1, kills_per_campaign: int = 4, kinds: Collection[str] = tuple(KINDS)
) -> Counter[tuple[str, str, str]]:
    chance, tally = random.Random(seed), Counter[tuple[str, str, str]]()
    writers = sorted({command("doctor", "--json").json["writer"], "serial"})
    with tempfile.TemporaryDirectory() as scratch:
        files, unbroken = {method: Path(scratch, f"{method}.toml") for method in kinds}, {}
        for method, file in files.items():
            file.write_text(campaign(method))
            unbroken[method] = results(file, Path(scratch, method))
        for method in itertools.takewhile(lambda _: tally.total() < kills, itertools.cycle(kinds)):
            with tempfile.TemporaryDirectory(dir=scratch) as place:
                for turn in range(min(kills_per_campaign, kills - tally.total())):
                    writer = chance.choice(writers)
                    if not is_finished(Folder(place)) and (
                        phase := kill_once(
                            chance, files[method], Folder(place), writer, creating=4 * turn < kills_per_campaign
                        )
                    ):
                        tally[method, writer, phase] += 1
                assert results(files[method], Path(place)) == unbroken[method]
            print(f"{tally.total()} kills so far", file=sys.stderr, flush=True)
    return tally


if __name__ == "__main__":
    if not 2 <= len(sys.argv) <= 3 or not all(word.isdigit() for word in sys.argv[1:]):
        sys.exit(__doc__)
    for (method, writer, phase), count in sorted(main(*map(int, sys.argv[1:])).items()):
        print(f"{count:4} kills, {method}, {writer} writer, aimed at: {phase}")
    print("Every campaign resumed to the unbroken run's results.")
