"""Random fault schedules, and what must hold under any of them."""

import random

from orchestrator import run
from tests.support import SMALL, assert_ledger_balances, rows

PERIODS = 6


def schedule(seed):
    draw = random.Random(seed)

    def fault():
        kind = draw.choice(
            ["kill", "restart", "restart", "partition", "loss", "delay", "duplicate"]
        )
        entry = {"kind": kind, "period": draw.randint(2, PERIODS)}
        if kind in ("kill", "restart"):
            who = draw.choice([{"node": draw.randrange(30)}, {"leader_of": draw.randrange(4)}])
            return entry | who | {"phase": draw.choice(["info", "election", "decision", "sensing"])}
        entry |= {"period": draw.randint(1, 4), "until": draw.randint(4, PERIODS)}
        entry |= draw.choice([{}, {"phase": "info"}, {"phase": "decision"}])
        if kind == "partition":
            return entry | {"nodes": draw.sample(range(30), draw.randint(1, 20))}
        entry["rate"] = draw.choice([0.05, 0.3, 1])
        return entry | ({"delay_s": draw.choice([0.5, 3, 40])} if kind == "delay" else {})

    faults = [fault() for _ in range(draw.randint(1, 8))]
    return {
        **SMALL,
        "seed": seed,
        "periods": PERIODS,
        "faults": faults,
        "lifetime.stop_coverage_pct": 0,
    }


def check_schedule(seed, out, protocol="peco"):
    result = run(settings=schedule(seed), protocol=protocol, engine="memory", out=out)
    assert result.summary["complete"]
    assert result.summary["lost_nodes"] == []
    assert {"solver_failed", "bad_packet"}.isdisjoint(result.summary["anomalies"])
    assert len(rows(out, "states.csv")) == 30 * result.periods
    assert_ledger_balances(out)
