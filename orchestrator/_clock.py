"""Virtual time and the radio medium: all that the orchestrator does to a fleet.

A step ticks the nodes that are due at one instant and waits for their answers. What
they sent reaches its receivers in a later step, and time moves on only when nobody is
due any more. So results cannot depend on the engine, the broker or the machine's load.
"""

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from broker._topics import Envelope, Message, parse_radio
from node._control import Moment, Report, Tick
from node._energy import to_joules
from node._protocol import Status
from orchestrator._deployment import Deployment
from orchestrator._engine import Answer, Engine
from orchestrator._errors import RunError
from orchestrator._ledger import Ledger
from orchestrator._message_log import Packet


@dataclass
class PeriodTrace:
    """Everything observed in one period."""

    period: int
    opening_nj: list[int] = field(default_factory=list)
    closing_nj: list[int] = field(default_factory=list)
    entries: dict[int, dict[Status, int]] = field(default_factory=dict)
    sensing: dict[int, Status] = field(default_factory=dict)
    """ACTIVE or SLEEP, for the nodes that lived through the period."""
    gauges_nj: dict[int, int] = field(default_factory=dict)
    leaders: set[int] = field(default_factory=set)
    packets: list[Packet] = field(default_factory=list)
    anomalies: Counter[str] = field(default_factory=Counter)
    lost: dict[int, str] = field(default_factory=dict)


@dataclass(slots=True)
class _Watched:
    """A living node as the clock knows it."""

    report: Report
    ticked_us: int = 0
    due_us: int | None = None
    presence_topic: str | None = None
    inbox: list[Message] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)
    left: list[str] = field(default_factory=list)


class Clock:
    def __init__(self, deployment: Deployment, engine: Engine, ledger: Ledger) -> None:
        self._deployment = deployment
        self._engine = engine
        self._ledger = ledger
        self._living = {
            identity.node: _Watched(Report(Status.SLEEP, 0)) for identity in deployment.identities
        }
        self._trace = PeriodTrace(0)
        self._now_us = 0
        self._agenda: list[tuple[int, int]] = []

    def run_period(self) -> PeriodTrace:
        if self._trace.period == 0:
            self._step(Moment.END, self._living)
            self._retire_spent()
            # A node that failed while the fleet came up is missed in the first period.
            trace = PeriodTrace(1, lost=self._trace.lost)
        else:
            trace = PeriodTrace(self._trace.period + 1)
        self._trace, self._now_us = trace, 0
        trace.opening_nj = list(self._ledger.remaining_nj)
        self._ledger.open_period(self._living)

        self._step(Moment.BEGIN, self._living)
        while due := self._next_due():
            self._step(Moment.ADVANCE, due)
        # Only a spent node has something to say at the end, so the others are not woken.
        self._step(Moment.END, [node for node, seen in self._living.items() if seen.report.spent])

        for node, seen in self._living.items():
            self._ledger.charge_sensing(node, seen.report.status)
            trace.sensing[node] = seen.report.status.sensing
            trace.gauges_nj[node] = seen.report.closing_energy_nj
            self._check_gauge(node, seen.report.closing_energy_nj)
        trace.entries, trace.closing_nj = self._ledger.entries, list(self._ledger.remaining_nj)
        self._retire_spent()
        return trace

    def _step(self, moment: Moment, nodes: Iterable[int]) -> None:
        answers, lost = self._engine.step({node: self._tick(moment, node) for node in nodes})
        for node, answer in answers.items():
            self._living[node].report = answer.report
        for node in sorted(answers):
            self._observe(node, answers[node])
        for node in sorted(lost.keys() & self._living.keys()):
            self._trace.lost[node] = lost[node]
            self._withdraw(node)
            del self._living[node]

    def _tick(self, moment: Moment, node: int) -> Tick:
        seen = self._living[node]
        if moment is Moment.ADVANCE:
            self._ledger.charge_time(node, seen.report.status, self._now_us - seen.ticked_us)
        for message in seen.inbox:
            self._ledger.charge_packet(node, message.payload)
        radio = [message.topic for message in seen.inbox]
        tick = Tick(moment, self._trace.period, self._now_us, radio, seen.joined, seen.left)
        seen.inbox, seen.joined, seen.left = [], [], []
        seen.ticked_us, seen.due_us = self._now_us, None
        return tick

    def _observe(self, node: int, answer: Answer) -> None:
        report = answer.report
        if report.leads:
            self._trace.leaders.add(node)
        if report.anomalies:
            self._trace.anomalies.update(report.anomalies)
        if report.timer_us is not None:
            self._wake(node, report.timer_us)
        for message in answer.messages:
            if envelope := parse_radio(message.topic):
                self._transmit(node, envelope, message)
            elif message.payload:
                self._introduce(node, message.topic)
            else:
                self._withdraw(node)

    def _transmit(self, src: int, envelope: Envelope, message: Message) -> None:
        members = self._deployment.members[envelope.region]
        dst = None if envelope.dst is None else members[envelope.dst]
        self._ledger.charge_packet(src, message.payload)
        time_s = self._now_us / 1e6
        self._trace.packets.append(
            Packet(self._trace.period, time_s, envelope.region, envelope.kind, src, dst, *message)
        )
        for receiver in members if dst is None else [dst]:
            if receiver != src and (seen := self._living.get(receiver)):
                seen.inbox.append(message)
                if not seen.report.collecting:
                    self._wake(receiver, self._now_us)

    def _introduce(self, node: int, topic: str) -> None:
        self._living[node].presence_topic = topic
        for seen in self._living_neighbours(node):
            seen.joined.append(topic)

    def _withdraw(self, node: int) -> None:
        if topic := self._living[node].presence_topic:
            self._living[node].presence_topic = None
            for seen in self._living_neighbours(node):
                seen.left.append(topic)

    def _living_neighbours(self, node: int) -> list[_Watched]:
        living = self._living
        return [living[other] for other in self._deployment.neighbours[node] if other in living]

    def _wake(self, node: int, time_us: int) -> None:
        seen = self._living[node]
        if seen.due_us is None or time_us < seen.due_us:
            seen.due_us = time_us
            heapq.heappush(self._agenda, (time_us, node))

    def _next_due(self) -> list[int]:
        """Moves time to the next instant at which somebody is due, and says who."""
        due: list[int] = []
        while self._agenda and (not due or self._agenda[0][0] == self._now_us):
            time_us, node = heapq.heappop(self._agenda)
            seen = self._living.get(node)
            # An entry is stale if the node was woken earlier or has died since.
            if seen and seen.due_us == time_us:
                self._now_us, seen.due_us = time_us, None
                due.append(node)
        return due

    def _retire_spent(self) -> None:
        self._living = {node: seen for node, seen in self._living.items() if not seen.report.spent}

    def _check_gauge(self, node: int, gauge_nj: int) -> None:
        ledger_nj = self._ledger.remaining_nj[node]
        if gauge_nj != ledger_nj:
            raise RunError(
                f"after period {self._trace.period}, node {node}'s gauge shows "
                f"{to_joules(gauge_nj)} J but the ledger {to_joules(ledger_nj)} J"
            )
