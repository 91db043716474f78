"""A guard: a change that the physics does not feel must change no result. It needs no reference.

    python scripts/checks/symmetries.py [NAME ...]

Each symmetry is tried with every method and every state. A NAME keeps only that symmetry, method or state. Two
short campaigns start from the same particles, so their numbers must agree far within their errors. Every number is
compared, unless the symmetry says how it changes. A function that is declared with @symmetry joins the guard.
"""

import io
import itertools
import math
import re
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import hmfmpi
from hmfmpi.arrays import Reals
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.registry import methods
from hmfmpi.campaign.setups import Setup
from hmfmpi.states import sampling

Keys = dict[str, Any]
Numbers = dict[str, Reals]
#: By a pattern of paths: the function that gives a number after the change from that before; or None, to skip it.
Changes = Mapping[str, Callable[[Reals], Reals] | None]
Symmetry = Callable[[Keys], Iterator[str]]
SYMMETRIES: dict[str, Symmetry] = {}

#: A rippled cluster's nominal T comes from a grid, and is good to this share. Chaos has no time to grow as large.
TOLERANCE = 1e-4
COMMON = {"particles": 96, "realisations": 3, "t_end": 40, "bins": 6, "range": [-3, 3], "bootstrap": 20}
OWN = Path(__file__).with_name("own_code.py").absolute()
STEPPING = {"dt": 0.125, "scheme": "yoshida", "precision": "float64"}
STATES: dict[str, Keys] = {
    "homogeneous": {"q": 4},
    "unstable": {"q": 0.5, "distribution": "waterbag"},
    "arc": {"q": 1, "distribution": "waterbag", "magnetisation": 0.6},
    "cluster": {"distribution": "boltzmann", "energy": 0.4, "range": [-1, 2]},
    "rippled": {"q": 4, "perturbation": 0.2},
    "in-a-field": {"q": 2, "distribution": "gaussian", "magnetisation": 0.5, "field": 0.25},
    "phase-space": {"state": hmfmpi.PhaseSpaceState(lambda theta, p: np.exp(2 * np.cos(theta) - 2 * p * p))},
    "own-model": {"model": f"{OWN}:Rotors", "temperature": 1, "magnetisation": 0.3},
    "spins": {"model": "spins", "anisotropy": 3, "coupling": 1, "distribution": "waterbag", "centre": 0.2, "t_end": 10},
}
#: These depend on the last bits of the energy, and not on the physics.
ROUNDING = r".*energy_error"
#: These are given by bin. A steady cluster's bins are of energy, and any other state's are of velocity.
BY_BIN = r"history/left_fraction.*|outside_range|profiles/(value|error)|flux.*|slopes"


class NotApplicable(Exception):
    """The symmetry does not hold for these keys, or hmfmpi refuses them."""


def symmetry(function: Symmetry) -> Symmetry:
    SYMMETRIES[function.__name__] = function
    return function


def numbers_of(*campaigns: Keys) -> Numbers:
    """Run these keys one after another in one folder, and return all the numbers of the result, by path."""
    with tempfile.TemporaryDirectory() as place:
        for keys in campaigns:
            try:
                hmfmpi.run(keys, place, analysis=False, quiet=True)
            except hmfmpi.InputError as error:
                raise NotApplicable(str(error)) from error
        (result,) = hmfmpi.analyse(place, figures=False, quiet=True).setups
    found = {path: quantity.values for path, quantity in result.arrays.items() if quantity.is_known}
    found |= {name: getattr(result, name) for name in ("energy", "temperature", "initial_magnetisation")}
    if "response/mx" in found:
        found["response/modulus"] = np.hypot(found["response/mx"], found["response/my"])
    return {path: np.asarray(values, float) for path, values in found.items() if np.asarray(values).dtype.kind in "fiu"}


def differences(before: Numbers, after: Numbers, changes: Changes, may_lack: bool = False) -> Iterator[str]:
    """Describe each number that has changed in another way than `changes` say.

    With `may_lack`, a number may be given on one side alone, as when a theory is not known on the other.
    """
    if ("e" in before) != ("e" in after):
        changes = {BY_BIN: None, **changes}
    if may_lack:
        changes = {"efficiency_bias": None, **changes}  # it is estimated from the theory, where there is one
    for path in sorted(before.keys() | after.keys()):
        change = next((changes[pattern] for pattern in changes if re.fullmatch(pattern, path)), np.asarray)
        if change is None or re.fullmatch(ROUNDING, path):
            continue
        if path not in before or path not in after:
            if not may_lack:
                yield f"{path} is given only {'before' if path in before else 'after'} the change"
            continue
        expected, found = change(before[path]), after[path]
        if expected.shape != found.shape:
            yield f"{path} has the shape {found.shape}, and not {expected.shape}"
            continue
        allowed = TOLERANCE * np.abs(expected[np.isfinite(expected)]).max(initial=1e-3)
        if (is_wrong := ~np.isclose(found, expected, rtol=0, atol=allowed, equal_nan=True)).any():
            yield f"{path} has {found[is_wrong][0]:.6g}, and not {expected[is_wrong][0]:.6g}"


