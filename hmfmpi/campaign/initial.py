"""The [initial] keys: from them to each setup's state, and from a state that is given in Python back to them."""

import inspect
import json
import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np

from hmfmpi.campaign import spin_keys
from hmfmpi.campaign.points import Point
from hmfmpi.campaign.settings import LEVELS, Settings
from hmfmpi.campaign.stored_functions import StorableLaw, law_of, record_of, table_of
from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key, KeyValues
from hmfmpi.inputs.names import checked_columns
from hmfmpi.nbody.model import Model
from hmfmpi.nbody.species import Species
from hmfmpi.nbody.surroundings import Drive
from hmfmpi.states.choosing import state_of, thermal_state
from hmfmpi.states.features import takes
from hmfmpi.states.sampling import SAMPLINGS, Sampler
from hmfmpi.states.state import State
from hmfmpi.states.unsteady import Moments, ParticleSets, StoredParticles, add_ripple
from hmfmpi.theory.density import as_distribution
from hmfmpi.theory.distributions import ALPHA_RANGE, Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.theory.piecewise import LOWEST_TSALLIS, QGaussian
from hmfmpi.theory.potential import Potential
from hmfmpi.theory.tabulated import SMOOTHING_RANGE

#: By the value of `distribution`.
DISTRIBUTIONS: dict[str, Callable[[KeyValues], StorableLaw | None]] = {
    "generalised-gaussian": lambda given: GeneralisedGaussian(given["alpha"]),
    "gaussian": lambda given: GeneralisedGaussian(2),
    "boltzmann": lambda given: GeneralisedGaussian(2),
    "q-gaussian": lambda given: QGaussian(given["tsallis"]),
    "waterbag": lambda given: Waterbag(),
    "gaussian-mixture": lambda given: GaussianMixture(given["weights"], given["means"], given["widths"]),
    "table": lambda given: table_of(given["table"][0], given["table"][1], given["smoothing"]),
    "particles": lambda given: None,
    "function": lambda given: law_of(given["function"]),
}
#: By the value of `model`, if it has states of its own: the module with its `state_at` and its `law_for`.
_OWN_STATES = {"spins": spin_keys}
_OF_LAWS = ("distribution", "alpha", "tsallis", "weights", "means", "widths", "table", "smoothing", "function")
_key = partial(Key, section="initial")
_of_peaks = partial(_key, high=1e6, most=100, required=True, owner=("distribution", "gaussian-mixture"))
_of_files = partial(_key, owner=("distribution", "table", "particles"))
KEYS = (
    _key(
        "distribution",
        str,
        "the distribution F(u) of the velocities, or stored particles",
        "generalised-gaussian",
        choices=DISTRIBUTIONS,
    ),
    _key("alpha", float, "α, the exponent of a generalised Gaussian", 4.0, *ALPHA_RANGE),
    _key(
        "tsallis",
        float,
        "the q of a q-Gaussian, below 5/3: a polytrope below 1, and heavy tails above",
        low=LOWEST_TSALLIS,
        required=True,
        owner=("distribution", "q-gaussian"),
    ),
    _of_peaks("weights", float, "the share of each peak of a mixture", low=1e-6),
    _of_peaks("means", float, "where each peak lies", low=-1e6),
    _of_peaks("widths", float, "each peak's standard deviation", low=1e-6),
    *spin_keys.KEYS,
    _of_files("file", str, "the path of a table or of particles", shapes=False, required=True),
    _of_files(
        "columns",
        str,
        "which columns of that file to read",
        most=3,
        shapes=False,
        check=checked_columns,
        rule="two or three names, or numbers from 1 up",
    ),
    _key(
        "smoothing",
        float,
        "the width, in dispersions, of Gaussians that are fitted to a table; try 0.15",
        None,
        *SMOOTHING_RANGE,
        owner=("distribution", "table"),
    ),
    _key("magnetisation", float, "M₀; unless `stationary`, the angles fill an arc", 0.0, 0, 1),
    _key("stationary", bool, "whether to start from a steady magnetised state", False),
    _key("exact_energy", bool, "whether each realisation gets the state's exact momentum and energy", False),
    _key("sampling", str, "random draws, or a lattice that has none of their noise", "random", choices=SAMPLINGS),
    _key("perturbation", float, "ε, a ripple that multiplies the density by 1 + ε cos θ", 0.0, -1, 1),
)


@lru_cache(maxsize=32)
def _law(keys: str) -> StorableLaw | None:
    """Make a distribution function once, so that setups share it, and the theory that is kept for it."""
    settings = json.loads(keys)
    return DISTRIBUTIONS[settings["distribution"]](settings)


def law_in(settings: Mapping[str, Any]) -> StorableLaw | None:
    """Return the distribution function of one setup's settings, or None for stored particles."""
    return _law(json.dumps({name: settings[name] for name in _OF_LAWS}))


