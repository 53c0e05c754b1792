"""A protocol of your own: a node turns active unless one close by has done so first."""

import math
import struct
from collections.abc import Iterable, Mapping

from node import (
    Action,
    CancelTimer,
    Envelope,
    PacketError,
    PeriodStart,
    Protocol,
    Scope,
    Send,
    SetTimer,
    Status,
)

AWAKE = struct.Struct(">ff")


def awake_fields(payload: bytes) -> Mapping[str, float]:
    if len(payload) != AWAKE.size:
        raise PacketError(f"AWAKE of {len(payload)} bytes")
    return dict(zip("xy", AWAKE.unpack(payload), strict=True))


class Probing(Protocol):
    packets = {"awake": awake_fields}  # noqa: RUF012
    crosses_borders = True

    def on_period(self, start: PeriodStart) -> Iterable[Action]:
        self.decided = False
        # The fuller the battery, the sooner a node volunteers.
        fullness = start.energy_j / (start.energy_j + self.settings.energy.initial_j[1])
        yield Status.LISTENING
        yield SetTimer("volunteer", (1 - fullness) * self.settings.timing.longest_decision_s)

    def on_packet(self, envelope: Envelope, payload: bytes) -> Iterable[Action]:
        other = awake_fields(payload)
        spacing_m = float(self.settings.options.get("spacing_m", self.settings.sensor.range_m))
        if (
            not self.decided
            and math.dist((other["x"], other["y"]), self.identity.position) < spacing_m
        ):
            self.decided = True
            yield CancelTimer("volunteer")
            yield Status.SLEEP

    def on_timer(self, name: str) -> Iterable[Action]:
        self.decided = True
        yield Send("awake", AWAKE.pack(*self.identity.position), Scope.NEIGHBOURS)
        yield Status.ACTIVE
