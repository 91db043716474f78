import numpy as np
import pytest
from scipy import sparse

from hmfmpi.theory.stiff import march


def steps_of(rate, jacobian):
    return list(march(rate, jacobian, np.ones(2), 2.0, 1e-8, 1e-10, 5000))


def undefined_below_a_half(_, y):
    return np.where(y > 0.5, -y, np.nan)


def its_jacobian(y):
    return np.diag(np.where(y > 0.5, -1.0, np.nan))


@pytest.mark.parametrize("jacobian", [lambda _: -np.eye(2), sparse.eye_array(2)], ids=["function", "pattern"])
def test_a_decay_is_followed_to_its_end(jacobian):
    last = steps_of(lambda _, y: -y, jacobian)[-1]
    assert last.tau == 2 and last.values == pytest.approx(np.exp(-2), rel=1e-6)


@pytest.mark.parametrize("jacobian", [its_jacobian, sparse.eye_array(2)], ids=["function", "pattern"])
def test_it_stops_short_where_the_jacobian_turns_to_nan(jacobian):
    last = steps_of(undefined_below_a_half, jacobian)[-1]
    assert 0.5 < last.tau <= np.log(2) and last.values == pytest.approx(np.exp(-last.tau), rel=1e-6)


def test_it_takes_no_step_from_a_start_at_which_the_jacobian_is_nan():
    assert steps_of(lambda _, y: -y, lambda _: np.full((2, 2), np.nan)) == []


def test_an_error_in_the_rate_is_not_taken_for_a_failed_step():
    def faulty(tau, y):
        if tau > 1:
            raise ValueError("the rate's own")
        return -y

    with pytest.raises(ValueError, match="the rate's own"):
        steps_of(faulty, lambda _: -np.eye(2))


def test_a_tolerance_may_follow_the_solution():
    """A fixed tolerance of 1e-8 would lose e⁻⁴⁰ altogether."""
    *_, last = march(lambda _, y: -y, lambda _: -np.eye(1), np.ones(1), 40.0, 1e-12, lambda y: 1e-8 * abs(y), 5000)
    assert last.tau == 40 and last.values == pytest.approx(np.exp(-40), rel=1e-4, abs=0)
