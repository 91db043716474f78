"""Solves the local problem of a resonant band, for the table in hmfmpi/theory/blurring.py. It takes about 12 minutes.

    python scripts/studies/local_problem.py [table] [kernel] [masses] [harmonics]

A band holds n particles in each unit of velocity. Its diffusion, over that at short lags, is fitted by
g + c s + d s², where s is −1/√n for attraction and +1/√n for repulsion. No simulation of the ring enters.
"""

import math
import sys
from itertools import pairwise

import numpy as np
from bands import Band, one_harmonic

from hmfmpi.nbody.integrator import Integrator
from hmfmpi.nbody.kernel import step_loop
from hmfmpi.nbody.scheme import DefaultSteps, Dynamics, Scheme
from hmfmpi.results.statistics import standard_error

LAGS = np.array([0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 16, 32, 64, 128, 256])
DOUBLINGS = 2.0 ** np.arange(-1, 9)
SIZES = (8, 16, 32, 130, 520)
WIDTH = 16 * math.pi  # for a step of 1/8. One of 1/4 raises g by 0.004


def squares(changes: np.ndarray, every: float, lags: np.ndarray) -> np.ndarray:
    """Gives the mean square change over each lag, from some 16 starting times. Particles lie along the last axis."""
    found = []
    for back in np.rint(lags / every).astype(int):
        starts = np.arange(0, len(changes) - back, max(1, (len(changes) - back) // 16))
        found.append(np.mean(np.square(changes[starts + back] - changes[starts]), dtype=float))
    return np.array(found)


def fitted(runs: float, seed: int = 1) -> dict[float, np.ndarray]:
    """By lag: the g, c and d of the mean square change, for each of 16 independent batches.

    `runs` scales the work. The cubic term is fitted too, and is dropped.
    """
    random, rows, sizes = np.random.default_rng(seed), [], []
    for n in SIZES:
        for sign in (1, -1):
            band, count = one_harmonic(np.ones(round(n * WIDTH)), sign), math.ceil(runs * 520 / n / 16)
            each = [squares(band.changes(random, 0.5, 769)[1], 0.5, LAGS) for _ in range(16 * count)]
            rows.append(np.reshape(each, (16, count, -1)).mean(axis=1).ravel())
            sizes.append(-sign / math.sqrt(band.source.size / WIDTH))
    terms = np.polynomial.polynomial.polyfit(sizes, rows, 3)[:3].reshape(3, 16, -1)
    return dict(zip(LAGS.tolist(), terms.T, strict=True))


def slope(found: dict[float, np.ndarray], early: float, late: float) -> tuple[np.ndarray, np.ndarray]:
    each = (found[late] - found[early]) / (late - early)
    return each.mean(axis=0), standard_error(each)


def table() -> None:
    found = fitted(96)
    for title, pairs in (
        ("from a lag to twice that", pairwise(DOUBLINGS)),
        ("from each lag to the next, as the package keeps them", pairwise(LAGS)),
    ):
        print(f"g, c and d, {title}:")
        for early, late in pairs:
            print(
                f"  {early:g} to {late:g}:",
                *(f"{x:.4f} ± {e:.4f}" for x, e in zip(*slope(found, early, late), strict=True)),
            )


def by_the_kernel(n: float, sign: int, random: np.random.Generator) -> np.ndarray:
    """The same map is a leapfrog of the ring with dt = 1 and velocities that fill [−π, π), so hmfmpi can step it."""
    from hmfmpi.theory.potential import Potential

    count, w = round(n * WIDTH), 0.125
    leapfrog = Scheme((1.0,), (1.0,), 0.0, 2, DefaultSteps(1, 1, 1))
    dynamics = Dynamics(count, 2 / math.sqrt(2 * w**3 * count), 1.0, "float64", Potential((float(sign),)), leapfrog)
    integrator = Integrator(dynamics, ())
    state, seen = integrator.start(*random.uniform(-math.pi, math.pi, (2, count))), []
    for look in range(1, 50):
        seen.append(integrator.phase_space(state)[1] / w)
        particles = integrator.unpack(state)
        integrator.call(step_loop, particles, 0, np.array([64 * (look - 1)]), 64 * look, np.empty(0))
        integrator.repack(particles, state)
    return np.array(seen)


def kernel() -> None:
    print("at n = 130, from the lag 8 to 16, by hmfmpi's kernel and by this script's with half its step:")
    random, lags = np.random.default_rng(2), np.array([8, 16])
    for sign in (1, -1):
        band = one_harmonic(np.ones(round(260 * WIDTH)), sign, dt=1 / 16)
        for run in (lambda: by_the_kernel(130, sign, random), lambda: band.changes(random, 8, 49)[1]):  # noqa: B023
            each = np.array([np.diff(squares(run(), 8, lags))[0] / 8 for _ in range(200)])
            print(f"  sign {sign}: {each.mean():.4f} ± {standard_error(each):.4f}")


def masses() -> None:
    """Two species exchange heat as fast as their total momenta diffuse (Green and Kubo)."""
    print("the exchange between two species, from the lag 8 to 16, at n <m²> = 20; c is for that n:")
    random, lags = np.random.default_rng(3), np.array([8, 16])
    for light, heavy, share in ((1, 1, 0.5), (0.5, 1.5, 0.5), (0.2, 1.8, 0.5), (0.5, 3, 0.8), (0.2, 1.2, 0.2)):
        count = round(20 * WIDTH / (share * light**2 + (1 - share) * heavy**2))
        is_light, ratios = np.arange(count) < share * count, []
        each = np.where(is_light, light, heavy)
        early = is_light.sum() * (~is_light).sum() * heavy**2 / (each**2).sum()
        for sign in (1, -1):
            band = one_harmonic(each, sign)
            totals = np.array([band.changes(random, 8, 2001)[1][:, is_light].sum(axis=1) for _ in range(40)])
            first, second = (np.mean((totals[:, back:] - totals[:, :-back]) ** 2, axis=1) for back in lags // 8)
            ratios.append((second - first) / 8 / early)
        for name, value in (
            ("g + d/n", np.mean(ratios, axis=0)),
            ("c", np.diff(ratios, axis=0)[0] / 2 * math.sqrt(20)),
        ):
            print(
                f"  masses {light} and {heavy}, {share:.0%}: {name} = {value.mean():.3f} ± {standard_error(value):.3f}"
            )


def harmonics() -> None:
    """For h_k = 1/k², without screening. Sources of both signs leave out the term in 1/√n."""
    print("g for h_k = 1/k², from the lag 8 to 16, and from 16 to 32:")
    random, width = np.random.default_rng(4), 40
    for highest in (1, 2, 4, 8, 16, 32):
        k, signs = np.arange(1, highest + 1), np.resize([1, -1], 50 * width)
        response = np.outer(1 / k, np.ones(signs.size)) / math.sqrt(50 * math.pi * (1 / k**3).sum())
        dt = 1 / math.ceil(1.1 * highest * width / math.tau)  # or harmonic K would resonate across the band
        band, each = Band(k.tolist(), np.tile(signs, (highest, 1)), response, width, dt), []
        for _ in range(60):
            first, changes = band.changes(random, 4, 25)
            inner = abs(first) < width / 8
            each.append(np.diff(squares(changes[:, inner], 4, np.array([8, 16, 32]))) / (8, 16))
        each = np.array(each)
        print(
            f"  K = {highest}:",
            *(f"{x:.3f} ± {e:.3f}" for x, e in zip(each.mean(axis=0), standard_error(each), strict=True)),
        )


if __name__ == "__main__":
    for study in (table, kernel, masses, harmonics):
        if study.__name__ in (sys.argv[1:] or [study.__name__]):
            study()
