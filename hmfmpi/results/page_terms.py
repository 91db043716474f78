"""The definitions that let a report be read without the manual. A page gives only those of the terms that it uses."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Term(NamedTuple):
    """A term, the pattern by which a page's text shows that it is used, and what it means."""

    name: str
    pattern: str
    meaning: str


#: The terms that any campaign may use, even one with a user's own measurement.
OF_COMPANIONS = (
    Term(
        "The plateau",
        r"plateau's|plateau, from|No plateau",
        "is the level on which |m| and the temperature settle after their first swings. It is measured as their mean "
        "over a stretch of time, which the appendix gives for each setup.",
    ),
    Term(
        "Boltzmann's theory",
        r"Boltzmann",
        "gives the thermal equilibrium of infinitely many particles, at the same energy or at the bath's temperature. "
        "An isolated system may need a very long time to reach it.",
    ),
    Term(
        "Lynden-Bell's theory",
        r"Lynden-Bell",
        "predicts where a waterbag settles long before thermal equilibrium. It supposes that the first swings mix the "
        "particles thoroughly, while their density in phase space never exceeds its initial value. Mixing is often "
        "incomplete, so the theory can fail.",
    ),
    Term("T₀", r"T₀", "is the initial temperature, and T is the mean of the squared velocities at a later time."),
    Term("M₀", r"M₀", "is the magnetisation |m| of the initial state."),
)

#: The terms of the built-in methods. A user's own measurement may mean something else by them.
OF_METHODS = (
    Term(
        "The lifetime",
        r"[Ll]ifetime",
        "is the time at which |m|, as a mean over the realisations, rises through a threshold and stays above it. "
        "Until then the particles are spread almost evenly.",
    ),
    Term(
        "The flux",
        r"flux is|[Tt]he flux",
        "is the rate at which particles cross a given velocity (in a cluster, a given energy) downwards.",
    ),
    Term("The efficiency", r"\befficiency", "is the integral of the flux's size, and so an overall rate of change."),
    Term(
        "Kinetic theory",
        r"[Kk]inetic theory|\bbare\b|\bdressed\b|Balescu",
        "predicts the slow change that the graininess of N particles causes. Its dressed form (in a cluster, the "
        "Balescu–Lenard equation) includes the response of all the others to each particle, and its bare form "
        "(Landau's equation) does not.",
    ),
    Term("The lag", r"\blag\b", "is the length of time over which a change is measured."),
    Term(
        "The blurring time t_b",
        r"blurring time|t_b",
        "is the time in which the noise of N particles pushes them out of resonance with each other.",
    ),
    Term(
        "The energy e",
        r"particle's e\b|\be = ",
        "is that of one particle in the cluster's field. Below the separatrix, which a vertical line marks in the "
        "figures, a particle is trapped in the cluster. Above it, the particle circles the ring.",
    ),
    Term("Marginal stability", r"marginal stability", "is the point at which a small ripple first fails to die away."),
    Term(
        "Linear theory",
        r"[Ll]inear theory",
        "predicts how infinitely many particles answer a small disturbance. The growth rate is that of the wave that "
        "lasts longest, and is negative if the wave is damped.",
    ),
    Term("The Vlasov equation", r"Vlasov", "describes the smooth fluid that infinitely many particles would form."),
    Term(
        "The rearranged theory",
        r"rearranged theory",
        "estimates where m settles in a steady field, by spreading the particles evenly along their final orbits.",
    ),
    Term(
        "χ² / dof",
        r"χ² / dof",
        "is the squared gap between the data and a theory or a fit, in error bars, for each degree of freedom. It is "
        "near 1 if they agree.",
    ),
    Term("A p-value", r"p-value|χ² / dof +p\b", "is the chance that noise alone would make so large a gap."),
)
_SYMBOLS = {" pi ": "π", "^4": "⁴", "^2": "²"}


def terms_in(lines: Iterable[str], slow_times: Iterable[str], is_built_in: bool) -> Iterator[tuple[str, str]]:
    """Yield each term that these lines use, with the rest of the sentence that defines it.

    `slow_times` are the formulas of τ in the campaign's setups.
    """
    text = "\n".join(lines)
    for term in OF_COMPANIONS + OF_METHODS if is_built_in else OF_COMPANIONS:
        if re.search(term.pattern, text):
            yield term.name, term.meaning
    formulas = "; or ".join(dict.fromkeys(slow_times))
    if formulas and re.search("τ|slow time", text):
        for plain, symbol in _SYMBOLS.items():
            formulas = formulas.replace(plain, symbol)
        yield "The slow time τ", f"is {formulas}. Kinetic theory expects the same change at equal τ, whatever N is."
        text += formulas
    if "dynamical time" in text:
        yield "A dynamical time", "is the time in which a particle covers a radian, at the velocities' initial spread."
