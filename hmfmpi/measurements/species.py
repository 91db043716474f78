"""Each species' own history: its temperature, its |m| and its counts. It joins any campaign that has several masses."""

from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi import style
from hmfmpi.analysis import labels
from hmfmpi.analysis.measurement import Analysis, Plot, Recorder, Samples, Setup, SetupResult
from hmfmpi.analysis.statistics import standard_error
from hmfmpi.arrays import Integers
from hmfmpi.reports import rounded
from hmfmpi.units import ENERGY, FRACTION, PURE, TIME

MEANS = {"magnetisation": PURE, "temperature": ENERGY}


class BySpecies(Recorder):
    """The history's own observer records them. A species' temperature is its mass times <u²>."""

    def joins(self, setup: Setup) -> bool:
        return bool(setup.sampler.species)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup, table = samples.setup, samples.setup.driver.table
        means = samples.gather(table, lambda rows: rows["species_means"]) if samples.has_history else None
        counts = _summed_counts(samples)
        for number, one in enumerate(setup.sampler.species):
            group = f"species/{number}"
            result.add(f"{group}/mass", one.mass)
            result.add(f"{group}/share", one.size / setup.particles)
            if means is None:
                continue
            result.add(f"{group}/t", samples.centres * setup.dt, TIME, "t")
            for (name, unit), each in zip(MEANS.items(), np.moveaxis(means[:, :, number], -1, 0), strict=True):
                result.add(f"{group}/{name}", each.mean(axis=0), unit, "t")
                result.add(f"{group}/{name}_error", standard_error(each), unit, "t")
            counted = one.size * samples.realisations * samples.counts[:, None]
            result.add(f"{group}/left_fraction", counts[:, number] / counted, FRACTION, "t", setup.axis)

    def summary(self, result: SetupResult) -> Iterator[str]:
        for one in (one for one in getattr(result, "species", ()) if "t" in one):
            m, t = (rounded(one[name][-1], one[f"{name}_error"][-1]) for name in ("magnetisation", "temperature"))
            theory = f"; Boltzmann's |m| is {one.magnetisation_theory:.4f}" if "magnetisation_theory" in one else ""
            yield f"mass {one.mass:.4g}, at the end: |m| = {m}, T = {t}{theory}"

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = [result for result in analysis.setups if "species/0/temperature" in result.arrays]
        return [Plot("species", _figure, shown, 4, is_main=True)]


def _summed_counts(samples: Samples) -> Integers:
    """Over the realisations: by window, species and edge."""
    setup = samples.setup
    totals = np.zeros((samples.windows, len(setup.sampler.species), setup.edges.size), np.int64)
    with samples.team.together():
        for rows in samples.chunks(setup.driver.table, samples.included * samples.windows):
            np.add.at(totals, rows["window"], rows["species_counts"])
    return samples.team.allreduce(totals)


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
