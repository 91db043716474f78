"""A real SLURM in network namespaces of its own: one node on loopback, or several hosts on a private bridge.

Each namespace lasts as long as the process that holds it, so nothing is left behind. Clients run beside the controller.
"""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from launching import command, started, wait_for

CONFIGURATION = """
ClusterName=test
SlurmUser=root
AuthInfo=socket={place}/munge.socket
StateSaveLocation={place}/state
SlurmdSpoolDir={place}/spool-%n
TmpFS={place}/scratch-%n
SlurmctldPidFile={place}/slurmctld.pid
SlurmdPidFile={place}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
KillOnBadExit=1
KillWait=10
PartitionName=usual Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
"""
ONE_NODE = """
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 State=UNKNOWN
"""
ADDRESSES = {"front": "10.77.0.1", "node1": "10.77.0.2", "node2": "10.77.0.3"}
TWO_NODES = """
SlurmctldHost=front
NodeName=node[1-2] CPUs=2 State=UNKNOWN
"""


class Host:
    def __init__(self, stack, place, name):
        (place / f"scratch-{name}").mkdir()  # PMIx cannot share one between nodes
        # The resolver ignores a machine whose only address is 127.0.0.1.
        setup = f"mount --bind {place}/hosts /etc/hosts && ip link set lo up && ip address add 127.0.0.2/8 dev lo"
        holder = (
            "unshare",
            "--net",
            "--uts",
            "--mount",
            "sh",
            "-c",
            f"{setup} && hostname {name} && echo up && exec cat",
        )
        self.holder, self.stack = stack.enter_context(started(program=holder, stdin=subprocess.PIPE)), stack
        assert self.holder.stdout.readline() == "up\n"
        self.network = os.readlink(f"/proc/{self.holder.pid}/ns/net")
        self.prefix, self.env = (
            ["nsenter", "--net", "--uts", "--mount", f"--target={self.holder.pid}"],
            {"SLURM_CONF": str(place / "slurm.conf")},
        )
        stack.callback(self.kill_everything)

    def options(self, cwd="/", env=None, **others):
        return {"prefix": [*self.prefix, f"--wdns={cwd}"], "env": self.env | (env or {}), **others}

    def call(self, *words, **options):
        return command(program=words, **self.options(**options))

    def daemon(self, *words):
        self.stack.enter_context(started(program=words, stdout=None, stderr=None, **self.options()))

    def processes(self):
        """Only what this test started can be in the namespace, though SLURM's helpers leave their parents."""
        for process in psutil.process_iter():
            with suppress(OSError):
                if os.readlink(f"/proc/{process.pid}/ns/net") == self.network:
                    yield process

    def kill_everything(self):
        for process in self.processes():
            with suppress(psutil.NoSuchProcess):
                process.kill()


class Slurm(Host):
    def hmfmpi(self, *arguments, **options):
        return command(*arguments, **self.options(**options))

    def jobs(self, fields):
        """Of every job, finished ones too, by number."""
        lines = self.call("squeue", "--noheader", "--states=all", f"--format=%A {fields}").out.splitlines()
        return dict(sorted((line.split(" ", 1) for line in lines), key=lambda pair: int(pair[0])))

    def drain(self):
        wait_for(lambda: not self.call("squeue", "--noheader").out, timeout=240, pause=0.5)


def _join(front, nodes):
    def ip(host, *lines):
        host.call("sh", "-ec", "\n".join(f"ip {line}" for line in lines))

    ip(front, "link add switch type bridge", f"address add {ADDRESSES['front']}/24 dev switch", "link set switch up")
    for name, node in nodes.items():
        ip(
            front,
            f"link add {name} type veth peer name eth0 netns {node.holder.pid}",
            f"link set {name} master switch up",
        )
        ip(node, f"address add {ADDRESSES[name]}/24 dev eth0", "link set eth0 up")


@contextmanager
def private_slurm(two_nodes=False):
    with ExitStack() as stack:
        place = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (place / "slurm.conf").write_text((TWO_NODES if two_nodes else ONE_NODE) + CONFIGURATION.format(place=place))
        (place / "hosts").write_text(
            "127.0.0.1 localhost\n" + "".join(f"{a} {name}\n" for name, a in ADDRESSES.items())
        )
        (place / "munge.key").write_bytes(os.urandom(128))
        (place / "munge.key").chmod(0o600)
        slurm = Slurm(stack, place, "front" if two_nodes else "localhost")
        slurm.nodes = (
            {name: Host(stack, place, name) for name in ("node1", "node2")} if two_nodes else {"localhost": slurm}
        )
        if two_nodes:
            _join(slurm, slurm.nodes)

        files = [f"--{name}-file={place}/munge.{name}" for name in ("key", "pid", "seed")]
        slurm.daemon("munged", "--foreground", "--force", f"--socket={place}/munge.socket", *files)
        wait_for((place / "munge.socket").exists, timeout=20)
        slurm.daemon("slurmctld", "-D")
        for node in slurm.nodes.values():
            node.daemon("slurmd", "-D")
        wait_for(
            lambda: set(slurm.call("sinfo", "-ho", "%T", status=None).out.split()) == {"idle"}, timeout=60, pause=0.3
        )
        yield slurm
