"""Each species' own history: its temperature, its |m| and its counts. It joins any campaign that has several masses."""

from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi.arrays import Integers, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import NoTheory
from hmfmpi.measurements.plateau import why_no_error
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.realisation_values import Dimension, Series
from hmfmpi.results.statistics import standard_error
from hmfmpi.units import DIMENSIONLESS, ENERGY, FRACTION, TIME, Unit
from hmfmpi.wording import rounded, rounded_theory

MEANS = {"magnetisation": DIMENSIONLESS, "temperature": ENERGY}
THEORIES = {
    "lenard_balescu": style.Look("0.3", ":", "Lenard–Balescu"),
    "theory": style.Look(style.DRESSED, "-", "corrected for long lags"),
}
HEATING = Unit("{velocity}^2 per unit of slow time", 2)
#: In dynamical times. The screening takes so long to build up, and a fit leaves that out.
SETTLING = 16
#: The theories are solved at so many times at most, and interpolated between them.
MOST_SOLVED = 400


class BySpecies(Measurement):
    """The companion that gives each species' history. A species' temperature is its mass times <u²>.

    The history's own observer records them.
    """

    is_companion = True

    def joins(self, setup: Setup) -> bool:
        return bool(setup.sampler.species)

    def estimate(self, samples: Samples, result: SetupResult) -> None:
        setup = samples.setup
        table = setup.driver.table
        means = samples.gather(table, lambda rows: rows["species_means"]) if samples.has_history else None
        counts = _summed_counts(samples) if samples.has_history else None
        for number, one in enumerate(setup.sampler.species):
            group = f"species/{number}"
            result.add(f"{group}/mass", one.mass)
            result.add(f"{group}/share", one.size / setup.particles)
            if means is None or counts is None:
                continue
            result.add(f"{group}/t", samples.centres * setup.dt, TIME, "t")
            for (name, unit), each in zip(MEANS.items(), np.moveaxis(means[:, :, number], -1, 0), strict=True):
                result.add(f"{group}/{name}", each.mean(axis=0), unit, "t")
                error = np.full(each.shape[1], np.nan) if why_no_error(setup, name) else standard_error(each)
                result.add(f"{group}/{name}_error", error, unit, "t")
            counted = one.size * samples.realisations * samples.counts[:, None]
            result.add(f"{group}/left_fraction", counts[:, number] / counted, FRACTION, "t", setup.axis)
        if means is not None:
            result.realisation_values.series.extend(_series(samples, result.edges_dimension))
        if means is not None and setup.kinetics.unperturbed.is_steady:
            _add_heating(samples, result, means[..., 1])

    def summary(self, result: SetupResult) -> Iterator[str]:
        recorded = [one for one in result.get("species") or () if "t" in one]
        for one in recorded:
            m, t = (rounded(one[name][-1], one[f"{name}_error"][-1]) for name in ("magnetisation", "temperature"))
            when = f"in the last window, at t = {one.t[-1]:.4g}"
            line = f"mass {one.mass:.4g}, {when}: |m| = {m}, {labels.temperature(result)} = {t}"
            if "magnetisation_theory" in one:
                line += f"; Boltzmann's |m| is {rounded_theory(one.magnetisation_theory, one.magnetisation_error[-1])}"
            yield line
            if one.get("heating") is not None:
                theories = "".join(
                    f"; {look.label} {rounded_theory(one[f'heating_{name}'], one.heating_error)}"
                    for name, look in THEORIES.items()
                    if one[f"heating_{name}"] is not None
                )
                speed = style.speed(result.units)
                yield f"  its heating, d<{speed}²>/dτ: {rounded(one.heating, one.heating_error)}{theories}"

    def plots(self, analysis: Analysis) -> list[Plot]:
        shown = [result for result in analysis.setups if "species/0/temperature" in result.arrays]
        return [Plot("species", _species_figure, shown, 4, is_main=True)]


def _series(samples: Samples, edges: Dimension) -> Iterator[Series]:
    """Describe each realisation's history of each species."""
    table = samples.setup.driver.table
    _, sizes = np.transpose(samples.setup.sampler.species)
    species = Dimension("species", np.arange(sizes.size), "place in the setup's species")
    for part, (name, unit) in enumerate(MEANS.items()):
        yield samples.series("history", f"species_{name}", table, "species_means", unit, species, part=part)
    counted = samples.counts[:, None, None] * sizes[:, None]
    name = "species_left_fraction"
    yield samples.series("history", name, table, "species_counts", FRACTION, species, edges, divisor=counted)


