"""A guard: two routes to one number must agree. Each case is drawn from a seed.

    python scripts/checks/two_routes.py [CASES [NAME ...]]

A function that is declared with @route joins it, and joins the tests' quick form too. It yields what is wrong.
"""

import math
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.random import Generator
from own_code import Rotors
from scipy.integrate import solve_ivp

import hmfmpi
from hmfmpi import GaussianMixture, GeneralisedGaussian, HomogeneousState, Simulation

Route = Callable[[Generator], Iterator[str]]
ROUTES: dict[str, Route] = {}


def route(function: Route) -> Route:
    ROUTES[function.__name__] = function
    return function


def density(mixture: tuple[list[float], ...]) -> Callable[[Any], Any]:
    """Return a mixture of Gaussians as a plain function."""
    return lambda u: sum(w / s * np.exp(-(((u - m) / s) ** 2) / 2) for w, m, s in zip(*mixture, strict=True))


def bump_on_tail(random: Generator) -> tuple[list[float], ...]:
    """Draw the weights, means and widths of a Gaussian with a small beam."""
    return [random.uniform(4, 20), 1], [0, random.uniform(3.5, 6)], [1, random.uniform(0.3, 0.8)]


def first_root(state: HomogeneousState) -> complex | None:
    roots = state.stability().roots
    return complex(roots[0].growth_rate, abs(roots[0].frequency)) if roots else None


@route
def growth_rate_and_first_root(random: Generator) -> Iterator[str]:
    mixture = bump_on_tail(random)
    temperature = 10 ** random.uniform(-2, -0.7)
    state = HomogeneousState(GaussianMixture(*mixture), temperature=temperature, harmonics=[-1])
    root = first_root(state)
    if root is None:
        yield f"{state} has no roots"
        return
    for one in (state, HomogeneousState(density(mixture), temperature=temperature, harmonics=[-1])):
        rate, own = one.stability().growth_rate, first_root(one)
        if not math.isclose(rate, max(root.real, 0), abs_tol=1e-6) or (own and abs(own - root) > 1e-6):
            yield f"{state}, as {one.law}: the growth rate is {rate:g} and the first root {own}, and not {root}"


@route
def roots_on_either_side_of_a_merger(random: Generator) -> Iterator[str]:
    """A flat top has two roots that meet near marginal stability. Each root must be one, and come with its mirror."""
    gap = random.choice([1.0, random.uniform(0.9, 1.3)])
    law = GaussianMixture([1, 1], [-gap, gap], [1, 1])
    state = HomogeneousState(law, q=hmfmpi.stability(law).q_critical * (1 + random.uniform(-0.004, 0.004)))
    roots = np.array([complex(root.frequency, root.growth_rate) for root in state.stability().roots])
    if not roots.size or abs(state.stability(roots).dielectric).max() > 1e-7:
        yield f"{state} has the roots {roots}"
    elif not np.allclose(np.sort(roots.real), np.sort(-roots.real), atol=1e-6):
        yield f"{state} lacks the mirror of one of {roots}"


@route
def growth_rate_and_a_simulation(random: Generator) -> Iterator[str]:
    """A simulation grows at the theory's rate with the default step, unless that step is warned of."""
    level = {"q": random.uniform(0.1, 0.6)} if random.random() < 0.7 else {"temperature": random.uniform(0.05, 0.3)}
    state = HomogeneousState(GeneralisedGaussian(2), **level)
    rate = state.stability().growth_rate
    sizes = []
    with warnings.catch_warnings(record=True, action="always") as said:
        simulation = Simulation(state, 200_000, sampling="quiet", perturbation=1e-4)
        for folds in (3.5, 5.5):
            simulation.integrate(folds / rate)
            sizes.append((simulation.t, math.log(abs(simulation.m))))
    measured = (sizes[1][1] - sizes[0][1]) / (sizes[1][0] - sizes[0][0])
    if abs(measured / rate - 1) > 0.02 and not said:
        yield f"{state} grows at {measured:.4g} in a simulation, and not {rate:.4g}"


@route
def q_gaussian_and_its_function(random: Generator) -> Iterator[str]:
    tsallis, centre, width = random.uniform(-1, 1.6), random.uniform(-30, 30), 10 ** random.uniform(-2, 3)

    def function(v: np.ndarray) -> np.ndarray:
        return np.maximum(1 - (1 - tsallis) * (v / width - centre) ** 2, 0) ** (1 / (1 - tsallis))

    own, built_in = (hmfmpi.stability(law, q=0.3) for law in (function, hmfmpi.QGaussian(tsallis)))
    if not np.allclose([own.q_critical, own.growth_rate], [built_in.q_critical, built_in.growth_rate], rtol=1e-6):
        yield f"With tsallis = {tsallis}, a function has Q_c = {own.q_critical}, and not {built_in.q_critical}"


