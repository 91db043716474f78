"""The HTML page of a report, which needs no other file. Its template escapes all text, and it allows no script."""

from __future__ import annotations

import base64
import math
import os
import shlex
from collections.abc import Iterator, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from hmfmpi.errors import WARNING
from hmfmpi.inputs.code import PYTHON, is_reference
from hmfmpi.results import labels, style
from hmfmpi.results.analysis import Analysis, SetupResult
from hmfmpi.results.captions import BY_PREFIX, caption_for
from hmfmpi.results.conclusion import Conclusion
from hmfmpi.results.delivery import recorded_names
from hmfmpi.results.export import versions
from hmfmpi.results.page_description import DescribeModel, description, title
from hmfmpi.results.page_terms import terms_in
from hmfmpi.results.tidy import Findings, Row, valid_text
from hmfmpi.wording import ModelWords, rounded

#: For each campaign: the pages of one figure, and the images in all.
MOST_PAGES = 3
MOST_IMAGES = 16


class Image(NamedTuple):
    """One page of a figure. One that is left out for lack of room has no `png`."""

    name: str
    png: bytes | None
    is_main: bool = True


def render_page(campaigns: Sequence[Findings], describe_model: DescribeModel) -> bytes:
    """Return the page, with a section for each campaign."""
    import jinja2

    folders = [found.folder for found in campaigns]
    sections = [_section(found, _folder_name(found.folder, folders), describe_model) for found in campaigns]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, finalize=_format_value)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return valid_text(template.render(sections=sections, versions=versions())).encode()


def _folder_name(folder: Path, folders: Sequence[Path]) -> str:
    """Return a folder's path from the working directory.

    A page is for other people, so a folder that lies elsewhere gets only as much of its path as tells it from the rest.
    """
    path = Path(os.path.abspath(folder))
    if Path.cwd() in path.parents:
        return path.relative_to(Path.cwd()).as_posix()
    others = {Path(os.path.abspath(other)) for other in folders} - {path}
    length = 1
    while any(other.parts[-length:] == path.parts[-length:] for other in others):
        length += 1
    return "/".join(path.parts[1:][-length:]) or "out"


def _format_value(value: object) -> object:
    """Return a value as the page shows it: a real number to six figures, and None as nothing."""
    if value is None:
        return ""
    return f"{value:.6g}" if isinstance(value, float) else value


def _section(found: Findings, name: str, describe_model: DescribeModel) -> dict[str, Any]:
    """Return what the template needs for one campaign."""
    rows, analysis = found.rows, found.analysis
    columns = dict.fromkeys(column for row in rows for column in row if column != "warnings")
    varying = [column for column in columns if len({_format_value(row.get(column)) for row in rows}) > 1]
    question = analysis.question if analysis else ""
    results = analysis.setups if analysis else []
    words = results[0].model_words if results else ModelWords()
    images = list(_images(analysis) if analysis else _stored_images(found.folder))
    method = rows[0]["method"]
    conclusion = analysis.conclusion if analysis and analysis.conclusion else _stored_conclusion(rows)
    notes = analysis.notes_after_answer() if analysis else _stored_notes(rows)
    figures = [(image, _caption(image.name, method, question, words)) for image in images if image.png]
    captions = [caption for image, caption in figures if image.is_main]
    main_text = [conclusion.sentence, *conclusion.header, *conclusion.fits, *notes, *captions]
    if any(row["initial_magnetisation"] for row in rows):
        main_text.append("M₀")  # in the figures' titles
    appendix = [*(caption for _, caption in figures), *(line for result in results for line in result.summary_lines)]
    defined = partial(terms_in, slow_times=_slow_times(results), is_built_in=not is_reference(method))
    terms = list(defined(main_text))
    has_no_drift = method == "drift" and not any(map(labels.relaxes_slowly, results))
    return {
        "name": name,
        "title": title(rows, describe_model, "Magnetisation" if has_no_drift else ""),
        "question": question or f"It ran a measurement of its own, {method}.",
        "description": description(rows, describe_model),
        "conclusion": conclusion,
        "terms": terms,
        "further_terms": [term for term in defined(appendix) if term not in terms],
        "notes": notes,
        "figures": figures,
        "left_out": [image.name for image in images if not image.png],
        "details": analysis.detail_lines() if analysis else [],
        "rows": rows,
        "shared": {column: rows[0].get(column) for column in columns if column not in varying},
        "columns": varying,
        "campaign_file": found.campaign_file,
        "campaign_path": f"{name}.toml",
        "needs_python": PYTHON in found.campaign_file or rows[0]["distribution"] == "function",
        "commands": list(_commands(found, name)),
    }


