"""The derivation as a LaTeX document, which needs only amsmath. Every formula in it is printed from its step."""

import re
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy import Expr

from hmfmpi.theory.derivation import correlations, kinetic
from hmfmpi.theory.derivation.calculus import Pole, U, simplify
from hmfmpi.theory.derivation.correlations import VELOCITIES, K
from hmfmpi.theory.derivation.hierarchy import (
    OTHER,
    TRUNCATIONS,
    Equation,
    Equations,
    Partition,
    Term,
    bbgky,
    correlation,
    partitions,
)

_WIDTH = 60  # characters of a formula on one line, less its markup


def plain(expression: Expr) -> str:
    """Return a formula as plain text, for a terminal."""
    names = {"F": "F", "Phi": "φ"}
    text = re.sub(r"(F|Phi)\((\d), ", lambda found: names[found[1]] + "'" * int(found[2]) + "(", str(expression))
    text = text.replace("Hilbert(F'(y), ", "H[F'](").replace("pi", "π")
    return text.replace("lambda", "λ").replace("_", "").replace("**", "^").replace("*", " ")


def _product(parts: Partition, letter: str, other: int = 0) -> str:
    """Return the LaTeX of a product of F and its correlations. `other` labels the particle that is integrated over."""
    lists = ((len(part), ",".join(map(str, sorted(a or other for a in part)))) for part in parts)
    return "".join(f"{letter}_{size}({labels})" if size > 1 else f"F({labels})" for size, labels in lists)


def _term(term: Term, letter: str) -> str:
    """Return the LaTeX of one term of the hierarchy, with its sign."""
    i = term.particle
    other = max(map(max, term.groups)) + 1
    sign = f"{term.coefficient:+d}".removesuffix("1")
    acted = f"[{_product(term.groups, letter, other)}]"
    if term.partner is None:
        return rf"{sign} v_{i} \partial_{{\theta_{i}}}{acted}"
    weight = rf"\int\!\mathrm{{d}}{other}\," if term.partner == OTHER else r"\mu "
    return rf"{sign} {weight}U'_{{{i}{term.partner or other}}}\,\partial_{{v_{i}}}{acted}"


def _display(left: str, pieces: Iterable[str]) -> str:
    """Return the displayed equation left = pieces, with line breaks between pieces."""
    lines = [""]
    for piece in pieces:
        full = lines[-1] and len(re.sub(r"\\[a-z]+|[{}_^\\ ]", "", lines[-1] + piece)) > _WIDTH
        if full:
            lines.append(piece)
        else:
            lines[-1] += piece
    return "\\begin{align*}\n" + f"& {left} = " + " \\\\\n& \\quad ".join(lines) + "\n\\end{align*}"


def _evolution(name: str, equation: Iterable[Term], letter: str = "G") -> str:
    """Return the displayed equation for the time derivative of `name`."""
    return _display(rf"\partial_t {name}", [_term(term, letter) for term in equation] or ["0"])


def _formula(left: str, expression: Expr) -> str:
    """Return the displayed equation left = expression. A product's long sums are broken between their terms."""
    expression = expression.replace(Pole, lambda a, b: 1 / (a - b))
    sums = [f for f in sp.Mul.make_args(expression) if f.as_base_exp()[0].is_Add and len(str(f)) > 50]
    rest = sp.Mul(*(f for f in sp.Mul.make_args(expression) if f not in sums))
    pieces = [] if rest == 1 else [sp.latex(rest)]
    for base, power in (f.as_base_exp() for f in sums):
        terms = [sp.latex(term) for term in base.as_ordered_terms()]
        terms = [rf"\big[{terms[0]}", *(term if term.startswith("-") else f"+ {term}" for term in terms[1:])]
        terms[-1] += r"\big]"
        if power != 1:
            terms[-1] += f"^{{{power}}}"
        pieces += terms
    return _display(left, pieces)


def _truncated_hierarchy(equations: Equations) -> list[str]:
    """Return the displayed equations of the truncated hierarchy."""
    systems: dict[str, Equation] = {"F": equations.flux, "G_2^{(1)}": equations.pair, "G_3": equations.triple}
    return [_evolution(*system) for system in (systems | {"G_2^{(2)}": equations.second_pair}).items()]


