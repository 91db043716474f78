"""Splits the mismatch between the paper's measured flux and its theory into three causes.

    python scripts/studies/mismatch.py DIR        the folder of jobs/validation/validation-paper-flux.toml

Collective effects are the step from the bare theory to the dressed, and the straight-line fit that from the dressed
theory to its evolution, fitted as the paper fits it; both are derived. Finite N is measured: the rate at the default
lag, over the dressed theory's. The rate at a short lag tests that theory.
"""

import sys
import tempfile

import numpy as np

import hmfmpi

PAPERS_END, SHORT_LAG = 5e8, 16


def main(folder: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        options = {"output": scratch, "figures": False, "quiet": True}
        long, short = (hmfmpi.analyse(folder, lag=lag, **options).setups for lag in (None, SHORT_LAG))
    print(
        "| Q | τ_end | d<u⁴>/dτ: collective | finite N | the fit | shape: collective | the fit | short lag / dressed |"
    )
    print("|---" * 8 + "|")
    for drift, kinetic in zip(long, short, strict=True):
        q, u = drift.q, np.linspace(-4, 4, 401)
        tau = np.linspace(0, 2 * np.pi * PAPERS_END / (q**4 * drift.particles**2), 501)[1:]
        bare, dressed = (hmfmpi.predict(u=u, q=q, dressed=screened) for screened in (False, True))
        evolved = hmfmpi.evolve(tau=tau, u=u, q=q, dressed=True)
        slope = np.polyfit(tau, evolved.pdf, 1)[0]
        fitted, rate = (np.cumsum(slope) - slope / 2) * (u[1] - u[0]), dressed.fourth_moment_rate
        cells = [f"{rate / bare.fourth_moment_rate - 1:+.1%}"]
        cells.append(
            f"{100 * (drift.fourth_moment_rate / rate - 1):+.1f} ± {drift.fourth_moment_rate_error / rate:.1%}"
        )
        cells.append(f"{np.polyfit(tau, evolved.kurtosis, 1)[0] / rate - 1:+.1%}")
        cells += [
            f"{abs(step).sum() / abs(bare.flux).sum():.0%}"
            for step in (dressed.flux - bare.flux, fitted - dressed.flux)
        ]
        cells.append(f"{kinetic.fourth_moment_rate / rate:.3f} ± {kinetic.fourth_moment_rate_error / rate:.3f}")
        print(f"| {q:g} | {tau[-1]:.2g} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
