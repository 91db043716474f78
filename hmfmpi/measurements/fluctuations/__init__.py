"""The flux from fluctuations. For independent particles with uniform angles, and A even under θ → −θ,

    E ΔA = E [ΔA tanh(N Δs/2)],     so that while N Δs is small,     d(E A)/dt = (N/2) d/dt E[ΔA Δs].

A draw has the probability density exp(−Ns), where s = −<ln F(u)>. To evolve the particles and then reflect their angles
keeps volume in phase space, and doing it twice brings them back, for each scheme's steps as for the exact motion. So
every history has a mirror image, in which A changes by −ΔA, and which is exp(−N Δs) times as likely.

The observer estimates the last derivative at each lag, for the means of a basis of polynomials. Their rates give the
flux.
"""

import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.common_keys import BINS, RANGE
from hmfmpi.campaign.setup_steps import StepWishes
from hmfmpi.campaign.setups import MOST_STEPS, Setup
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.inputs.keys import Key
from hmfmpi.measurements.fluctuations import biases, economy
from hmfmpi.measurements.fluctuations.products import FEWEST_BLOCKS, Products
from hmfmpi.measurements.fluctuations.timing import OwnKeys, Timing
from hmfmpi.measurements.flux import (
    CURVES,
    FLUX,
    FluxMeasurement,
    add_comparison,
    add_efficiency,
    add_flux,
    add_theory,
    add_unknown_flux,
)
from hmfmpi.measurements.options import LAG
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.figures import Plot
from hmfmpi.results.statistics import centre_and_error, tested_edges
from hmfmpi.states.features import untested_reason
from hmfmpi.theory.basis import Basis, combine
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.projection import WORST_TRUNCATION, ProjectedFlux, project_flux
from hmfmpi.units import TIME
from hmfmpi.wording import plural

TESTED_WITH = {"harmonics"}
#: Gives the flux that a basis would find: dressed or not, and for N particles or for many.
Theory = Callable[[bool, FiniteN | None], ProjectedFlux]
log = logging.getLogger(__name__)


