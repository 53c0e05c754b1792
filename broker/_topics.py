"""The topics of one fleet. docs/protocol.md lists them for users.

A node's address is its subregion and its id within that subregion.
"""

import re
import secrets
from functools import lru_cache
from typing import NamedTuple

_EVERYONE = "all"
_NUMBER = "(0|[1-9][0-9]{0,11})"
_RADIO = re.compile(
    rf"peco/[^/]+/radio/{_NUMBER}/{_NUMBER}/(?:{_EVERYONE}|{_NUMBER})/{_NUMBER}/{_NUMBER}/(\w+)"
)
_PRESENCE = re.compile(rf"peco/[^/]+/presence/{_NUMBER}/{_NUMBER}")

# Brokers cap subscriptions, so beyond this many one wildcard stands for them all.
_MOST_PRESENCE_FILTERS = 32


class Message(NamedTuple):
    topic: str
    payload: bytes


class Envelope(NamedTuple):
    """What the topic of a radio packet says about it."""

    region: int
    src: int
    dst: int | None
    """None for the whole subregion."""
    period: int
    sequence: int
    """Counts the sender's packets within the period, so that no two share a topic."""
    kind: str


class Topics:
    def __init__(self, fleet: str) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,32}", fleet):
            raise ValueError(
                f"fleet {fleet!r} is not allowed: expected 1 to 32 letters, digits, '-' or '_'"
            )
        self.fleet = fleet
        self.root = f"peco/{fleet}"

    @classmethod
    def for_new_fleet(cls) -> "Topics":
        return cls(secrets.token_hex(5))

    def radio(self, envelope: Envelope) -> str:
        region, src, dst, period, sequence, kind = envelope
        addressee = _EVERYONE if dst is None else dst
        return f"{self.root}/radio/{region}/{src}/{addressee}/{period}/{sequence}/{kind}"

    def presence(self, region: int, local_id: int) -> str:
        return f"{self.root}/presence/{region}/{local_id}"

    def tick(self, region: int, local_id: int | None) -> str:
        return f"{self.root}/control/tick/{region}/{_EVERYONE if local_id is None else local_id}"

    def report(self, region: int, local_id: int) -> str:
        return f"{self.root}/control/report/{region}/{local_id}"

    def status(self, region: int, local_id: int) -> str:
        return f"{self.root}/status/{region}/{local_id}"

    def own_filters(self, region: int, local_id: int) -> list[str]:
        """All that a free-running node publishes."""
        radio = f"{self.root}/radio/{region}/{local_id}/#"
        return [radio, self.presence(region, local_id), self.status(region, local_id)]

    def probe(self) -> str:
        return f"{self.root}/control/probe"

    def node_filters(self, region: int, local_id: int, nearby_regions: list[int]) -> list[str]:
        """The radio and presence traffic that a node listens to."""
        nearby = ["+"] if len(nearby_regions) > _MOST_PRESENCE_FILTERS else nearby_regions
        return [
            *(f"{self.root}/radio/{region}/+/{dst}/+/+/+" for dst in (_EVERYONE, local_id)),
            *(f"{self.root}/presence/{other}/+" for other in nearby),
        ]

    def tick_filters(self, region: int, local_id: int) -> list[str]:
        return [self.tick(region, None), self.tick(region, local_id)]

    def observer_filters(self) -> list[str]:
        return [f"{self.root}/{branch}/#" for branch in ("radio", "status")]

    def orchestrator_filters(self) -> list[str]:
        return [f"{self.root}/{branch}/#" for branch in ("radio", "presence", "control/report")]


@lru_cache(maxsize=4096)
def parse_radio(topic: str) -> Envelope | None:
    match = _RADIO.fullmatch(topic)
    if match is None:
        return None
    region, src, dst, period, sequence, kind = match.groups()
    addressee = None if dst is None else int(dst)
    return Envelope(int(region), int(src), addressee, int(period), int(sequence), kind)


def is_presence(topic: str) -> bool:
    return _PRESENCE.fullmatch(topic) is not None
