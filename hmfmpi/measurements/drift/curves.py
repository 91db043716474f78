"""The theory for each setup of a drift campaign, shared among the ranks; or the reason why there is none.

F changes within the time of a fit, and in a magnetised state the layer at the separatrix relaxes at once. So the theory
is evolved, and passed through the data's own windows and fit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.campaign.analysis.samples import Samples
from hmfmpi.errors import ConvergenceError, InputError
from hmfmpi.measurements.flux import diffusion_hint
from hmfmpi.states.features import untested_reason
from hmfmpi.theory.window_averages import Evolved, Observed, Task

TESTED_WITH = {"harmonics"}


@dataclass
class Curves:
    """One setup's theory. The evolved curves may end before the last window, but not before the fit does."""

    initial: tuple[Reals, float] | None = None  # the bare flux at τ = 0, and the moment's rate
    evolved: dict[str, Observed] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


class Fitted(NamedTuple):
    """A setup's samples, the windows that are fitted, and its history of |m|."""

    samples: Samples
    windows: range
    magnetisation: Reals | None

    @property
    def times(self) -> tuple[Reals, Reals]:
        """The centres and the spreads, in τ, of the windows that the theory must cover."""
        samples = self.samples
        covered = slice(self.windows.stop if samples.setup.kinetics.is_metastable else samples.windows)
        tau_per_step = samples.setup.tau_per_step
        return samples.centres[covered] * tau_per_step, samples.spreads[covered] * tau_per_step

    @property
    def outside_theory(self) -> str | None:
        """Why the setup has no theory, or None if it has one.

        A state has also left its theory if |m|, by the end of the fit, is over twice its screened noise.
        """
        setup = self.samples.setup
        kinetics = setup.kinetics
        fit = self.windows
        if reason := kinetics.outside_theory() or untested_reason(setup.features, TESTED_WITH):
            return reason
        if self.magnetisation is None or not (len(fit) and kinetics.is_metastable):
            return None
        late = float(self.magnetisation[fit.stop - 1 - len(fit) // 10 : fit.stop].mean())
        dielectric = max(1 - kinetics.medium().q_critical / setup.q, 0.05)
        if late * late * dielectric < math.pi / setup.particles:
            return None
        return f"the system magnetised on the way, to |m| = {late:.2g}. Fit an earlier range, with --fit-tau"


def theory_curves(setups: Sequence[Fitted]) -> list[Curves]:
    """Return each setup's theory. Each equation is solved once, however many setups share it."""
    curves = [Curves() for _ in setups]
    wanted = [_tasks_for(fitted, found) for fitted, found in zip(setups, curves, strict=True)]
    distinct = list(dict.fromkeys(task for tasks in wanted for task in tasks.values()))
    solutions = dict(zip(distinct, setups[0].samples.team.share_out(_solve, distinct), strict=True))
    for fitted, found, tasks in zip(setups, curves, wanted, strict=True):
        for name, task in tasks.items():
            try:
                if isinstance(solution := solutions[task], ConvergenceError):
                    raise solution
                found.evolved[name] = task.through_windows(solution, fitted.samples.setup.edges, *fitted.times)
            except (ConvergenceError, InputError) as error:
                found.notes.append(f"No {name} curve. {error}")
    return curves


def _tasks_for(fitted: Fitted, found: Curves) -> dict[str, Task]:
    """Return the equations to solve, by curve; a thermal state does not change, and needs none.

    It also finds the flux at τ = 0, and notes what cannot be had.
    """
    setup = fitted.samples.setup
    if reason := fitted.outside_theory:
        found.notes.append(f"No theory of the flux: {reason}{diffusion_hint(setup)}.")
        return {}
    try:
        found.initial = setup.kinetics.initial_flux(setup.edges, fitted.samples.team.share_out)
    except ConvergenceError as error:
        found.notes.append(f"No theory of the flux: {str(error).removesuffix('.')}.")
        return {}

    tasks = {}
    refused: dict[str, list[str]] = {}  # the curves, by reason
    centres, spreads = fitted.times
    kinds = {"windowed": (False, None), "dressed_windowed": (True, None), "finite_n": (True, setup.particles)}
    for name, (dressed, particles) in kinds.items():
        try:
            equation = setup.kinetics.equation(dressed, particles)
        except (ConvergenceError, InputError) as error:
            refused.setdefault(str(error), []).append(name)
            continue
        if not equation or centres.size < 2:
            continue
        if setup.kinetics.is_thermal:
            start = setup.kinetics.thermal_counts(setup.edges)
            found.evolved[name] = Observed(start, np.zeros((centres.size, start.size)))
        else:
            tasks[name] = Task.reaching(equation, centres[-1] + spreads[-1])
    found.notes.extend(f"No {' or '.join(names)} curve. {reason}" for reason, names in refused.items())
    return tasks


def _solve(task: Task) -> Evolved | ConvergenceError:
    """Solve a task, and return any failure as a value, so that the ranks can pass it on."""
    try:
        return task.solve()
    except ConvergenceError as error:
        return error