def setup_of(keys: Keys) -> Setup:
    """Return the one setup of these keys, under a method that takes any state of its model."""
    return read_campaign(keys | {"method": "drift" if "model" in keys else "lifetime"}).setups[0]


def particles_of(keys: Keys) -> tuple[Reals, Reals]:
    """Return each realisation's angles and velocities, in standard units and with no mean velocity."""
    setup = setup_of(keys)
    theta, u = np.stack([setup.sampler.realisation(number) for number in range(keys["realisations"])], axis=1)
    return theta, (u - u.mean(axis=1, keepdims=True)) * math.sqrt(setup.q / 2)


def numbers_from(theta: Reals, p: Reals, keys: Keys, **changed: object) -> Numbers:
    """Return the numbers of a campaign that starts from these particles. At Q = 2, its units are the standard ones."""
    kept = {name: keys[name] for name in (*COMMON, *STEPPING, "method", "field", "window") if name in keys}
    kept |= {"model": keys["model"], "temperature": 1} if "model" in keys else {"q": 2}
    with tempfile.TemporaryDirectory() as place:
        file = Path(place, "particles.npz")
        np.savez(file, theta=np.angle(np.exp(1j * theta)), u=p)
        return numbers_of(kept | {"range": [-3, 3], "distribution": "particles", "file": file} | changed)


#: The results that tell where m points.
DIRECTION = r"response/(mx|my|settled|settled_error)"
#: The results that are powers of the velocity, as it is seen from the frame of the ring.
FOURTH_MOMENT = r".*fourth_moment.*"


@symmetry
def adding_a_velocity(keys: Keys) -> Iterator[str]:
    """U gains v²/2, T gains v², and m turns. The bins move along."""
    if keys.get("field"):
        raise NotApplicable("a field is at rest")
    v = 0.7
    theta, p = particles_of(keys)
    changes: Changes = {
        "energy": lambda energy: energy + v * v / 2,
        r"(.*/)?temperature": lambda square: square + v * v,
        r"u|diffusion/at": lambda u: u + v,
        DIRECTION: None,
        FOURTH_MOMENT: None,
        r"response/error|spectrum/.*": None,  # the frequencies of m are shifted
        r"plateau/f_[pe]/.*": None,  # their bins stay behind
    }
    moving = numbers_from(theta, p + v, keys, range=[v - 3, v + 3])
    yield from differences(numbers_from(theta, p, keys), moving, changes)


@symmetry
def a_cluster_at_rest_stays(keys: Keys) -> Iterator[str]:
    """Only a mean velocity turns m. So no way of drawing may give one to a cluster that has none."""
    if not setup_of(keys).state.unperturbed.magnetisation:
        raise NotApplicable("it is no cluster")
    for way in ({}, {"perturbation": 0.02}, {"masses": [1, 4]}, {"sampling": "quiet"}):
        with tempfile.TemporaryDirectory() as place:
            try:
                hmfmpi.run(keys | way, place, walltime=0, analysis=False, quiet=True)
            except hmfmpi.InputError:
                continue
            simulation = hmfmpi.Simulation.replay(place)
        if abs(velocity := np.average(simulation.p, weights=simulation.masses)) > 1e-9:
            yield f"with {way}, it has the mean velocity {velocity:.3g}"


@symmetry
def turning(keys: Keys) -> Iterator[str]:
    """Only m turns. A field can be turned only by π, which changes its sign."""
    theta, p = particles_of(keys)
    field = keys.get("field", 0)
    turned = numbers_from(theta + (math.pi if field else 1), p, keys, field=-field)
    changes: Changes = {"response/settled_error": np.asarray, DIRECTION: np.negative} if field else {DIRECTION: None}
    # The area of the lowest bin of e is a sum over a few fixed angles, so it depends on where the well lies.
    yield from differences(numbers_from(theta, p, keys), turned, {r"plateau/f_e/(value|error)": None, **changes})


