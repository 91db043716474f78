"""Asks whether a cluster's slow drift has the cause that slows diffusion at long lags. It takes about 25 core-minutes.

    python scripts/studies/cluster_shortfall.py OUT [measured] [estimated]

If so, the flux should leave the theory at a time that grows as N^⅓, and settle at a share that does not depend on N.
"""

import math
import sys
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from bands import Band

import hmfmpi
from hmfmpi.results.statistics import standard_error
from hmfmpi.theory.magnetised.balescu_lenard import collisions
from hmfmpi.theory.magnetised.orbits import Orbits
from hmfmpi.theory.magnetised.resonant_orbits import branches
from hmfmpi.theory.magnetised.well import PENDULUM

STATE = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(4), magnetisation=0.4)
#: The realisations for each N; and the ends of the stretches that are fitted, in t/N^⅓.
REALISATIONS = {2000: 8000, 8000: 5000, 32_000: 3000}
STRETCHES = (2, 5, 8, 12, 20)


def measured(out: Path) -> None:
    """Gives two amplitudes, both without the separatrix and the bottom of the well, which finite N blurs.

    The first is a plain least-squares one. The second weighs the edges by their noise, which takes out the cluster's
    early ringing; but it leans on finer detail.
    """
    for particles, count in REALISATIONS.items():
        scale, folder = particles ** (1 / 3), out / f"cluster_{particles}"
        keys = {"state": STATE, "particles": particles, "realisations": count, "t_end": STRETCHES[-1] * scale}
        keys |= {"scheme": "chin", "dt": 0.35, "precision": "fixed32", "bins": 16, "window": scale / 4}
        (whole,) = hmfmpi.run(keys, folder, figures=False, quiet=True).analysis.setups
        history, away = whole.history, (abs(whole.e - 0.4) > 0.15) & (whole.e > -0.25) & (whole.e < 0.9)
        print(f"N = {particles}:")
        for early, late in [*pairwise(STRETCHES), (8, 20)]:
            options = {"fit_t": (early * scale, late * scale), "theory": False, "figures": False, "quiet": True}
            (part,) = hmfmpi.analyse(folder, output=out / "scratch", **options).setups
            inside = (part.fit_tau[0] < history["tau"]) & (history["tau"] < part.fit_tau[1])
            theory = np.polyfit(history["tau"][inside], history["dressed_windowed_left_fraction"][inside], 1)[0]
            slopes, theory = part.slopes[:, away], theory[away]
            both = (slopes @ w / (theory @ w) for w in (theory, np.linalg.solve(np.cov(slopes.T), theory)))
            print(f"  {early} to {late}:", *(f"{x.mean():.3f} ± {standard_error(x):.3f}" for x in both), flush=True)


class Orbit(NamedTuple):
    """A band of orbits that resonate at one frequency. Its velocity is that of its phase, kΩ − ω."""

    couplings: np.ndarray  # to the cosine's field and the sine's, each over √|ε|
    shear: float  # k² dΩ/dJ
    density: float  # per unit of that velocity
    force: float  # d ln F/de, which drives the exchange
    outside: float  # the diffusion that its other harmonics bring, over that of this one


def resonant(omega: float) -> list[Orbit]:
    theory, m, found = collisions(STATE.kinetics.cluster), STATE.magnetisation, []
    screening = np.array([abs(np.interp(omega, theory.response.omega, row)) for row in theory.response.dielectric])
    noise = np.array([np.interp(omega, theory.response.omega, row) for row in theory._trace]) / screening**2
    for k, (trapped, way) in ((k, family) for k in range(1, 9) for family in ((True, 1), (False, 1), (False, -1))):
        (logit,) = (branch.logit for branch in branches(PENDULUM) if branch.trapped == trapped)
        frequency = omega / k / math.sqrt(m)
        if not logit.x[0] < frequency < logit.x[-1]:
            continue
        orbit = Orbits.along(trapped, logit([frequency]))
        if STATE.density(e := m * orbit.level)[0] > 1e-9 and noise.all():
            sizes, slope = np.ravel(orbit.coefficients(k)), (-1 if trapped else 1) / orbit.action_per_frequency[0]
            outside = theory.coefficients(e, True).diffusion[0] / (8 * (math.pi * omega) ** 2 * sizes**2 @ noise) - 1
            density, force = STATE.density(e)[0] / (k * abs(slope)), (STATE.derivative(e) / STATE.density(e))[0]
            found.append(Orbit(sizes * (1, way) / np.sqrt(screening), k * k * slope, density, force, max(outside, 0)))
    return found


