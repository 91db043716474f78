"""The theory for each setup of a campaign, shared among the ranks; or the reason why there is none."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from hmfmpi.analysis.results import EVOLVED
from hmfmpi.analysis.selection import Selection
from hmfmpi.campaign.cautions import outside_theory
from hmfmpi.campaign.description import Campaign
from hmfmpi.cluster.team import Team
from hmfmpi.errors import ConvergenceError
from hmfmpi.theory.flux import Flux
from hmfmpi.theory.windows import Windowed, through_windows


@dataclass
class Curves:
    initial: NDArray | None = None
    initial_fourth_moment_rate: float | None = None
    evolved: dict[str, Windowed] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def theory_curves(team: Team, campaign: Campaign, selections: list[Selection]) -> list[Curves]:
    """Each setup gets an evolution of its own, even the bare one, so that adding a setup changes no other's curve."""
    reasons = team.share_out(lambda selection: outside_theory(campaign, selection.setup.q), selections)
    try:
        if not all(reasons):
            flux = Flux(campaign.law)
            initial = np.array(team.share_out(flux.at, campaign.edges.tolist()))
            rate = flux.totals(team.share_out).fourth_moment_rate
    except ConvergenceError as error:
        reasons = [reason or str(error).removesuffix(".") for reason in reasons]
    curves = [Curves(notes=[f"No theory: {reason}."]) if reason else Curves(initial, rate) for reason in reasons]

    def evolve(task: tuple[int, str]) -> Windowed | str:
        selection, name = selections[task[0]], task[1]
        q, tau = selection.setup.q if name == "dressed_windowed" else None, selection.setup.tau_per_step
        try:
            return through_windows(campaign.law, q, campaign.edges, selection.centres * tau, selection.spread * tau)
        except ConvergenceError as error:
            return f"No {name} curve. {error}"

    tasks = [(i, name) for name in EVOLVED for i, s in enumerate(selections) if not reasons[i] and s.windows > 1]
    for (index, name), outcome in zip(tasks, team.share_out(evolve, tasks), strict=True):
        if isinstance(outcome, str):
            curves[index].notes.append(outcome)
        else:
            curves[index].evolved[name] = outcome
    return curves
