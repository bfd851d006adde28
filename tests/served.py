"""A served arm in a process of its own, and an ear on its topics."""

import json
import os
import time
from itertools import count
from pathlib import Path

import numpy as np
import stalls

from psmlab.hardware import Address, DvrkBackend
from psmlab.hardware.transports.topics import topics_with_role
from psmlab.scenarios import Line
from psmlab.sim import run
from support import start, wait_until

_NUMBERS = count()
NEAR_HOME = Line(start=(0, 0, -0.1135), end=(0.01, 0, -0.1135), duration=4)
SLOW = ("line", "--set", "start=0,0,-0.1135", "--set", "end=0.01,0,-0.1135", "--duration", 20)
FAST = ("circle", "--set", "center=0,0,-0.12", "--set", "radius=0.04", "--set", "sweep=720", "--set", "timing=lspb")
FAST += ("--duration", 5)


def child(parent, word):
    """The process that `parent` has started with this word in its command line."""
    children = Path(f"/proc/{parent}/task/{parent}/children").read_text().split()
    return next(int(pid) for pid in children if word in Path(f"/proc/{pid}/cmdline").read_text())


def outcome(process):
    """What a run that has been stopped says."""
    out, err = process.communicate(timeout=60)
    assert process.returncode == 1 and "Traceback" not in err, out + err
    return json.loads(out)


class Served:
    def __init__(
        self,
        *arguments,
        name=None,
        transport="dds",
        arm=None,
        arm_name="",
        beside=None,
        spy=("hold", "free", "servo_jf", "servo_jp", "jaw/servo_jf", "jaw/servo_jp", "move_jp", "state_command"),
    ):
        """An arm `beside` another is one more of that one's scene. `arm` is a name within a scene.

        `arm_name` goes into the name of a single arm, as an MTM's side must.
        """
        self.namespace = beside.namespace if beside else name or f"TEST_{arm_name}{os.getpid()}_{next(_NUMBERS)}"
        self.name = f"{self.namespace}/{arm}" if arm else self.namespace
        flags = ("--name", self.namespace, "--transport", transport)
        self.process = beside.process if beside else start("serve", *flags, *arguments)
        self._runs = []
        self.heard, self.latest, self._advertised, self.mode = [], {}, set(), "position"
        self.transport = Address(self.name, transport).open()
        for topic in (*topics_with_role("event"), *spy):
            self.transport.subscribe(
                topic, lambda value, topic=topic: self._hear(topic, value), topic in topics_with_role("event")
            )
        wait_until(lambda: f"{self.name}: ready" in self.messages("status") or self.process.poll() is not None, 120)
        assert self.process.poll() is None, self.process.communicate()

    def _hear(self, topic, value):
        self.heard.append((time.monotonic(), topic, value))
        self.latest[topic] = value
        if topic == "warning" and "cannot keep time" in value:
            stalls.reported.append(value)
        if topic == "status" and value.endswith("_MODE") and "UNDEFINED" not in value:
            self.mode = "effort" if "EFFORT" in value else "position"

    def messages(self, topic):
        return [value for _, name, value in self.heard if name == topic]

    def first(self, topic):
        """When it was first heard."""
        return wait_until(lambda: next((when for when, name, _ in self.heard if name == topic), None), 5)

    def read(self, topic, seconds=5):
        """The next message on a periodic topic."""
        if topic not in self.latest:
            self.transport.subscribe(topic, lambda value: self.latest.__setitem__(topic, value))
        self.latest[topic] = None
        return wait_until(lambda: None if self.latest[topic] is None else [self.latest[topic]], seconds)[0]

    def send(self, topic, value=None):
        if topic not in self._advertised:
            self._advertised.add(topic)
            self.transport.advertise(topic)
            wait_until(lambda: self.transport.has_listener(topic), 5)
            time.sleep(0.1)  # for the arm to find us in turn
        self.transport.publish(topic, value)
        time.sleep(0.03)

    def make_ready(self):
        for command, done in (
            ("enable", lambda state: state.state == "ENABLED"),
            ("home", lambda state: state.is_homed and not state.is_busy),
        ):
            self.send("state_command", command)
            wait_until(lambda done=done: done(self.state), 5)

    @property
    def state(self):
        return self.latest["operating_state"]

    @property
    def q(self):
        return np.array(self.read("measured_js").position)

    def run(self, scenario, controller, **settings):
        backend = DvrkBackend(self.name, confirm=lambda plan: True)
        return run(scenario, controller, backend=backend, **{"arm": "identified", "control_rate": 250} | settings)

    def start_run(self, *arguments):
        """`psmlab run` on this arm, in a process of its own, into the folder r."""
        flags = ("--backend", "dvrk", "--name", self.namespace, "--arm", "identified", "--yes", "--no-report", "--json")
        self._runs.append(start("run", *arguments, *flags, "--out", "r", "--force"))
        return self._runs[-1]

    def streaming(self, controller, *arguments):
        """That process, over a second into a fast path for `ik`, or a slow one for an effort controller."""
        path, topic = (FAST, "servo_jp") if controller == "ik" else (SLOW, "servo_jf")
        process = self.start_run(*path, "--controller", controller, *arguments)
        wait_until(lambda: len(self.messages(topic)) > 300 or process.poll() is not None)
        assert process.poll() is None, process.communicate()
        return process

    def assert_held(self):
        """Powered, in position mode, and still."""
        wait_until(lambda: self.messages("hold") and self.mode == "position", 5)
        time.sleep(0.4)
        before, _, after = self.q, time.sleep(0.3), self.q  # its velocities are noisy
        assert self.state.ready and abs(after - before).max() < 0.01 * 0.3

    def close(self):
        self.transport.close()
        for run_left_over in self._runs:  # by a test that failed
            run_left_over.kill()
        if not self.process.stdout.closed:
            self.process.kill()
            self.process.communicate()
