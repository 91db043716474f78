"""Derive the kinetic equation from the BBGKY hierarchy."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import hmfmpi
from hmfmpi.cli.output import declare_json, show
from hmfmpi.wording import aligned_lines


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--harmonics",
        type=float,
        nargs="+",
        default=[1.0],
        metavar="H",
        help="h_1, h_2, ...; by default 1: the HMF model",
    )
    parser.add_argument("--latex", type=Path, metavar="PATH", help="write the derivation as a .tex document")
    declare_json(parser)


def execute(arguments: Namespace) -> int:
    found = hmfmpi.derive(arguments.harmonics, latex=arguments.latex)
    lines = [
        "d/dτ ∫φF du is the sum over k1 + k2 + k3 = 0, at v2 = v1 − λ k3 and v3 = v1 + λ k2, of ∫dv1 dλ of",
        f"  {found.equation}",
        "With collective effects it is that of",
        f"  {found.dressed_equation}",
        "where the modes' norms are |ε|², and H is the Hilbert transform:",
        *(f"  n{place} = {norm}" for place, norm in enumerate(found.norms, 1)),
        *aligned_lines(("k", "weight"), [(str(tuple(one.k)), f"{one.weight:.9g}") for one in found.resonances]),
        *(f"{'holds' if held else 'FAILS'}: {name}" for name, held in found.checks.items()),
        *(f"assumed: {assumption}" for assumption in found.assumptions),
    ]
    show(arguments.json, found.to_dict(), lines, found.notes)
    return 0 if all(found.checks.values()) else 1
