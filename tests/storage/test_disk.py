import subprocess
import sys

import psutil
import pytest
from campaigns import ENDLESS, TINY, checkpoint_number, fingerprint, simulate, write
from launching import Finished, command, ranks_of, started, wait_for

import hmfmpi


@pytest.fixture
def disk(tmp_path):
    """A file system of 32 MB, and the prefix for commands that are to see it."""
    path = tmp_path / "disk"
    path.mkdir()
    script = 'mount -t tmpfs -o size=32m tmpfs "$0" && echo mounted && exec cat'
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["unshare", "--mount", "sh", "-c", script, path], **pipes) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield (
            path,
            ["nsenter", "--mount", f"--target={holder.pid}"],
            tmp_path.joinpath(f"/proc/{holder.pid}/root{path}"),
        )


@pytest.mark.mounts
@pytest.mark.slow
def test_a_disk_that_fills_during_the_run(tmp_path, disk, writer):
    path, inside, from_outside = disk
    file = write(tmp_path / "c.toml", **ENDLESS, checkpoint_every="0.1s")
    with started("run", file, "-o", path / "out", ranks=2, prefix=inside, env=writer) as job:
        wait_for(lambda: checkpoint_number(from_outside / "out") > 1)
        while job.poll() is None:
            subprocess.run(
                ["sh", "-c", 'cat /dev/zero >> "$0"; sleep 0.05', from_outside / "filler"], capture_output=True
            )
        assert Finished(job).expect(1).err.count("The disk is full") == 1
    stored = hmfmpi.verify(from_outside / "out")
    assert stored.whole and stored.fraction > 0
    assert "disk space" in command("run", path / "out", prefix=inside, status=2).err
    (from_outside / "filler").unlink()
    command("run", path / "out", "--walltime=0.01s", prefix=inside, status=75)
    assert hmfmpi.verify(from_outside / "out").fraction > stored.fraction


@pytest.mark.mounts
@pytest.mark.slow
def test_a_read_only_folder(tmp_path, disk):
    path, inside, _ = disk
    file = write(tmp_path / "c.toml", **TINY)
    command("run", file, "-o", path / "out", "--no-analysis", prefix=inside)
    subprocess.run([*inside, "mount", "-o", "remount,ro", path], check=True)
    for arguments in (("run", path / "out"), ("run", file, "-o", path / "new"), ("analyse", path / "out")):
        assert command(*arguments, prefix=inside, ranks=2, status=1).err.count("It is read-only") == 1
    command("verify", path / "out", prefix=inside)
    command("analyse", path / "out", "-o", tmp_path / "results", "--no-theory", "--no-figures", prefix=inside)
    assert (tmp_path / "results/flux.csv").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's prlimit")
@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.slow
def test_a_quota_that_strikes_one_rank(tmp_path, out, writer, rank):
    """Rank 1 writes only through mpio, where its failure is silent until the rows are read back."""
    file = write(tmp_path / "c.toml", **ENDLESS, checkpoint_every="0.1s")
    with started("run", file, "-o", out, ranks=2, env=writer) as job:
        wait_for(lambda: checkpoint_number(out) > 1)
        ranks_of(job)[rank].rlimit(psutil.RLIMIT_FSIZE, (3000, 3000))
        if rank == 1:
            seen = checkpoint_number(out)
            wait_for(lambda: checkpoint_number(out) > seen + 2)
            ranks_of(job)[0].terminate()
            assert ("serial HDF5 writer takes over" in Finished(job).expect(75).err) == (
                writer["HMFMPI_WRITER"] == "mpio"
            )
        else:
            assert Finished(job).expect(1).err.count("What was stored is whole") == 1
    assert hmfmpi.verify(out).whole


@pytest.mark.slow
def test_many_ranks_compile_at_once_and_survive_a_damaged_cache(tmp_path):
    file, expected = write(tmp_path / "c.toml", **TINY), fingerprint(simulate(tmp_path / "unbroken", **TINY))
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command("run", file, "-o", tmp_path / "cold", "--no-analysis", ranks=3, env=env)
    cached = list((tmp_path / "cache").rglob("*.nb?"))
    assert cached
    for path in cached:
        path.write_bytes(path.read_bytes()[:50])
    command("run", file, "-o", tmp_path / "damaged", "--no-analysis", env=env)
    assert fingerprint(tmp_path / "cold") == fingerprint(tmp_path / "damaged") == expected


@pytest.mark.slow
def test_an_unwritable_home_and_too_many_threads(tmp_path, out):
    file = write(tmp_path / "c.toml", **TINY, distribution="waterbag")
    env = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"), str(file / "nowhere"))
    env |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "64")
    report = "from threadpoolctl import threadpool_info as pools; print({pool['num_threads'] for pool in pools()})"
    script = f"from hmfmpi.cli import main; assert main() == 0; {report}"
    done = command("run", file, "-o", out, env=env, program=(sys.executable, "-c", script))
    assert done.out.endswith("relaxation.png\n{1}\n") and "atplotlib" not in done.err