class Fluctuations(FluxMeasurement):
    """The flux of the initial state, from many short realisations."""

    name = "fluctuations"
    question = "How fast does the distribution of velocities start to relax?"
    options = (LAG,)
    extendable = False
    keeps_window = False  # only diagnostics use it
    keys = (
        Key(
            "degree",
            int,
            "the degree of the polynomial that stands for the flux; the preset may raise it",
            24,
            3,
            96,
        ),
        Key("sample_every", float, "the shortest lag; 4 dynamical times, unless the preset chooses", None, 1e-6, 1e6),
        Key("length_in_lags", int, "a realisation's length, in lags; without the preset, 4 to 16", None, 4, 10**6),
        Key("short_lag", bool, "whether to use the shortest lag that gives the same flux", False),
        Key("bundle", bool, "whether a realisation is the mean of 8 systems, or 16 in fixed32", False),
        Key("subtract_energy", bool, "whether to remove the noise that the energy's error adds", False),
        Key(
            "symmetrise",
            bool,
            "whether to keep only the flux's odd part, for an even F",
            False,
            shapes=False,
        ),
        *(replace(key, shapes=False) for key in (BINS, RANGE)),
    )

    def refusal(self, setup: Setup) -> str | None:
        own = OwnKeys.of(setup)
        if setup.sampler.is_quiet:
            return f"{setup.sampler.dependence}. Drop sampling."
        if reason := setup.kinetics.outside_fluctuations() or setup.sampler.dependence:
            return f'{reason}. Use method = "drift", with t_end or tau_end.'
        if reason := untested_reason(setup.features, TESTED_WITH):
            return f'{reason}. Use method = "drift", with t_end or tau_end.'
        if reason := _unsuited_to_model(setup, own):
            return reason
        if own.symmetrise and setup.state.df and not setup.state.df.symmetric:
            return "symmetrise needs F(−u) = F(u), and this distribution is skewed. Drop it."
        if own.subtract_energy and setup.kinetics.is_thermal:
            return "subtract_energy would leave nothing to measure, since a Gaussian's s is only its energy. Drop it."
        return None

    def steps(self, setup: Setup) -> int:
        timing = Timing.of(setup)
        steps = setup.asked_steps or timing.usual_steps
        if not (least := timing.settling + FEWEST_BLOCKS * timing.stride) <= steps <= MOST_STEPS:
            raise InputError(
                f"A realisation at {setup} would take {steps:.3g} steps; fluctuations need from {least} "
                f"(t = {least * setup.time_per_step:g}) to 1e15. Drop {setup.settings.end_key}, or change "
                "sample_every or dt."
            )
        return steps

    def observers(self, setup: Setup) -> list[Products]:
        timing = Timing.of(setup)
        own = timing.keys
        if own.bundle and (key := economy.key_against_bundles(setup)):
            raise InputError(f"bundle = true cannot be used with {key}, which look at a single system. Drop either.")
        count = (setup.steps - timing.settling) // timing.stride
        schedule = timing.stride, count, setup.steps
        rate = setup.kinetics.clock.rate(setup.particles)
        return [Products(setup.dynamics, setup.state.df, own.degree, *schedule, own.bundle, own.subtract_energy, rate)]

    def shaping(self, setup: Setup) -> Mapping[str, object]:
        return {"sample_every": None, "window": Timing.of(setup).stride}

    def warnings(self, setup: Setup) -> Iterator[str]:
        observer = products_of(setup)
        timing = Timing.of(setup)
        time = setup.time_per_step
        if observer.lags[-1] < timing.default_lag:
            start = "" if timing.keys.short_lag else "2 t_b = "
            least = setup.steps - observer.samples * observer.stride + FEWEST_BLOCKS * timing.default_lag
            yield (
                f"the realisations are too short for the plateau, which starts at {start}"
                f"{timing.least_lag / timing.step * time:.3g}: the longest lag is "
                f"{observer.lags[-1] * time:g}. Use t_end = {math.ceil(least * time)} or more."
            )
        if (excess := biases.overlong(setup)) and biases.has_given_length(setup):
            yield f"the realisations are too long: {excess}. Use an earlier end in a new campaign, or {_milder(setup)}."

    def step_wishes(self, setup: Setup) -> StepWishes:
        return economy.step_wishes(setup)

    def is_fast_unasked(self, given: Collection[str]) -> bool:
        return economy.TUNING_KEYS.isdisjoint(given)

    def economies(self, setups: Sequence[Setup]) -> dict[str, object]:
        return economy.economies(setups) | {"degree": biases.usual_degree(setups)}

    def worth(self, setup: Setup) -> float:
        return economy.worth(setup)

    def theory_seconds(self, setup: Setup) -> float:
        return setup.kinetics.equation_seconds()

    def forecast(self, setup: Setup, pilot: Callable[[], Records | None]) -> float | str:
        if (records := pilot()) is None:
            return "a pilot run would take too long"
        observer = products_of(setup)
        place = observer.first_lag_of(Timing.of(setup).default_lag)
        rates = observer.rates(records, OwnKeys.of(setup).symmetrise)[:, place]
        return float(np.percentile(observer.basis.flux(rates, setup.edges).std(axis=0, ddof=1), 90))

    def analyse(self, samples: Sequence[Samples], analysis: Analysis) -> None:
        team = samples[0].team
        request = samples[0].request
        longest = max(products_of(s.setup).lags[-1] * s.setup.time_per_step for s in samples)
        if request.lag and request.lag > 1.05 * longest:
            raise InputError(f"--lag is {request.lag:g}, but the longest is {longest:g}. Use that, or a later t_end.")
        project = cache(partial(project_flux, mapper=team.share_out))
        for one, result in zip(samples, analysis.setups, strict=True):
            log.info("Analysing %s", one.setup)
            theory = partial(_projected_flux, one.setup, project)
            add_unknown_flux(result)
            result.add_unknown("lags", "truncation")
            if one.setup.kinetics.is_thermal:
                result.notes.append("A Gaussian is in equilibrium, so its flux should be 0 within the errors.")
            place = _chosen_lag(one.setup, request.lag, result.notes)
            predicted = _add_theories(one.setup, result, place, theory) if request.theory else {}
            _add_measured_flux(one, result, place, predicted, theory)

    def summary(self, result: SetupResult) -> Iterator[str]:
        if result.lags:
            truncation = "" if result.truncation is None else f"; truncation {result.truncation:.1%} of the peak"
            yield f"from fluctuations, at lag {result.lag:.4g} (t_b = {result.blurring_time:.3g}){truncation}"
        yield from super().summary(result)

    def plots(self, analysis: Analysis) -> list[Plot]:
        measured = [result for result in analysis.setups if result.lags]
        return [*super().plots(analysis), Plot("lags", _lags_figure, measured, is_main=True)]


