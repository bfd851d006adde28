"""ROS 1 or ROS 2 through crtk_python_client, which `ros_helper` runs under the Python of a lab's own workspace."""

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
from .topics import SERVICES, TOPICS, Answer, Query

_PROMPT_DISCOVERY = Path(__file__).with_name("prompt_discovery.xml")
_START_TIME, _PATIENCE = 30.0, 3 * ros_helper.HEARTBEAT


class CrtkTransport(Transport):
    """`python` is the workspace's. By default it is PSMLAB_ROS_PYTHON, or else the first that can import the client.

    `prompt` makes it quicker for new nodes to find, at the cost of some traffic, unless the lab has its own profile.
    """

    def __init__(self, name: str, domain: int | None, python: str | None = None, prompt: bool = False) -> None:
        failures = []
        self._environment = {"FASTRTPS_DEFAULT_PROFILES_FILE": str(_PROMPT_DISCOVERY)} if prompt else {}
        for self.python in _pythons(python or os.environ.get("PSMLAB_ROS_PYTHON")):
            verdict, self.versions = self._start(name, domain)
            if verdict == "ready":
                break
            self._dismiss()
            if verdict == "unreachable":
                raise PsmlabError(self.versions)
            failures.append(f"{self.python}: {self.versions}")
        else:
            raise InputError(
                f"crtk_python_client cannot be imported ({'; '.join(failures)}). Source your dVRK workspace first, and "
                "name its Python with --ros-python if that is none of these; or use --transport dds. PyPI's `crtk` is "
                "an unrelated project."
            )
        self._callbacks = defaultdict[str, list[Callable[[Any], None]]](list)
        self._answers: dict[str, Callable[[Query], Answer]] = {}
        self._listened, self._published, self._sending = set[str](), set[str](), Lock()
        self._silence, self._checked = 0.0, 0.0
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def subscribe(self, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        kind, role = TOPICS[topic]
        self._callbacks[topic].append(callback)
        if len(self._callbacks[topic]) == 1:  # rclpy is slow, and only the newest state matters
            self._call("subscribe", topic, kind, 1 if role == "periodic" else TOPICS[topic].depth, latched)

    def unsubscribe(self, topic: str) -> None:
        if self._callbacks[topic]:
            self._callbacks[topic] = []
            self._call("unsubscribe", topic)

    def advertise(self, topic: str) -> None:
        self._call("advertise", topic, TOPICS[topic].type, TOPICS[topic].depth, TOPICS[topic].latched)

    def has_listener(self, topic: str) -> bool:
        return topic in self._listened

    def has_publisher(self, topic: str) -> bool:
        return topic in self._published

    def publish(self, topic: str, value: Any = None) -> None:
        self._call("publish", topic, encode(plain_message, TOPICS[topic].type, value))

    def offer(self, service: str, answer: Callable[[Query], Answer]) -> None:
        self._answers[service] = answer
        self._call("offer", service, SERVICES[service])

    def check(self) -> None:
        """Time for which we were held up ourselves hardly counts, since the whole machine may have been."""
        before, self._checked = self._checked, time.monotonic()
        self._silence += min(self._checked - before, ros_helper.HEARTBEAT)
        if self._silence > _PATIENCE:
            self._process.kill()  # or it would wake with old commands still to send
            raise SafetyStop("The helper process that runs the ROS client has stalled or ended.")

    def close(self) -> None:
        with suppress(SafetyStop):
            self._call("close")
        self._reader.join(3.0)
        self._dismiss()

    def _start(self, name: str, domain: int | None) -> tuple[str, str]:
        """The helper's verdict, and its versions or what it lacks."""
        self._line: Connection
        self._line, theirs = Pipe()
        arguments = [str(theirs.fileno()), name, "" if domain is None else str(domain)]
        with theirs:  # a session of its own, so that Ctrl-C and Ctrl-Z do not reach it
            self._process = subprocess.Popen(
                [self.python, "-B", ros_helper.__file__, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env=self._environment | dict(os.environ),
            )
        with suppress(EOFError):
            if self._line.poll(_START_TIME):
                verdict, text = pickle.loads(self._line.recv_bytes())
                return verdict, text
        return "unfit", "it did not run the helper, which needs Python 3.8 or later"

    def _dismiss(self) -> None:
        """A helper that froze must not wake up later, with commands still to send."""
        self._process.kill()
        self._process.wait()
        self._line.close()

    def _call(self, *words: Any) -> None:
        try:
            with self._sending:
                self._line.send_bytes(pickle.dumps(words, ros_helper.PROTOCOL))
        except OSError:
            raise SafetyStop("The helper process that runs the ROS client has ended.") from None

    def _read(self) -> None:
        with suppress(EOFError, OSError, SafetyStop):
            while True:
                words, self._silence = pickle.loads(self._line.recv_bytes()), 0.0
                match words:
                    case "message", topic, message:
                        value = decode(TOPICS[topic].type, message)
                        for callback in self._callbacks[topic]:
                            callback(value)
                    case "peers", listened, published:
                        self._listened, self._published = listened, published
                    case "request", service, request:
                        response = respond(plain_message, SERVICES[service], request, self._answers[service])
                        self._call("respond", response)


def _pythons(named: str | None) -> list[str]:
    """A ROS 2 workspace puts its Python's version in PYTHONPATH; ROS 1 uses the system's."""
    if named:
        if not (found := shutil.which(os.path.expanduser(named))):  # noqa: PTH111
            raise InputError(f"The workspace's Python, '{named}', is not a program that can be run.")
        return [found]
    versions = re.findall(r"python3\.\d+", os.environ.get("PYTHONPATH", ""))
    names = [*(f"/usr/bin/{version}" for version in versions), "/usr/bin/python3", sys.executable, *versions, "python3"]
    return list(dict.fromkeys(filter(None, map(shutil.which, names))))
