"""A guard: every pair of keys runs, resumes, extends and opens in xarray, or is refused before anything is written.

    python scripts/checks/key_pairs.py [PAIRS [SEED [MODEL]]]

Without PAIRS it tries them all, in about 20 minutes. A key that is true or false, or has choices, joins by being
declared. Any other needs a line in VALUES, and the tests fail until it has one.
"""

import itertools
import json
import os
import re
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray

import hmfmpi
from hmfmpi.campaign.registry import all_keys, methods
from hmfmpi.campaign.running.workload import Workload

Keys = dict[str, Any]
BASE = {"particles": 24, "energy": 2.5, "realisations": 3, "t_end": 60, "bins": 5, "bootstrap": 20}
MIXTURE = {"distribution": "gaussian-mixture", "weights": [2, 1], "means": [0, 1], "widths": [1, 0.8]}
TABLE, PARTICLES = {"distribution": "table", "file": "f.csv"}, {"distribution": "particles", "file": "p.npz"}
CODE = """
import numpy as np
import hmfmpi

class Pendulums(hmfmpi.Model):
    def kick(self, theta, u, dt):
        u -= dt * np.sin(theta)

    def energy(self, theta, u):
        return np.mean(u * u / 2 - np.cos(theta))

def extremes(theta, u):
    return [u.min(), u.max()]

def pulse(t):
    return 1 / (1 + (t - 9) ** 2 / 25)
"""
SPINS = {"model": "spins", "energy": None}
#: By key, the changes to BASE that try it. None takes a key out.
VALUES: dict[str, list[Keys]] = {
    "seed": [{"seed": 2**63 - 1}],
    "model": [SPINS | {"coupling": [1, -1]}, {"model": "mine.py:Pendulums", "temperature": 1, "energy": None}],
    "width": [SPINS | {"width": [0.3, 2]}],
    "centre": [SPINS | {"centre": 0.2}],
    "particles": [{"particles": [2, 24]}],
    "q": [{"q": [0.3, 4], "energy": None}],
    "energy": [{"energy": [0.4, 0.7]}],
    "temperature": [{"temperature": 0, "energy": None}],
    "harmonics": [{"harmonics": [-1]}, {"harmonics": [[0, 1], [1]]}],
    "field": [{"field": [0, 0.2]}],
    "field_frequency": [{"field": 0.1, "field_frequency": [0.5, 30]}],
    "field_shape": [{"field": 0.1, "field_shape": "mine.py:pulse"}],
    "masses": [{"masses": [1, 3]}, PARTICLES | {"file": "masses.npz"}],
    "shares": [{"masses": [3, 1, 2], "shares": [0.05, 0.9, 0.05]}],
    "bath_temperature": [{"bath_temperature": [0, 3], "friction": 0.5}],
    "friction": [{"bath_temperature": 0.3, "friction": [0, 4]}],
    "distribution": [{"distribution": "waterbag"}, {"distribution": "boltzmann", "energy": 0.4}, PARTICLES],
    "alpha": [{"alpha": 2}, {"alpha": [2, 6]}],
    **{name: [MIXTURE] for name in ("weights", "means", "widths")},
    "tsallis": [{"distribution": "q-gaussian", "tsallis": -1}, {"distribution": "q-gaussian", "tsallis": 1.3}],
    "file": [TABLE],
    "columns": [PARTICLES | {"columns": ["theta", "u"]}],
    "smoothing": [TABLE | {"smoothing": [0.4, 0.5]}],
    "magnetisation": [{"magnetisation": [0, 1]}],
    "stationary": [{"stationary": True, "energy": 0.5}],
    "perturbation": [{"perturbation": [-1, 0]}],
    "realisations": [{"realisations": 1}],
    "target_error": [{"target_error": 1e-3, "realisations": 24}],
    "t_end": [{"t_end": 0.5}],
    "tau_end": [{"tau_end": 1e-4, "t_end": None}],
    "dt": [{"dt": 0.07}],
    "checkpoint_every": [{"checkpoint_every": "0.01s"}],
    "bins": [{"bins": 1}],
    "range": [{"range": [5, 6]}],
    "bootstrap": [{"bootstrap": 1}],
    "diagnostics": [{"diagnostics": ["mine.py:extremes"]}],
    "snapshots": [{"snapshots": [0, 3]}],
    "snapshot_realisations": [{"snapshots": [3], "snapshot_realisations": 2}],
    "window": [{"window": 7}],
    "exponents": [{"exponents": 4, "t_end": 300}],
    "degree": [{"degree": 3}],
    "sample_every": [{"sample_every": 0.9}],
    "length_in_lags": [{"length_in_lags": 4, "t_end": None}],
}


