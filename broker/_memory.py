"""A broker in a dictionary, for fleets that live in one process."""

from collections.abc import Callable

Receiver = Callable[[str, bytes], None]

_MOST_ROUTES = 200_000


class _Level:
    __slots__ = ("below", "receivers")

    def __init__(self) -> None:
        self.below: dict[str, _Level] = {}
        self.receivers: list[Receiver] = []


class MemoryBus:
    """Delivers at once, by MQTT's rules for `+` and `#`. Like a broker, it echoes."""

    def __init__(self) -> None:
        self._root = _Level()
        self._depth = 0
        # Levels beyond the deepest filter cannot matter, so most topics share a known route.
        self._routes: dict[str, list[list[Receiver]]] = {}

    def subscribe(self, topic_filter: str, receiver: Receiver) -> None:
        self._depth = max(self._depth, topic_filter.removesuffix("/#").count("/") + 1)
        self._routes.clear()
        self._level(topic_filter).receivers.append(receiver)

    def unsubscribe(self, topic_filter: str, receiver: Receiver) -> None:
        self._level(topic_filter).receivers.remove(receiver)

    def publish(self, topic: str, payload: bytes) -> None:
        names = topic.split("/", self._depth)
        stem = topic if len(names) <= self._depth else topic[: len(topic) - len(names[-1])] + "#"
        route = self._routes.get(stem)
        if route is None:
            if len(self._routes) > _MOST_ROUTES:
                self._routes.clear()
            route = self._routes[stem] = self._match(names)
        for receivers in route:
            for receiver in receivers:
                receiver(topic, payload)

    def _match(self, names: list[str]) -> list[list[Receiver]]:
        matched: list[_Level] = []
        levels = [self._root]
        for name in names:
            matched += [level.below["#"] for level in levels if "#" in level.below]
            levels = [
                level.below[key] for level in levels for key in (name, "+") if key in level.below
            ]
        # "a/#" matches "a" too.
        matched += levels + [level.below["#"] for level in levels if "#" in level.below]
        return [level.receivers for level in matched]

    def _level(self, topic_filter: str) -> _Level:
        level = self._root
        for name in topic_filter.split("/"):
            if name not in level.below:
                level.below[name] = _Level()
            level = level.below[name]
        return level
