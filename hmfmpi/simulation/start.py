"""How a simulation starts: from particles that are drawn from a state, or from a user's own."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, RandomState
from numpy.typing import ArrayLike

from hmfmpi.arrays import Integers, Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.angles import checked_particles, require_velocity_in
from hmfmpi.inputs.arguments import Random, as_random_state, particle_count, shape_of, unwrap
from hmfmpi.inputs.names import require_unswapped
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.species import Species, group_by_mass, species_of
from hmfmpi.states.sampling import Sampler, bath_stream, key_from, particles_digest
from hmfmpi.states.state import State
from hmfmpi.theory.potential import Potential
from hmfmpi.units import MODEL_UNITS, Units


class Start(NamedTuple):
    """The particles at t = 0, and what they bring with them. `u` is in units of the dispersion."""

    theta: Reals
    u: Reals
    q: float
    potential: Potential
    units: Units
    species: tuple[Species, ...]
    #: The user's number of each particle, if they had to be sorted by mass.
    order: Integers | None
    bath_key: int


class DrawOptions(NamedTuple):
    """The arguments of `Simulation` that say how its particles are drawn."""

    particles: int | None
    seed: Random
    realisation: int
    exact_energy: bool
    is_quiet: bool
    masses: ArrayLike | None
    shares: ArrayLike | None
    is_split: bool
    #: The external field at t = 0.
    first_field: float


def drawn_start(state: State, asked: DrawOptions, field: float, model: Model) -> Start:
    """Draw the particles from a state. With a whole-number seed, they are those of a campaign with that seed."""
    if asked.particles is None:
        raise InputError("Say how many particles to draw, as in Simulation(state, particles=1000).")
    count = particle_count(asked.particles, "particles", 2)
    random = as_random_state(asked.seed)
    species = species_of(asked.masses, asked.shares, count)
    is_stream = isinstance(asked.seed, Generator | RandomState)
    seed = 0 if is_stream else int(asked.seed)  # type: ignore[arg-type]
    sampler = Sampler(state, count, seed, asked.exact_energy, asked.is_quiet, field, species, asked.first_field)
    sampler = replace(sampler, has_sites=model != state.model)
    if asked.is_split and not is_stream:
        theta, u = sampler.from_blocks(asked.realisation)
    else:
        theta, u = sampler.realisation(asked.realisation, random if is_stream else None)
    key = key_from(copy.deepcopy(random)) if is_stream else sampler.bath_key  # the user's later draws stay as they were
    if model != state.model:
        return Start(theta, u * state.units.speed, state.q, state.potential, MODEL_UNITS, species, None, key)
    return Start(theta, u, state.q, state.potential, state.units, species, None, key)


def own_start(given: object, asked: DrawOptions, q: float | None, harmonics: Iterable[float], model: Model) -> Start:
    """Take a user's own particles, which are the pair (theta, u). Without a Q, they are in standard units."""
    theta, u = _own_particles(given)
    order = None
    if asked.shares is None and shape_of(asked.masses, "masses") == theta.shape:
        species, order = group_by_mass(asked.masses)  # type: ignore[arg-type]
        theta, u = theta[order], u[order]
        order = order if (np.diff(order) < 0).any() else None
    else:
        species = species_of(asked.masses, asked.shares, theta.size)

    potential = Potential.of(harmonics)
    units = model._units_of_particles(q)
    require_velocity_in(units, unwrap(given[1], "u")[1], "u")  # type: ignore[index]
    q = 2.0 if q is None else q
    random = as_random_state(asked.seed)
    if not isinstance(asked.seed, Generator | RandomState):
        digest = particles_digest((1, 2, theta.size), [theta, u])
        random = bath_stream(int(asked.seed), theta.size, q, digest)
    return Start(theta, u, q, potential, units, species, order, key_from(random))


def _own_particles(given: Any) -> tuple[Reals, Reals]:  # noqa: ANN401
    if not (isinstance(given, tuple | list | np.ndarray) and np.ndim(given[:0]) and len(given) == 2):
        raise InputError(
            "A simulation needs a state, such as hmfmpi.HomogeneousState(hmfmpi.Waterbag(), energy=0.69), or the pair "
            f"(theta, u); got {given!r:.80}."
        )
    require_unswapped(given[0], given[1])
    return checked_particles(given[0], given[1], fewest=2)