def products_of(setup: Setup) -> Products:
    """Return the observer that takes a setup's steps."""
    assert isinstance(setup.driver, Products)
    return setup.driver


def _milder(setup: Setup) -> str:
    """Return what would make a setup's F change more slowly."""
    return "a larger N or Q" if setup.model._own_q(setup.q) else "a larger N or a weaker coupling"


def _has_finite_n(setup: Setup) -> bool:
    """Say whether the theory for N particles has been calibrated on the setup's kind of state."""
    return CURVES["finite_n"].theory in setup.kinetics.theories


def _unsuited_to_model(setup: Setup, own: OwnKeys) -> str | None:
    """Return which of a setup's keys does not hold for its model, and why; or None."""
    model = f"the model {setup.model._title}"
    if own.bundle and not setup.model._steps_bundles:
        return f"bundle does not hold for {model}, which steps one system at a time. Drop it."
    if own.short_lag and not _has_finite_n(setup):
        return f"short_lag does not hold for {model}, which has no finite-N theory to choose the lag by. Drop it."
    return None


def _projected_flux(
    setup: Setup, project: Callable[..., ProjectedFlux], dressed: bool, finite: FiniteN | None
) -> ProjectedFlux:
    """Return the flux that the setup's basis would find, per unit of its own slow time."""
    ring = setup.kinetics.analogue
    return project(products_of(setup).basis, ring.q if dressed else None, finite, ring.potential).times(ring.pace)


def _add_theories(setup: Setup, result: SetupResult, place: int, theory: Theory) -> dict[str, float]:
    """Add the theory curves, and return each one's d<u⁴>/dτ. That for N particles has the estimator's lag."""
    observer = products_of(setup)
    basis = observer.basis
    lag = observer.lags[place]
    predicted = {}
    curves: dict[str, FiniteN | None] = {"initial": None, "dressed_initial": None}
    if _has_finite_n(setup):
        curves["finite_n"] = FiniteN(setup.kinetics.medium(), setup.particles, float(lag * setup.dt))
    for name, n in curves.items():
        try:
            if n and n.refusal:
                raise InputError(n.refusal)
            projected = theory(CURVES[name].theory != "bare", n)
        except (ConvergenceError, InputError) as error:
            add_theory(result, name, None)
            result.notes.append(f"No {name} curve. {error}")
            continue
        rates = projected.rates
        if not n:
            result.add("truncation", projected.truncation)
        elif (share := biases.drift_share(setup, _entropy_rate(basis, rates), lag)) < biases.LEAST_DRIFT_SHARE:
            rates = rates * (1 + share)  # as in the data
        add_theory(result, name, basis.flux(rates, setup.edges))
        predicted[name] = float(rates @ basis.power(4)[1:])
    if "degree" in setup.settings.given and (result.truncation or 0) > WORST_TRUNCATION:
        result.notes.append(
            f"Warning: degree = {basis.degree} misses up to {result.truncation:.0%} of the flux's peak, in the data "
            "and the theory alike. Use a higher degree, in a new campaign."
        )
    return predicted


def _entropy_rate(basis: Basis, rates: Reals) -> Reals:
    """Return dS/dτ, from the rates of the basis's polynomials along the last axis."""
    return combine(rates, basis.minus_log_density[1:])


