"""The Nyquist contours of a campaign's homogeneous states. They need no records."""

from collections.abc import Sequence
from functools import partial

from hmfmpi import style
from hmfmpi.analysis.measurement import Analysis, Plot, Recorder
from hmfmpi.states.answers import nyquist
from hmfmpi.theory.response import Medium


class Nyquist(Recorder):
    """It draws one contour for each Q."""

    def plots(self, analysis: Analysis) -> list[Plot]:
        media = {r.q: r.initial_kinetics.medium() for r in analysis.setups if r.initial_kinetics.has_contour}
        return [Plot("nyquist", _contours, [media[q] for q in sorted(media)])]


def _contours(media: Sequence[Medium], figure: style.Figure) -> None:
    style.one_panel(partial(nyquist, media[0].df, media[0].potential, [medium.q for medium in media]), figure)
