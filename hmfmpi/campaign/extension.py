"""Which changes a stored campaign allows: it can only gain realisations, setups, time and later snapshots."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from hmfmpi.campaign.description import Description, Founding
from hmfmpi.campaign.functions import are_alike
from hmfmpi.campaign.making import Campaign, make_campaign
from hmfmpi.campaign.outlines import outline_of
from hmfmpi.campaign.preset import with_choice
from hmfmpi.campaign.schema import given_keys
from hmfmpi.campaign.settings import keys_of, method_of
from hmfmpi.campaign.setups import Setup
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import CodeChange, copy_name, is_reference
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
        _require_fitting_step(self.before, campaign)
        if campaign.parts.measure.snapshots != self.before.parts.measure.snapshots:
            _refuse(_past_snapshots(self.before, campaign, reached)[:1])


def extended(stored: Description, asked: Description, accept_code: bool = False) -> Extension:
    """What is asked for, with the stored campaign's windows and names. Refused unless it holds all of that one."""
    files = (*asked.particles_files, *stored.particles_files)
    asked = replace(asked, founding=stored.founding, particles_files=files)
    if asked.parts.run.preset and stored.parts.run.preset:  # it chooses once, when the campaign begins
        asked = with_choice(asked, stored.parts.run.preset_keys)
    sets_dt = "dt" in given_keys(asked.text) | given_keys(stored.text)
    if not sets_dt and asked.parts.run.scheme == stored.parts.run.scheme:  # it keeps the default that it began with
        asked = asked.changed(dt=stored.parts.run.dt)
    if asked.parts.run.target_error:  # it goes on from the stored stage
        reached = min(stored.realisations, asked.most_realisations)
        asked = replace(asked, realisations=max(reached, asked.realisations))
    if are_alike(asked.settings["function"], stored.settings["function"]):
        asked = asked.changed(**{name: stored.settings[name] for name in ("function", "function_digest")})
    asked = _with_stored_code(stored, asked, accept_code)
    if (asked.settings, asked.realisations) == (stored.settings, stored.realisations):
        return Extension(asked)

    _refuse(_other_keys(stored, asked) or _other_inputs(stored, asked))
    before = make_campaign(stored)
    if asked.parts.measure.snapshots != stored.parts.measure.snapshots:
        asked = replace(asked, founding=_founded_with(before, asked, lambda setup: setup.snapshot_keys))
    if asked.parts.code.digests != (digests := stored.parts.code.digests):
        asked = replace(asked, founding=_founded_with(before, asked, lambda _: {"code": digests}))
    return Extension(asked, before)


def _with_stored_code(stored: Description, asked: Description, accept_code: bool) -> Description:
    """Notes each diagnostic that is dropped, and with `accept_code`, each change. A job adds the steps to the notes.

    A dropped diagnostic keeps its place in the records, so the checkpoints keep their shape.
    """
    old, new = stored.parts.code, asked.parts.code
    if not old.digests:
        return asked
    changes, digests, diagnostics = list(old.changes), dict(new.digests), new.diagnostics
    if asked.text != stored.text:
        _refuse([f"{name} was dropped, and its values since are gone" for name in diagnostics if name in old.dropped])
    if diagnostics == tuple(name for name in old.diagnostics if name in diagnostics):
        for name in (name for name in old.diagnostics if name not in diagnostics):
            digests[name] = old.digests[name]
            if name not in old.dropped:
                changes.append(CodeChange(code=name, dropped=True, steps=None))
        diagnostics = old.diagnostics
    for name, digest in old.digests.items():
        if accept_code and digests.get(name, digest) != digest:
            changes.append(CodeChange(code=name, dropped=False, steps=None, digest=digests[name]))
    return asked.changed(diagnostics=list(diagnostics) or None, code=digests, code_changes=changes or None)


def dated(description: Description, steps: Callable[[], Mapping[str, list[int]]]) -> Description:
    changes = description.parts.code.changes
    if all(change["steps"] for change in changes):
        return description
    now = steps()
    return description.changed(code_changes=[{**change, "steps": change["steps"] or now} for change in changes])


def _founded_with(stored: Campaign, asked: Description, keys: Callable[[Setup], Settings]) -> Founding:
    """Each setup's identity keeps the values of these keys that it was created with."""
    outlines, known = {}, (asked.founding or stored.founding).outlines
    for setup in stored.setups:
        outline = known.get(setup.name, outline_of(setup, stored.identities[setup.name])).copy()
        outline["founded_with"] = keys(setup) | outline.get("founded_with", {})
        outlines[setup.name] = outline
    return stored.founding._replace(outlines=outlines)


def _values(given: object) -> set[object]:
    return set(given) if isinstance(given, list) else {given}


def _other_keys(stored: Description, asked: Description) -> list[str]:
    old, new = ({**one.settings, "realisations": one.realisations} for one in (stored, asked))
    keys = (keys_of() if is_reference(asked.parts.measure.method) else keys_of(method_of(new))).values()
    gained, snapshots = [], stored.parts.measure.snapshots
    if set(asked.parts.measure.snapshots) > set(snapshots):
        gained = ["snapshots"] if snapshots else ["snapshots", "snapshot_realisations"]
    fixed = [key.name for key in keys if key.shapes and not key.sweep and key.name not in gained]
    changed = [name for name in fixed if new[name] != old[name]]
    if asked.realisations < stored.realisations:
        changed.append("realisations")
    changed += [key.name for key in keys if key.sweep and not _values(new[key.name]) >= _values(old[key.name])]
    return [f"{name} is {new[name]}, but was {old[name]}".replace("None", "not set") for name in changed]


def _other_inputs(stored: Description, asked: Description) -> list[str]:
    differences, old, new = [], stored.parts.code, asked.parts.code
    accepted = [change.get("digest") for change in new.changes if not change["steps"]]
    for name, digest in old.digests.items():
        if new.digests[name] not in (digest, *accepted):
            copy = f" (a copy of the old is {copy_name(digest)})" if name in old.paths else ""
            differences.append(f"the code of {name} has changed{copy}, which --accept-code allows")
    digests = {facts and facts.digest for facts in (one.parts.start.stored_particles for one in (stored, asked))}
    if len(digests) > 1 or any(asked.settings[key] != stored.settings[key] for key in ("table", "function")):
        source = asked.parts.start.file or "the state's distribution"
        differences.append(f"{source} holds other numbers than it did (running the folder itself uses its stored copy)")
    return differences


def _earlier_ends(stored: Campaign, merged: Campaign) -> list[str]:
    steps = {setup.name: setup.steps for setup in merged.setups}
    return [
        f"{merged.parts.run.end_key} ends {setup} at t = {steps[setup.name] * setup.time_per_step:g}, "
        f"but the end was {setup.steps * setup.time_per_step:g}"
        for setup in stored.setups
        if steps[setup.name] < setup.steps
    ]


def _require_fitting_step(stored: Campaign, merged: Campaign) -> None:
    """A step that the user never set was chosen for the first setups, and all must share it."""
    if "dt" in given_keys(merged.text):
        return
    for setup in (setup for setup in merged.setups if setup.name not in stored.identities):
        dynamics = setup.dynamics
        longest = dynamics.usual_step if setup.kinetics.stays_homogeneous else setup.usual_step(dynamics.scheme)
        if setup.dt > 1.3 * longest:
            raise InputError(
                f"The campaign's step, dt = {setup.time_per_step:g}, was chosen for its first setups. {setup} needs "
                f"{longest * setup.units.time:.2g} or less. Run the new setups in another folder."
            )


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
