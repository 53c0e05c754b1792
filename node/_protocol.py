"""What a scheduling protocol is: a state machine without I/O.

The start of a period, packets, timer expiries and finished computations go in, and
actions come out. A protocol reads no clock, socket or global random state, so the same
object runs in a process on a broker and on the in-memory bus.
"""

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from broker._topics import Envelope
from node._settings import Identity, NodeSettings


class Status(enum.StrEnum):
    """The paper's five statuses."""

    COMMUNICATION = "communication"
    LISTENING = "listening"
    COMPUTATION = "computation"
    ACTIVE = "active"
    SLEEP = "sleep"

    @property
    def sensing(self) -> "Status":
        """How a node in this status spends the sensing phase: the undecided stay active."""
        return Status.SLEEP if self is Status.SLEEP else Status.ACTIVE


class Send(NamedTuple):
    kind: str
    payload: bytes
    to: int | None = None
    """A local id, or None for the whole subregion."""


class SetTimer(NamedTuple):
    name: str
    delay_s: float
    collect: bool = False
    """Packets may wait, and be handed over just before this timer expires."""


class CancelTimer(NamedTuple):
    name: str


class Compute(NamedTuple):
    """Run `job` away from the event loop. It takes the model's decision time."""

    job: Callable[[], object]


class Lead(NamedTuple):
    """Record that this node leads in this period."""


class Note(NamedTuple):
    """A line for the node's log."""

    event: str
    details: Mapping[str, object]


class Anomaly(NamedTuple):
    """Something that a healthy fleet never sees. It is logged and counted."""

    event: str
    details: Mapping[str, object]


Action = Status | Send | SetTimer | CancelTimer | Compute | Lead | Note | Anomaly


class PeriodStart(NamedTuple):
    period: int
    energy_j: float
    neighbours: int
    """Living nodes within radio range, in any subregion."""


class Protocol(ABC):
    def __init__(self, settings: NodeSettings, identity: Identity) -> None:
        self.settings = settings
        self.identity = identity

    @abstractmethod
    def on_period(self, start: PeriodStart) -> Iterable[Action]:
        """A period begins in which this node takes part. No timer is left running."""

    @abstractmethod
    def on_packet(self, envelope: Envelope, payload: bytes) -> Iterable[Action]:
        """A packet of this period, seen for the first time. May raise `PacketError`."""

    @abstractmethod
    def on_timer(self, name: str) -> Iterable[Action]:
        """A timer expired. Packets of the same instant came first."""

    def on_computed(self, result: object) -> Iterable[Action]:
        """What the job of a `Compute` returned, or the exception that it raised."""
        return ()

    def memory(self) -> bytes:
        """JSON of what must survive a restart. It should rarely change: each change is a write."""
        return b"null"

    def restore(self, memory: bytes) -> None:  # noqa: B027
        """Takes back what `memory` gave. Raises `ValueError` if it is damaged."""
