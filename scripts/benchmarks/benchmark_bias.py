"""The bias that a scheme's step gives the flux: against a step half as long, from the same particles.

    scripts/benchmark bias [R [SCHEME [DT]]]

Each realisation is short, so the two runs stay close, and their difference is far less noisy than either. R counts
bundles of 16 systems. DT is for the first harmonic: a potential of K harmonics takes DT/K.
"""

import sys
from typing import Any

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.integrator import Integrator

KEYS = {"particles": 1000, "method": "fluctuations", "realisations": 1, "precision": "fixed32", "degree": 16}
WARM = {"q": 8, "sample_every": 10, "t_end": 82.5}
CASES: list[dict[str, Any]] = [
    WARM | {"harmonics": [1]},
    {"q": 24.5, "sample_every": 30, "t_end": 182.5, "harmonics": [1]},  # the leftover jitter needs a longer lag
    WARM | {"harmonics": [-1]},
    WARM | {"harmonics": [1, 0.5]},
    WARM | {"harmonics": [1, -1]},
    WARM | {"harmonics": [1, 0.25]},
    WARM | {"harmonics": [1, 0, -0.5]},
    WARM | {"harmonics": [1, 1 / 4, 1 / 9, 1 / 16]},
]


def rates(setup: Setup, count: int) -> Reals:
    """Of the basis, by realisation, at the shortest lag."""
    integrator = Integrator(setup.dynamics, setup.observers)
    records = [integrator.run(integrator.draw(setup.sampler, number), setup.steps)[0] for number in range(count)]
    return setup.driver.rates(np.concatenate(records), True)[:, 0]


def compare(case: dict[str, Any], count: int, scheme: str, dt: float) -> list[str]:
    """The cells of one row."""
    keys = KEYS | case | {"scheme": scheme, "bundle": True}
    setups = [read_campaign(keys | {"dt": step / len(case["harmonics"])}).setups[0] for step in (dt, dt / 2)]
    basis = setups[0].driver.basis
    both = np.array([rates(setup, count) for setup in setups])
    fluxes = np.array([basis.flux(one, setups[0].edges) for one in both])
    shape, gap = fluxes[1].mean(axis=0), fluxes[0] - fluxes[1]

    cells = []
    for coarse, fine in (both @ basis.power(4)[1:], fluxes @ shape):
        change = (coarse - fine) / fine.mean()
        cells.append(f"{100 * change.mean():+.2f} ± {change.std() / count**0.5:.2%}")
    worst = gap[:, abs(gap.mean(axis=0)).argmax()] / shape.max()
    return [*cells, f"{100 * abs(worst.mean()):.2f} ± {worst.std() / count**0.5:.2%}"]


def main(count: int, scheme: str, dt: float) -> None:
    print(f"| {scheme}, dt = {dt:g} | bias of d<u⁴>/dτ | of the flux's amplitude | largest in a bin, over the peak |")
    for case in CASES:
        name = f"h = ({', '.join(f'{h:.3g}' for h in case['harmonics'])}), Q = {case['q']}"
        print("|", " | ".join([name, *compare(case, count, scheme, dt)]), "|", flush=True)


if __name__ == "__main__":
    count, scheme, dt = [*sys.argv[1:], *["5000", "rowlands", "0.625"][len(sys.argv) - 1 :]]
    main(int(count), scheme, float(dt))
