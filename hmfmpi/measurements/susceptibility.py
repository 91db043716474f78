"""A cluster's susceptibility χ in a weak, steady field h; and the figure of any state's against the temperature.

Once the transient has passed, |m| = M + χh. The system is isolated, and no collision has yet acted. So this χ is the
Vlasov equation's, which is smaller than that at a fixed temperature.
"""

import math
from collections.abc import Sequence

import numpy as np

from hmfmpi.arrays import Complexes, Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.campaign.setups import Setup
from hmfmpi.measurements.driven import fitted_times
from hmfmpi.measurements.nonlinear import FEWEST_SAMPLES, tapered_mean
from hmfmpi.measurements.settling import advised_end
from hmfmpi.results import style
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.fitting import asked_range, largest_bias, sweeps
from hmfmpi.results.statistics import standard_error
from hmfmpi.states.features import untested_reason
from hmfmpi.units import TIME
from hmfmpi.wording import rounded_down

#: The features that a cluster's susceptibility has been tested with.
TESTED_WITH = ("field", "harmonics", "quiet")
#: The mean is over the second half of so many periods at the bottom of the well. Later on, collisions would move m.
FEWEST_PERIODS = 3
MOST_PERIODS = 12
#: The field deepens the well by some share, and χ then changes by up to so many times that share.
NONLINEARITY = 2


def add_of_cluster(samples: Samples, result: SetupResult, t: Reals, m: Complexes) -> None:
    """Add a cluster's χ and its theory, or a note on why there is none. `m` is by realisation and time."""
    setup = samples.setup
    if reason := untested_reason(setup.features, TESTED_WITH):
        result.notes.append(f"No susceptibility of a cluster: {reason}.")
    elif setup.point.field < 0:
        result.notes.append("No susceptibility: the field opposes the cluster, which turns round. Use a positive one.")
    elif (theory := setup.kinetics.unperturbed.susceptibility(0.0)) is None:
        result.notes.append("No susceptibility: that needs a cluster that is steady, smooth and stable.")
    else:
        if samples.request.theory:
            result.add("response/susceptibility_theory", theory.real)
        _add_measured(setup, result, t, np.abs(m), theory.real, samples.request.fit_t)


def _add_measured(
    setup: Setup, result: SetupResult, t: Reals, size: Reals, theory: float, asked: Sequence[float] | None
) -> None:
    """Add the mean rise of |m|, over the field. A realisation's cluster swings a little, which m_x would feel.

    The error holds the noise; the gap between the window's two halves, which shows any transient or drift; and the
    bias of a finite field, which the theory estimates.
    """
    field = setup.point.field
    coupling = setup.state.harmonics[0]
    depth = abs(coupling) * setup.state.magnetisation
    bias = NONLINEARITY * field * abs(1 + coupling * theory) / depth
    if bias > largest_bias(len(size)):
        weak_enough = rounded_down(field * largest_bias(len(size)) / bias, 2)
        result.notes.append(f"No fit: this field is too strong for a linear response. Use one below {weak_enough:.2g}.")
        return
    period = math.tau * math.sqrt(setup.q / 2 / depth)
    if asked:
        window = asked_range(t * setup.units.time, asked, FEWEST_SAMPLES // 2)
    else:
        end = int(np.searchsorted(t, MOST_PERIODS * period))
        window = slice(end // 2, end)
        if t[-1] < FEWEST_PERIODS * period or end < FEWEST_SAMPLES:
            result.notes.append(
                f"No fit: a cluster's susceptibility needs a run until t = "
                f"{advised_end(setup, FEWEST_PERIODS * period):g}, with {FEWEST_SAMPLES} samples by then."
            )
            return
    rises = (size[:, window] - size[:, :1]) / field
    values = tapered_mean(rises)
    early, late = map(tapered_mean, np.array_split(rises.mean(axis=0), 2))
    error = math.hypot(standard_error(values), late - early, bias * theory)
    result.add("response/t_from", float(t[window][0]), TIME)
    result.add("response/t_to", float(t[window][-1]), TIME)
    result.add("response/susceptibility", float(values.mean()))
    result.add("response/susceptibility_error", error if math.isfinite(error) else None)


def temperature_figure(results: Sequence[SetupResult], figure: style.Figure) -> None:
    """Draw the susceptibility against the temperature, with the linear theory."""
    figure.set_size_inches(5.0, 3.6)
    axes = figure.subplots()
    axes.set_title(fitted_times(results))
    for sweep in sweeps(results, "level", fewest=1):
        field, particles = sweep[0].external_field, sweep[0].particles
        rows = [(r.q / 2, r["response/susceptibility"], r["response/susceptibility_error"]) for r in sweep]
        temperature, value, error = np.array(rows, float).T
        axes.errorbar(temperature, value, error, fmt="o", markersize=3, label=f"$h = {field:g}$, $N = {particles}$")
    known = [result for result in results if result["response/susceptibility_theory"] is not None]
    if homogeneous := [result for result in known if not result.initial_state.unperturbed.magnetisation]:
        axes.plot(*_homogeneous_theory(homogeneous), color="black", linewidth=0.9, label="linear theory")
    if clusters := [result for result in known if result.initial_state.unperturbed.magnetisation]:
        points = np.array([(result.q / 2, result["response/susceptibility_theory"]) for result in clusters])
        axes.plot(*points.T, "k_", markersize=12, label="linear theory of each cluster")
    axes.set(xlabel="$T$ (standard units)", ylabel=r"susceptibility $\chi = \delta m / h$", ylim=(0, None))
    axes.legend()


def _homogeneous_theory(results: Sequence[SetupResult]) -> tuple[Reals, Reals]:
    """Return temperatures across a sweep, and χ = c/(2T − h₁c) there. The distribution alone sets c."""
    chi = results[0]["response/susceptibility_theory"]
    coupling = results[0].harmonics[0]
    temperatures = [result.q / 2 for result in results]
    c = chi * results[0].q / (1 + coupling * chi)
    line = np.linspace(min(temperatures), max(temperatures), 200)
    return line, c / (2 * line - coupling * c)
