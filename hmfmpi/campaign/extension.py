"""Which changes a stored campaign allows: it can only gain realisations, setups, time and later snapshots."""

from collections.abc import Callable, Mapping

from hmfmpi.campaign.code import copy_name
from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.outlines import outline_of
from hmfmpi.errors import InputError

#: Gives, by setup, a step past which nothing is stored of the realisations that could have snapshots.
Reached = Callable[[], Mapping[str, int]]


def _values(given: object) -> set[object]:
    return set(given) if isinstance(given, list) else {given}


def _other_settings(stored: Campaign, asked: Campaign) -> list[str]:
    old, new, keys = stored.settings, asked.settings, asked.keys.values()
    changed = [key.name for key in keys if key.shapes and not key.sweep and new[key.name] != old[key.name]]
    if set(new["snapshots"] or ()) > set(old["snapshots"] or ()):
        gained = ["snapshots"] + ["snapshot_realisations"] * (not old["snapshots"])
        changed = [name for name in changed if name not in gained]
    changed += ["realisations"] * (asked.realisations < stored.realisations)
    changed += [key.name for key in keys if key.sweep and not _values(new[key.name]) >= _values(old[key.name])]
    if not changed and (
        edited := [name for name, digest in (old["code"] or {}).items() if new["code"][name] != digest]
    ):
        copies = {name: f" (a copy of the old is {copy_name(old['code'][name])})" for name in old["code_paths"] or ()}
        return [f"the code of {name} has changed{copies.get(name, '')}" for name in edited]
    if not changed and any(new[key] != old[key] for key in ("table", "stored_particles")):
        return [f"{new['file']} holds other numbers than it did (running the folder itself uses its stored copy)"]
    return [f"{key} is {new[key]}, but was {old[key]}".replace("None", "not set") for key in changed]


def _earlier_ends(stored: Campaign, merged: Campaign) -> list[str]:
    steps = {setup.name: setup.steps for setup in merged.setups}
    return [
        f"{merged.setups[0].end_key} ends {setup} at t = {steps[setup.name] * setup.time_per_step:g}, "
        f"but the end was {setup.steps * setup.time_per_step:g}"
        for setup in stored.setups
        if steps[setup.name] < setup.steps
    ][:1]


def _refuse(differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"The file differs from the stored campaign: {'; '.join(differences)}. Restore that, or use "
            "another folder. A campaign can only gain realisations, setups, time or later snapshots."
        )


def _past_snapshots(stored: Campaign, merged: Campaign, reached: Reached | None) -> list[str]:
    steps = reached() if reached else {setup.name: setup.steps for setup in stored.setups}
    now = {setup.group: setup.snapshot_keys["snapshots"] for setup in merged.setups}
    return [
        f"snapshots gains t = {step * setup.time_per_step:g}, but {setup} {'has reached' if reached else 'ends at'} "
        f"t = {steps[setup.name] * setup.time_per_step:g}"
        for setup in stored.setups
        for step in sorted(set(now.get(setup.group, ())) - set(setup.snapshot_keys["snapshots"] or ()))
        if steps[setup.name] and step <= steps[setup.name]
    ][:1]


def extended(stored: Campaign, asked: Campaign, reached: Reached | None = None) -> Campaign:
    """The campaign that is asked for, with the stored one's windows and names. Refused unless it holds all of that."""
    _refuse(_other_settings(stored, asked))
    founding, more_snapshots = stored.founding, asked.settings["snapshots"] != stored.settings["snapshots"]
    if more_snapshots:
        outlines = {setup.name: founding.outlines.get(setup.name, outline_of(setup)).copy() for setup in stored.setups}
        for setup in stored.setups:
            outlines[setup.name].setdefault("founded_with", setup.snapshot_keys)
        founding = founding._replace(outlines=outlines)
    merged = Campaign(asked.text, asked.settings, founding, asked.particles_file)
    _refuse(_earlier_ends(stored, merged) or (_past_snapshots(stored, merged, reached) if more_snapshots else []))
    return merged
