"""The narrow interface to an arm's topics, which both the backend and the served arm use."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .topics import Answer, Query


class Transport(ABC):
    """Topics are those of `topics.TOPICS`, under one arm's name; messages are that module's plain values."""

    @abstractmethod
    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """`callback` runs on another thread. `latched` asks for an event's past messages too."""

    @abstractmethod
    def advertise(self, topic: str) -> None: ...

    @abstractmethod
    def has_listener(self, topic: str) -> bool: ...

    @abstractmethod
    def publish(self, topic: str, value: Any = None) -> None: ...

    def offer(self, service: str, answer: Callable[[Query], Answer]) -> None:
        """Answer one of `topics.SERVICES`, on another thread."""
        raise NotImplementedError(f"{type(self).__name__} has no services.")

    def check(self) -> None:  # noqa: B027
        """Called on each tick of a stream. Raises `SafetyStop` if the transport itself has failed."""

    @abstractmethod
    def close(self) -> None: ...


def wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    """Time for which this process was itself stopped does not count: it heard nothing then."""
    while not condition():
        if seconds <= 0:
            return False
        before = time.monotonic()
        time.sleep(0.005)
        seconds -= min(time.monotonic() - before, 0.1)
    return True
