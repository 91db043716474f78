"""Which changes a stored campaign allows: it can only gain realisations, setups, time and later snapshots."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.model_keys import model_keys
from hmfmpi.campaign.outlines import outline_of
from hmfmpi.campaign.preset import with_choice
from hmfmpi.campaign.registry import keys_of, methods
from hmfmpi.campaign.settings import FixedAtCreation, Settings
from hmfmpi.campaign.setups import Setup
from hmfmpi.campaign.stored_functions import are_alike
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import CodeChange, copy_name, is_reference
from hmfmpi.inputs.keys import KeyValues
from hmfmpi.states.kinetics.axis import USUAL_RANGE
from hmfmpi.states.step_choice import Stepping

#: Gives, by setup, a step past which nothing is stored of a campaign's realisations.
StepsReached = Callable[[Campaign], Mapping[str, int]]
#: The settings that no file gives, and that a campaign keeps however it is extended.
_KEPT_FROM_STORED = (
    "released_draws",
    "released_clock",
    "first_field_factor",
    "fitted_edges",
    "code_outputs",
    "variant_presets",
    "model_facts",
)


def extended(stored: Settings, asked: Settings, accept_code: bool = False) -> Settings:
    """Return what is asked for, with all that the stored campaign has fixed. Refuse it unless it holds that one."""
    _refuse(_other_stepping(stored, asked))
    asked = _with_stored_choices(stored, asked)
    asked = _with_code_changes(stored, asked, accept_code)
    if asked.by_name == stored.by_name and asked.given <= stored.given:
        return asked

    before = make_campaign(stored)
    _refuse(_other_keys(before, asked) or _other_inputs(stored, asked))
    if asked.snapshots != stored.snapshots:
        asked = replace(asked, fixed=_keep_in_identities(before, asked, lambda setup: setup.snapshot_keys))
    if asked.code.digests != stored.code.digests:
        asked = replace(asked, fixed=_keep_in_identities(before, asked, lambda _: {"code": stored.code.digests}))
    return asked


def check_extension(stored: Settings | None, campaign: Campaign, reached: StepsReached | None = None) -> None:
    """Refuse the changes that only the setups can show.

    Without `reached`, snapshots can be added only past the stored end.
    """
    if stored is None or stored.by_name == campaign.settings.by_name:
        return
    before = make_campaign(stored)
    _refuse(_earlier_ends(before, campaign)[:1])
    if campaign.settings.snapshots != stored.snapshots:
        _refuse(_past_snapshots(before, campaign, reached)[:1])


def _other_stepping(stored: Settings, asked: Settings) -> list[str]:
    """Describe each scheme, dt or precision that the file gives, and that a stored setup does not have."""
    changed = [name for name in Stepping._fields if name in asked.given and asked[name] != stored[name]]
    if not changed:
        return []
    differences = {}
    for setup in make_campaign(stored).setups:
        for name in changed:
            was = setup.stepping_keys[name]
            if not (math.isclose(asked[name], was) if name == "dt" else asked[name] == was):
                differences[name] = f"{name} is {asked[name]}, but was {was}"
    return list(differences.values())


def _with_stored_choices(stored: Settings, asked: Settings) -> Settings:
    """Carry over what was chosen for the user, or learnt, since the campaign began."""
    asked = replace(asked, fixed=stored.fixed, particles_files=(*asked.particles_files, *stored.particles_files))
    asked = asked.changed(**{name: stored[name] for name in _KEPT_FROM_STORED})
    if stored["fitted_edges"] is None and asked["q"] and not asked.range:  # such a campaign stores its usual range
        asked = asked.changed(range=list(USUAL_RANGE))
    if asked.preset and stored.preset:
        asked = with_choice(asked, stored.preset_keys)
    asked = asked.changed(**{name: stored[name] for name in Stepping._fields})
    if asked.target_error:  # it goes on from the stored stage
        reached = min(stored.realisations, asked.realisations_cap)
        asked = asked.changed(realisations=max(reached, asked.realisations))
    if are_alike(asked["function"], stored["function"]):
        asked = asked.changed(function=stored["function"], function_digest=stored["function_digest"])
    return asked


def _with_code_changes(stored: Settings, asked: Settings, accept_code: bool) -> Settings:
    """Note each diagnostic that is dropped, and with `accept_code`, each change. A job adds the steps to the notes.

    A dropped diagnostic keeps its place in the records, so the checkpoints keep their shape.
    """
    old = stored.code
    if not old.digests:
        return asked
    changes = list(old.changes)
    digests = dict(asked.code.digests)
    diagnostics = asked.code.diagnostics
    if asked.text != stored.text:
        _refuse([f"{name} was dropped, and its values since are gone" for name in diagnostics if name in old.dropped])

    is_subset_in_order = diagnostics == tuple(name for name in old.diagnostics if name in diagnostics)
    if is_subset_in_order:
        for name in old.diagnostics:
            if name not in diagnostics:
                digests[name] = old.digests[name]
                if name not in old.dropped:
                    changes.append(CodeChange(code=name, dropped=True, steps=None))
        diagnostics = old.diagnostics
    if accept_code:
        for name, digest in old.digests.items():
            if digests.get(name, digest) != digest:
                changes.append(CodeChange(code=name, dropped=False, steps=None, digest=digests[name]))
    return asked.changed(diagnostics=list(diagnostics) or None, code=digests, code_changes=changes or None)


def _keep_in_identities(stored: Campaign, asked: Settings, values_of: Callable[[Setup], KeyValues]) -> FixedAtCreation:
    """Make each stored setup's identity keep the values that it was created with, of keys that now change."""
    known = (asked.fixed or stored.fixed).outlines
    outlines = {}
    for setup in stored.setups:
        outline = known.get(setup.name, outline_of(setup, stored.identities[setup.name])).copy()
        outline["founded_with"] = values_of(setup) | outline.get("founded_with", {})
        outlines[setup.name] = outline
    return stored.fixed._replace(outlines=outlines)


