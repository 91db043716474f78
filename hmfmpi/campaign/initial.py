"""The [initial] keys: from them to each setup's state, and from a state that is given in Python back to them."""

import json
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hmfmpi.errors import InputError
from hmfmpi.inputs.keys import Key, Settings
from hmfmpi.model.distributions import ALPHA_RANGE, Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.model.functions import Density, Profile, as_distribution
from hmfmpi.model.phase_space import PhaseSpaceTable
from hmfmpi.model.potential import Potential
from hmfmpi.model.tables import SMOOTHING_RANGE, SmoothedTable, Tabulated
from hmfmpi.states.choosing import disturbed, state_of, thermal_state
from hmfmpi.states.sampling import SAMPLINGS
from hmfmpi.states.state import Level, State
from hmfmpi.states.unsteady import Moments, StoredParticles

Law = Distribution | Profile | PhaseSpaceTable
#: The keys that say how hot a state is, with their symbols.
LEVELS = {"q": "Q", "energy": "U", "temperature": "T"}


def _table(u: list[float], f: list[float], smoothing: float | None) -> Distribution:
    return SmoothedTable(u, f, smoothing) if smoothing else Tabulated(np.array(u), np.array(f))


def _function(record: Settings) -> Law:
    """From the numbers that `_keys_of_law` made."""
    ((kind, numbers),) = record.items()
    makers: dict[str, Callable[..., Law]] = {
        "series": Density.of_series,
        "profile": Profile,
        "table": _table,
        "phase space": PhaseSpaceTable,
    }
    return makers[kind](*numbers)


def _two(given: list[str]) -> list[str]:
    if len(set(given)) != 2:
        raise ValueError
    return given


