"""The one place where keys become `Dynamics`: for a campaign's setup, a new simulation and a loaded one."""

from collections.abc import Callable
from typing import Any, NamedTuple

from hmfmpi.nbody.model import Model
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Bath, Drive
from hmfmpi.theory.potential import Potential
from hmfmpi.units import Units


class Surroundings(NamedTuple):
    """What acts on the particles from outside. The names are those of the keys, and the units are the user's."""

    field: float = 0.0
    field_frequency: float | None = None
    #: A function of time that multiplies the field; or True, if there is one that is not at hand.
    field_shape: Callable[[Any], Any] | bool | None = None
    bath_temperature: float | None = None
    friction: float | None = None

    def drive(self, units: Units) -> Drive | None:
        """Return how the field changes in time, or None if it is steady."""
        if not (self.field and (self.field_frequency or self.field_shape)):
            return None
        shape = self.field_shape if callable(self.field_shape) else None
        return Drive((self.field_frequency or 0.0) * units.time, shape, units.time)

    def bath(self, units: Units, noise_key: int) -> Bath | None:
        """Return the heat bath, or None if there is no friction."""
        return Bath.of(self.bath_temperature, self.friction, units.time, noise_key)


def assemble_dynamics(
    *,
    particles: int,
    q: float,
    potential: Potential,
    species: tuple[Species, ...],
    surroundings: Surroundings,
    units: Units,
    noise_key: int,
    split: bool,
    model: Model,
) -> Dynamics:
    """Return the potential, masses, field and bath, with dt left at 0. The step and the scheme are chosen from them."""
    return Dynamics(
        particles=particles,
        q=model._own_q(q) or 2.0,  # at which a velocity is the same in both systems of units
        dt=0,
        potential=potential,
        split=split,
        field=surroundings.field,
        drive=surroundings.drive(units),
        bath=surroundings.bath(units, noise_key),
        species=species,
        model=model,
    )
