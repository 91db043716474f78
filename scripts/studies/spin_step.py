"""How much the step changes the spins' flux. It takes about a core-minute.

Every step starts from the same draws, and the runs end before chaos parts them. So most of the noise cancels.

    python scripts/studies/spin_step.py
"""

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.measurements.fluctuations.products import Products
from hmfmpi.nbody.scheme import SCHEME_BY_NAME, Dynamics
from hmfmpi.states.spin_state import SpinState
from hmfmpi.theory.spin_distribution import Heights

PARTICLES = 2000
REALISATIONS = 600
LAG = 1.0
SAMPLES = 5
END = 7.0
#: The first is the reference, and the second is the default.
STEPPINGS = (*(("blanes-moan", dt) for dt in (0.05, 0.1, 0.2, 0.25)), ("yoshida", 0.1))


def rates(state: SpinState, scheme: str, dt: float) -> Reals:
    """Return each realisation's d<z⁴>/dτ."""
    dynamics = Dynamics(PARTICLES, state.q, dt, scheme=SCHEME_BY_NAME[scheme], model=state.model)
    end = round(END / dt)
    observer = Products(dynamics, state.df, 4, round(LAG / dt), SAMPLES, end, slow_time_rate=PARTICLES**-2)
    integrator = state.model._integrator(dynamics, [observer])
    records = np.zeros(REALISATIONS, observer.recorded)
    for number in range(REALISATIONS):
        start = integrator.start(*state.draw_independent(np.random.RandomState(number), PARTICLES))
        observer.follow(integrator, start, end, records[number : number + 1])
    return observer.rates(records, symmetrise=False)[:, 0] @ observer.basis.power(4)[1:]


def main() -> None:
    heights = Heights.generalised_gaussian(4, 0.6)
    for coupling in (1, -1, 2, -6):
        state = SpinState(heights, 6, coupling)
        reference, *others = (rates(state, *stepping) for stepping in STEPPINGS)
        for (scheme, dt), found in zip(STEPPINGS[1:], others, strict=True):
            change = (found - reference) / reference.mean()
            error = change.std(ddof=1) / REALISATIONS**0.5
            print(f"h = {coupling:2}, {scheme} at dt = {dt}: {change.mean():+.3%} ± {error:.3%}", flush=True)


if __name__ == "__main__":
    main()
