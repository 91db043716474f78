"""The keys that every campaign has. Each is declared once, for a file, a dictionary and a `Simulation` alike."""

import math
from functools import partial

from hmfmpi.campaign import initial
from hmfmpi.hpc.durations import parse_duration
from hmfmpi.inputs.code import is_reference, name_in
from hmfmpi.inputs.keys import POSITIVE, Key
from hmfmpi.nbody.model import BUILT_IN_MODELS
from hmfmpi.nbody.scheme import PRECISIONS, SCHEME_BY_NAME
from hmfmpi.nbody.species import HEAVIEST, LIGHTEST, MOST_SPECIES
from hmfmpi.nbody.surroundings import HIGHEST_FREQUENCY, HIGHEST_FRICTION
from hmfmpi.theory.potential import HARMONICS_RULE, Potential


def _checked_duration(text: str) -> str:
    if text.strip().isdigit() or not 0 < parse_duration(text) < math.inf:
        raise ValueError
    return text


def _checked_range(ends: list[float]) -> list[float]:
    if len(ends) != 2 or not ends[1] - ends[0] >= 1e-6:
        raise ValueError
    return ends


def _checked_harmonics(given: list[float]) -> list[float]:
    return list(Potential.of(given).harmonics)


def _checked_references(given: list[str]) -> list[str] | None:
    if not all(map(is_reference, given)) or len(set(map(name_in, given))) < len(given):
        raise ValueError
    return given or None


def _checked_reference(given: str) -> str:
    if not is_reference(given):
        raise ValueError
    return given


def _checked_model(given: str) -> str:
    if is_reference(given):
        return given
    if given.strip().lower() not in BUILT_IN_MODELS:
        raise ValueError
    return given.strip().lower()


_MODELS = " or ".join(f'"{name}"' for name in (*BUILT_IN_MODELS, "file.py:Class"))
_ONE_CODE = 'a name such as "file.py:function"'
_CODE = 'a list of up to 32 names such as "file.py:function", with no function\'s name twice'
_system = partial(Key, section="system")
_run = partial(Key, section="run")
_DURATION = 'a duration with its unit, such as "30s" or "1h"'
_ENDS = "two numbers within ±1e6, the lower first"
BINS = Key("bins", int, "the number of bins in which particles are counted", 50, 1, 10**4)
RANGE = Key(
    "range",
    float,
    "the first and the last edge of the bins",
    None,
    -1e6,
    1e6,
    most=2,
    check=_checked_range,
    rule=_ENDS,
)
COMMON = (
    Key("seed", int, "the number that fixes every random draw", 1, 0, 2**63 - 1, section=""),
    _system("model", str, "the Hamiltonian; its own keys go beside this", "ring", check=_checked_model, rule=_MODELS),
    _system(
        "particles",
        int,
        "N, the number of particles; above 1e7 it needs `split`",
        None,
        2,
        10**10,
        as_list=True,
        required=True,
    ),
    _system("q", float, "Q, twice the initial temperature", None, 1e-6, 1e6, as_list=True),
    _system("energy", float, "U, the energy per particle", None, -1e6, 1e6, as_list=True),
    _system("temperature", float, "T = <p²>, the initial temperature", None, 0, 5e5, as_list=True),
    _system(
        "harmonics",
        float,
        "the weights h₁ … h_K of the pair potential's cosines",
        [1.0],
        most=32,
        check=_checked_harmonics,
        rule=HARMONICS_RULE,
        sweep=True,
    ),
    _system("field", float, "h, an external field with the potential −h cos θ", [0.0], -1e6, 1e6, as_list=True),
    _system("field_frequency", float, "ω, which makes the field h cos ωt", None, 1e-6, HIGHEST_FREQUENCY, as_list=True),
    _system("field_shape", str, "your function of t, which multiplies h", check=_checked_reference, rule=_ONE_CODE),
    _system(
        "masses",
        float,
        "each species' mass; they are scaled to a mean of 1",
        None,
        LIGHTEST,
        HEAVIEST,
        most=MOST_SPECIES,
    ),
    _system("shares", float, "each species' share of the particles; by default equal", None, 0, 1, most=MOST_SPECIES),
    _system("bath_temperature", float, "a heat bath's temperature, in standard units", None, 0, 5e5, as_list=True),
    _system("friction", float, "γ, the friction of that bath", None, 0, HIGHEST_FRICTION, as_list=True),
    *initial.KEYS,
    _run("realisations", int, "how many each setup gets; with `target_error`, the most", None, 1, 10**6, shapes=False),
    _run("target_error", float, "the error bar at which to stop adding realisations", None, POSITIVE, shapes=False),
    _run(
        "preset",
        str,
        "lets hmfmpi choose cheaper settings",
        None,
        choices=("fast",),
        shapes=False,
    ),
    _run("t_end", float, "the time at which a realisation ends", None, POSITIVE, shapes=False),
    _run("tau_end", float, "that end, as a slow time", None, POSITIVE, shapes=False),
    _run("dt", float, "the time step; by default chosen for each setup", None, 1e-9, 1e3),
    _run(
        "scheme",
        str,
        'the integrator; by default chosen with the step, or "yoshida" if you give `dt`',
        None,
        choices=SCHEME_BY_NAME,
    ),
    _run("split", bool, "whether the ranks share each realisation's particles", False),
    _run("precision", str, 'the type of the numbers; "float64", unless the preset chooses', None, choices=PRECISIONS),
    _run(
        "checkpoint_every",
        str,
        "the wall-clock time between checkpoints",
        "10m",
        shapes=False,
        check=_checked_duration,
        rule=_DURATION,
    ),
    BINS,
    RANGE,
    Key("bootstrap", int, "the number of resamplings for an error; at least 20 are made", 1000, 1, 10**5, shapes=False),
    Key("method", str, 'the measurement, by its name or as "file.py:Class"', "drift"),
    Key(
        "diagnostics",
        str,
        "your functions of the particles, to be recorded",
        most=32,
        check=_checked_references,
        rule=_CODE,
    ),
    Key("snapshots", float, "the times at which all the particles are saved", None, 0, most=100, check=sorted),
    Key("snapshot_realisations", int, "how many realisations get snapshots; by default 1", None, 1, 10**6),
)
#: The settings that no user types. They are stored beside the keys, and are None when they are not in use.
DERIVED = (
    # What was read from a user's files and functions.
    *("table", "function", "function_digest", "stored_particles"),
    # A user's code: its digests, its paths, what it gave in a trial, and where it was changed or dropped.
    *("code", "code_paths", "code_outputs", "code_changes"),
    "own_keys",  # those of a user's measurement
    "model_keys",  # the names of the model's keys, whose values are stored beside the others
    "model_facts",  # by setup: what the trial of its model found; see `Setup.model_facts`
    "preset_keys",  # those that the preset chose
    "variant_presets",  # the same, by the name of each variant that has one; see `Point.variant_name`
    "most_realisations",  # the key `realisations`, where there is a `target_error`
    "released_clock",  # whether a cluster keeps the homogeneous slow time that it began with
    "fitted_edges",  # those of `range` and `bins` that follow from each setup; None if it keeps ±3 and 50
    "unchecked_shape",  # whether a transport's `field_shape` may be too strong for its turns to be counted
    "released_draws",  # whether it draws by the rule of formats 1 to 3; see `Sampler`
    "first_field_factor",  # the value of `field_shape` at t = 0
)
