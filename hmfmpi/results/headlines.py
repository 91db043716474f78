"""A campaign's main numbers against any swept key, with their errors and their theories."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hmfmpi.arrays import Reals
from hmfmpi.inputs.keys import format_swept
from hmfmpi.results import labels, style
from hmfmpi.results.fitting import sweeps
from hmfmpi.units import DIMENSIONLESS

if TYPE_CHECKING:
    from hmfmpi.results.analysis import SetupResult

Results = Sequence["SetupResult"]
MOST_PANELS = 6


class Headline(NamedTuple):
    """One of a measurement's main numbers.

    Parameters
    ----------
    path : str
        Where a result holds it. Its error is at a/error for the path a/value, and at a/b_error for any other a/b.
    label : str
        For its axis, without the unit.
    theories : dict, optional
        The label of each of its predictions, by path. By default there is one, at a/theory or a/b_theory.
    interval : (str, str), optional
        The paths of the two ends of its interval, if it has those in place of an error.
    floor : callable, optional
        Given a setup's result, it returns what noise alone would make of the number.
    error : callable, optional
        Given a setup's result, it returns the number's error, if that has no path of its own.
    largest_noise : callable, optional
        Given a setup's result, it returns the most that noise can make of a number which is 0 in theory.
    meaning : callable, optional
        Given the setups' results, it returns a sentence that says what the number is.
    time : callable, optional
        For the last value of a series. Given a setup's result, it returns that value's t, which the label then names.
    """

    path: str
    label: str
    theories: Mapping[str, str] | None = None
    interval: tuple[str, str] | None = None
    floor: Callable[[SetupResult], float] | None = None
    error: Callable[[SetupResult], float | None] | None = None
    largest_noise: Callable[[SetupResult], float] | None = None
    meaning: Callable[[Results], str] | None = None
    time: Callable[[SetupResult], float] | None = None

    def beside(self, name: str) -> str:
        """Return the path of its "error" or its "theory"."""
        return self.path.removesuffix("value") + name if self.path.endswith("/value") else f"{self.path}_{name}"

    @property
    def theory_labels(self) -> Mapping[str, str]:
        """The label of each of its predictions, by path."""
        return {self.beside("theory"): "theory"} if self.theories is None else self.theories

    def times(self, results: Results) -> list[str]:
        """Return the t of its value in each setup, as text; or "-" for a setup that has no value, or no such time."""
        return [f"{self.time(one):.4g}" if self.time and one.get(self.path) is not None else "-" for one in results]

    def dated(self, results: Results) -> Headline:
        """Return it with its time in its label, if it has one."""
        times = set(self.times(results)) - {"-"}
        if not times:
            return self
        when = f"t = {times.pop()}" if len(times) == 1 else "the last t"
        return self._replace(label=f"{self.label} at {when}")

    def error_of(self, result: SetupResult) -> float | None:
        """Return its error in one setup, or None if it has none."""
        error = self.error(result) if self.error else result.get(self.beside("error"))
        return float(error) if error is not None and np.isfinite(error) else None


def numbers_with_errors(results: Results) -> list[Headline]:
    """Return each number that has an error, for a measurement that does not name its main ones."""
    paths = dict.fromkeys(path for result in results for path in result.known_numbers())
    every = (Headline(path, path.removesuffix("/value").replace("/", " ").replace("_", " ")) for path in paths)
    return [one for one in every if one.beside("error") in paths and not one.path.startswith("comparison/")]


def measured(headlines: Sequence[Headline], results: Results) -> list[Headline]:
    """Return those of the numbers that any setup has, each once, and with its time in its label."""
    known = {one.path: one for one in headlines if np.isfinite(_column(results, one.path)).any()}
    return [one.dated(results) for one in known.values()]


def _column(results: Results, path: str) -> Reals:
    """Return each setup's number at a path, or NaN where it has none."""
    return np.array([result.get(path) for result in results], float)


def _errors(sweep: Results, headline: Headline) -> Reals:
    """Return the lengths of the error bars: one row, or a row for each side."""
    if headline.interval is None:
        return np.array([headline.error_of(result) for result in sweep], float)
    value = _column(sweep, headline.path)
    return np.array([abs(_column(sweep, end) - value) for end in headline.interval])


def _theories(sweep: Results, headline: Headline) -> Iterator[tuple[str, Reals]]:
    """Yield the label and the values of each theory that any of the setups has."""
    for path, label in headline.theory_labels.items():
        if np.isfinite(values := _column(sweep, path)).any():
            yield label, values
    if headline.floor:
        yield "noise floor", np.array([headline.floor(result) for result in sweep])


def _axis_label(results: Results, headline: Headline) -> str:
    """Return a number's label, with its unit below."""
    known = (result.known_numbers().get(headline.path) for result in results)
    units = dict.fromkeys(number.unit for number in known if number and number.unit != DIMENSIONLESS.text)
    label = results[0].model_words.applied_to(headline.label)
    return "\n".join([label, *textwrap.wrap(f"({'; or '.join(units)})" if units else "", 36)])


def headline_figure(results: Results, key: str, headlines: Sequence[Headline], figure: style.Figure) -> None:
    """Draw each number against a key, with a colour for each combination of the other swept keys.

    A theory is known only at the setups' own values, so it is marked there. Lists are evenly spaced.
    """
    values = [result.sweep_point.values[key] for result in results]
    lists = list(dict.fromkeys(tuple(value) for value in values if isinstance(value, list)))

    def place(result: SetupResult) -> float:
        value = result.sweep_point.values[key]
        return lists.index(tuple(value)) if lists else value

    groups = [sorted(sweep, key=place) for sweep in sweeps(results, key, fewest=1)]
    colours = style.shades(len(groups)) if len(groups) > 1 else [style.MEASURED]
    places = sorted(set(map(place, results)))
    names = dict.fromkeys(name for headline in headlines for name, _ in _theories(results, headline))
    markers = dict(zip(names, cycle("sD^v<>ph*")))  # the panels share one legend
    for panel, headline in zip(style.panels(figure, len(headlines), key, ""), headlines, strict=True):
        for sweep, colour in zip(groups, colours, strict=True):
            x = list(map(place, sweep))
            label = labels.swept_values(sweep[0], apart_from=key) or "measured"
            style.points(panel, x, _column(sweep, headline.path), _errors(sweep, headline), colour, label)
            for name, predicted in _theories(sweep, headline):
                marker = markers[name]
                look: dict[str, Any] = {"marker": marker, "markersize": 5, "markerfacecolor": "none", "linestyle": ""}
                panel.plot(x, predicted, color=colour if len(groups) > 1 else "black", **look)
                panel.plot([], [], color="black", label=name, **look)
        if missing := int(np.isnan(_column(results, headline.path)).sum()):
            panel.set_title(f"not measured for {missing} of {len(results)} setups", fontsize=8)
        panel.set_ylabel(_axis_label(results, headline), fontsize=9)
        margin = 0.08 * (places[-1] - places[0])
        panel.set_xlim(places[0] - margin, places[-1] + margin)
        if lists:
            ticks = [textwrap.fill(format_swept(one), 14) for one in lists]
            panel.set_xticks(places, ticks, fontsize=8, rotation=90 if len(lists) > 5 else 0)
    style.shared_legend(figure)
