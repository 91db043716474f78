"""The [initial] keys, and the distribution function and the initial condition that they describe."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from hmfmpi.campaign.keys import Key, Settings
from hmfmpi.errors import InputError
from hmfmpi.initial.condition import InitialCondition, OnArc
from hmfmpi.initial.exact_energy import ExactEnergy
from hmfmpi.initial.given_particles import GivenParticles
from hmfmpi.model.distributions import ALPHA_RANGE, Distribution, GaussianMixture, GeneralisedGaussian, Waterbag
from hmfmpi.model.potential import Potential
from hmfmpi.model.smoothed import SMOOTHING_RANGE, SmoothedTable
from hmfmpi.model.tabulated import Tabulated
from hmfmpi.units import Units


@lru_cache(maxsize=1)
def _table(u: tuple[float, ...], f: tuple[float, ...], smoothing: float | None) -> Distribution:
    return SmoothedTable(u, f, smoothing) if smoothing else Tabulated(np.array(u), np.array(f))


def _two(given: list[str]) -> list[str]:
    if len(set(given)) != 2:
        raise ValueError
    return given


#: By the value of `distribution`.
DISTRIBUTIONS: dict[str, Callable[[Settings], Distribution | None]] = {
    "generalised-gaussian": lambda given: GeneralisedGaussian(given["alpha"]),
    "waterbag": lambda given: Waterbag(),
    "gaussian-mixture": lambda given: GaussianMixture(given["weights"], given["means"], given["widths"]),
    "table": lambda given: _table(*map(tuple, given["table"]), given["smoothing"]),
    "particles": lambda given: None,
}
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
)


@lru_cache(maxsize=1024)
def _stationary(df: Distribution, potential: Potential, energy: float | None, magnetisation: float) -> InitialCondition:
    from hmfmpi.initial.stationary import Stationary
    from hmfmpi.theory.magnetised.state import StationaryState, require_hmf

    require_hmf(potential)
    return Stationary(StationaryState(df, magnetisation=magnetisation if energy is None else None, energy=energy))


def initial_condition(
    settings: Settings, df: Distribution | None, level: float | None, magnetisation: float, file: Path | None
) -> tuple[InitialCondition, Units]:
    """`level` is Q or U, if either is given, and `file` holds the stored particles, if there are any."""
    potential, stored = Potential.of(settings["harmonics"]), settings["stored_particles"]

    def at(q: float, units: Units) -> InitialCondition:
        if df is not None:
            return OnArc(potential=potential, q=q, df=df, magnetisation=magnetisation)
        from hmfmpi.campaign.files.particles import kept_states

        load, unit = partial(kept_states, file, stored["digest"], tuple(settings["columns"] or ())), units.speed
        square, modes = stored["mean_square"] / (unit * unit), stored["squared_modes"]
        return GivenParticles(potential=potential, q=q, mean_square=square, load=load, unit=unit, squared_modes=modes)

    if settings["stationary"] or level is None:
        initial = _stationary(df, potential, level, magnetisation)
        units = Units("standard", math.sqrt(initial.q / 2), magnetised=True)
        return ExactEnergy(initial) if settings["exact_energy"] else initial, units
    initial = at(level, units := Units())
    if settings["energy"]:
        if not 1e-6 <= (q := 4 * (level - initial.potential_energy)) <= 1e6:
            raise InputError(
                f"energy = {level:g} is out of reach: at |m| = {math.sqrt(initial.squared_mode(1)):g} the "
                f"potential energy alone is {initial.potential_energy:.6g}. Use a higher energy, up to 2e5."
            )
        initial = at(q, units := Units("standard", math.sqrt(q / 2)))
    return ExactEnergy(initial) if settings["exact_energy"] else initial, units
