"""Snapshots: their arrays in the results, and a file for each time, in the form from which a campaign can start."""

import zipfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hmfmpi.analysis.results import SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.storage.reading import open_tables
from hmfmpi.units import TIME, VELOCITY, Unit

_PIECE = 2**20  # particles


def record_snapshots(samples: Samples, result: SetupResult, observer: Snapshots) -> None:
    """At the times that all the snapshotted realisations have reached."""
    setup, reached = samples.setup, samples.standing["step"][: observer.realisations]
    if not (reached.min() and (times := int(observer.windows(np.arange(reached.size), reached).min()))):
        return
    windows = np.full(reached.size, times)
    both = samples.gather(observer.table, lambda rows: np.stack([rows["theta"], rows["u"]], axis=1), windows)
    result.add("snapshots/t", observer.steps[:times].astype(float) * setup.dt, TIME, "t")
    for name, values, unit in zip(("theta", "u"), both.T.swapaxes(0, 1), (Unit("radian"), VELOCITY), strict=True):
        result.add(f"snapshots/{name}", values.transpose(1, 2, 0), unit, "t", "state", "particle")
    if observer.particles < setup.particles:
        result.notes.append(f"The snapshots' .npz files hold all the particles; the rest show {observer.particles}.")
    paths = [table.path for table in samples.tables[observer.table]]
    for place, (t, step) in enumerate(zip(result["snapshots/t"], observer.steps.tolist(), strict=False)):
        groups = [f"{setup.group}/{observer.whole(number, step)}" for number in range(reached.size)]
        whole = partial(_copy, setup, paths, groups) if observer.particles < setup.particles else None
        result.attachments[f"snapshot_{result.name}_t{t:.12g}.npz"] = whole or partial(_save, result, place)


def _save(result: SetupResult, place: int, file: BinaryIO) -> None:
    np.savez(file, theta=result["snapshots/theta"][place], u=result["snapshots/u"][place])


def _copy(setup: Setup, paths: Sequence[Path], groups: Sequence[str], file: BinaryIO) -> None:
    """Split realisations, from the checkpoints, a piece at a time."""
    homes: dict[str, Path] = {}
    for path in paths:
        with open_tables(path) as stored:
            homes |= {group: path for group in groups if group in stored}
    header = {"descr": "<f8", "fortran_order": False, "shape": (len(groups), setup.particles)}
    with zipfile.ZipFile(file, "w") as archive:
        for name, unit in (("theta", 1.0), ("u", setup.units.speed)):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for group in groups:
                    with open_tables(homes[group]) as stored:
                        for start in range(0, setup.particles, _PIECE):
                            member.write((stored[group + name][start : start + _PIECE] * unit).data)
