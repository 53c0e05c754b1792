"""A provisioned fleet on a real Mosquitto with TLS, for tests that run on the wall clock."""

import getpass
import json
import subprocess
import time

from tests.support import flags, free_port, program, wait_for


class LiveFleet:
    def __init__(self, peco, settings, *, host="127.0.0.1", prefix_of=lambda who: ()):
        """`prefix_of` gives the command prefix for "broker" or a node's number."""
        self._peco, self._prefix_of = peco, prefix_of
        self.port, self.period_s = free_port(), settings["realtime.period_s"]
        self.folder = peco.folder / "fleet"
        self.nodes = {}
        url = f"mqtts://{host}:{self.port}"
        peco("provision", *flags(settings), "--broker", url, "--fleet", "test", "--out", "fleet")
        with (self.folder / "broker/mosquitto.conf").open("a") as configuration:
            configuration.write(f"user {getpass.getuser()}\n")
        self.start_broker()

    def start_in(self, seconds):
        """Moves the epoch, for a test that counts on period 1."""
        self.epoch_s = time.time() + seconds
        for path in self.folder.rglob("*.toml"):
            lines = path.read_text().splitlines()
            lines = [f"epoch_s = {self.epoch_s}" if "epoch_s" in line else line for line in lines]
            path.write_text("\n".join(lines))

    def sleep_until(self, period, share=0.0):
        time.sleep(max(0, self.epoch_s + (period - 1 + share) * self.period_s - time.time()))

    def start_broker(self):
        log = self.folder / "mosquitto.log"
        with log.open("w") as output:
            self.broker = self._peco.start(
                *("-c", "mosquitto.conf"),
                command="mosquitto",
                prefix=self._prefix_of("broker"),
                cwd=self.folder / "broker",
                stderr=output,
            )
        wait_for(lambda: " running" in log.read_text(), 10)

    def bundle(self, node):
        return self.folder / "nodes" / f"node-{node:03}"

    def start_node(self, node):
        with (self.bundle(node) / "log").open("a") as log:
            self.nodes[node] = self._peco.start(
                *("--config", self.bundle(node) / "node.toml"),
                command="peco-node",
                prefix=self._prefix_of(node),
                stdout=subprocess.DEVNULL,
                stderr=log,
            )

    def events(self, node, event):
        lines = (self.bundle(node) / "log").read_text().split("\n")[:-1]
        return [line for line in map(json.loads, lines) if line["event"] == event]

    def sensed(self, node):
        return [
            line for line in self.events(node, "status") if line["status"] in ("active", "sleep")
        ]

    def client(self, name, bundle, *arguments):
        """The command line of a Mosquitto client with a bundle's credentials."""
        return [
            *(
                program(name),
                "-h",
                "127.0.0.1",
                "-p",
                str(self.port),
                "--cafile",
                bundle / "ca.crt",
            ),
            *("-u", bundle.name, "-P", (bundle / "password").read_text().strip(), *arguments),
        ]
