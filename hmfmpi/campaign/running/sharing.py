"""The sharing of realisations among ranks, by their remaining cost and each rank's measured speed."""

import heapq

import numpy as np

from hmfmpi.arrays import Integers, Reals, Records
from hmfmpi.campaign.campaigns import Campaign
from hmfmpi.campaign.running.workload import Workload
from hmfmpi.hpc.team import Team
from hmfmpi.store.contents import Realisation

EVEN_ENOUGH = 1.02  # the latest rank's time to finish, over the ideal


def assign(costs: Reals, speeds: Reals) -> Integers:
    """Return a rank for each cost. The largest go first, each to the rank that would finish a typical one soonest."""
    owners = np.zeros(costs.size, np.int64)
    slowness = (1 / speeds).tolist()
    typical = float(np.median(costs)) if costs.size else 0.0
    finish = [(typical * slow, rank) for rank, slow in enumerate(slowness)]
    heapq.heapify(finish)
    order = np.argsort(-costs, kind="stable")
    for index, cost in zip(order.tolist(), costs[order].tolist(), strict=True):
        time, rank = finish[0]
        owners[index] = rank
        heapq.heapreplace(finish, (time + cost * slowness[rank], rank))
    return owners


def costs_left(campaign: Campaign, realisations: list[Realisation]) -> Reals:
    """Return what each realisation will still cost."""
    return np.array([one.steps_left * campaign.setups[one.setup].step_cost for one in realisations], float)


def first_share(team: Team, campaign: Campaign, standings: dict[str, Records]) -> list[Realisation]:
    """Return this rank's unfinished realisations, as they stand in the store."""
    left = [(setup.steps - standings[setup.name]["step"]) * float(setup.step_cost) for setup in campaign.setups]
    costs = np.concatenate(left)
    unfinished = np.flatnonzero(costs)
    owners = assign(costs[unfinished], np.ones(team.size))
    mine = []
    for index in unfinished[owners == team.rank].tolist():
        place, number = divmod(index, campaign.realisations)
        setup = campaign.setups[place]
        step, newest, _, previous, worst, _ = standings[setup.name][number].tolist()
        mine.append(Realisation(place, number, setup.steps, step, step, worst, (newest, previous)))
    return mine


def rebalance(team: Team, workload: Workload) -> None:
    """Move unfinished realisations, with their unsaved records, straight from rank to rank."""
    unfinished = [realisation for realisation in workload.members if realisation.steps_left]
    shares = team.gather((workload.speed, costs_left(workload.campaign, unfinished)))
    loads = np.array([costs.sum() for _, costs in shares])
    speeds = np.array([speed for speed, _ in shares], float)
    speeds[speeds == 0] = speeds.max() or 1.0  # a rank that has not been timed is taken to be fast
    if loads.min() and (loads / speeds).max() < EVEN_ENOUGH * loads.sum() / speeds.sum():
        return
    holders = np.repeat(np.arange(team.size), [costs.size for _, costs in shares])
    owners = assign(np.concatenate([costs for _, costs in shares]), speeds)

    parcels: dict[int, list[Realisation]] = {}
    for realisation, owner in zip(unfinished, owners[holders == team.rank].tolist(), strict=True):
        parcels.setdefault(owner, []).append(realisation)
    kept = [realisation for realisation in workload.members if not realisation.steps_left]
    kept += parcels.pop(team.rank, [])
    senders = sorted(set(holders[owners == team.rank].tolist()) - {team.rank})
    for parcel in team.deliver(parcels, senders):
        kept += parcel
    workload.adopt(kept)