@symmetry
def mirroring(keys: Keys) -> Iterator[str]:
    """m is mirrored, and all that is given by velocity or by frequency is reversed."""

    def reverse(values: Reals) -> Reals:
        return values[..., ::-1]

    theta, p = particles_of(keys)
    changes: Changes = {
        "response/my": np.negative,
        "history/left_fraction": lambda share: 1 - reverse(share),
        r"history/left_fraction_error|(profiles|plateau/f_p|diffusion)/(value|error)": reverse,
        r"flux|slopes": lambda flux: -reverse(flux),
        r"flux_(low|high)": None,  # they swap places
        r"spectrum/(value|error)": reverse,
    }
    yield from differences(numbers_from(theta, p, keys), numbers_from(-theta, -p, keys), changes)


#: The slow time is t/N with masses, so all that is given in it changes.
SLOW_TIME = r"history/tau|fit_tau|tau_unstable|flux.*|slopes|efficiency.*|\w+_rate(_error)?"

#: A plain plateau takes its T from |m| and the nominal energy. With masses or a bath it measures T, with more scatter.
PLATEAU_TEMPERATURE = r"plateau/temperature(_error)?"


@symmetry
def two_species_of_one_mass(keys: Keys) -> Iterator[str]:
    split = numbers_of(keys | {"masses": [1, 1]})
    yield from differences(numbers_of(keys), split, {SLOW_TIME: None, PLATEAU_TEMPERATURE: None}, may_lack=True)


@symmetry
def a_bath_without_friction(keys: Keys) -> Iterator[str]:
    """The theories, and the time to settle, are those of the bath, which would have its way in the end."""
    in_bath = numbers_of(keys | {"bath_temperature": 0.3, "friction": 1e-30})
    changes = {r".*/boltzmann(/.*)?|response/settled_needs": None, PLATEAU_TEMPERATURE: None}
    yield from differences(numbers_of(keys), in_bath, changes, may_lack=True)


@symmetry
def a_ripple_of_no_height(keys: Keys) -> Iterator[str]:
    """Only a quiet start draws the same particles with and without a ripple. An instability amplifies even 1e-13."""
    flat = keys | {"sampling": "quiet", "perturbation": 0}
    rippled = numbers_of(flat | {"perturbation": 1e-30})
    yield from differences(numbers_of(flat), rippled, {}, may_lack=True)


@symmetry
def a_last_harmonic_of_zero(keys: Keys) -> Iterator[str]:
    if "state" in keys:
        raise NotApplicable("the state sets the harmonics")
    yield from differences(numbers_of(keys), numbers_of(keys | {"harmonics": [1, 0]}), {})


@symmetry
def a_field_shape_of_one(keys: Keys) -> Iterator[str]:
    steady = {"field": 0.25, "exact_energy": True} | keys
    shaped = numbers_of(steady | {"field_shape": lambda t: 1 + 0 * t})
    yield from differences(numbers_of(steady), shaped, {}, may_lack=True)


@symmetry
def moving_a_factor_into_field_shape(keys: Keys) -> Iterator[str]:
    keys = keys | {"exact_energy": True}
    c = -1 if keys["method"] == "transport" else 4  # the size of `field` sets the times at which transport looks
    before = numbers_of(keys | {"field": 0.25, "field_shape": lambda t: np.cos(t / 4) / 2})
    after = numbers_of(keys | {"field": 0.25 * c, "field_shape": lambda t: np.cos(t / 4) / (2 * c)})
    yield from differences(before, after, {})


@symmetry
def scaling_all_energies(keys: Keys) -> Iterator[str]:
    """With each h_k, h and T four times as large, nothing changes in units of the dispersion but U, T and τ."""
    if "q" not in keys:
        raise NotApplicable("it has no units of the dispersion")
    stream_for = sampling.stream_for
    scaled = keys | {"q": 4 * keys["q"], "harmonics": [4], "field": 4 * keys.get("field", 0)}
    with mock.patch.object(sampling, "stream_for", lambda seed, n, q, *rest: stream_for(seed, n, keys["q"], *rest)):
        after = numbers_of(scaled)
    changes: Changes = {
        "energy|temperature": lambda energy: 4 * energy,
        r"lyapunov/.*": None,  # a displacement's length is in standard units, which matters in so short a run
        r"history/tau|fit_tau|tau_unstable": lambda tau: tau / 4**4,
        r"flux.*|slopes|efficiency.*|\w+_rate(_error)?": lambda rate: rate * 4**4,
        r"theory/\w+|comparison/\w+/(efficiency|\w+_rate)": lambda rate: rate * 4**4,
    }
    yield from differences(numbers_of(keys), after, changes, may_lack=True)


