"""Looking into a run folder."""

import sys
from pathlib import Path

import click

from orchestrator._commands.shared import PATH, parse_span


def _periods(_context: click.Context, _option: click.Parameter, text: str | None) -> range | None:
    span = None if text is None else parse_span(text)
    if text is not None and not (span and span.start):
        raise click.BadParameter(f"{text!r}: expected a period from 1, or a range like 3-7 or 3-")
    return span


@click.command()
@click.argument("run", type=PATH)
@click.option("--period", metavar="P", callback=_periods, help="A period, or a range: 3-7, 3-.")
@click.option("--node", type=click.IntRange(0), metavar="N", help="Sent by or addressed to N.")
@click.option("--region", type=click.IntRange(0), metavar="R", help="Sent in subregion R.")
@click.option("--kind", metavar="K", help="Such as info or active_sleep.")
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["table", "jsonl", "csv"], case_sensitive=False),
    default="table",
    show_default=True,
)
def log(
    run: Path,
    period: range | None,
    node: int | None,
    region: int | None,
    kind: str | None,
    format_name: str,
) -> None:
    """Print the radio packets of the run folder RUN, decoded."""
    from orchestrator._log_formats import WRITERS
    from orchestrator._message_log import read_packets

    packets = read_packets(run, period=period, node=node, region=region, kind=kind and kind.lower())
    WRITERS[format_name](packets, sys.stdout)


COMMANDS = [log]
