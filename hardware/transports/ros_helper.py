"""The helper process that runs crtk_python_client for psmlab, under the Python of the lab's own ROS workspace.

That may be Python 3.8 with psmlab not installed, so this file and `ending` use only the standard library. The process
that started the helper is called its owner. Messages pass between the two over a socket, pickled, as namespaces with
the fields of the ROS messages. If the socket closes while the arm is being moved, the owner has died, and the helper
holds the arm.

The helper uses the client's ROS abstraction layer, `crtk.ral`. It does not use `crtk.utils`, which has no `error`
topic, hides the joints' names and cannot see a latched state on ROS 2.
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
    from . import ending
else:
    import ending

PROTOCOL = 4
"""The version of the pickle format in which psmlab and its ROS helper process exchange data.

The helper may run on Python 3.8, so this must be a version that Python 3.8 can read.
"""
_ROS1_FIELD_NAMES = {"sec": "secs", "nanosec": "nsecs", "d": "D", "k": "K", "r": "R", "p": "P"}
"""The ROS 1 name of each message field that ROS 2 spells differently."""
HEARTBEAT = 0.02
"""The time, in seconds, between the reports that the ROS helper process sends psmlab to show that it is alive.

Each report also says which topics have subscribers, and which have publishers.
"""
_EXIT_TIMEOUT = 30
"""How long the ROS helper process may take to shut down, in seconds, before an alarm signal kills it.

