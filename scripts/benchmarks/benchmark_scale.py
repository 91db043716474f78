"""The analysis and the checkpoints on synthetic samples, and from their parts an estimate for many ranks."""

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from launching import command

from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.running.sharing import assign
from hmfmpi.campaign.validation import validate
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.text import parse_toml
from hmfmpi.store.checkpoints import Store
from hmfmpi.store.contents import Realisation
from hmfmpi.store.folder import Folder
from hmfmpi.store.indexes import Reader
from hmfmpi.store.lock import locked
from hmfmpi.store.scan import scan

PAPER = "[system]\nN = 1000\nQ = 24.5\n[run]\nrealisations = {0}\nt_end = 5e8\n[measure]\nbootstrap = {0}\n"
WITH_PEAK_MEMORY = """
import os, hmfmpi.cli
hmfmpi.cli.main()
kilobytes = next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM"))
os.write(1, f" peak {kilobytes} ".encode())  # in one piece, so that two ranks' words do not mix
"""
# Assumed, not measured: a parallel file system's bandwidth and time per open, and each hop of a collective.
BYTES_PER_SECOND, OPEN_SECONDS, HOP_SECONDS, COLLECTIVES, OPENS = 1e9, 1e-4, 2e-3, 50, 6


def synthesise(folder: Folder, realisations: int, checkpoints: int) -> list[float]:
    """Stores a finished drift campaign of random samples, and returns each checkpoint's seconds."""
    text, random, seconds = PAPER.format(realisations), np.random.default_rng(0), []
    campaign = make_campaign(validate(parse_toml(text)).changed(realisations=realisations))
    (setup,) = campaign.setups
    members = [Realisation(0, number, setup.steps) for number in range(realisations)]
    with opened(folder, campaign) as store:
        for windows in np.split(np.arange(500), checkpoints):
            rows = np.zeros((realisations, windows.size), setup.driver.record_type)
            rows["realisation"], rows["window"] = np.arange(realisations)[:, None], windows
            rows["left_counts"] = random.integers(0, 10**5, rows["left_counts"].shape, np.uint32).cumsum(-1, np.uint32)
            rows["magnetisation"], rows["fourth_moment"], rows["energy_error"] = random.random((3, *rows.shape)) * 1e-6
            for member, samples in zip(members, rows, strict=True):
                member.step, member.records = int(windows[-1] + 1) * setup.window_steps, [[samples]]
                member.state = np.zeros((), setup.state_type)
            seconds.append(timed_commit(store, members))
    return seconds


def synthesise_fluctuations(folder: Folder, realisations: int, checkpoints: int) -> list[float]:
    """The same for the paper's hottest setup by fluctuations. Each commit sees those not yet begun, as in a run."""
    campaign = read_campaign({"N": 1000, "Q": 24.5, "method": "fluctuations", "realisations": realisations})
    (setup,), random, seconds, each = campaign.setups, np.random.default_rng(0), [], realisations // checkpoints
    members = [Realisation(0, number, setup.steps, digest=bytes(32)) for number in range(realisations)]
    with opened(folder, campaign) as store:
        while members:
            for member in members[:each]:
                row = np.zeros(1, setup.driver.record_type)
                row["realisation"], row["products"] = member.number, random.normal(0, 1e-12, row["products"].shape)
                member.step, member.records = setup.steps, [[row]]
            seconds.append(timed_commit(store, members))
            members = members[each:]
    return seconds


@contextmanager
def opened(folder: Folder, campaign: Campaign) -> Iterator[Store]:
    with locked(Team(), folder) as lock:
        store = Store(Team(), folder, campaign, lock, "serial")
        store.open(scan(Reader(Team(), folder, campaign)), [])
        yield store


def timed_commit(store: Store, members: list[Realisation]) -> float:
    start = time.perf_counter()
    store.commit(members)
    return time.perf_counter() - start


def analysis(folder: Folder, *options: str) -> str:
    start = time.perf_counter()
    done = command("analyse", folder.path, *options, program=(sys.executable, "-c", WITH_PEAK_MEMORY), ranks=2)
    peak = max(int(text.split()[0]) for text in done.out.split(" peak ")[1:] if text.split()[0].isdigit()) * 1024 / 1e6
    return f"analysis {time.perf_counter() - start:.1f} s, {peak:.0f} MB a rank"


def main(place: Path) -> None:
    for size in (1000, 10_000):
        folder = Folder(place / str(size))
        checkpoint = np.median(synthesise(folder, size, 10))
        print(f"{size} realisations and replicates: {analysis(folder, '--no-theory')}")
        print(f"  a checkpoint of all their states and 50 windows, from one rank: {checkpoint:.2f} s")

    seconds = synthesise_fluctuations(folder := Folder(place / "fluctuations"), 10**5, 100)
    print(f"1e5 realisations of fluctuations, with the theory: {analysis(folder)}")
    print(
        f"  checkpoints 1 to 10 and 91 to 100, of 1000 each: {np.median(np.reshape(seconds, (10, 10)), 1)[[0, -1]]} s"
    )

    seconds = synthesise(Folder(place / "long"), 10, 500)
    early, late = np.median(seconds[:50]), np.median(seconds[-50:])
    print(f"checkpoints 1 to 50 and 451 to 500, of 10 realisations: {1e3 * early:.1f} ms and {1e3 * late:.1f} ms")
    for ranks in (1000, 10_000):
        start = time.perf_counter()
        assign(np.random.default_rng(0).random(10 * ranks), np.ones(ranks))
        sharing = time.perf_counter() - start
        storage = ranks * (OPENS * OPEN_SECONDS + 3 * 10 * 16_500 / BYTES_PER_SECOND)
        pause = late + sharing + storage + COLLECTIVES * math.log2(ranks) * HOP_SECONDS
        print(f"{ranks} ranks: sharing out takes {sharing:.2f} s")
        print(f"  estimate: a pause of {pause:.1f} s every 10 min, an efficiency of {1 - pause / 600:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
