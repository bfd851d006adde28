"""The real backend, guard and served arm on a simulated machine, and a person beside them."""

from functools import partial
from random import Random

import numpy as np

from psmlab.hardware import DvrkBackend, Quirks
from psmlab.hardware.client.host import Host
from psmlab.hardware.client.remote_arm import listen_for_the_clutch, send_ending_command
from psmlab.hardware.client.watchdog import Watchdog
from psmlab.hardware.served.bridge import Bridge, advertise
from psmlab.hardware.served.clock import Clock
from psmlab.hardware.served.mtm.virtual_mtm import VirtualMtm
from psmlab.hardware.served.virtual_psm import STEP, VirtualPsm
from psmlab.hardware.transports.ending import CLUTCH, COMPENSATION, USE_COMPENSATION, LastResort
from psmlab.models import load_arm
from psmlab.sim import Experiment, Imperfections, execute
from psmlab.sim.loop import backend_for, simulated_backend

from .machine import Machine, Pipe, Process, Topics

IDENTIFIED = load_arm("identified")


class HelpedTopics(Topics):
    """As with `--transport crtk`: a helper notes what its owner sends, and finishes that if the owner dies."""

    def __init__(self, owner, helpers, joint_count):
        super().__init__(owner)
        self.helper = Process(owner.machine, "helper")
        topics = Topics(self.helper)
        self.resort = resort = LastResort(
            partial(send_ending_command, topics), self.helper, partial(topics.has_publisher, CLUTCH), joint_count
        )

        def on_state(state):
            resort.hear_state(*state[:3])
            if not state.is_busy:
                resort.note_idle()

        def finish():
            helpers.append(self.helper)
            topics.subscribe("setpoint_js", lambda joints: resort.hear_setpoint(*joints[:2]))
            resort.finish()

        topics.subscribe("operating_state", on_state, latched=True)
        listen_for_the_clutch(topics, resort)
        owner.on_exit.append(
            lambda: self.helper.start(finish) if resort.unfinished or resort.owes_compensation else self.helper.kill()
        )

    def subscribe(self, topic, callback, latched=False):
        def hear_compensation(joints):
            self.resort.hear_compensation(joints.effort)
            callback(joints)

        super().subscribe(topic, hear_compensation if topic == COMPENSATION else callback, latched)

    def publish(self, topic, value=None):
        super().publish(topic, value)
        self.resort.note(topic, getattr(value, "position", ()))
        if topic == USE_COMPENSATION:
            self.resort.note_compensation(value)

    def close(self):
        super().close()
        self.resort.dismiss()


class Lab(Host):
    """`catching_up` steps the arm as `psmlab serve` does after a stall. A real one goes on from where it was."""

    def __init__(
        self, arm=IDENTIFIED, *, rate=250, seed=0, world=None, flaws=None, catching_up=False, helper=False, **quirks
    ):
        self.machine, self._rate, self._catching_up, self._with_helper = (
            Machine(Random(seed)),
            rate,
            catching_up,
            helper,
        )
        self.arm, self.person = Process(self.machine, "arm"), Topics(Process(self.machine, "person"))
        self.controller = self.guard = self.result = None
        self.helpers = []
        self.after_step = []
        topics, quirks = Topics(self.arm), Quirks(**quirks)
        advertise(topics, quirks, arm.mechanism.kind)
        self.bodies = simulated_backend(backend_for(world, "fast"))
        arm_class = VirtualPsm if arm.mechanism.takes_instrument else VirtualMtm
        self.psm = arm_class(arm, self.bodies, flaws or Imperfections(), quirks, topics.publish, world, self.arm)
        if arm.mechanism.takes_instrument:
            topics.publish("tool_type", self.psm.tool_type)
        self.psm.set_ratio("", 1.0)
        self.arm.start(partial(self._serve, Bridge(self.psm, topics)))

    def _serve(self, bridge):
        clock = Clock(STEP, self.arm)
        while True:
            if self._catching_up:
                clock.wait()
            else:
                self.arm.sleep(STEP)
                clock.steps += 1
            bridge.step()
            if clock.is_due(self._rate):
                bridge.publish(clock.stamp if self._catching_up else self.arm.time())
            for watch in self.after_step:
                watch()

    def open(self, address):
        return self._topics_of(self.controller)

    def start_guard(self, address, timeout):
        self.guard = Process(self.machine, "guard")
        ours = Pipe(self.controller)
        theirs, topics = Pipe(self.guard, ours), self._topics_of(self.guard)

        def main():
            if (watch := Watchdog(topics, theirs, timeout, address.mechanism)).connect():
                watch.keep_watch()
            topics.close()

        self.guard.start(main)
        return ours

    def _topics_of(self, process):
        return (
            HelpedTopics(process, self.helpers, self.psm.mechanism.tip_joints) if self._with_helper else Topics(process)
        )

    def start(self, scenario, controller=None, **settings):
        """Begin a run, in a process of its own. `result` is then the run, or the error that refused it."""
        if not isinstance(experiment := scenario, Experiment):
            experiment = Experiment.of(scenario, controller, **{"arm": IDENTIFIED, "control_rate": 250} | settings)
        self.launch(lambda: execute(experiment, DvrkBackend(self.psm.name, confirm=lambda plan: True, host=self)))

    def finish(self, seconds=120):
        assert self.machine.run(seconds, lambda: not self.controller.alive), "psmlab never ended"
        if isinstance(self.result, Exception):
            raise self.result
        return self.result

    def run(self, scenario, controller=None, **settings):
        self.start(scenario, controller, **settings)
        return self.finish()

    def call(self, work, *arguments, **options):
        """In psmlab's process."""
        self.launch(partial(work, *arguments, **options))
        return self.finish()

    def launch(self, work):
        def main():
            try:
                self.result = work()
            except Exception as error:
                self.result = error

        self.controller, self.guard, self.result = Process(self.machine, "controller"), None, None
        self.controller.start(main)

    def wait(self, seconds):
        self.machine.run(seconds)

    def wait_until(self, condition, seconds=60):
        assert self.machine.run(seconds, condition), "timed out"

    def stream(self, seconds):
        """Wait until the run has streamed for so long."""
        published, first = self.machine.published, len(self.machine.published)
        self.wait_until(lambda: len(published) > first and published[-1][2] in ("servo_jp", "servo_jf"))
        self.wait(seconds)

    def send(self, topic, value=None, seconds=0.01):
        """As a person or another program."""
        self.person.publish(topic, value)
        self.wait(seconds)

    def make_ready(self):
        self.send("state_command", "enable", 0.11)
        self.send("state_command", "home", 0.31)

    def messages(self, topic):
        return [value for _, _, name, value in self.machine.published if name == topic]

    def commands(self):
        """The topics on which psmlab has sent anything."""
        return {topic for _, sender, topic, _ in self.machine.published if sender not in ("arm", "person")}

    def forget(self):
        self.machine.published.clear()

    def assert_held(self):
        """Powered, in position mode with no velocity, and still."""
        self.wait(0.4)
        before = self.psm.q
        self.wait(0.3)
        assert self.psm.states.ready and self.psm.mode == "position" and not self.psm.setpoint[1].any()
        assert (np.abs(self.psm.q - before) < 0.003 + np.array(self.psm.arm.parameters.servo.dead_band)).all()

    def close(self):
        self.machine.close()
