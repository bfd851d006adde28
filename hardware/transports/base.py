"""The interface to an arm's topics, which both the backend for a real arm and the served arm use."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .ending import Time
from .topics import KinematicsRequest, KinematicsResponse


class Transport(ABC):
    """A connection to the ROS topics and services of one arm.

    A topic is named as in `topics.TOPICS`, without the arm's name, such as "measured_js". Messages are the plain Python
    values of the module `topics`, such as `Joints`, and not ROS objects.
    """

    clock: Time = time
    """The clock of the computer that runs this transport. It is the module `time`, or a simulated clock."""

    @abstractmethod
    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """Start to receive the messages of a topic.

        Args:
            topic: The topic's name, such as "measured_js".
            callback: A function that is called with each message, on another thread.
            latched: Whether to receive also the messages that an event topic published before this call.
        """

    def unsubscribe(self, topic: str) -> None:  # noqa: B027
        """Stop receiving a topic, to save the work of decoding it. A transport that cannot do that ignores the call.

        Args:
            topic: The topic's name.
        """

    @abstractmethod
    def advertise(self, topic: str) -> None:
        """Create a publisher for a topic. Call this before `publish` or `has_listener`.

        Args:
            topic: The topic's name, such as "servo_jp".
        """

    @abstractmethod
    def has_listener(self, topic: str) -> bool:
        """Check whether anyone subscribes to a topic that this end has advertised.

        Args:
            topic: The topic's name.

        Returns:
            True if at least one subscriber has been discovered.
        """

    def has_publisher(self, topic: str) -> bool:
        """Check whether anyone advertises a topic that this end has subscribed to, even if no message has come.

        Args:
            topic: The topic's name.

        Returns:
            True if at least one publisher has been discovered. A transport that cannot tell returns False.
        """
        return False

    @abstractmethod
    def publish(self, topic: str, value: Any = None) -> None:
        """Send one message on a topic that this end has advertised.

        Args:
            topic: The topic's name.
            value: The message as a plain value, such as `Joints`, a string or a bool. Leave it out for an empty
                message, such as that of "hold".
        """

    def offer(self, service: str, answer: Callable[[KinematicsRequest], KinematicsResponse]) -> None:
        """Start to answer the requests of a kinematics service.

        Args:
            service: The service's name, from `topics.SERVICES`.
            answer: A function that takes a request and returns the response. It is called on another thread.

        Raises:
            NotImplementedError: If the transport does not support services.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has no services. To offer ROS services, use the transport 'dds' or 'crtk'."
        )

    def check(self) -> None:  # noqa: B027
        """Check that the connection to ROS still works. This is called in each control period of a run on an arm.

        Raises:
            SafetyStop: If the connection has failed, as when the process that runs the ROS client has stalled.
        """

    @abstractmethod
    def close(self) -> None:
        """Stop receiving and publishing, and release the connection."""


def wait_for(condition: Callable[[], bool], seconds: float, clock: Time = time) -> bool:
    """Wait until a condition holds, checking it every 5 ms.

    A stall of this process counts as 0.1 s at most, since the process could receive nothing during it.

    Args:
        condition: A function that returns True when the wait is over.
        seconds: The timeout, in seconds.
        clock: The clock to wait on. By default it is the module `time`.

    Returns:
        True if the condition came to hold, and False if the timeout passed first.
    """
    while not condition():
        if seconds <= 0:
            return False
        before = clock.monotonic()
        clock.sleep(0.005)
        seconds -= min(clock.monotonic() - before, 0.1)
    return True