Without this limit, rospy can wait for ever for a ROS master that has died.
"""


class Helper:
    """A ROS node that subscribes, publishes and offers services on behalf of its owner, a psmlab process.

    The owner calls `subscribe`, `unsubscribe`, `advertise`, `publish`, `offer` and `respond` by sending their names.

    Args:
        line: The socket to the owner.
        ral: The class `crtk.ral`, which is the client's ROS abstraction layer.
        name: The arm's ROS name.
        domain: The ROS 2 domain ID, or None to leave it to the environment.
    """

    def __init__(self, line: Connection, ral: Any, name: str, domain: int | None) -> None:
        self._connection = line
        self._send_lock = Lock()
        self._name = name
        self._publishers: dict[str, Any] = {}
        self._subscribers: dict[str, Any] = {}
        self._wanted: set[str] = set()
        self._subscribe_lock = Lock()
        self._services: list[Any] = []
        self._responses: Queue[Any] = Queue()
        self._service_lock = Lock()
        self._ending = ending.LastResort(
            self._send_ending_command,
            time,
            lambda: ending.CLUTCH in self._topics_with_publishers(),
            7 if ending.mtm_in_name(name) else 6,
        )
        self.ros1 = ral.ros_version() == 1
        """Whether the workspace is of ROS 1, and not of ROS 2."""
        node_name = f"psmlab_{os.getpid()}"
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
        """Serve the psmlab process that started this helper, until that process sends "close" or dies.

        Serving means carrying out the method calls that psmlab sends, and sending it heartbeats. If psmlab dies while
        one of its commands is still acting on the arm, the helper stops the arm before it exits.
        """
        heartbeat_due = 0.0
        try:
            with suppress(EOFError, ConnectionError):
                while True:
                    if self._connection.poll(max(0.0, heartbeat_due - time.monotonic())):
                        method, *arguments = pickle.loads(self._connection.recv_bytes())
                        if method == "close":
                            self._ending.dismiss()
                            return
                        getattr(self, method)(*arguments)
                    if time.monotonic() > heartbeat_due:
                        heartbeat_due = time.monotonic() + HEARTBEAT
                        self._send_to_owner("peers", self._topics_with_listeners(), self._topics_with_publishers())
        finally:
            signal.alarm(_EXIT_TIMEOUT)
            if self._ending.unfinished:
                self.subscribe("setpoint_js", "sensor_msgs/JointState", 1, False)
            self._ending.finish()
            self._shut_down()

    def subscribe(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        """Subscribe to the ROS `topic`, and forward each message to the psmlab process that started this helper.

        `kind` is the message type, as "package/Type", and `depth` the length of the queue. If `latched` is true,
        messages that the publisher has kept from before this call are received too.
        """

        def deliver(message: Any) -> None:
            if topic not in self._wanted:
                self._drop(topic)
                return
            self._inform_ending(topic, message)
            self._send_to_owner("message", topic, _to_plain(message))

        options = {"tcp_nodelay": True} if self.ros1 else {}
        with self._subscribe_lock:
            self._wanted.add(topic)
            if topic not in self._subscribers and _is_installed(kind):
                subscribe = self._namespace_of(topic).subscriber
                self._subscribers[topic] = subscribe(topic, _ros_type(kind), deliver, depth, latched, **options)

    def unsubscribe(self, topic: str) -> None:
        """Stop forwarding the messages of `topic` to the psmlab process that started this helper.

        The ROS subscription is destroyed later, by ROS's callback thread, when the next message arrives. If any other
        thread destroyed it, older versions of rclpy would stop delivering messages.
        """
        self._wanted.discard(topic)

    def advertise(self, topic: str, kind: str, depth: int, latched: bool) -> None:
        """Create a publisher for `topic`, with the message type `kind` and a queue of `depth` messages.

        With `latched`, a subscriber that joins late gets past messages.
        """
        if _is_installed(kind):
            self._publishers[topic] = self._namespace_of(topic).publisher(topic, _ros_type(kind), depth, latched)

    def publish(self, topic: str, plain: Any) -> None:
        """Publish a ROS message on `topic`, with the fields of the `SimpleNamespace` `plain`.

        If the message is a command to an arm, it is also recorded, so that the helper can stop the arm if psmlab dies.
        """
        if not _is_installed(plain._kind):
            return
        self._publishers[topic].publish(_to_ros(plain))
        if topic == ending.USE_COMPENSATION:
            self._ending.note_compensation(plain.data)
        elif "hold" in self._publishers:  # the owner commands an arm, and does not serve one
            self._ending.note(topic, getattr(plain, "position", ()))

    def offer(self, service: str, kind: str) -> None:
        """Offer a ROS `service` of the type `kind`.

        Each request is forwarded to the psmlab process that started this helper, which must answer through `respond`.
        """

        def answer(request: Any, response: Any = None) -> Any:
            with self._service_lock:
                self._send_to_owner("request", service, _to_plain(request))
                return _fill(response or _ros_type(f"{kind}Response", "srv")(), self._responses.get())

        name = f"{self._name}/{service}"
        service_type = _ros_type(kind, "srv")
        if self.ros1:
            self._services.append(self._node.Service(name, service_type, answer))
        else:
            self._services.append(self._node.create_service(service_type, name, answer))

    def respond(self, plain: Any) -> None:
        """Give psmlab's response to the ROS service request that is waiting for it.

        `plain` is a `SimpleNamespace` with the fields of the ROS response.
        """
        self._responses.put(plain)

    def _namespace_of(self, topic: str) -> Any:
        """Return the `crtk.ral` object (CRTK's ROS abstraction layer) with which to publish or subscribe to `topic`.

        A name that starts with "/" gets the object for the root namespace. Any other gets the one for the arm's
        namespace.
        """
        return self._root if topic.startswith("/") else self._ral

    def _drop(self, topic: str) -> None:
        """Destroy the ROS subscription to `topic`, unless psmlab has asked for the topic again in the meantime."""
        with self._subscribe_lock:
            if topic not in self._wanted and (subscriber := self._subscribers.pop(topic, None)):
                if self.ros1:
                    subscriber.unregister()
                else:
                    self._node.destroy_subscription(subscriber)

    def _inform_ending(self, topic: str, message: Any) -> None:
        """Pass a message about the arm's setpoint, clutch, compensation or state to this helper's `LastResort`.

        That object stops the arm if the psmlab process dies, and needs to know the arm's state to do so safely.
        """
        if topic == "setpoint_js":
            self._ending.hear_setpoint(self._ral.to_sec(message), message.position)
        elif topic in ending.CLUTCH_TOPICS:
            self._ending.hear_clutch(topic, list(message.buttons[:1]) == [1])
        elif topic == ending.COMPENSATION:
            self._ending.hear_compensation(message.effort)
        elif topic == "status":
            self._ending.hear_status(message.data)
        elif topic == "operating_state":
            self._ending.hear_state(self._ral.to_sec(message), message.state, message.is_homed)
            if not message.is_busy:
                self._ending.note_idle()

    def _send_ending_command(self, command: str, joints: Sequence[float]) -> None:
        """Publish a `command`, such as "hold", with which the helper stops the arm after psmlab has died.

        A `servo_jp` command is sent with the positions `joints` and zero velocities. Nothing is sent if the command's
        topic has not been advertised.
        """
        topic = command
        if command.endswith("servo_jp"):
            message = _ros_type("sensor_msgs/JointState")(position=list(joints), velocity=[0.0] * len(joints))
        elif command in ending.STATE_COMMANDS:
            message = _ros_type("crtk_msgs/StringStamped")(string=command)
            topic = "state_command"
        elif command == ending.USE_COMPENSATION:
            message = _ros_type("std_msgs/Bool")(data=True)
        elif command == ending.WRENCH:
            message = _ros_type("geometry_msgs/WrenchStamped")()
        else:
            message = _ros_type("std_msgs/Empty")()
        if topic in self._publishers:
            self._publishers[topic].publish(message)

    def _topics_with_listeners(self) -> set[str]:
        """Return the topics that this helper advertises and that somebody subscribes to."""
        count = "get_num_connections" if self.ros1 else "get_subscription_count"
        return {topic for topic, publisher in self._publishers.items() if getattr(publisher, count)()}

    def _topics_with_publishers(self) -> set[str]:
        """Return the topics that this helper subscribes to and that somebody advertises."""
        subscribers = list(self._subscribers.items())
        if self.ros1:
            return {topic for topic, subscriber in subscribers if subscriber.get_num_connections()}
        return {topic for topic, subscriber in subscribers if self._node.count_publishers(subscriber.topic_name)}

    def _send_to_owner(self, *report: Any) -> None:
        """Send the tuple `report` to the psmlab process that started this helper; or do nothing if that has exited.

        The tuple's first item gives its kind: "message", "peers" or "request".
        """
        with self._send_lock, suppress(OSError):
            self._connection.send_bytes(pickle.dumps(report, PROTOCOL))

    def _shut_down(self) -> None:
        self._responses.put(SimpleNamespace())  # releases a service call that still waits for its response
        time.sleep(0.05)  # ROS 1 sends from a queue, which needs time to empty
        if self.ros1:
            self._node.signal_shutdown("psmlab has ended")
        else:
            self._ral.shutdown()


@lru_cache(maxsize=None)
def _ros_type(kind: str, folder: str = "msg") -> Any:
    """Import and return the workspace's class for the type `kind`, from the `folder` "msg" or "srv" of its package."""
    package, name = kind.split("/")
    return getattr(import_module(f"{package}.{folder}"), name)


@lru_cache(maxsize=None)
def _is_installed(kind: str) -> bool:
    """Return whether the workspace has the message type `kind`, and print a note once if it does not.

    An older workspace lacks some types. Topics of those types are left out, since none of its programs can use them.
    """
    try:
        _ros_type(kind)
    except (ImportError, AttributeError):
        print(f"This ROS workspace has no {kind}, so the topics of that type are left out.", file=sys.stderr)
        return False
    return True


def _to_ros(plain: Any) -> Any:
    """Return a ROS message with the fields of `plain`, a `SimpleNamespace` whose attribute `_kind` names the type."""
    return _fill(_ros_type(plain._kind)(), plain)


def _fill(message: Any, plain: Any) -> Any:
    """Copy the attributes of the `SimpleNamespace` `plain` into a ROS `message`, and return that message."""
    for key, value in vars(plain).items():
        if isinstance(value, SimpleNamespace):
            _fill(getattr(message, key), value)
        elif isinstance(value, list) and value and isinstance(value[0], SimpleNamespace):
            setattr(message, key, [_to_ros(item) for item in value])
        elif hasattr(message, key):
            setattr(message, key, value)
        elif key in _ROS1_FIELD_NAMES:
            setattr(message, _ROS1_FIELD_NAMES[key], value)
    return message


def _to_plain(value: Any) -> Any:
    """Return a copy of `value`, a ROS message or one of its fields, that can be unpickled without ROS installed.

    Each message becomes a `SimpleNamespace`, and each sequence becomes a list. Numbers, strings and bytes are
    unchanged.
    """
    if isinstance(value, (float, str, int, bytes)):
        return value
    if hasattr(value, "__len__"):
        return [_to_plain(item) for item in value]
    ros2 = hasattr(value, "get_fields_and_field_types")
    keys = value.get_fields_and_field_types() if ros2 else value.__slots__
    return SimpleNamespace(**{key: _to_plain(getattr(value, key)) for key in keys})


def _ignore_signals() -> None:
    """Ignore SIGINT, SIGTERM and SIGHUP, so that `pkill python` does not end the helper along with psmlab."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)


def main() -> None:
    """Run the helper process: start a ROS node, and then carry out calls for the psmlab process that started it.

    psmlab is first told whether the node has started. The command line has the file descriptor of the socket to psmlab,
    the arm's name, and the ROS domain ID, which may be empty.
    """
    descriptor, name, domain = sys.argv[1:]
    connection = Connection(int(descriptor))
    sys.setswitchinterval(0.0002)  # a command must not wait 5 ms behind ROS's threads
    try:
        helper = Helper(connection, import_module("crtk").ral, name, int(domain) if domain else None)
    except Exception as error:
        status = "unreachable" if isinstance(error, ConnectionError) else "unfit"
        connection.send_bytes(pickle.dumps((status, str(error)), PROTOCOL))
        return
    versions = f"ROS {1 if helper.ros1 else 2}, Python {platform.python_version()}"
    connection.send_bytes(pickle.dumps(("ready", versions), PROTOCOL))
    helper.run()


if __name__ == "__main__":
    main()
