"""Which changes a stored campaign allows: it can only gain realisations, setups, time and later snapshots."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from hmfmpi.campaign.description import Description, Founding
from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.outlines import outline_of
from hmfmpi.campaign.schema import MOST_REALISATIONS, given_keys
from hmfmpi.campaign.settings import keys_of, method_of
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import copy_name, dropped, is_reference
from hmfmpi.inputs.keys import Settings

#: Gives, by setup, a step past which nothing is stored of a campaign's realisations that could have snapshots.
Reached = Callable[[Campaign], Mapping[str, int]]


class Extension(NamedTuple):
    """The campaign to run in a folder; and the one that was there `before`, if that is another."""

    description: Description
    before: Campaign | None = None

    def check(self, campaign: Campaign, reached: Reached | None = None) -> None:
        """Refuses what only the setups can show. Without `reached`, snapshots can be added only past the stored end."""
        if self.before is None:
            return
        _refuse(_earlier_ends(self.before, campaign)[:1])
        if campaign.settings["snapshots"] != self.before.settings["snapshots"]:
            _refuse(_past_snapshots(self.before, campaign, reached)[:1])


def extended(stored: Description, asked: Description, accept_code: bool = False) -> Extension:
    """What is asked for, with the stored campaign's windows and names. Refused unless it holds all of that one."""
    files = (*asked.particles_files, *stored.particles_files)
    asked = asked._replace(founding=stored.founding, particles_files=files)
    asked = _with_stored_code(stored, _as_far_as(stored, _with_first_preset(stored, asked)), accept_code)
    if asked.settings == stored.settings:
        return Extension(asked)
    _refuse(_other_keys(stored.settings, asked.settings) or _other_inputs(stored.settings, asked.settings))
    before = make_campaign(stored)
    if asked.settings["snapshots"] != stored.settings["snapshots"]:
        asked = asked._replace(founding=_founded_with(before, asked, lambda setup: setup.snapshot_keys))
    if asked.settings["code"] != stored.settings["code"]:
        asked = asked._replace(founding=_founded_with(before, asked, lambda _: {"code": stored.settings["code"]}))
    return Extension(asked, before)


def _with_first_preset(stored: Description, asked: Description) -> Description:
    """A preset chooses once, when the campaign begins."""
    if not (stored.settings["preset"] and asked.settings["preset"]):
        return asked
    before, now = stored.settings["preset_keys"] or {}, asked.settings["preset_keys"] or {}
    kept = {key: stored.settings[key] for key in {*before, *now} - given_keys(asked.text)}
    settings = asked.settings | kept | {"preset_keys": before or None}
    changed = [key for key in kept.keys() & {"precision", "scheme"} if before.get(key) not in (None, now.get(key))]
    if any(now.get(key) != "rowlands" for key in changed):  # where that is safe, any scheme is
        warning = "Warning: the preset keeps its first choice, though it would not make it for this larger campaign."
        return asked._replace(settings=settings, notes=(*asked.notes, warning))
    return asked._replace(settings=settings)


def _as_far_as(stored: Description, asked: Description) -> Description:
    """With `target_error`, it goes on from the stored stage."""
    if not asked.settings["target_error"]:
        return asked
    reached = min(stored.settings["realisations"], asked.settings["most_realisations"] or MOST_REALISATIONS)
    count = max(reached, asked.settings["realisations"])
    return asked._replace(settings=asked.settings | {"realisations": count})


def _with_stored_code(stored: Description, asked: Description, accept_code: bool) -> Description:
    """Notes each diagnostic that is dropped, and with `accept_code`, each change. A job adds the steps to the notes.

    A dropped diagnostic keeps its place in the records, so the checkpoints keep their shape.
    """
    old, new = stored.settings, dict(asked.settings)
    if not old["code"]:
        return asked
    changes, digests = list(old["code_changes"] or ()), dict(new["code"] or {})
    had, has = old["diagnostics"] or [], new["diagnostics"] or []
    if asked.text != stored.text and set(has) & set(dropped(old)):
        _refuse([f"{name} was dropped, and its values since are gone" for name in has if name in dropped(old)])
    if has == [name for name in had if name in has]:
        new["diagnostics"] = old["diagnostics"]
        for name in (name for name in had if name not in has):
            digests[name] = old["code"][name]
            changes += [{"code": name, "dropped": True, "steps": None}] * (name not in dropped(old))
    for name, digest in old["code"].items():
        if asked.released_digests.get(name) == digest:
            digests[name] = digest
        elif accept_code and digests.get(name, digest) != digest:
            changes.append({"code": name, "dropped": False, "steps": None, "digest": digests[name]})
    return asked._replace(settings=new | {"code": digests, "code_changes": changes or None})


