"""Which changes a stored campaign allows: it can gain realisations, setups and time, and nothing else."""

from hmfmpi.campaign.description import Campaign
from hmfmpi.campaign.methods import end_key
from hmfmpi.errors import InputError

_SWEPT = ("particles", "q", "energy", "magnetisation")
_FREE = ("realisations", "t_end", "tau_end", "checkpoint_every", "bootstrap", "symmetrise", "file")
_FROM_FILE = ("table", "stored_particles")


def _values(given: object) -> set[object]:
    return set(given) if isinstance(given, list) else {given}


def _other_settings(stored: Campaign, asked: Campaign) -> list[str]:
    old, new = (dict[str, object](campaign.settings) for campaign in (stored, asked))
    free = (*_FREE, *_SWEPT, *_FROM_FILE, *(("bins", "range") if stored.method == "fluctuations" else ()))
    changed = [key for key in new if key not in free and new[key] != old[key]]
    changed += ["realisations"] * (asked.realisations < stored.realisations)
    changed += [key for key in _SWEPT if not _values(new[key]) >= _values(old[key])]
    if not changed and any(new[key] != old[key] for key in _FROM_FILE):
        return [f"{new['file']} holds other numbers than it did"]
    return [f"{key} is {new[key]}, but was {old[key]}".replace("None", "not set") for key in changed]


def _earlier_ends(stored: Campaign, merged: Campaign) -> list[str]:
    steps = {setup.name: setup.steps for setup in merged.setups}
    return [
        f"{end_key(merged.settings)} ends {setup} at t = {steps[setup.name] * setup.dt * setup.units.time:g}, "
        f"but the end was {setup.steps * setup.dt * setup.units.time:g}"
        for setup in stored.setups
        if steps[setup.name] < setup.steps
    ][:1]


def _refuse(differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"The file differs from the stored campaign: {'; '.join(differences)}. Restore that, or use "
            "another folder. A campaign can only gain realisations, setups or time."
        )


def extended(stored: Campaign, asked: Campaign) -> Campaign:
    """The campaign that is asked for, with the stored one's windows and names. Refused unless it holds all of that."""
    _refuse(_other_settings(stored, asked))
    merged = Campaign(asked.text, asked.settings, stored.founding, asked.particles_file)
    _refuse(_earlier_ends(stored, merged))
    return merged