@route
def formula_table_and_function(random: Generator) -> Iterator[str]:
    mixture = ([1], [0], [1]) if random.random() < 0.5 else ([2, 1], [0, random.uniform(0.5, 2)], [1, 0.8])
    u, q = np.linspace(-7, 8, 301), 10 ** random.uniform(-0.5, 1)
    exact = HomogeneousState(GaussianMixture(*mixture), q=q).stability()
    known = np.array([complex(root.frequency, root.growth_rate) for root in exact.roots])
    for law in (hmfmpi.SmoothedTable(u, density(mixture)(u)), density(mixture)):
        found = HomogeneousState(law, q=q).stability()
        if not math.isclose(found.q_critical, exact.q_critical, rel_tol=0.01):
            yield f"{mixture} as {law} has Q_c = {found.q_critical:g}, and not {exact.q_critical:g}"
        for root in found.roots:
            if abs(known - complex(root.frequency, root.growth_rate)).min() > 0.03 * abs(root.growth_rate) + 0.003:
                yield f"{mixture} at Q = {q:.3g}, as {law}, has {root}, which the formula has not"


@route
def a_beam_as_formula_and_function(random: Generator) -> Iterator[str]:
    """A beam is in the state however narrow it is, or else the state is refused."""
    mixture = [9, 1], [0, random.uniform(3, 5)], [1, 10 ** random.uniform(-3.3, -0.5)]
    beam, temperature = density(mixture), 0.9 + 0.1 * (mixture[1][1] ** 2 + mixture[2][1] ** 2)
    kurtosis = np.mean(GaussianMixture(*mixture).sample(1, 100_000) ** 4)
    makers = {
        "PhaseSpaceState": lambda: hmfmpi.PhaseSpaceState(lambda theta, p: beam(p)).temperature / temperature,
        "HomogeneousState": lambda: np.mean(HomogeneousState(beam, q=2).sample(1, 100_000)[1] ** 4) / kurtosis,
    }
    for name, make in makers.items():
        try:
            if abs((ratio := make()) - 1) > 0.04:
                yield f"{mixture}, as a {name}, has a moment {ratio:.3g} times the formula's"
        except hmfmpi.InputError as error:
            if "narrow" not in str(error):
                yield f"{mixture}, as a {name}, is refused for another reason: {error}"


@route
def q_energy_and_temperature(random: Generator) -> Iterator[str]:
    law, h = GeneralisedGaussian(random.choice([2, 4])), [[1], [-1], [1, 0.5]][random.integers(3)]
    first = HomogeneousState(law, q=2 ** int(random.integers(-2, 4)), harmonics=h)
    others = [HomogeneousState(law, harmonics=h, **{name: getattr(first, name)}) for name in ("energy", "temperature")]
    found = []
    for state in (first, *others):
        speed = 1.0 if state is first else math.sqrt(state.temperature)
        simulation = Simulation(state, 100, dt=0.02 / speed)
        simulation.integrate(2 / speed)
        found.append([state.stability().roots[0].growth_rate / speed, simulation.energy, *simulation.u / speed])
    if not np.allclose(found[1:], found[0], rtol=1e-9, atol=1e-9):
        yield f"{first} differs from the same state by its energy or its temperature"


def smooth_problem(random: Generator) -> tuple[hmfmpi.State, dict[str, Any]]:
    """Draw a state of any smooth kind, and what disturbs it."""
    harmonics = [[1], [1], [-1], [1, 0.5], [0.7, -0.4, 0.3]][random.integers(5)]
    level = {random.choice(["q", "temperature"]): 10 ** random.uniform(-1, 0.7)}
    laws = GeneralisedGaussian(2), GeneralisedGaussian(random.uniform(3, 10)), GaussianMixture(*bump_on_tail(random))
    tilt, depth = random.uniform(-1, 1), random.uniform(0, 3)
    state = [
        lambda: HomogeneousState(laws[random.integers(3)], harmonics=harmonics, **level),
        lambda: hmfmpi.StationaryState(laws[random.integers(2)], magnetisation=random.uniform(0.2, 0.9)),
        lambda: hmfmpi.PhaseSpaceState(
            lambda theta, p: np.exp(depth * np.cos(theta) - (p - tilt * np.sin(theta) - 0.2) ** 2), harmonics=harmonics
        ),
    ][random.choice([0, 0, 1, 2])]()
    h, omega = 10 ** random.uniform(-3, -0.5), random.uniform(0.3, 3)
    field = [0, h, lambda t: h * np.cos(omega * t), lambda t: h * (abs(t - 2) < omega / 3)][random.integers(4)]
    return state, {"perturbation": 10 ** random.uniform(-3, -0.3), "field": field}


