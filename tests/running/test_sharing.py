import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hmfmpi.campaign.running.sharing import assign


@given(st.lists(st.floats(1, 1e6), min_size=1, max_size=200), st.lists(st.floats(0.2, 1), min_size=1, max_size=9))
def test_no_rank_ends_much_after_the_ideal_time(costs, speeds):
    costs, speeds = np.array(costs), np.array(speeds)
    ends = np.bincount(assign(costs, speeds), costs, speeds.size) / speeds
    assert ends.max() <= costs.sum() / speeds.sum() + 2 * costs.max() / speeds.min()


def test_a_sweep_is_shared_by_cost_and_not_by_count():
    costs = np.repeat([500.0**3, 900.0**3, 1700.0**3], 224)
    loads = np.bincount(assign(costs, np.ones(64)), costs)
    assert loads.max() / loads.mean() < 1.02


def test_a_slow_rank_gets_less():
    assert np.bincount(assign(np.ones(90), np.array([1.0, 0.25, 1.0]))).tolist() == [40, 10, 40]
