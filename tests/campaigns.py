"""Campaign files for tests, and plain readers of what a campaign stores."""

import csv
import json
import sys

import numpy as np
import pytest
from launching import command

import hmfmpi
from hmfmpi.campaign import validation
from hmfmpi.store.folder import Folder

SECTIONS = {name: keys for name, keys in validation.sections().items() if name}
#: Under a second of work, in which windows, counts and checkpoints all fall out of step.
SMALL = {
    "particles": [19, 64],
    "q": 3,
    "realisations": 5,
    "t_end": 150_001,
    "window": 1501.5,
    "bins": 12,
    "bootstrap": 50,
    "checkpoint_every": "0.1s",
}
TINY = {"particles": 16, "q": 3, "realisations": 3, "t_end": 100, "window": 10, "bins": 6, "bootstrap": 20}
#: Under a second of fluctuations, in realisations that are short beside a checkpoint's interval.
JITTER = {
    "particles": [50, 131],
    "q": 8,
    "realisations": 150,
    "method": "fluctuations",
    "bundle": False,
    "degree": 10,
    "bins": 12,
    "bootstrap": 50,
    "checkpoint_every": "0.1s",
}
DIFFUSION = {"particles": 500, "q": 3, "realisations": 4, "method": "diffusion", "bins": 6, "bootstrap": 20}
#: Each realisation would take days.
ENDLESS = {"particles": 500, "q": 8, "realisations": 2, "t_end": 1e11, "window": 1e7, "bins": 4}


def text(**keys):
    assert set(keys) <= {"seed", *sum(SECTIONS.values(), ())}
    lines = [f"seed = {json.dumps(keys['seed'])}"] if "seed" in keys else []
    for section, names in SECTIONS.items():
        lines += [f"[{section}]", *(f"{n} = {json.dumps(keys[n])}" for n in names if keys.get(n) is not None)]
    return "\n".join(lines).replace("NaN", "nan").replace("Infinity", "inf") + "\n"


def lasting(seconds, **keys):
    """These keys, with the end at which they cost so many seconds of this machine's core."""
    return keys | {"t_end": round(keys["t_end"] * seconds / 3600 / hmfmpi.plan(keys).core_hours)}


def write(path, **keys):
    path.write_text(text(**keys))
    return path


def simulate(folder, **keys):
    file = write(folder.with_suffix(".toml"), **keys)
    assert hmfmpi.run(file, folder, analysis=False, quiet=True).finished
    return folder


#: The real command, with each rank slowed to short slices and long pauses, so that a wall time must stop it.
SLOWED = """
import time
from hmfmpi.campaign.running import workload
advance = workload.Workload._advance
workload.Workload._advance = lambda *given: (advance(*given), time.sleep(0.08))
workload.Workload._steps_in_slice = lambda _, setup: setup.steps // 50 + 1
import hmfmpi.__main__
"""


def stop_early(file, folder, **options):
    arguments = "run", file, "-o", folder, "--walltime=0.01s", "--no-analysis"
    command(*arguments, program=(sys.executable, "-c", SLOWED), status=75, **options)
    assert 0 < hmfmpi.status(folder).fraction < 1


def quick_only(values, *quick):
    """Parameters of a test, of which all but these are slow."""
    return [pytest.param(value, marks=() if value in quick else pytest.mark.slow) for value in values]


def measured(folder, **options):
    return hmfmpi.analyse(folder, theory=False, figures=False, quiet=True, **options).setups


def fingerprint(folder):
    """All measured results, each realisation's slopes and each window's means included."""
    return [setup.to_dict(also=("slopes", "history")) for setup in measured(folder)]


def checkpoint_number(folder):
    ledger = Folder(folder).read_ledger()
    return ledger.checkpoint if ledger else 0


def is_working(folder):
    return Folder(folder).read_activity().get("advanced") and "ending" not in Folder(folder).read_activity()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def stored_rows(folder, setup):
    """Samples by (realisation, window), with plain h5py."""
    import h5py

    rows = {}
    for path in sorted((folder / "checkpoints").glob("samples-*.h5")):
        with h5py.File(path) as file:
            if f"{setup}/rows" in file:
                rows |= {(int(row["realisation"]), int(row["window"])): row for row in file[setup]["rows"][:]}
    return rows


def exported(results):
    """What a reader of the result files relies on: each name, and beside it a summary of what it holds."""
    import h5py

    def summary(values):
        values = np.asarray(values)
        return [list(values.shape), float(np.nansum(abs(values)))] if values.dtype.kind in "fiub" else str(values)

    def visit(name, node):
        for key, value in node.attrs.items():
            if key.islower() and key not in ("notes", "caveat"):
                found[f"{name}@{key}"] = summary(value)
        if isinstance(node, h5py.Dataset):
            found[name] = [*summary(node[()]), [axis.keys() for axis in node.dims]]

    found = {path.name: True for path in results.iterdir()}
    with h5py.File(results / "results.h5") as file:
        file.visititems(visit)
    for path in results.glob("*.csv"):
        for name, *cells in zip(*csv.reader(path.read_text().splitlines()), strict=True):
            try:
                found[f"{path.name}: {name}"] = summary([float(cell) for cell in cells if cell])
            except ValueError:
                found[f"{path.name}: {name}"] = sorted(set(cells))
    return found