@route
def vlasov_at_two_tolerances(random: Generator) -> Iterator[str]:
    """A solution's stated error is at least a third of its distance from one that is asked to be 30 times better."""
    state, options = smooth_problem(random)
    t = np.sort(random.uniform(0, random.uniform(4, 25), 6))
    with warnings.catch_warnings(action="ignore"):
        flow = state.vlasov(t, tolerance=10 ** random.uniform(-5.5, -2.5), **options)
        better = state.vlasov(t, tolerance=max(np.nanmax(flow.error, initial=0) / 30, 1e-10), **options)
    misses = abs(flow.m - better.m) / flow.error
    if not np.nanmax(misses, initial=0) < 3 or np.isnan(misses).all():
        yield f"{state!r} with {options} misses by {misses} of its errors"


@route
def vlasov_on_a_given_grid(random: Generator) -> Iterator[str]:
    """On any grid and with any step, the stated error covers the distance from a solution that chooses its own."""
    state, options = smooth_problem(random)
    t = np.sort(random.uniform(0, random.uniform(2, 20), 6))
    given = {"points": (random.integers(10, 50), random.integers(16, 200)), "dt": 10 ** random.uniform(-1, 0.2)}
    with warnings.catch_warnings(action="ignore"):
        flow = state.vlasov(t, **given, **options)
        better = state.vlasov(t, tolerance=np.clip(flow.error[-1] / 30, 1e-6, 1e-4), keep_f=False, **options)
    if (abs(flow.m - better.m) > flow.error + 2 * better.error).any() or np.isnan(better.m).all():
        yield f"{state!r} with {options} and {given} misses by {abs(flow.m - better.m) / flow.error} of its errors"


@route
def vlasov_and_a_lattice(random: Generator) -> Iterator[str]:
    state, options = smooth_problem(random)
    t = np.arange(1, 4)
    if callable(options["field"]):  # a lattice's steps would blur a jump
        options["field"] = lambda t: 0.1 * np.sin(1.3 * t)
    flow = state.vlasov(t, tolerance=1e-5, **options)
    simulation = Simulation(state, 400_000, sampling="quiet", dt=0.05, **options)
    for time, m in zip(t, flow.m, strict=True):
        simulation.integrate(time)
        if not abs(simulation.m - m) < 1e-4:
            yield f"{state!r} with {options} has m = {m:.5f} at t = {time}, and {simulation.m:.5f} on a lattice"


def _kinds(texts: list[str]) -> set[str]:
    """Return what some warnings of the dynamics are about."""
    return set(
        re.findall(r"false resonance|plasma waves|for harmonic|for the f\w+|fastest growth|of the 1/N", str(texts))
    )


@route
def a_simulation_and_a_campaign(random: Generator) -> Iterator[str]:
    """A simulation and a campaign have the same bits, and the same warnings."""
    law = [GeneralisedGaussian(4), GeneralisedGaussian(1), GeneralisedGaussian(2)][random.integers(3)]
    level = {random.choice(["q", "temperature"]): 10 ** random.uniform(-1, 1.5)}
    state = HomogeneousState(law, harmonics=[[1], [-1]][random.integers(2)], **level)
    options = {"seed": int(random.integers(100)), "field": random.choice([0, 0.1, 30]), "perturbation": 0.1}
    options |= [{}, {}, {"dt": 0.6}][random.integers(3)]
    options |= [{}, {"masses": [1, 3]}, {"bath_temperature": 0.3, "friction": 2}][random.integers(3)]
    keys = options | {"state": state, "particles": 300, "realisations": 1, "t_end": 6, "snapshots": [3]}
    with tempfile.TemporaryDirectory() as place:
        (found,) = hmfmpi.run(keys, place, figures=False, quiet=True).analysis.setups
    with warnings.catch_warnings(record=True, action="always") as said:
        simulation = Simulation(state, 300, **options)
        simulation.integrate(3)
    if "ruined the energy" in " ".join(found.notes):
        if "dt" not in options:
            yield f"{state} with {options} is ruined by the default step"
    elif not np.array_equal(simulation.u, found.snapshots.u[0, 0]):
        yield f"{state} with {options} has other particles in a campaign"
    if (ours := _kinds([str(one.message) for one in said])) != (theirs := _kinds(found.notes)):
        yield f"{state} with {options} is warned of {ours} in a simulation, and of {theirs} in a campaign's results"


