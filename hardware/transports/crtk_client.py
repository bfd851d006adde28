"""ROS 1 or ROS 2 through crtk_python_client, from a lab's own workspace.

It uses that client's ROS abstraction layer, `crtk.ral`, and not `crtk.utils`, which has no `error` topic, hides
the joints' names and cannot see a latched state on ROS 2.
"""

import os
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from importlib import import_module
from io import StringIO
from typing import Any

from ...common.errors import InputError, PsmlabError
from .base import Transport
from .messages import decode, encode
from .topics import TOPICS


class CrtkTransport(Transport):
    def __init__(self, name: str, domain: int | None) -> None:
        try:
            with redirect_stdout(StringIO()):
                ral = import_module("crtk").ral
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"crtk_python_client cannot be imported ({error}). Source your dVRK workspace first, as "
                "docs/hardware.md shows, or use --transport dds. PyPI's `crtk` is an unrelated project."
            ) from None
        self._ros1, node = ral.ros_version() == 1, f"psmlab_{os.getpid()}"
        # ROS's own signal handlers would shut the node down on Ctrl-C, before it could send `hold`.
        if self._ros1:
            rospy = import_module("rospy")
            if not import_module("rosgraph").is_master_online():
                raise PsmlabError("No ROS master answers. Start roscore, or check ROS_MASTER_URI.")
            if not rospy.core.is_initialized():
                rospy.init_node(node, argv=[], disable_signals=True)
            self._ral = ral(node, name, node=rospy)
        else:
            rclpy = import_module("rclpy")
            if not rclpy.ok():
                no_handlers = import_module("rclpy.signals").SignalHandlerOptions.NO
                rclpy.init(args=[], domain_id=domain, signal_handler_options=no_handlers)
            self._ral = ral(node, name)
        self._ral.spin()
        self._publishers: dict[str, Any] = {}
        self._subscribers: list[Any] = []

    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        kind, role = TOPICS[topic]
        depth = 1 if role == "periodic" else TOPICS[topic].depth  # rclpy is slow, and only the newest state matters
        prompt = {"tcp_nodelay": True} if self._ros1 else {}
        self._subscribers.append(
            self._ral.subscriber(topic, _ros_type(kind), lambda m: callback(decode(kind, m)), depth, latched, **prompt)
        )

    def advertise(self, topic: str) -> None:
        kind, role = TOPICS[topic]
        self._publishers[topic] = self._ral.publisher(topic, _ros_type(kind), TOPICS[topic].depth, role == "event")

    def has_listener(self, topic: str) -> bool:
        publisher = self._publishers[topic]
        return bool(publisher.get_num_connections() if self._ros1 else publisher.get_subscription_count())

    def publish(self, topic: str, value: Any = None) -> None:
        self._publishers[topic].publish(encode(lambda kind: _ros_type(kind)(), TOPICS[topic].type, value))

    def close(self) -> None:
        if self._ros1:
            for connection in (*self._subscribers, *self._publishers.values()):
                connection.unregister()
        else:
            self._ral.shutdown()


@cache
def _ros_type(kind: str) -> Any:
    package, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)
