"""The fork server: the parent of every node process.

It imports a node's libraries once and forks, so the nodes share those pages. It reads
an `Order` and then one command a line, and writes one event a line. When its input
closes it kills the nodes; should it be killed itself, they notice and exit.

multiprocessing's forkserver would import the user's main script again, keep global
state in the user's process, and hold two descriptors for each child.
"""

import asyncio
import contextlib
import gc
import importlib
import os
import select
import signal
import traceback
from pathlib import Path
from typing import NoReturn

import msgspec

from broker._address import BrokerAddress, BrokerError
from broker._topics import Topics
from node._agent import Agent
from node._logging import open_log
from node._sensor import Sensor
from node._settings import Identity, NodeSettings

EXIT_CRASHED = 1
EXIT_NO_BROKER = 3

_PRELOAD = ("node._solver_mip", "concurrent.futures.thread", "encodings.idna")


class Order(msgspec.Struct):
    """What all nodes share. It goes by pipe because the address may hold a password."""

    settings: NodeSettings
    fleet: str
    broker: BrokerAddress
    node_log: bytes


class Start(msgspec.Struct, tag=True):
    identity: Identity


class Kill(msgspec.Struct, tag=True):
    node: int


class Started(msgspec.Struct, tag=True):
    node: int
    pid: int


class Exited(msgspec.Struct, tag=True):
    node: int
    status: int
    """Negative for a signal."""


class _ForkServer:
    def __init__(self, order: Order) -> None:
        self._order = order
        self._nodes: dict[int, int] = {}  # by process id
        self._lifeline, self._lifeline_holder = os.pipe()
        self._signals, self._signal_sink = os.pipe()

    def serve(self) -> None:
        os.set_blocking(self._signal_sink, False)
        signal.set_wakeup_fd(self._signal_sink, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        unread = b""
        try:
            while True:
                readable = select.select([0, self._signals], [], [])[0]
                if self._signals in readable:
                    os.read(self._signals, 4096)
                    self._reap()
                if 0 in readable:
                    if not (data := os.read(0, 65536)):
                        return
                    *lines, unread = (unread + data).split(b"\n")
                    for line in lines:
                        self._obey(msgspec.json.decode(line, type=Start | Kill))
        finally:
            for pid in self._nodes:
                os.kill(pid, signal.SIGKILL)
            for pid in self._nodes:
                os.waitpid(pid, 0)

    def _obey(self, command: Start | Kill) -> None:
        if isinstance(command, Kill):
            for pid, node in self._nodes.items():
                if node == command.node:
                    os.kill(pid, signal.SIGKILL)
        elif pid := os.fork():
            self._nodes[pid] = command.identity.node
            _tell(Started(command.identity.node, pid))
        else:
            self._become_node(command.identity)

    def _reap(self) -> None:
        while self._nodes:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                return
            _tell(Exited(self._nodes.pop(pid), os.waitstatus_to_exitcode(status)))

    def _become_node(self, identity: Identity) -> NoReturn:
        status = EXIT_CRASHED
        try:
            signal.set_wakeup_fd(-1)
            for number in (signal.SIGCHLD, signal.SIGINT):
                signal.signal(number, signal.SIG_DFL)
            for descriptor in (self._lifeline_holder, self._signals, self._signal_sink):
                os.close(descriptor)
            # The pipes to the orchestrator must close when the server ends.
            os.dup2(self._lifeline, 0)
            os.dup2(2, 1)
            status = asyncio.new_event_loop().run_until_complete(self._live(identity))
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(status)

    async def _live(self, identity: Identity) -> int:
        order, topics = self._order, Topics(self._order.fleet)
        asyncio.get_running_loop().add_reader(self._lifeline, os._exit, EXIT_CRASHED)
        with open_log(Path(os.fsdecode(order.node_log)), order.settings.log.level) as log:
            sensor = Sensor(order.settings, identity, topics, log)
            sensor.log.info("started", pid=os.getpid(), region=identity.region)
            try:
                await Agent(sensor, topics).run(order.broker)
            except BrokerError as error:
                sensor.log.error("no_broker", error=str(error))
                return EXIT_NO_BROKER
            except Exception:
                sensor.log.exception("crashed")
                return EXIT_CRASHED
        return 0


def _tell(event: Started | Exited) -> None:
    os.write(1, msgspec.json.encode(event) + b"\n")


def main() -> None:
    # Unbuffered, so that the commands after the order stay in the pipe.
    with open(0, "rb", buffering=0, closefd=False) as pipe:
        line = pipe.readline()
    if not line:
        return
    server = _ForkServer(msgspec.json.decode(line, type=Order))
    for module in _PRELOAD:
        importlib.import_module(module)
    # The collector would otherwise write to every shared page in every child.
    gc.freeze()
    with contextlib.suppress(BrokenPipeError):
        server.serve()


if __name__ == "__main__":
    main()