def _chosen_lag(setup: Setup, asked: float | None, notes: list[str]) -> int:
    """Return the place of the lag that was `asked` for, or else of the default one."""
    observer = products_of(setup)
    place = observer.first_lag_of(asked / setup.time_per_step / 1.05 if asked else Timing.of(setup).default_lag)
    if asked and abs(observer.lags[place] * setup.time_per_step / asked - 1) > 0.05:
        notes.append(f"There is no lag of {asked:g}, so {observer.lags[place] * setup.time_per_step:g} is used.")
    blurring = setup.kinetics.analogue.blurring_time(setup.particles)
    plateau = min(Timing.of(setup).default_lag, 2 * blurring / setup.dt * (1 - 1e-12))
    if asked and observer.lags[place] < plateau:
        notes.append("The lag is under twice the blurring time, so the flux is nearer that of an infinite system.")
    return place


def _add_measured_flux(
    samples: Samples, result: SetupResult, place: int, predicted: Mapping[str, float], theory: Theory
) -> None:
    """Add the flux at the lag in this place, and d<u⁴>/dτ at every lag."""
    setup = samples.setup
    observer = products_of(setup)
    basis = observer.basis
    edges = setup.edges
    u = np.linspace(*basis.df.support(25), 4001)
    density = basis.df.density(u)
    left = np.interp(edges, u, (np.cumsum(density) - density / 2) / density.sum())
    result.add("lag", float(observer.lags[place] * setup.dt), TIME)
    result.add("blurring_time", setup.kinetics.analogue.blurring_time(setup.particles), TIME)
    result.add("outside_range", float(left[0] + 1 - left[-1]))
    if not samples.realisations:
        result.notes.append("No flux: no realisation has finished yet.")
        return

    rates = _read_rates(samples, place)
    result.add("magnetisation", float(rates.magnetisation.mean()))
    result.add_for_realisations("magnetisation", rates.magnetisation)
    result.add("max_energy_error", float(samples.standing["worst_energy_error"][samples.included].max()))
    share = rates.drift_shares[place]
    if reason := _why_no_flux(samples, share):
        result.notes.append(f'No flux: {reason}. Use method = "drift", or {_milder(setup)}.')
        return
    if share > biases.WORST_DRIFT_SHARE:
        result.notes.append(
            f"Warning: N Δs is not small over this lag. It raises the rates by about {share:.0%}, which can be divided "
            f"out only roughly. Use a shorter lag, {_milder(setup)}, or the drift method."
        )

    result.add("slopes", basis.flux(rates.of_basis, edges), FLUX, "realisation", setup.axis)
    replicates = samples.replicates(np.column_stack([rates.of_basis, rates.fourth_moment]), result.notes)
    of_basis, of_lags = np.hsplit(replicates, [basis.degree + 1])
    projected = _unasked_projection(setup, theory)
    rate_bias = projected.missed_rate if projected else 0.0
    is_biased = rates.drift_shares > max(share, biases.WORST_DRIFT_SHARE)
    result.add("lags/t", observer.lags * setup.dt, TIME, "t")
    by_lag, errors = centre_and_error(of_lags, samples.realisations)
    for name, values in (("fourth_moment_rate", by_lag), ("error", np.hypot(errors, rate_bias))):
        result.add(f"lags/{name}", np.where(is_biased, np.nan, values), setup.kinetics.moment.rate_unit, "t")

    fluxes = basis.flux(of_basis, edges)
    withheld = biases.truncated_edges(projected, edges, centre_and_error(fluxes, samples.realisations)[1])
    add_flux(result, fluxes, of_lags[:, place], withheld, rate_bias)
    if withheld.any():
        result.notes.append(
            f"No flux at {plural(int(withheld.sum()), 'edge')}, and no efficiency: a polynomial of degree "
            f"{basis.degree} misses the flux there by more than its error. The comparison allows for that. For every "
            'edge, use method = "drift", or try a higher degree in a new campaign.'
        )
    else:
        add_efficiency(result, edges, fluxes)
    add_comparison(result, edges, predicted, _edges_to_test(samples, left))
    biases.allow_for_economies(samples.setup, result)


