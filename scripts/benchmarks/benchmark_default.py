"""What the default settings cost: beside the preset, beside Yoshida's scheme, and in the time of choosing them.

    scripts/benchmark default

The first two figures are counted in passes over the particles, and so are the same on any machine.
"""

import math
import time
import warnings

import hmfmpi
from hmfmpi.campaign.planning.advice import cost_of_error_bar
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.states.state import State

FLUCTUATIONS = [{"particles": 1000, "q": 24.5}, {"particles": 200, "q": 12}, {"particles": 4000, "q": 4}]
LAW = hmfmpi.GeneralisedGaussian(4)
STATES = {
    "cold, Q = 0.05": lambda: hmfmpi.HomogeneousState(LAW, q=0.05),
    "a waterbag, U = 0.69": lambda: hmfmpi.HomogeneousState(hmfmpi.Waterbag(), energy=0.69),
    "an arc, M = 0.8": lambda: hmfmpi.ArcState(hmfmpi.Waterbag(), magnetisation=0.8, energy=0.4),
    "a cluster, M = 0.7": lambda: hmfmpi.StationaryState(LAW, magnetisation=0.7),
}
PARTICLES = 1000


def worst_error(simulation: hmfmpi.Simulation, duration: float) -> float:
    errors = []
    for part in range(1, 61):
        simulation.integrate(duration * part / 60)
        errors.append(simulation.energy_error)
    return max(errors)


def cost_against_yoshida(state: State) -> float:
    """Return the default's passes, over those that Yoshida's scheme needs for the same energy error."""
    chosen = hmfmpi.Simulation(state, PARTICLES)
    duration = 60 if chosen.units == "standard" else 60 * math.sqrt(state.q / 2)
    yoshida = hmfmpi.Simulation(state, PARTICLES, scheme="yoshida", dt=chosen.dt / 3)
    equal_step = yoshida.dt * (worst_error(chosen, duration) / worst_error(yoshida, duration)) ** (1 / 4)
    return chosen._motion.dynamics.passes / chosen.dt / (yoshida._motion.dynamics.passes / equal_step)


def seconds_of_choosing(state: State) -> float:
    """Return how much longer it takes to make a simulation without a dt, the first time."""
    hmfmpi.Simulation(state, PARTICLES, dt=0.1)
    start = time.process_time()
    hmfmpi.Simulation(state, PARTICLES)
    return time.process_time() - start


def main() -> None:
    for name, make in STATES.items():
        state = make()
        seconds = seconds_of_choosing(state)
        print(f"{name}: {cost_against_yoshida(state):.2f} of Yoshida's cost; chosen in {seconds:.3f} s", flush=True)
    for setup in FLUCTUATIONS:
        keys = setup | {"method": "fluctuations", "realisations": 1}
        start = time.process_time()
        default = read_campaign(keys)
        seconds = time.process_time() - start
        ratio = cost_of_error_bar(default) / cost_of_error_bar(read_campaign(keys | {"preset": "fast"}))
        print(f"fluctuations at {default.setups[0]}: {ratio:.2f} of the preset's cost; read in {seconds:.3f} s")


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main()