def values_of(key: hmfmpi.Key) -> list[Keys]:
    if key.name in VALUES:
        return VALUES[key.name]
    choices = methods() if key.name == "method" else [True] if key.kind is bool else key.choices
    return [{key.name: choice} for choice in choices if choice != key.default]


def trials() -> list[Keys]:
    """Each value of each key. A measurement's own key comes with each measurement that has it."""
    found = []
    for key in all_keys().values():
        owners = [name for name, method in methods().items() if key.name in (one.name for one in method.keys)]
        is_common = not owners or key.name in ("bins", "range")
        found += [
            keys | owner
            for keys in values_of(key)
            for owner in ([{}] if is_common else [{"method": one} for one in owners])
        ]
    return list({json.dumps(keys): keys for keys in found}.values())


def pairs(model: str | None = None) -> list[Keys]:
    """Return all the pairs, or those whose key `model` ends with this name."""

    def agree(one: Keys, other: Keys) -> bool:
        return all(one[name] == other[name] for name in one.keys() & other.keys() - BASE.keys())

    every = [one | other for one, other in itertools.combinations(trials(), 2) if agree(one, other)]
    return [keys for keys in every if model is None or keys.get("model", "ring").endswith(model)]


def _with_its_files(keys: Keys, place: Path) -> Keys:
    u, random = np.linspace(-4, 4, 41), np.random.default_rng(0)
    np.savetxt(place / "f.csv", np.column_stack([u, np.exp(-(u**4) / 8)]))
    states = {"theta": random.uniform(-3, 3, (20, 24)), "u": random.normal(0, 2, (20, 24))}
    np.savez(place / "p.npz", **states)
    np.savez(place / "masses.npz", **states, mass=random.integers(1, 4, 24))
    (place / "mine.py").write_text(CODE)
    keys = keys | {
        name: f"{place}/{keys[name]}" for name in ("file", "field_shape", "model") if "." in keys.get(name, "")
    }
    return keys | (
        {"diagnostics": [f"{place}/{name}" for name in keys["diagnostics"]]} if "diagnostics" in keys else {}
    )


def _begun(keys: Keys, folder: Path) -> None:
    """Stops it after its first slice of work, unless it is split."""
    advance = Workload._advance

    def once(*arguments: Any) -> None:
        advance(*arguments)
        os.kill(os.getpid(), signal.SIGUSR1)

    Workload._advance = once
    try:
        hmfmpi.run(keys, folder, analysis=False, quiet=True)
    finally:
        Workload._advance = advance


def _results(folder: Path) -> Any:
    return hmfmpi.analyse(folder, theory=False, figures=False, quiet=True)


def faults(change: Keys) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as place, warnings.catch_warnings(action="error", category=RuntimeWarning):
        keys, grown, whole = _with_its_files(BASE | change, Path(place)), Path(place, "grown"), Path(place, "whole")
        try:
            try:
                _begun(keys, grown)
            except hmfmpi.InputError as error:
                if grown.exists():
                    yield f"{change}: it is refused after something was written: {error}"
                return
            hmfmpi.run(grown, analysis=False, quiet=True)
            summary = _results(grown).summary[:-1]
            if bad := re.search(r".*(\bnan\b|\binf\b|± 0(?![.\d])).*", "\n".join(summary)):
                yield f"{change}: its summary says {bad[0].strip()!r}"
            keys["realisations"] += 1
            for folder in (grown, whole):
                hmfmpi.run(keys, folder, analysis=False, quiet=True)
            found = _results(grown)
            if not keys.get("target_error") and found.to_dict() != _results(whole).to_dict():
                yield f"{change}: stopped and extended, it has other results"
            with xarray.open_datatree(grown / "results/results.h5", engine="h5netcdf") as tree:
                tree.load()
            found.to_xarray()
        except Exception as error:
            yield f"{change}: {error!r:.200}"


def chosen(count: int | None, seed: int, model: str | None = None) -> list[Keys]:
    every = pairs(model)
    return [every[place] for place in np.random.default_rng(seed).permutation(len(every))[:count]]


if __name__ == "__main__":
    tried = chosen(int(sys.argv[1]) if sys.argv[1:] else None, int(sys.argv[2]) if sys.argv[2:] else 0, *sys.argv[3:4])
    total = 0
    for pair in tried:
        for fault in faults(pair):
            print(fault, flush=True)
            total += 1
    print(f"{total} faults in {len(tried)} pairs")
    sys.exit(bool(total))
