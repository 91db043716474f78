"""The kinetic equation from the BBGKY hierarchy, by computer algebra. Only this module loads without SymPy.

Its steps are `hierarchy`, which writes and truncates the equations; `modes`, in which a screened particle moves as if
it were free; `correlations`, which solves for G₂ and G₃; and `kinetic`, which finds the rate of ∫φF du. None imports
`paper` or `checks`, which judge the outcome. To call them one by one:

    equations = hierarchy.truncate(keep=["collective", "products"])
    print(correlations.pair(equations, correlations.K), kinetic.rate(equations))

Only `derive` is a promised interface.

Fouvry, Bar-Or & Chavanis (2019) drop both the collective terms and the products of two pair correlations. If both are
kept, all that remains of them on a resonance is the factor |ε₁ε₂ε₃|². Keeping only one does not give the dressed
equation. tests/theory/test_golden_rule.py reaches that equation by a second route, from Fermi's golden rule.
"""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.util import find_spec

from hmfmpi.errors import InputError
from hmfmpi.inputs.arguments import as_path
from hmfmpi.results.result import Result
from hmfmpi.theory.potential import Potential

#: What the algebra takes as given.
ASSUMPTIONS = (
    "The hierarchy is cut at order 1/N², and the system stays homogeneous.",
    "F is held fixed while the correlations settle, and they start from nothing.",
    "F is stable, and then van Kampen's modes are complete (Case 1959).",
    "Two principal values that meet obey the Poincaré–Bertrand formula.",
    "F is so smooth, and falls so fast, that one may integrate by parts, and exchange integrals with the limit s → 0.",
)


@dataclass
class DerivedResonance(Result):
    """Three wavenumbers, and the factor on their term of the bare equation, in slow time."""

    k: list[int]
    weight: float


@dataclass
class Derivation(Result):
    """The derived equation, and the outcome of each check on it."""

    harmonics: tuple[float, ...]
    equation: str
    resonances: list[DerivedResonance]
    checks: dict[str, bool]
    notes: list[str]
    dressed_equation: str
    norms: list[str]  # its n1, n2 and n3
    assumptions: list[str]


def derive(harmonics: Iterable[float] = (1.0,), *, latex: str | os.PathLike[str] | None = None) -> Derivation:
    """Derive the 1/N² kinetic equation from the BBGKY hierarchy, with and without collective effects.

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
        With `equation`, `resonances` (each with `k` and `weight`), `dressed_equation`, `norms`, `checks`, `assumptions`
        and `notes`.
    """
    potential = Potential.of(harmonics)
    file = None if latex is None else as_path(latex, "latex")
    if file and (file.is_dir() or not file.parent.is_dir() or file.suffix != ".tex"):
        raise InputError(f"latex must name a .tex file in a folder that exists; got {latex}.")
    if not find_spec("sympy"):
        raise InputError("The derivation needs SymPy. Install it with: pip install 'hmfmpi[derive]'")
    from hmfmpi.store.files import write_named
    from hmfmpi.theory.derivation import document, kinetic
    from hmfmpi.theory.derivation.checks import checks as run_checks
    from hmfmpi.theory.derivation.hierarchy import TRUNCATIONS, truncate

    bare = truncate()
    whole = truncate(keep=TRUNCATIONS)
    weights = {k: float(weight) for k, weight in kinetic.weights(bare, potential.harmonics).items()}
    checks = dict(run_checks(bare, whole, potential))
    notes = [f"Warning: this check failed: {name}." for name, held in checks.items() if not held]
    if file:
        write_named(file, document.latex(bare, whole, weights).encode())
    resonances = [DerivedResonance(list(k), weight) for k, weight in weights.items()]
    return Derivation(
        harmonics=potential.harmonics,
        equation=document.plain(kinetic.in_slow_time(bare)),
        resonances=resonances,
        checks=checks,
        notes=notes,
        dressed_equation=document.plain(kinetic.in_slow_time(whole)) + " / (n1 n2 n3)",
        norms=[document.plain(kinetic.in_units(norm)) for norm in kinetic.norms(whole)],
        assumptions=list(ASSUMPTIONS),
    )
