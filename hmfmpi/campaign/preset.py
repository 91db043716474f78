"""`preset = "fast"`: the cheapest settings that are known to leave a campaign's results unbiased.

The choice follows from the states alone, and not from the units in which the file gives them. It is made once, when the
campaign begins, and is stored as the keys that it chose. scripts/studies/preset_bias.py measures its bias.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hmfmpi.campaign.campaigns import make_setups
from hmfmpi.campaign.dictionary import PythonObjects
from hmfmpi.campaign.measurement import Measurement
from hmfmpi.campaign.registry import keys_of
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.validation import usual_dt
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import is_reference, load
from hmfmpi.inputs.keys import KeyValues, checked
from hmfmpi.nbody.accuracy import is_hot, step_warning, wave_warning
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.states.stepping import false_resonance_warning, rounding_warning

#: With so many, another step moves no count by more than 1/200 of the run. The drifts of
#: scripts/studies/preset_bias.py lie on either side of it.
FEWEST_FINE_WINDOWS = 200
_FIRST_CHOICE = "the preset keeps its first choice, though it would not make it for this larger campaign."


def fastest(setups: Sequence[Setup], method: Measurement) -> KeyValues:
    """Return the keys that the preset changes. Nothing is known of a user's measurement but its own `economies`."""
    first = setups[0]
    keys = {} if is_reference(first.settings.method) else stepping(setups)
    keys |= method.economies(setups)
    declared = keys_of(method)
    if unknown := keys.keys() - declared.keys():
        raise InputError(f"The measurement's economies name {', '.join(sorted(unknown))}, which is no key. Mend them.")
    free = {name: key for name, key in declared.items() if name in keys and name not in first.settings.given}
    changed = {name: key for name, key in free.items() if keys[name] != first.settings[name]}
    return checked(changed, {name: keys[name] for name in changed if keys[name] is not None})


def stepping(setups: Sequence[Setup], is_accurate: bool = False, interval: float | None = None) -> KeyValues:
    """Choose the precision, the scheme and the step.

    A measurement that follows single orbits, or tiny signals, must be `is_accurate`. The step will divide an
    `interval`, which is in the file's units.
    """
    # Only then are the forces so weak that fixed32's rounding does not build up, and that the step can ignore them.
    stays_homogeneous = not is_accurate and all(setup.kinetics.stays_homogeneous for setup in setups)
    keys = {} if setups[0].settings.given & {"scheme", "dt"} else _cheapest_step(setups, stays_homogeneous, interval)
    bears_fixed32 = stays_homogeneous and all(_bears_fixed32(setup, keys) for setup in setups)
    return keys | {"precision": "fixed32" if bears_fixed32 else "float64"}


def _cheapest_step(setups: Sequence[Setup], stays_homogeneous: bool, interval: float | None) -> KeyValues:
    """Return the cheapest scheme and step that are sound. Yoshida's, with its step for standard units, always is."""
    schemes = (
        ["rowlands"] if stays_homogeneous and all(is_hot(setup.dynamics) for setup in setups) else ["yoshida", "chin"]
    )
    options = [(scheme, [_standard_step(setup, scheme) for setup in setups]) for scheme in schemes]
    if stays_homogeneous:
        free = SCHEME_BY_NAME[schemes[0]].default_dt.dispersion / setups[0].dynamics.potential.highest
        options.insert(0, (schemes[0], [free] * len(setups)))
    if interval:  # a step that must be shortened to fit has lost what it would gain
        options = [(scheme, steps) for scheme, steps in options if _divides(setups, steps, interval)]
    choices = [_as_keys(setups, scheme, steps, interval) for scheme, steps in options]
    sound = [keys for keys in choices if all(_is_sound(setup, keys) for setup in setups)]
    sound.append(_as_keys(setups, "yoshida", [_standard_step(setup, "yoshida") for setup in setups], interval))
    return min(sound, key=lambda keys: _cost(setups, keys))


def dynamics_with(setup: Setup, keys: KeyValues) -> Dynamics:
    """Return the dynamics that a setup would have with the scheme and the step that `stepping` chose."""
    if "scheme" not in keys:
        return setup.dynamics
    scheme = SCHEME_BY_NAME[keys["scheme"]]
    dt = keys["dt"] * setup.units.speed if keys["dt"] else setup.usual_step(scheme)
    return replace(setup.dynamics, scheme=scheme, dt=dt)


def _bears_fixed32(setup: Setup, keys: KeyValues) -> bool:
    dynamics = replace(dynamics_with(setup, keys), precision="fixed32")
    return dynamics.fits_its_precision and not rounding_warning(setup.sampler.state, dynamics)


