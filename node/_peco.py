"""PeCO's period on one node: Algorithm 1 of the paper.

    COMMUNICATION   send INFO, and collect the others' until the window closes; elect
    the leader      COMPUTATION, then COMMUNICATION to send each member an ActiveSleep
    the others      LISTENING until their ActiveSleep comes
    everyone        ACTIVE or SLEEP

Whatever goes wrong ends in ACTIVE, since a wasted period is better than a blind one.
Geometry and solving belong elsewhere; time, energy and topics are the sensor's.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple

import msgspec

from broker._topics import Envelope
from node._election import elect
from node._packets import ACTIVE_SLEEP, INFO, ActiveSleep, Info, PacketError
from node._perimeter import ids_in
from node._plane import Point
from node._program import perimeter_program
from node._protocol import (
    Action,
    Anomaly,
    CancelTimer,
    Compute,
    Lead,
    Note,
    PeriodStart,
    Protocol,
    Send,
    SetTimer,
    Status,
)
from node._settings import Identity, NodeSettings
from node._solvers import solve

_INFO_WINDOW = "info_window"
_DECISION_TIMEOUT = "decision_timeout"
_SOLVER_TIMEOUT = "solver_timeout"


class Cover(NamedTuple):
    active: frozenset[int]
    objective: float
    optimal: bool = True


class _Term(NamedTuple):
    """A period in which this node led."""

    period: int
    members: frozenset[int]
    cover: Cover


def choose_cover(
    settings: NodeSettings,
    region: int,
    positions: Mapping[int, Point],
    energy_j: Mapping[int, float],
) -> Cover:
    program = perimeter_program(settings, region, positions, energy_j)
    active, optimal = solve(program, settings.solver)
    return Cover(frozenset(ids_in(active)), program.objective(active), optimal)


class Peco(Protocol):
    def __init__(self, settings: NodeSettings, identity: Identity) -> None:
        super().__init__(settings, identity)
        self._subregions = settings.field.subregions()
        # Of every member ever heard: the dead keep their intervals.
        self._positions: dict[int, Point] = {}
        self._last_term: _Term | None = None
        self._period = 0
        self._members: dict[int, Info] = {}
        self._leader: int | None = None
        self._active: bool | None = None
        self._deciding = False

    def memory(self) -> bytes:
        return msgspec.json.encode(self._positions)

    def restore(self, memory: bytes) -> None:
        self._positions = msgspec.json.decode(memory, type=dict[int, Point])

    def on_period(self, start: PeriodStart) -> Iterator[Action]:
        self._period = start.period
        self._members = {}
        self._leader = self._active = None
        self._deciding = False
        me = self.identity
        payload = Info(me.local_id, me.x, me.y, start.energy_j, start.neighbours).encode()
        # Our own values count as the others will read them, or we could elect differently.
        self._admit(Info.decode(payload))
        yield Status.COMMUNICATION
        yield Send(INFO, payload)
        yield SetTimer(_INFO_WINDOW, self.settings.timing.info_window_s, collect=True)

    def on_packet(self, envelope: Envelope, payload: bytes) -> Iterator[Action]:
        if envelope.kind == INFO:
            yield from self._on_info(envelope.src, Info.decode(payload))
        elif envelope.kind == ACTIVE_SLEEP:
            yield from self._on_order(envelope.src, ActiveSleep.decode(payload))
        else:
            raise PacketError(f"a packet of the unknown kind {envelope.kind!r}")

    def on_timer(self, name: str) -> Iterator[Action]:
        if name == _INFO_WINDOW:
            yield from self._elect()
        elif name == _SOLVER_TIMEOUT:
            yield from self.on_computed(TimeoutError("no result within the decision time"))
        else:
            yield Anomaly("no_decision", {"leader": self._leader})
            yield from self._sense(active=True)

    def on_computed(self, result: object) -> Iterator[Action]:
        if not self._deciding:
            return
        self._deciding = False
        yield CancelTimer(_SOLVER_TIMEOUT)
        if isinstance(result, Cover):
            if not result.optimal:
                yield Anomaly("solver_overran", {"active": sorted(result.active)})
            yield from self._adopt(result, reused=False)
        else:
            yield Anomaly("solver_failed", {"error": repr(result)})
            yield from self._give_orders(frozenset(self._members))

    def _on_info(self, sender: int, info: Info) -> Iterator[Action]:
        position = info.x, info.y
        if info.local_id != sender:
            raise PacketError(f"INFO with id {info.local_id} from the node with id {sender}")
        if self._positions.get(sender) != position and not self._subregions.belongs(
            position, self.identity.region
        ):
            raise PacketError(f"INFO with position {position}, outside the subregion")
        if self._leader is None:
            self._admit(info)
        else:
            yield Anomaly("late_packet", {"kind": INFO, "src": sender})

    def _on_order(self, sender: int, order: ActiveSleep) -> Iterator[Action]:
        if order.local_id != self.identity.local_id:
            raise PacketError(f"ActiveSleep meant for id {order.local_id}")
        if self._leader is not None and sender != self._leader:
            yield Anomaly("other_leader", {"leader": self._leader, "src": sender})
        elif self._active is not None:
            yield Anomaly("late_packet", {"kind": ACTIVE_SLEEP, "src": sender})
        yield from self._sense(active=order.active)

    def _admit(self, info: Info) -> None:
        self._members[info.local_id] = info
        self._positions[info.local_id] = info.x, info.y

    def _elect(self) -> Iterator[Action]:
        timing = self.settings.timing
        self._leader = elect(self._members.values())
        if self._leader != self.identity.local_id:
            if self._active is None:
                yield Status.LISTENING
                yield SetTimer(_DECISION_TIMEOUT, timing.longest_decision_s + timing.patience_s)
            else:
                yield from self._sense(active=self._active)
            return
        yield Lead()
        yield Status.COMPUTATION
        term = self._last_term
        if term and term.period == self._period - 1 and term.members == self._members.keys():
            yield from self._adopt(term.cover, reused=True)
            return
        self._deciding = True
        energy_j = {member: info.energy_j for member, info in self._members.items()}
        region, positions = self.identity.region, dict(self._positions)
        # Sooner than the members give up, so that they hear from us either way.
        yield SetTimer(_SOLVER_TIMEOUT, timing.longest_decision_s + timing.patience_s / 2)
        yield Compute(partial(choose_cover, self.settings, region, positions, energy_j))

    def _adopt(self, cover: Cover, *, reused: bool) -> Iterator[Action]:
        self._last_term = _Term(self._period, frozenset(self._members), cover)
        yield Note(
            "decided",
            {
                "members": sorted(self._members),
                "active": sorted(cover.active),
                "objective": cover.objective,
                "reused": reused,
            },
        )
        yield from self._give_orders(cover.active)

    def _give_orders(self, active: frozenset[int]) -> Iterator[Action]:
        yield Status.COMMUNICATION
        for member in sorted(self._members.keys() - {self.identity.local_id}):
            yield Send(ACTIVE_SLEEP, ActiveSleep(member, member in active).encode(), to=member)
        yield from self._sense(active=self.identity.local_id in active)

    def _sense(self, *, active: bool) -> Iterator[Action]:
        # With two leaders "active" wins, so that both their cover sets are whole.
        self._active = active or bool(self._active)
        if self._leader is not None and not self._deciding:
            yield CancelTimer(_DECISION_TIMEOUT)
            yield Status.ACTIVE if self._active else Status.SLEEP
