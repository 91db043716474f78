"""One realisation over several ranks."""

import signal
import sys

import numpy as np
import pytest
from campaigns import TINY, checkpoint_number, fingerprint, measured, simulate, write
from hypothesis import given
from hypothesis import strategies as st
from launching import command, ranks_of, started, wait_for

import hmfmpi
from hmfmpi.campaign.reading import read_campaign
from hmfmpi.campaign.running.shares import SplitIntegrator, share_bounds
from hmfmpi.hpc.team import Team
from hmfmpi.nbody.scheme import BLOCK

SPLIT = {"split": True, "realisations": 2, "bins": 8, "bootstrap": 20}
#: The smaller leaves a third rank with nothing.
STEADY = SPLIT | {
    "particles": [BLOCK + 5, 5 * BLOCK],
    "stationary": True,
    "magnetisation": 0.5,
    "t_end": 20,
    "snapshots": [0, 20],
}


@pytest.mark.slow
def test_it_follows_the_unsplit_kernel_and_the_plain_count(out):
    keys = SPLIT | {"particles": 3 * BLOCK + 3, "energy": 0.6, "distribution": "waterbag", "magnetisation": 0.5}
    (found,) = measured(
        simulate(out, **keys | {"realisations": 1, "dt": 0.2}, exact_energy=True, t_end=4, window=2, snapshots=[0, 4])
    )
    (theta, _), (p, later) = found.snapshots.theta[:, 0], found.snapshots.u[:, 0]
    assert abs(p.mean()) < 1e-14 and p.var() + 1 - abs(np.exp(1j * theta).mean()) ** 2 == pytest.approx(1.2, abs=1e-12)
    assert (
        later == pytest.approx(hmfmpi.advance(theta, p, q=2, dt=0.2, steps=20)[1], abs=1e-11)
        and np.unique(p).size == p.size
    )
    assert found.history["left_fraction"][-1] == pytest.approx((later[:, None] < found.u).mean(axis=0))
    assert found.history["fourth_moment"][-1] == pytest.approx((later**4).mean(), rel=1e-13)


@pytest.mark.launcher
@pytest.mark.slow
def test_the_bits_outlast_a_kill_and_a_change_of_ranks(tmp_path, out, writer):
    keys = STEADY | {"t_end": 200, "window": 20, "checkpoint_every": "0.1s", "precision": "fixed32", "scheme": "chin"}
    with started("run", write(tmp_path / "c.toml", **keys), "-o", out, ranks=2, env=writer) as process:
        wait_for(lambda: checkpoint_number(out) > 1, pause=0.005)
        ranks_of(process)[1].send_signal(signal.SIGKILL)
        process.communicate(timeout=60)
    assert hmfmpi.verify(out).whole and 0 < hmfmpi.verify(out).fraction < 1
    command("run", out, "--no-analysis", ranks=3, env=writer)
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "alone", **keys))


MEMORY = """
import resource, sys, hmfmpi
for n in (300_000, 6_300_000):
    keys = dict(particles=n, q=4, realisations=1, t_end=1, split=True, snapshots=[0, 1], method="lifetime")
    hmfmpi.run(keys, f"{sys.argv[1]}{n}", analysis=False, quiet=True)
    hmfmpi.analyse(f"{sys.argv[1]}{n}", figures=False, theory=False, quiet=True)
    sys.stdout.write(f"{n} {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024}\\n")
"""


@pytest.mark.slow
def test_no_rank_holds_the_whole_and_a_snapshot_is_whole(tmp_path):
    printed = command(tmp_path / "n", program=(sys.executable, "-c", MEMORY), ranks=2).out
    peaks = np.array(sorted(tuple(map(int, line.split())) for line in printed.splitlines()))[:, 1]
    assert peaks[2:].max() - peaks[:2].min() < 48 * 3_000_000 + 50e6
    first, last = (np.load(tmp_path / f"n300000/results/snapshot_N300000_Q4_t{t}.npz") for t in (0, 1))
    assert last["u"][0] == pytest.approx(hmfmpi.advance(first["theta"][0], first["u"][0], q=4, steps=2)[1], abs=1e-12)


@given(st.integers(2, 10**10), st.integers(1, 300))
def test_shares_tile_the_particles_in_whole_blocks(particles, ranks):
    ends = np.array([share_bounds(particles, rank, ranks) for rank in range(ranks)])
    assert (ends[0, 0], ends[-1, 1]) == (0, particles) and (ends[1:, 0] == ends[:-1, 1]).all()
    assert not (ends[:, 0] % BLOCK).any() and np.ptp(np.diff(ends)) < 2 * BLOCK


@pytest.mark.slow
def test_counts_past_32_bits():
    """The last block of ten billion particles, and a histogram that says where the others are."""
    (setup,) = read_campaign(SPLIT | {"particles": 10**10, "q": 4, "t_end": 500, "window": 0.5}).setups
    team = Team()
    team.rank, team.size = 10**7 - 1, 10**7
    integrator = SplitIntegrator(team, setup.dynamics, setup.observers)
    integrator.run(state := integrator.draw(setup.sampler, 0), 1)
    state["histogram"][0] = 10**10 - integrator.count
    (records,) = integrator.run(state, 1)
    assert integrator.first > 2**33 and records["left_counts"][0, -1] == 10**10 - (integrator.velocity >= 3).sum()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"method": "fluctuations", "window": None}, 'method = "fluctuations"'),
        ({"method": "diffusion", "window": None}, 'method = "diffusion"'),
        ({"diagnostics": [lambda theta, u: 0]}, "diagnostics"),
        ({"split": False, "particles": 10**8}, "split = true"),
        ({"particles": 10**10, "realisations": 1}, "needs .* of memory|disk space"),
    ],
    ids=lambda value: "",
)
def test_what_cannot_be_split_is_refused_by_name(out, change, named):
    with pytest.raises(hmfmpi.InputError, match=named):
        hmfmpi.run(TINY | SPLIT | change, out)
    assert not out.exists()
