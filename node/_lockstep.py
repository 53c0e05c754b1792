"""A sensor on virtual time.

MQTT orders messages only per publisher, so a packet may come before or after the tick
that it belongs to. Everything therefore waits in a mailbox, and a tick runs only when
all that it names is there. The sensor sees one order, whatever the broker did.
"""

from broker._topics import Message, is_presence, parse_radio
from node._control import Moment, Report, Tick
from node._sensor import Sensor


class LockstepNode:
    def __init__(self, sensor: Sensor, *, restartable: bool = False) -> None:
        self._restartable = restartable
        self._memory = b""
        self.sensor = sensor
        self.finished = False
        self._radio: dict[str, bytes] = {}
        # Kept apart, because a farewell may arrive before the greeting has been used.
        self._greetings: dict[str, bytes] = {}
        self._farewells: set[str] = set()

    def accept(self, topic: str, payload: bytes) -> None:
        if parse_radio(topic):
            self._radio[topic] = payload
        elif is_presence(topic):
            if payload:
                self._greetings[topic] = payload
            else:
                self._farewells.add(topic)

    def can_run(self, tick: Tick) -> bool:
        return (
            all(topic in self._radio for topic in tick.radio)
            and all(topic in self._greetings for topic in tick.joined)
            and self._farewells.issuperset(tick.left)
        )

    def run(self, tick: Tick) -> None:
        """Afterwards the driver runs `sensor.job`, if there is one, and calls `answer`."""
        sensor = self.sensor
        for topic in tick.joined:
            sensor.hear_presence(topic, self._greetings[topic])
        for topic in tick.left:
            sensor.hear_presence(topic, b"")
        if tick.moment is Moment.END:
            sensor.end_period()
            sensor.announce()
            self.finished = sensor.spent
            return
        if tick.moment is Moment.BEGIN:
            self._drop_packets_before(tick.period)
            sensor.begin_period(tick.period)
        sensor.advance(tick.time_us, [(topic, self._radio[topic]) for topic in tick.radio])

    def answer(self) -> tuple[list[Message], Report]:
        """What to publish, and the report that follows it."""
        sensor = self.sensor
        messages, timer = sensor.take_outbox(), sensor.next_timer
        return messages, Report(
            status=sensor.status,
            closing_energy_nj=sensor.closing_energy_nj,
            spent=sensor.spent,
            leads=sensor.leads,
            timer_us=timer.due_us if timer else None,
            collecting=timer.collect if timer else False,
            sent=[message.topic for message in messages],
            anomalies=sensor.take_anomalies(),
            memory=self._changed_memory() if self._restartable else b"",
        )

    def _changed_memory(self) -> bytes:
        known, self._memory = self._memory, self.sensor.save().memory
        return b"" if known == self._memory else self._memory

    def _drop_packets_before(self, period: int) -> None:
        self._radio = {
            topic: payload
            for topic, payload in self._radio.items()
            if (envelope := parse_radio(topic)) and envelope.period >= period
        }