def _standard_step(setup: Setup, scheme: str) -> float:
    return min(setup.state.standard_step(SCHEME_BY_NAME[scheme]), setup.usual_step(SCHEME_BY_NAME[scheme]))


def _within_its_times(setup: Setup, step: float, interval: float | None) -> float:
    """Shorten a step, so that it keeps the times that the file names."""
    window = setup.settings["window"]
    if window and setup.steps < FEWEST_FINE_WINDOWS * setup.window_steps:
        interval = setup.time_per_step  # any other would move the counts, and could lose the last window
    if interval:
        whole = interval * setup.units.speed
        return whole / math.ceil(whole / step - 1e-9)
    return min(step, setup.dt * (setup.window_steps if window else setup.steps))


def _divides(setups: Sequence[Setup], steps: Sequence[float], interval: float) -> bool:
    pairs = zip(setups, steps, strict=True)
    return all(math.isclose(_within_its_times(setup, step, interval), step) for setup, step in pairs)


def _as_keys(setups: Sequence[Setup], scheme: str, steps: Sequence[float], interval: float | None) -> KeyValues:
    """Return the keys for these steps. Unless each is its setup's default, the setups share the shortest."""
    pairs = [(setup, _within_its_times(setup, step, interval)) for setup, step in zip(setups, steps, strict=True)]
    if all(math.isclose(step, setup.usual_step(SCHEME_BY_NAME[scheme])) for setup, step in pairs):
        return {"scheme": scheme, "dt": usual_dt(setups[0].settings, scheme)}
    figures = 4 if [step for _, step in pairs] == list(steps) else 12
    return {"scheme": scheme, "dt": float(f"{min(step * setup.units.time for setup, step in pairs):.{figures}g}")}


def _is_sound(setup: Setup, keys: KeyValues) -> bool:
    """Say whether a step brings no warning, or is no longer than Yoshida's own."""
    dynamics = dynamics_with(setup, keys)
    is_warned_of = (
        step_warning(dynamics) or wave_warning(dynamics) or false_resonance_warning(setup.sampler.state, dynamics)
    )
    return not is_warned_of or dynamics.dt <= 1.001 * _standard_step(setup, "yoshida")


def _cost(setups: Sequence[Setup], keys: KeyValues) -> float:
    each = ((setup, dynamics_with(setup, keys)) for setup in setups)
    return sum(dynamics.passes * setup.particles * setup.steps * setup.dt / dynamics.dt for setup, dynamics in each)


def with_preset(settings: Settings, objects: PythonObjects, may_load: bool) -> Settings:
    """Let the preset choose, unless it has done so. For a user's measurement, it waits until that may be loaded."""
    has_chosen = settings.preset_keys or (settings.fixed and settings.fixed.windows)
    needs_code = is_reference(settings.method)
    if not settings.preset or has_chosen or (needs_code and not may_load):
        return settings
    code = load(settings.code, objects.code) if needs_code else {}
    method, setups = make_setups(settings, code, objects.states)
    return with_choice(settings, fastest(setups, method))


def with_choice(settings: Settings, chosen: Mapping[str, object]) -> Settings:
    """Set the keys that the preset chose, apart from any that the file has come to give."""
    keys = {name: chosen[name] for name in chosen.keys() - settings.given}
    if is_reference(settings.method):
        own = {name: keys.pop(name) for name in keys.keys() - keys_of().keys()}
        keys["own_keys"] = (settings["own_keys"] or {}) | own or None
    return settings.changed(**keys, preset_keys=dict(chosen) or None)


def first_choice_warning(setups: Sequence[Setup]) -> str | None:
    """Return a warning if the preset would have chosen otherwise, had the campaign held these setups from the start."""
    chosen = setups[0].settings.preset_keys
    needs_homogeneous = chosen.get("precision") == "fixed32" or chosen.get("scheme") == "rowlands"
    if needs_homogeneous and not all(setup.kinetics.stays_homogeneous for setup in setups):
        return _FIRST_CHOICE
    if chosen.get("scheme") == "rowlands" and not all(is_hot(setup.dynamics) for setup in setups):
        return _FIRST_CHOICE
    return None


def announcement(keys: Mapping[str, object]) -> str:
    """Return the sentence that says what the preset chose."""
    if not keys:
        return 'preset = "fast" keeps the defaults: nothing cheaper is known to be safe for this campaign.'
    return f'preset = "fast" chose {", ".join(f"{key} = {json.dumps(value)}" for key, value in keys.items())}.'
