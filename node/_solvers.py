"""The choice between the exact solvers. Both return the same set."""

import importlib.util
import math

from node import _solver_pure
from node._program import Program, Solution
from node._settings import SolverSettings

HIGHEST_PURE_LEVEL = 2
"""Above this coverage level, CBC is the faster solver."""


def mip_is_installed() -> bool:
    return importlib.util.find_spec("mip") is not None


def uses_mip(settings: SolverSettings) -> bool:
    return settings.name == "mip" or (settings.name == "auto" and mip_is_installed())


def solve(program: Program, settings: SolverSettings) -> Solution:
    time_limit_s = settings.time_limit_s or math.inf
    if not uses_mip(settings):
        return _solver_pure.solve(program, time_limit_s)
    # Imported here because CBC is large, and may be absent.
    from node import _solver_mip

    return _solver_mip.solve(program, time_limit_s)
