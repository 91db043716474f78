"""Each species' own history: its temperature, its |m| and its counts. It joins any campaign that has several masses."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import labels
from hmfmpi.analysis.measurement import Analysis, Plot, Recorder, Samples, Setup, SetupResult
from hmfmpi.analysis.statistics import standard_error
from hmfmpi.arrays import Reals
from hmfmpi.model.species import blocks_of
from hmfmpi.nbody.observers.probe import Probe
from hmfmpi.reports import rounded
from hmfmpi.units import ENERGY, FRACTION, PURE, TIME

TABLE = "by_species"
UNITS = {"temperature": ENERGY, "magnetisation": PURE, "left_fraction": FRACTION}


class BySpecies(Recorder):
    """It looks whenever the history is sampled. A species' temperature is its mass times <u²>."""

    def joins(self, setup: Setup) -> bool:
        return bool(setup.sampler.species)

    def observers(self, setup: Setup) -> list[Probe]:
        blocks, edges = blocks_of(setup.sampler.species, setup.particles), setup.edges

        def look(step: int, theta: Reals, u: Reals, memory: object) -> dict[str, list]:
            waves = [np.exp(1j * theta[block]) for _, block in blocks]  # the C library's, which is alike on any CPU
            return {
                "temperature": [mass * np.mean(u[block] * u[block]) for mass, block in blocks],
                "magnetisation": [math.hypot(wave.real.mean(), wave.imag.mean()) for wave in waves],
                "left_fraction": [np.searchsorted(np.sort(u[block]), edges) / u[block].size for _, block in blocks],
            }

        shapes = dict.fromkeys(UNITS, (len(blocks),)) | {"left_fraction": (len(blocks), edges.size)}
        return [Probe(TABLE, None, look, shapes)] if self.joins(setup) else []

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        found = {name: samples.means(TABLE, name) for name in UNITS} if samples.windows else {}
        for number, one in enumerate(setup.sampler.species):
            group = f"species/{number}"
            result.add(f"{group}/mass", one.mass)
            result.add(f"{group}/share", one.size / setup.particles)
            result.add(f"{group}/t", samples.times(TABLE), TIME, "t")
            for name, values in found.items():
                each, dims = values[:, :, number], ("t", setup.axis)[: values.ndim - 2]
                result.add(f"{group}/{name}", each.mean(axis=0), UNITS[name], *dims)
                if each.ndim == 2:
                    result.add(f"{group}/{name}_error", standard_error(each), UNITS[name], "t")

    def summary(self, result: SetupResult) -> Iterator[str]:
        for one in (one for one in getattr(result, "species", ()) if one.t.size):
            m, t = (rounded(one[name][-1], one[f"{name}_error"][-1]) for name in ("magnetisation", "temperature"))
            theory = f"; Boltzmann's |m| is {one.magnetisation_theory:.4f}" if "magnetisation_theory" in one else ""
            yield f"mass {one.mass:.4g}, at the end: |m| = {m}, T = {t}{theory}"

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = [result for result in analysis.setups if "species/0/temperature" in result.arrays]
        return [Plot("species", _figure, shown, 4, is_main=True)]


def _figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    figure.set_size_inches(7.0, 2.8 * len(results) + 0.6)
    for (left, right), result in zip(figure.subplots(len(results), 2, squeeze=False), results, strict=True):
        species = result["species"]
        for one, colour in zip(species, style.shades(len(species)), strict=True):
            for panel, name in ((left, "magnetisation"), (right, "temperature")):
                style.banded(panel, one.t, one[name], one[f"{name}_error"], colour, f"mass {one.mass:.4g}")
            if "magnetisation_theory" in one:
                left.axhline(one.magnetisation_theory, color="black", linestyle="--", linewidth=0.8, label="Boltzmann")
        if theory := (result.plateau or {}).get("boltzmann"):
            right.axhline(theory.temperature, color="black", linestyle="--", linewidth=0.8)
        left.set(ylabel=style.MAGNETISATION, title=labels.title(result))
        right.set(ylabel=rf"mass × $\langle {style.speed(result.units)}^2 \rangle$")
        for panel in (left, right):
            panel.set(xlabel=style.time(result.units), xscale=labels.time_scale(result))
    style.shared_legend(figure)
