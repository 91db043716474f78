"""The HTML page of a report, which needs no other file. Its template escapes all text, and it allows no script."""

from __future__ import annotations

import base64
import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

from hmfmpi.results import style
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.export import versions
from hmfmpi.results.tidy import Findings

#: For each campaign: the pages of one figure, the images in all, and the lines of the summary that start unfolded.
MOST_PAGES, MOST_IMAGES, MOST_LINES = 3, 16, 40


def render_page(campaigns: Sequence[Findings]) -> bytes:
    """Return the page, with a section for each campaign."""
    import jinja2

    sections = list(map(_section, campaigns))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_shown)
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(sections=sections, versions=versions(), most_lines=MOST_LINES)
    return page.encode(errors="replace")


def _shown(value: object) -> object:
    return f"{value:.6g}" if isinstance(value, float) else "" if value is None else value


def _section(found: Findings) -> dict[str, Any]:
    rows, analysis = found.rows, found.analysis
    names = list(dict.fromkeys(name for row in rows for name in row))
    values = {name: list({_shown(row.get(name)): row.get(name) for row in rows}.values()) for name in names}
    question = analysis.question if analysis else ""
    figures = list(_figures(analysis)) if analysis else list(_stored_figures(found.folder))
    return {
        "name": found.folder.name or str(found.folder.absolute()),
        "question": question or f"It ran a measurement of its own, {rows[0]['method']}.",
        "values": values,
        "summary": _answers(analysis) if analysis else [],
        "notes": analysis.note_lines() if analysis else ["These are the results of its last analysis."],
        "figures": [(name, base64.b64encode(data).decode() if data else None) for name, data in figures],
        "rows": rows,
        "shared": {name: each[0] for name, each in values.items() if len(each) == 1},
        "columns": [name for name, each in values.items() if len(each) > 1],
        "campaign_file": found.campaign_file,
        "commands": list(_commands(found)),
    }


def _answers(analysis: Analysis) -> list[str]:
    """What is said of a whole sweep comes first. The paths of the result files are left out."""
    own = [line for result in analysis.setups for line in result.answer()]
    paths = "Results: ", "Figure: ", "Snapshots: ", "Too crowded"
    return [line for line in analysis.summary[len(own) :] if not line.startswith(paths)] + own


def _figures(analysis: Analysis) -> Iterator[tuple[str, bytes | None]]:
    """Gives the main figures first, and those of one page before others. One without an image is named as left out."""
    room = MOST_IMAGES
    for plot in sorted(analysis.plots().values(), key=lambda plot: (not plot.is_main, len(plot.panels) > plot.most)):
        starts = range(0, len(plot.panels), plot.most)
        count = min(room, MOST_PAGES if plot.is_main else int(len(starts) == 1), len(starts))
        for start in starts[:count]:
            draw = partial(plot.draw, plot.panels[start : start + plot.most])
            yield plot.name, style.render("page", draw, ["png"])["page.png"]
        if count < len(starts):
            yield (f"the rest of {plot.name}" if count else plot.name), None
        room -= count


def _stored_figures(folder: Path) -> Iterator[tuple[str, bytes | None]]:
    for place, path in enumerate(sorted((folder / "results").glob("*.png"))):
        yield path.stem, path.read_bytes() if place < MOST_IMAGES and not path.is_symlink() else None


def _commands(found: Findings) -> Iterator[str]:
    name = shlex.quote(f"./{found.folder.name}" if found.folder.name.startswith("-") else found.folder.name or "out")
    yield f"hmfmpi run campaign.toml -o {name} --ranks all"
    if found.analysis and found.analysis.options:
        options = (shlex.quote(f"{key}={_as_typed(value)}") for key, value in found.analysis.options.items())
        yield f"hmfmpi analyse {name} --option {' --option '.join(options)}"


def _as_typed(value: Any) -> str:  # noqa: ANN401
    return (
        str([float(item) for item in value]) if hasattr(value, "__len__") and not isinstance(value, str) else str(value)
    )
