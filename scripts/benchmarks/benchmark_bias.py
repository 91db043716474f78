"""The bias that a scheme's step gives the flux: against a step half as long, from the same particles.

Each realisation is short, so the two runs stay close, and their difference is far less noisy than either.
"""

import sys

import numpy as np

from hmfmpi.campaign.reading import read_campaign
from hmfmpi.nbody.integrator import Integrator

KEYS = {"particles": 1000, "method": "fluctuations", "realisations": 1, "precision": "fixed32", "degree": 16}
#: By Q. In the hotter, the leftover jitter needs a longer lag.
LAGS = {8: {"sample_every": 8, "t_end": 72}, 24.5: {"sample_every": 32, "t_end": 192}}


def main(count: int, scheme: str, dt: float) -> None:
    print(f"| {scheme}, dt = {dt:g} | bias of d<u⁴>/dτ | of the flux's amplitude | largest in a bin, over the peak |")
    for q, lag in LAGS.items():
        setups = [read_campaign(KEYS | lag | {"q": q, "scheme": scheme, "dt": step}).setups[0] for step in (dt, dt / 2)]
        integrators, observer = [Integrator(s.dynamics, s.observers) for s in setups], setups[0].observers[0]
        starts = (setups[0].sampler.realisation(number) for number in range(count))
        records = [
            [i.run(i.start(*start), s.steps)[0] for i, s in zip(integrators, setups, strict=True)] for start in starts
        ]
        rates = [
            s.observers[0].rates(np.concatenate(r), True)[:, 0]
            for s, r in zip(setups, zip(*records, strict=True), strict=True)
        ]
        fluxes = np.array([observer.basis.flux(one, setups[0].edges) for one in rates])
        shape, gap, cells = fluxes[1].mean(axis=0), fluxes[0] - fluxes[1], []
        for coarse, fine in (rates @ observer.basis.power(4)[1:], fluxes @ shape):
            change = (coarse - fine) / fine.mean()
            cells.append(f"{100 * change.mean():+.2f} ± {change.std() / count**0.5:.2%}")
        worst = gap[:, abs(gap.mean(axis=0)).argmax()] / shape.max()
        cells.append(f"{100 * abs(worst.mean()):.2f} ± {worst.std() / count**0.5:.2%}")
        print(f"| Q = {q} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    count, scheme, dt = [*sys.argv[1:], *["80000", "rowlands", "0.5"][len(sys.argv) - 1 :]]
    main(int(count), scheme, float(dt))
