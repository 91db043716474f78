"""The analysis and the checkpoints on synthetic samples, and from their parts an estimate for many ranks."""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from launching import command

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.ensemble import Realisation
from hmfmpi.campaign.folder import Folder
from hmfmpi.campaign.lock import locked
from hmfmpi.campaign.schema import settings_in
from hmfmpi.campaign.sharing import assign
from hmfmpi.campaign.store import Store
from hmfmpi.campaign.survey import Survey
from hmfmpi.cluster.team import Team
from hmfmpi.nbody.records import sample_type, state_type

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
    """Stores a finished campaign of random samples, and returns each checkpoint's seconds."""
    text, team, random = PAPER.format(realisations), Team(), np.random.default_rng(0)
    campaign = Campaign(text, settings_in(text))
    (setup,), seconds = campaign.setups, []
    members = [Realisation(setup, number) for number in range(realisations)]
    with locked(team, folder) as lock:
        store = Store(team, folder, campaign, lock)
        store.open(Survey(), members)
        for windows in np.split(np.arange(setup.windows), checkpoints):
            rows = np.zeros((realisations, windows.size), sample_type(51))
            rows["realisation"], rows["window"] = np.arange(realisations)[:, None], windows
            rows["left_counts"] = random.integers(0, 10**5, rows["left_counts"].shape, np.uint32).cumsum(-1, np.uint32)
            rows["magnetisation"], rows["fourth_moment"], rows["energy_error"] = random.random((3, *rows.shape)) * 1e-6
            for member, samples in zip(members, rows, strict=True):
                member.step, member.samples, member.unsaved = int(windows[-1] + 1) * setup.window_steps, [samples], True
                member.state = np.zeros((), state_type(1000, 51, "float64"))
                member.state["realisation"], member.state["step"] = member.number, member.step
            start = time.perf_counter()
            store.commit(members)
            seconds.append(time.perf_counter() - start)
    return seconds


def main(place: Path) -> None:
    for size in (1000, 10_000):
        folder = Folder(place / str(size))
        checkpoint = np.median(synthesise(folder, size, 10))
        start = time.perf_counter()
        done = command("analyse", folder.path, "--no-theory", program=(sys.executable, "-c", WITH_PEAK_MEMORY), ranks=2)
        peak = max(int(text.split()[0]) for text in done.out.split("peak")[1:]) * 1024 / 1e6
        print(f"{size} realisations and replicates: analysis {time.perf_counter() - start:.1f} s, {peak:.0f} MB a rank")
        print(f"  a checkpoint of all their states and 50 windows, from one rank: {checkpoint:.2f} s")

    seconds = synthesise(Folder(place / "long"), 10, 500)
    early, late = np.median(seconds[:50]), np.median(seconds[-50:])
    print(f"checkpoints 1 to 50 and 451 to 500, of 10 realisations: {1e3 * early:.1f} ms and {1e3 * late:.1f} ms")
    for ranks in (1000, 10_000):
        start = time.perf_counter()
        assign(np.random.default_rng(0).random(10 * ranks), np.ones(ranks))
        sharing = time.perf_counter() - start
        storage = ranks * (OPENS * OPEN_SECONDS + 3 * 10 * state_type(1000, 51, "float64").itemsize / BYTES_PER_SECOND)
        pause = late + sharing + storage + COLLECTIVES * math.log2(ranks) * HOP_SECONDS
        print(f"{ranks} ranks: sharing out takes {sharing:.2f} s")
        print(f"  estimate: a pause of {pause:.1f} s every 10 min, an efficiency of {1 - pause / 600:.1%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
