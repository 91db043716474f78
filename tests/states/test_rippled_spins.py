"""The nominal modes of rippled spins are those of their draws."""

import numpy as np
import pytest

import hmfmpi
from hmfmpi.states.unsteady import add_ripple


def test_a_rippled_spin_adds_only_its_part_across_the_axis():
    state = add_ripple(hmfmpi.SpinState(lambda z: np.exp(3 * z)), 0.8)
    theta, z = state.sample(0, 100_000)
    spins = np.sqrt(1 - z * z) * np.exp(1j * theta)
    drawn = [abs(np.mean(spins**k)) for k in (1, 2)]
    assert np.sqrt([state.squared_mode(k) for k in (1, 2)]) == pytest.approx(drawn, abs=0.006)
