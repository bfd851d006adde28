"""The narrow interface to an arm's topics, which both the backend and the served arm use."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .ending import Time
from .topics import Answer, Query


class Transport(ABC):
    """Topics are those of `topics.TOPICS`, under one arm's name; messages are that module's plain values."""

    clock: Time = time
    """That of the machine which this end is on."""

    @abstractmethod
    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """`callback` runs on another thread. `latched` asks for an event's past messages too."""

    def unsubscribe(self, topic: str) -> None:  # noqa: B027
        """Save the work of receiving it, where the transport can."""

    @abstractmethod
    def advertise(self, topic: str) -> None: ...

    @abstractmethod
    def has_listener(self, topic: str) -> bool: ...

    def has_publisher(self, topic: str) -> bool:
        """Whether anyone advertises a topic that this end has subscribed to, even if no message has come."""
        return False

    @abstractmethod
    def publish(self, topic: str, value: Any = None) -> None: ...

    def offer(self, service: str, answer: Callable[[Query], Answer]) -> None:
        """Answer one of `topics.SERVICES`, on another thread."""
        raise NotImplementedError(f"{type(self).__name__} has no services.")

    def check(self) -> None:  # noqa: B027
        """Called on each tick of a stream. Raises `SafetyStop` if the transport itself has failed."""

    @abstractmethod
    def close(self) -> None: ...


def wait_for(condition: Callable[[], bool], seconds: float, clock: Time = time) -> bool:
    """Time for which this process was itself stopped does not count: it heard nothing then."""
    while not condition():
        if seconds <= 0:
            return False
        before = clock.monotonic()
        clock.sleep(0.005)
        seconds -= min(clock.monotonic() - before, 0.1)
    return True