def _add_heating(samples: Samples, result: SetupResult, temperatures: Reals) -> None:
    """Fit a straight line in τ to each species' <u²>, and to each theory's.

    `temperatures` are by realisation, window and species.
    """
    setup = samples.setup
    tau = samples.centres * setup.tau_per_step
    window = samples.fit_windows() or slice(int(np.searchsorted(samples.centres * setup.dt, SETTLING)), None)
    if tau[window].size < 2:
        return
    weights = np.linalg.pinv(np.column_stack([tau[window], np.ones(tau[window].size)]))[0]
    curves = _predicted_temperatures(setup, tau, result.notes) if samples.request.theory else {}
    # The forces change a fast particle's u² by little. But friction takes a share of it, however large it is.
    bath = setup.dynamics.bath
    reason = why_no_error(setup, "temperature") if bath and bath.friction else None
    if reason:
        result.notes.append(reason.replace("the temperature", "the heating in a bath"))
    for number, one in enumerate(setup.sampler.species):
        group = f"species/{number}"
        each = temperatures[:, window, number] @ weights / one.mass
        result.add(f"{group}/heating", float(each.mean()), HEATING)
        result.add(f"{group}/heating_error", np.nan if reason else float(standard_error(each)), HEATING)
        for name in THEORIES:
            curve = curves[name][:, number] if name in curves else None
            result.add(f"{group}/temperature_{name}", curve, ENERGY, "t")
            result.add(
                f"{group}/heating_{name}", None if curve is None else curve[window] @ weights / one.mass, HEATING
            )


def _predicted_temperatures(setup: Setup, tau: Reals, notes: list[str]) -> dict[str, Reals]:
    """Return each theory's temperatures, by time and species."""
    masses, sizes = np.transpose(setup.sampler.species)
    solved = tau
    if tau.size > MOST_SOLVED:
        solved = np.append(0, np.geomspace(tau[tau > 0][0], tau[-1], MOST_SOLVED - 1))
    curves: dict[str, Reals] = {}
    for (name, look), particles in zip(THEORIES.items(), (None, setup.particles), strict=True):
        try:
            mixture = setup.kinetics.mixture(masses, sizes / setup.particles)
            rows = mixture.evolve(solved, corrected=particles is not None, particles=particles)
            each = [np.interp(tau, solved, temperature) for temperature in rows.temperature.T]
            curves[name] = np.transpose(each) / setup.units.speed**2
        except NoTheory as error:
            which = f", {look.label}" if curves else ""
            notes.append(f"No theory of the species' heating{which}: {error.reason}.")
            break
    return curves


def _summed_counts(samples: Samples) -> Integers:
    """Return the left-counts summed over the realisations, by window, species and edge."""
    setup = samples.setup
    totals = np.zeros((samples.windows, len(setup.sampler.species), setup.edges.size), np.int64)
    with samples.team.together():
        for rows in samples.chunks(setup.driver.table, samples.included * samples.windows):
            np.add.at(totals, rows["window"], rows["species_counts"])
    return samples.team.allreduce(totals)


def _species_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw a row for each setup: each species' |m| and temperature against time, with the theories."""
    figure.set_size_inches(7.0, 2.8 * len(results) + 0.6)
    for (left, right), result in zip(figure.subplots(len(results), 2, squeeze=False), results, strict=True):
        species = result["species"]
        for one, colour in zip(species, style.shades(len(species)), strict=True):
            for panel, name in ((left, "magnetisation"), (right, "temperature")):
                style.banded(panel, one.t, one[name], one[f"{name}_error"], colour, f"mass {one.mass:.4g}")
            for name, look in THEORIES.items():
                if one.get(f"temperature_{name}") is not None:
                    style.curve(right, look, one.t, one[f"temperature_{name}"])
            if one.get("magnetisation_theory"):
                left.axhline(one.magnetisation_theory, color="black", linestyle="--", linewidth=0.8, label="Boltzmann")
        if (theory := result.get("plateau/boltzmann")) and theory.magnetisation:
            right.axhline(theory.temperature, color="black", linestyle="--", linewidth=0.8)
        left.set(ylabel=style.MAGNETISATION, title=labels.title(result))
        right.set(ylabel=rf"mass × $\langle {style.speed(result.units)}^2 \rangle$ ({result.units} units)")
        for panel in (left, right):
            panel.set(xlabel=style.time(result.units), xscale=labels.time_scale(result))
    style.shared_legend(figure)
