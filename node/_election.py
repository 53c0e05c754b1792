"""The leader election. Equal INFO packets give every member the same leader."""

from collections.abc import Iterable
from operator import itemgetter

from node._packets import Info

_CRITERIA = itemgetter(*map(Info._fields.index, ("neighbours", "energy_j", "local_id")))


def elect(members: Iterable[Info]) -> int:
    """The local id of the leader: most neighbours, then most energy, then largest id."""
    return max(members, key=_CRITERIA).local_id
