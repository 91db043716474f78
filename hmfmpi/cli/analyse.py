"""Analyse what a campaign holds so far, and write HDF5, CSV and figures."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import hmfmpi
from hmfmpi.cli.output import declare_json, show, table

_LABELS = {"initial": "theory at τ = 0", "windowed": "evolved, bare", "dressed_windowed": "dressed (conjecture)"}


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR")
    for flag, time in (("--fit-tau", "slow times"), ("--fit-t", "dynamical times")):
        parser.add_argument(flag, nargs=2, type=float, metavar=("FROM", "TO"), help=f"fit between these {time}")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="where to write; by default DIR/results")
    parser.add_argument("--no-theory", action="store_true", help="skip the theory curves")
    parser.add_argument("--no-figures", action="store_true", help="skip the figures")
    declare_json(parser)


def execute(arguments: Namespace) -> None:
    analysis = hmfmpi.analyse(
        arguments.folder,
        fit_tau=arguments.fit_tau,
        fit_t=arguments.fit_t,
        output=arguments.output,
        theory=not arguments.no_theory,
        figures=not arguments.no_figures,
    )
    show(arguments.json, analysis.to_dict(), summary(analysis))


def _cell(value: float | None, error: float | None = None) -> str:
    return "-" if value is None else f"{value:.3f}" + ("" if error is None else f" ± {error:.3f}")


def summary(analysis: Any) -> Iterator[str]:
    for result in analysis.setups:
        state = "" if result.finished else " (unfinished)"
        end = f"t = {result.t_end:.6g}, τ = {result.tau_end:.4g}"
        yield f"{result.title}: {result.realisations} realisations to {end}{state}"
        if result.magnetisation is not None:
            yield f"  worst energy error {result.max_energy_error:.1e}, final magnetisation {result.magnetisation:.3g}"
        if result.flux is not None:
            yield from (f"  {line}" for line in _comparison(result))
            yield f"  noise adds about {result.efficiency_bias:.3f} to the measured efficiency"
    yield f"Results: {analysis.files[0].parent}"
    yield from (f"Figure: {path}" for path in analysis.files if path.name == "flux.png")


def _comparison(result: Any) -> list[str]:
    efficiency = _cell(result.efficiency, result.efficiency_error)
    rows = [("measured", efficiency, _cell(result.fourth_moment_rate, result.fourth_moment_rate_error), "", "", "")]
    for name, c in result.comparison.items():
        test = ("-", "-") if c.chi2 is None else (f"{c.chi2:.1f} / {c.degrees_of_freedom}", f"{c.p_value:.2g}")
        sizes = _cell(c.efficiency), _cell(c.fourth_moment_rate), _cell(c.amplitude, c.amplitude_error)
        rows.append((_LABELS[name], *sizes, *test))
    return [line.rstrip() for line in table(("", "efficiency", "d<u⁴>/dτ", "data/theory", "χ² / dof", "p"), rows)]
