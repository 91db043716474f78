"""What a campaign would cost and yield, from a short timing on this machine. Needs neither MPI nor HDF5."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from hmfmpi.campaign import cautions, preset
from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.planning import advice, forecast, resources
from hmfmpi.campaign.planning.pilot import Pilot, Scatter
from hmfmpi.campaign.reading import Source, describe, given_in, in_the_words_of
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError, explaining
from hmfmpi.hpc.memory import in_bytes, memory_at_hand
from hmfmpi.inputs.code import load
from hmfmpi.inputs.importing import users_modules
from hmfmpi.results.result import Result


@dataclass
class SetupPlan(Result):
    """One setup's extent and cost. `flux_error` is a rough forecast, or None with a note."""

    particles: int
    q: float
    steps: int
    windows: int
    t_end: float
    tau_end: float
    stable: bool | None
    nanoseconds_per_particle_step: float
    core_hours: float
    flux_error: float | None
    name: str
    energy: float
    temperature: float
    steady: bool


@dataclass
class Plan(Result):
    """A campaign's cost, on cores like this one."""

    core_hours: float
    ranks: int
    wall_hours: float
    memory_bytes_per_rank: int
    disk_bytes: int
    realisations: int
    setups: list[SetupPlan]
    notes: list[str]
    analysis_core_hours: float  # with the start-up. It is part of `wall_hours`, but not of `core_hours`


@explaining()
@users_modules()
def plan(file: Source, *, ranks: int = 1) -> Plan:
    """What a campaign would cost, from a short timing here. It writes nothing, but runs any Python that is named.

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
    with in_the_words_of(file):
        given = given_in(file, may_load=True)
        description = preset.with_preset(describe(file), given)
        campaign = make_campaign(description, load(description.parts.code, given.objects), given.states)
    campaign.require_measurable()
    notes = list(description.notes)
    if campaign.parts.run.preset:
        notes.append(preset.announced(campaign.parts.run.preset_keys))
    pilot = Pilot(campaign)
    if target := campaign.parts.run.target_error:
        campaign = _at_its_target(campaign, target, pilot, notes)
    count = campaign.realisations
    timings = forecast.timings(campaign)
    reasons = {setup: campaign.method.outside_theory(setup) for setup in campaign.setups}
    notes += _without_theory(reasons)
    setups = [
        _planned(
            campaign, setup, timings[setup.particles], None if reason else _flux_error(campaign, setup, pilot, notes)
        )
        for setup, reason in reasons.items()
    ]
    notes += [f"Warning: {warning}" for warning in cautions.before_running(campaign)]
    notes += advice.cheaper(campaign, ranks)
    memory = int(resources.memory_per_rank(campaign, ranks))
    if (reading := resources.reading_bytes(campaign)) > memory / 10:
        notes.append(f"The first rank needs {in_bytes(reading)} more, to read the stored particles.")
    if memory + reading > memory_at_hand():
        notes.append("Warning: one rank would need more memory than this machine has. Use more nodes.")
    hours = sum(setup.core_hours for setup in setups)
    wall = max(hours / ranks, 0 if campaign.parts.run.split else max(setup.core_hours for setup in setups) / count)
    disk = resources.disk(campaign, ranks, 3600 * wall)
    alone, shared = (seconds / 3600 for seconds in forecast.analysis_seconds(campaign))
    wall += alone + shared / min(ranks, 4)
    return Plan(hours, int(ranks), wall, memory, disk, count, setups, list(dict.fromkeys(notes)), alone + shared)


def _without_theory(reasons: Mapping[Setup, str | None]) -> list[str]:
    first, *others = reasons.values()
    if first and set(others) == {first}:
        return [f"No theory for any setup: {first}."]
    return [f"{setup}: No theory: {reason}." for setup, reason in reasons.items() if reason]


def _expected_scatter(campaign: Campaign, pilot: Pilot) -> Scatter | None:
    """It comes from a pilot; or where that would take too long, from the method's own forecast of its flux."""
    if found := pilot.scatter():
        return found
    if any(map(campaign.method.outside_theory, campaign.setups)):
        return None
    errors = [_flux_error(campaign, setup, pilot, []) for setup in campaign.setups]
    known = [error for error in errors if error is not None]
    return Scatter(campaign.realisations, max(known)) if len(known) == len(errors) else None


def _at_its_target(campaign: Campaign, target: float, pilot: Pilot, notes: list[str]) -> Campaign:
    from hmfmpi.campaign.analysis.target import needed

    cap = campaign.parts.run.most_realisations
    if scatter := _expected_scatter(campaign, pilot):
        wanted = max(needed(*scatter, target), campaign.realisations)
        count = min(math.ceil(wanted), campaign.description.most_realisations)
        notes.append(
            f"target_error = {target:g} needs about {wanted:.2g} realisations, to within a factor of 2; "
            f"{count} are priced."
        )
    else:
        count = campaign.description.most_realisations if cap else campaign.realisations
        priced = f"its cap of {count} realisations" if cap else f"only the first {count} realisations"
        notes.append(
            f"A pilot would take too long here, or gives no error, so target_error is priced at {priced}. "
            "A run with a small `realisations` says how many it needs."
        )
    return replace(campaign, description=replace(campaign.description, realisations=count))


def _planned(campaign: Campaign, setup: Setup, nanoseconds: float, flux_error: float | None) -> SetupPlan:
    particle_steps = campaign.realisations * setup.systems * setup.particles * setup.steps
    return SetupPlan(
        particles=setup.particles,
        q=setup.q,
        steps=setup.steps,
        windows=int(setup.driver.windows(np.array(0), np.array(setup.steps))),
        t_end=setup.steps * setup.time_per_step,
        tau_end=setup.steps * setup.tau_per_step,
        stable=setup.kinetics.stable,
        nanoseconds_per_particle_step=nanoseconds,
        core_hours=particle_steps * nanoseconds / 3.6e12,
        flux_error=flux_error,
        name=setup.name,
        energy=setup.energy,
        temperature=setup.temperature,
        steady=setup.kinetics.is_steady,
    )


def _flux_error(campaign: Campaign, setup: Setup, pilot: Pilot, notes: list[str]) -> float | None:
    error = campaign.method.forecast(setup, partial(pilot.main_records, setup))
    if isinstance(error, str):
        notes.append(f"No error is forecast: {error}. A small campaign would tell.")
    return error / campaign.realisations**0.5 if isinstance(error, float) else None
