"""`report`: one HTML page for any campaigns. It runs no code that a folder names."""

from __future__ import annotations

from pathlib import Path

from hmfmpi.campaign.reading import PathLike
from hmfmpi.campaign.summary_table import FolderOrResult, findings_of
from hmfmpi.errors import explain_system_errors
from hmfmpi.nbody.model import model_in_words
from hmfmpi.results.destination import checked_path
from hmfmpi.results.page import render_page
from hmfmpi.store.files import write_named


@explain_system_errors()
def report(*campaigns: FolderOrResult, output: PathLike = "report.html") -> Path:
    """Write what was asked and what was found to one HTML file, which needs nothing else. Return its path.

    Parameters
    ----------
    *campaigns : path, or the result of `run` or `analyse`
        As for `table`.
    output : path
        The .html file.
    """
    file = checked_path(output, ".html")
    write_named(file, render_page(findings_of(campaigns), model_in_words))
    return file
