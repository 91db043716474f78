"""The kinetic equation from the BBGKY hierarchy, by computer algebra. Only this module loads without SymPy."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from hmfmpi.errors import InputError
from hmfmpi.model.potential import Potential
from hmfmpi.reports import Report


@dataclass
class DerivedResonance(Report):
    """Three wavenumbers, and the factor on their term of the bare equation, in slow time."""

    k: list[int]
    weight: float


@dataclass
class Derivation(Report):
    """The derived equation, and the outcome of each check on it."""

    harmonics: tuple[float, ...]
    equation: str
    resonances: list[DerivedResonance]
    checks: dict[str, bool]
    notes: list[str]


def derive(harmonics: Iterable[float] = (1.0,), *, latex: str | os.PathLike[str] | None = None) -> Derivation:
    """Derives the 1/N² kinetic equation from the BBGKY hierarchy, with and without collective effects.

    It needs SymPy: the extra ``hmfmpi[derive]``.

    Parameters
    ----------
    harmonics : sequence of float
        The potential, h_1 … h_K; by default the HMF model.
    latex : path, optional
        Where to write the derivation, as a LaTeX document.

    Returns
    -------
    Derivation
        With `equation`, `resonances` (each with `k` and `weight`), `checks` and `notes`.
    """
    potential = Potential.of(harmonics)
    if latex is not None and (Path(latex).is_dir() or not Path(latex).parent.is_dir() or Path(latex).suffix != ".tex"):
        raise InputError(f"latex must name a .tex file in a folder that exists; got {latex}.")
    if not find_spec("sympy"):
        raise InputError("The derivation needs SymPy. Install it with: pip install 'hmfmpi[derive]'")
    from hmfmpi.derivation import document, kinetic, paper
    from hmfmpi.derivation.hierarchy import TRUNCATIONS, truncate
    from hmfmpi.storage.files import write_whole

    bare, whole = truncate(), truncate(keep=TRUNCATIONS)
    weights = {k: float(weight) for k, weight in kinetic.weights(bare, potential.harmonics).items()}
    used = {(a, -a - b, b): weight for a, b, weight in potential.resonances}
    rounding = 1e-24 * max(map(abs, potential.harmonics)) ** 4
    alike = all(math.isclose(weights.get(k, 0), used.get(k, 0), rel_tol=1e-9, abs_tol=rounding) for k in weights | used)
    checks = {f"no contribution from {name}": value == 0 for name, value in kinetic.vanishing(whole).items()}
    checks |= paper.against_paper(bare)
    checks["it is the bare equation that `predict` integrates"] = alike and paper.equals_theory(bare)
    checks["with every term kept, it is the dressed one"] = paper.equals_dressed(whole, bare)
    notes = [f"Warning: this check failed: {name}." for name, held in checks.items() if not held]
    if latex is not None:
        write_whole(Path(latex), document.latex(bare, whole, weights).encode())
    resonances = [DerivedResonance(list(k), weight) for k, weight in weights.items()]
    return Derivation(potential.harmonics, document.plain(kinetic.in_slow_time(bare)), resonances, checks, notes)
