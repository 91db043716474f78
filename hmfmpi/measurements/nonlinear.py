"""The response beyond its linear stage: the Vlasov solution beside it, and where a steady field leaves m."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError, NoTheory
from hmfmpi.measurements.settling import advised_end, settling_time
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.fitting import power_law, sweeps
from hmfmpi.results.statistics import standard_error
from hmfmpi.states.features import untested_reason
from hmfmpi.states.kinetics import Kinetics
from hmfmpi.units import DIMENSIONLESS, TIME
from hmfmpi.wording import rounded, rounded_theory

#: The Vlasov solutions of a campaign may take so many seconds; or one second for so many of its particle-steps.
SECONDS = 0.25
STEPS_PER_SECOND = 2e9
#: Their tolerance, as a share of the largest change of m. The eye sees no more than that.
VISIBLE = 3e-3
#: The same for a cluster, whose m takes longer to settle, and is drawn on a linear axis.
CLUSTER_SECONDS = 3
CLUSTER_VISIBLE = 1e-2
#: A settled m needs so many samples.
FEWEST_SAMPLES = 16
#: The features that the rearranged theory has been tested with.
REARRANGED_FEATURES = ("field", "ripple", "harmonics", "quiet")


def add_vlasov(samples: Sequence[Samples], results: Sequence[SetupResult]) -> None:
    """Add the Vlasov solution's m at the measured times. The ranks share the setups."""

    def solve(place: int) -> tuple[Complexes | None, list[str]]:
        dynamics = samples[place].setup.dynamics
        if dynamics.bath or (dynamics.drive and not dynamics.drive.frequency):
            return None, ["No Vlasov solution: it is not solved in a heat bath, nor for a field of your own shape."]
        try:
            return _vlasov_m(samples[place], results[place], len(samples)), []
        except InputError as error:
            reason = error.reason.partition(". ")[0] if isinstance(error, NoTheory) else "it would not fit in memory"
            return None, [f"No Vlasov solution: {reason}."]

    started = [place for place, result in enumerate(results) if "response/t" in result.arrays]
    for place, (m, notes) in zip(started, samples[0].team.share_out(solve, started), strict=True):
        results[place].notes += notes
        if m is not None:
            results[place].add("response/vlasov", m.real, DIMENSIONLESS, "t")
            results[place].add("response/vlasov_y", m.imag, DIMENSIONLESS, "t")


def _vlasov_m(samples: Samples, result: SetupResult, setups: int) -> Complexes:
    """Return the Vlasov solution's m, to a share of its change. So many `setups` share the campaign's seconds.

    The data give the size of that change. If it turns out to be mostly their noise, the solution gives a truer one.
    """
    from hmfmpi.states.flow import flow_of

    setup = samples.setup
    state = setup.sampler.state
    found = result["response"]
    drive = setup.dynamics.drive
    h = setup.point.field
    field = (lambda t: h * drive.at(t)) if drive else h
    units = "", math.sqrt(setup.q / 2)
    visible, seconds = (CLUSTER_VISIBLE, CLUSTER_SECONDS) if state.phase_density(1).is_cluster else (VISIBLE, SECONDS)
    seconds = seconds / setups + samples.realisations * samples.step * setup.step_cost / STEPS_PER_SECOND

    def solved_for(change: float) -> Complexes:
        tolerance = min(max(visible * change, 1e-9), 1e-3)
        start = state.phase_density(math.log(10 / tolerance))
        t = found.t * setup.units.speed
        return flow_of(start, state.potential, field, t, units, tolerance, seconds, keeps_f=False).m

    measured = found.mx + 1j * found.my
    m = solved_for(_largest_change(measured))
    resolved = np.isfinite(m)
    if (h or setup.kinetics.perturbation) and resolved.sum() > 1:
        change = _largest_change(m[resolved])
        if change < _largest_change(measured[resolved]) / 2:
            return solved_for(change)
    return m


def _largest_change(m: Complexes) -> float:
    return float(abs(m - m[0]).max())