@route
def realisations_and_their_replays(random: Generator) -> Iterator[str]:
    """Each realisation's values are those of its replay, and their means are the analysis's."""
    keys: dict[str, Any] = {
        "particles": 40,
        "realisations": 3,
        "t_end": 6,
        "window": 2,
        "seed": int(random.integers(99)),
    }
    keys[random.choice(["q", "temperature"]).item()] = random.uniform(0.6, 3)
    keys |= [{}, {"harmonics": [1, 0.3]}, {"masses": [1, 3]}, {"field": 0.2}][random.integers(4)]
    number = int(random.integers(3))
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run(keys, place, analysis=False, quiet=True)
        analysis = hmfmpi.analyse(place, theory=False, figures=False, quiet=True)
        each = analysis.realisations(0).load()
        simulation = Simulation.replay(place, realisation=number)
    simulation.integrate(float(each.t[-1]))
    if not math.isclose(each.magnetisation[number, -1], abs(simulation.m), rel_tol=1e-6):
        yield f"{keys}: realisation {number} has another |m| in its replay"
    for name in ("magnetisation", "temperature", "left_fraction"):
        if not np.allclose(each[name].mean("realisation"), analysis.setups[0].history[name], rtol=1e-12, atol=0):
            yield f"{keys}: the realisations' mean {name} is not the history's"


@route
def an_own_model_and_the_ring(random: Generator) -> Iterator[str]:
    """The HMF model as a user's class has the ring's motion, and the ring's records."""
    keys = {"particles": 40, "realisations": 2, "t_end": 4, "window": 1, "range": [-2, 2], "dt": 0.1}
    keys |= {"temperature": random.uniform(0.1, 2), "seed": int(random.integers(99)), "snapshots": [4]}
    keys |= {"scheme": random.choice(["yoshida", "blanes-moan"]).item()}
    found = []
    for model in ({}, {"model": Rotors}):
        with tempfile.TemporaryDirectory() as place:
            hmfmpi.run(keys | model, place, analysis=False, quiet=True)
            found += hmfmpi.analyse(place, theory=False, figures=False, quiet=True).setups
    for path in ("snapshots/u", "history/t", "history/magnetisation", "history/left_fraction"):
        if not np.allclose(found[0][path], found[1][path], rtol=0, atol=1e-9):
            yield f"{keys}: an own model's {path} is not the ring's"


def tilted_spins(random: Generator) -> hmfmpi.SpinState:
    """Draw a state of spins whose F is not even, with either sign of d and of h."""
    centre, width = random.uniform(-0.4, 0.4), random.uniform(0.2, 0.8)
    d, h = random.choice([-1, 1], 2) * 10 ** random.uniform(-0.5, 0.7, 2)
    return hmfmpi.SpinState(lambda z: np.exp(-(((z - centre) / width) ** 4)), anisotropy=d, coupling=h)


@route
def spins_and_their_equations(random: Generator) -> Iterator[str]:
    """With the default step, spins follow a direct integration of dL/dt = (2 d z ẑ − h M) × L."""
    state = tilted_spins(random)
    simulation = Simulation(state, 30, seed=int(random.integers(99)))

    def vectors() -> np.ndarray:
        transverse = np.sqrt(1 - simulation.u**2) * np.exp(1j * simulation.theta)
        return np.column_stack([transverse.real, transverse.imag, simulation.u]).ravel()

    def rates(_: float, flat: np.ndarray) -> np.ndarray:
        spins = flat.reshape(-1, 3)
        return np.cross(2 * state.anisotropy * spins * [0, 0, 1] - state.coupling * spins.mean(axis=0), spins).ravel()

    first = vectors()
    simulation.integrate(10 * simulation.dt)
    direct = solve_ivp(rates, (0, simulation.t), first, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    if not (miss := abs(vectors() - direct).max()) < 1e-3:
        yield f"{state} is {miss:.2g} from a direct integration, after 10 steps"


@route
def spins_in_a_simulation_and_a_campaign(random: Generator) -> Iterator[str]:
    state, seed = tilted_spins(random), int(random.integers(99))
    simulation = Simulation(state, 60, seed=seed)
    simulation.integrate(40 * simulation.dt)
    keys = {"state": state, "particles": 60, "realisations": 1, "seed": seed, "t_end": simulation.t}
    with tempfile.TemporaryDirectory() as place:
        hmfmpi.run(keys | {"snapshots": [simulation.t]}, place, analysis=False, quiet=True)
        (found,) = hmfmpi.analyse(place, theory=False, figures=False, quiet=True).setups
    if not np.array_equal(simulation.u, found.snapshots.u[0, 0]):
        yield f"{state} has other spins in a campaign"


def disagreements(name: str, cases: int) -> list[str]:
    """Return what a route finds wrong in so many cases."""
    return [fault for seed in range(cases) for fault in ROUTES[name](np.random.default_rng(seed))]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 60
    total = 0
    for chosen in sys.argv[2:] or ROUTES:
        faults = disagreements(chosen, count)
        print(f"{chosen}: {len(faults)} faults in {count} cases", *faults[:3], sep="\n    ", flush=True)
        total += len(faults)
    sys.exit(bool(total))
