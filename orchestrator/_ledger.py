"""Each node's energy, accounted from observed traffic and statuses in the paper's five parts."""

from collections.abc import Iterable

from node._energy import Tariff, to_nanojoules
from node._protocol import Status

PARTS = tuple(Status)
"""The parts bear the names of the statuses."""


class Ledger:
    def __init__(self, tariff: Tariff, initial_j: Iterable[float]) -> None:
        self._tariff = tariff
        self.remaining_nj = [to_nanojoules(joules) for joules in initial_j]
        self.entries: dict[int, dict[Status, int]] = {}
        """This period's nanojoules by node and part, for the nodes that take part."""

    def open_period(self, nodes: Iterable[int]) -> None:
        self.entries = {node: dict.fromkeys(PARTS, 0) for node in nodes}

    def charge_packet(self, node: int, payload: bytes) -> None:
        self._charge(node, Status.COMMUNICATION, self._tariff.packet_nj(payload))

    def charge_time(self, node: int, status: Status, duration_us: int) -> None:
        self._charge(node, status, self._tariff.deciding_nj(status, duration_us))

    def charge_sensing(self, node: int, status: Status) -> None:
        self._charge(node, status.sensing, self._tariff.sensing_nj(status))

    def _charge(self, node: int, part: Status, cost_nj: int) -> None:
        paid_nj = min(cost_nj, self.remaining_nj[node])
        self.remaining_nj[node] -= paid_nj
        self.entries[node][part] += paid_nj
