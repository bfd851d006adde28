"""The process that runs crtk_python_client for psmlab, under the Python of a lab's own ROS workspace.

That may be Python 3.8 with nothing of ours installed, so this file and `ending` use the standard library alone.
Messages come and go over a socket, pickled, as namespaces with the fields of the ROS messages. If the socket closes
while the arm is being moved, psmlab has died, and the helper holds the arm.

It uses the client's ROS abstraction layer, `crtk.ral`, and not `crtk.utils`, which has no `error` topic, hides the
joints' names and cannot see a latched state on ROS 2.
"""

from __future__ import annotations

import os
import pickle
import platform
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from multiprocessing.connection import Connection
from queue import Queue
from threading import Lock
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or __package__:
    from .ending import LastPosition, end_stream
else:
    from ending import LastPosition, end_stream

PROTOCOL = 4
_ROS1_TIME = {"sec": "secs", "nanosec": "nsecs"}
HEARTBEAT = 0.02
"""Seconds between two reports of who listens, which also show that the helper is alive."""


class Helper:
    """psmlab calls `subscribe`, `advertise`, `publish`, `offer` and `respond`, by their names."""

    def __init__(self, line: Connection, ral: Any, name: str, domain: int | None) -> None:
        self._line, self._sending, self._name = line, Lock(), name
        self._publishers: dict[str, Any] = {}
        self._kept: list[Any] = []
        self._responses: Queue[Any] = Queue()
        self._asking = Lock()
        self._doing, self._last, self._state = "", LastPosition(), (0.0, False)
        self.ros1, node_name = ral.ros_version() == 1, f"psmlab_{os.getpid()}"
        # ROS's own signal handlers would shut the node down before it could send `hold`.
        if self.ros1:
            if not import_module("rosgraph").is_master_online():
                raise ConnectionError("No ROS master answers. Start roscore, or check ROS_MASTER_URI.")
            self._node: Any = import_module("rospy")
            self._node.init_node(node_name, argv=[], disable_signals=True)
        else:
            if domain is not None:
                os.environ["ROS_DOMAIN_ID"] = str(domain)
            rclpy = import_module("rclpy")
            rclpy.init(args=[])
            self._node = rclpy.create_node(node_name)
        _ignore_signals()
        self._ral = ral(node_name, name, node=self._node)
        self._ral.spin()

    def run(self) -> None:
        due = 0.0
        try:
            with suppress(EOFError, ConnectionError):
                while True:
                    if self._line.poll(max(0.0, due - time.monotonic())):
                        method, *arguments = pickle.loads(self._line.recv_bytes())
                        if method == "close":
                            self._doing = ""
                            return
                        getattr(self, method)(*arguments)
                    if time.monotonic() > due:
                        due = time.monotonic() + HEARTBEAT
                        self._tell("listeners", self._listened())
        finally:
            if self._doing:
                end_stream(self._send, lambda: self._doing == "servo" and self._state[1], self._last)
            self._leave()

    def subscribe(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        def deliver(message: Any) -> None:
            if topic == "operating_state":
                self._note_state(message)
            self._tell("message", topic, _plain(message))

        prompt = {"tcp_nodelay": True} if self.ros1 else {}
        self._kept.append(self._ral.subscriber(topic, _ros_type(kind), deliver, depth, latched, **prompt))

    def advertise(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        self._publishers[topic] = self._ral.publisher(topic, _ros_type(kind), depth, latched)

    def publish(self, topic: str, plain: Any) -> None:
        self._publishers[topic].publish(_message(plain))
        verb = topic.rpartition("/")[2].partition("_")[0]
        if verb in ("servo", "move", "hold", "free") and "hold" in self._publishers:
            self._doing = verb if verb in ("servo", "move") else ""
        if topic == "servo_jp":
            self._last = LastPosition(plain.position, time.time())

    def offer(self, service: str, kind: str) -> None:
        def answer(request: Any, response: Any = None) -> Any:
            with self._asking:
                self._tell("request", service, _plain(request))
                return _filled(response or _ros_type(f"{kind}Response", "srv")(), self._responses.get())

        name, service_type = f"{self._name}/{service}", _ros_type(kind, "srv")
        if self.ros1:
            self._kept.append(self._node.Service(name, service_type, answer))
        else:
            self._kept.append(self._node.create_service(service_type, name, answer))

    def respond(self, plain: Any) -> None:
        self._responses.put(plain)

    def _note_state(self, state: Any) -> None:
        if (stamp := self._ral.to_sec(state)) >= self._state[0]:
            self._state = (stamp, state.is_busy)
            if self._doing == "move" and not state.is_busy:  # over, or ended by the clutch
                self._doing = ""

    def _send(self, topic: str, joints: Sequence[float]) -> None:
        if topic == "servo_jp":
            message = _ros_type("sensor_msgs/JointState")(position=list(joints), velocity=[0.0] * len(joints))
            self._publishers[topic].publish(message)
        elif topic in self._publishers:
            self._publishers[topic].publish(_ros_type("std_msgs/Empty")())

    def _listened(self) -> set[str]:
        count = "get_num_connections" if self.ros1 else "get_subscription_count"
        return {topic for topic, publisher in self._publishers.items() if getattr(publisher, count)()}

    def _tell(self, *words: Any) -> None:
        with self._sending, suppress(OSError):
            self._line.send_bytes(pickle.dumps(words, PROTOCOL))

    def _leave(self) -> None:
        self._responses.put(SimpleNamespace())
        time.sleep(0.05)  # ROS 1 sends from a queue
        if self.ros1:
            self._node.signal_shutdown("psmlab has ended")
        else:
            self._ral.shutdown()


@lru_cache(maxsize=None)
def _ros_type(kind: str, folder: str = "msg") -> Any:
    package, name = kind.split("/")
    return getattr(import_module(f"{package}.{folder}"), name)


def _message(plain: Any) -> Any:
    return _filled(_ros_type(plain._kind)(), plain)


def _filled(message: Any, plain: Any) -> Any:
    for key, value in vars(plain).items():
        if isinstance(value, SimpleNamespace):
            _filled(getattr(message, key), value)
        elif isinstance(value, list) and value and isinstance(value[0], SimpleNamespace):
            setattr(message, key, [_message(item) for item in value])
        elif hasattr(message, key):
            setattr(message, key, value)
        elif key in _ROS1_TIME:
            setattr(message, _ROS1_TIME[key], value)
    return message


def _plain(value: Any) -> Any:
    if isinstance(value, (float, str, int)):
        return value
    if hasattr(value, "__len__"):
        return [_plain(item) for item in value]
    ros2 = hasattr(value, "get_fields_and_field_types")
    keys = value.get_fields_and_field_types() if ros2 else value.__slots__
    return SimpleNamespace(**{key: _plain(getattr(value, key)) for key in keys})


def _ignore_signals() -> None:
    """`pkill python` must not take the helper along with psmlab."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def main() -> None:
    descriptor, name, domain = sys.argv[1:]
    line = Connection(int(descriptor))
    sys.setswitchinterval(0.0002)  # a command must not wait 5 ms behind ROS's threads
    try:
        helper = Helper(line, import_module("crtk").ral, name, int(domain) if domain else None)
    except Exception as error:
        verdict = "unreachable" if isinstance(error, ConnectionError) else "unfit"
        line.send_bytes(pickle.dumps((verdict, str(error)), PROTOCOL))
        return
    line.send_bytes(pickle.dumps(("ready", f"ROS {2 - helper.ros1}, Python {platform.python_version()}"), PROTOCOL))
    helper.run()


if __name__ == "__main__":
    main()
