"""Keys that would give a campaign's results sooner."""

from collections.abc import Iterator

from hmfmpi.campaign.campaigns import Campaign, make_campaign, obstacle_to_split
from hmfmpi.campaign.preset import with_fastest
from hmfmpi.errors import InputError

#: A smaller gain than this factor is not mentioned.
WORTHWHILE = 1.5


def cost_advice(campaign: Campaign, ranks: int) -> Iterator[str]:
    """Yield a note for each key that would give the same results sooner on so many ranks."""
    if not campaign.settings.preset and (note := _preset_advice(campaign)):
        yield note
    can_split = not (campaign.settings.split or obstacle_to_split(campaign.settings, campaign.method))
    if can_split and campaign.realisations * len(campaign.setups) < ranks:
        yield (
            "There are fewer realisations than ranks, so some would idle. The ranks can share each realisation, which "
            "pays from about 20,000 particles a rank. In a new folder:\n[run]\nsplit = true"
        )


def _preset_advice(campaign: Campaign) -> str | None:
    """Return a note that recommends the fast preset, or None if that would gain little."""
    try:
        settings = with_fastest(campaign.settings.changed(preset="fast"), campaign.code, ())
        fast = make_campaign(settings, campaign.code)
    except InputError:  # the campaign itself is sound, and did not ask for the preset
        return None
    gain = cost_of_error_bar(campaign) / cost_of_error_bar(fast)
    if gain < WORTHWHILE:
        return None

    note = f"The same errors are an estimated {gain:.1f} times cheaper with this key, in a new folder."
    pairs = zip(fast.setups, campaign.setups, strict=True)
    worth = min(campaign.method.worth(new) / campaign.method.worth(old) for new, old in pairs)
    if worth >= WORTHWHILE and not campaign.settings.target_error:
        note += f" One realisation is then worth about {worth:.0f} of these, so ask for fewer."
    return f'{note}\n[run]\npreset = "fast"'


def cost_of_error_bar(campaign: Campaign) -> float:
    """Return the cost of reaching a given error, up to a constant factor."""
    total = 0.0
    for setup in campaign.setups:
        per_step = (setup.dynamics.passes + setup.driver.cost) * setup.systems * setup.particles
        total += per_step * setup.steps / campaign.method.worth(setup)
    return total
