"""Settings that would give a campaign's results sooner."""

from collections.abc import Iterator

from hmfmpi.campaign.making import Campaign, make_campaign, unsplittable
from hmfmpi.campaign.preset import fastest, with_choice
from hmfmpi.errors import InputError

WORTHWHILE = 1.5


def _cost(campaign: Campaign) -> float:
    """That of a given error bar, up to a factor."""
    total = 0.0
    for setup in campaign.setups:
        per_step = (setup.dynamics.passes + setup.driver.cost) * setup.systems * setup.particles
        total += per_step * setup.steps / campaign.method.worth(setup)
    return total


def _preset(campaign: Campaign) -> Iterator[str]:
    try:
        fast = make_campaign(
            with_choice(campaign.description, fastest(campaign.setups, campaign.method)), campaign.code
        )
    except InputError:  # the campaign itself is sound, and did not ask for the preset
        return
    if (gain := _cost(campaign) / _cost(fast)) < WORTHWHILE:
        return
    pairs = zip(fast.setups, campaign.setups, strict=True)
    worth, fewer = min(campaign.method.worth(new) / campaign.method.worth(old) for new, old in pairs), ""
    if worth >= WORTHWHILE and not campaign.parts.run.target_error:
        fewer = f" One realisation is then worth about {worth:.0f} of these, so ask for fewer."
    yield (
        f"The same errors are an estimated {gain:.1f} times cheaper with this key, in a new folder.{fewer}\n"
        '[run]\npreset = "fast"'
    )


def cheaper(campaign: Campaign, ranks: int) -> Iterator[str]:
    if not campaign.parts.run.preset:
        yield from _preset(campaign)
    can_split = not (campaign.parts.run.split or unsplittable(campaign.parts, campaign.method))
    if can_split and campaign.realisations * len(campaign.setups) < ranks:
        yield (
            "There are fewer realisations than ranks, so some would idle. The ranks can share each realisation, which "
            "pays from about 20,000 particles a rank. In a new folder:\n[run]\nsplit = true"
        )
