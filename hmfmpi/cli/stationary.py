"""What `predict`, `evolve` and `stability` print, write and draw for a magnetised state."""

from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING

import hmfmpi
from hmfmpi.cli.output import show
from hmfmpi.cli.system import write_files
from hmfmpi.figures import style
from hmfmpi.figures.theory import magnetised
from hmfmpi.reports import Report, table

if TYPE_CHECKING:
    from hmfmpi import StationaryState


def _tabled(arguments: Namespace, state: "StationaryState", result: Report, names: str, *labels: str) -> list[str]:
    """Writes the columns with these names, draws the second against the first, and returns their lines."""
    columns = {name: getattr(result, name) for name in names.split()}
    x, y = list(columns.values())[:2]
    curves = {"Balescu–Lenard" if arguments.dressed else "Landau": (x[x.argsort()], y[x.argsort()])}
    write_files(arguments, [columns], partial(magnetised, state, (labels[0], labels[1]), curves))
    return table(list(columns), ([f"{value:z.7g}" for value in row] for row in zip(*columns.values(), strict=True)))


def predict(arguments: Namespace, state: "StationaryState") -> None:
    """The coefficients by energy, then the totals."""
    result = hmfmpi.predict(stationary=state, e=arguments.e, dressed=arguments.dressed)
    label = r"$N\,\mathrm{d}\langle(\Delta e)^2\rangle/\mathrm{d}t$"
    lines = _tabled(arguments, state, result, "e diffusion friction flux", style.ENERGY, label)
    lines.append(f"U = {result.energy:.6g}, T = {result.temperature:.6g}; all rates are times N")
    lines.append(f"dS/dt {result.entropy_rate:.4g}, dM/dt {result.magnetisation_rate:.4g}")
    show(arguments.json, result.to_dict(), lines, result.notes)


def evolve(arguments: Namespace, state: "StationaryState") -> None:
    """A row for each time."""
    result = hmfmpi.evolve(stationary=state, tau=arguments.tau, dressed=arguments.dressed)
    lines = _tabled(arguments, state, result, "tau magnetisation energy entropy", r"$\tau = t/N$", "$M$")
    show(arguments.json, result.to_dict(), lines, result.notes)


def stability(arguments: Namespace, state: "StationaryState") -> None:
    """The verdict; and both dielectric functions, if they are asked for."""
    result = hmfmpi.stability(stationary=state, omega=arguments.omega)
    both = dict(zip(("cc", "ss"), result.dielectric, strict=True))
    named = {"omega": result.omega} | {f"dielectric_{name}": values for name, values in both.items()}
    columns = {f"{name}_{part}": getattr(values, part) for name, values in named.items() for part in ("real", "imag")}
    curves = {rf"$\varepsilon_{{{name}}}$": (values.real, values.imag) for name, values in both.items()}
    labels = r"$\mathrm{Re}\,\varepsilon(\omega)$", r"$\mathrm{Im}\,\varepsilon(\omega)$"
    write_files(arguments, [columns], partial(magnetised, state, labels, curves))
    verdict = "stable" if result.stable else f"unstable, growth rate {result.growth_rate:.4g}"
    lines = [f"{state}: {verdict}; ε_cc(0) = {result.static_dielectric:.5g}"]
    rows = zip(*named.values(), strict=True) if arguments.omega else ()
    lines += ["  at ω = {:g}: ε_cc = {:.5f}, ε_ss = {:.5f}".format(*row) for row in rows]
    show(arguments.json, result.to_dict(also=("omega", "dielectric") if arguments.omega else ()), lines, result.notes)
