"""One run from start to end: check, deploy, launch, keep time, measure, record."""

import contextlib
import importlib.metadata
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from broker._address import BrokerAddress, BrokerError
from broker._topics import Topics
from node._energy import Tariff
from orchestrator import _limits
from orchestrator._clock import Clock
from orchestrator._deployment import Deployment
from orchestrator._engine import Engine
from orchestrator._errors import InputError, RunError
from orchestrator._ledger import Ledger
from orchestrator._memory_engine import memory_engine
from orchestrator._metrics import Meter, PeriodResult
from orchestrator._process_engine import check_broker, process_engine
from orchestrator._run_folder import RunFolder, check_unused, claim_folder
from orchestrator._scenario import Scenario

_ENGINES = ("process", "memory")


class Observer:
    """Hears how a run goes. This one says nothing."""

    def caution(self, text: str) -> None: ...

    def opened(self, folder: Path, scenario: Scenario) -> None: ...

    def nodes_ready(self, count: int) -> None: ...

    def launched(self, broker: str, topic_filter: str) -> None: ...

    def node_lost(self, node: int, period: int, cause: str) -> None: ...

    def period_done(self, result: PeriodResult) -> None: ...


class Run:
    """Construction checks the input and starts nothing."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        engine: str,
        broker: str | None,
        out: Path | None,
        observer: Observer,
    ) -> None:
        if engine not in _ENGINES:
            raise InputError(f"engine = {engine!r} is not allowed: expected one of {_ENGINES}")
        self._processes = engine == "process"
        self._broker = None if broker is None else self._parse_broker(broker)
        if out:
            check_unused(out)
        _limits.check_grid(scenario)
        self._deployment = Deployment(scenario)
        _limits.check_memory(scenario, self._deployment, processes=self._processes)
        if self._processes:
            _limits.make_room_for_processes(scenario.nodes, embedded_broker=broker is None)
        for text in _limits.cautions(scenario, self._deployment):
            observer.caution(text)
        self._scenario, self._out, self._observer = scenario, out, observer
        self._topics = Topics.for_new_fleet()
        self._about = {
            "protocol": scenario.protocol,
            "nodes": scenario.nodes,
            "seed": scenario.seed,
            "engine": engine,
            "broker": self._broker and str(self._broker),
            "fleet": self._topics.fleet,
            "version": importlib.metadata.version("peco-wsn"),
        }

    def execute(self) -> tuple[Path, dict[str, Any]]:
        """Returns the folder and the summary. The folder is whole however this ends."""
        try:
            if self._broker:
                check_broker(self._broker, self._topics)
        except BrokerError as error:
            raise RunError(str(error)) from None
        path = claim_folder(self._out, self._scenario)
        with _as_run_error(path):
            folder = RunFolder(path, self._deployment, self._about)
        try:
            self._observer.opened(path, self._scenario)
            ended = self._run_periods(folder)
        except BaseException as error:
            # What went wrong first is what the user needs to hear.
            with contextlib.suppress(OSError):
                if isinstance(error, KeyboardInterrupt):
                    folder.close("interrupted")
                else:
                    folder.close("failed", str(error))
            raise
        with _as_run_error(path):
            return folder.path, folder.close(ended)

    def _run_periods(self, folder: RunFolder) -> str:
        scenario, deployment = self._scenario, self._deployment
        ledger = Ledger(Tariff(scenario), (me.initial_energy_j for me in deployment.identities))
        meter = Meter(scenario, deployment)
        with contextlib.ExitStack() as stack:
            with _as_run_error(folder.path):
                clock = Clock(deployment, self._launch(stack, folder), ledger)
            while folder.totals.ended is None:
                with _as_run_error(folder.path):
                    trace = clock.run_period()
                    result, totals = meter.measure(trace, folder.totals)
                    folder.record_period(trace, result, totals)
                for node, cause in trace.lost.items():
                    self._observer.node_lost(node, trace.period, cause)
                self._observer.period_done(result)
            return folder.totals.ended

    def _launch(self, stack: contextlib.ExitStack, folder: RunFolder) -> Engine:
        fleet = self._scenario, self._deployment, self._topics
        if not self._processes:
            return stack.enter_context(memory_engine(*fleet, node_log=folder.node_log))
        engine = stack.enter_context(
            process_engine(
                *fleet,
                broker=self._broker,
                node_log=folder.node_log,
                process_log=folder.process_log,
                on_ready=self._observer.nodes_ready,
            )
        )
        folder.about["broker"] = str(engine.address)
        folder.record_processes(engine.pids)
        self._observer.launched(str(engine.address), f"{self._topics.root}/radio/#")
        return engine

    def _parse_broker(self, url: str) -> BrokerAddress:
        if not self._processes:
            raise InputError("the memory engine uses no broker: drop --broker or --engine memory")
        try:
            return BrokerAddress.parse(url)
        except ValueError as error:
            raise InputError(str(error)) from None


@contextlib.contextmanager
def _as_run_error(folder: Path) -> Iterator[None]:
    """Covers our own work only: what a user's callback raises stays as it is."""
    try:
        yield
    except BrokerError as error:
        raise RunError(str(error)) from None
    except sqlite3.Error as error:
        raise RunError(f"cannot write the message log in {folder}: {error}") from None
    except OSError as error:
        raise RunError(f"the run in {folder} cannot go on: {error}") from None