#: By the value of `distribution`.
DISTRIBUTIONS: dict[str, Callable[[Settings], Law | None]] = {
    "generalised-gaussian": lambda given: GeneralisedGaussian(given["alpha"]),
    "gaussian": lambda given: GeneralisedGaussian(2),
    "boltzmann": lambda given: GeneralisedGaussian(2),
    "waterbag": lambda given: Waterbag(),
    "gaussian-mixture": lambda given: GaussianMixture(given["weights"], given["means"], given["widths"]),
    "table": lambda given: _table(given["table"][0], given["table"][1], given["smoothing"]),
    "particles": lambda given: None,
    "function": lambda given: _function(given["function"]),
}
_OF_LAWS = ("distribution", "alpha", "weights", "means", "widths", "table", "smoothing", "function")
_key = partial(Key, section="initial")
_of_peaks = partial(_key, high=1e6, most=100, required=True, owner=("distribution", "gaussian-mixture"))
_of_files = partial(_key, owner=("distribution", "table", "particles"))
KEYS = (
    _key("distribution", str, "F(u), or stored particles", "generalised-gaussian", choices=DISTRIBUTIONS),
    _key("alpha", float, "the generalised Gaussian's exponent; others ignore it", 4.0, *ALPHA_RANGE),
    _of_peaks("weights", float, "the share of each peak of a mixture", low=1e-6),
    _of_peaks("means", float, "where each peak lies", low=-1e6),
    _of_peaks("widths", float, "each peak's standard deviation", low=1e-6),
    _of_files("file", str, "the path of a table or of particles", shapes=False, required=True),
    _of_files(
        "columns",
        str,
        "where the file has u and F, or the angle and the velocity",
        most=2,
        shapes=False,
        check=_two,
        rule="two names, or two numbers from 1 up",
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
    _key("exact_energy", bool, "shift and scale each realisation's velocities to zero momentum and its energy", False),
    _key("sampling", str, "random draws, or a lattice that has none of their noise", "random", choices=SAMPLINGS),
    _key("perturbation", float, "ε: the density in θ is multiplied by 1 + ε cos θ", 0.0, -1, 1),
)


class Point(NamedTuple):
    """One combination of the keys that a campaign sweeps. A stationary state that is given by its M has no `level`."""

    particles: int
    level: Level | None
    magnetisation: float
    field: float

    def name(self, unnamed: float | None) -> str:
        """Of its setup. It leaves out the magnetisation `unnamed`."""
        name = f"N{self.particles}"
        if self.level:
            name += f"_{LEVELS[self.level.name]}{_spelt(self.level.value)}"
        if not self.level or self.magnetisation != unnamed:
            name += f"_M{_spelt(self.magnetisation)}"
        if self.field:
            name += f"_h{_spelt(self.field)}"
        return name

    def title(self, settings: Settings) -> str:
        title = f"N = {self.particles}"
        if not self.level:
            title += f", M = {self.magnetisation:g}"
        else:
            title += f", {LEVELS[self.level.name]} = {self.level.value:g}"
            if isinstance(settings["magnetisation"], list):
                title += f", M₀ = {self.magnetisation:g}"
        if self.field:
            title += f", h = {self.field:g}"
        return title


def _spelt(number: float) -> str:
    return repr(number + 0.0).removesuffix(".0")


def levels(settings: Mapping[str, Any]) -> list[Level | None]:
    """Those that the campaign sweeps."""
    return [Level(name, value) for name in LEVELS for value in settings[name] or ()] or [None]


@lru_cache(maxsize=4)
def _law(keys: str) -> Law | None:
    """Setups share one object, and so the theory that is kept for it."""
    settings = json.loads(keys)
    return DISTRIBUTIONS[settings["distribution"]](settings)


def law_in(settings: Mapping[str, Any]) -> Law | None:
    """None for stored particles."""
    return _law(json.dumps({name: settings[name] for name in _OF_LAWS}))


def state_at(settings: Settings, law: Law | None, point: Point, particles_files: tuple[Path, ...]) -> State:
    """`particles_files` hold the stored particles, if there are any."""
    return disturbed(_calm_state(settings, law, point, particles_files), settings["perturbation"], point.field)


def _calm_state(settings: Settings, law: Law | None, point: Point, particles_files: tuple[Path, ...]) -> State:
    if settings["distribution"] == "boltzmann" and point.level:
        return thermal_state(settings["harmonics"], point.level)
    if law is not None:
        level = dict([point.level]) if point.level else {}
        return state_of(law, settings["harmonics"], settings["stationary"], point.magnetisation, **level)
    from hmfmpi.inputs.particles import stored_state

    assert point.level
    stored = settings["stored_particles"]
    load = partial(stored_state, particles_files, stored["digest"], tuple(settings["columns"] or ()))
    moments = Moments(stored["mean_square"], stored["squared_modes"], stored.get("m_x", 0.0))
    return StoredParticles(load, moments, Potential.of(settings["harmonics"]), point.level)


def keys_for(given: Any, stationary: bool) -> Settings:  # noqa: ANN401
    """For a state, a list of states, or a distribution. Keys that it rules out are there too, as None."""
    if isinstance(given, list | tuple) and given and all(isinstance(one, State) for one in given):
        return _swept([keys_for(one, stationary) for one in given])
    if isinstance(given, State):
        keys = given.as_keys()
        ruled_out = dict.fromkeys((*LEVELS, "harmonics", "magnetisation", "stationary"))
        return ruled_out | _keys_of_law(keys.pop("law")) | keys
    if not (isinstance(given, Distribution) or callable(given)):
        raise InputError(f"A state is an object such as hmfmpi.HomogeneousState(law, q=8); got {given!r:.80}.")
    if stationary:
        return _keys_of_law(state_of(given, (1,), True, 0.5).as_keys()["law"])
    return _keys_of_law(as_distribution(given))


def _swept(each: list[Settings]) -> Settings:
    differing = {name for keys in each for name in keys if keys[name] != each[0].get(name)}
    if not differing:
        return each[0]
    name = differing.pop()
    values = [keys.get(name) for keys in each]
    if differing or name not in (*LEVELS, "magnetisation") or None in values:
        raise InputError("A list of states may differ in just one of q, energy, temperature and magnetisation.")
    return each[0] | {name: values}


def _keys_of_law(law: Law) -> Settings:
    keys: Settings = dict.fromkeys(("alpha", "weights", "means", "widths", "file", "smoothing"))
    if isinstance(law, GeneralisedGaussian):
        return keys | {"distribution": "generalised-gaussian", "alpha": law.alpha}
    if isinstance(law, Waterbag):
        return keys | {"distribution": "waterbag"}
    function: Settings
    if isinstance(law, SmoothedTable):
        function = {"table": [*law.table.rows, law.smoothing]}
    elif isinstance(law, GaussianMixture):
        return keys | {"distribution": "gaussian-mixture"} | law.given
    elif isinstance(law, Tabulated):
        function = {"table": [*law.rows, None]}
    elif isinstance(law, Density):
        function = {"series": [law.series.coef.tolist(), np.array(law.series.domain).tolist()]}
    elif isinstance(law, PhaseSpaceTable):
        function = {"phase space": [law.low, law.high, law.packed, law.smooth]}
    elif isinstance(law, Profile):
        function = {"profile": [law.reach, law.values, law.smooth]}
    else:
        raise InputError(f"A campaign cannot store {law!r:.80}. Give its density as a function.")
    return keys | {"distribution": "function", "function": function}