def _slow_times(results: Sequence[SetupResult]) -> list[str]:
    """Return the formula of τ in each setup that has one."""
    clocks = (result.initial_kinetics.clock for result in results if math.isfinite(result.tau_end))
    return [f"{clock.formula}, with t in {clock.time_units}" for clock in clocks]


def _caption(figure: str, method: str, question: str, words: ModelWords) -> str:
    """Return a figure's caption. One of a user's own measurement has that measurement's question."""
    caption = caption_for(figure, is_built_in=not is_reference(method))
    if caption and not figure.startswith(tuple(BY_PREFIX)):  # those quote a name of the user's
        caption = words.applied_to(caption)
    return caption or question or f"The measurement {method} drew this."


def _stored_conclusion(rows: Sequence[Row]) -> Conclusion:
    """Return the numbers that have errors, for a campaign of which only the last analysis's rows are known."""
    numbers = dict.fromkeys(column for row in rows for column in row if _has_error(row, column))
    sentence = "These are the results of its last analysis."
    if not numbers:
        sentence += " No number has an error, so they are all in the appendix."
    if not all(row.get("finished") for row in rows):
        sentence += " The campaign is unfinished."
    cells = [[row["name"], *(_with_error(row, column) for column in numbers)] for row in rows]
    return Conclusion(sentence, ["setup", *numbers], cells, [])


def _has_error(row: Row, column: str) -> bool:
    return all(isinstance(row.get(name), int | float) for name in (column, f"{column}_error"))


def _with_error(row: Row, column: str) -> str:
    return rounded(row[column], row[f"{column}_error"]) if _has_error(row, column) else rounded(row.get(column))


def _stored_notes(rows: Sequence[Row]) -> list[str]:
    return [f"{WARNING}{row['warnings']} ({row['name']})" for row in rows if "warnings" in row]


def _images(analysis: Analysis) -> Iterator[Image]:
    """Yield the pages of the figures: those that show the answer first, and those of one page before others."""
    room = MOST_IMAGES
    plots = analysis.plots().values()
    main = [plot.name for plot in plots if plot.is_main] or ["magnetisation"]
    for plot in sorted(plots, key=lambda plot: (plot.name not in main, len(plot.panels) > plot.most)):
        starts = range(0, len(plot.panels), plot.most)
        if plot.name in main:
            count = min(room, MOST_PAGES, len(starts))
        elif len(starts) == 1:
            count = min(room, 1)
        else:
            count = 0
        for start in starts[:count]:
            draw = partial(plot.draw, plot.panels[start : start + plot.most])
            yield Image(plot.name, style.render("page", draw, ["png"])["page.png"], plot.name in main)
        if count < len(starts):
            yield Image(f"the rest of {plot.name}" if count else plot.name, None)
        room -= count


def _stored_images(folder: Path) -> Iterator[Image]:
    """Yield the figures that the last analysis wrote."""
    paths = sorted((folder / "results").glob("*.png"))
    if (recorded := recorded_names(folder / "results")) is not None:  # or a user's own pictures would be published
        paths = [path for path in paths if path.name in recorded]
    for place, path in enumerate(paths):
        is_shown = place < MOST_IMAGES and not path.is_symlink()
        yield Image(path.stem, path.read_bytes() if is_shown else None)


def _commands(found: Findings, name: str) -> Iterator[str]:
    """Yield the commands that repeat a campaign and its analysis, in the folder `name`."""
    if name.startswith("-"):  # or it would be taken for an option
        name = f"./{name}"
    file, folder = shlex.quote(f"{name}.toml"), shlex.quote(name)
    yield f"hmfmpi run {file} -o {folder} --ranks all"
    if found.analysis and found.analysis.options:
        options = (shlex.quote(f"{key}={_as_typed(value)}") for key, value in found.analysis.options.items())
        yield f"hmfmpi analyse {folder} --option {' --option '.join(options)}"


def _as_typed(value: Any) -> str:  # noqa: ANN401
    """Return an option's value as `--option` takes it."""
    if hasattr(value, "__len__") and not isinstance(value, str):
        return str([float(item) for item in value])
    return str(value)
