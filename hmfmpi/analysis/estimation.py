"""From the setups' samples to their results. It needs neither MPI nor HDF5, so `plan` can use it too."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from hmfmpi.analysis.diagnostics import record_diagnostic
from hmfmpi.analysis.figures import draw_answer
from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.measurement import Measurement
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.analysis.snapshots import record_snapshots
from hmfmpi.campaign.making import Campaign
from hmfmpi.campaign.settings import built_in
from hmfmpi.campaign.setups import Setup
from hmfmpi.inputs.code import is_reference, name_in
from hmfmpi.nbody.accuracy import on_energy
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.theory.smoothing import on_smoothing
from hmfmpi.units import TIME

WORST_SHARE_OUTSIDE = 0.01


def measurements_of(campaign: Campaign) -> list[Measurement]:
    """Its method, with the half that analyses; and then the measurements that accompany it."""
    found = [campaign.method]
    for other in built_in() if getattr(campaign.method, "has_companions", True) else ():
        if type(other) is not type(campaign.method) and any(map(other.accompanies, campaign.setups)):
            found.append(other)
    return [measurement for measurement in found if isinstance(measurement, Measurement)]


def analysis_of(samples: Sequence[Samples], measurement: Measurement, companions: Sequence[Measurement]) -> Analysis:
    """The results of these setups, with no summary yet."""
    analysis = Analysis([_outline(one, measurement) for one in samples])
    with threadpool_limits(1):  # the ranks fill the cores, and a BLAS's last bit can depend on its threads
        measurement.analyse(samples, analysis)
        for one, result in zip(samples, analysis.setups, strict=True):
            _complete(one, result, measurement, companions)
    return analysis


def _outline(samples: Samples, measurement: Measurement) -> SetupResult:
    """A result with nothing measured yet."""
    setup, standing = samples.setup, samples.standing
    result = SetupResult(
        particles=setup.particles,
        q=setup.q,
        realisations=samples.realisations,
        finished=bool((standing["step"] == setup.steps).all()),
        t_end=0.0,
        tau_end=samples.step * setup.tau_per_step,
        u=None,
        max_energy_error=None,
        state_digest=hashlib.sha256(standing["digest"].tobytes()).hexdigest(),
        notes=[f"Warning: {warning}" for warning in measurement.warnings(setup)],
        name=setup.name,
        title=setup.title,
        method=setup.settings["method"],
        times="log" if setup.windows.logarithmic else "linear",
        harmonics=setup.dynamics.potential.harmonics,
        units=setup.units.name,
        energy=setup.energy,
        temperature=setup.temperature,
        initial_magnetisation=math.sqrt(setup.state.squared_mode(1)),
        system=setup.units,
        external_field=setup.state.field,
        initial_state=setup.state,
        campaign_keys=dict(setup.settings),
        _drawer=partial(draw_answer, measurement),
    )
    if samples.request.theory:
        result.notes += on_smoothing(setup.state.df, setup.dynamics.potential)
    result.put("t_end", samples.step * setup.dt, TIME)
    result.put(setup.axis, setup.edges.copy(), setup.axis_unit, setup.axis)
    result.edges[:] = result.edges.round(12) + 0.0
    return result


def _complete(
    samples: Samples, result: SetupResult, measurement: Measurement, companions: Sequence[Measurement]
) -> None:
    """Adds what does not depend on the measurement."""
    setup = samples.setup
    if samples.windows and not result.history and isinstance(setup.observers[0], LeftCounts):
        record_history(samples, result, min(samples.windows, 25), [])
    if samples.windows and result.max_energy_error is None:
        result.add("max_energy_error", float(samples.standing["worst_energy_error"].max()))
    for companion in companions:
        if result.history and companion.accompanies(setup):
            companion.estimate(samples, result)
    if samples.windows:
        for reference in setup.settings["diagnostics"] or ():
            if windows := _recorded_windows(samples, reference):
                record_diagnostic(samples, result, name_in(reference), windows)
    result.notes += _on_code(setup)
    for observer in setup.observers:
        if isinstance(observer, Snapshots):
            record_snapshots(samples, result, observer)
    if warning := on_energy(setup.dynamics, result.max_energy_error or 0.0, setup.units.time):
        result.notes.append(f"Warning: {warning}")
    is_by_bin = measurement.is_kinetic or is_reference(result.method)
    if is_by_bin and result.outside_range and result.outside_range > WORST_SHARE_OUTSIDE:
        result.notes.append(
            f"Warning: up to {result.outside_range:.0%} of the particles lie outside `range`, so what is given by bin "
            "covers only the rest. Use a wider range, in a new campaign."
        )


def _recorded_windows(samples: Samples, reference: str) -> int:
    """A dropped diagnostic keeps those that every realisation had by then."""
    setup = samples.setup
    for change in setup.settings["code_changes"] or ():
        if change["dropped"] and change["code"] == reference:
            least, _, realisations = change["steps"].get(setup.name, (0, 0, 0))
            is_whole = realisations == samples.standing.size
            return min(samples.windows, int(setup.windows.closed(np.array(least)))) if is_whole else 0
    return samples.windows


def _on_code(setup: Setup) -> Iterator[str]:
    for change in setup.settings["code_changes"] or ():
        if setup.name in change["steps"]:
            least, most, _ = change["steps"][setup.name]
            what = "was dropped" if change["dropped"] else "changed its code"
            yield (
                f"{change['code']} {what} when the realisations stood at steps {least} to {most}, which is t = "
                f"{least * setup.time_per_step:g} to {most * setup.time_per_step:g}."
            )