@symmetry
def doubling_the_spins_hamiltonian(keys: Keys) -> Iterator[str]:
    """With d and h twice as large, the spins do the same in half the time."""
    if "anisotropy" not in keys:
        raise NotApplicable("it has no spins")
    doubled = {name: 2 * keys[name] for name in ("anisotropy", "coupling")}
    halved = {name: keys[name] / 2 for name in ("dt", "t_end", "window") if name in keys}
    changes: Changes = {
        r"energy|anisotropy|coupling|flux.*|slopes|efficiency.*|.*_rate(_error)?|theory/\w+": lambda rate: 2 * rate,
        r"comparison/\w+/efficiency|diffusion/(value|error|core|core_error|bare|dressed)": lambda rate: 2 * rate,
        r"(.*/)?(t|tau|lags?)|t_end|fit_tau|lifetime/(low|high)": lambda t: t / 2,
    }
    yield from differences(numbers_of(keys), numbers_of(keys | doubled | halved), changes)


@symmetry
def the_second_harmonic_for_the_first(keys: Keys) -> Iterator[str]:
    """With h = (0, 1) and half the angles, m₂ takes the place of m₁, and times halve."""
    if keys.get("field") or keys["method"] not in ("drift", "lifetime"):
        raise NotApplicable("a field and the other methods belong to the first harmonic")
    theta, p = particles_of(keys)
    first = numbers_from(theta, p, keys, window=1)
    halved = {name: keys[name] / 2 for name in ("dt", "t_end")}
    second = numbers_from(np.angle(np.exp(1j * theta)) / 2, p, keys, harmonics=[0, 1], window=0.5, **halved)
    second["history/magnetisation"] = second["history/magnetisation_2"]
    shared = ("energy", "temperature", "history/t", "history/magnetisation", "history/left_fraction")
    before, after = ({path: found[path] for path in shared} for found in (first, second))
    yield from differences(before, after, {"history/t": lambda t: t / 2})


@symmetry
def asking_for_more_exponents(keys: Keys) -> Iterator[str]:
    """No Lyapunov exponent depends on those after it. The run must be long enough to give any."""
    if keys["method"] != "lyapunov":
        raise NotApplicable("it has no exponents")
    few, many = (numbers_of(keys | {"t_end": 400, "exponents": count}) for count in (3, 8))
    yield from differences(many, few, {r"lyapunov/(index|spectrum.*)": lambda values: values[:3]})


@symmetry
def extending(keys: Keys) -> Iterator[str]:
    """An extended campaign agrees with one that had that end at once, and its numbers use the added steps."""
    early = keys | {"t_end": 0.64 * keys["t_end"], "realisations": 16}
    late = keys | {"realisations": 16}
    short, extended, whole = numbers_of(early), numbers_of(early, late), numbers_of(late)
    if extended["t_end"] != whole["t_end"]:
        yield f"it ends at {extended['t_end']:g}, and not {whole['t_end']:g}"
    for path in sorted(extended.keys() & whole.keys()):
        error = re.sub(r"/value$", "/error", path) if path.endswith("/value") else f"{path}_error"
        if error not in extended.keys() & whole.keys():
            continue
        if path in short and _are_equal(extended[path], short[path]) and not _are_equal(whole[path], short[path]):
            yield f"{path} is that of the earlier end"
        if whole[path].ndim == 0 and abs(extended[path] - whole[path]) > 4 * np.hypot(extended[error], whole[error]):
            yield f"{path} is {extended[path]:.6g}, and not {whole[path]:.6g} ± {whole[error]:.2g}"


def _are_equal(one: Reals, other: Reals) -> bool:
    return np.array_equal(one, other, equal_nan=True)


def faults(name: str, method: str, state: str) -> list[str]:
    """Return what one symmetry finds wrong with one method and one state, or raise NotApplicable."""
    keys = COMMON | STEPPING | STATES[state] | {"method": method}
    if method == "drift":  # its default window follows the slow time, which some changes redefine
        keys["window"] = 1
    with redirect_stderr(io.StringIO()):  # such small campaigns bring many warnings
        return list(SYMMETRIES[name](keys))


def main(names: list[str]) -> int:
    """Try all the cases, or those that these names keep. Return the number of faults."""
    kinds = (SYMMETRIES, methods(), STATES)
    if unknown := set(names).difference(*kinds):
        sys.exit(f"Unknown: {', '.join(sorted(unknown))}. The names are {', '.join(itertools.chain(*kinds))}.")
    total = tried = 0
    for case in itertools.product(*([name for name in kind if name in names] or kind for kind in kinds)):
        try:
            found = faults(*case)
        except NotApplicable:
            continue
        if found:
            print(", ".join(case), *found, sep="\n    ", flush=True)
        tried += 1
        total += len(found)
    print(f"{total} faults in {tried} cases")
    return total


if __name__ == "__main__":
    sys.exit(bool(main(sys.argv[1:])))
