"""The [initial] keys: from them to each setup's state, and from a state that is given in Python back to them."""

import inspect
import json
import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.campaign.settings import LEVELS, OPENINGS, Settings
from hmfmpi.campaign.stored_functions import StorableLaw, law_of, record_of, table_of
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key, KeyValues
from hmfmpi.inputs.names import checked_columns
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Drive
from hmfmpi.states.choosing import state_of, thermal_state
from hmfmpi.states.sampling import SAMPLINGS, Sampler
from hmfmpi.states.state import Level, State
from hmfmpi.states.unsteady import Moments, ParticleSets, StoredParticles, add_ripple
from hmfmpi.theory.density import as_distribution
from hmfmpi.theory.distributions import ALPHA_RANGE, Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.tabulated import SMOOTHING_RANGE

#: By the value of `distribution`.
DISTRIBUTIONS: dict[str, Callable[[KeyValues], StorableLaw | None]] = {
    "generalised-gaussian": lambda given: GeneralisedGaussian(given["alpha"]),
    "gaussian": lambda given: GeneralisedGaussian(2),
    "boltzmann": lambda given: GeneralisedGaussian(2),
    "waterbag": lambda given: Waterbag(),
    "gaussian-mixture": lambda given: GaussianMixture(given["weights"], given["means"], given["widths"]),
    "table": lambda given: table_of(given["table"][0], given["table"][1], given["smoothing"]),
    "particles": lambda given: None,
    "function": lambda given: law_of(given["function"]),
}
_OF_LAWS = ("distribution", "alpha", "weights", "means", "widths", "table", "smoothing", "function")
_key = partial(Key, section="initial")
_of_peaks = partial(_key, high=1e6, most=100, required=True, owner=("distribution", "gaussian-mixture"))
_of_files = partial(_key, owner=("distribution", "table", "particles"))
KEYS = (
    _key("distribution", str, "F(u), or stored particles", "generalised-gaussian", choices=DISTRIBUTIONS),
    _key("alpha", float, "the exponent of a generalised Gaussian, and of no other distribution", 4.0, *ALPHA_RANGE),
    _of_peaks("weights", float, "the share of each peak of a mixture", low=1e-6),
    _of_peaks("means", float, "where each peak lies", low=-1e6),
    _of_peaks("widths", float, "each peak's standard deviation", low=1e-6),
    _of_files("file", str, "the path of a table or of particles", shapes=False, required=True),
    _of_files(
        "columns",
        str,
        "where the file has u and F, or the angle, the velocity and any masses",
        most=3,
        shapes=False,
        check=checked_columns,
        rule="two or three names, or numbers from 1 up",
    ),
    _key(
        "smoothing",
        float,
        "fit the table by Gaussians this many dispersions wide; try 0.15",
        None,
        *SMOOTHING_RANGE,
        owner=("distribution", "table"),
    ),
    _key("magnetisation", float, "M₀: of angles uniform on an arc, or of a stationary state", [0.0], 0, 1, sweep=True),
    _key("stationary", bool, "a steady magnetised state, with the given `magnetisation` or `energy`", False),
    _key("exact_energy", bool, "shift and scale each realisation to the state's own momentum and energy", False),
    _key("sampling", str, "random draws, or a lattice that has none of their noise", "random", choices=SAMPLINGS),
    _key("perturbation", float, "ε: the density in θ is multiplied by 1 + ε cos θ", 0.0, -1, 1),
)


