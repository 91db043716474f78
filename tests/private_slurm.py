"""A real SLURM of one node. It lives in a network namespace that has only loopback, and so does every client."""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from launching import command, started, wait_for

CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket={place}/munge.socket
StateSaveLocation={place}/state
SlurmdSpoolDir={place}/spool
SlurmctldPidFile={place}/slurmctld.pid
SlurmdPidFile={place}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
PartitionName=usual Nodes=localhost Default=YES State=UP
PartitionName=other Nodes=localhost State=UP
"""
# The resolver ignores a machine whose only address is 127.0.0.1.
NETWORK = "ip link set lo up && ip address add 127.0.0.2/8 dev lo && hostname localhost && echo up && exec cat"


class Slurm:
    def __init__(self, holder, place):
        self.options = {
            "prefix": ["nsenter", "--net", "--uts", f"--target={holder.pid}"],
            "env": {"SLURM_CONF": str(place / "slurm.conf")},
        }

    def call(self, *words, **options):
        return command(program=words, **self.options, **options)

    def hmfmpi(self, *arguments, **options):
        return command(*arguments, **self.options, **options)

    def jobs(self, fields):
        """Of every job, finished ones too, by number."""
        lines = self.call("squeue", "--noheader", "--states=all", "--sort=i", f"--format=%i {fields}").out.splitlines()
        return dict(line.split(" ", 1) for line in lines)

    def drain(self):
        wait_for(lambda: not self.call("squeue", "--noheader").out, timeout=240, pause=0.5)


@contextmanager
def one_node_slurm():
    with ExitStack() as stack:
        place = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (place / "slurm.conf").write_text(CONFIGURATION.format(place=place))
        (place / "munge.key").write_bytes(os.urandom(128))
        (place / "munge.key").chmod(0o600)
        namespace = ("unshare", "--net", "--uts", "sh", "-c", NETWORK)
        holder = stack.enter_context(started(program=namespace, stdin=subprocess.PIPE))
        assert holder.stdout.readline() == "up\n"
        slurm = Slurm(holder, place)

        def daemon(*words):
            stack.enter_context(started(program=words, stdout=None, stderr=None, **slurm.options))

        files = [f"--{name}-file={place}/munge.{name}" for name in ("key", "pid", "seed")]
        daemon("munged", "--foreground", "--force", f"--socket={place}/munge.socket", *files)
        wait_for((place / "munge.socket").exists, timeout=20)
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")
        wait_for(lambda: "idle" in slurm.call("sinfo", status=None).out, timeout=40, pause=0.3)
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--signal=KILL", "--full", "--user=root", status=None)
