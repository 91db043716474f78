"""Find the instability threshold, the growth rate and the Nyquist contour."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import hmfmpi
from hmfmpi.cli.law import chosen, declare_law, write_files
from hmfmpi.cli.output import show
from hmfmpi.errors import InputError


def frequency(text: str) -> complex:
    return complex(text[:-1] + "j" if text.endswith("i") else text)


def declare(parser: ArgumentParser) -> None:
    declare_law(parser, dressed=False)
    parser.add_argument("--omega", type=frequency, nargs="+", action="extend", help="print ε here: 1 or 1+0.5j")


def execute(arguments: Namespace) -> None:
    law, qs = chosen(arguments)
    results = [hmfmpi.stability(law, q=q, omega=arguments.omega) for q in qs or [None]]  # type: ignore[list-item]
    if arguments.csv or arguments.plot:
        if not qs:
            raise InputError("A Nyquist contour depends on Q: give --q, or a campaign file.")
        tables = (
            {"q": r.q, "omega_real": r.omega.real, "omega_imag": r.omega.imag}
            | {"dielectric_real": r.dielectric.real, "dielectric_imag": r.dielectric.imag}
            for r in results
        )
        write_files(arguments, tables, lambda figures, figure: figures.nyquist(law, qs, figure))
    records = [result.to_dict(also=("omega", "dielectric") if arguments.omega else ()) for result in results]
    worst = max(records, key=lambda record: (not record["stable"], record["growth_rate"] or 0))
    show(arguments.json, worst | {"cases": records}, _lines(results, bool(arguments.omega)), results[0].notes)


def _lines(results: list[Any], with_dielectric: bool) -> Iterator[str]:
    yield f"Q_c = {results[0].q_critical:.8g}"
    for result in (result for result in results if result.q is not None):
        yield f"Q = {result.q:g}: " + ("stable" if result.stable else f"unstable, growth rate {result.growth_rate:.8g}")
        if with_dielectric:
            yield from (f"  ε({w:g}) = {e:.8f}" for w, e in zip(result.omega, result.dielectric, strict=True))