class Point(NamedTuple):
    """One combination of the keys that a campaign sweeps. A stationary state that is given by its M has no `level`."""

    particles: int
    level: Level | None
    magnetisation: float
    field: float
    field_frequency: float | None = None
    bath_temperature: float | None = None
    friction: float | None = None

    @property
    def openings(self) -> dict[str, float]:
        """The values of its drive's and its bath's keys."""
        return {name: getattr(self, name) for name in OPENINGS if getattr(self, name) is not None}

    def name(self, unnamed: float | None) -> str:
        """Return its setup's name, which leaves out the magnetisation `unnamed`."""
        name = f"N{self.particles}"
        if self.level:
            name += f"_{LEVELS[self.level.name]}{_shortest(self.level.value)}"
        if not self.level or self.magnetisation != unnamed:
            name += f"_M{_shortest(self.magnetisation)}"
        if self.field:
            name += f"_h{_shortest(self.field)}"
        letters = {"field_frequency": "w", "bath_temperature": "B", "friction": "g"}
        return name + "".join(f"_{letters[key]}{_shortest(value)}" for key, value in self.openings.items())

    def title(self, sweeps_magnetisation: bool) -> str:
        """Return its setup's name for a person."""
        title = f"N = {self.particles}"
        if not self.level:
            title += f", M = {self.magnetisation:g}"
        else:
            title += f", {LEVELS[self.level.name]} = {self.level.value:g}"
            if sweeps_magnetisation:
                title += f", M₀ = {self.magnetisation:g}"
        if self.field:
            title += f", h = {self.field:g}"
        return title + "".join(f", {OPENINGS[key]} = {value:g}" for key, value in self.openings.items())


