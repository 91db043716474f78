"""A simulation as the settings and the arrays of its file, and back. No code goes into either."""

from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hmfmpi.arrays import Integers
from hmfmpi.campaign.dynamics import Surroundings, assemble_dynamics
from hmfmpi.errors import InputError
from hmfmpi.nbody.driving import ShapeBounds
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.model import RING, model_of_record, record_of_model
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Drive
from hmfmpi.simulation.motion import Motion
from hmfmpi.simulation.threads import ThreadedIntegrator
from hmfmpi.simulation.watch import Energy, Watch
from hmfmpi.states.step_choice import Stepping
from hmfmpi.store.simulation_file import Saved
from hmfmpi.theory.potential import Potential
from hmfmpi.units import Units

#: A model's energy may differ from the saved one by this share of its scale, as another machine rounds otherwise.
SAME_ENERGY = 1e-5


@dataclass(frozen=True)
class Facts:
    """What a simulation knows of itself, beside its motion. The bath's two numbers are as the user gave them."""

    units: Units
    is_quiet: bool
    bath_key: int
    bath_temperature: float | None = None
    friction: float | None = None
    #: The user's number of each particle, if they had to be sorted by mass.
    order: Integers | None = None
    #: Whether hmfmpi chose the step, and so may shorten it.
    is_step_chosen: bool = False
    #: Whether it chose the scheme too, and so may change that.
    is_scheme_chosen: bool = False
    #: What a field that is a user's function has been seen to stay within.
    shape_bounds: ShapeBounds = ShapeBounds()  # noqa: RUF009
    #: The sum of the squares of that field's jumps so far.
    squared_jumps: float = 0.0


def integrator_for(dynamics: Dynamics) -> Integrator:
    """Return the integrator of one simulation. A split one is drawn and summed in blocks, on one rank too."""
    return ThreadedIntegrator(dynamics) if dynamics.split else dynamics.model._integrator(dynamics)


def scheme_name(dynamics: Dynamics) -> str:
    return next(name for name, scheme in SCHEME_BY_NAME.items() if scheme == dynamics.scheme)


def saved_of(motion: Motion, facts: Facts, watch: Watch) -> Saved:
    """Return what a simulation's file holds. The motion must be held at rest for as long as that is in use."""
    dynamics = motion.dynamics
    drive = dynamics.drive
    settings: dict[str, Any] = {
        "q": dynamics.q,
        "dt": dynamics.dt,
        "precision": dynamics.precision,
        "harmonics": dynamics.potential.harmonics,
        "scheme": scheme_name(dynamics),
        "split": dynamics.split,
        "field": dynamics.field,
        "units": asdict(facts.units),
        "steps": motion.steps,
        "first_energy": None if drive and not drive.frequency else watch.first,
        "first_energy_step": watch.since,
        "quiet": facts.is_quiet,
        "realisation": motion.realisation,
        "bath_key": facts.bath_key,
        "work": float(motion.work[0]),
        "species": dynamics.species or None,
        "field_frequency": drive and drive.frequency,  # 0 stands for a user's function
        "bath_temperature": facts.bath_temperature,
        "friction": facts.friction,
        "step_chosen": facts.is_step_chosen,
        "scheme_chosen": facts.is_scheme_chosen,
        "shape_bounds": facts.shape_bounds,
        "squared_jumps": facts.squared_jumps,
    }
    if dynamics.model._is_named_in_files:
        settings["model"] = record_of_model(dynamics.model)
        settings["energy_scale"] = watch.scale
    tracer_angle, tracer_velocity = motion.tracers()
    others = {"tracer_angle": tracer_angle, "tracer_velocity": tracer_velocity, "order": facts.order}
    with motion.at_rest() as (angle, velocity):
        return Saved(settings, angle, velocity, {name: x for name, x in others.items() if x is not None and x.size})


def _energy(motion: Motion) -> float:
    return motion.integrator.total_energy(Energy.of(motion).total)


def with_model_energy(saved: Saved, motion: Motion) -> Saved:
    """Add the energy that a user's model gives the particles, by which a load can tell that it has changed."""
    if not record_of_model(motion.dynamics.model)["built_in"]:
        with suppress(InputError):  # its code may not be loaded
            saved.settings["model_energy"] = _energy(motion)
    return saved


def require_same_energy(motion: Motion, saved: float | None) -> None:
    """Refuse a user's model that gives the saved particles another energy than it did."""
    if saved is not None and abs((now := _energy(motion)) - saved) > SAME_ENERGY * motion.energy_scale():
        raise InputError(
            f"The model {motion.dynamics.model._title} has changed: it gives the saved particles the energy "
            f"{now:.12g}, where it gave {saved:.12g}. Restore it; or load without model=, and start a new "
            "Simulation((theta, u), model=...)."
        )


def restored(saved: Saved, model: object = None) -> tuple[Motion, Facts, Watch]:
    """Return the parts of the simulation that a file holds, with the user's `model` if they gave it."""
    stored = saved.settings
    units = Units(stored["units"]["name"], stored["units"]["speed"])
    facts = Facts(
        units=units,
        is_quiet=stored["quiet"],
        bath_key=stored["bath_key"],
        bath_temperature=stored["bath_temperature"],
        friction=stored["friction"],
        order=saved.others.get("order"),
        is_step_chosen=stored["step_chosen"],
        is_scheme_chosen=stored["scheme_chosen"],
        shape_bounds=ShapeBounds(*stored["shape_bounds"]),
        squared_jumps=stored["squared_jumps"],
    )
    dynamics = assemble_dynamics(
        particles=saved.velocity.size,
        q=stored["q"],
        potential=Potential.of(stored["harmonics"]),
        species=tuple(Species(*one) for one in stored["species"] or ()),
        surroundings=Surroundings(stored["field"], bath_temperature=facts.bath_temperature, friction=facts.friction),
        units=units,
        noise_key=facts.bath_key,
        split=stored["split"],
        model=model_of_record(stored.get("model") or record_of_model(RING), model),
    )
    # The step and the drive's frequency are stored in dynamical times, to the last bit.
    frequency = stored["field_frequency"]
    drive = None if frequency is None else Drive(frequency, None, units.time)
    stepping = Stepping(stored["scheme"], stored["dt"], stored["precision"])
    integrator = integrator_for(stepping.applied_to(replace(dynamics, drive=drive)))

    row = np.zeros((), integrator.state_type)
    row["realisation"] = stored["realisation"]
    angle, velocity = integrator.arrays(row)
    angle[:] = saved.angle
    velocity[:] = saved.velocity
    motion = Motion(integrator, row, stored["steps"])
    motion.work[0] = stored["work"]
    if "tracer_angle" in saved.others:
        motion.add_tracers(saved.others["tracer_angle"], saved.others["tracer_velocity"])
    first = Energy(*stored["first_energy"]) if stored["first_energy"] else None
    return motion, facts, Watch(first, stored["first_energy_step"], stored.get("energy_scale"))
