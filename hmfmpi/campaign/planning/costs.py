"""What a campaign would cost and yield, from a short timing on this machine. Needs neither MPI nor HDF5."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from hmfmpi.campaign import preset, setup_warnings
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.dictionary import objects_in
from hmfmpi.campaign.planning import advice, forecast, resources
from hmfmpi.campaign.planning.pilot import Need, Pilot
from hmfmpi.campaign.reading import Source, read_settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError, explain_system_errors
from hmfmpi.hpc.memory import format_bytes, memory_limit
from hmfmpi.inputs.code import load
from hmfmpi.inputs.importing import users_modules
from hmfmpi.results.result import Result


@dataclass
class SetupPlan(Result):
    """One setup's extent and cost. `flux_error` is a rough forecast, or None with a note."""

    name: str
    particles: int
    q: float
    energy: float
    temperature: float
    dt: float
    scheme: str
    precision: str
    steps: int
    windows: int
    t_end: float
    tau_end: float
    steady: bool
    stable: bool | None
    nanoseconds_per_particle_step: float
    core_hours: float
    flux_error: float | None


@dataclass
class Plan(Result):
    """A campaign's cost, on cores like this one."""

    core_hours: float
    analysis_core_hours: float  # with the start-up. It is part of `wall_hours`, but not of `core_hours`
    ranks: int
    wall_hours: float
    memory_bytes_per_rank: int
    disk_bytes: int
    realisations: int
    setups: list[SetupPlan]
    notes: list[str]


@explain_system_errors()
@users_modules()
def plan(file: Source, *, ranks: int = 1) -> Plan:
    """Estimate what a campaign would cost, from a short timing on this machine.

    It writes nothing, but runs any Python that the campaign names.

    Parameters
    ----------
    file : path or dict
        A campaign file, or a dictionary of its keys.
    ranks : int
        For the wall time and the memory.

    Returns
    -------
    Plan
        With `core_hours`, `wall_hours`, `memory_bytes_per_rank`, `disk_bytes`, `setups` and `notes`.
    """
    if not (isinstance(ranks, Integral) and ranks > 0):
        raise InputError(f"--ranks must be a whole number, 1 or more; got {ranks!r}.")
    objects = objects_in(file)
    settings = preset.with_preset(read_settings(file), objects, may_load=True)
    campaign = make_campaign(settings, load(settings.code, objects.code), objects.states)
    campaign.require_measurable()
    notes = list(settings.notes)
    if campaign.settings.preset:
        notes.append(preset.announcement(campaign.setups))
    pilot = Pilot(campaign)
    if target := campaign.settings.target_error:
        campaign = _with_realisations_for_target(campaign, target, pilot, notes)
    setups = _plan_setups(campaign, pilot, notes)
    notes += [f"Warning: {warning}" for warning in setup_warnings.before_running(campaign)]
    notes += advice.cost_advice(campaign, ranks)
    memory = int(resources.memory_per_rank(campaign, ranks))
    notes += _memory_notes(campaign, memory)

    core_hours = sum(setup.core_hours for setup in setups)
    stepping_hours = core_hours / ranks
    if not campaign.settings.split:  # then the longest realisation must fit on one rank
        longest = max(setup.core_hours for setup in setups) / campaign.realisations
        stepping_hours = max(stepping_hours, longest)
    serial_seconds, shared_seconds = forecast.analysis_seconds(campaign)
    return Plan(
        core_hours=core_hours,
        analysis_core_hours=(serial_seconds + shared_seconds) / 3600,
        ranks=int(ranks),
        wall_hours=stepping_hours + (serial_seconds + shared_seconds / min(ranks, 4)) / 3600,
        memory_bytes_per_rank=memory,
        disk_bytes=resources.peak_disk_bytes(campaign, ranks, 3600 * stepping_hours),
        realisations=campaign.realisations,
        setups=setups,
        notes=list(dict.fromkeys(notes)),
    )


def _plan_setups(campaign: Campaign, pilot: Pilot, notes: list[str]) -> list[SetupPlan]:
    """Return each setup's plan, and add notes on those that have no theory or no forecast of their error."""
    nanoseconds = forecast.time_particle_steps(campaign)
    reasons = {setup: campaign.method.outside_theory(setup) for setup in campaign.setups}
    notes += _no_theory_notes(reasons, "kinetic theory" if campaign.method.is_kinetic else "theory")
    plans = []
    for setup, reason in reasons.items():
        flux_error = None if reason else _flux_error(campaign, setup, pilot, notes)
        plans.append(_plan_setup(campaign, setup, nanoseconds[setup.name], flux_error))
    return plans


