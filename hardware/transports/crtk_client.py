"""The transport "crtk": ROS 1 or ROS 2 through crtk_python_client.

The client runs in a helper process, `ros_helper`, under the Python of the lab's own ROS workspace.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from threading import Lock, Thread
from typing import Any

from ...common.errors import InputError, PsmlabError, SafetyStop
from . import ros_helper
from .base import Transport
from .definitions import plain_message
from .messages import decode, encode, respond
from .topics import SERVICES, TOPICS, KinematicsRequest, KinematicsResponse

_PROMPT_DISCOVERY = Path(__file__).with_name("prompt_discovery.xml")
"""The path of a Fast DDS profile that makes a node announce itself every 0.1 s, instead of every 3 s."""
_START_TIMEOUT = 30.0
"""How long psmlab waits for its ROS helper, the process that runs crtk_python_client, to start, in seconds."""
_SILENCE_TIMEOUT = 3 * ros_helper.HEARTBEAT
"""How long the ROS helper process may send psmlab nothing, in seconds, before it counts as stalled and is killed."""


class CrtkTransport(Transport):
    """A transport that runs crtk_python_client in a helper process.

    Args:
        name: The arm's ROS name.
        domain: The ROS 2 domain ID, or None to leave it to the environment.
        python: The workspace's Python interpreter. By default it is PSMLAB_ROS_PYTHON, or else the first interpreter
            that can import the client.
        prompt: Whether to let new nodes discover this one sooner, at the cost of some traffic. It has no effect if the
            lab has its own Fast DDS profile.

    Attributes:
        python: The interpreter that runs the helper.
        versions: The helper's versions of ROS and Python, as in "ROS 1, Python 3.8.10".
    """

    def __init__(self, name: str, domain: int | None, python: str | None = None, prompt: bool = False) -> None:
        failures = []
        self._environment = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(_PROMPT_DISCOVERY)} if prompt else {}
        for candidate in _candidate_pythons(python or os.environ.get("PSMLAB_ROS_PYTHON")):
            self.python = candidate
            status, self.versions = self._start(name, domain)  # after a failure, `versions` has its reason
            if status == "ready":
                break
            self._kill_helper()
            if status == "unreachable":
                raise PsmlabError(self.versions)
            failures.append(f"{self.python}: {self.versions}")
        else:
            raise InputError(
                f"crtk_python_client cannot be imported ({'; '.join(failures)}). Source your dVRK workspace first. If "
                "the workspace's Python is not among those listed, give it with --ros-python. For ROS 2 you can "
                "instead use --transport dds, which needs no workspace. PyPI's `crtk` is an unrelated project."
            )
        self._callbacks: defaultdict[str, list[Callable[[Any], None]]] = defaultdict(list)
        self._service_handlers: dict[str, Callable[[KinematicsRequest], KinematicsResponse]] = {}
        self._listened: set[str] = set()
        self._published: set[str] = set()
        self._send_lock = Lock()
        self._silence = 0.0  # seconds since the helper last sent anything
        self._checked_at = 0.0
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """Call `callback` with each message of `topic`, on the thread that reads from the ROS helper process.

        If `latched` is true, the first subscription to a topic also gets the messages that the publisher has kept.
        """
        kind, role = TOPICS[topic]
        self._callbacks[topic].append(callback)
        if len(self._callbacks[topic]) == 1:
            # A periodic topic queues only one message: rclpy is slow, and only the newest state matters.
            self._call("subscribe", topic, kind, 1 if role == "periodic" else TOPICS[topic].depth, latched)

    def unsubscribe(self, topic: str) -> None:
        """Remove every callback of `topic`, and tell the process that runs the ROS client to stop receiving it."""
        if self._callbacks[topic]:
            self._callbacks[topic] = []
            self._call("unsubscribe", topic)

    def advertise(self, topic: str) -> None:
        """Create a publisher for `topic`, in the helper process that runs the ROS client."""
        self._call("advertise", topic, TOPICS[topic].type, TOPICS[topic].depth, TOPICS[topic].latched)

    def has_listener(self, topic: str) -> bool:
        """Return whether `topic` has a subscriber, according to the latest report from the ROS helper process."""
        return topic in self._listened

    def has_publisher(self, topic: str) -> bool:
        """Return whether `topic` has a publisher, according to the latest report from the ROS helper process."""
        return topic in self._published

    def publish(self, topic: str, value: Any = None) -> None:
        """Publish `value` on `topic`, through the helper process that runs the ROS client.

        Raise `SafetyStop` if that process has ended.
        """
        self._call("publish", topic, encode(plain_message, TOPICS[topic].type, value))

    def offer(self, service: str, answer: Callable[[KinematicsRequest], KinematicsResponse]) -> None:
        """Offer the ROS kinematics `service`, through the helper process that runs the ROS client.

        The function `answer` is called with each request, and returns the response.
        """
        self._service_handlers[service] = answer
        self._call("offer", service, SERVICES[service])

    def check(self) -> None:
        """Kill the ROS helper process and raise `SafetyStop` if it has sent nothing for `_SILENCE_TIMEOUT` seconds.

        The time between two calls of this method adds at most `ros_helper.HEARTBEAT` seconds to the measured silence. A
        longer gap may mean that the whole machine stalled, which is not the helper's fault.
        """
        before, self._checked_at = self._checked_at, time.monotonic()
        self._silence += min(self._checked_at - before, ros_helper.HEARTBEAT)
        if self._silence > _SILENCE_TIMEOUT:
            self._process.kill()  # otherwise it could wake up later and send old commands
            raise SafetyStop(
                "The helper process that runs the ROS client has stalled or ended. "
                "psmlab reaches the arm through that process. Close other programs that load this computer, and "
                "run again."
            )

    def close(self) -> None:
        """Ask the helper process that runs the ROS client to exit, and kill it if it has not done so within 3 s."""
        with suppress(SafetyStop):
            self._call("close")
        self._reader.join(3.0)
        self._kill_helper()

    def _start(self, name: str, domain: int | None) -> tuple[str, str]:
        """Start the ROS helper process with the interpreter `self.python`, and return a (status, text) pair.

        The status "ready" means success, and the text then gives the helper's versions of ROS and Python. The status
        "unreachable" means that no ROS master answers, and "unfit" that this interpreter cannot run crtk_python_client.
        With either failure, the text gives the reason.
        """
        self._connection: Connection
        self._connection, helper_end = Pipe()
        arguments = [str(helper_end.fileno()), name, "" if domain is None else str(domain)]
        with helper_end:  # the helper gets a session of its own, so that Ctrl-C and Ctrl-Z do not reach it
            self._process = subprocess.Popen(
                [self.python, "-B", ros_helper.__file__, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[helper_end.fileno()],
                start_new_session=True,
                env=self._environment | dict(os.environ),
            )
        with suppress(EOFError):
            if self._connection.poll(_START_TIMEOUT):
                status, text = pickle.loads(self._connection.recv_bytes())
                return status, text
        return "unfit", ("this interpreter did not run psmlab's ROS helper script, which needs Python 3.8 or later")

    def _kill_helper(self) -> None:
        """Kill the helper process, so that one which has frozen cannot wake up later and send old commands."""
        self._process.kill()
        self._process.wait()
        self._connection.close()

    def _call(self, *method_and_arguments: Any) -> None:
        """Ask the ROS helper process to call a method of its `Helper` object, and return without waiting for the call.

        The first argument is the method's name, such as "publish". The other arguments are passed to that method.
        """
        try:
            with self._send_lock:
                self._connection.send_bytes(pickle.dumps(method_and_arguments, ros_helper.PROTOCOL))
        except OSError:
            raise SafetyStop(
                "The helper process that runs the ROS client has ended. "
                "psmlab reaches the arm through that process. Look above for any error that it printed, and run "
                "again."
            ) from None

    def _read(self) -> None:
        """Handle everything that the ROS helper process sends, until the connection to it closes.

        The helper sends the messages of subscribed topics, service requests, and periodic reports of which topics have
        subscribers and publishers.
        """
        with suppress(EOFError, OSError, SafetyStop):
            while True:
                report = pickle.loads(self._connection.recv_bytes())
                self._silence = 0.0
                match report:
                    case "message", topic, message:
                        value = decode(TOPICS[topic].type, message)
                        for callback in self._callbacks[topic]:
                            callback(value)
                    case "peers", listened, published:
                        self._listened, self._published = listened, published
                    case "request", service, request:
                        response = respond(plain_message, SERVICES[service], request, self._service_handlers[service])
                        self._call("respond", response)


def _candidate_pythons(chosen: str | None) -> list[str]:
    """Return the paths of the Python interpreters with which to try to run the ROS helper process, in order.

    If the user has `chosen` an interpreter, the list has only that one. Otherwise it begins with any version of Python
    that PYTHONPATH names, since a ROS 2 workspace puts its version there. Next is the system's Python, which ROS 1
    uses, and then the Python that runs psmlab.
    """
    if chosen:
        if not (path := shutil.which(os.path.expanduser(chosen))):  # noqa: PTH111
            raise InputError(
                f"The ROS workspace's Python, '{chosen}', is not a program that can be run. Give the path of its "
                "interpreter with --ros-python."
            )
        return [path]
    versions = re.findall(r"python3\.\d+", os.environ.get("PYTHONPATH", ""))
    names = [*(f"/usr/bin/{version}" for version in versions), "/usr/bin/python3", sys.executable, *versions, "python3"]
    return list(dict.fromkeys(filter(None, map(shutil.which, names))))
