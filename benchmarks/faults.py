"""1,000 random fault schedules, and the price of packet loss, for docs/faults.md.

python -m benchmarks.faults
"""

import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from orchestrator import run
from tests.fault_schedules import check_schedule


def survive(seed: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        check_schedule(seed, out)


def figures(rate: float, seed: int) -> list[float]:
    faults = [{"kind": "loss", "rate": rate}] if rate else []
    with tempfile.TemporaryDirectory() as out:
        result = run(seed=seed, settings={"faults": faults}, engine="memory", out=out)
    first = result.summary["first_periods"]
    return [first["coverage_pct"], first["active_pct"], result.lifetime[95], result.lifetime[50]]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        print(len(list(pool.map(survive, range(1000), chunksize=20))), "schedules held")
        print("loss  coverage %  active %  Lifetime_95  Lifetime_50")
        for rate in (0, 0.1):
            columns = zip(*pool.map(partial(figures, rate), range(1, 26)), strict=True)
            print(f"{rate:4.0%}", *(f"{statistics.mean(column):11.2f}" for column in columns))
