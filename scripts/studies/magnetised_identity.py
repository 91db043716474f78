"""Does the fluctuation identity, E ΔA = E[ΔA tanh(N Δs/2)], pay in a magnetised state?

    python scripts/studies/magnetised_identity.py [REALISATIONS]

Here A is |m|. With the momentum removed and the cluster's direction ignored, the ensemble's density is exp(−Ns), where
s is the least of −<ln F> over all boosts and turns. One step of Newton's method finds that.
"""

import sys

import numpy as np

import hmfmpi

PARTICLES, TIMES, DT = 2000, (20, 40, 80), 0.5
STATE = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(4), magnetisation=0.4)


def observed(theta: np.ndarray, p: np.ndarray) -> tuple[float, float]:
    """|m| and N s."""
    m, depth = np.exp(1j * theta).mean(), STATE.magnetisation
    cos, sin = np.cos(theta - np.angle(m)), np.sin(theta - np.angle(m))
    e = p * p / 2 - depth * cos
    scores = np.array([p, depth * sin]) * STATE.derivative(e) / STATE.density(e)
    total = scores.sum(axis=1)
    return abs(m), -np.log(STATE.density(e)).sum() - total @ np.linalg.solve(scores @ scores.T, total) / 2


def main(count: int) -> None:
    random, rows = np.random.RandomState(1), []
    for _ in range(count):
        theta, p = STATE.sample(random, PARTICLES)
        rows.append([observed(theta, p := p - p.mean())])
        for steps in np.diff([0, *TIMES]) / DT:
            theta, p = hmfmpi.advance(theta, p, q=2, dt=DT, steps=steps, scheme="chin", precision="fixed32")
            rows[-1].append(observed(theta, p))
    print("| t | E NΔs | its scatter | N ΔM/t: plain | by the identity | by its linear form |")
    for t, (m, s) in zip(TIMES, (np.array(rows)[:, 1:] - np.array(rows)[:, :1]).transpose(1, 2, 0), strict=True):
        rates = (PARTICLES / t * m * weight for weight in (1, np.tanh(s / 2), s / 2))
        cells = (f"{rate.mean():.3f} ± {rate.std() / count**0.5:.3f}" for rate in rates)
        print(f"| {t} | {s.mean():.2f} | {s.std():.2f} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20_000)
