"""Find the instability threshold, the growth rate and the Nyquist contour."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.system import chosen, declare_system, write_files
from hmfmpi.errors import InputError

if TYPE_CHECKING:
    from hmfmpi.predictions import Stability


def frequency(text: str) -> complex:
    """With i or j."""
    return complex(text[:-1] + "j" if text.endswith("i") else text)


def declare(parser: ArgumentParser) -> None:
    declare_system(parser, dressed=False)
    parser.add_argument("--omega", type=frequency, nargs="+", action="extend", help="print ε here: 1 or 1+0.5j")


def execute(arguments: Namespace) -> None:
    df, potential, qs, notes, state = chosen(arguments)
    if state:
        from hmfmpi.cli import stationary

        return stationary.stability(arguments, state)
    cases: list[float | None] = [*qs] or [None]
    results = [hmfmpi.stability(df, q=q, omega=arguments.omega, harmonics=potential.harmonics) for q in cases]
    results[0].notes += notes
    if arguments.csv or arguments.plot:
        from hmfmpi.figures.theory import nyquist

        if not qs:
            raise InputError("A Nyquist contour depends on Q: give --q, or a campaign file.")
        tables = (
            {"q": r.q, "omega_real": r.omega.real, "omega_imag": r.omega.imag}
            | {"dielectric_real": r.dielectric.real, "dielectric_imag": r.dielectric.imag}
            for r in results
            if r.omega is not None and r.dielectric is not None
        )
        write_files(arguments, tables, partial(nyquist, df, potential, qs))
    records = [result.to_dict(also=("omega", "dielectric") if arguments.omega else ()) for result in results]
    worst = max(records, key=lambda record: (not record["stable"], record["growth_rate"] or 0))
    show(arguments.json, worst | {"cases": records}, _lines(results, bool(arguments.omega)), results[0].notes)


def _lines(results: list["Stability"], with_dielectric: bool) -> Iterator[str]:
    yield f"Q_c = {results[0].q_critical:.8g}"
    for result in (result for result in results if result.q is not None):
        yield f"Q = {result.q:g}: " + ("stable" if result.stable else f"unstable, growth rate {result.growth_rate:.8g}")
        if len(result.modes) > 1:
            yield from (
                f"  k = {mode.k}: growth rate {mode.growth_rate:.8g}" for mode in result.modes if not mode.stable
            )
        if with_dielectric and result.omega is not None and result.dielectric is not None:
            yield from (f"  ε({w:g}) = {e:.8f}" for w, e in zip(result.omega, result.dielectric, strict=True))