def _memory_notes(campaign: Campaign, memory_per_rank: int) -> list[str]:
    notes = []
    reading = resources.reading_bytes(campaign)
    if reading > memory_per_rank / 10:
        notes.append(f"The first rank needs {format_bytes(reading)} more, to read the stored particles.")
    if memory_per_rank + reading > memory_limit():
        notes.append("Warning: one rank would need more memory than this machine has. Use more nodes.")
    return notes


def _no_theory_notes(reasons: Mapping[Setup, str | None], theory: str) -> list[str]:
    """Return a note for each setup that has no theory, or one note if all have the same reason."""
    first, *others = reasons.values()
    if first and set(others) == {first}:
        return [f"No {theory} for any setup: {first}."]
    return [f"No {theory} for {setup}: {reason}." for setup, reason in reasons.items() if reason]


def _expected_need(campaign: Campaign, target: float, pilot: Pilot) -> Need | None:
    """Return the realisations that a target would take, or None if there is no telling.

    They come from a pilot. Where that would take too long, they come from the method's own forecast of its flux.
    """
    from hmfmpi.campaign.analysis.target import needed, unreachable_reason

    if reason := unreachable_reason(map(campaign.method.foreseen_bias, campaign.setups), target):
        return Need(math.inf, reason)
    if found := pilot.need(target):
        return found
    if any(map(campaign.method.outside_theory, campaign.setups)):
        return None
    errors = [_flux_error(campaign, setup, pilot, []) for setup in campaign.setups]
    known = [error for error in errors if error is not None]
    return Need(needed(campaign.realisations, max(known), target)) if len(known) == len(errors) else None


def _with_realisations_for_target(campaign: Campaign, target: float, pilot: Pilot, notes: list[str]) -> Campaign:
    """Return the campaign with as many realisations as its `target_error` would need, and add a note on that."""
    from hmfmpi.campaign.analysis.target import rough_count

    most = campaign.settings.realisations_cap
    need = _expected_need(campaign, target, pilot)
    if need and need.unreachable:
        count = campaign.realisations
        notes.append(f"Warning: {need.unreachable}. Only the first {count} realisations are priced.")
    elif need:
        wanted = max(need.realisations, campaign.realisations)
        count = min(math.ceil(wanted), most)
        notes.append(
            f"target_error = {target:g} needs about {rough_count(wanted)} realisations, to within a factor of 2; "
            f"{count} are priced."
        )
    else:
        if campaign.settings.most_realisations:
            count = most
            priced = f"its cap of {count} realisations"
        else:
            count = campaign.realisations
            priced = f"only the first {count} realisations"
        notes.append(
            f"A pilot would take too long here, or gives no error, so target_error is priced at {priced}. "
            "A run with a small `realisations` says how many it needs."
        )
    return replace(campaign, settings=campaign.settings.changed(realisations=count))


def _plan_setup(campaign: Campaign, setup: Setup, nanoseconds: float, flux_error: float | None) -> SetupPlan:
    particle_steps = campaign.realisations * setup.systems * setup.particles * setup.steps
    return SetupPlan(
        name=setup.name,
        particles=setup.particles,
        q=setup.reported_q,
        energy=setup.energy,
        temperature=setup.temperature,
        **setup.stepping_keys,
        steps=setup.steps,
        windows=int(setup.driver.windows(np.array(0), np.array(setup.steps))),
        t_end=setup.steps * setup.time_per_step,
        tau_end=setup.steps * setup.tau_per_step,
        steady=setup.kinetics.is_steady,
        stable=setup.kinetics.stable,
        nanoseconds_per_particle_step=nanoseconds,
        core_hours=particle_steps * nanoseconds / 3.6e12,
        flux_error=flux_error,
    )


def _flux_error(campaign: Campaign, setup: Setup, pilot: Pilot, notes: list[str]) -> float | None:
    """Return the error that is forecast for a setup's flux. If there is none, add any reason to the notes.

    A `target_error` sets the error, and has a note of its own.
    """
    error = campaign.method.forecast(setup, partial(pilot.main_records, setup))
    if isinstance(error, str) and not campaign.settings.target_error:
        notes.append(f"No error is forecast: {error}. A small campaign would tell.")
    return error / campaign.realisations**0.5 if isinstance(error, float) else None
