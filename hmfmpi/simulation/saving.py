"""A simulation as the settings and the arrays of its file, and back. No code goes into either."""

import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hmfmpi.arrays import Integers
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Bath, Drive
from hmfmpi.simulation.motion import Motion
from hmfmpi.simulation.threads import ThreadedIntegrator
from hmfmpi.simulation.watch import Energy, Watch
from hmfmpi.store.simulation_file import Saved
from hmfmpi.theory.potential import Potential
from hmfmpi.units import Units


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

    @property
    def bath(self) -> Bath | None:
        return Bath.of(self.bath_temperature, self.friction, self.units.time, self.bath_key)


def integrator_for(dynamics: Dynamics) -> Integrator:
    """A split realisation is drawn and summed in blocks, on one rank too."""
    return ThreadedIntegrator(dynamics) if dynamics.split else Integrator(dynamics, ())


def scheme_name(dynamics: Dynamics) -> str:
    return next(name for name, scheme in SCHEME_BY_NAME.items() if scheme == dynamics.scheme)


def saved_of(motion: Motion, facts: Facts, watch: Watch) -> Saved:
    """The motion must be held at rest for as long as the result is in use."""
    dynamics, drive = motion.dynamics, motion.dynamics.drive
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
    }
    others = dict(zip(("tracer_angle", "tracer_velocity", "order"), (*motion.tracers(), facts.order), strict=True))
    with motion.at_rest() as (angle, velocity):
        return Saved(settings, angle, velocity, {name: x for name, x in others.items() if x is not None and x.size})


def restored(saved: Saved) -> tuple[Motion, Facts, Watch]:
    given, units = saved.settings, Units(saved.settings["units"]["name"], saved.settings["units"]["speed"])
    facts = Facts(
        units=units,
        is_quiet=given.get("quiet", False),
        bath_key=given.get("bath_key") or zlib.crc32(saved.velocity.tobytes()),
        bath_temperature=given.get("bath_temperature"),
        friction=given.get("friction"),
        order=saved.others.get("order"),
    )
    frequency = given.get("field_frequency")
    dynamics = Dynamics(
        particles=saved.angle.size,
        q=given["q"],
        dt=given["dt"],
        precision=given["precision"],
        potential=Potential.of(given["harmonics"]),
        scheme=SCHEME_BY_NAME[given["scheme"]],
        split=given["split"],
        field=given.get("field", 0.0),
        drive=None if frequency is None else Drive(frequency, None, units.time),
        bath=facts.bath,
        species=tuple(Species(*one) for one in given.get("species") or ()),
    )
    integrator = integrator_for(dynamics)
    row = np.zeros((), integrator.state_type)
    row["realisation"] = given.get("realisation", 0)
    angle, velocity = integrator.arrays(row)
    angle[:] = saved.angle
    velocity[:] = saved.velocity
    motion = Motion(integrator, row, given["steps"])
    motion.work[0] = given.get("work", 0.0)
    if "tracer_angle" in saved.others:
        motion.add_tracers(saved.others["tracer_angle"], saved.others["tracer_velocity"])
    first = Energy(*given["first_energy"]) if given["first_energy"] else None
    return motion, facts, Watch(first, given.get("first_energy_step", 0))
