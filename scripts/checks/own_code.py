"""A user's code, for the guards and the sweeps: a diagnostic, a measurement with a memory, and two models."""

import numpy as np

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


class Rotors(hmfmpi.Model):
    """The HMF model, written as a user would."""

    def kick(self, theta: Reals, u: Reals, dt: float) -> None:
        cos, sin = np.cos(theta), np.sin(theta)
        u += dt * (sin.mean() * cos - cos.mean() * sin)

    def energy(self, theta: Reals, u: Reals) -> float:
        return float(np.mean(u * u) + 1 - abs(np.exp(1j * theta).mean()) ** 2) / 2


class Wells(hmfmpi.Model):
    """Each particle in the well −(π² − θ²)⁴/10⁴. It needs no sine, so its bits are the same on any CPU."""

    def kick(self, theta: Reals, u: Reals, dt: float) -> None:
        x = theta - 2 * np.pi * np.rint(theta / (2 * np.pi))
        depth = np.pi * np.pi - x * x
        u -= dt * 8e-4 * x * depth * depth * depth

    def energy(self, theta: Reals, u: Reals) -> float:
        depth = np.pi * np.pi - theta * theta
        return float(np.mean(u * u / 2 - 1e-4 * (depth * depth) * (depth * depth)))
