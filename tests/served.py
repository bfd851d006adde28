"""A served arm in a process of its own, and an ear on its topics."""

import os
import time
from itertools import count

import numpy as np

from psmlab.hardware import Address, DvrkBackend
from psmlab.hardware.transports.topics import with_role
from psmlab.sim import run
from support import start, wait_until

_NUMBERS = count()


class Served:
    def __init__(
        self,
        *arguments,
        name=None,
        spy=("hold", "servo_jf", "jaw/servo_jf", "jaw/servo_jp", "move_jp", "state_command"),
    ):
        self.name = name or f"TEST_{os.getpid()}_{next(_NUMBERS)}"
        self.process = start("serve", "--name", self.name, *arguments)
        self.heard, self.latest, self._advertised = [], {}, set()
        self.transport = Address(self.name).open()
        for topic in (*with_role("event"), *spy):
            self.transport.subscribe(
                topic, lambda value, topic=topic: self._hear(topic, value), topic in with_role("event")
            )
        wait_until(lambda: "ready" in self.latest.get("status", "") or self.process.poll() is not None, 120)
        assert self.process.poll() is None, self.process.communicate()

    def _hear(self, topic, value):
        self.heard.append((time.monotonic(), topic, value))
        self.latest[topic] = value

    def messages(self, topic):
        return [value for _, name, value in self.heard if name == topic]

    def read(self, topic):
        """The next message on a periodic topic."""
        if topic not in self.latest:
            self.transport.subscribe(topic, lambda value: self.latest.__setitem__(topic, value))
        self.latest[topic] = None
        return wait_until(lambda: None if self.latest[topic] is None else [self.latest[topic]], 5)[0]

    def send(self, topic, value=None):
        if topic not in self._advertised:
            self._advertised.add(topic)
            self.transport.advertise(topic)
            time.sleep(0.1)
        self.transport.publish(topic, value)
        time.sleep(0.03)

    def make_ready(self):
        for command, done in (
            ("enable", lambda state: state.state == "ENABLED"),
            ("home", lambda state: state.is_homed),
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

    def assert_held(self):
        """Powered, in position mode, and still."""
        wait_until(lambda: self.messages("hold") and "effort" not in self.latest["status"], 5)
        time.sleep(0.4)
        before, _, after = self.q, time.sleep(0.3), self.q  # its velocities are noisy
        assert self.state.ready and abs(after - before).max() < 0.01 * 0.3

    def close(self):
        self.transport.close()
        self.process.kill()
        self.process.communicate()
