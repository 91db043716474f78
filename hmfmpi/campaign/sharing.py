"""Shares realisations among ranks by their remaining cost and each rank's measured speed."""

import heapq

import numpy as np
from numpy.typing import NDArray

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.ensemble import Ensemble, Realisation
from hmfmpi.cluster.team import Team


def assign(costs: NDArray, speeds: NDArray) -> NDArray:
    """The rank for each cost: the largest first, each to the rank that would finish a typical one soonest."""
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


def first_share(team: Team, campaign: Campaign, standings: dict[str, NDArray]) -> list[Realisation]:
    """This rank's realisations, as they stand in the store. Finished ones are dealt round for the accounts."""
    left = [(setup.steps - standings[setup.name]["step"]) * float(setup.step_cost) for setup in campaign.setups]
    costs = np.concatenate(left)
    owners = np.arange(costs.size) % team.size
    owners[costs > 0] = assign(costs[costs > 0], np.ones(team.size))
    mine = []
    for index in np.flatnonzero(owners == team.rank).tolist():
        setup, number = campaign.setups[index // campaign.realisations], index % campaign.realisations
        stored = standings[setup.name][number]
        checkpoints = int(stored["checkpoint"]), int(stored["previous"])
        mine.append(Realisation(setup, number, int(stored["step"]), float(stored["worst_energy_error"]), checkpoints))
    return mine


def rebalance(team: Team, ensemble: Ensemble) -> None:
    """Moves unfinished realisations, with their unsaved samples, straight from rank to rank."""
    unfinished = [realisation for realisation in ensemble.members if realisation.steps_left]
    shares = team.gather((ensemble.speed, np.array([realisation.cost_left for realisation in unfinished])))
    speeds = np.array([speed for speed, _ in shares])
    speeds[speeds == 0] = speeds.max() or 1.0
    holders = np.repeat(np.arange(team.size), [costs.size for _, costs in shares])
    owners = assign(np.concatenate([costs for _, costs in shares]), speeds)

    parcels: dict[int, list[Realisation]] = {}
    for realisation, owner in zip(unfinished, owners[holders == team.rank].tolist(), strict=True):
        parcels.setdefault(owner, []).append(realisation)
    kept = [realisation for realisation in ensemble.members if not realisation.steps_left]
    kept += parcels.pop(team.rank, [])
    senders = sorted(set(holders[owners == team.rank].tolist()) - {team.rank})
    ensemble.adopt(kept + [realisation for parcel in team.deliver(parcels, senders) for realisation in parcel])
