"""The Nyquist contours of a campaign's homogeneous states. They need no records."""

from collections.abc import Sequence
from functools import partial

from hmfmpi.campaign.measurement import Measurement
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.figures import Plot
from hmfmpi.states.answers import nyquist
from hmfmpi.theory.linear_response import Medium


class Nyquist(Measurement):
    """The companion that draws one Nyquist contour for each Q."""

    is_companion = True

    def plots(self, analysis: Analysis) -> list[Plot]:
        media = {r.q: r.initial_kinetics.medium() for r in analysis.setups if r.initial_kinetics.has_contour}
        return [Plot("nyquist", _contours_figure, [media[q] for q in sorted(media)])]


def _contours_figure(media: Sequence[Medium], figure: style.Figure) -> None:
    style.one_panel(partial(nyquist, media[0].df, media[0].potential, [medium.q for medium in media]), figure)
