"""Analyse what a campaign holds so far, and write HDF5, CSV and figures."""

from argparse import ArgumentParser, Namespace

import hmfmpi
from hmfmpi.cli.output import declare_json, show


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    for flag, time in (("--fit-tau", "slow times"), ("--fit-t", "times")):
        parser.add_argument(flag, nargs=2, type=float, metavar=("FROM", "TO"), help=f"fit between these {time}")
    parser.add_argument("--lag", type=float, metavar="T", help="for fluctuations or diffusion; by default it is chosen")
    parser.add_argument("--threshold", type=float, metavar="M", help="the |m| that ends a lifetime")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="where to write; by default DIR/results")
    parser.add_argument("--no-theory", action="store_true", help="skip the theory curves")
    parser.add_argument("--no-figures", action="store_true", help="skip the figures")
    parser.add_argument("--code", metavar="FILE", help="the Python file of a measurement of your own; it is run")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    analysis = hmfmpi.analyse(
        arguments.folder,
        fit_tau=arguments.fit_tau,
        fit_t=arguments.fit_t,
        lag=arguments.lag,
        threshold=arguments.threshold,
        output=arguments.output,
        theory=not arguments.no_theory,
        figures=not arguments.no_figures,
        code=arguments.code,
    )
    show(arguments.json, analysis.to_dict(), analysis.summary)
