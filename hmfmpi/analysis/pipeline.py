"""Analyses what a campaign holds so far. It takes no lock, so it can run beside the job."""

import hashlib
import math
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

from hmfmpi.analysis import plateau
from hmfmpi.analysis.diagnostics import record_diagnostic
from hmfmpi.analysis.history import record_history
from hmfmpi.analysis.measurement import Measurement
from hmfmpi.analysis.request import Request
from hmfmpi.analysis.results import Analysis, SetupResult
from hmfmpi.analysis.samples import Samples
from hmfmpi.analysis.snapshots import record_snapshots
from hmfmpi.campaign.code import name_in
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.settings import methods
from hmfmpi.errors import InputError
from hmfmpi.nbody.accuracy import on_energy
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.storage.indexes import Reader
from hmfmpi.storage.scan import scan
from hmfmpi.theory.smoothing import on_smoothing
from hmfmpi.units import TIME

WORST_SHARE_OUTSIDE = 0.01
_OPTIONS = {"fit": "A fit range", "lag": "--lag", "threshold": "--threshold"}


def measurement_of(campaign: Campaign) -> Measurement:
    """Its method, with the half that analyses."""
    assert isinstance(campaign.method, Measurement)
    return campaign.method


def analysed(reader: Reader, request: Request) -> Analysis:
    """Writes nothing."""
    team, campaign, measurement = reader.team, reader.campaign, measurement_of(reader.campaign)
    for option in (option for option in _OPTIONS if getattr(request, option) and option not in measurement.options):
        owners = " or ".join(
            f'"{name}"' for name, other in methods().items() if option in getattr(other, "options", ())
        )
        raise InputError(f"{_OPTIONS[option]} belongs to campaigns with method = {owners}. Drop it.")
    found = scan(reader)
    for damage in found.damage:
        team.say(f"Warning: {damage}. It is not used; `hmfmpi run {reader.folder.path}` repairs the campaign.")
    samples = [Samples(team, s, found.standings[s.name], found.tables[s.name], request) for s in campaign.setups]
    analysis = Analysis([_outline(one, measurement) for one in samples])
    with threadpool_limits(1):  # the ranks fill the cores, and a BLAS's last bit can depend on its threads
        measurement.analyse(samples, analysis)
        for one, result in zip(samples, analysis.setups, strict=True):
            _complete(one, result)
    analysis.summary[:0] = [line for result in analysis.setups for line in _summary(result, measurement)]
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
        initial_magnetisation=math.sqrt(setup.initial.squared_mode(1)),
        system=setup.units,
    )
    result.notes += on_smoothing(setup.initial.df, setup.dynamics.potential) if samples.request.theory else ()
    result.add("t_end", samples.step * setup.dt, TIME)
    result.add(setup.axis, setup.edges.copy(), setup.axis_unit, setup.axis)
    result.edges[:] = result.edges.round(12) + 0.0
    return result


def _complete(samples: Samples, result: SetupResult) -> None:
    """Adds what does not depend on the measurement."""
    setup = samples.setup
    if samples.windows and not result.history and isinstance(setup.observers[0], LeftCounts):
        record_history(samples, result, min(samples.windows, 25), [])
    if result.history:
        plateau.record(samples, result)
    for reference in (setup.settings["diagnostics"] or ()) if samples.windows else ():
        record_diagnostic(samples, result, name_in(reference))
    for observer in setup.observers:
        if isinstance(observer, Snapshots):
            record_snapshots(samples, result, observer)
    if warning := on_energy(setup.dynamics, result.max_energy_error or 0.0, setup.units.time):
        result.notes.append(f"Warning: {warning}")
    if result.outside_range and result.outside_range > WORST_SHARE_OUTSIDE:
        result.notes.append(
            f"Warning: up to {result.outside_range:.0%} of the particles lie outside `range`, so what is given by bin "
            "covers only the rest. Use a wider range, in a new campaign."
        )
    for note in result.notes:
        samples.team.say(f"{result.title}: {note}")


def _summary(result: SetupResult, measurement: Measurement) -> Iterator[str]:
    end = f"t = {result.t_end:.6g}, τ = {result.tau_end:.4g}{'' if result.finished else ' (unfinished)'}"
    yield f"{result.title}: {result.realisations} realisations to {end}"
    yield f"  Q = {result.q:.6g}, U = {result.energy:.6g}, T = {result.temperature:.6g}; in {result.units} units"
    if result.magnetisation is not None:
        which = "final" if result.history else "mean"
        yield f"  worst energy error {result.max_energy_error:.1e}, {which} magnetisation {result.magnetisation:.3g}"
    yield from (f"  {line}" for line in (measurement.summary(result) if result.magnetisation is not None else ()))
    yield from (f"  {line}" for line in plateau.summary(result))