class StatesByPoint:
    """The state at each point of a campaign: the one that was `given` from Python, or else one made from the keys."""

    def __init__(self, given: Iterable[State]) -> None:
        self.given = [(keys_for(state, stationary=False), state.unperturbed) for state in given]
        self.laws: dict[tuple[object, ...], StorableLaw | None] = {}  # by their swept values

    def at(self, point: Point, settings: Settings, model: Model) -> State:
        """Return the state at one point, with its ripple. The settings are that point's own."""
        if own := _OWN_STATES.get(settings.model):
            state: State = own.state_at(settings, model)
        else:
            state = self._given_at(point, settings) or self._from_keys(point, settings)
        return add_ripple(state, settings.perturbation)

    def _given_at(self, point: Point, settings: Settings) -> State | None:
        """Return the given state that the settings describe. Another rank may have been given another state."""
        for keys, state in self.given:
            is_at_point = all(keys[name] == point.values[name] for name in LEVELS)
            is_at_point &= (keys["magnetisation"] or 0.0) == point.magnetisation
            is_described = is_at_point and all(keys.get(name) == settings[name] for name in _OF_LAWS)
            if is_described and list(state.harmonics) == settings.harmonics:
                return state
        return None

    def _law_at(self, point: Point, settings: Settings) -> StorableLaw | None:
        swept = tuple(map(point.values.get, _OF_LAWS))
        if swept not in self.laws:
            self.laws[swept] = law_in(settings)
        return self.laws[swept]

    def _from_keys(self, point: Point, settings: Settings) -> State:
        harmonics = tuple(settings.harmonics)
        if settings.distribution == "boltzmann" and point.level:
            return thermal_state(harmonics, point.level)
        if (law := self._law_at(point, settings)) is not None:
            level = dict([point.level]) if point.level else {}
            return state_of(law, harmonics, settings.stationary, point.magnetisation, **level)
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


def require_consistent_start(settings: Settings, sampler: Sampler, point: Point, model: Model) -> None:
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
        rescale = " To rescale them, set exact_energy = true." if takes(type(model), "exact_energy") else ""
        raise InputError(
            f"{level.name} = {level.value:g}, but the stored particles have {LEVELS[level.name]} = {own:.9g}. To run "
            f"them as they are, set {level.name} = {own:.9g}.{rescale}"
        )


def keys_for(given: Any, stationary: bool, model: object = None) -> KeyValues:  # noqa: ANN401
    """Return the keys for a state, a list of states, or a distribution. Those that it rules out are there, as None."""
    if isinstance(given, list | tuple) and given and all(isinstance(one, State) for one in given):
        return _as_sweep([keys_for(one, stationary) for one in given], given[0].model._values)
    if isinstance(given, State):
        _require_storable(given.unperturbed)
        keys = given.as_keys()
        ruled_out = dict.fromkeys((*LEVELS, "harmonics", "magnetisation", "stationary"))
        return ruled_out | _keys_of_law(keys.pop("law")) | keys
    if not (isinstance(given, Distribution) or callable(given)):
        raise InputError(f"A state is an object such as hmfmpi.HomogeneousState(law, q=8); got {given!r:.80}.")
    if isinstance(model, str) and (own := _OWN_STATES.get(model.strip().lower())):
        return _keys_of_law(own.law_for(given))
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


def _as_sweep(each: list[KeyValues], of_model: Iterable[str]) -> KeyValues:
    """Join the keys of several states, which may differ in one. `of_model` are their model's own."""
    each = [keys | {"harmonics": list(keys["harmonics"] or [1.0])} for keys in each]
    if any("perturbation" in keys for keys in each):
        each = [{"perturbation": 0.0} | keys for keys in each]
    differing = {name for name in set().union(*each) if any(keys.get(name) != each[0].get(name) for keys in each)}
    if not differing:
        return each[0]
    name = min(differing)
    values = [keys.get(name) for keys in each]
    if name == "magnetisation" and not each[0]["stationary"]:
        values = [value or 0.0 for value in values]
    may_differ = (*LEVELS, "harmonics", *(key.name for key in KEYS if key.sweep), *of_model)
    if len(differing) > 1 or name not in may_differ or None in values:
        raise InputError(
            f"A list of states may differ in just one of {', '.join(may_differ)}. These differ in "
            f"{' and '.join(sorted(differing))}. To sweep several keys, give each a list in place of the states."
        )
    return each[0] | {name: values}


def _keys_of_law(law: StorableLaw) -> KeyValues:
    _require_storable(law)
    keys: KeyValues = dict.fromkeys(("alpha", "tsallis", "weights", "means", "widths", "file", "smoothing"))
    if isinstance(law, GeneralisedGaussian):
        return keys | {"distribution": "generalised-gaussian", "alpha": law.alpha}
    if isinstance(law, QGaussian):
        return keys | {"distribution": "q-gaussian", "tsallis": law.tsallis}
    if isinstance(law, Waterbag):
        return keys | {"distribution": "waterbag"}
    if function := record_of(law):
        return keys | {"distribution": "function", "function": function}
    if isinstance(law, GaussianMixture):
        return keys | {"distribution": "gaussian-mixture"} | law.given
    raise InputError(f"A campaign cannot store {law!r:.80}. Give its density as a function.")
