"""A person at an arm's topics and at its clutch, who writes down what the arm does."""

import re
from functools import partial
from itertools import groupby

import numpy as np

from psmlab.hardware.transports.topics import TF, Joints, Stamped

EVENTS = ("operating_state", "desired_state", "goal_reached", "status", "warning", "error", "tool_type")
_STATUS_OF_INTEREST = re.compile(r"current state \w+|control \w+/\w+")


class Probe:
    """`bench` has the arm: its `name`, `version` and `transport`, `wait(seconds)` and `press_clutch(pressed)`."""

    def __init__(self, bench):
        self.bench, self.transport, self.wait = bench, bench.transport, bench.wait
        self.transcript, self.state = {}, None
        self._heard, self._advertised, self._periodic = [], set(), {}
        for topic in EVENTS:
            self.transport.subscribe(topic, partial(self._hear, topic), latched=True)
        self.wait_until(lambda: self.state)
        self.wait(0.5)
        self._heard.clear()

    def _hear(self, topic, value):
        self._heard.append((topic, value))
        if topic == "operating_state":
            self.state = value

    def wait_until(self, condition, seconds=20):
        for _ in range(round(seconds / 0.005)):
            if condition():
                return
            self.wait(0.005)
        raise AssertionError(f"timed out; the arm is {self.state}")

    def settle(self):
        """Wait until the arm is idle, and has said nothing for a while."""
        count = None
        while count != len(self._heard) or self.state.is_busy:
            count = len(self._heard)
            self.wait(0.3)
            self.wait_until(lambda: not self.state.is_busy)

    def prepare(self, *topics):
        """Connect beforehand, so that the time which that takes is no part of a trial."""
        new = set(topics) - self._advertised
        for topic in new:
            self.transport.advertise(topic)
        self._advertised |= new
        if new:
            self.wait_until(lambda: all(map(self.transport.has_listener, new)))
            self.wait(0.3)

    def send(self, topic, value=None, seconds=0.05):
        self.prepare(topic)
        self.transport.publish(topic, value)
        self.wait(seconds)

    def command(self, topic, value=None):
        """Send, and wait for all that follows from it."""
        self.send(topic, value)
        self.settle()

    def power_and_home(self):
        self.command("state_command", "enable")
        self.command("state_command", "home")
        self._heard.clear()

    def clutch(self, pressed):
        self.bench.press_clutch(pressed)
        self.wait(0.3)

    def collect(self, topic, seconds):
        """Every message of a periodic topic for so long."""
        if topic not in self._periodic:
            self._periodic[topic] = []
            self.transport.subscribe(topic, self._periodic[topic].append)
            self.wait_until(lambda: self.transport.has_publisher(topic))
        self._periodic[topic].clear()
        self.wait(seconds)
        return self.since_collect(topic)

    def since_collect(self, topic):
        """Every message of a periodic topic since the last `collect` began."""
        return list(self._periodic[topic])

    def stop_collecting(self, topic):
        """Returns `since_collect`. Receiving a topic takes time from the programs under test."""
        self.transport.unsubscribe(topic)
        return self._periodic.pop(topic)

    def read(self, topic):
        """The newest message of a periodic topic."""
        self.collect(topic, 0.03)
        self.wait_until(lambda: self._periodic[topic])
        return self._periodic[topic][-1]

    def joints(self, topic, part="position"):
        return np.array(getattr(self.read(topic), part))

    def outline(self, topic):
        """Whether a periodic topic is valid, and its names, sizes or frame."""
        if not self.collect(topic, 0.05) and not self.collect(topic, 0.5):
            return ["silent"]
        message = self.read(topic)
        if isinstance(message, Joints):
            return ["valid" if message.stamp else "invalid", *message.names, *map(len, message[1:4])]
        if isinstance(message, Stamped):
            return ["valid" if message.stamp else "invalid", self._anonymous(message.frame)]
        return list(message.shape)

    def transforms(self):
        """The pairs of frames that tf has now."""
        pairs = {f"{each.parent} > {each.child}" for message in self.collect(TF, 0.6) for each in message}
        return sorted(map(self._anonymous, pairs))

    def note(self, label, **facts):
        """Write down these facts, and the events since the last note. An event that repeats is written once."""
        heard, self._heard = self._heard, []

        def values(topic):
            return [value for name, value in heard if name == topic]

        statuses = [found[0] for text in values("status") if (found := _STATUS_OF_INTEREST.search(text))]
        events = {
            "operating_state": _changes(map(_in_words, values("operating_state"))),
            "desired_state": _changes(values("desired_state")),
            "status": _changes(statuses),
            "goal_reached": values("goal_reached"),
            "tool_type": _changes(values("tool_type")),
            "warned": bool(values("warning")),
            "erred": bool(values("error")),
        }
        entry = {key: value for key, value in events.items() if value}
        assert label not in self.transcript
        self.transcript[label] = entry | {key: _plain(value) for key, value in facts.items()}

    def forget(self):
        """Drop the events since the last note."""
        self._heard = []

    def _anonymous(self, text):
        return text.replace(self.bench.name, "ARM")


def _in_words(state):
    return " ".join([state.state, "homed" if state.is_homed else "unhomed", "busy" if state.is_busy else "idle"])


def _changes(values):
    return [value for value, _ in groupby(values)]


def _plain(value):
    if isinstance(value, np.ndarray | np.floating | float):
        return (np.round(value, 4) + 0.0).tolist()
    return bool(value) if isinstance(value, np.bool_) else value
