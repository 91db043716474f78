"""Settings that would give a campaign's results sooner."""

from collections.abc import Iterator

from hmfmpi.campaign.making import Campaign, unsplittable
from hmfmpi.campaign.preset import fastest
from hmfmpi.campaign.schema import given_keys

WORTHWHILE = 1.5


def cheaper(campaign: Campaign, ranks: int) -> Iterator[str]:
    """Notes that end in the lines to paste."""
    if not campaign.settings["preset"] and (gain := fastest(campaign, given_keys(campaign.text)).gain) >= WORTHWHILE:
        yield f'An estimated {gain:.1f} times cheaper, in a new folder: add this key.\n[run]\npreset = "fast"'
    can_split = not (campaign.settings["split"] or unsplittable(campaign.settings, campaign.method))
    if can_split and campaign.realisations * len(campaign.setups) < ranks:
        yield (
            "There are fewer realisations than ranks, so some would idle. The ranks can share each realisation, which "
            "pays from about 20,000 particles a rank. In a new folder:\n[run]\nsplit = true"
        )