def latex(bare: Equations, whole: Equations, weights: Mapping[tuple[int, int, int], float]) -> str:
    """Return the document, from the paper's truncation, the hierarchy with every term, and a potential's weights."""
    labels = [tuple(range(1, n + 1)) for n in (1, 2, 3, 4)]
    hmf = [sp.Integer(k) for k in (2, -1, -1)]
    places = kinetic.resonance(bare, kinetic.TRIPLE)[0]
    reasons = (f"\\item[{name}:] {reason}." for name, reason in TRUNCATIONS.items())

    cancelling = [sp.Integer(k) for k in (1, -2, 1)]
    on_resonance = kinetic.resonance(whole, cancelling)[0]

    def for_hmf(expression: Expr) -> Expr:
        return expression.subs(U(2), 0)

    driving = for_hmf(correlations.source(whole, whole.triple, cancelling))

    parts = [
        r"\documentclass{article} \usepackage[margin=2cm]{geometry} \usepackage{amsmath}",
        r"\allowdisplaybreaks \sloppy",
        r"\begin{document} \title{The $1/N^2$ kinetic equation} \author{Written by hmfmpi} \date{} \maketitle",
        r"This follows Fouvry, Bar-Or \& Chavanis (2019, arXiv:1907.07213), and then keeps the terms that they drop.",
        r"Particles have the mass $\mu$. $U'_{ij}$ is $U'(\theta_i - \theta_j)$, with $U = \sum_k U(k) e^{ik\theta}$.",
        r"\section{The BBGKY hierarchy}",
        *(_evolution(_product((these,), "F"), bbgky(these), "F") for these in labels[:3]),
        r"\section{The cluster expansion}",
        *(_display(f"F_{len(n)}", (f"+ {_product(part, 'G')}" for part in partitions(n))) for n in labels[1:]),
        *(_evolution(_product((these,), "G"), correlation(these)) for these in labels[:3]),
        r"\section{Truncation} $\mu$ is of order $1/N$, and $G_n$ of order $1/N^{n-1}$. The paper also leaves out:",
        "\n".join([r"\begin{description}", *reasons, r"\end{description}"])
        .replace("G₂", "$G_2$")
        .replace("G₃", "$G_3$")
        .replace("×", r"$\times$"),
        r"Below, $G_2$ is $G_2^{(1)}$ in its own equation and in that of $G_3$, and $G_2^{(2)}$ in the other two.",
        *_truncated_hierarchy(bare),
        r"\section{The correlations} They start from nothing. The long-time limit is $s \to 0^+$. With $v = v_1$,",
        _formula("G_2^{(1)}(k, -k)", correlations.pair(bare, K)),
        r"which has no pole, so the $1/N$ term vanishes. For the HMF model, $U(2) = 0$, and for example",
        _formula("G_3(2, -1, -1)", sp.factor_terms(for_hmf(correlations.triple(bare, hmf)))),
        r"This drives $G_2^{(2)}(1, -1) = \int \mathrm{d}v_3 \, g$, with",
        _formula("g", for_hmf(correlations.second_pair(bare, hmf, sp.Function("G_3")(*VELOCITIES)))),
        r"As $s \to 0^+$, it adds $\partial_{v_1} \int \mathrm{d}v_2 \mathrm{d}v_3 \, \delta(2v_1 - v_2 - v_3) J$ to",
        r"$\partial_t F$, and $-k$ adds as much. On the resonance, and with a principal value in $v_2$,",
        _formula(
            "J", simplify(for_hmf(correlations.flux(bare, hmf)), {VELOCITIES[2]: 2 * VELOCITIES[0] - VELOCITIES[1]})
        ),
        r"\section{The kinetic equation} For any $\varphi(v)$ and any potential, the rate of $\int \varphi F$",
        r"is the sum over all $k_1 + k_2 + k_3 = 0$ of $\int \mathrm{d}v_1 \mathrm{d}\lambda \, R$, with",
        *(_formula(sp.latex(v), place) for v, place in places.items()),
        _formula("R", kinetic.rate(bare)),
        r"In slow time, each $k$ below stands for its permutations and its opposite. Its weight multiplies",
        r"$-F_1 F_2 F_3 (\sum k_a \varphi'_a) (\sum k_a F'_a/F_a)/\lambda^4$ for the potential that was asked for:",
        "; ".join(f"$k = {k}$: {weight:.6g}" for k, weight in weights.items()) + ".",
        r"\section{Every term kept} The truncation at order $1/N^2$ alone leaves",
        *_truncated_hierarchy(whole)[1:],
        r"Each particle is expanded in van Kampen's modes, whose completeness for a stable $F$ is taken as known.",
        r"$\mathsf{H}[f](v)$ is the principal value of $\int \mathrm{d}y \, f(y)/(y - v)$.",
        r"With one particle at $v$, and the other in the mode $v_2$, the screened pair correlation is",
        _formula("G_2^{(1)}(k, -k)", correlations.pair(whole, K)),
        r"The overlap of a mode with its adjoint is $\delta(w - w')$ times its norm. For particle 2 that is",
        _formula(r"|\varepsilon_2|^2", kinetic.norms(whole)[1]),
        r"Off the resonance, the source $S$ of $G_3$ holds Hilbert transforms. For the HMF model, at $k = (1, -2, 1)$,",
        _formula("S", sp.expand(driving)),
        r"On the resonance, $v_1 + v_3 = 2 v_2$, those of $G_2 \times G_2$ cancel those of the modes, which leaves",
        _formula("S", simplify(driving, on_resonance)),
        r"The weight on $G_3$ does likewise, for any potential. The rate is then",
        r"$R/|\varepsilon_1 \varepsilon_2 \varepsilon_3|^2$, with",
        _formula("R", kinetic.rate(whole)),
        r"\end{document}",
    ]
    return "\n".join(parts) + "\n"
