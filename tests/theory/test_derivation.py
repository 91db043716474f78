"""The derivation from the BBGKY hierarchy: against the paper's printed equations, and against being broken."""

import json
import shutil
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import hmfmpi
from hmfmpi.cli import main
from hmfmpi.theory.derivation import kinetic, paper
from hmfmpi.theory.derivation.calculus import INNER, F, Hilbert, Phi, Pole, U, V, integral, simplify
from hmfmpi.theory.derivation.checks import checks
from hmfmpi.theory.derivation.correlations import LAMBDA, MU, VELOCITIES, K, modes, pair, source
from hmfmpi.theory.derivation.hierarchy import TRUNCATIONS, correlation, partitions, truncate
from hmfmpi.theory.derivation.modes import Modes
from hmfmpi.theory.potential import Potential

pytestmark = pytest.mark.xdist_group("derivation")
BARE, WHOLE = truncate(), truncate(TRUNCATIONS)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_the_generated_hierarchy_is_the_papers(n):
    assert Counter(correlation(tuple(range(1, n + 1)))) == Counter(paper.printed_terms(n))


def changed(equations, name, place, coefficient=7):
    equation = getattr(equations, name)
    term = equation[place]._replace(coefficient=coefficient)
    return equations._replace(**{name: (*equation[:place], term, *equation[place + 1 :])})


TERMS = [(name, place) for name, equation in WHOLE._asdict().items() for place in range(len(equation))]


def test_each_coefficient_in_turn_fails_a_check():
    assert len(TERMS) > 40
    for name, place in TERMS:
        assert not all(held for _, held in checks(BARE, changed(WHOLE, name, place), Potential.of([1])))


@pytest.mark.parametrize("place", [p for p, term in enumerate(WHOLE.triple) if term.kind == "collective"])
def test_each_particles_own_screening_enters_the_dressed_equation(place):
    assert not paper.equals_dressed(changed(WHOLE, "triple", place), BARE)


def test_a_term_that_no_step_handles_is_found():
    stray = WHOLE._replace(pair=(*WHOLE.pair, *(term for term in WHOLE.second_pair if term.kind == "scattering")))
    assert len(kinetic.unaccounted(stray)) == 2


def test_the_checks_of_parity_and_orthogonality_can_fail(monkeypatch):
    weight = kinetic.triple_test
    monkeypatch.setattr(Modes, "dielectric", lambda self, w: 1 + self.c * integral(F(1, V) * Pole(V, w)))
    assert not kinetic.are_orthogonal(WHOLE)
    monkeypatch.undo()
    monkeypatch.setattr(kinetic, "triple_test", lambda equations, k: k[1] * weight(equations, k))
    assert not kinetic.leaves_delta(BARE)


@pytest.mark.slow
def test_a_failed_check_gives_a_failing_status(monkeypatch, capsys):
    monkeypatch.setattr(paper, "equals_dressed", lambda *_: False)
    assert main(["derive"]) == 1 and "FAILS: with every term kept" in capsys.readouterr().out


def test_the_cluster_expansion_has_bells_numbers_of_terms():
    assert [len(partitions(range(n))) for n in (1, 2, 3, 4, 5)] == [1, 2, 5, 15, 52]


def test_the_papers_truncation_leaves_its_four_equations():
    kinds = [Counter(term.kind for term in equation) for equation in BARE]
    pair_, triple = ({"streaming": n, "encounter": m} for n, m in ((2, 2), (3, 12)))
    assert kinds == [{}, {"coupling": 1}, pair_, triple, {"streaming": 2, "coupling": 2}]
    with pytest.raises(hmfmpi.InputError, match="no truncation called 'hot'"):
        truncate(["hot"])


@pytest.mark.slow
def test_every_check_holds_and_the_document_compiles(tmp_path, capsys):
    assert main(["derive", "--json", "--latex", str(tmp_path / "derivation.tex")]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["resonances"] == [{"k": [1, -2, 1], "weight": 0.5}]
    assert list(found["checks"].values()) == [True] * 14 and not found["notes"]
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    words = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "derivation.tex"]
    assert subprocess.run(words, cwd=tmp_path, timeout=60, capture_output=True).returncode == 0
    assert "Overfull" not in (tmp_path / "derivation.log").read_text("latin-1")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(-8, 8), min_size=1, max_size=6).filter(any))
def test_any_potential_has_the_weights_that_the_theory_uses(eighths):
    potential = Potential.of([h / 8 for h in eighths])
    derived = {(k[0], k[2]): float(weight) for k, weight in kinetic.weights(BARE, potential.harmonics).items()}
    assert derived == pytest.approx({(a, b): weight for a, b, weight in potential.resonances}, rel=1e-14)


@pytest.mark.parametrize("factor", [0, -1])
@pytest.mark.parametrize(
    ("name", "kind"), [("pair", "encounter"), ("triple", "encounter"), ("second_pair", "coupling")]
)
@pytest.mark.slow
def test_dropping_a_term_or_flipping_its_sign_breaks_the_papers_equation(name, kind, factor):
    equation = getattr(BARE, name)
    place = next(place for place, term in enumerate(equation) if term.kind == kind)
    changed = equation[place]._replace(coefficient=factor * equation[place].coefficient)
    broken = BARE._replace(**{name: (*equation[:place], changed, *equation[place + 1 :])})
    assert not (paper.equals_theory(broken) and kinetic.weights(broken, [1]) == {(1, -2, 1): sp.S.Half})
    assert not paper.against_paper(broken)["the paper's final equation"]


