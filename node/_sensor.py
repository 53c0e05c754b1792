"""A sensor around its protocol: battery, timers, neighbour table and topics.

Like the protocol, it does no I/O. Whoever drives it tells it the time, hands it
messages, runs its job and publishes its outbox. Times count from the period's start.
"""

import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

from broker._topics import Envelope, Message, Topics, parse_radio
from node._energy import TIMED_STATUSES, Gauge, Tariff, to_joules, to_microseconds
from node._logging import Log
from node._packets import PacketError, decode_presence, encode_presence
from node._peco import Peco
from node._plane import within_range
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

_PROTOCOLS: dict[str, Callable[[NodeSettings, Identity], Protocol]] = {"peco": Peco}

# The timer that ends a computation. A protocol's own timers have names.
_COMPUTED = None


class Timer(NamedTuple):
    due_us: int
    collect: bool


class Saved(NamedTuple):
    """What a sensor keeps over a restart."""

    energy_nj: int
    memory: bytes


class Computed(NamedTuple):
    result: object
    cpu_s: float


def run_job(job: Callable[[], object]) -> Computed:
    started = time.thread_time()
    try:
        result = job()
    except Exception as error:
        result = error
    return Computed(result, time.thread_time() - started)


def subscriptions(settings: NodeSettings, me: Identity, topics: Topics) -> list[str]:
    nearby = settings.field.subregions().around(me.position, settings.sensor.radio_range_m)
    return topics.node_filters(me.region, me.local_id, nearby)


