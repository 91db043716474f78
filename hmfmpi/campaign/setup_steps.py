"""How one setup is stepped: as its folder has stored, as its file says, or as hmfmpi chooses."""

from __future__ import annotations

import math
import statistics
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.nbody.driving import ShapeBounds, survey_shape
from hmfmpi.nbody.model import record_of_model
from hmfmpi.nbody.scheme import FRICTION_STEP, SCHEME_BY_NAME, Dynamics
from hmfmpi.states.model_trial import resolving_step, safe_measured_step, try_model
from hmfmpi.states.step_choice import (
    SHAPED_FIELD_STEP,
    Aim,
    Extent,
    Stepping,
    choose_precision,
    choose_stepping,
    shortened_to,
    squared_jumps,
)
from hmfmpi.states.stepping import coarse_for_model, false_resonance_step
from hmfmpi.states.unsteady import StoredParticles

if TYPE_CHECKING:
    from hmfmpi.campaign.setups import Setup

#: A user's field is surveyed over so many steps from the start, and over as many again that are spread over the run.
SURVEYED_STEPS = 2048
#: A model's initial energy is the mean over draws of so many particles in all, within these numbers of draws.
AVERAGED_PARTICLES = 2**18
FEWEST_DRAWS = 16
MOST_DRAWS = 256
#: The multiples of this, modulo 1, are spread evenly, and keep time with no period.
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class StepWishes(NamedTuple):
    """What a measurement asks of a step that hmfmpi chooses. Times are in dynamical times."""

    aim: Aim = Aim.PAPER
    #: The step is halved until it is no longer than this.
    longest: float = math.inf
    #: The step that Rowlands's scheme may take, if that is longer than its own.
    rowlands_step: float | None = None


def stepping_of(setup: Setup, dynamics: Dynamics) -> Stepping:
    """Return a setup's scheme, step and precision. `dynamics` holds all else that acts on it."""
    if stored := setup.fixed.steppings.get(setup.name):
        return Stepping(**stored)
    settings = setup.settings
    if setup.has_implied_step:
        return _implied_stepping(setup, replace(dynamics, scheme=SCHEME_BY_NAME[settings["scheme"]]))

    given = settings.given | (settings.preset_keys.keys() if is_reference(settings.method) else set())
    scheme, dt, precision = (settings[name] if name in given else None for name in Stepping._fields)
    wishes = setup.method.step_wishes(setup)
    if dt:
        stepping = Stepping(scheme or "yoshida", dt * setup.units.speed, "float64")
        cheapest = choose_precision(setup.state, stepping.applied_to(dynamics), wishes.aim)
        return stepping._replace(precision=precision or cheapest)

    if not setup.model._follows_potential:
        measured = setup.model_facts.get("dt", 1.0)  # until its code is loaded, any step will do
        dt = shortened_to(measured, false_resonance_step(setup.state, setup.model))
        return Stepping(scheme or setup.model._default_scheme, _fitted_to_times(setup, dt, wishes.longest), "float64")

    chosen = choose_stepping(
        _extent(setup, dynamics),
        dynamics,
        scheme=scheme,
        precision=precision,
        shape=_shape_bounds(setup, dynamics),
        train=_train(setup, dynamics),
        aim=wishes.aim,
        state=setup.state,
        rowlands_step=wishes.rowlands_step,
    )
    return chosen._replace(dt=_fitted_to_times(setup, chosen.dt, wishes.longest))


def safe_step(setup: Setup) -> float:
    """Return the step that hmfmpi would choose for a setup's scheme. It reads no stored particles."""
    if not setup.model._follows_potential:
        return setup.model_facts.get("safe_dt", math.inf)
    dynamics = setup.dynamics
    extent = Extent.of_state(setup.state, setup.particles)
    if isinstance(setup.state, StoredParticles):
        extent = extent._replace(is_stable=False)
    shape, train = _shape_bounds(setup, dynamics), _train(setup, dynamics)
    return choose_stepping(extent, dynamics, scheme=setup.stepping_keys["scheme"], shape=shape, train=train).dt


def tried_model(setup: Setup, dynamics: Dynamics) -> KeyValues:
    """Try a setup's model on realisation 0, and return all that a reader of the folder will need to know of it."""
    model = setup.model
    settings = setup.settings
    if model._follows_potential or (is_reference(settings.model) and settings.model not in setup.code):
        return {}
    dynamics = replace(dynamics, scheme=SCHEME_BY_NAME[settings.scheme or model._default_scheme])
    theta, u = setup.sampler.realisation(0)
    try:
        trial = try_model(dynamics, theta, u)
        facts = record_of_model(model) | trial._asdict()
        if settings.dt:
            given = Stepping(settings.scheme or "yoshida", settings.dt, "float64").applied_to(dynamics)
            facts["resolving_dt"] = resolving_step(given, theta, u)
            is_coarse = coarse_for_model(setup.state, given, facts["resolving_dt"])
            if is_coarse and math.isfinite(safe := safe_measured_step(given, theta, u)):
                facts["safe_dt"] = safe
    except InputError as error:
        raise InputError(f"At {setup.point.title}: {error}") from None

    return facts | _drawn_energy(setup, replace(dynamics, dt=trial.dt))


