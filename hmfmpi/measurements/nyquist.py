"""The Nyquist contours of a campaign's homogeneous states. They need no records."""

from collections.abc import Mapping, Sequence

from hmfmpi.campaign.measurement import Measurement
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.figures import Plot
from hmfmpi.states.answers import nyquist
from hmfmpi.theory.linear_response import Medium

MOST_CONTOURS = 12  # in one panel


class Nyquist(Measurement):
    """The companion that draws one Nyquist contour for each Q, in a panel for each variant."""

    is_companion = True

    def plots(self, analysis: Analysis) -> list[Plot]:
        variants: dict[str, dict[float, Medium]] = {}
        for result in analysis.setups:
            if result.initial_kinetics.has_contour:
                title = result.sweep_point.variant_title.removeprefix(", ")
                variants.setdefault(title, {})[result.q] = result.initial_kinetics.medium()
        panels = []
        for title, media in variants.items():
            qs = sorted(media)
            panels += [
                (title, {q: media[q] for q in qs[at : at + MOST_CONTOURS]}) for at in range(0, len(qs), MOST_CONTOURS)
            ]
        return [Plot("nyquist", _contours_figure, panels, 6 if len(panels) == len(variants) else 1)]


def _contours_figure(panels: Sequence[tuple[str, Mapping[float, Medium]]], figure: style.Figure) -> None:
    for axes, (title, media) in zip(style.panels(figure, len(panels), "", ""), panels, strict=True):
        first = next(iter(media.values()))
        nyquist(first.df, first.potential, list(media), axes).set_title(title)
    if len(panels) == 1:  # of several, each keeps its own legend, since their colours differ
        if legend := axes.get_legend():
            legend.remove()
        style.shared_legend(figure)
