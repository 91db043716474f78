"""The HTML page of a report, which needs no other file. Its template escapes all text, and it allows no script."""

from __future__ import annotations

import base64
import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from hmfmpi.errors import WARNING
from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.delivery import recorded_names
from hmfmpi.results.export import versions
from hmfmpi.results.tidy import Findings, Row, valid_text

#: For each campaign: the pages of one figure, the images in all, and the lines of the summary that start unfolded.
MOST_PAGES = 3
MOST_IMAGES = 16
MOST_LINES = 40


def render_page(campaigns: Sequence[Findings]) -> bytes:
    """Return the page, with a section for each campaign."""
    import jinja2

    sections = list(map(_section, campaigns))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_format_value)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(sections=sections, versions=versions(), most_lines=MOST_LINES)
    return valid_text(page).encode()


def _format_value(value: object) -> object:
    """Return a value as the page shows it: a real number to six figures, and None as nothing."""
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else value


def _section(found: Findings) -> dict[str, Any]:
    """Return what the template needs for one campaign. Its `values` are each column's distinct ones."""
    rows, analysis = found.rows, found.analysis
    names = list(dict.fromkeys(name for row in rows for name in row if name != "warnings"))
    values = {name: list({_format_value(row.get(name)): row.get(name) for row in rows}.values()) for name in names}
    question = analysis.question if analysis else ""
    figures = list(_figures(analysis)) if analysis else list(_stored_figures(found.folder))
    return {
        "name": found.folder.name or str(found.folder.absolute()),
        "question": question or f"It ran a measurement of its own, {rows[0]['method']}.",
        "values": values,
        "summary": _answer_lines(analysis) if analysis else [],
        "notes": analysis.note_lines() if analysis else _stored_notes(rows),
        "figures": [(name, base64.b64encode(data).decode() if data else None) for name, data in figures],
        "rows": rows,
        "shared": {name: each[0] for name, each in values.items() if len(each) == 1},
        "columns": [name for name, each in values.items() if len(each) > 1],
        "campaign_file": found.campaign_file,
        "commands": list(_commands(found)),
    }


def _stored_notes(rows: Sequence[Row]) -> list[str]:
    """Return the notes for a campaign of which only the last analysis's rows are known."""
    warnings = [f"{row['name']}: {WARNING}{row['warnings']}" for row in rows if "warnings" in row]
    return ["These are the results of its last analysis.", *warnings]


def _answer_lines(analysis: Analysis) -> list[str]:
    """Return the summary, with what is said of a whole sweep first, and without the paths of the result files."""
    own = [line for result in analysis.setups for line in result.summary_lines]
    paths = "Results: ", "Figure: ", "Snapshots: ", "Too crowded"
    return [line for line in analysis.summary[len(own) :] if not line.startswith(paths)] + own


def _figures(analysis: Analysis) -> Iterator[tuple[str, bytes | None]]:
    """Yield each figure's name and PNG: the main ones first, and those of one page before others.

    One that is left out for lack of room has None for its image.
    """
    room = MOST_IMAGES
    for plot in sorted(analysis.plots().values(), key=lambda plot: (not plot.is_main, len(plot.panels) > plot.most)):
        starts = range(0, len(plot.panels), plot.most)
        if plot.is_main:
            count = min(room, MOST_PAGES, len(starts))
        elif len(starts) == 1:
            count = min(room, 1)
        else:
            count = 0
        for start in starts[:count]:
            draw = partial(plot.draw, plot.panels[start : start + plot.most])
            yield plot.name, style.render("page", draw, ["png"])["page.png"]
        if count < len(starts):
            yield (f"the rest of {plot.name}" if count else plot.name), None
        room -= count


def _stored_figures(folder: Path) -> Iterator[tuple[str, bytes | None]]:
    """Yield the name and PNG of each figure that the last analysis wrote, or None for one that is left out."""
    paths = sorted((folder / "results").glob("*.png"))
    if (recorded := recorded_names(folder / "results")) is not None:  # or a user's own pictures would be published
        paths = [path for path in paths if path.name in recorded]
    for place, path in enumerate(paths):
        is_shown = place < MOST_IMAGES and not path.is_symlink()
        yield path.stem, path.read_bytes() if is_shown else None


def _commands(found: Findings) -> Iterator[str]:
    """Yield the commands that repeat a campaign and its analysis."""
    name = found.folder.name or "out"
    if name.startswith("-"):  # or it would be taken for an option
        name = f"./{name}"
    name = shlex.quote(name)
    yield f"hmfmpi run campaign.toml -o {name} --ranks all"
    if found.analysis and found.analysis.options:
        options = (shlex.quote(f"{key}={_as_typed(value)}") for key, value in found.analysis.options.items())
        yield f"hmfmpi analyse {name} --option {' --option '.join(options)}"


def _as_typed(value: Any) -> str:  # noqa: ANN401
    """Return an option's value as `--option` takes it."""
    if hasattr(value, "__len__") and not isinstance(value, str):
        return str([float(item) for item in value])
    return str(value)
