"""Puts together one setup's result: the measured flux, its errors, and the theory beside it."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from hmfmpi.analysis import bootstrap
from hmfmpi.analysis.agreement import agreement, efficiency, noise_bias, tested_edges
from hmfmpi.analysis.curves import Curves
from hmfmpi.analysis.reduction import Sums, reduce_samples
from hmfmpi.analysis.results import EVOLVED, Comparison, SetupResult
from hmfmpi.analysis.selection import Selection
from hmfmpi.campaign.cautions import on_energy
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.survey import Survey
from hmfmpi.cluster.team import Team

FEW_REALISATIONS = 10


def measure(team: Team, campaign: Campaign, found: Survey, selection: Selection, curves: Curves) -> SetupResult:
    setup, standing = selection.setup, found.standings[selection.setup.name]
    result = SetupResult(
        particles=setup.particles,
        q=setup.q,
        realisations=selection.realisations,
        finished=bool((standing["step"] == setup.steps).all()),
        t_end=selection.step * setup.dt,
        tau_end=selection.step * setup.tau_per_step,
        u=campaign.edges.round(12) + 0.0,
        max_energy_error=float(standing["worst_energy_error"].max()) if selection.windows else None,
        state_digest=hashlib.sha256(standing["digest"].tobytes()).hexdigest(),
        notes=list(curves.notes),
    )
    if curves.initial is not None:
        result.theory = {"initial": curves.initial} | dict.fromkeys(EVOLVED)
    if caution := on_energy(setup, campaign.precision, result.max_energy_error or 0.0):
        result.notes.append(f"Warning: {caution}")
    if selection.windows:
        sums = reduce_samples(team, selection, found.tables[setup.name], campaign.edges.size)
        result.magnetisation = float(sums.magnetisation[-1])
        result.history = _history(selection, sums, curves)
    if len(selection.fit) < 2:
        result.notes.append(f"No flux: a fit needs two windows, and has {len(selection.fit)}.")
        return result

    window = setup.window_steps * setup.tau_per_step
    result.fit_tau, result.slopes = (selection.fit.start * window, selection.fit.stop * window), sums.flux
    _compare(result, selection, sums, curves)
    slopes = np.column_stack([sums.flux, sums.fourth_moment_rate])
    replicates = bootstrap.replicates(team, slopes, campaign.bootstrap, campaign.seed, setup)
    _estimate(result, replicates)
    if selection.realisations < FEW_REALISATIONS:
        result.notes.append(f"With {selection.realisations} realisation(s), the bootstrap understates the errors.")
    return result


def _history(selection: Selection, sums: Sums, curves: Curves) -> dict[str, NDArray]:
    setup, centres = selection.setup, selection.centres
    history = {"t": centres * setup.dt, "tau": centres * setup.tau_per_step}
    for name in ("left_fraction", "fourth_moment", "magnetisation", "energy_error", "worst_energy_error"):
        history[name] = getattr(sums, name)
    for name, windowed in curves.evolved.items():
        values = windowed.start + windowed.gain
        history |= {f"{name}_left_fraction": values[:, :-1], f"{name}_fourth_moment": values[:, -1]}
    return history


def _at_hand(result: SetupResult) -> dict[str, NDArray]:
    """The theory curves that could be had, the most complete last."""
    return {name: curve for name, curve in (result.theory or {}).items() if curve is not None}


def _compare(result: SetupResult, selection: Selection, sums: Sums, curves: Curves) -> None:
    """Passes the evolved F through the data's own fit, and tests each curve."""
    if result.theory is None:
        return
    rates = {"initial": curves.initial_fourth_moment_rate}
    for name, windowed in curves.evolved.items():
        slopes = selection.slope(windowed.gain)
        result.theory[name], rates[name] = slopes[:-1], float(slopes[-1])
    edges = tested_edges(sums.left_fraction[0], selection.realisations)
    for name, curve in _at_hand(result).items():
        statistics = agreement(sums.flux[:, edges], curve[edges])
        size = float(efficiency(curve, result.u))
        result.comparison[name] = Comparison(size, rates[name], *statistics, conjecture=name.startswith("dressed"))


def _estimate(result: SetupResult, replicates: NDArray) -> None:
    fluxes = replicates[:, :-1]
    result.flux, result.flux_low, result.flux_high = bootstrap.band(fluxes)
    result.efficiency = float(efficiency(result.flux, result.u))
    _, low, high = bootstrap.band(efficiency(fluxes, result.u))
    result.efficiency_error = float(high - low) / 2
    best_guess = [result.flux, *_at_hand(result).values()][-1]
    result.efficiency_bias = noise_bias(best_guess, fluxes, result.u)
    median, low, high = bootstrap.band(replicates[:, -1])
    result.fourth_moment_rate, result.fourth_moment_rate_error = float(median), float(high - low) / 2
