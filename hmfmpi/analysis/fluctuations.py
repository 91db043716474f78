"""The flux from fluctuations. For independent particles with uniform angles, and A even under θ → −θ,

    E ΔA = E [ΔA tanh(N Δs/2)],     so that while N Δs is small,     d(E A)/dt = (N/2) d/dt E[ΔA Δs].

The observer estimates the last derivative at each lag, for the means of a basis of polynomials. Their rates give the
flux. A realisation's numbers are placed by its own number and never summed across ranks, so any count gives the same.
"""

import logging
from collections.abc import Callable
from functools import cache

import numpy as np

from hmfmpi.analysis import bootstrap
from hmfmpi.analysis.agreement import tested_edges
from hmfmpi.analysis.estimates import centre_and_error, estimate
from hmfmpi.analysis.request import Evidence
from hmfmpi.analysis.results import Lags, SetupResult
from hmfmpi.arrays import Flags, Reals
from hmfmpi.campaign.cautions import on_length
from hmfmpi.campaign.methods import blurring_time, default_lag
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.model.basis import Basis, combine
from hmfmpi.nbody.observers.fluctuations import Fluctuations
from hmfmpi.storage.reading import my_chunks
from hmfmpi.theory.projection import Projected, projected

WORST_TRUNCATION, WORST_DRIFT_SHARE = 0.05, 0.02
_CHUNK_BYTES = 2**24
log = logging.getLogger(__name__)


def measure(evidence: Evidence) -> list[SetupResult]:
    """One result for each setup."""
    team, campaign, _, request = evidence
    longest = max(_observer(setup).lags[-1] * setup.dt * setup.units.time for setup in campaign.setups)
    if request.lag and request.lag > 1.05 * longest:
        raise InputError(
            f"--lag is {request.lag:g}, but the longest is {longest:g}. Use that, or run to a later t_end."
        )

    @cache
    def theory(basis: Basis, q: float | None) -> Projected | str:
        try:
            return projected(basis, q, campaign.potential, team.share_out)
        except ConvergenceError as error:
            return str(error)

    return [_measure(evidence, setup, theory) for setup in campaign.setups]


def _observer(setup: Setup) -> Fluctuations:
    assert isinstance(setup.observers[0], Fluctuations)
    return setup.observers[0]


def _chosen_lag(setup: Setup, asked: float | None, notes: list[str]) -> int:
    """Its place among the lags."""
    observer, time = _observer(setup), setup.dt * setup.units.time
    least = asked / time / 1.05 if asked else default_lag(setup.dynamics, observer.stride)
    place = observer.first_lag_of(least)
    if asked and abs(observer.lags[place] * time / asked - 1) > 0.05:
        notes.append(f"There is no lag of {asked:g}, so {observer.lags[place] * time:g} is used.")
    if asked and observer.lags[place] < default_lag(setup.dynamics, observer.stride):
        notes.append("The lag is below 2 t_b, so this is not the drift of N particles: well below, it is that of many.")
    return place


def _gathered(evidence: Evidence, setup: Setup, done: Flags, place: int) -> tuple[Reals, Reals, Reals]:
    """By finished realisation: the basis's rates at one lag, d<u⁴>/dτ at each, and the mean |m|."""
    observer, team = _observer(setup), evidence.team
    columns = np.cumsum([observer.degree + 1, observer.lags.size])
    table, quartic = np.zeros((done.size, columns[-1] + 1)), observer.basis.power(4)[1:5]
    tables, size = evidence.found.tables[setup.name][0], _CHUNK_BYTES // observer.record_type.itemsize
    with team.together():
        for rows in my_chunks(team, tables, size, done.astype(np.int64)):
            rates = observer.rates(rows, evidence.campaign.settings["symmetrise"])
            parts = [rates[:, place], combine(rates[..., :4], quartic), rows["magnetisation"]]
            table[rows["realisation"]] += np.column_stack(parts)
    at_lag, by_lag, magnetisation = np.hsplit(team.total(table[done]), columns)
    return at_lag, by_lag, magnetisation


def _measure(evidence: Evidence, setup: Setup, theory: Callable[[Basis, float | None], Projected | str]) -> SetupResult:
    log.info("Analysing %s", setup)
    team, campaign, found, request = evidence
    observer, standing, edges = _observer(setup), found.standings[setup.name], setup.edges
    basis, done = observer.basis, standing["step"] == setup.steps
    result = evidence.outline(setup, int(done.sum()), setup.steps if done.any() else 0)
    result.notes += [f"Warning: {caution}" for caution in on_length(setup)]
    place = _chosen_lag(setup, request.lag, result.notes)
    result.lag, result.blurring_time = float(observer.lags[place] * setup.dt), blurring_time(setup.dynamics)
    left = _left_fraction(basis, edges)
    result.outside_range = float(left[0] + 1 - left[-1])

    predicted = {}
    for name, q in (("initial", None), ("dressed_initial", setup.q)) if request.theory else ():
        curve, result.theory = theory(basis, q), result.theory or {}
        result.theory[name] = None if isinstance(curve, str) else basis.flux(curve.rates, edges)
        if isinstance(curve, str):
            result.notes.append(f"No {name} curve. {curve}")
        else:
            predicted[name], result.truncation = float(curve.rates @ basis.power(4)[1:]), curve.truncation
    if result.truncation and result.truncation > WORST_TRUNCATION:
        result.notes.append(
            f"Warning: degree = {basis.degree} misses up to {result.truncation:.0%} of the flux's peak, in the data "
            "and the theory alike. Use a higher degree, in a new campaign."
        )
    if not done.any():
        result.notes.append("No flux: no realisation has finished yet.")
        return result

    rates, by_lag, magnetisation = _gathered(evidence, setup, done, place)
    result.magnetisation, result.slopes = float(magnetisation.mean()), basis.flux(rates, edges)
    result.max_energy_error = float(standing["worst_energy_error"][done].max())
    count, symmetrised = campaign.settings["bootstrap"], campaign.settings["symmetrise"]
    replicates = bootstrap.replicates(team, np.hstack([rates, by_lag]), count, campaign.seed, setup)
    of_basis, of_lags = np.hsplit(replicates, [rates.shape[1]])
    result.lags = Lags(observer.lags * setup.dt, *centre_and_error(of_lags, result.realisations))
    # The flux has only so many free coefficients, and if it is made odd, half of the edges repeat the others.
    free = (basis.degree - 1) // (1 + symmetrised)
    tested = tested_edges(left, result.realisations, free // (1 + symmetrised), (edges > 1e-9) | (not symmetrised))
    estimate(result, basis.flux(of_basis, edges), of_lags[:, place], predicted, tested)
    result.notes += bootstrap.cautions(result.realisations, count)

    entropy_gain = float(combine(rates.mean(axis=0), basis.surprise[1:])) * observer.lags[place] * setup.tau_per_step
    if (share := 1.5 * setup.particles * entropy_gain) > WORST_DRIFT_SHARE:
        result.notes.append(
            f"Warning: N Δs is not small over this lag, which can raise the rates by about {share:.0%}. "
            "Use a shorter lag, a larger N or Q, or the drift method."
        )
    return result


def _left_fraction(basis: Basis, edges: Reals) -> Reals:
    u = np.linspace(*basis.law.support(25), 4001)
    density = basis.law.density(u)
    return np.interp(edges, u, (np.cumsum(density) - density / 2) / density.sum())
