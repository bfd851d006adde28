"""Processes, pipes and topics on simulated time, in one thread. Given a seed, it does the same thing every time.

A process is a greenlet. Each of its calls to the machine is a step, at which it can be frozen, killed or interrupted.
"""

import signal
from collections import defaultdict, deque
from heapq import heappop, heappush
from itertools import count

from greenlet import GreenletExit, getcurrent, greenlet

from psmlab.hardware.transports import Transport
from psmlab.hardware.transports.topics import TOPICS

EPOCH = 1_700_000_000.0
QUICK = 0.0002
"""Seconds that a message takes at the least."""


class Machine:
    def __init__(self, random):
        self.now, self.random, self.processes = 0.0, random, []
        self.jitter = 0.0
        """The most that a message is late by, on top of `QUICK`. Each topic keeps its own order, and no other."""
        self.lag = defaultdict(float)
        """By topic, on top of that."""
        self.subscriptions, self.latched, self.published = defaultdict(list), defaultdict(list), []
        """The last has every command and event: when, by whom, on which topic, and what."""
        self.advertised = set()
        self._due, self._order = [], count()

    def at(self, when, action, *arguments):
        heappush(self._due, (when, next(self._order), action, arguments))

    def run(self, seconds, until=lambda: False):
        """Returns whether `until` came true."""
        end, due = self.now + seconds, self._due
        while due and due[0][0] <= end:
            self.now, _, action, arguments = heappop(due)
            action(*arguments)
            if until():
                return True
        self.now = end
        return False

    def close(self):
        for process in self.processes:
            process.kill()


class Namespace:
    """The same machine, with topics of its own: those of one arm among several."""

    def __init__(self, machine):
        self._machine = machine
        self.subscriptions, self.latched, self.published = defaultdict(list), defaultdict(list), []
        self.advertised = set()

    def __getattr__(self, name):
        return getattr(self._machine, name)


class Process:
    """It is also its own module `time`."""

    def __init__(self, machine, name):
        self.machine, self.name, self.alive, self.frozen = machine, name, True, False
        self.was_killed, self.finished = False, 0.0
        """The latter is when it ended by itself."""
        self.woke_at, self.on_exit, self.on_wake = 0.0, [], []
        self._greenlet, self._wait, self._traps, self._overslept = None, 0, [], False
        machine.processes.append(self)

    @property
    def running(self):
        return self.alive and not self.frozen

    def start(self, main):
        def live():
            main()
            self.finished = self.machine.now * self.alive
            self._end()

        self._greenlet = greenlet(live, _root())
        self.machine.at(self.machine.now, self.resume, self._wait)

    def monotonic(self):
        self.step()
        return self.machine.now

    def time(self):
        return self.monotonic() + EPOCH

    def sleep(self, seconds):
        self.block(seconds)

    def block(self, seconds, on_block=None):
        """Until the time is up, or until something calls what `on_block` is given."""
        self.step()
        self._wait += 1
        if on_block:
            on_block(lambda wait=self._wait: self.machine.at(self.machine.now + QUICK, self.resume, wait))
        if seconds is not None:
            self.machine.at(self.machine.now + seconds, self.resume, self._wait)
        _root().switch()
        self.step()

    def resume(self, wait):
        if self.alive and wait == self._wait:
            self._overslept = self.frozen
            if not self.frozen:
                self._wait += 1
                self._greenlet.switch()

    def step(self):
        if getcurrent() is not self._greenlet:  # a callback, on another thread of this process
            return
        while self._traps and self.alive and next(self._traps[0][0]) <= 0:
            self._traps.pop(0)[1]()
            if self.frozen and self.alive:
                self._overslept = True
                _root().switch()
        if not self.alive:
            raise GreenletExit

    def trap(self, steps, action):
        """Do it just before the process's step of this number, counted from now."""
        self._traps.append((count(steps, -1), action))

    def freeze(self, seconds):
        if self.running:
            self.frozen = True
            self.machine.at(self.machine.now + seconds, self._wake)

    def interrupt(self):
        """Ctrl-C, from a trap. It goes to the handler that the run has set."""
        if (handler := signal.getsignal(signal.SIGINT)) is not signal.default_int_handler:
            handler(signal.SIGINT, None)

    def kill(self):
        if self.alive:
            self.was_killed = True
            self._end()
            if self._greenlet and self._greenlet is not getcurrent():  # it unwinds, and each step of that fails
                self._greenlet.parent = getcurrent()
                self._greenlet.throw()

    def _end(self):
        self.alive = False
        while self.on_exit:
            self.on_exit.pop()()

    def _wake(self):
        """Its threads get going in any order."""
        machine, self.frozen, self.woke_at = self.machine, False, self.machine.now
        for action in self.on_wake:
            action()
        if self._overslept:
            machine.at(machine.now + machine.random.uniform(0, 0.002), self.resume, self._wait)


