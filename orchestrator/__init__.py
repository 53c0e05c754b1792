"""Run emulated fleets and read their results. docs/api.md is the manual.

The names in `__all__` are the public interface. Modules that start with `_` are private.
"""

import importlib
from typing import TYPE_CHECKING

from orchestrator._errors import InputError, RunError, ScenarioWarning

if TYPE_CHECKING:
    from orchestrator._api import RunResult, run
    from orchestrator._message_log import Packet, read_packets
    from orchestrator._metrics import PeriodResult

__all__ = [
    "InputError",
    "Packet",
    "PeriodResult",
    "RunError",
    "RunResult",
    "ScenarioWarning",
    "read_packets",
    "run",
]

# Loaded on first use, so that `peco --help` and the node processes skip numpy and scipy.
_HOMES = {
    "Packet": "_message_log",
    "PeriodResult": "_metrics",
    "RunResult": "_api",
    "read_packets": "_message_log",
    "run": "_api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