def dated(description: Description, steps: Callable[[], Mapping[str, list[int]]]) -> Description:
    """Gives each new change of code its `steps`: by setup, the fewest and the most taken, and the realisations."""
    changes = description.settings["code_changes"]
    if all(change["steps"] for change in changes or ()):
        return description
    now = steps()
    changes = [change if change["steps"] else change | {"steps": now} for change in changes]
    return description._replace(settings=description.settings | {"code_changes": changes})


def _founded_with(stored: Campaign, asked: Description, keys: Callable[[Setup], Settings]) -> Founding:
    """Each setup's identity keeps the values of these keys that it was created with."""
    outlines, known = {}, (asked.founding or stored.founding).outlines
    for setup in stored.setups:
        outline = known.get(setup.name, outline_of(setup)).copy()
        outline["founded_with"] = keys(setup) | outline.get("founded_with", {})
        outlines[setup.name] = outline
    return stored.founding._replace(outlines=outlines)


def _values(given: object) -> set[object]:
    return set(given) if isinstance(given, list) else {given}


def _other_keys(old: Settings, new: Settings) -> list[str]:
    keys = (keys_of() if is_reference(new["method"]) else keys_of(method_of(new))).values()
    gained = []
    if set(new["snapshots"] or ()) > set(old["snapshots"] or ()):
        gained = ["snapshots"] if old["snapshots"] else ["snapshots", "snapshot_realisations"]
    fixed = [key.name for key in keys if key.shapes and not key.sweep and key.name not in gained]
    changed = [name for name in fixed if new[name] != old[name]]
    if new["realisations"] < old["realisations"]:
        changed.append("realisations")
    changed += [key.name for key in keys if key.sweep and not _values(new[key.name]) >= _values(old[key.name])]
    return [f"{name} is {new[name]}, but was {old[name]}".replace("None", "not set") for name in changed]


def _other_inputs(old: Settings, new: Settings) -> list[str]:
    """In the code, the files and the functions that the keys name."""
    differences = []
    for name, digest in (old["code"] or {}).items():
        accepted = [change.get("digest") for change in new["code_changes"] or () if not change["steps"]]
        if new["code"][name] not in (digest, *accepted):
            copy = f" (a copy of the old is {copy_name(digest)})" if name in (old["code_paths"] or ()) else ""
            differences.append(f"the code of {name} has changed{copy}, which --accept-code allows")
    digests = {(settings["stored_particles"] or {}).get("digest") for settings in (old, new)}
    if len(digests) > 1 or any(new[key] != old[key] for key in ("table", "function")):
        source = new["file"] or "the state's distribution"
        differences.append(f"{source} holds other numbers than it did (running the folder itself uses its stored copy)")
    return differences


def _earlier_ends(stored: Campaign, merged: Campaign) -> list[str]:
    steps = {setup.name: setup.steps for setup in merged.setups}
    return [
        f"{merged.setups[0].end_key} ends {setup} at t = {steps[setup.name] * setup.time_per_step:g}, "
        f"but the end was {setup.steps * setup.time_per_step:g}"
        for setup in stored.setups
        if steps[setup.name] < setup.steps
    ]


def _past_snapshots(stored: Campaign, merged: Campaign, reached: Reached | None) -> list[str]:
    steps = reached(stored) if reached else {setup.name: setup.steps for setup in stored.setups}
    now = {setup.group: setup.snapshot_keys["snapshots"] for setup in merged.setups}
    found = []
    for setup in stored.setups:
        added = set(now.get(setup.group, ())) - set(setup.snapshot_keys["snapshots"] or ())
        if steps[setup.name] and added and min(added) <= steps[setup.name]:
            found.append(
                f"snapshots gains t = {min(added) * setup.time_per_step:g}, but {setup} "
                f"{'has reached' if reached else 'ends at'} t = {steps[setup.name] * setup.time_per_step:g}"
            )
    return found


def _refuse(differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"The file differs from the stored campaign: {'; '.join(differences)}. Restore that, or use "
            "another folder. A campaign can only gain realisations, setups, time or later snapshots."
        )
