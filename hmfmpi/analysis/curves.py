"""The theory for each setup of a drift campaign, shared among the ranks; or the reason why there is none."""

import math
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from hmfmpi.analysis.results import EVOLVED
from hmfmpi.analysis.selection import Selection
from hmfmpi.arrays import Reals
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import ConvergenceError
from hmfmpi.parallel.team import Team
from hmfmpi.theory.evolution import Problem, Solution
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


def ends_magnetised(setup: Setup) -> bool:
    """Whether its equilibrium is inhomogeneous: the Gaussian is unstable."""
    return setup.q < max(setup.dynamics.potential.harmonics)


def has_magnetised(selection: Selection, magnetisation: Reals) -> str | None:
    """Whether |m|, by the end of the fit, is over twice what the screened noise of a homogeneous state gives."""
    setup, law, fit = selection.setup, selection.setup.start.law, selection.fit
    if not (law and len(fit) and ends_magnetised(setup)):
        return None
    screening = 1 - Medium(law, setup.dynamics.potential, setup.q).q_critical / setup.q
    late = float(magnetisation[fit.stop - 1 - len(fit) // 10 : fit.stop].mean())
    if late * late * max(screening, 0.05) < math.pi / setup.particles:
        return None
    return f"the system magnetised on the way, to |m| = {late:.2g}. Fit an earlier range, with --fit-tau"


def theory_curves(
    team: Team, campaign: Campaign, selections: list[Selection], reasons: list[str | None]
) -> list[Curves]:
    """`reasons` say why a setup is to have none."""
    law, potential = campaign.law, campaign.potential

    @cache
    def initial(edges: tuple[float, ...]) -> tuple[Reals, float]:
        assert law
        flux = Flux(law, None, potential)
        rate = flux.totals(team.share_out).fourth_moment_rate
        return np.array(team.share_out(flux.at, edges)), rate

    curves = []
    for selection, reason in zip(selections, reasons, strict=True):
        try:
            found = None if reason else Curves(*initial(tuple(selection.setup.edges.tolist())))
        except ConvergenceError as error:
            found, reason = None, str(error).removesuffix(".")
        curves.append(found or Curves(notes=[f"No theory: {reason}."]))

    wanted = []
    for selection, found in zip(selections, curves, strict=True):
        setup = selection.setup
        windows = slice(selection.fit.stop if ends_magnetised(setup) else selection.windows)
        centres, spreads = (times[windows] * setup.tau_per_step for times in (selection.centres, selection.spreads))
        if law and found.initial is not None and centres.size > 1:
            problems = Problem(law, potential), Problem(law, potential, setup.q, dressed=True)
            for name, problem in zip(EVOLVED, problems, strict=True):
                wanted.append(
                    (found, name, (problem, horizon(centres[-1] + spreads[-1])), (setup.edges, centres, spreads))
                )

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
