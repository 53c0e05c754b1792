"""The asyncio side of an emulated node: one MQTT connection, driven by ticks."""

import asyncio

from broker._address import BrokerAddress
from broker._link import Link, connect
from broker._topics import Message, Topics
from node._control import TICK_BYTES, Busy, Ready, Report, Tick, decode_tick, encode_answer
from node._lockstep import LockstepNode
from node._sensor import Sensor, run_job

_CONNECT_PATIENCE_S = 30.0
_HEARTBEAT_S = 1.0


class Agent:
    def __init__(self, sensor: Sensor, topics: Topics, *, restartable: bool = False) -> None:
        me = sensor.identity
        self._sensor = sensor
        self._node = LockstepNode(sensor, restartable=restartable)
        self._client_id = f"peco-{topics.fleet}-{me.node}"
        self._tick_topics = topics.tick_filters(me.region, me.local_id)
        self._report_topic = topics.report(me.region, me.local_id)
        self._tick: Tick | None = None
        self._wake = asyncio.Event()

    async def run(self, address: BrokerAddress) -> None:
        """Returns when the battery is spent. Raises `BrokerError` if the link fails."""
        async with connect(
            address,
            client_id=self._client_id,
            filters=self._sensor.subscriptions().all() + self._tick_topics,
            receiver=self._on_message,
            will=Message(self._sensor.presence_topic, b""),
            patience_s=_CONNECT_PATIENCE_S,
        ) as link:
            link.lost.add_done_callback(lambda _: self._wake.set())
            await link.publish([self._message(Ready())])
            while not self._node.finished:
                self._node.run(await self._next_tick(link))
                await self._compute(link)
                messages, report = self._sensor.take_outbox(), self._node.answer()
                report.sent = [topic for topic, _ in messages]
                await link.publish([*messages, self._message(report)])

    def _on_message(self, topic: str, payload: bytes) -> None:
        if topic in self._tick_topics:
            self._tick = decode_tick(payload, self._sensor.identity.local_id) or self._tick
        else:
            self._node.accept(topic, payload)
        if self._tick:
            self._wake.set()

    async def _next_tick(self, link: Link) -> Tick:
        while not link.lost.done():
            if (tick := self._tick) and self._node.can_run(tick):
                self._tick = None
                return tick
            link.doze(1 if tick else TICK_BYTES)
            self._wake.clear()
            await self._wake.wait()
        raise link.lost.result()

    async def _compute(self, link: Link) -> None:
        if self._sensor.job is None:
            return
        # In a thread, so that keepalives and heartbeats go on. CBC releases the GIL.
        running = asyncio.get_running_loop().run_in_executor(None, run_job, self._sensor.job)
        while not (await asyncio.wait([running], timeout=_HEARTBEAT_S))[0]:
            await link.publish([self._message(Busy())])
        self._sensor.finish_job(running.result())

    def _message(self, answer: Ready | Busy | Report) -> Message:
        return Message(self._report_topic, encode_answer(answer))
