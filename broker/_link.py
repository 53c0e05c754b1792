"""One MQTT connection, at QoS 0."""

import asyncio
import contextlib
import logging
import random
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from broker._address import BrokerAddress, BrokerError, BrokerRefusedError
from broker._memory import Receiver
from broker._topics import Message

_ATTEMPT_S = 5.0
_PUBLISH_S = 60.0
_SERVER_UNAVAILABLE = 0x88

# Failures surface as BrokerError; the library's own lines would only repeat them.
_SILENT = logging.Logger("peco.mqtt", logging.CRITICAL + 1)


class Link:
    def __init__(self, address: BrokerAddress, client: aiomqtt.Client, kept: str | None) -> None:
        self._kept = kept
        self._address = address
        self._client = client
        self.lost: asyncio.Task[BrokerError] = asyncio.create_task(self._watch())
        """Finishes when the connection breaks."""

    async def publish(self, messages: Iterable[tuple[str, bytes]]) -> None:
        """Sends in order, and returns when the socket has taken everything."""
        sends = [
            self._client.publish(topic, payload, retain=topic == self._kept, timeout=_PUBLISH_S)
            for topic, payload in messages
        ]
        if not sends:
            return
        sending = asyncio.gather(*sends, return_exceptions=True)
        try:
            # aiomqtt leaves a publish waiting when the connection breaks under it.
            either: list[asyncio.Future[Any]] = [sending, self.lost]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not sending.done() or any(sending.result()):
                raise self._broken()
        finally:
            if sending.cancel():
                await asyncio.gather(sending, return_exceptions=True)

    async def _watch(self) -> BrokerError:
        with contextlib.suppress(aiomqtt.MqttError):
            await anext(self._client.messages)
        return self._broken()

    def _broken(self) -> BrokerError:
        return BrokerError(f"lost the connection to the broker at {self._address}")


@contextlib.asynccontextmanager
async def connect(
    address: BrokerAddress,
    *,
    client_id: str,
    filters: Sequence[str],
    receiver: Receiver,
    will: Message | None = None,
    retain_will: bool = False,
    patience_s: float = 30.0,
    retry: bool = True,
    dial_s: float = _ATTEMPT_S,
    keepalive_s: int = 60,
) -> AsyncIterator[Link]:
    """Connects and subscribes within `patience_s`. `receiver` gets every message.

    `dial_s` limits one attempt to open the socket. With `retain_will`, the broker keeps
    the will, and whatever else is sent on its topic.
    """

    class HandOver(asyncio.Queue[aiomqtt.Message]):
        # aiomqtt's iterator spends a task on each message; a fleet cannot afford that.
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receiver(item.topic.value, item.payload)

    def new_client() -> aiomqtt.Client:
        client = aiomqtt.Client(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            identifier=client_id,
            tls_context=ssl.create_default_context(cadata=address.authority)
            if address.tls
            else None,
            will=will and aiomqtt.Will(will.topic, will.payload, retain=retain_will),
            keepalive=keepalive_s,
            timeout=_ATTEMPT_S,
            queue_type=HandOver,
            logger=_SILENT,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = sys.maxsize
        # aiomqtt has no option for this, and TCP's own retries soon come seconds apart.
        client._client.connect_timeout = dial_s
        return client

    stack = contextlib.AsyncExitStack()
    cause = "no answer"
    try:
        try:
            async with asyncio.timeout(patience_s):
                pause_s = 0.05
                while True:
                    try:
                        client = await stack.enter_async_context(new_client())
                        await _subscribe(address, client, filters)
                        break
                    except aiomqtt.MqttError as error:
                        cause = _retryable_cause(address, error)
                    if not retry:
                        raise TimeoutError
                    await _close(stack)
                    await asyncio.sleep(pause_s * random.uniform(0.5, 1.5))
                    pause_s = min(2 * pause_s, 1.0)
        except TimeoutError:
            raise BrokerError(f"cannot reach the broker at {address}: {cause}") from None
        link = Link(address, client, will.topic if will and retain_will else None)
        stack.callback(link.lost.cancel)
        yield link
        # Closing a socket with unread messages resets it, and Mosquitto then drops what we
        # sent last. The acknowledgement shows that it has read all, and will send no more.
        with contextlib.suppress(aiomqtt.MqttError):
            await client.unsubscribe(list(filters))
    finally:
        await _close(stack)


async def _subscribe(address: BrokerAddress, client: aiomqtt.Client, names: Sequence[str]) -> None:
    granted = await client.subscribe([(name, 0) for name in names])
    for name, code in zip(names, granted, strict=False):
        if code != 0:
            raise BrokerRefusedError(f"the broker at {address} refused a subscription to {name}")


def _retryable_cause(address: BrokerAddress, error: aiomqtt.MqttError) -> str:
    if isinstance(error, MqttConnectError) and error.rc != _SERVER_UNAVAILABLE:
        raise BrokerRefusedError(
            f"the broker at {address} refused the connection: {error.rc}"
        ) from None
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        raise BrokerRefusedError(
            f"the broker at {address} has a certificate that is not trusted: {error}"
        ) from None
    return str(error)


async def _close(stack: contextlib.AsyncExitStack) -> None:
    with contextlib.suppress(aiomqtt.MqttError, OSError):
        await stack.aclose()
