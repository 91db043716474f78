"""A limit that a message advises is not itself refused."""

import re

import numpy as np
import pytest

import hmfmpi
from hmfmpi.wording import rounded_down, rounded_up


def advised(call, pattern):
    with pytest.raises(hmfmpi.InputError, match=pattern) as refusal:
        call()
    return float(re.search(pattern, str(refusal.value))[1])


def test_a_rounded_limit_lies_on_the_safe_side():
    random = np.random.default_rng(0)
    for value in random.normal(size=200) * 10.0 ** random.integers(-9, 9, 200):
        low, high = (float(f"{limit(value, 2):.2g}") for limit in (rounded_down, rounded_up))
        assert low <= value <= high <= low + 0.101 * abs(value)
    assert rounded_up(0.3, 2) == rounded_down(0.3, 2) == 0.3


def test_the_fewest_particles_have_a_finite_n_theory():
    fewest = advised(lambda: hmfmpi.predict(q=2, particles=200), r"use (\d+) particles or more")
    assert fewest == 250 and np.isfinite(hmfmpi.predict(q=2, particles=250).flux).all()


@pytest.mark.parametrize("alpha", [4, 5, 6])
def test_the_advised_q_is_stable(alpha):
    df = hmfmpi.GeneralisedGaussian(alpha)
    q = advised(lambda: hmfmpi.HomogeneousState(df, q=0.1).predict(), r"q above (\d+\.\d+)")
    assert hmfmpi.HomogeneousState(df, q=q).stability().stable


def test_the_lowest_advised_energy_is_taken():
    energy = advised(lambda: hmfmpi.equilibrium(-9, harmonics=[-3]), r"(-1\.\d+)")
    assert hmfmpi.equilibrium(energy, harmonics=[-3]).boltzmann.temperature > 0
