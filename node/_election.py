"""The leader election. Equal INFO packets give every member the same leader."""

from collections.abc import Iterable

from node._packets import Info


def elect(members: Iterable[Info]) -> int:
    """The local id of the leader: most neighbours, then most energy, then largest id."""
    return max(members, key=lambda info: (info.neighbours, info.energy_j, info.local_id)).local_id
