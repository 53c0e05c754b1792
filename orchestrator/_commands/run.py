"""Emulating a fleet."""

from pathlib import Path
from typing import Any

import click

from orchestrator._commands.shared import (
    progress_and_summary,
    recording_options,
    resolve_scenario,
    scenario_options,
)


@click.command()
@scenario_options
@click.option("--periods", type=int, metavar="N", help="Stop after this many periods.")
@click.option(
    "--engine",
    type=click.Choice(["process", "memory"], case_sensitive=False),
    default="process",
    show_default=True,
    help="A process for each sensor, or all in one. The results are the same.",
)
@click.option("--broker", metavar="URL", help="An outside broker, like mqtt://localhost:1883.")
@recording_options
def run(engine: str, broker: str | None, out: Path | None, quiet: bool, **options: Any) -> None:
    """Run a fleet until its coverage is under 50 %.

    Without a SCENARIO file, the settings are the paper's.
    """
    scenario = resolve_scenario(**options)

    from orchestrator._run import emulate

    with progress_and_summary(quiet=quiet) as observer:
        emulate(scenario, engine=engine, broker=broker, out=out, observer=observer)


@click.command()
@scenario_options
@click.option("--coverage", type=float, metavar="PCT", help="The coverage to hold.  [default: 95]")
@recording_options
def plan(coverage: float | None, out: Path | None, quiet: bool, **options: Any) -> None:
    """Plan a whole life centrally, and replay it as a run."""
    scenario = resolve_scenario(**options, **{"plus.target_pct": coverage})

    from orchestrator import _plan

    with progress_and_summary(quiet=quiet) as observer:
        _plan.plan(scenario, out=out, observer=observer)


COMMANDS = [run, plan]
