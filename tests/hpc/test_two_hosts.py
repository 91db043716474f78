"""A campaign across a network. The hosts share a page cache, so this says nothing about NFS."""

import subprocess

import pytest
from campaigns import SMALL, checkpoint_number, fingerprint, simulate, write
from launching import wait_for
from private_slurm import private_slurm

import hmfmpi
from hmfmpi.campaign.examples import example_files
from hmfmpi.hpc.launcher import srun_plugin
from hmfmpi.store.folder import Folder

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]
OVER_TCP = {"OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "eth0", "OMPI_MCA_oob_tcp_if_include": "eth0"}
OVER_TCP |= {
    "HYDRA_IFACE": "eth0",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "eth0",
    "UCX_TLS": "tcp,self",
    "UCX_NET_DEVICES": "eth0",
}


@pytest.fixture
def slurm():
    probe = "ip link add switch type bridge && ip link add node1 type veth peer name eth0"
    if subprocess.run(["unshare", "--net", "sh", "-c", probe], capture_output=True).returncode:
        pytest.skip("needs a kernel with bridges and veth")
    with private_slurm(two_nodes=True) as site:
        yield site


def ranks_on(node):
    return [
        process for process in node.processes() if "--walltime=slurm" in process.cmdline() and process.name() != "srun"
    ]


def test_a_node_is_lost_in_a_checkpoint(slurm, tmp_path, out, writer):
    """With the serial writer it is the root rank's node, whose lock must then fall silent."""
    lost = "node1" if writer["HMFMPI_WRITER"] == "serial" else "node2"
    keys, options = SMALL | {"distribution": "waterbag", "t_end": 6e5}, {"cwd": tmp_path, "env": OVER_TCP | writer}
    slurm.call(
        "sbatch", "--nodes=2", example_files()["srun.sbatch"], write(tmp_path / "c.toml", **keys), out, **options
    )
    wait_for(lambda: checkpoint_number(out) > 2, timeout=90)
    assert [len(ranks_on(node)) for node in slurm.nodes.values()] == [1, 1]

    (rank,) = ranks_on(slurm.nodes[lost])
    while True:  # until it is caught with a checkpoint half written
        wait_for(lambda: list(Folder(out).drafts.glob("samples-*.h5")), pause=0.001, timeout=30)
        rank.suspend()
        if list(Folder(out).drafts.glob("samples-*.h5")):
            break
        rank.resume()
    slurm.call("ip", "link", "set", lost, "down")
    slurm.nodes[lost].kill_everything()
    slurm.call("scontrol", "update", f"nodename={lost}", "state=down", "reason=lost")
    wait_for(lambda: "PENDING" in slurm.jobs("%T").values(), pause=0.3)  # SLURM's default is to queue it again
    assert hmfmpi.verify(out).whole and 0 < hmfmpi.verify(out).fraction < 1

    (job,) = slurm.jobs("%T")
    slurm.call("scontrol", "update", f"jobid={job}", "numnodes=1-1", "starttime=now")
    slurm.drain()
    log = (tmp_path / f"hmfmpi-{job}.out").read_text()
    assert log.index("on 2 ranks") < log.index("Resuming") and slurm.jobs("%T") == {job: "COMPLETED"}, log
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "unbroken", **keys))


def test_a_realisation_is_split_over_two_nodes(slurm, tmp_path, out):
    keys = {
        "particles": 20_000,
        "q": 2,
        "realisations": 1,
        "t_end": 50,
        "window": 5,
        "split": True,
        "method": "lifetime",
    }
    run = "hmfmpi", "run", write(tmp_path / "c.toml", **keys), "-o", out, "--no-analysis"
    assert "on 2 ranks" in slurm.call("srun", f"--mpi={srun_plugin()}", "--nodes=2", *run, env=OVER_TCP).err
    assert fingerprint(out) == fingerprint(simulate(tmp_path / "alone", **keys))
