"""The radio medium: whom a packet is for, and who is in a position to hear it."""

from collections.abc import Sequence
from typing import NamedTuple

from broker._topics import Envelope
from orchestrator._deployment import Deployment


class Route(NamedTuple):
    """In fleet-wide ids."""

    src: int
    dst: int | None
    receivers: Sequence[int]
    """Living or not, and without the sender."""


class Medium:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment

    def route(self, envelope: Envelope) -> Route:
        """Raises `LookupError` if the envelope names a node that does not exist."""
        members = self._deployment.members[envelope.region]
        src = members[envelope.src]
        if envelope.dst is None:
            return Route(src, None, [node for node in members if node != src])
        dst = members[envelope.dst]
        return Route(src, dst, [dst] if dst != src else [])
