"""A sensor on virtual time.

MQTT orders messages only per publisher, so a packet may come before or after the tick
that it belongs to. Everything therefore waits in a mailbox, and a tick runs only when
all that it names is there. The sensor sees one order, whatever the broker did.
"""

from broker._topics import parse_presence, parse_radio
from node._control import Moment, Report, Tick
from node._sensor import Sensor

_ADVANCE, _BEGIN = Moment.ADVANCE, Moment.BEGIN


class LockstepNode:
    def __init__(self, sensor: Sensor, *, restartable: bool = False) -> None:
        self.sensor = sensor
        self.finished = False
        self.radio: dict[str, bytes] = {}
        """The mailbox for packets, by topic."""
        # Kept apart, because a farewell may arrive before the greeting has been used.
        self._greetings: dict[str, bytes] = {}
        self._farewells: set[str] = set()
        self._restartable = restartable
        self._memory = b""

    def accept(self, topic: str, payload: bytes) -> None:
        if parse_radio(topic):
            self.radio[topic] = payload
        elif parse_presence(topic):
            self.accept_presence(topic, payload)

    def accept_presence(self, topic: str, payload: bytes) -> None:
        if payload:
            self._greetings[topic] = payload
        else:
            self._farewells.add(topic)

    def can_run(self, tick: Tick) -> bool:
        return (
            all(map(self.radio.__contains__, tick.radio))
            and all(map(self._greetings.__contains__, tick.joined))
            and self._farewells.issuperset(tick.left)
        )

    def run(self, tick: Tick) -> None:
        """Afterwards the driver runs `sensor.job`, if there is one, and calls `answer`."""
        sensor, radio = self.sensor, self.radio
        if tick.joined or tick.left:
            joined = [(topic, self._greetings[topic]) for topic in tick.joined]
            sensor.hear_presence([*joined, *((topic, b"") for topic in tick.left)])
        if tick.moment is _ADVANCE:
            sensor.advance(tick.time_us, [(topic, radio[topic]) for topic in tick.radio])
        elif tick.moment is _BEGIN:
            # Only a packet that overtook this tick can still be needed.
            mark = f"/{tick.period}/"
            early = [(topic, radio[topic]) for topic in radio if mark in topic]
            radio.clear()
            radio.update(early)
            sensor.begin_period(tick.period)
            sensor.advance(0)
        else:
            sensor.end_period()
            sensor.announce()
            self.finished = sensor.spent

    def answer(self) -> Report:
        sensor = self.sensor
        closing_nj = sensor.closing_energy_nj
        report = Report(sensor.status, closing_nj, closing_nj < sensor.threshold_nj, sensor.leads)
        if timer := sensor.next_timer:
            report.timer_us, report.collecting = timer
        if sensor.anomalies:
            report.anomalies = sensor.take_anomalies()
        if self._restartable and (memory := sensor.save().memory) != self._memory:
            report.memory = self._memory = memory
        return report