def _other_keys(before: Campaign, asked: Settings) -> list[str]:
    """Describe each key that is fixed and has changed, or that may only grow and has shrunk."""
    stored = before.settings
    keys = keys_of() if is_reference(asked.method) else keys_of(methods()[asked.method])
    if asked.model == stored.model and asked["model_keys"] != stored["model_keys"]:
        now, before_now = (", ".join(one["model_keys"] or ["none"]) for one in (asked, stored))
        return [f"the model's keys that it gives are {now}, but were {before_now}"]
    if asked.model == stored.model:
        keys |= model_keys(stored)
    may_change = set()
    if set(asked.snapshots) > set(stored.snapshots):
        may_change.add("snapshots")
        if not stored.snapshots:
            may_change.add("snapshot_realisations")

    was = {}
    for name, key in keys.items():
        if key.sweep:
            if any(value not in key.each(asked[name]) for value in key.each(stored[name])):
                was[name] = stored[name]
        elif key.shapes and name not in may_change:
            # A key that the file gives overrules the preset, which may have chosen a value for each variant.
            holders = [setup.settings for setup in before.setups] if name in asked.given else [stored]
            if others := [settings[name] for settings in holders if settings[name] != asked[name]]:
                was[name] = others[0]
    if asked.realisations < stored.realisations:
        was["realisations"] = stored.realisations
    return [f"{name} is {asked[name]}, but was {old}".replace("None", "not set") for name, old in was.items()]


def _other_inputs(stored: Settings, asked: Settings) -> list[str]:
    """Describe each change in the user's code, table, particles or distribution function."""
    differences = []
    accepted = [change.get("digest") for change in asked.code.changes if not change["steps"]]
    for name, digest in stored.code.digests.items():
        if asked.code.digests[name] not in (digest, *accepted):
            copy = f" (a copy of the old is {copy_name(digest)})" if name in stored.code.paths else ""
            differences.append(f"the code of {name} has changed{copy}, which --accept-code allows")
    digests = {facts and facts.digest for facts in (stored.stored_particles, asked.stored_particles)}
    if len(digests) > 1 or any(asked[name] != stored[name] for name in ("table", "function")):
        source = asked.file or "the state's distribution"
        differences.append(f"{source} holds other numbers than it did (running the folder itself uses its stored copy)")
    return differences


def _earlier_ends(stored: Campaign, merged: Campaign) -> list[str]:
    steps = {setup.name: setup.steps for setup in merged.setups}
    return [
        f"{merged.settings.end_key} ends {setup} at t = {steps[setup.name] * setup.time_per_step:g}, "
        f"but the end was {setup.steps * setup.time_per_step:g}"
        for setup in stored.setups
        if steps[setup.name] < setup.steps
    ]


def _past_snapshots(stored: Campaign, merged: Campaign, reached: StepsReached | None) -> list[str]:
    """Describe each new snapshot whose time some realisation has already passed."""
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
