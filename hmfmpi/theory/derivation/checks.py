"""Every check on the derivation, by name. They are made one at a time, the quick ones first."""

import math
from collections.abc import Iterator

from hmfmpi.theory.derivation import kinetic, paper
from hmfmpi.theory.derivation.hierarchy import Equations
from hmfmpi.theory.potential import Potential


def checks(bare: Equations, whole: Equations, potential: Potential) -> Iterator[tuple[str, bool]]:
    """Yield each check's name, and whether it held. `bare` has the paper's truncations, and `whole` has none."""
    yield "the hierarchy's terms are those in print", paper.has_printed_terms(bare) and paper.has_printed_terms(whole)
    yield "every term is used, or shown to vanish", not kinetic.unaccounted(whole)
    yield "modes of different phase velocities are orthogonal", kinetic.are_orthogonal(whole)
    yield "by parity in k, 1/(s + iω) leaves only π δ(ω)", kinetic.leaves_delta(whole)
    for name, value in kinetic.vanishing(whole).items():
        yield f"no contribution from {name}", value == 0
    yield from paper.against_paper(bare).items()
    yield (
        "it is the bare equation that `predict` integrates",
        _weights_agree(bare, potential) and paper.equals_theory(bare),
    )
    yield "with every term kept, it is the dressed one", paper.equals_dressed(whole, bare)


def _weights_agree(bare: Equations, potential: Potential) -> bool:
    """Return whether the derived weights of the resonances are those of `Potential.resonances`."""
    derived = {k: float(weight) for k, weight in kinetic.weights(bare, potential.harmonics).items()}
    used = {(a, -a - b, b): weight for a, b, weight in potential.resonances}
    rounding = 1e-24 * max(map(abs, potential.harmonics)) ** 4
    return all(math.isclose(derived.get(k, 0), used.get(k, 0), rel_tol=1e-9, abs_tol=rounding) for k in derived | used)
