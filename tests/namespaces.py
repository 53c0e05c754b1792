"""Hosts of our own: network namespaces on one bridge, which reach nothing else."""

import contextlib
import os
import subprocess

from tests.support import lacking, program

HUB_ADDRESS = "10.77.0.1"


class Network:
    def __init__(self):
        self._ip, self._names = program("ip"), []

    def prefix(self, host):
        return self._ip, "netns", "exec", f"peco-{os.getpid()}-{host}"

    def _run(self, host, *lines):
        subprocess.run(
            [*self.prefix(host), self._ip, "-batch", "-"],
            input="\n".join(lines),
            text=True,
            check=True,
        )

    def _add(self, host):
        name = self.prefix(host)[-1]
        if subprocess.run([self._ip, "netns", "add", name], capture_output=True).returncode:
            lacking("making network namespaces needs root")
        self._names.append(name)
        return name

    def build(self, hosts):
        self._add("hub")
        self._run(
            "hub",
            "link set lo up",
            "link add name lan type bridge",
            f"addr add {HUB_ADDRESS}/24 dev lan",
            "link set lan up",
        )
        for host in range(hosts):
            peer = f"peer name eth0 netns {self._add(host)}"
            self._run(
                "hub", f"link add p{host} type veth {peer}", f"link set p{host} master lan up"
            )
            self._run(host, f"addr add 10.77.0.{host + 2}/24 dev eth0", "link set eth0 up")

    def plug(self, host, *, connected):
        """Off the bridge, a host's packets vanish without any error, as in a real partition."""
        self._run("hub", f"link set p{host} {'master lan' if connected else 'nomaster'}")

    def remove(self):
        for name in self._names:
            subprocess.run([self._ip, "netns", "delete", name], check=True)


@contextlib.contextmanager
def network(hosts):
    built = Network()
    try:
        built.build(hosts)
        yield built
    finally:
        built.remove()