@pytest.mark.parametrize("kept", ["collective", "products"])
@pytest.mark.slow
def test_neither_of_the_dropped_terms_gives_the_dressed_equation_alone(kept):
    k = tuple(map(sp.Integer, (1, -2, 1)))
    assert simplify(kinetic.rate(truncate([kept]), k) - kinetic.rate(WHOLE, k)) != 0


def test_what_vanishes_does_so_by_cancellation():
    lopsided = WHOLE._replace(
        **{
            name: tuple(t for t in getattr(WHOLE, name) if t.kind != "encounter" or t.particle != 2)
            for name in ("triple",)
        }
    )
    assert kinetic.vanishing(lopsided)["triples with a zero wavenumber"] != 0
    assert simplify(source(WHOLE, WHOLE.pair, (K, -K))) != 0


def test_a_mode_is_an_eigenfunction_and_the_pair_correlation_solves_its_equation():
    c, w = sp.symbols("c w")
    in_mode, f = Modes(c).amplitude, Phi(0, V) * Pole(V, K)
    acted = Phi(0, V) + K * f - c * F(1, V) * integral(f)  # L f; the first two terms are v f
    whole = (Hilbert(Phi(0, INNER), w) - Hilbert(Phi(0, INNER), K)) / (w - K)
    assert simplify(integral(f * Pole(V, w)) - whole) == 0
    assert simplify(in_mode(acted, w) - w * in_mode(f, w)) == 0
    g, screening = pair(WHOLE, K), modes(WHOLE.pair, K).c
    left = sp.I * K * ((V - VELOCITIES[1]) * g - screening * F(1, V) * integral(g))
    assert simplify(left - source(WHOLE, WHOLE.pair, (K, -K), free=True)) == 0


def on_a_grid(expression, df, v, lam):
    """For φ = u⁴, the wavenumbers (1, −2, 1) and the middle velocity v. Hilbert transforms are by the midpoint rule."""
    y, u = sp.Symbol("y"), np.arange(-400, 401) / 100
    density = sp.exp(-((df._scale * y) ** 4)) * df._peak / (2 * np.pi)
    places, values = dict(zip(VELOCITIES, (v + lam, v, v - lam), strict=True)), {LAMBDA: lam}

    def of(product):
        product = product.replace(F, lambda n, _: density.diff(y, n)).replace(Phi, lambda n, _: (y**4).diff(y, n))
        return sp.lambdify(y, product)

    for atom in expression.atoms(F, Phi, Hilbert):
        if isinstance(atom, Hilbert):
            table = of(atom.args[0])(u + 0.005) @ (0.01 / (u[:, None] + 0.005 - u))
            values[atom] = np.interp(places[atom.args[1]], u, table)
        elif atom.args[1] in places:
            values[atom] = of(atom)(places[atom.args[1]])
    symbols = {atom: sp.Dummy() for atom in values}
    return sp.lambdify(list(symbols.values()), expression.xreplace(symbols))(*values.values())


@pytest.mark.slow
def test_the_two_dropped_terms_add_up_to_the_first_order_of_the_dressed_equation():
    """d<u⁴>/dτ for α = 4 is 2.096 + 3.244/Q + …: docs/validation.md gives the shares."""
    k, x, df = tuple(map(sp.Integer, (1, -2, 1))), sp.Symbol("x"), hmfmpi.GeneralisedGaussian(4)

    def first_order(*kept):
        equations = truncate(kept)
        whole = kinetic.rate(equations, k) / sp.prod(kinetic.norms(equations, k))
        scaled = sp.factor(whole.subs({U(2): 0, MU: 1}).subs(U(1), -x)) / x**4
        return scaled.diff(x).subs(x, 0)

    collective, products, both = (
        first_order("collective"),
        first_order("products"),
        first_order("collective", "products"),
    )
    assert simplify(collective + products - both) == 0
    v, lam = np.meshgrid(np.arange(-150, 151) / 50, (np.arange(-75, 75) + 0.5) / 25)
    shares = [6 * on_a_grid(term, df, v, lam).sum() / (50 * 25 * 2 * np.pi) for term in (collective, products)]
    hot = [hmfmpi.predict(df, u=0, q=q, dressed=True).fourth_moment_rate for q in (1e3, 1e6)]
    assert shares == pytest.approx([3.283, -0.039], abs=1e-3)
    assert sum(shares) == pytest.approx((hot[0] - hot[1]) / (1e-3 - 1e-6), rel=3e-3)


def test_without_sympy_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sympy", None)
    with pytest.raises(hmfmpi.InputError, match=r"pip install 'hmfmpi\[derive\]'"):
        hmfmpi.derive()


@pytest.mark.parametrize(
    ("words", "message"),
    [(["--harmonics", *"1" * 33], "1 to 32"), (["--latex", "nowhere/a.tex"], "folder that exists")],
)
def test_bad_requests_are_refused(words, message, capsys):
    assert main(["derive", *words]) == 2 and message in capsys.readouterr().err
