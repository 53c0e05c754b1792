"""The bytes on the air. Big-endian, with no padding and no header of ours."""

import math
import struct
from typing import NamedTuple, Self

from node._plane import Point

INFO = "info"
ACTIVE_SLEEP = "active_sleep"

IDS_PER_SUBREGION = 256
_MOST_NEIGHBOURS = 255

_INFO = struct.Struct(">BfffB")
_ACTIVE_SLEEP = struct.Struct(">BB")
_POSITION = struct.Struct(">ff")
_FLOAT32 = struct.Struct(">f")


class PacketError(Exception):
    """A peer sent bytes that are no valid packet. Our own mistakes raise other errors."""


def float32(value: float) -> float:
    """The value as it would come off the wire."""
    return float(_FLOAT32.unpack(_FLOAT32.pack(value))[0])


class Info(NamedTuple):
    local_id: int
    x: float
    y: float
    energy_j: float
    neighbours: int

    def encode(self) -> bytes:
        return _INFO.pack(*self[:4], min(self.neighbours, _MOST_NEIGHBOURS))

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        _check_length("INFO", _INFO, payload)
        info = cls._make(_INFO.unpack(payload))
        if not math.isfinite(info.x + info.y + info.energy_j) or info.energy_j < 0:
            raise PacketError(f"INFO with position ({info.x}, {info.y}) and {info.energy_j} J")
        return info


class ActiveSleep(NamedTuple):
    local_id: int
    active: bool

    def encode(self) -> bytes:
        return _ACTIVE_SLEEP.pack(*self)

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        _check_length("ActiveSleep", _ACTIVE_SLEEP, payload)
        local_id, status = _ACTIVE_SLEEP.unpack(payload)
        if status > 1:
            raise PacketError(f"ActiveSleep with status {status}, which is neither 0 nor 1")
        return cls(local_id, bool(status))


def decode_fields(kind: str, payload: bytes) -> dict[str, int | float | str]:
    """A packet's fields by name, for people to read."""
    try:
        if kind == INFO:
            return Info.decode(payload)._asdict()
        if kind == ACTIVE_SLEEP:
            local_id, active = ActiveSleep.decode(payload)
            return {"local_id": local_id, "status": "active" if active else "sleep"}
    except PacketError as error:
        return {"error": str(error)}
    return {}


def encode_presence(position: Point) -> bytes:
    return _POSITION.pack(*position)


def decode_presence(payload: bytes) -> Point:
    _check_length("presence", _POSITION, payload)
    x, y = _POSITION.unpack(payload)
    return x, y


def _check_length(name: str, layout: struct.Struct, payload: bytes) -> None:
    if len(payload) != layout.size:
        raise PacketError(f"{name} of {len(payload)} bytes instead of {layout.size}")