class _Rates(NamedTuple):
    """What the realisations give, with the steady drift's bias divided out."""

    of_basis: Reals  # by realisation and polynomial, at one lag
    fourth_moment: Reals  # by realisation and lag
    drift_shares: Reals  # that bias, by lag
    magnetisation: Reals  # by realisation


def _read_rates(samples: Samples, place: int) -> _Rates:
    """Read the records, and keep the basis's rates at the lag in this place."""
    setup = samples.setup
    observer = products_of(setup)
    basis = observer.basis

    def pick(rows: Records) -> Reals:
        rates = observer.rates(rows, OwnKeys.of(setup).symmetrise)
        fourth_moment = combine(rates[..., :4], basis.power(4)[1:5])
        return np.column_stack([rates[:, place], fourth_moment, _entropy_rate(basis, rates), rows["magnetisation"]])

    picked = samples.gather(observer.table, pick)[:, 0]
    ends = np.cumsum([basis.degree + 1, observer.lags.size, observer.lags.size])
    of_basis, fourth_moment, entropy, magnetisation = np.hsplit(picked, ends)
    shares = biases.measured_drift_share(setup, entropy.mean(axis=0), observer.lags)
    raised = biases.drift_divisors(shares, entropy)
    return _Rates(of_basis / raised[place], fourth_moment / raised, shares, magnetisation[:, 0])


def _why_no_flux(samples: Samples, drift_share: float) -> str | None:
    """Return why the default lag and length can give no flux, or None if they can or the user chose others."""
    if (excess := biases.overlong(samples.setup)) and not biases.has_given_length(samples.setup):
        return f"even the shortest realisations are too long, since {excess}"
    if drift_share > biases.WORST_DRIFT_SHARE and not samples.request.lag:
        return f"F changes too fast for this method, whose rates would be at least {drift_share:.0%} too high"
    return None


def _unasked_projection(setup: Setup, theory: Theory) -> ProjectedFlux | None:
    """Return the dressed flux as the basis sees it; or None if the user chose the degree, or there is no such flux."""
    if "degree" in setup.settings.given:
        return None
    try:
        return theory(True, None)
    except (ConvergenceError, InputError):
        return None


def _edges_to_test(samples: Samples, left_fraction: Reals) -> Integers:
    """Choose the comparison's edges. The flux has only so many free coefficients, and an odd one repeats itself."""
    own = OwnKeys.of(samples.setup)
    free = own.degree - 1
    if own.symmetrise:
        return tested_edges(left_fraction, samples.realisations, free // 4, among=samples.setup.edges > 1e-9)
    return tested_edges(left_fraction, samples.realisations, free)


def _lags_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw d<u⁴>/dτ against the lag. It has a plateau on either side of t_b."""
    symbol = results[0].initial_kinetics.axis.symbol(results[0].units)
    quantity = rf"$\mathrm{{d}}\langle {symbol}^4 \rangle / \mathrm{{d}}\tau$"
    axes = style.panels(figure, len(results), f"lag, {style.time(results[0].units)}", quantity)
    for panel, result in zip(axes, results, strict=True):
        style.points(panel, result.lags.t, result.lags.fourth_moment_rate, result.lags.error, label="measured")
        panel.plot(result.lag, result.fourth_moment_rate, "ko", markersize=8, fillstyle="none", label="the flux's lag")
        span = np.array([result.lags.t[0] / 1.4, max(result.lags.t[-1], result.blurring_time) * 1.4])
        for name, compared in result.comparison.items():
            style.curve(panel, CURVES[name].look, span, np.full(2, compared.fourth_moment_rate))
        panel.axvline(
            result.blurring_time, color="0.6", linewidth=0.8, linestyle="-.", label=r"blurring time $t_\mathrm{b}$"
        )
        style.logarithmic_ticks(panel, result.lags.t)
        panel.set(title=labels.title(result), xlim=tuple(span))
        panel.margins(y=0.12)
    style.shared_legend(figure)
