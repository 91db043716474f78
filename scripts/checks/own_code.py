"""A user's code, for the sweeps of kills and of faults: a diagnostic, and a measurement with a memory."""

import hmfmpi
from hmfmpi.arrays import Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.results.analysis import SetupResult


def fastest(theta: Reals, u: Reals) -> float:
    return float(abs(u).max())


def look(step: int, theta: Reals, u: Reals, memory: dict[str, Reals]) -> dict[str, float]:
    if step == 0:
        memory["first"] = u.copy()
    return {"product": float((u * memory["first"]).mean())}


class Memory(hmfmpi.Measurement):
    def window(self, setup: Setup) -> int:
        return 20 if setup.steps < 1000 else setup.steps // 16

    def probes(self, setup: Setup) -> list[hmfmpi.Probe]:
        return [hmfmpi.Probe("memory", None, look, {"product": ()}, {"first": (setup.particles,)})]

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        result.add("memory/value", samples.means("memory", "product").mean(axis=0), hmfmpi.Unit(), "window")
