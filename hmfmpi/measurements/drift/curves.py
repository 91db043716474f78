"""The theory for each setup of a drift campaign, shared among the ranks; or the reason why there is none."""

import math
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from hmfmpi.analysis.samples import Samples
from hmfmpi.arrays import Reals
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.evolution import Problem, Solution
from hmfmpi.theory.finite_n import FiniteN
from hmfmpi.theory.flux import Flux
from hmfmpi.theory.response import Medium
from hmfmpi.theory.windows import Windowed, horizon, sampled, through_windows


@dataclass
class Curves:
    """One setup's theory. The evolved curves may end before the last window, but not before the fit does."""

    initial: Reals | None = None
    initial_fourth_moment_rate: float = math.nan
    evolved: dict[str, Windowed] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _medium(samples: Samples, fit: range, magnetisation: Reals | None) -> Medium | str:
    """There is none if |m|, by the end of the fit, is over twice what a homogeneous state's screened noise gives."""
    medium = samples.setup.initial.theory()
    if isinstance(medium, str) or magnetisation is None or not (len(fit) and medium.ends_magnetised):
        return medium
    late = float(magnetisation[fit.stop - 1 - len(fit) // 10 : fit.stop].mean())
    if late * late * max(1 - medium.q_critical / medium.q, 0.05) < math.pi / samples.setup.particles:
        return medium
    return f"the system magnetised on the way, to |m| = {late:.2g}. Fit an earlier range, with --fit-tau"


def theory_curves(fitted: list[tuple[Samples, range, Reals | None]]) -> list[Curves]:
    """From each setup's samples, the windows that are fitted, and its history of |m|."""
    team, curves, wanted = fitted[0][0].team, [], []

    @cache
    def initial(problem: Problem, edges: tuple[float, ...]) -> tuple[Reals, float]:
        flux = Flux(problem.df, None, problem.potential)
        rate = flux.totals(team.share_out).fourth_moment_rate
        return np.array(team.share_out(flux.at, edges)), rate

    for samples, fit, magnetisation in fitted:
        setup, medium = samples.setup, _medium(samples, fit, magnetisation)
        try:
            if isinstance(medium, str):
                raise ConvergenceError(medium)
            bare, dressed = Problem(medium.df, medium.potential), Problem(medium.df, medium.potential, medium.q, True)
            curves.append(Curves(*initial(bare, tuple(setup.edges.tolist()))))
        except ConvergenceError as error:
            curves.append(Curves(notes=[f"No theory: {str(error).removesuffix('.')}."]))
            continue
        windows = slice(fit.stop if medium.ends_magnetised else samples.windows)
        centres, spreads = (times[windows] * setup.tau_per_step for times in (samples.centres, samples.spreads))
        problems, finite = {"windowed": bare, "dressed_windowed": dressed}, FiniteN(medium, setup.particles)
        if finite.refusal:
            curves[-1].notes.append(f"No finite_n curve. {finite.refusal}")
        else:
            problems["finite_n"] = replace(dressed, finite=finite)
        for name, problem in problems.items() if centres.size > 1 else ():
            task = problem, horizon(centres[-1] + spreads[-1])
            wanted.append((curves[-1], name, task, (setup.edges, centres, spreads)))

    tasks = list(dict.fromkeys(task for _, _, task, _ in wanted))
    solutions = dict(zip(tasks, team.share_out(_solved, tasks), strict=True))
    for found, name, task, sampling in wanted:
        try:
            if isinstance(solution := solutions[task], ConvergenceError):
                raise solution
            found.evolved[name] = through_windows(solution, task[1], *sampling)
        except ConvergenceError as error:
            found.notes.append(f"No {name} curve. {error}")
    return curves


def _solved(task: tuple[Problem, float]) -> Solution | ConvergenceError:
    try:
        return sampled(*task)
    except ConvergenceError as error:
        return error
