"""The code of the campaign beside it. Its digest is stored, so it must not change."""

import numpy as np

import hmfmpi


class Memory(hmfmpi.Measurement):
    name = "memory"
    keys = (hmfmpi.Key("every", int, "the steps between looks", 10, low=1),)

    def probes(self, setup):
        def look(step, theta, u, memory):
            if step == 0:
                memory["first"][:] = u
            return {"product": np.mean(u * memory["first"]), "looks": 1}

        recorded, kept = {"product": (), "looks": ()}, {"first": (setup.particles,)}
        return [hmfmpi.Probe("memory", setup.settings["every"], look, recorded, kept)]

    def estimate(self, samples, result):
        each = samples.records("memory", "product") / samples.records("memory", "looks")
        ends = samples.setup.window_steps * samples.setup.dt * np.arange(1, each.shape[1] + 1)
        square = hmfmpi.Unit("{velocity}^2", 2)
        result.add("memory/t", ends, hmfmpi.Unit("{time}", -1), "t")
        result.add("memory/value", each.mean(axis=0), square, "t")
        result.add("memory/error", samples.bootstrap(each, result.notes).std(axis=0), square, "t")

    def draw(self, result, axes):
        axes.errorbar(result.memory.t, result.memory.value, result.memory.error)
        axes.set(xlabel=result.arrays["memory/t"].unit, ylabel="<u(t) u(0)>")


def fastest(theta, u):
    return abs(u).max()
