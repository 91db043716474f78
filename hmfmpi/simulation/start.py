"""How a simulation starts: from particles that are drawn from a state, or from a user's own."""

import numbers
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, RandomState

from hmfmpi.arguments import LARGEST, Random, as_random_state, finite, particle_count, unit_of, whole_number
from hmfmpi.arrays import Reals
from hmfmpi.errors import InputError
from hmfmpi.inputs.names import Column
from hmfmpi.inputs.particles import in_radians, on_degrees
from hmfmpi.model.potential import HMF, Potential
from hmfmpi.nbody.scheme import PRECISIONS, SCHEMES, Scheme
from hmfmpi.states.sampling import SAMPLINGS, Sampler
from hmfmpi.states.state import State
from hmfmpi.units import Units


class Launch(NamedTuple):
    """The particles at t = 0, and what they bring with them. `u` and the step are in units of the dispersion."""

    theta: Reals
    u: Reals
    q: float
    potential: Potential
    units: Units
    usual_step: float


def require_method(dt: float | None, scheme: str, precision: str, sampling: str) -> None:
    if dt is not None and not (isinstance(dt, numbers.Real) and 0 < abs(dt) < LARGEST):
        raise InputError(f"dt must be a finite number other than 0, and below 1e50; got {dt!r}.")
    choices = ("precision", precision, PRECISIONS), ("scheme", scheme, SCHEMES), ("sampling", sampling, SAMPLINGS)
    for name, given, known in choices:
        if not (isinstance(given, str) and given in known):
            raise InputError(f"{name} must be one of {', '.join(known)}; got {given!r}.")


def checked_q(q: float) -> float:
    if not (isinstance(q, numbers.Real) and 1 / LARGEST < q < LARGEST):
        raise InputError(f"q must be a positive number, from 1e-50 to 1e50; got {q!r}.")
    return float(q)


def drawn_start(
    state: State,
    particles: int | None,
    seed: Random,
    realisation: int,
    exact_energy: bool,
    is_quiet: bool,
    field: float,
    scheme: Scheme,
) -> Launch:
    """With a whole number for the seed, the particles are those of a campaign with that seed."""
    if particles is None:
        raise InputError("Say how many particles to draw, as in Simulation(state, particles=1000).")
    count = particle_count(particles, "particles", 2)
    which = whole_number(realisation, "realisation", 0, 1e9)
    random = as_random_state(seed)
    is_stream = isinstance(seed, Generator | RandomState)
    sampler = Sampler(state, count, 0 if is_stream else int(seed), exact_energy, is_quiet, field)  # type: ignore[arg-type]
    theta, u = sampler.realisation(which, random if is_stream else None)
    return Launch(theta, u, state.q, state.potential, state.units, sampler.usual_step(scheme))


def own_start(given: object, q: float | None, harmonics: Iterable[float] | None, scheme: Scheme) -> Launch:
    """`given` should be the pair (theta, u). Without a Q, they are in standard units."""
    theta, u = _own_particles(given)
    potential = HMF if harmonics is None else Potential.of(harmonics)
    units = Units("standard" if q is None else "dispersion")
    step = _usual_step(u, units, potential, scheme)
    return Launch(theta, u, 2.0 if q is None else checked_q(q), potential, units, step)


def _own_particles(given: Any) -> tuple[Reals, Reals]:  # noqa: ANN401
    if not (isinstance(given, tuple | list | np.ndarray) and np.ndim(given[:0]) and len(given) == 2):
        raise InputError(
            "A simulation needs a state, such as hmfmpi.HomogeneousState(hmfmpi.Waterbag(), energy=0.69), or the pair "
            f"(theta, u); got {given!r:.80}."
        )
    angle, velocity = (
        Column(finite(x, name), name, "", unit_of(x)) for name, x in zip(("theta", "u"), given, strict=True)
    )
    theta, u = angle.values, velocity.values
    if theta.ndim != 1 or theta.shape != u.shape or theta.size < 2:
        raise InputError(f"theta and u must be 1-D and of one length, 2 or more; got {theta.shape} and {u.shape}.")
    theta = in_radians(angle, velocity, sure=True)
    if not angle.unit and (warning := on_degrees(theta)):
        warnings.warn(f"In hmfmpi.Simulation, {warning} Use numpy.radians if they are degrees.", RuntimeWarning, 4)
    return theta, u


def _usual_step(u: Reals, units: Units, potential: Potential, scheme: Scheme) -> float:
    """For a user's own particles: that of a homogeneous state as hot as they are, to two figures."""
    usual = scheme.default_dt
    if not units.standard:
        return usual.dispersion / potential.highest
    return float(f"{min(usual.standard, usual.dispersion / (float(u.std()) or 1)) / potential.highest:.2g}")
