"""A little of the guard in scripts/checks/symmetries.py. Each symmetry holds, and fails once the code is broken."""

import numpy as np
import pytest
import symmetries
from campaigns import quick_only

from hmfmpi.campaign import admission
from hmfmpi.nbody import spin_integrator, spin_kernel
from hmfmpi.nbody.observers import compiled
from hmfmpi.nbody.surroundings import Bath, Drive
from hmfmpi.states.sampling import Sampler
from hmfmpi.states.state import State
from hmfmpi.states.unsteady import RippledState, StoredParticles
from hmfmpi.theory.potential import Potential


def spoiling(owner, name, spoil):
    """A fault: `spoil` takes what a method returns, and then its arguments, and gives what it returns instead."""
    sound = getattr(owner, name)
    return owner, name, lambda *arguments: spoil(sound(*arguments), *arguments)


def warp_angles(drawn, *_):
    theta, u = drawn
    return theta + 0.01 * np.sin(theta + 0.3), u


def heat_species(drawn, sampler, *_):
    theta, u = drawn
    return theta, u * (1.01 if sampler.species else 1)


WARPED = spoiling(StoredParticles, "draw", warp_angles)
#: By symmetry: a method, a state, and a fault as the arguments of `setattr`.
CASES = {
    "adding_a_velocity": (
        "relaxation",
        "cluster",
        spoiling(StoredParticles, "draw", lambda drawn, *_: (drawn[0], drawn[1] - drawn[1].mean())),
    ),
    "a_cluster_at_rest_stays": ("drift", "cluster", (Sampler, "_shifts_cluster", False)),
    "turning": ("lifetime", "unstable", WARPED),
    "mirroring": ("lifetime", "arc", WARPED),
    "two_species_of_one_mass": ("drift", "arc", spoiling(Sampler, "realisation", heat_species)),
    "a_bath_without_friction": (
        "drift",
        "arc",
        spoiling(Bath, "of", lambda bath, *_: bath and bath._replace(friction=1e-3)),
    ),
    "a_ripple_of_no_height": ("drift", "arc", spoiling(RippledState, "velocities", lambda u, *_: 1.01 * u)),
    "a_last_harmonic_of_zero": (
        "drift",
        "arc",
        spoiling(Potential, "of", lambda sound, given: Potential((1.01,)) if len(given) > 1 else sound),
    ),
    "a_field_shape_of_one": ("drift", "arc", spoiling(Drive, "at", lambda factor, *_: 1.01 * factor)),
    "moving_a_factor_into_field_shape": (
        "drift",
        "arc",
        (Sampler, "_field_at_start", property(lambda sampler: sampler.field)),
    ),
    "scaling_all_energies": (
        "drift",
        "rippled",
        spoiling(State, "_units_at", lambda found, *_: (found[0] + 0.01, found[1])),
    ),
    "doubling_the_spins_hamiltonian": (
        "drift",
        "spins",
        (spin_integrator, "spin_parameters", lambda dynamics, d, _: spin_kernel.spin_parameters(dynamics, d, 1.0)),
    ),
    "the_second_harmonic_for_the_first": ("drift", "unstable", WARPED),
    "asking_for_more_exponents": (
        "lyapunov",
        "unstable",
        spoiling(compiled, "first_tangent", lambda vectors, *_: vectors[::-1]),
    ),
    "extending": ("lifetime", "arc", (admission, "extended", lambda stored, *_: stored)),
}
#: These need only the plain kernel.
QUICK = ("adding_a_velocity", "a_cluster_at_rest_stays", "turning", "mirroring", "a_ripple_of_no_height", "extending")


@pytest.mark.parametrize("name", quick_only(symmetries.SYMMETRIES, *QUICK))
def test_a_symmetry_holds_and_sees_a_fault(monkeypatch, name):
    method, state, fault = CASES[name]
    assert symmetries.faults(name, method, state) == []
    monkeypatch.setattr(*fault)
    assert symmetries.faults(name, method, state)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turning", "mirroring"])
def test_an_own_model_has_the_symmetries_of_its_hamiltonian(name):
    assert symmetries.faults(name, "drift", "own-model") == []
