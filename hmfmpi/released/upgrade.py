"""Brings what an old release stored up to date as it is read, so that nothing else need know which release that was."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from hmfmpi.campaign.description import Description
from hmfmpi.errors import InputError
from hmfmpi.inputs.code import read_source
from hmfmpi.inputs.text import read_text
from hmfmpi.released.digests import released_digests


def upgraded(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Gives a manifest of any format all that the newest holds, with its settings as the campaign file names them."""
    stored = dict(manifest["settings"])
    realisations, cap = stored["realisations"], stored.pop("most_realisations", None)
    if stored.get("target_error"):
        stored["realisations"] = cap
    if particles := stored.get("stored_particles"):  # before 1.9, a target could ask for more than there are
        realisations = min(realisations, particles["states"])

    # Before 1.9, a cluster with a ripple or in a field had a homogeneous state's slow time. An end in that is kept.
    is_cluster = stored.get("stationary") or stored["distribution"] == "boltzmann"
    is_disturbed = stored.get("perturbation") or any(stored.get("field", ()))
    if is_cluster and is_disturbed and stored["tau_end"] and _release(manifest) < (1, 9):
        stored["released_clock"] = True

    before_format_2 = {"unnamed": stored["magnetisation"], "outlines": {}}
    return before_format_2 | dict(manifest) | {"settings": stored, "realisations": realisations}


def _release(manifest: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(map(int, manifest["hmfmpi"].split(".")[:2]))


def as_it_began(asked: Description, stored: Description, objects: Mapping[str, object]) -> Description:
    """A stored campaign keeps its slow time; and an old release's digests, for code that has not changed since."""
    code, digests = asked.parts.code, dict(asked.parts.code.digests)
    for reference, digest in stored.parts.code.digests.items():
        if digests.get(reference, digest) == digest:
            continue
        if reference in code.paths and read_source(Path(code.paths[reference])).matches(digest):
            digests[reference] = digest
        if reference in objects and digest in released_digests(objects[reference]):
            digests[reference] = digest
    return asked.changed(code=digests or None, released_clock=stored.settings["released_clock"])


def began_before_1_5(arithmetic: Mapping[str, object] | None, has_checkpoints: Callable[[], bool]) -> bool:
    """From that release on, the record of a folder's arithmetic names the release that began it."""
    return bool(arithmetic["since"] or "release" not in arithmetic) if arithmetic else has_checkpoints()


def as_first_read(source: Any, stored: Description, describe: Callable[[Any], Description]) -> Description:  # noqa: ANN401
    """Releases before 1.5 read some headers otherwise. A campaign that one of them began goes on as it was read."""
    try:
        asked = describe(source)
        is_read_alike = all(asked.settings[key] == stored.settings[key] for key in ("table", "stored_particles"))
        if is_read_alike or asked.text != stored.text:
            return asked
    except InputError:
        if isinstance(source, Mapping) or read_text(Path(source)) != stored.text:
            raise
    return stored.noting(
        f"Warning: {stored.parts.start.file} is not read as it was when this campaign began, so the stored copy is "
        "used. Check that its columns were the right way round: `hmfmpi plan` says how the file is read now."
    )
