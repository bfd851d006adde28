"""A served scene on a simulated machine, with the real backend and a guard for each arm."""

from random import Random

from psmlab.hardware import DvrkBackend, Quirks
from psmlab.hardware.client.watchdog import Watchdog
from psmlab.hardware.served.bridge import Bridge, advertise
from psmlab.hardware.served.scene_server import ServedScene
from psmlab.hardware.served.virtual_psm import STEP
from psmlab.sim import ScenePlan

from .lab import Lab
from .machine import Machine, Namespace, Pipe, Process, Topics


class SceneLab(Lab):
    """Where a `Lab` has one arm, this takes the arm's name."""

    def __init__(self, scene, **quirks):
        self.machine, plan = Machine(Random(0)), ScenePlan.of(scene)
        self.arm, person = Process(self.machine, "arm"), Process(self.machine, "person")
        self.spaces = {name: Namespace(self.machine) for name in (*plan.experiments, plan.endoscope.name)}
        self.people = {name: Topics(person, space) for name, space in self.spaces.items()}
        links = {name: Topics(self.arm, space) for name, space in self.spaces.items()}
        for name, link in links.items():
            advertise(link, Quirks(**quirks), "ECM" if name == plan.endoscope.name else "PSM")
        self.served = ServedScene(plan, Quirks(**quirks), lambda name: links[name].publish, clock=self.arm)
        self.arms, self.guards = {**self.served.psms, plan.endoscope.name: self.served.ecm}, {}
        for name, psm in self.served.psms.items():
            links[name].publish("tool_type", psm.tool_type)
            psm.set_ratio("", 1.0)
        self.arm.start(lambda: self._serve([Bridge(arm, links[name]) for name, arm in self.arms.items()]))
        self.wait(STEP)

    def _serve(self, bridges):
        while True:
            for _ in range(10):
                self.arm.sleep(STEP)
                for bridge in bridges:
                    bridge.step()
                self.served.step()
            for bridge in bridges:
                bridge.publish(self.arm.time())

    def open(self, address):
        return Topics(self.controller, self.spaces[address.name])

    def start_guard(self, address, timeout):
        self.guards[address.name] = guard = Process(self.machine, "guard")
        ours = Pipe(self.controller)
        theirs, topics = Pipe(guard, ours), Topics(guard, self.spaces[address.name])

        def main():
            if (watch := Watchdog(topics, theirs, timeout)).connect():
                watch.keep_watch()
            topics.close()

        guard.start(main)
        return ours

    def backends(self, confirm=lambda plan: True, **overrides):
        return {name: DvrkBackend(name, confirm=confirm, host=self, **overrides) for name in self.served.psms}

    def send(self, name, topic, value=None, seconds=0.01):
        self.people[name].publish(topic, value)
        self.wait(seconds)

    def read(self, name, topic):
        """The next message on a periodic topic."""
        heard = []
        self.people[name].subscribe(topic, heard.append)
        self.wait_until(lambda: heard)
        self.people[name].unsubscribe(topic)
        return heard[0]

    def make_ready(self, *names):
        for name in names:
            self.send(name, "state_command", "enable", 0.11)
            self.send(name, "state_command", "home", 0.31)

    def messages(self, name, topic):
        return [value for _, _, each, value in self.spaces[name].published if each == topic]

    def commands(self):
        spaces = self.spaces.values()
        return {topic for space in spaces for _, who, topic, _ in space.published if who not in ("arm", "person")}

    def assert_held(self):
        self.wait(0.4)
        before = [psm.q for psm in self.served.psms.values()]
        self.wait(0.3)
        for psm, q in zip(self.served.psms.values(), before, strict=True):
            assert psm.states.ready and psm.mode == "position" and not psm.setpoint[1].any()
            assert abs(psm.q - q).max() < 0.003
