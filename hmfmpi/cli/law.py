"""What `predict`, `evolve` and `stability` share: choosing the law and Q, and writing a table or a figure."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import hmfmpi
from hmfmpi.cli.output import declare_json, first_rank
from hmfmpi.errors import InputError

_FORMATS = (".png", ".pdf", ".svg")


def declare_law(parser: ArgumentParser, dressed: bool) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="a campaign file, for its law and its q")
    parser.add_argument("--alpha", type=float, metavar="A", help="a generalised Gaussian's exponent; by default 4")
    parser.add_argument("--q", type=float, metavar="Q", help="the stability parameter")
    if dressed:
        parser.add_argument("--dressed", action="store_true", help="add collective effects at Q (a conjecture)")
    parser.add_argument("--csv", type=Path, metavar="PATH", help="write a table")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write a figure: .png, .pdf or .svg")
    declare_json(parser)


def chosen(arguments: Namespace) -> tuple[Any, list[float]]:
    """The law, and the values of Q, lowest first. Options override the file."""
    for flag, path in (("--csv", arguments.csv), ("--plot", arguments.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{flag} must name a file in a folder that exists; got {path}.")
        if path and arguments.file and path.resolve() == Path(arguments.file).resolve():
            raise InputError(f"{flag} would overwrite the campaign file. Give another name.")
    if arguments.plot and arguments.plot.suffix.lower() not in _FORMATS:
        raise InputError(f"--plot must end in {', '.join(_FORMATS)}; got {arguments.plot}.")
    law, qs = hmfmpi.GeneralisedGaussian(4.0 if arguments.alpha is None else arguments.alpha), []
    if arguments.file:
        from hmfmpi.campaign.description import Campaign

        campaign = Campaign.read(Path(arguments.file))
        law, qs = campaign.law if arguments.alpha is None else law, sorted(campaign.settings["q"])
    return law, qs if arguments.q is None else [arguments.q]


def one_q(qs: list[float], dressed: bool) -> float | None:
    if dressed and len(qs) > 1:
        raise InputError(f"The file has several values of q, {qs}. Choose one with --q.")
    return qs[0] if qs else None


def write_files(arguments: Namespace, tables: Iterable[Mapping[str, Any]], draw: Callable[[Any, Any], None]) -> None:
    """`draw` is given the module of theory figures, and the figure."""
    from hmfmpi.campaign.files import write_whole

    if arguments.csv and first_rank():
        from hmfmpi.analysis.export import as_csv

        write_whole(arguments.csv, as_csv(tables))
    if arguments.plot and first_rank():
        from hmfmpi.analysis.figures import render, theory

        (data,) = render("", lambda figure: draw(theory, figure), [arguments.plot.suffix[1:].lower()]).values()
        write_whole(arguments.plot, data)