def add_settled(samples: Samples, result: SetupResult, t: Reals, m: Complexes) -> None:
    """Add the mean of m_x over the second half of the run. `m` is by realisation and time.

    The error holds the noise; and the gap between the two halves of that window, which shows any swing or drift.
    """
    setup = samples.setup
    each = m.real
    late = slice(t.size // 2, None)
    result.add_unknown("response/settled", "response/settled_error", "response/settled_from", "response/settled_theory")
    if samples.request.theory:
        try:
            result.add("response/settled_theory", _rearranged_mx(setup))
        except NoTheory as refusal:
            result.notes.append(f"No rearranged theory: {refusal.reason}.")
    needed = settling_time(setup, float(each[:, late].mean()), float(abs(m[:, late]).mean()))
    result.add("response/settled_needs", needed, TIME)
    if t[-1] < needed:
        result.notes.append(f"No settled m: that needs a run until t = {advised_end(setup, needed):g} or so.")
        return
    if t.size < FEWEST_SAMPLES:
        result.notes.append(f"No settled m: that needs {FEWEST_SAMPLES} samples. Use a later end.")
        return
    values = tapered_mean(each[:, late])
    halves = np.array_split(each[:, late].mean(axis=0), 2)
    error = math.hypot(standard_error(values), tapered_mean(halves[1]) - tapered_mean(halves[0]))
    result.add("response/settled", float(values.mean()))
    result.add("response/settled_error", error if math.isfinite(error) else None)
    result.add("response/settled_from", float(t[late][0]), TIME)


def tapered_mean(values: Reals) -> Reals:
    """Return the mean along the last axis, with a taper, so that a swing that the window cuts does not bias it."""
    return np.average(values, axis=-1, weights=np.hanning(values.shape[-1] + 2)[1:-1])


def _rearranged_mx(setup: Setup) -> float:
    """Return the m_x on which the rearranged theory settles, or raise NoTheory.

    It needs a pendulum's orbits, and a warm state that would be steady without the field.
    """
    from hmfmpi.theory.magnetised.rearrangement import rearranged_magnetisation

    state = setup.sampler.state
    if reason := untested_reason(setup.features, REARRANGED_FEATURES):
        raise NoTheory(reason)
    if len(state.harmonics) > 1:
        raise NoTheory("it needs a potential of one harmonic")
    if not (state.temperature and _is_stable_or_marginal(state.unperturbed.kinetics)):
        raise NoTheory("it needs a warm state that is stable without the field")
    found = rearranged_magnetisation(state.phase_density(20), state.harmonics[0], setup.point.field)
    if found is None:
        raise NoTheory("it needs a state that is even in θ and in p, and whose m does not oppose the field")
    return found


def _is_stable_or_marginal(kinetics: Kinetics) -> bool:
    """Say whether no wave grows. A state at its critical Q counts, since the theory was made for that."""
    if kinetics.stable is not False:
        return bool(kinetics.stable)
    try:
        return math.isclose(kinetics.q, kinetics.medium().q_critical, rel_tol=1e-6)
    except NoTheory:  # it is not homogeneous
        return False


def field_sweeps(results: Sequence[SetupResult]) -> list[list[SetupResult]]:
    """Return the sweeps in the field over which m has settled, along that field and with an error."""
    measured = (result for result in results if result.get("response/settled_error"))
    along = (result for result in measured if result["response/settled"] / result.external_field > 0)
    groups = (sorted(group, key=lambda result: abs(result.external_field)) for group in sweeps(along, "field"))
    return [group for group in groups if abs(group[-1].external_field) > abs(group[0].external_field)]


def _columns(sweep: Sequence[SetupResult]) -> Reals:
    """Return four arrays of sizes along a sweep: the field, the settled m, its error and its theory."""
    names = "external_field", "response/settled", "response/settled_error", "response/settled_theory"
    return abs(np.array([[result[name] for name in names] for result in sweep], float).T)


def add_exponents(analysis: Analysis) -> None:
    """Fit m ∝ h^exponent to each sweep. The theory's exponent is that of the same fit to its own values."""
    for sweep in field_sweeps(analysis.setups):
        h, m, error, theory = _columns(sweep)
        fit = power_law(h, m, error / m)
        expected = power_law(h, theory, error / m).exponent if (theory > 0).all() else None
        for result in sweep:
            result.add("response/exponent", fit.exponent)
            result.add("response/exponent_error", fit.error)
            result.add("response/exponent_theory", expected)
        field, heat = sweep[0].model_words.field, sweep[0].model_words.temperature
        analysis.summary.append(
            f"N = {sweep[0].particles}, {heat} = {sweep[0].temperature:.4g}{sweep[0].sweep_point.variant_title}: "
            f"m settles as {field} to the power "
            f"{rounded(fit.exponent, fit.error)}, from {field} = {h[0]:g} to {h[-1]:g}"
            + ("" if expected is None else f"; the rearranged theory has {rounded_theory(expected, fit.error)} there")
        )


def summary(result: SetupResult) -> Iterator[str]:
    """Yield the summary's lines on the Vlasov solution and on the settled m."""
    found = result["response"]
    if found.vlasov is not None and (known := np.isfinite(found.vlasov)).sum() > 1:
        gap = np.hypot(found.mx - found.vlasov, found.my - found.vlasov_y)[known].max()
        until = "" if known.all() else f" up to t = {found.t[known][-1]:.4g}, past which that is too costly to resolve"
        yield f"m is within {gap:.1e} of the Vlasov solution{until}"
    elif found.vlasov is not None:
        yield "the Vlasov solution is too costly to resolve here; `state.vlasov` can take longer over it"
    if "settled" not in found:
        return
    if found.settled is None:
        yield "m has not settled in this run"
    else:
        yield f"m_x settles at {rounded(found.settled, found.settled_error)}, from t = {found.settled_from:.4g} on"
    if found.settled_theory is not None:
        end = rounded_theory(found.settled_theory, found.get("settled_error"))
        yield f"  the rearranged theory, which is an approximation, has it end at {end}"


def draw_vlasov(axes: style.Axes, t: Reals, values: Reals) -> None:
    """Draw the Vlasov solution as a broad line under the data."""
    axes.plot(t, values, color="#009E73", linewidth=6, alpha=0.3, label="Vlasov equation", zorder=1)


def draw_mx(result: SetupResult, axes: style.Axes) -> None:
    """Draw m_x against time on a linear axis, for an m that neither grows nor dies by decades."""
    found = result["response"]
    axes.plot(found.t, found.mx, "o", markersize=2.2, label="measured", zorder=3)
    if np.isfinite(found.error).any():
        low, high = found.mx - found.error, found.mx + found.error
        axes.fill_between(found.t, low, high, color=style.MEASURED, alpha=0.25, lw=0, label="standard error of $m$")
    if found.vlasov is not None:
        draw_vlasov(axes, found.t, found.vlasov)
    if (magnetisation := result.initial_state.unperturbed.magnetisation) and found.susceptibility_theory is not None:
        level = magnetisation + found.susceptibility_theory * result.external_field
        axes.axhline(level, color="C1", label=r"linear theory, $M + \chi h$")
    if found.get("settled") is not None:
        axes.axvspan(found.settled_from, found.t[-1], color="0.96", zorder=0, label="averaged window")
        if found.settled_theory is not None:
            axes.axhline(found.settled_theory, color="black", linestyle="--", label="rearranged theory (approximate)")
    elif found.linear is not None:
        axes.plot(found.t, found.linear, color="C1", label="linear theory")
    if found.t_from is not None:
        axes.axvspan(found.t_from, found.t_to, color="0.92", zorder=0, label="fitted window")
    axes.set(xlabel=style.time(result.units), ylabel="$m_x$")


def _settled_window_text(sweep: Sequence[SetupResult]) -> str:
    """Return the words that say within which times a sweep's m_x was averaged."""
    first = min(result["response/settled_from"] for result in sweep)
    last = max(result["response/t"][-1] for result in sweep)
    return f"means within $t = {style.number(first, 4)}$ to ${style.number(last, 4)}$"


def settled_figure(groups: Sequence[Sequence[SetupResult]], figure: style.Figure) -> None:
    """Draw the settled m_x against the field, with the rearranged theory."""
    first = groups[0][0]
    units = "model" if first.units == "model" else "standard"
    field = f"field ${first.model_words.field}$ ({units} units)"
    for panel, sweep in zip(style.panels(figure, len(groups), field, "settled $m_x$"), groups, strict=True):
        h, m, error, theory = _columns(sweep)
        found = sweep[0]["response"]
        style.points(panel, h, m, error, label=_settled_window_text(sweep))
        style.marks(panel, style.Look(style.DRESSED, "-", "rearranged theory (an approximation)"), h, theory)
        power = rounded(found.exponent, found.exponent_error)
        panel.set(yscale="log", title=f"$N = {sweep[0].particles}$, {labels.level(sweep[0])}: exponent {power}")
        style.logarithmic_ticks(panel, np.unique(h))
    style.shared_legend(figure)
