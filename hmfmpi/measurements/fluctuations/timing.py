"""When the fluctuation method samples a realisation, and how long that lasts."""

import math
from typing import NamedTuple

from hmfmpi.campaign.setups import Setup
from hmfmpi.nbody.accuracy import is_hot
from hmfmpi.nbody.scheme import Dynamics
from hmfmpi.theory.finite_n import blurring_time

#: In dynamical times: the wait for correlations to build up, and the time between samples.
SETTLING = 32.0
USUAL_SAMPLING = 4.0
#: The slow time within which the flux stays near its first value.
LONGEST_TAU = 0.002
#: A realisation's length, in default lags.
FEWEST_LAGS = 4
USUAL_LAGS = 16
#: By the finite-N theory, a lag that is e times shorter changes a hot flux by up to
#: (LAG_EFFECT + PAIR_EFFECT (Q/N)^⅓)/t_b of its peak, and by more if F has a feature narrower than BROAD.
#: `short_lag` allows a change of LAG_TOLERANCE. All four shape stored records, and so does `is_hot`.
#: `test_a_short_lag_keeps_the_flux_of_the_theory_for_n_particles` checks them, and scripts/studies/preset_bias.py too.
LAG_EFFECT = 0.55
PAIR_EFFECT = 1.2
BROAD = 0.5
LAG_TOLERANCE = 0.005


class OwnKeys(NamedTuple):
    """The method's own keys."""

    degree: int
    sample_every: float | None
    length_in_lags: int | None
    short_lag: bool
    bundle: bool
    subtract_energy: bool
    symmetrise: bool

    @classmethod
    def of(cls, setup: Setup) -> "OwnKeys":
        return cls._make(setup.settings[name] for name in cls._fields)


class Timing(NamedTuple):
    """The times of a setup with these dynamics and keys, which the preset may choose in place of the setup's own."""

    setup: Setup
    dynamics: Dynamics
    keys: OwnKeys

    @classmethod
    def of(cls, setup: Setup) -> "Timing":
        return cls(setup, setup.dynamics, OwnKeys.of(setup))

    @property
    def step(self) -> float:
        """The step, in dynamical times."""
        return self.dynamics.dt / self.setup.kinetics.analogue.dynamical_time

    @property
    def settling(self) -> int:
        """The steps before the sampling starts."""
        return round(SETTLING / self.step)

    @property
    def least_lag(self) -> float:
        """The shortest lag on the plateau, in dynamical times.

        It is 2 t_b; or with `short_lag`, the shortest that gives the default's rate, down to t_b.
        """
        n = self.setup.particles
        df = self.setup.state.df
        harmonics = self.dynamics.potential.harmonics
        t_b = blurring_time(n, self.setup.kinetics.analogue.scaled_q)
        if not self.keys.short_lag:
            return 2 * t_b
        usual = USUAL_SAMPLING * 2.0 ** max(0, math.ceil(math.log2(2 * t_b / USUAL_SAMPLING) - 1e-12))
        if not (df and is_hot(self.dynamics)):
            return usual
        breadth = min(1.0, df.feature / BROAD) ** (4 / 3)
        q = self.setup.q / max(1, *map(abs, harmonics))  # a stronger potential acts as a colder state
        effect = (LAG_EFFECT + PAIR_EFFECT * (q / n) ** (1 / 3)) / blurring_time(n, q)
        # Under repulsion, a better scheme than the default's already raises the flux, so less is left to allow.
        tolerance = LAG_TOLERANCE / (2 if min(harmonics) < 0 else 1)
        return max(t_b, usual * math.exp(-tolerance * breadth / effect))

    @property
    def stride(self) -> int:
        """The steps between samples. Two samples in a lag raise its error by only 2 or 3%."""
        if self.keys.sample_every:
            return max(1, round(self.keys.sample_every / (self.dynamics.dt * self.setup.units.time)))
        if self.keys.short_lag:
            return math.ceil(self.least_lag / 2 / self.step)
        return max(1, round(USUAL_SAMPLING / self.step))

    @property
    def default_lag(self) -> int:
        """The first lag that reaches the `least_lag`, in steps."""
        lag = self.stride
        least = self.least_lag
        while lag * self.step < least * (1 - 1e-12):
            lag *= 2
        return lag

    def lags_within(self, tau: float) -> float:
        """Return how many lags fit in this slow time of the HMF model. A state that relaxes faster gets less of it."""
        kinetics = self.setup.kinetics
        steps = tau / (self.dynamics.dt * kinetics.clock.rate(self.setup.particles) * kinetics.analogue.relaxation_rate)
        return (steps - self.settling) / self.default_lag

    @property
    def usual_steps(self) -> int:
        """The length of a realisation that is given no end."""
        lags = self.keys.length_in_lags or int(max(FEWEST_LAGS, min(USUAL_LAGS, self.lags_within(LONGEST_TAU))))
        return self.settling + self.default_lag * lags
