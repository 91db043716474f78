"""From the [run] and [measure] keys to a setup's length and its observers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.settings import Settings
from hmfmpi.campaign.units import Units
from hmfmpi.errors import InputError
from hmfmpi.model.initial import Start
from hmfmpi.nbody.observers.fluctuations import FEWEST_BLOCKS, Fluctuations
from hmfmpi.nbody.observers.left_counts import LeftCounts
from hmfmpi.nbody.observers.observer import Observer
from hmfmpi.nbody.observers.snapshots import Snapshots
from hmfmpi.nbody.observers.windows import EvenWindows, LogarithmicWindows
from hmfmpi.nbody.scheme import Dynamics

MOST_STEPS, MOST_WINDOWS, DEFAULT_WINDOWS = 10**15, 10**5, 500
#: For fluctuations: the wait for correlations to build up and the time between samples, in dynamical times; the
#: slow time within which the flux stays near its first value; and a realisation's length, in default lags.
SETTLING, USUAL_SAMPLING, LONGEST_TAU, FEWEST_LAGS, USUAL_LAGS = 32.0, 4.0, 0.002, 4, 16


class Brief(NamedTuple):
    """What is known of a setup before its observers are."""

    settings: Settings
    title: str
    dynamics: Dynamics
    start: Start
    units: Units
    edges: Reals
    window_steps: int | None  # if the setup exists already

    @property
    def dt(self) -> float:
        """In the file's units."""
        return self.dynamics.dt * self.units.time


class Programme(NamedTuple):
    """`shaping` names what shapes the observers' records."""

    steps: int
    window_steps: int
    observers: tuple[Observer, ...]
    shaping: dict[str, object]


def end_key(settings: Settings) -> str:
    """The key that sets the end."""
    return "tau_end" if settings["tau_end"] else "t_end"


def _steps(brief: Brief) -> int:
    t_end, tau_end = brief.settings["t_end"], brief.settings["tau_end"]
    exact = (
        tau_end / brief.dynamics.slow_time_rate if tau_end else (t_end or 0) * brief.units.speed
    ) / brief.dynamics.dt
    if not 0.5 < exact <= MOST_STEPS:
        raise InputError(
            f"{end_key(brief.settings)} makes {exact:.3g} steps of dt at {brief.title}; "
            "the limits are 1 and 1e15 steps."
        )
    return round(exact)


def _drift(brief: Brief) -> Programme:
    settings, steps = brief.settings, _steps(brief)
    window, logarithmic = settings["window"], settings["times"] == "log"
    if window is not None and not 0.5 < window / brief.dt < steps + 0.5:
        raise InputError(f"window must lie between dt and the run's length, {steps * brief.dt:g} at {brief.title}.")
    usual = 1 if logarithmic else max(1, steps // DEFAULT_WINDOWS)
    window_steps = brief.window_steps or (usual if window is None else round(window / brief.dt))
    schedule = LogarithmicWindows(window_steps) if logarithmic else EvenWindows(window_steps)
    if (windows := schedule.closed(np.array(steps))) > MOST_WINDOWS:
        end = end_key(settings)
        raise InputError(
            f"window and {end} make {windows} windows at {brief.title}; the limit is {MOST_WINDOWS}. "
            f"Use an earlier {end}, or a longer window in a new campaign."
        )
    observer = LeftCounts(brief.dynamics.particles, schedule, brief.edges, temperature=logarithmic)
    shaping = {"bins": settings["bins"], "range": brief.edges[[0, -1]].tolist(), "times": settings["times"]}
    return Programme(steps, window_steps, (observer,), shaping)


def blurring_time(dynamics: Dynamics) -> float:
    """t_b = (NQ²)^⅓, in which the field's noise blurs a resonance. The default lag is the first of 2 t_b or more."""
    return (dynamics.particles * dynamics.q * dynamics.q) ** (1 / 3)


def default_lag(dynamics: Dynamics, stride: int) -> int:
    """In steps."""
    while stride * dynamics.dt < 2 * blurring_time(dynamics) * (1 - 1e-12):
        stride *= 2
    return stride


def identity_fails(reason: str, title: str) -> InputError:
    """The refusal of a start that the fluctuation method cannot measure."""
    return InputError(
        'method = "fluctuations" needs independent particles, uniform angles and a smooth, stable law; but at '
        f'{title}, {reason}. Use method = "drift", with t_end or tau_end.'
    )


def _fluctuations(brief: Brief) -> Programme:
    settings, dynamics, start = brief.settings, brief.dynamics, brief.start
    if reason := start.dependence or start.inhomogeneity or (start.law and start.law.roughness):
        raise identity_fails(reason, brief.title)
    assert start.law and settings["degree"]
    every = settings["sample_every"]
    stride = max(1, round(every / brief.dt if every else USUAL_SAMPLING / dynamics.dt))
    settling, lag = round(SETTLING / dynamics.dt), default_lag(dynamics, stride)
    if settings["t_end"] or settings["tau_end"]:
        steps = _steps(brief)
    else:
        allowed = LONGEST_TAU / (dynamics.dt * dynamics.slow_time_rate * dynamics.potential.pace) - settling
        steps = settling + lag * int(max(FEWEST_LAGS, min(USUAL_LAGS, allowed / lag)))
    if not (least := settling + FEWEST_BLOCKS * stride) <= steps <= MOST_STEPS:
        raise InputError(
            f"A realisation at {brief.title} would take {steps:.3g} steps; fluctuations need from {least} "
            f"(t = {least * brief.dt:g}) to 1e15. Drop {end_key(settings)}, or change sample_every or dt."
        )
    observer = Fluctuations(dynamics, start.law, settings["degree"], stride, (steps - settling) // stride, steps)
    return Programme(steps, stride, (observer,), {"degree": settings["degree"]})


#: By the value of `method`.
METHODS: dict[str, Callable[[Brief], Programme]] = {"drift": _drift, "fluctuations": _fluctuations}


def programme(brief: Brief) -> Programme:
    """The method's own observer, then any others."""
    settings, found = brief.settings, METHODS[brief.settings["method"]](brief)
    if not settings["snapshots"]:
        return found
    steps = sorted({round(min(t / brief.dt, 2 * MOST_STEPS)) for t in settings["snapshots"]})
    snapshots = Snapshots(brief.dynamics.particles, steps, settings["snapshot_realisations"] or 1)
    shaping = found.shaping | {"snapshots": steps, "snapshot_realisations": snapshots.realisations}
    return found._replace(observers=(*found.observers, snapshots), shaping=shaping)
