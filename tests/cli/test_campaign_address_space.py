"""A campaign is refused if one rank cannot fit within `ulimit -v`."""

import resource
from contextlib import contextmanager

import psutil
import pytest

import hmfmpi
from hmfmpi.campaign.planning.resources import require_memory
from hmfmpi.campaign.reading import read_campaign

KEYS = {"q": 2, "realisations": 1, "t_end": 1, "precision": "float64"}


@contextmanager
def half_a_gigabyte_left():
    before = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 5 * 10**8, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


def test_a_campaign_beyond_the_limit_is_refused_before_anything_is_written(tmp_path):
    # MPI and the libraries are loaded first, since they take address space too.
    hmfmpi.run(KEYS | {"particles": 8}, tmp_path / "small", walltime=0, quiet=True)
    with half_a_gigabyte_left(), pytest.raises(hmfmpi.InputError, match="`ulimit -v` leaves"):
        hmfmpi.run(KEYS | {"particles": 10**7}, tmp_path / "large", walltime=0, quiet=True)
    assert not (tmp_path / "large").exists()


def test_the_limit_is_on_each_rank_and_not_on_their_sum():
    campaign = read_campaign(KEYS | {"particles": 24 * 10**6, "split": True})
    with half_a_gigabyte_left():
        require_memory(campaign, ranks=4, ranks_on_node=4)
        with pytest.raises(hmfmpi.InputError, match="`ulimit -v` leaves"):
            require_memory(campaign, ranks=1, ranks_on_node=1)
