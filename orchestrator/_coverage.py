"""The coverage ratio: the share of grid points within range of an active sensor."""

import math
from collections.abc import Sequence, Set

import numpy as np

from node._plane import RANGE_SLACK_M, Point
from node._settings import FieldSettings

MOST_GRID_POINTS = 10_000_000


def grid_shape(field: FieldSettings) -> tuple[int, int]:
    """Points along x and y. They start at the origin, and include a far edge that they hit."""
    columns, rows = (int((size + RANGE_SLACK_M) / field.grid_m) + 1 for size in field.size_m)
    return columns, rows


class CoverageGrid:
    """Counts the active disks over each point, and redraws only the disks that changed."""

    def __init__(self, field: FieldSettings, range_m: float, positions: Sequence[Point]) -> None:
        self._step_m = field.grid_m
        self._reach_m = range_m + RANGE_SLACK_M
        self._positions = positions
        self._depth = np.zeros(grid_shape(field), dtype=np.int32)
        self._active: frozenset[int] = frozenset()

    def coverage_pct(self, active: Set[int]) -> float:
        for node in self._active.symmetric_difference(active):
            self._draw(self._positions[node], 1 if node in active else -1)
        self._active = frozenset(active)
        return 100 * int(np.count_nonzero(self._depth)) / self._depth.size

    def _draw(self, centre: Point, change: int) -> None:
        window, offsets = [], []
        for middle, points in zip(centre, self._depth.shape, strict=True):
            first = max(math.floor((middle - self._reach_m) / self._step_m), 0)
            end = min(math.ceil((middle + self._reach_m) / self._step_m) + 1, points)
            window.append(slice(first, end))
            offsets.append(np.arange(first, end) * self._step_m - middle)
        inside = np.add.outer(offsets[0] ** 2, offsets[1] ** 2) <= self._reach_m**2
        self._depth[tuple(window)][inside] += change
