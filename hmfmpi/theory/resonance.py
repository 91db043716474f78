"""The HMF model's three-body resonance, 2u = (u + δ) + (u − δ), and its weight."""

from numpy.typing import NDArray

CONJECTURE = "The dressed flux is a conjecture of this project: argued, not derived."


def weight(delta: NDArray) -> NDArray:
    """1/δ⁴, from the potential's single harmonic."""
    return 1 / (delta * delta) ** 2


def imbalance(density: NDArray, slope: NDArray) -> NDArray:
    """T = F(u) F(u+δ) F(u−δ) ΔG, with G = F'/F and Δf = 2f(u) − f(u+δ) − f(u−δ).

    The arguments hold F and F' at u − δ, u and u + δ along their first axis. Nothing is divided by F.
    """
    low, middle, high = density
    return 2 * slope[1] * low * high - middle * (slope[0] * high + slope[2] * low)


def screening(susceptibility: NDArray, q: float) -> NDArray:
    """1/|ε|². The conjecture multiplies T by this at u − δ and at u + δ, the two particles whose fields act."""
    return 1 / abs(1 - susceptibility / q) ** 2
