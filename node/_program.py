"""A leader's integer program, in whole numbers so that ties are exact.

`Program.rank` is the definition of "best". A solver must return the set that ranks lowest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from node._perimeter import bit_set, coverage_intervals, ids_in, midpoint
from node._plane import Point, Rectangle, Subregions
from node._settings import NodeSettings

# Weights count to six decimals, so that 1 - 0.7 ties exactly as 0.3 does.
_WEIGHT_SCALE = 1_000_000


class SolverError(Exception):
    """A solver gave no usable answer."""


class Row(NamedTuple):
    """All intervals with the same living members. The weights are their sums."""

    members: int
    intervals: int
    alpha: int
    beta: int


class Rank(NamedTuple):
    """The objective and then the tie rule, each smaller for the better set."""

    cost: int
    undercoverage: int
    sensors: int
    minus_energy: int
    minus_ids: int


@dataclass(frozen=True)
class Program:
    """Choose among the sensors in `energy`. Sets of sensors are bit sets."""

    level: int
    rows: tuple[Row, ...]
    energy: Mapping[int, int]
    """Each living sensor's energy, in a unit that makes all of them whole."""

    def rank(self, active: int) -> Rank:
        cost = undercoverage = 0
        for row in self.rows:
            lack = self.level - (row.members & active).bit_count()
            if lack > 0:
                cost += row.alpha * lack
                undercoverage += row.intervals * lack
            else:
                cost -= row.beta * lack
        energy = sum(self.energy[sensor] for sensor in ids_in(active))
        return Rank(cost, undercoverage, active.bit_count(), -energy, -active)

    def objective(self, active: int) -> float:
        """The paper's objective value."""
        return self.rank(active).cost / _WEIGHT_SCALE


def perimeter_program(
    settings: NodeSettings,
    region: int,
    positions: Mapping[int, Point],
    energy_j: Mapping[int, float],
) -> Program:
    """PeCO's program. A sensor without an entry in `energy_j` keeps only its intervals."""
    peco, range_m = settings.peco, settings.sensor.range_m
    subregions = Subregions(settings.field.size_m, settings.field.regions)
    clip = {"field": subregions.field, "subregion": subregions.bounds(region)}.get(peco.clip)
    usual = _whole_weights(peco.alpha, peco.beta)
    zones = [
        (
            Rectangle(zone.x_m[0], zone.y_m[0], zone.x_m[1], zone.y_m[1]),
            _whole_weights(zone.alpha, zone.beta),
        )
        for zone in reversed(peco.zones)
    ]
    living = bit_set(energy_j)
    sums: dict[int, list[int]] = {}
    for owner, centre in positions.items():
        for interval in coverage_intervals(owner, positions, range_m, clip):
            alpha, beta = usual
            if zones:
                spot = subregions.field.nearest(midpoint(interval, centre, range_m))
                alpha, beta = next((weights for area, weights in zones if area.holds(spot)), usual)
            row = sums.setdefault(interval.members & living, [0, 0, 0])
            row[0] += 1
            row[1] += alpha
            row[2] += beta
    rows = tuple(Row(members, *sums[members]) for members in sorted(sums))
    return Program(peco.level, rows, _whole_energies(energy_j))


def _whole_weights(alpha: float, beta: float) -> tuple[int, int]:
    return round(alpha * _WEIGHT_SCALE), round(beta * _WEIGHT_SCALE)


def _whole_energies(energy_j: Mapping[int, float]) -> dict[int, int]:
    ratios = {sensor: energy_j[sensor].as_integer_ratio() for sensor in sorted(energy_j)}
    unit = math.lcm(*(denominator for _, denominator in ratios.values()))
    return {sensor: top * (unit // bottom) for sensor, (top, bottom) in ratios.items()}
