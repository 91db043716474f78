"""The lines that `run` and `analyse` print: the answer first, then its details, and last what was run."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from hmfmpi.results import labels
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.conclusion import Conclusion
from hmfmpi.results.headlines import Results
from hmfmpi.results.notes import remark_lines
from hmfmpi.wording import aligned_lines, plural, rounded

if TYPE_CHECKING:
    from hmfmpi.campaign.measurement import Measurement

#: A heading is wrapped to its column's width, but to no fewer characters than this.
NARROWEST_HEADING = 14


def summary_lines(conclusion: Conclusion, results: Results, measurements: Sequence[Measurement]) -> list[str]:
    """Return a campaign's summary. One setup is given in full, and a sweep as a table."""
    if len(results) == 1:
        return [conclusion.sentence, "", *results[0].summary_lines, *conclusion.fits]
    remarks = [
        [line.strip() for one in measurements for line in one.sweep_summary(result)] if _has_results(result) else []
        for result in results
    ]
    has_numbers = len(conclusion.header) > len(results[0].sweep_point.swept)
    table = [*_table_lines(conclusion), ""] if has_numbers else []
    return [
        conclusion.sentence,
        "",
        *table,
        *conclusion.fits,
        *remark_lines([(result.title, result.sweep_point) for result in results], remarks),
        *_shared_lines(results),
    ]


def setup_lines(result: SetupResult, measurements: Sequence[Measurement]) -> Iterator[str]:
    """Yield all that is said of one setup. The first of the `measurements` is the method."""
    heading = f"{result.title}: {_extent(result)}"
    if measurements[0].is_kinetic and labels.relaxes_slowly(result):
        heading += f", τ = {result.tau_end:.4g}"
    yield heading if result.finished else f"{heading} (unfinished)"
    if _has_results(result):
        for one in measurements:
            yield from (f"  {line}" for line in one.summary(result))
        when = f" in the last window, at t = {result.history['t'][-1]:.4g}" if result.history else ""
        yield f"  mean magnetisation {result.magnetisation:.3g}{when}; worst energy error {result.max_energy_error:.1e}"
    yield f"  {_start(result)}"
    yield f"  drawn from {labels.distribution(result)}"


def _has_results(result: SetupResult) -> bool:
    return result.magnetisation is not None


def _extent(result: SetupResult) -> str:
    return f"{plural(result.realisations, 'realisation')} to t = {result.t_end:.6g}"


def _start(result: SetupResult) -> str:
    """Return how hot the setup was at the start, and the units of its results."""
    if math.isnan(result.q):
        error = result.get("energy_uncertainty")
        energy = f"the draws' mean energy is {rounded(result.energy, error)}" if error else f"energy {result.energy:g}"
        about = f"{energy}, <{result.initial_kinetics.axis.symbol(result.units)}²> = {result.temperature:.6g}"
        return f"model {result.input_columns['model']}, in its own units: at the start, {about}"
    q = result.q if result.temperature else 0
    start = f"Q = {q:.6g}, U = {result.energy:.6g}, T₀ = {result.temperature:.6g}"
    if result.units == "standard":
        return f"{start}; in standard units"
    return f"{start}; U and T₀ are in standard units, and the results in {result.units} units"


def _shared_lines(results: Results) -> Iterator[str]:
    """Yield the settings that all the setups of a sweep share."""
    titles = [result.title.removesuffix(result.sweep_point.variant_title).split(", ") for result in results]
    shared = [part for part in titles[0] if all(part in title for title in titles)]
    if len(set(map(_extent, results))) == 1:
        shared.append(_extent(results[0]))
    elif len({result.realisations for result in results}) == 1:
        shared.append(plural(results[0].realisations, "realisation"))
    yield f"Every setup: {', '.join([*shared, f'in {results[0].units} units'])}"
    if len({labels.distribution(result) for result in results}) == 1:
        yield f"  drawn from {labels.distribution(results[0])}"
    if errors := [result.max_energy_error for result in results if result.max_energy_error is not None]:
        yield f"  worst energy error {max(errors):.1e}"
    yield "`hmfmpi analyse DIR --details` gives each setup in full."


def _table_lines(conclusion: Conclusion) -> list[str]:
    """Lay out the table, with each long heading on several lines."""
    headings = [
        textwrap.wrap(heading, max(NARROWEST_HEADING, *map(len, cells)), break_long_words=False, break_on_hyphens=False)
        for heading, *cells in zip(conclusion.header, *conclusion.rows, strict=True)
    ]
    height = max(map(len, headings))
    first, *others = zip(*([""] * (height - len(lines)) + lines for lines in headings), strict=True)
    return aligned_lines(first, [*others, *conclusion.rows])
