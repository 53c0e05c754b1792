"""The `peco` command. Each subcommand imports what it needs, so that `--help` is quick."""

import contextlib
import os
import re
import signal
import sys
import threading
from pathlib import Path
from typing import NoReturn

import click

from orchestrator._errors import InputError, RunError

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="peco-wsn")
def peco() -> None:
    """Emulate coverage scheduling in a wireless sensor network.

    Exit status: 0 done, 1 failed, 2 bad input, 130 interrupted.
    """


@peco.command("run")
@click.argument("scenario", required=False, type=click.Path(path_type=Path))
@click.option("--protocol", metavar="NAME", help="The scheduling protocol.  [default: peco]")
@click.option("--nodes", type=int, metavar="N", help="Number of sensors.  [default: 200]")
@click.option("--seed", type=int, metavar="S", help="Seed of the deployment.  [default: 1]")
@click.option("--periods", type=int, metavar="N", help="Stop after this many periods.")
@click.option(
    "--engine",
    type=click.Choice(["process", "memory"], case_sensitive=False),
    default="process",
    show_default=True,
    help="A process for each sensor, or all in one. The results are the same.",
)
@click.option("--broker", metavar="URL", help="An outside broker, like mqtt://localhost:1883.")
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any scenario key with a TOML value, like peco.alpha=0.8. Repeatable.",
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The run folder.  [default: a new one under runs/]",
)
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def run_command(
    scenario: Path | None,
    engine: str,
    broker: str | None,
    overrides: tuple[str, ...],
    out: Path | None,
    quiet: bool,
    **flags: object,
) -> None:
    """Run a fleet until its coverage is under 50 %.

    Without a SCENARIO file, the settings are the paper's.
    """
    from orchestrator._scenario_file import load_scenario, parse_override

    resolved = load_scenario(scenario, map(parse_override, overrides), **flags)

    from orchestrator._progress import show_progress
    from orchestrator._run import Run
    from orchestrator._summary_file import read_summary
    from orchestrator._summary_text import describe_run

    progress = None
    try:
        with show_progress(quiet=quiet) as progress:
            Run(resolved, engine=engine, broker=broker, out=out, observer=progress).execute()
    finally:
        # After an interruption or a failure too: the finished periods are results.
        if progress and progress.folder:
            summary = read_summary(progress.folder)
            click.echo(
                describe_run(progress.folder, {**summary, "ended": summary["ended"] or "failed"})
            )


def _periods(_context: click.Context, _option: click.Parameter, text: str | None) -> range | None:
    if text is None:
        return None
    match = re.fullmatch(r"([0-9]{1,18})(-([0-9]{1,18})?)?", text.strip())
    if match:
        first = int(match[1])
        last = int(match[3] or sys.maxsize - 1) if match[2] else first
        if 1 <= first <= last:
            return range(first, last + 1)
    raise click.BadParameter(f"{text!r}: expected a period from 1, or a range like 3-7 or 3-")


@peco.command("log")
@click.argument("run", type=click.Path(path_type=Path))
@click.option("--period", metavar="P", callback=_periods, help="A period, or a range: 3-7, 3-.")
@click.option("--node", type=click.IntRange(0), metavar="N", help="Sent by or addressed to N.")
@click.option("--region", type=click.IntRange(0), metavar="R", help="Sent in subregion R.")
@click.option("--kind", type=click.Choice(["info", "active_sleep"], case_sensitive=False))
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["table", "jsonl", "csv"], case_sensitive=False),
    default="table",
    show_default=True,
)
def log_command(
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

    packets = read_packets(run, period=period, node=node, region=region, kind=kind)
    WRITERS[format_name](packets, sys.stdout)


def _interrupt(_number: int, _frame: object) -> None:
    # Only once: the clean-up that follows is short, and must finish.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _status_of_command() -> int:
    try:
        with peco.make_context("peco", sys.argv[1:]) as context:
            peco.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as early:
        return early.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return _complain("interrupted", _INTERRUPTED)
    except InputError as error:
        return _complain(f"error: {error}", _BAD_INPUT)
    except (RunError, OSError) as error:
        return _complain(f"error: {error}", _FAILED)
    return 0


def _complain(text: str, status: int) -> int:
    with contextlib.suppress(OSError):
        click.echo(f"peco: {text}", err=True)
    return status


def main() -> NoReturn:
    signal.signal(signal.SIGINT, _interrupt)
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, _interrupt)
    status = _status_of_command()
    if status != 0 or threading.active_count() > 1:
        # An orderly exit would wait for a thread stuck in a name lookup or in CBC.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
