"""What things cost, and the gauge by which a node knows its battery.

Energy is counted in whole nanojoules and time in whole microseconds, so sums are exact
in any order, and the gauge can equal the orchestrator's ledger to the last digit.
"""

from node._protocol import Status
from node._settings import NodeSettings

NANOJOULES = 1_000_000_000
MICROSECONDS = 1_000_000
TIMED_STATUSES = (Status.LISTENING, Status.COMPUTATION)


def to_nanojoules(joules: float) -> int:
    return round(joules * NANOJOULES)


def to_joules(nanojoules: int) -> float:
    return nanojoules / NANOJOULES


def to_microseconds(seconds: float) -> int:
    return round(seconds * MICROSECONDS)


class Tariff:
    """Prices in nanojoules."""

    def __init__(self, settings: NodeSettings) -> None:
        energy = settings.energy
        self.threshold_nj = to_nanojoules(energy.threshold_j)
        self._byte_nj = to_nanojoules(8 * energy.radio_mj_per_bit / 1000)
        # ACTIVE and SLEEP are paid for the whole period, and COMMUNICATION by the bit.
        self._deciding_nw = {
            Status.LISTENING: to_nanojoules(energy.listening_mw / 1000),
            Status.COMPUTATION: to_nanojoules(energy.computation_mw / 1000),
        }
        self._sensing_nj = {
            Status.ACTIVE: to_nanojoules(energy.active_mw / 1000 * settings.timing.period_s),
            Status.SLEEP: to_nanojoules(energy.sleep_mw / 1000 * settings.timing.period_s),
        }

    def radio_nj(self, payload_bytes: int) -> int:
        """To send them, or to receive them."""
        return self._byte_nj * payload_bytes

    def deciding_nj(self, status: Status, duration_us: int, after_us: int = 0) -> int:
        """To spend time in `status` before the sensing phase, `after_us` having been paid for.

        The total is rounded and not its pieces, so it is the same however it was cut up.
        """
        power_nw = self._deciding_nw.get(status, 0)
        total_nj = power_nw * (after_us + duration_us) // MICROSECONDS
        return total_nj - power_nw * after_us // MICROSECONDS

    def sensing_nj(self, status: Status) -> int:
        return self._sensing_nj[status.sensing]


class Gauge:
    def __init__(self, energy_j: float) -> None:
        self.level_nj = to_nanojoules(energy_j)

    def after(self, cost_nj: int) -> int:
        return max(0, self.level_nj - cost_nj)

    def draw(self, cost_nj: int) -> None:
        self.level_nj = self.after(cost_nj)
