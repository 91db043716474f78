"""What `Analysis.realisations` costs, on a synthetic drift of many realisations. Each figure is of a fresh process."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from benchmark_scale import opened

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.store.contents import Realisation
from hmfmpi.store.folder import Folder

WINDOWS, CHECKPOINTS = 40, 4
READER = """
import pickle, sys, time

def counter(file, name):
    return int(next(line.split()[1] for line in open(f"/proc/self/{file}") if line.startswith(name)))

def timed(label, work):
    wall, cpu, read = time.perf_counter(), time.process_time(), counter("io", "rchar")
    answer = work()
    print(
        f"{label}: {time.perf_counter() - wall:.3f} s ({time.process_time() - cpu:.3f} s of CPU), "
        f"{(counter('io', 'rchar') - read) / 1e6:.1f} MB read, peak {counter('status', 'VmHWM') * 1024 / 1e6:.0f} MB"
    )
    return answer

analysis = pickle.load(open(sys.argv[1], "rb"))
each = timed("open, with the import of xarray", analysis.realisations)
timed("open again", analysis.realisations)
timed("one realisation's |m|, with the import of h5py", lambda: each.magnetisation[7].values)
timed("another realisation's |m|", lambda: each.magnetisation[each.realisation.size // 2].values)
timed("every realisation's last |m|", lambda: each.magnetisation[:, -1].values)
m = timed("every realisation's |m|", lambda: each.magnetisation.values)
assert abs(m.mean(axis=0) / analysis.setups[0].history["magnetisation"] - 1).max() < 1e-12
"""


def synthesise(folder: Folder, realisations: int) -> None:
    """Store a finished drift of random samples, with the usual bins."""
    keys = {"particles": 4, "q": 8, "realisations": realisations, "t_end": 10 * WINDOWS, "window": 10, "bootstrap": 20}
    campaign = read_campaign(keys)
    (setup,) = campaign.setups
    random = np.random.default_rng(0)
    members = [Realisation(0, number, setup.steps) for number in range(realisations)]
    state = np.zeros((), setup.state_type)
    with opened(folder, campaign) as store:
        for windows in np.split(np.arange(WINDOWS), CHECKPOINTS):
            rows = np.zeros((realisations, windows.size), setup.driver.record_type)
            rows["realisation"] = np.arange(realisations)[:, None]
            rows["window"] = windows
            rows["magnetisation"] = random.random(rows.shape)
            for member, samples in zip(members, rows, strict=True):
                member.step = int(windows[-1] + 1) * setup.window_steps
                member.records = [[samples]]
                member.state = state
            store.commit(members)


def main(place: Path, realisations: int) -> None:
    folder = Folder(place / "campaign")
    synthesise(folder, realisations)
    size = sum(path.stat().st_size for path in folder.checkpoints.glob("samples-*"))
    print(f"{realisations} realisations of {WINDOWS} windows: {size / 1e6:.0f} MB in {CHECKPOINTS} files", flush=True)
    analysis = hmfmpi.analyse(folder.path, theory=False, figures=False, quiet=True)
    (place / "analysis.pickle").write_bytes(pickle.dumps(analysis))
    subprocess.run([sys.executable, "-c", READER, place / "analysis.pickle"], check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 10**5)
