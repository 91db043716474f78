"""The time that each scheme needs for a given energy error, over Yoshida's.

The error is the scatter of the energy over 60 standard time units, at N = 1000. Each scheme's steps are timed in turns.
"""

import time
import warnings

import numpy as np

import hmfmpi
from hmfmpi.nbody.scheme import SCHEME_BY_NAME

ERRORS, STEPS = (1e-6, 1e-7, 1e-8), 1.5 / np.array([60, 30, 15, 10, 6, 4, 3, 2, 1])


def energy_error(scheme: str, dt: float, theta: np.ndarray, p: np.ndarray) -> float:
    parts = []
    for _ in range(40):
        theta, p = hmfmpi.advance(theta, p, q=2, dt=dt, steps=round(1.5 / dt), scheme=scheme)
        parts.append([np.mean(p * p), abs(np.exp(1j * theta).mean()) ** 2])
    return np.std(np.subtract(*np.transpose(parts))) / np.mean(parts) / 2


def seconds(scheme: str, theta: np.ndarray, p: np.ndarray) -> float:
    start = time.perf_counter()
    hmfmpi.advance(theta, p, q=2, dt=0.1, steps=5000, scheme=scheme)
    return time.perf_counter() - start


def main() -> None:
    random = np.random.RandomState(1)
    starts = {
        f"M = {m}": hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(2), magnetisation=m).sample(random, 1000)
        for m in (0.4, 0.7, 0.9)
    }
    waterbag = starts["U = 0.69"] = (
        random.uniform(-np.pi, np.pi, 1000),
        hmfmpi.Waterbag().sample(random, 1000) * 0.38**0.5,
    )
    turns = np.array([[seconds(scheme, *waterbag) for scheme in SCHEME_BY_NAME] for _ in range(10)])[1:]
    print(f"| scheme | a step | {' | '.join(starts)} |   each at the errors {ERRORS}")
    for scheme, step in zip(SCHEME_BY_NAME, np.median(turns / turns[:, :1], axis=0), strict=True):
        logs = [np.log([energy_error(scheme, dt, *start) for dt in STEPS]) for start in starts.values()]
        allowed = np.exp([np.interp(np.log(ERRORS), log, np.log(STEPS), left=np.nan) for log in logs])
        if scheme == "yoshida":
            usual = allowed
        cells = (", ".join(f"{ratio:.2f}" for ratio in row) for row in step * usual / allowed)
        print(f"| {scheme} | {step:.2f} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
