"""A real SLURM with a head node and two compute nodes, each in namespaces of its own.

The three share the disk, and a bridge that lies in the head's namespace. None has a route to
anything else, and the machine's own network is left as it is.
"""

import os
import subprocess
from contextlib import ExitStack, contextmanager

import psutil

from tests.execution.cluster.helpers import until

ADDRESSES = {"head": "10.77.0.1", "n1": "10.77.0.11", "n2": "10.77.0.12"}
# As at most sites, tasks are bound to their cores, and memory is a resource that steps use up.
CONF = """
ClusterName=two
SlurmctldHost=head
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd-%n.log
MailProg=/bin/true
MpiDefault=pmix
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=2000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MessageTimeout=3
SlurmdTimeout=15
ReturnToService=2
KillWait=10
NodeName=n[1-2] CPUs=2 RealMemory=4000
PartitionName=debug Nodes=n[1-2] Default=YES MaxTime=60 State=UP
"""


class TwoNodes:
    def __init__(self, folder):
        self.folder, self._machines = folder, {}

    def on(self, node):
        """The words that run a command there, in the current folder."""
        [init] = psutil.Process(self._machines[node].pid).children()
        spaces = ["--net", "--uts", "--mount", "--pid"]
        return ["nsenter", f"--target={init.pid}", *spaces, f"--wdns={os.getcwd()}"]  # noqa: PTH109

    def shell(self, *command, node="head"):
        words = [*self.on(node), *map(str, command)]
        return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()

    def cut_power(self, node):
        """The cable goes first, so that no peer hears of the end."""
        self.shell("ip", "link", "set", f"to-{node}", "down")
        self._switch_off(node)

    def start(self):
        (self.folder / "slurm.conf").write_text(CONF.format(folder=self.folder))
        (self.folder / "munge.key").touch(mode=0o600)
        (self.folder / "munge.key").write_bytes(os.urandom(1024))
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (self.folder / "hosts").write_text("".join(f"{a} {n}\n" for n, a in names.items()))
        (self.folder / "state").mkdir()
        for node in ADDRESSES:
            self._switch_on(node)
        self._wire()
        files = {"key-file": "key", "socket": "socket", "pid-file": "pid", "seed-file": "seed"}
        options = [f"--{key}={self.folder}/munge.{end}" for key, end in files.items()]
        self.shell("munged", *options, f"--log-file={self.folder}/munge.log")
        self.shell("slurmctld", "-c")
        for node in ("n1", "n2"):
            self.shell("slurmd", node=node)
        until(lambda: self.shell("sinfo", "--noheader", "--format=%D %t") == "2 idle")

    def stop(self):
        for node in [*self._machines]:
            self._switch_off(node)

    def _switch_on(self, node):
        setup = (
            f"hostname {node}; ip link set lo up; mount --bind {self.folder}/hosts /etc/hosts; "
            "mount -t tmpfs none /dev/shm; echo ready; read"
        )
        spaces = ["--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
        machine = self._machines[node] = subprocess.Popen(
            ["unshare", *spaces, "bash", "-ec", setup],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert machine.stdout.readline() == b"ready\n"

    def _switch_off(self, node):
        """Every process of a node ends with its first."""
        with self._machines.pop(node) as machine:
            machine.kill()

    def _wire(self):
        def ip(node, *lines):
            for line in lines:
                self.shell("ip", *line.split(), node=node)

        ip("head", "link add name eth0 type bridge")
        for node in ("n1", "n2"):
            # From outside the head's process namespace, which does not see the other nodes.
            head, other = (self._machines[each].pid for each in ("head", node))
            cable = f"link add name to-{node} netns {head} type veth peer name eth0 netns {other}"
            subprocess.run(["ip", *cable.split()], check=True)
            ip("head", f"link set to-{node} master eth0 up")
        for node, address in ADDRESSES.items():
            ip(node, f"address add {address}/24 dev eth0", "link set eth0 up")


@contextmanager
def two_nodes(folder):
    """`SLURM_CONF` must name slurm.conf in this folder."""
    with ExitStack() as stack:
        cluster = TwoNodes(folder)
        stack.callback(cluster.stop)
        cluster.start()
        yield cluster
