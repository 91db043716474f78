"""A cluster's first moments, in which its F changes fastest in a thin layer at the separatrix."""

import numpy as np
import pytest
from scipy import linalg

import hmfmpi


def mean_rate_with_frozen_coefficients(state, dressed, tau):
    """Return ΔM/τ, from a diffusion in energy whose D and first flux are those of `predict`.

    Its cells are even in the logarithm of the distance from the separatrix, which they reach to 1e-8.
    """
    m = state.magnetisation
    gaps = np.geomspace(1e-8, 1, 1000)
    faces = m * np.concatenate([1 - 1.9999 * gaps[::-1], 1 + 20 * gaps])
    centres = (faces[1:] + faces[:-1]) / 2
    first = state.predict(e=faces[1:-1], dressed=dressed)
    sizes = state.orbits(centres).period * np.diff(faces) / m**0.5
    conductance = first.diffusion / 2 * state.orbits(first.e).period / m**0.5 / np.diff(centres)

    step = tau / 100
    above, below = step * np.append(0, conductance), step * np.append(conductance, 0)
    bands = np.array([-above, sizes + above + below, -below])
    change = np.zeros(sizes.size)
    for _ in range(100):
        change = linalg.solve_banded((1, 1), bands, sizes * change + step * np.diff(first.flux, prepend=0, append=0))
    return (change * sizes) @ state.orbits(centres).mean_cosine / state.stability(0).static_dielectric / tau


@pytest.mark.slow
@pytest.mark.parametrize("dressed", [False, True])
def test_the_first_change_of_m_is_that_of_a_diffusing_layer(dressed):
    """ΔM/τ swings about the initial rate, and nears it only as ln τ falls."""
    state = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(4), magnetisation=0.4)
    early = [1e-8, 1e-7, 1e-6, 1e-5]
    rows = state.evolve([0, *early, 0.02], dressed=dressed)
    rates = (rows.magnetisation[1:-1] - rows.magnetisation[0]) / early
    assert rates == pytest.approx([mean_rate_with_frozen_coefficients(state, dressed, tau) for tau in early], rel=0.03)

    gain = rows.entropy[2] - rows.entropy[0]
    assert gain / 1e-7 == pytest.approx(state.predict(dressed=dressed).entropy_rate, rel=0.02)
    assert np.ptp(rows.energy) < 3e-8


@pytest.mark.slow
def test_a_cluster_whose_separatrix_soon_leaves_the_thin_shells_goes_on():
    state = hmfmpi.StationaryState(hmfmpi.GeneralisedGaussian(3), magnetisation=0.1)
    rows = state.evolve([0, 1e-4, 0.005, 0.01], dressed=False)
    assert (np.diff(rows.magnetisation) > 0).all() and rows.magnetisation[-1] > 1.02 * 0.1 and not rows.notes
