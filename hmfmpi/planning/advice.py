"""Settings that would give a campaign's results sooner."""

from collections.abc import Iterator

from hmfmpi.campaign.making import Campaign, unsplittable
from hmfmpi.campaign.preset import fastest
from hmfmpi.campaign.schema import given_keys

WORTHWHILE = 1.5


def _preset(campaign: Campaign) -> Iterator[str]:
    choice = fastest(campaign, given_keys(campaign.text))
    if choice.gain < WORTHWHILE:
        return
    fewer = ""
    if choice.worth >= WORTHWHILE and not campaign.settings["target_error"]:
        fewer = f" One realisation is then worth about {choice.worth:.0f} of these, so ask for fewer."
    yield (
        f"The same errors are an estimated {choice.gain:.1f} times cheaper with this key, in a new folder.{fewer}\n"
        '[run]\npreset = "fast"'
    )


def cheaper(campaign: Campaign, ranks: int) -> Iterator[str]:
    """Notes that end in the lines to paste."""
    if not campaign.settings["preset"]:
        yield from _preset(campaign)
    can_split = not (campaign.settings["split"] or unsplittable(campaign.settings, campaign.method))
    if can_split and campaign.realisations * len(campaign.setups) < ranks:
        yield (
            "There are fewer realisations than ranks, so some would idle. The ranks can share each realisation, which "
            "pays from about 20,000 particles a rank. In a new folder:\n[run]\nsplit = true"
        )
