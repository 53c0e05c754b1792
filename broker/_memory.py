"""A broker in a dictionary, for fleets that live in one process."""

from collections.abc import Callable

Receiver = Callable[[str, bytes], None]


class _Level:
    __slots__ = ("below", "receivers")

    def __init__(self) -> None:
        self.below: dict[str, _Level] = {}
        self.receivers: list[Receiver] = []


class MemoryBus:
    """Delivers at once, by MQTT's rules for `+` and `#`. Like a broker, it echoes."""

    def __init__(self) -> None:
        self._root = _Level()

    def subscribe(self, topic_filter: str, receiver: Receiver) -> None:
        self._level(topic_filter).receivers.append(receiver)

    def unsubscribe(self, topic_filter: str, receiver: Receiver) -> None:
        self._level(topic_filter).receivers.remove(receiver)

    def publish(self, topic: str, payload: bytes) -> None:
        matched: list[_Level] = []
        levels = [self._root]
        for name in topic.split("/"):
            deeper = []
            for level in levels:
                below = level.below
                if name in below:
                    deeper.append(below[name])
                if "+" in below:
                    deeper.append(below["+"])
                if "#" in below:
                    matched.append(below["#"])
            levels = deeper
        # "a/#" matches "a" too.
        matched += levels + [level.below["#"] for level in levels if "#" in level.below]
        for level in matched:
            for receiver in level.receivers:
                receiver(topic, payload)

    def _level(self, topic_filter: str) -> _Level:
        level = self._root
        for name in topic_filter.split("/"):
            level = level.below.setdefault(name, _Level())
        return level
