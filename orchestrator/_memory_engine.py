"""The whole fleet in this process: the same sensors and bytes, on a bus instead of a broker."""

import contextlib
import queue
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from broker._memory import MemoryBus
from broker._topics import Topics
from node._control import Tick
from node._lockstep import LockstepNode
from node._logging import open_log
from node._sensor import Computed, Sensor, run_job
from orchestrator._deployment import Deployment
from orchestrator._engine import Answer, Step
from orchestrator._scenario import Scenario


class MemoryEngine:
    def __init__(self, sensors: list[Sensor]) -> None:
        self._bus = MemoryBus()
        self._nodes = [LockstepNode(sensor) for sensor in sensors]
        for node in self._nodes:
            for topic_filter in node.sensor.filters():
                self._bus.subscribe(topic_filter, node.accept)

    def step(self, ticks: Mapping[int, Tick]) -> Step:
        return Step({node: self._run(self._nodes[node], tick) for node, tick in ticks.items()}, {})

    def _run(self, node: LockstepNode, tick: Tick) -> Answer:
        node.run(tick)
        if node.sensor.job:
            node.sensor.finish_job(_run_interruptibly(node.sensor.job))
        answer = Answer(*node.answer())
        for topic, payload in answer.messages:
            self._bus.publish(topic, payload)
        if node.finished:
            for topic_filter in node.sensor.filters():
                self._bus.unsubscribe(topic_filter, node.accept)
        return answer


@contextlib.contextmanager
def memory_engine(
    scenario: Scenario, deployment: Deployment, topics: Topics, *, node_log: Path
) -> Iterator[MemoryEngine]:
    settings = scenario.for_nodes()
    with open_log(node_log, settings.log.level) as log:
        yield MemoryEngine([Sensor(settings, me, topics, log) for me in deployment.identities])


def _run_interruptibly(job: Callable[[], object]) -> Computed:
    """Python handles no signal while CBC runs on the main thread."""
    results: queue.SimpleQueue[Computed] = queue.SimpleQueue()
    threading.Thread(target=lambda: results.put(run_job(job)), daemon=True).start()
    while True:
        # In short waits, because a signal may land on the other thread and not wake this one.
        with contextlib.suppress(queue.Empty):
            return results.get(timeout=0.2)