def _shortest(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


@lru_cache(maxsize=4)
def _law(keys: str) -> StorableLaw | None:
    """Make a distribution function once, so that setups share it, and the theory that is kept for it."""
    settings = json.loads(keys)
    return DISTRIBUTIONS[settings["distribution"]](settings)


def law_in(settings: Mapping[str, Any]) -> StorableLaw | None:
    """Return the campaign's distribution function, or None for stored particles."""
    return _law(json.dumps({name: settings[name] for name in _OF_LAWS}))


class StatesByPoint:
    """The state at each point of a campaign: the one that was `given` from Python, or else one made from the keys."""

    def __init__(self, settings: Settings, given: Iterable[State]) -> None:
        self.settings = settings
        self.law = law_in(settings)
        self.given: dict[tuple[Level | None, float], State] = {}
        for state in given:
            keys = keys_for(state, stationary=False)
            # Another rank may have been given another state. The settings are the same on all of them.
            is_described = all(keys.get(name) == settings[name] for name in _OF_LAWS)
            if is_described and list(state.harmonics) == settings.harmonics:
                level = next((Level(name, keys[name]) for name in LEVELS if keys[name] is not None), None)
                self.given[level, keys["magnetisation"] or 0.0] = state.unperturbed

    def at(self, point: Point) -> State:
        """Return the state at one point, with its ripple."""
        state = self.given.get((point.level, point.magnetisation)) or self._from_keys(point)
        return add_ripple(state, self.settings.perturbation)

    def _from_keys(self, point: Point) -> State:
        settings = self.settings
        harmonics = tuple(settings.harmonics)
        if settings.distribution == "boltzmann" and point.level:
            return thermal_state(harmonics, point.level)
        if self.law is not None:
            level = dict([point.level]) if point.level else {}
            return state_of(self.law, harmonics, settings.stationary, point.magnetisation, **level)
        from hmfmpi.states.particle_files import stored_state

        stored = settings.stored_particles
        assert point.level and stored
        load = partial(stored_state, settings.particles_files, stored.digest, settings.columns)
        moments = Moments(stored.mean_square, stored.squared_modes, stored.m_x)
        sets = ParticleSets(load, stored.states, [Species(*one) for one in stored.species], stored.digest)
        return StoredParticles(sets, moments, Potential.of(harmonics), point.level)


def with_first_field_factor(settings: Settings, code: Mapping[str, Any]) -> Settings:
    """Note the value of the user's `field_shape` at t = 0, so that U and a replay can do without their code."""
    if settings["first_field_factor"] is not None or settings.field_shape not in code:
        return settings
    assert settings.field_shape
    (factor,) = Drive(shape=code[settings.field_shape]).at(np.zeros(1))
    return settings.changed(first_field_factor=float(factor))


def sampler_at(point: Point, settings: Settings, state: State, species: tuple[Species, ...]) -> Sampler:
    """Return the source of the realisations at one point of a campaign."""
    factor = settings["first_field_factor"]
    return Sampler(
        state,
        point.particles,
        settings.seed,
        settings.exact_energy,
        is_quiet=settings.sampling == "quiet",
        field=point.field,
        species=species,
        first_field=None if factor is None else point.field * factor,
        released_draws=bool(settings["released_draws"]),
    )


def require_consistent_start(settings: Settings, sampler: Sampler, point: Point) -> None:
    """Refuse keys that ask for another state than the one that would run. A campaign of formats 1 to 3 goes on."""
    if settings["released_draws"]:
        return
    if settings["alpha"] is None and "alpha" in settings.given:
        raise InputError(
            f'alpha belongs to distribution = "generalised-gaussian", and "{settings.distribution}" has none. '
            "Drop one or the other."
        )
    level = point.level
    if not (settings.stored_particles and level) or level.name == "q" or settings.exact_energy:
        return
    own = getattr(sampler.state, level.name)
    asked_temperature = sampler.state.q / 2 if level.name == "energy" else level.value
    # A snapshot lies about 1/√N from the state that it was drawn from.
    if abs(sampler.temperature - asked_temperature) > 4 * asked_temperature / math.sqrt(point.particles):
        raise InputError(
            f"{level.name} = {level.value:g}, but the stored particles have {LEVELS[level.name]} = {own:.9g}. To run "
            f"them as they are, set {level.name} = {own:.9g}. To rescale them, set exact_energy = true."
        )


def keys_for(given: Any, stationary: bool) -> KeyValues:  # noqa: ANN401
    """Return the keys for a state, a list of states, or a distribution. Those that it rules out are there, as None."""
    if isinstance(given, list | tuple) and given and all(isinstance(one, State) for one in given):
        return _as_sweep([keys_for(one, stationary) for one in given])
    if isinstance(given, State):
        _require_storable(given.unperturbed)
        keys = given.as_keys()
        ruled_out = dict.fromkeys((*LEVELS, "harmonics", "magnetisation", "stationary"))
        return ruled_out | _keys_of_law(keys.pop("law")) | keys
    if not (isinstance(given, Distribution) or callable(given)):
        raise InputError(f"A state is an object such as hmfmpi.HomogeneousState(law, q=8); got {given!r:.80}.")
    if stationary:
        return _keys_of_law(state_of(given, (1,), True, 0.5).as_keys()["law"])
    return _keys_of_law(as_distribution(given))


def _require_storable(given: object) -> None:
    """Refuse a subclass that changes anything of ours, since a folder holds a state as keys, and not as code."""
    kinds = type(given).__mro__
    place = next(place for place, kind in enumerate(kinds) if kind.__module__.startswith("hmfmpi."))
    ours = set(dir(kinds[place])) - {"plot", "_abc_impl"}
    changed = sorted(name for kind in kinds[:place] for name in vars(kind) if name in ours and name[:2] != "__")
    if changed or inspect.isabstract(kinds[place]):
        raise InputError(
            f"A campaign cannot store {type(given).__name__}, which has its own {' and '.join(changed) or 'kind'}. "
            "Give its density as a function, to HomogeneousState or PhaseSpaceState; or draw its particles into a "
            'file, and use distribution = "particles". A Simulation can use it as it is.'
        )


def _as_sweep(each: list[KeyValues]) -> KeyValues:
    """Join the keys of several states, which may differ in one."""
    differing = {name for keys in each for name in keys if keys[name] != each[0].get(name)}
    if not differing:
        return each[0]
    name = differing.pop()
    values = [keys.get(name) for keys in each]
    if differing or name not in (*LEVELS, "magnetisation") or None in values:
        raise InputError("A list of states may differ in just one of q, energy, temperature and magnetisation.")
    return each[0] | {name: values}


def _keys_of_law(law: StorableLaw) -> KeyValues:
    _require_storable(law)
    keys: KeyValues = dict.fromkeys(("alpha", "weights", "means", "widths", "file", "smoothing"))
    if isinstance(law, GeneralisedGaussian):
        return keys | {"distribution": "generalised-gaussian", "alpha": law.alpha}
    if isinstance(law, Waterbag):
        return keys | {"distribution": "waterbag"}
    if function := record_of(law):
        return keys | {"distribution": "function", "function": function}
    if isinstance(law, GaussianMixture):
        return keys | {"distribution": "gaussian-mixture"} | law.given
    raise InputError(f"A campaign cannot store {law!r:.80}. Give its density as a function.")
