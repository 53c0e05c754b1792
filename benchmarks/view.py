"""`peco explain`, `peco view --save` and playing the saved page, for docs/explain-and-view.md.

    python -m benchmarks.view

It needs Chromium, its driver and selenium.
"""

import os
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.speed import PECO, at_the_papers_density, timed
from orchestrator import run
from tests.browser import open_chromium

CASES = [{"nodes": 200}, at_the_papers_density(1000) | {"periods": 60}]

PLAY = """
const done = arguments[0], gaps = [], element = id => document.getElementById(id);
element("speed").selectedIndex = element("speed").length - 1;
element("speed").dispatchEvent(new Event("change"));
element("play").click();
const start = performance.now();
let last = start;
requestAnimationFrame(function frame() {
  const now = performance.now();
  gaps.push(now - last);
  last = now;
  if (now - start < 2000) requestAnimationFrame(frame);
  else done([1000 * (element("period").value - 1) / (now - start), gaps]);
});
"""


def measure(settings: dict, folder: Path) -> str:
    result, page = run(settings=settings, engine="memory", out=folder / "run"), folder / "run.html"
    explain = PECO, "explain", result.folder, "--period", result.periods, "--node", 17
    explain_s = median(timed(*explain)[0] for _ in range(3))
    save_s, _ = timed(PECO, "view", result.folder, "--save", page)
    with open_chromium() as browser:
        browser.get(page.as_uri())
        browser.implicitly_wait(30)
        browser.find_element("css selector", "#last:not(:empty)")
        periods_a_second, gaps_ms = browser.execute_async_script(PLAY)
    return (
        f"| {settings['nodes']:,} nodes, {result.periods} periods | {explain_s:.1f} s "
        f"| {page.stat().st_size / 1e6:.1f} MB in {save_s:.0f} s | {periods_a_second:.0f} "
        f"| {median(gaps_ms):.0f} ms, at most {max(gaps_ms):.0f} |"
    )


if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print("| Run | Explain | Save | Periods a second | Between frames |\n|---|---|---|---|---|")
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(case, Path(scratch)), flush=True)