def _root():
    root = getcurrent()
    while root.parent:
        root = root.parent
    return root


class Pipe:
    """One end of a `Line`."""

    def __init__(self, process, other=None):
        self.process, self.other, self._data, self._open, self._notify = process, other, b"", True, None
        if other:
            other.other = self
        process.on_exit.append(self._close)

    def waiting(self, seconds):
        self.process.step()
        if not self._data and self.other._open and seconds != 0:
            self.process.block(seconds, lambda notify: setattr(self, "_notify", notify))
        return bool(self._data) or not self.other._open

    def read(self):
        self.process.step()
        data, self._data = self._data, b""
        return data

    def write(self, data):
        self.process.step()
        if sent := self._open and self.other.process.alive:
            self.other._data += data
            self.other._nudge()
        return sent

    def close(self):
        self.process.step()
        self._close()

    def kill(self):
        self.process.step()
        self.other.process.kill()

    def _close(self):
        self._open = False
        self.other._nudge()

    def _nudge(self):
        if notify := self._notify:
            self._notify = None
            notify()


class _Subscription:
    def __init__(self, process, topic, callback):
        self.process, self.callback, self.open = process, callback, True
        self.backlog, self.last_due = deque(maxlen=TOPICS[topic].depth), defaultdict(float)

    def arrive(self, value):
        if self.process.frozen or self.backlog:
            self.backlog.append(value)
        elif self.open and self.process.alive:
            self.callback(value)

    def catch_up(self):
        while self.backlog and self.open and self.process.running:
            self.callback(self.backlog.popleft())


class Topics(Transport):
    """Reliable and keep-last, as the dVRK's are."""

    def __init__(self, process, namespace=None):
        self.clock, self._machine, self._own = process, namespace or process.machine, defaultdict(list)
        process.on_wake.append(self._catch_up)
        process.on_exit.append(self._close)

    def subscribe(self, topic, callback, latched=False):
        self.clock.step()
        self._own[topic].append(subscription := _Subscription(self.clock, topic, callback))
        self._machine.subscriptions[topic].append(subscription)
        for sender, value in self._machine.latched[topic] if latched else ():
            self._send(sender, subscription, topic, value)

    def unsubscribe(self, topic):
        for subscription in self._own.pop(topic, ()):
            subscription.open = False
            self._machine.subscriptions[topic].remove(subscription)

    def advertise(self, topic):
        self.clock.step()
        self._machine.advertised.add(topic)

    def has_publisher(self, topic):
        return topic in self._machine.advertised

    def has_listener(self, topic):
        return bool(self._machine.subscriptions[topic])

    def publish(self, topic, value=None):
        self.clock.step()
        machine, role = self._machine, TOPICS[topic].role
        if role not in ("periodic", "slow"):
            machine.published.append((machine.now, self.clock.name, topic, value))
        if role == "event":
            machine.latched[topic].append((self, value))
        for subscription in machine.subscriptions[topic]:
            self._send(self, subscription, topic, value)

    def close(self):
        self.clock.step()
        self._close()

    def _close(self):
        for topic in list(self._own):
            self.unsubscribe(topic)

    def _send(self, sender, subscription, topic, value):
        machine = self._machine
        late = QUICK + machine.lag[topic] + machine.jitter * machine.random.random() ** 3
        subscription.last_due[sender] = due = max(machine.now + late, subscription.last_due[sender])
        machine.at(due, subscription.arrive, value)

    def _catch_up(self):
        for subscriptions in self._own.values():
            for subscription in subscriptions:
                self._machine.at(self._machine.now + self._machine.random.uniform(0, 0.002), subscription.catch_up)
