"""`table`: one tidy row for each setup of any campaigns. It runs no code that a folder names."""

from __future__ import annotations

import csv
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from hmfmpi.campaign.analysis.input_columns import input_columns
from hmfmpi.campaign.campaigns import Campaign, make_campaign
from hmfmpi.campaign.reading import PathLike
from hmfmpi.campaign.workflow import Outcome
from hmfmpi.errors import InputError, explain_system_errors
from hmfmpi.hpc.launcher import load_mpi
from hmfmpi.hpc.team import Team
from hmfmpi.inputs.code import is_reference
from hmfmpi.results.analysis import Analysis
from hmfmpi.results.destination import checked_table_path
from hmfmpi.results.export import as_csv
from hmfmpi.results.tidy import Findings, Row, column_for, findings_in, row_of, table_rows
from hmfmpi.store.files import write_named
from hmfmpi.store.folder import Folder
from hmfmpi.store.writers import require_plain_hdf5

if TYPE_CHECKING:
    import pandas

FolderOrResult = PathLike | Analysis | Outcome
#: The columns of a stored summary.csv that hold no answer. Only releases before 2.0 wrote the last three.
_NOT_ANSWERS = {"campaign", "title", "times", "external_field"}


def findings_of(sources: Sequence[FolderOrResult]) -> list[Findings]:
    """Return the rows of each campaign, with its analysis if that needs none of the user's code."""
    if not sources:
        raise InputError("Name at least one campaign: its folder, or the result of run or analyse.")
    return list(map(_findings, sources))


def _findings(source: FolderOrResult) -> Findings:
    if isinstance(source, Outcome):
        source = source.analysis or source.folder
    if not isinstance(source, Analysis):
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise InputError(f"A campaign is a folder, or the result of run or analyse; got {source!r:.80}.")
        require_plain_hdf5()
        load_mpi()  # without starting it, which a parallel h5py would do
        from hmfmpi.campaign.analysis.pipeline import analysed
        from hmfmpi.campaign.stored import require_stored
        from hmfmpi.store.indexes import Reader

        folder = Folder(source)
        campaign = make_campaign(require_stored(Team(), folder))
        if is_reference(campaign.settings.method):
            return Findings(folder.path, campaign.text, _stored_rows(folder, campaign), None)
        source = analysed(Reader(Team(), folder, campaign), {}, theory=True)
    return findings_in(source)


def _stored_rows(folder: Folder, campaign: Campaign) -> list[Row]:
    """Return each setup's inputs, with the answers that the last analysis wrote to summary.csv."""
    try:
        with (folder.results / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
            stored = {row["name"]: row for row in csv.DictReader(file, restval="")}
    except (FileNotFoundError, KeyError, ValueError, csv.Error):
        raise InputError(
            f"{folder.path} is measured by {campaign.settings.method}, and has no results to read. Analyse it "
            "first, with its code."
        ) from None
    rows = []
    for setup in campaign.setups:
        inputs = row_of(input_columns(setup))
        answers = {column_for(name): cell for name, cell in stored.get(setup.name, {}).items() if name}
        left_out = (_NOT_ANSWERS | inputs.keys()) - {"realisations"}  # fewer may have been analysed than were asked for
        rows.append(row_of(inputs, {name: _parse_cell(cell) for name, cell in answers.items() if name not in left_out}))
    return rows


def _parse_cell(cell: str) -> object:
    """Return a CSV cell as a number, a truth value, None or text, with every bit that was written."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return {"": None, "True": True, "False": False}.get(cell, cell)


def tabulate(campaigns: Sequence[FolderOrResult], output: PathLike | None) -> list[Row]:
    """Return the rows of `table`, and write them to the CSV file `output` if there is one."""
    file = None if output is None else checked_table_path(output)
    rows = [row for findings in findings_of(campaigns) for row in table_rows(findings)]
    if file:
        write_named(file, as_csv(rows))
    return rows


@explain_system_errors()
def table(*campaigns: FolderOrResult, output: PathLike | None = None) -> pandas.DataFrame:
    """Return a pandas DataFrame with a row for each setup: every input, and each answer with its error and its theory.

    Times and velocities are in each row's `units`. No column is empty. If a setup has `warnings`, they are in that
    column. A campaign's summary.csv holds the same rows.

    Parameters
    ----------
    *campaigns : path, or the result of `run` or `analyse`
        A folder is analysed afresh, with the default options, and is not changed. For other options, give an analysis.
    output : path, optional
        A .csv file to write it to as well. Only an earlier table is replaced.
    """
    import pandas

    return pandas.DataFrame(tabulate(campaigns, output))