class Sensor:
    def __init__(
        self, settings: NodeSettings, identity: Identity, topics: Topics, log: Log
    ) -> None:
        self.identity = identity
        self.period = 0
        self.status = Status.SLEEP
        self.leads = False
        self.job: Callable[[], object] | None = None
        self.log = log.bind(node=identity.node, period=0)
        self.presence_topic = topics.presence(identity.region, identity.local_id)
        self._settings = settings
        self._topics = topics
        self._protocol = _PROTOCOLS[settings.protocol](settings, identity)
        self._tariff = Tariff(settings)
        self.gauge = Gauge(identity.initial_energy_j)
        self.in_period = False
        self.opening_energy_nj = 0
        self.durations_us = dict.fromkeys(TIMED_STATUSES, 0)
        self._now_us = 0
        self._sent = 0
        self._seen: set[str] = set()
        self._timers: dict[str | None, Timer] = {}
        self._result: object = None
        self._neighbours: set[str] = set()
        self._outbox: list[Message] = []
        self._anomalies: list[str] = []

    def filters(self) -> list[str]:
        return subscriptions(self._settings, self.identity, self._topics)

    @property
    def closing_energy_nj(self) -> int:
        """What the gauge will show at the period's end, if nothing more happens."""
        return self.gauge.after(self._tariff.sensing_nj(self.status) if self.in_period else 0)

    @property
    def spent(self) -> bool:
        """Whether the battery is too low for the next period."""
        return self.closing_energy_nj < self._tariff.threshold_nj

    @property
    def next_timer(self) -> Timer | None:
        return min(self._timers.values(), default=None)

    def announce(self) -> None:
        """Tell the neighbours that this node is there, or that it no longer is."""
        if self.spent:
            self.log.info("exhausted", energy_j=to_joules(self.closing_energy_nj))
        payload = b"" if self.spent else encode_presence(self.identity.position)
        self._outbox.append(Message(self.presence_topic, payload))

    def hear_presence(self, topic: str, payload: bytes) -> None:
        self._neighbours.discard(topic)
        if not payload or topic == self.presence_topic:
            return
        try:
            position = decode_presence(payload)
        except PacketError as error:
            self.flag("bad_packet", topic=topic, error=str(error))
            return
        if within_range(self.identity.position, position, self._settings.sensor.radio_range_m):
            self._neighbours.add(topic)

    def can_hear(self, envelope: Envelope) -> bool:
        """Whether a radio would have received what the broker delivered."""
        return (envelope.region, envelope.src) != (self.identity.region, self.identity.local_id)

    def forget_neighbours(self) -> None:
        self._neighbours.clear()

    def save(self) -> Saved:
        """The sensing phase is paid ahead, so that a power cut never gains energy."""
        return Saved(self.closing_energy_nj, self._protocol.memory())

    def restore(self, saved: Saved) -> None:
        if saved.memory:
            self._protocol.restore(saved.memory)
        self.gauge.level_nj = saved.energy_nj

    def begin_period(self, period: int) -> None:
        self.end_period()
        self.period, self.in_period = period, True
        self.log = self.log.bind(period=period)
        self.leads = False
        self._now_us = self._sent = 0
        self._seen.clear()
        self.opening_energy_nj = self.gauge.level_nj
        self.durations_us = dict.fromkeys(TIMED_STATUSES, 0)
        start = PeriodStart(period, to_joules(self.gauge.level_nj), len(self._neighbours))
        self._perform(self._protocol.on_period(start))

    def end_period(self) -> None:
        """Pay for the sensing phase, if that is still to do."""
        self.gauge.level_nj = self.closing_energy_nj
        self.in_period = False
        self._timers.clear()
        self.job = None

    def advance(self, now_us: int, packets: Iterable[tuple[str, bytes]] = ()) -> None:
        """Move the clock, receive `packets`, and then fire the timers that are due."""
        if (paid_us := self.durations_us.get(self.status)) is not None:
            self.gauge.draw(self._tariff.deciding_nj(self.status, now_us - self._now_us, paid_us))
            self.durations_us[self.status] += now_us - self._now_us
        self._now_us = now_us
        for topic, payload in packets:
            self._receive(topic, payload)
        while (timer := self.next_timer) and timer.due_us <= now_us:
            name = min(self._timers, key=self._timers.__getitem__)
            del self._timers[name]
            if name is _COMPUTED:
                self._perform(self._protocol.on_computed(self._result))
            else:
                self._perform(self._protocol.on_timer(name))

    def finish_job(self, computed: Computed) -> None:
        """The protocol gets the result when the model's decision time has passed."""
        self.job, self._result = None, computed.result
        duration_us = to_microseconds(self._settings.timing.decision_time_s(computed.cpu_s))
        self._timers[_COMPUTED] = Timer(self._now_us + duration_us, collect=False)

    def take_outbox(self) -> list[Message]:
        messages, self._outbox = self._outbox, []
        return messages

    def take_anomalies(self) -> list[str]:
        anomalies, self._anomalies = self._anomalies, []
        return anomalies

    def _receive(self, topic: str, payload: bytes) -> None:
        self.gauge.draw(self._tariff.radio_nj(len(payload)))
        envelope = parse_radio(topic)
        if envelope is None:
            self.flag("bad_packet", topic=topic, error="not a radio topic")
        elif envelope.period != self.period:
            self.flag("late_packet", topic=topic)
        elif topic in self._seen:
            self.flag("duplicate_packet", topic=topic)
        else:
            self._seen.add(topic)
            try:
                self._perform(self._protocol.on_packet(envelope, payload))
            except PacketError as error:
                self.flag("bad_packet", topic=topic, error=str(error), payload=payload.hex())

    def _perform(self, actions: Iterable[Action]) -> None:
        for action in actions:
            match action:
                case Status():
                    self._enter(action)
                case Send():
                    self._send(action)
                case SetTimer(name, delay_s, collect):
                    self._timers[name] = Timer(self._now_us + to_microseconds(delay_s), collect)
                case CancelTimer(name):
                    self._timers.pop(name, None)
                case Compute(job):
                    self.job = job
                case Lead():
                    self.leads = True
                case Note(event, details):
                    self.log.info(event, **details)
                case Anomaly(event, details):
                    self.flag(event, **details)

    def _enter(self, status: Status) -> None:
        self.status = status
        write = self.log.info if status is status.sensing else self.log.debug
        write("status", status=status.value)

    def _send(self, send: Send) -> None:
        me = self.identity
        envelope = Envelope(me.region, me.local_id, send.to, self.period, self._sent, send.kind)
        self._sent += 1
        self.gauge.draw(self._tariff.radio_nj(len(send.payload)))
        self._outbox.append(Message(self._topics.radio(envelope), send.payload))

    def flag(self, event: str, **details: object) -> None:
        """Logs and counts something that a healthy fleet never sees."""
        self._anomalies.append(event)
        self.log.warning(event, **details)