def _drawn_energy(setup: Setup, dynamics: Dynamics) -> KeyValues:
    """Return the model's mean energy over some draws, and its standard error. Digits beyond that error are dropped."""
    integrator = dynamics.model._integrator(dynamics)
    stored = setup.settings.stored_particles
    available = stored.states if stored else math.inf
    draws = int(min(max(math.ceil(AVERAGED_PARTICLES / setup.particles), FEWEST_DRAWS), MOST_DRAWS, available))
    energies = []
    for number in range(draws):
        particles = integrator.unpack(integrator.draw(setup.sampler, number))
        energies.append(integrator.total_energy(sum(integrator.energies(particles, np.zeros(1, np.int64)))))
    mean = statistics.fmean(energies)
    error = statistics.stdev(energies) / math.sqrt(draws) if draws < available else 0.0
    if not error:
        return {"energy": mean}
    rounded = round(mean, -math.floor(math.log10(error)))
    return {"energy": rounded, "energy_uncertainty": math.hypot(error, rounded - mean)}


def _extent(setup: Setup, dynamics: Dynamics) -> Extent:
    """Describe a setup's particles. Of stored ones, the first set shows whether they will stay homogeneous."""
    extent = Extent.of_state(setup.state, setup.particles)
    if isinstance(setup.state, StoredParticles) and extent.is_stable:
        theta, u = setup.state.draw(np.random.RandomState(0), setup.particles, 0)
        return extent._replace(is_stable=Extent.of_particles(theta, u, dynamics).is_stable)
    return extent


def _end(setup: Setup) -> float | None:
    """Return the end that the file gives, in dynamical times."""
    settings = setup.settings
    if settings.tau_end:
        return settings.tau_end / setup.kinetics.clock.rate(setup.particles)
    return settings.t_end * setup.units.speed if settings.t_end else None


def _fitted_to_times(setup: Setup, dt: float, longest: float) -> float:
    """Shorten a step, so that it divides the time between records. It need not divide the end, which may move."""
    settings = setup.settings
    window = settings.get("window")
    is_papers_step = setup.units.name == "dispersion" and dt == 0.5 / setup.state.potential.highest
    if window and window >= dt and is_papers_step:  # the window is then rounded to the step
        window = None
    if interval := settings.get("sample_every") or window:
        whole = interval * setup.units.speed
        parts = math.ceil(whole / dt - 1e-9) or 1
        return dt if math.isclose(whole, parts * dt) else whole / parts
    longest = min(longest, _end(setup) or math.inf)
    while dt > longest * (1 + 1e-9):
        dt /= 2
    return dt


def _surveyed_steps(setup: Setup, dynamics: Dynamics) -> tuple[float, int]:
    """Return the length and the number of the steps into which a survey of a user's field divides the run."""
    end = _end(setup) or 1000.0
    dt = min(SHAPED_FIELD_STEP * math.sqrt(setup.q / 2), dynamics.usual_step, end)
    return dt, int(min(end / dt, 1e15))


def _shape_bounds(setup: Setup, dynamics: Dynamics) -> ShapeBounds | None:
    """Return the bounds of a user's field over the run; or None, if there is none or its code is not loaded."""
    if not (dynamics.drive and dynamics.drive.shape):
        return None
    dt, count = _surveyed_steps(setup, dynamics)
    steps = np.union1d(np.arange(min(count, SURVEYED_STEPS)), np.linspace(0, count - 1, SURVEYED_STEPS).round())
    return ShapeBounds().widened(survey_shape(replace(dynamics, dt=dt), steps).max(axis=0))


def _train(setup: Setup, dynamics: Dynamics) -> float:
    """Estimate the sum of the squared jumps of a user's field: over the run, or in a bath over one friction time."""
    if not (dynamics.drive and dynamics.drive.shape):
        return 0.0
    dt, count = _surveyed_steps(setup, dynamics)
    dynamics = replace(dynamics, dt=dt)
    early = min(count, SURVEYED_STEPS)
    total = squared_jumps(survey_shape(dynamics, np.arange(early, dtype=float))).sum()
    if later := count - early:
        steps = early + np.floor(np.arange(SURVEYED_STEPS) * GOLDEN_RATIO % 1 * later)
        total += later * squared_jumps(survey_shape(dynamics, steps)).mean()
    friction = dynamics.bath.friction if dynamics.bath else 0.0
    return float(total) / (1 + friction * count * dt)


def _implied_stepping(setup: Setup, dynamics: Dynamics) -> Stepping:
    """Return the stepping of a setup whose folder stores none, from the campaign's keys."""
    settings = setup.settings
    dt = settings.dt * setup.units.speed if settings.dt else _implied_step(setup, dynamics)
    return Stepping(settings["scheme"], dt, settings["precision"])


def _implied_step(setup: Setup, dynamics: Dynamics) -> float:
    """Return the step that formats 1 to 3 imply where they store no `dt`. No bit of it may change."""
    usual = dynamics.scheme.default_dt
    highest = dynamics.potential.highest
    speed = math.sqrt(dynamics.q / 2)
    steps = [dynamics.usual_step, dynamics.scheme.step_in_field(dynamics.q, dynamics.field)]
    if setup.units.standard:
        is_cluster = setup.state.unperturbed.kinetics.axis.name == "e"  # only a cluster is counted by energy
        steps.append((usual.stationary if is_cluster else usual.standard) / highest * speed)
    if dynamics.drive and dynamics.drive.frequency:
        steps.append(min(1.25 * usual.standard, 0.5) / dynamics.drive.frequency)
    if dynamics.bath:
        steps.append(usual.standard * speed / highest)
        steps.append(dynamics.usual_step / max(dynamics.bath_dispersion, 1))
        steps.append(FRICTION_STEP / dynamics.bath.friction)
    return min(steps)