def exchanges(orbits: list[Orbit]) -> np.ndarray:
    """By pair of bands: the quasilinear variance that they add to Σ force × momentum, per time and velocity."""
    couplings, _, density, force, _ = map(np.array, zip(*orbits, strict=True))
    return (
        math.pi / 2 * (couplings @ couplings.T) ** 2 * np.outer(density, density) * np.subtract.outer(force, force) ** 2
    )


def share_left(orbits: list[Orbit], has_outside: bool, random: np.random.Generator) -> np.ndarray:
    """Solves the local problem of these bands. For each of 24 runs, gives the exchange at long lags over that rate."""
    couplings, shear, density, force, outside = map(np.array, zip(*orbits, strict=True))
    rates = np.cbrt(math.pi * shear**2 * ((couplings @ couplings.T) ** 2 @ density))
    dt, lag = 0.25 / rates.max(), 8 / np.average(rates, weights=exchanges(orbits).sum(axis=1))
    width, lag = math.tau / dt, 16 * dt * math.ceil(lag / dt / 16)
    counts = 2 * np.ceil(10 * width / np.maximum(rates, rates.max() / 8)).astype(int)
    which = np.repeat(np.arange(len(orbits)), counts)
    # Sources of both signs leave out the term in 1/√n.
    weights = np.sqrt(density * width / counts)[which] * np.resize([1, -1], which.size)
    band = Band([1, 1], couplings[which].T * weights, (couplings.T * shear)[:, which], width, dt)
    band = band._replace(outside=(outside * rates**3)[which] if has_outside else None)
    found = []
    for _ in range(24):
        totals = band.changes(random, lag / 16, 16 * 60)[1][::4] @ (weights * (force / shear)[which])
        first, second = (np.mean((totals[back:] - totals[:-back]) ** 2) for back in (4, 8))
        found.append((second - first) / (lag * width * exchanges(orbits).sum()))
    return np.array(found)


def estimated(out: Path) -> None:
    """It samples the frequencies by the entropy that they make. Each keeps the bands that make 90% of its own."""
    random, omegas = np.random.default_rng(1), np.linspace(0.05, 2.5, 400)
    entropy = np.cumsum([omega**2 * exchanges(bands).sum() if (bands := resonant(omega)) else 0 for omega in omegas])
    found: dict[bool, list[np.ndarray]] = {False: [], True: []}
    for omega in omegas[np.searchsorted(entropy, (np.arange(16) + 0.5) / 16 * entropy[-1])]:
        orbits = resonant(omega)
        orbits = [orbits[place] for place in np.argsort(-exchanges(orbits).sum(axis=1))]
        count = next(
            n for n in range(2, len(orbits) + 1) if exchanges(orbits[:n]).sum() > 0.9 * exchanges(orbits).sum()
        )
        for has_outside, shares in found.items():
            shares.append(share_left(orbits[:count], has_outside, random))
        print(
            f"ω = {omega:.3f}, {count} bands:", *(f"{shares[-1].mean():.2f}" for shares in found.values()), flush=True
        )
    for has_outside, shares in found.items():
        each = np.mean(shares, axis=0)
        print(f"with{'' if has_outside else 'out'} outside noise: {each.mean():.3f} ± {standard_error(each):.3f}")


if __name__ == "__main__":
    for study in (measured, estimated):
        if study.__name__ in (sys.argv[2:] or [study.__name__]):
            study(Path(sys.argv[1]))
