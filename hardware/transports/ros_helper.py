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
    from .ending import CLUTCH, CLUTCH_TOPICS, LastResort
else:
    from ending import CLUTCH, CLUTCH_TOPICS, LastResort

PROTOCOL = 4
_IN_ROS1 = {"sec": "secs", "nanosec": "nsecs", "d": "D", "k": "K", "r": "R", "p": "P"}
HEARTBEAT = 0.02
"""Seconds between two reports of who listens and who publishes, which also show that the helper is alive."""
_LONGEST_ENDING = 30
"""Seconds after which the system ends a helper that is trying to leave. rospy can wait for ever for a dead master."""


class Helper:
    """psmlab calls `subscribe`, `unsubscribe`, `advertise`, `publish`, `offer` and `respond`, by their names."""

    def __init__(self, line: Connection, ral: Any, name: str, domain: int | None) -> None:
        self._line, self._sending, self._name = line, Lock(), name
        self._publishers: dict[str, Any] = {}
        self._subscribers: dict[str, Any] = {}
        self._wanted: set[str] = set()
        self._subscribing = Lock()
        self._services: list[Any] = []
        self._responses: Queue[Any] = Queue()
        self._asking = Lock()
        self._ending = LastResort(self._send, time, lambda: CLUTCH in self._published())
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
        self._root = ral(node_name, "/", node=self._node)
        self._ral.spin()

    def run(self) -> None:
        due = 0.0
        try:
            with suppress(EOFError, ConnectionError):
                while True:
                    if self._line.poll(max(0.0, due - time.monotonic())):
                        method, *arguments = pickle.loads(self._line.recv_bytes())
                        if method == "close":
                            self._ending.unfinished = ""
                            return
                        getattr(self, method)(*arguments)
                    if time.monotonic() > due:
                        due = time.monotonic() + HEARTBEAT
                        self._tell("peers", self._listened(), self._published())
        finally:
            signal.alarm(_LONGEST_ENDING)
            if self._ending.unfinished:
                self.subscribe("setpoint_js", "sensor_msgs/JointState", 1, False)
            self._ending.finish()
            self._leave()

    def subscribe(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        def deliver(message: Any) -> None:
            if topic not in self._wanted:
                self._drop(topic)
                return
            self._overhear(topic, message)
            self._tell("message", topic, _plain(message))

        prompt = {"tcp_nodelay": True} if self.ros1 else {}
        with self._subscribing:
            self._wanted.add(topic)
            if topic not in self._subscribers and _is_installed(kind):
                subscribe = self._namespace_of(topic).subscriber
                self._subscribers[topic] = subscribe(topic, _ros_type(kind), deliver, depth, latched, **prompt)

    def unsubscribe(self, topic: str) -> None:
        """At its next message, on ROS's own thread: an older rclpy stops spinning if another thread does it."""
        self._wanted.discard(topic)

    def advertise(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        if _is_installed(kind):
            self._publishers[topic] = self._namespace_of(topic).publisher(topic, _ros_type(kind), depth, latched)

    def publish(self, topic: str, plain: Any) -> None:
        if not _is_installed(plain._kind):
            return
        self._publishers[topic].publish(_message(plain))
        if "hold" in self._publishers:
            self._ending.note(topic, getattr(plain, "position", ()))

    def offer(self, service: str, kind: str) -> None:
        def answer(request: Any, response: Any = None) -> Any:
            with self._asking:
                self._tell("request", service, _plain(request))
                return _filled(response or _ros_type(f"{kind}Response", "srv")(), self._responses.get())

        name, service_type = f"{self._name}/{service}", _ros_type(kind, "srv")
        if self.ros1:
            self._services.append(self._node.Service(name, service_type, answer))
        else:
            self._services.append(self._node.create_service(service_type, name, answer))

    def respond(self, plain: Any) -> None:
        self._responses.put(plain)

    def _namespace_of(self, topic: str) -> Any:
        return self._root if topic.startswith("/") else self._ral

    def _drop(self, topic: str) -> None:
        with self._subscribing:
            if topic not in self._wanted and (subscriber := self._subscribers.pop(topic, None)):
                subscriber.unregister() if self.ros1 else self._node.destroy_subscription(subscriber)

    def _overhear(self, topic: str, message: Any) -> None:
        if topic == "setpoint_js":
            self._ending.hear_setpoint(self._ral.to_sec(message), message.position)
        elif topic in CLUTCH_TOPICS:
            self._ending.hear_clutch(topic, list(message.buttons[:1]) == [1])
        elif topic == "status":
            self._ending.hear_status(message.data)
        elif topic == "operating_state":
            self._ending.hear_state(self._ral.to_sec(message), message.state, message.is_homed)
            if not message.is_busy:
                self._ending.note_idle()

    def _send(self, word: str, joints: Sequence[float]) -> None:
        if word.endswith("servo_jp"):
            message = _ros_type("sensor_msgs/JointState")(position=list(joints), velocity=[0.0] * len(joints))
        elif word == "disable":
            word, message = "state_command", _ros_type("crtk_msgs/StringStamped")(string=word)
        else:
            message = _ros_type("std_msgs/Empty")()
        if word in self._publishers:
            self._publishers[word].publish(message)

    def _listened(self) -> set[str]:
        count = "get_num_connections" if self.ros1 else "get_subscription_count"
        return {topic for topic, publisher in self._publishers.items() if getattr(publisher, count)()}

    def _published(self) -> set[str]:
        """Of the topics that we subscribe to, those that somebody advertises."""
        subscribers = list(self._subscribers.items())
        if self.ros1:
            return {topic for topic, subscriber in subscribers if subscriber.get_num_connections()}
        return {topic for topic, subscriber in subscribers if self._node.count_publishers(subscriber.topic_name)}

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


@lru_cache(maxsize=None)
def _is_installed(kind: str) -> bool:
    """An older workspace lacks some types of message, and none of its programs can miss their topics."""
    try:
        _ros_type(kind)
    except (ImportError, AttributeError):
        print(f"This ROS workspace has no {kind}, so the topics of that type are left out.", file=sys.stderr)
        return False
    return True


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
        elif key in _IN_ROS1:
            setattr(message, _IN_ROS1[key], value)
    return message


def _plain(value: Any) -> Any:
    if isinstance(value, (float, str, int, bytes)):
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
