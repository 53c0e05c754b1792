"""PeCO's figures at 200 nodes over 25 seeds, for docs/results.md.

python benchmarks/reference_figures.py [CLIP]
"""

import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

from orchestrator import run


def figures(seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as out:
        clip = sys.argv[1] if len(sys.argv) > 1 else "field"
        result = run(seed=seed, settings={"peco.clip": clip}, engine="memory", out=out)
    first = result.summary["first_periods"]
    return {
        "coverage %": first["coverage_pct"],
        "active %": first["active_pct"],
        "Lifetime_95": result.lifetime[95],
        "Lifetime_50": result.lifetime[50],
    }


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(figures, range(1, 26)))
    for name in runs[0]:
        values = [one[name] for one in runs]
        error = statistics.stdev(values) / len(values) ** 0.5
        print(f"{name:12}{statistics.mean(values):8.2f}, standard error {error:.2f}")
