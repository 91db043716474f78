"""Brings what any release stored up to the newest format, as it is read.

An old campaign must also go on by the rules that it began with, and each of those lives in the code that applies it.
The keys `released_draws`, `released_clock` and `unchecked_shape`, which are set here, choose three of them. The other
is the step, which `campaign/setup_steps.py` works out for a setup that `has_implied_step`.

The functions here are pure. These are the formats, with the first release of each:

1. (1.0) a drift of the HMF model
2. (1.2) fluctuations, lifetimes, snapshots, and a user's own files
3. (1.3) the other methods and keys, up to release 1.10
4. (2.0) a manifest that lists every key, and each setup's step
"""

import zlib
from collections.abc import Mapping
from itertools import product
from typing import Any

from numpy.typing import NDArray

from hmfmpi.store.identity import ALWAYS_HASHED, UNUSED_VALUES, identity_of


def migrated(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """Return a campaign's manifest, of any format, in the newest one. A key that it still lacks was not in use."""
    # Formats 1 to 3 left out the keys that were not in use.
    settings = {**UNUSED_VALUES, **manifest["settings"]}

    # Formats 2 and 3 stored a lifetime as a drift with logarithmic times.
    if settings.pop("times") == "log":
        settings["method"] = "lifetime"

    # Before release 1.9, a target_error could ask for more realisations than a user's file had states.
    if stored_particles := settings.get("stored_particles"):
        settings["realisations"] = min(settings["realisations"], stored_particles["states"])

    # Before release 1.9, a cluster with a ripple or in a field had a homogeneous state's slow time. An end that was
    # given in that time must keep its meaning.
    release = tuple(int(part) for part in manifest["hmfmpi"].split(".")[:2])
    is_cluster = settings["stationary"] or settings["distribution"] == "boltzmann"
    is_disturbed = settings["perturbation"] or any(settings["field"])
    if release < (1, 9) and is_cluster and is_disturbed and settings["tau_end"]:
        settings["released_clock"] = True

    # Formats 1 to 3 draw by the rule that `Sampler` describes under this name.
    settings.setdefault("released_draws", True)

    # Release 1.10.0 did not check that a transport's field_shape was weak enough for the turns to be counted.
    if manifest["hmfmpi"] == "1.10.0" and settings["method"] == "transport" and settings.get("field_shape"):
        settings["unchecked_shape"] = True

    # Formats 2 and 3 give only the magnetisation that the setups' names leave out. Format 1 had just one.
    unnamed = manifest.get("unnamed", settings["magnetisation"])

    return {
        **manifest,
        "settings": settings,
        "unnamed": unnamed if isinstance(unnamed, dict) else {"magnetisation": unnamed},
        # A setup without an outline has only the tables and the columns of format 2.
        "outlines": manifest.get("outlines", {}),
        # Formats 1 to 3 stored no setup's step, which follows there from the keys.
        "steppings": manifest.get("steppings", {}),
    }


def identities_of_format_1(manifest: Mapping[str, Any]) -> dict[str, str]:
    """Return each setup's identity, for a checkpoint that holds none, from its copy of the manifest."""
    settings = manifest["settings"]
    shared = {name: settings[name] for name in ALWAYS_HASHED}
    identities = {}
    for particles, q in product(settings["particles"], settings["q"]):
        name = f"N{particles}_Q{repr(q).removesuffix('.0')}"
        own = {"particles": particles, "q": q, "window": manifest["windows"][name]}
        identities[name] = identity_of(shared | own, {})
    return identities


def migrated_simulation(settings: Mapping[str, Any], velocity: NDArray) -> dict[str, Any]:
    """Return a saved simulation's settings, of any version, in the newest one."""
    isolated = {
        "quiet": False,
        "field": 0.0,
        "field_frequency": None,
        "species": None,
        "bath_temperature": None,
        "friction": None,
        "realisation": 0,
        "work": 0.0,
        "first_energy_step": 0,
        "step_chosen": False,
        "shape_bounds": (),
        "squared_jumps": 0.0,
        "scheme_chosen": False,
    }
    # A bath may be added after loading, so its noise needs a key that follows from the file.
    bath_key = settings.get("bath_key") or zlib.crc32(velocity.tobytes())
    return {**isolated, **settings, "bath_key": bath_key}
