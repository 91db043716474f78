"""What the paper's error bar costs by fluctuations, at its hottest setup and the default lag, and what lowers that."""

import sys
import time

import numpy as np

from hmfmpi.campaign.reading import read_campaign
from hmfmpi.nbody.integrator import Integrator

PAPERS_ERROR, LAG, DRESSED_RATE = 0.02, 256, 2.23345
KEYS = {"particles": 1000, "q": 24.5, "method": "fluctuations", "realisations": 1, "bundle": False}
FAST = {"precision": "fixed32", "sample_every": 16}
VARIANTS = [
    {},
    {"sample_every": 16},
    FAST,
    FAST | {"sample_every": 64},
    FAST | {"degree": 16},
    FAST | {"dt": 1},
    FAST | {"scheme": "rowlands", "sample_every": 32},
    FAST | {"scheme": "rowlands", "sample_every": 64},
]


def measure(keys: dict[str, object], count: int) -> None:
    (setup,) = read_campaign(KEYS | keys).setups
    integrator, observer = Integrator(setup.dynamics, setup.observers), setup.driver
    integrator.compile()
    start = time.process_time()
    states = (integrator.start(*setup.sampler.realisation(number)) for number in range(count))
    records = np.concatenate([integrator.run(state, setup.steps)[0] for state in states])
    seconds, place = (time.process_time() - start) / count, observer.first_lag_of(LAG / setup.dt - 1)

    def cost(fluxes: np.ndarray) -> str:
        return f"{seconds * fluxes.var(axis=0, ddof=1).max() / PAPERS_ERROR**2:.0f}"

    whole, odd = (observer.basis.flux(observer.rates(records, even), setup.edges) for even in (False, True))
    short = observer.rates(records, False)[:, 0] @ observer.basis.power(4)[1:] / DRESSED_RATE
    cells = [cost(fluxes) for fluxes in (whole[:, place], odd[:, place])]
    cells.append(f"{short.mean():.3f} ± {short.std() / np.sqrt(count):.3f}")
    print(
        f"| {', '.join(f'{k} = {v}' for k, v in keys.items()) or 'the defaults'} |", " | ".join(cells), "|", flush=True
    )


if __name__ == "__main__":
    print("| settings | core-seconds | symmetrised | shortest lag / dressed |")
    print("|---" * 4 + "|")
    for variant in VARIANTS:
        measure(variant, int(sys.argv[1]) if sys.argv[1:] else 1000)
