"""Measures what the preset's constants rest on. Each line names its constant. It takes about three minutes.

    python scripts/studies/preset_constants.py [NAME ...]

scripts/studies/preset_bias.py measures what they do together.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.measurements.fluctuations import economy, products_of
from hmfmpi.measurements.fluctuations.timing import Timing
from hmfmpi.nbody.integrator import Integrator
from hmfmpi.states.kinetics.homogeneous_kinetics import WEAK_FORCES_Q

LAW = hmfmpi.GeneralisedGaussian(4)
FAST = {"scheme": "rowlands", "precision": "fixed32", "dt": 0.625, "short_lag": True, "subtract_energy": True}


def setup_of(**keys: Any) -> Setup:
    return read_campaign({"method": "fluctuations", "realisations": 1, "particles": 200, "q": 12} | FAST | keys).setups[
        0
    ]


def fluxes(setup: Setup, count: int, symmetrise: bool = False) -> tuple[np.ndarray, float]:
    """Each realisation's flux, and the seconds that one took."""
    integrator, observer = Integrator(setup.dynamics, setup.observers), products_of(setup)
    integrator.compile()
    start = time.process_time()
    records = [integrator.run(integrator.draw(setup.sampler, number), setup.steps)[0] for number in range(count)]
    seconds = (time.process_time() - start) / count
    rates = observer.rates(np.concatenate(records), symmetrise)[:, observer.first_lag_of(Timing.of(setup).default_lag)]
    return observer.basis.flux(rates, setup.edges), seconds


def worst_variance(each: np.ndarray) -> float:
    return float(each.var(axis=0, ddof=1).max())


def calm_q() -> str:
    def error(q: float) -> float:
        simulation = hmfmpi.Simulation(hmfmpi.HomogeneousState(LAW, q=q), 1000, dt=0.5, precision="fixed32")
        with warnings.catch_warnings(action="ignore"):
            simulation.integrate(5000)
        return simulation.energy_error

    errors = ", ".join(f"{error(q):.1e} at Q = {q:g}" for q in (0.8, WEAK_FORCES_Q, 4))
    found = f"with fixed32 and dt = 0.5, the energy error at N = 1000 and t = 5000 is {errors}"
    return f"WEAK_FORCES_Q = {WEAK_FORCES_Q:g}: {found}"


def unbiased_tau() -> str:
    """The realisation's mean flux, over the first, by the evolved theory."""
    tau = economy.UNBIASED_TAU
    kurtosis = hmfmpi.evolve(LAW, tau=[0, tau]).kurtosis
    change = (kurtosis[1] - kurtosis[0]) / tau / hmfmpi.predict(LAW, u=0).fourth_moment_rate - 1
    return f"UNBIASED_TAU = {tau:g}: the mean d<u⁴>/dτ up to there differs from the first by {change:+.2%}"


def wasted_lags() -> str:
    lengths = np.array([6, 10, 16, 32])
    precisions = [1 / worst_variance(fluxes(setup_of(length_in_lags=int(n), bundle=True), 3000)[0]) for n in lengths]
    slope, offset = np.polyfit(lengths, precisions, 1, w=1 / np.array(precisions))
    return f"WASTED_LAGS = {economy.WASTED_LAGS:g}: the inverse variance would vanish at {-offset / slope:.1f} lags"


def symmetry_gain() -> str:
    plain, odd = (worst_variance(fluxes(setup_of(bundle=True), 3000, wanted)[0]) for wanted in (False, True))
    return f"SYMMETRY_GAIN = {economy.SYMMETRY_GAIN:g}: it is {plain / odd:.2f}"


def least_variance() -> str:
    found = []
    for particles, q in ((100, 8), (200, 12), (1000, 24.5)):
        setup = setup_of(particles=particles, q=q, bundle=True)
        variance = worst_variance(fluxes(setup, 400, symmetrise=True)[0]) * setup.systems * 16
        found.append(f"{variance:.1f} at N = {particles}")
    return f"LEAST_VARIANCE = {economy.LEAST_VARIANCE:g}: for the paper's F it is {', '.join(found)}"


def many_lags() -> str:
    """The cost of an error bar, which goes as the time of a realisation over the lags that it does not waste."""
    found = []
    for is_bundled, chosen in ((False, economy.MANY_LAGS), (True, economy.BUNDLED_LAGS)):
        lengths = 16, chosen, 4 * chosen
        seconds = [fluxes(setup_of(length_in_lags=n, bundle=is_bundled), 200)[1] for n in lengths]
        costs = np.divide(seconds, np.subtract(lengths, economy.WASTED_LAGS))
        found.append(f"{costs[0] / costs[1]:.2f} with 16 lags, and {costs[2] / costs[1]:.2f} with {4 * chosen}")
    return f"MANY_LAGS and BUNDLED_LAGS: over their cost, one system's is {found[0]}; a bundle's is {found[1]}"


def most_bundled() -> str:
    found = []
    for particles in (256, economy.MOST_BUNDLED, 4 * economy.MOST_BUNDLED):
        alone, bundled = (fluxes(setup_of(particles=particles, bundle=wanted), 20)[1] for wanted in (False, True))
        found.append(f"{16 * alone / bundled:.2f} at N = {particles}")
    return f"MOST_BUNDLED = {economy.MOST_BUNDLED}: a bundle is so many times as fast: {', '.join(found)}"


def float32_noise() -> str:
    """The means of the basis's polynomials, summed in float32 as a bundle sums them."""
    basis, errors = products_of(setup_of()).basis, []
    for seed in range(50):
        values = basis.values(LAW.sample(seed, 1000))[1:]
        errors.append(np.cumsum(values.astype(np.float32), axis=1)[:, -1] / 1000 - values.mean(axis=1))
    return f"FLOAT32_NOISE = {economy.FLOAT32_NOISE:g}: at N = 1000 it is {np.std(errors):.1e}"


STUDIES = calm_q, unbiased_tau, wasted_lags, symmetry_gain, least_variance, many_lags, most_bundled, float32_noise

if __name__ == "__main__":
    for study in STUDIES:
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(study(), flush=True)
