"""The keys with which release 1.8 began the campaigns beside this file. Do not change the code, whose digests they hold."""

import dataclasses
from pathlib import Path

import numpy as np

import hmfmpi


@dataclasses.dataclass
class Share:
    at: float = 1.0

    def __call__(self, theta, u):
        return np.mean(u < self.at)


REST = {"particles": 16, "realisations": 2, "t_end": 10, "window": 5, "bins": 4, "bootstrap": 20}
KEYS = {
    "smooth": lambda: REST | {"state": hmfmpi.HomogeneousState(lambda u: np.exp(-u * u - u**4), q=3)},
    "rough": lambda: REST | {"state": hmfmpi.HomogeneousState(lambda u: np.exp(-u * u) * (abs(u) < 1), q=3)},
    "cluster": lambda: REST | {"state": hmfmpi.StationaryState(lambda x: np.exp(-x * x), magnetisation=0.5)},
    "phase-space": lambda: REST | {"state": hmfmpi.PhaseSpaceState(lambda theta, p: (abs(p) < 1) * (abs(theta) < 2))},
    "dataclass": lambda: REST | {"q": 3, "diagnostics": [Share()]},
    "strong-field": lambda: REST | {"q": 3, "field": 5},
}
#: That release asked for more realisations than this file has states, and failed.
STUCK = REST | {"q": 3, "distribution": "particles", "file": Path(__file__).with_name("p.npz")}
STUCK |= {"realisations": None, "target_error": 1e-4}
