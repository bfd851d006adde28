"""Seeded schedules of faults for a real master. From tests/, `python -m virtual.master_schedules SEED` prints one."""

import math
import sys
from contextlib import closing
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from psmlab.hardware.master import feedback
from psmlab.hardware.master.real_master import TIMEOUT_WITHOUT_FORCE
from psmlab.hardware.transports.ending import USE_COMPENSATION, WRENCH
from psmlab.teleoperation import Law

from .master_lab import AS_THE_DVRK, MasterLab
from .promises import CROSSING, HELD_WITHIN, Broken, Promises
from .schedules import InjectedFault, Play, fault_maker, repeat

CAPS = {"max_force": 1.0, "max_force_rate": 20.0}
LONGEST_DELAY = 0.025
"""Seconds: what stands for the verdict, which would take longer than a hundred schedules."""
OLD_POSES_FOR = 0.2
"""Seconds for which a force may go on, on poses that are older than that."""


class Shoving(Law):
    """A force that is far beyond both caps."""

    force_bandwidth, fails = 0.0, False

    def reset(self, master, tool):
        self.t = 0.0

    def master_force(self, master, tool):
        if Shoving.fails:
            raise ZeroDivisionError
        self.t += self.dt
        return math.copysign(30, math.sin(12 * self.t)), 10, 0


class MasterSchedule(NamedTuple):
    force_feedback: bool
    helper: bool
    faults: tuple[InjectedFault, ...]
    jitter: float = 0.0
    seed: int = 0

    @classmethod
    def of(cls, seed):
        random = Random(seed)
        choices = [
            *(("freeze", whom) for whom in ("controller", "guard", "arm")),
            *(("kill", whom) for whom in ("controller", "guard")),
            *((kind, "") for kind in ("clutch", "tap", "leave", "ctrl-c", "exception", "pause", "lag", "gravity off")),
        ]
        fault = fault_maker(random)
        faults = sorted((fault(*each) for each in random.sample(choices, random.randint(1, 4))), key=lambda f: f.at)
        return cls(
            random.random() < 0.75, random.random() < 0.25, tuple(faults), random.choice((0, 0.002, 0.009)), seed
        )

    @property
    def opening(self):
        return self.force_feedback, self.helper


class MasterPromises(Promises):
    """What docs/hardware.md promises of a master."""

    def __init__(self, lab, force_feedback):
        super().__init__(lab)
        self._force_feedback = force_feedback
        self._patience = HELD_WITHIN + (0 if force_feedback else TIMEOUT_WITHOUT_FORCE)
        self._wrenches, self._last_wrench = {}, (0.0, np.zeros(3))
        self._supported_at = self.lagging_since = math.inf
        self._streamed_at = lab.machine.now

    def check(self):
        lab, mtm, now = self._lab, self._psm, self._lab.machine.now
        self._note_commands()
        if not self._somebody_can_act():
            self._able_since = now
        since = max(self._able_since, lab.arm.woke_at)
        if lab.force.any() and now - max(self._wrenches[tuple(lab.force)], since) > HELD_WITHIN:
            raise Broken("a force is still on, 0.1 s after it was sent")
        is_compensated = mtm.states.phase == "HOMED" and mtm.states.mode == "EFFORT" and mtm.compensating
        if mtm.servo.enabled and (is_compensated or not mtm.servo.torque_mode):
            self._supported_at = now
        elif now - max(self._supported_at, since) > self._patience:
            raise Broken("the arm has neither its servo nor its gravity compensation")

    def check_the_end(self):
        if self._ended_well() and self._psm.mode != "position":
            raise Broken("the arm is not held at the end")

    def _note_commands(self):
        published = self._lab.machine.published
        for when, sender, topic, value in published[self._read :]:
            if sender in ("arm", "person"):
                continue
            if topic not in AS_THE_DVRK and value not in ("resume", "pause"):
                raise Broken(f"the master is sent {topic} {value}")
            if topic == USE_COMPENSATION and not value:
                raise Broken("psmlab turns the gravity compensation off")
            if topic == WRENCH:
                self._check_wrench(when, value.value)
        self._read = len(published)

    def _check_wrench(self, when, wrench):
        force, (before, earlier) = wrench[3:], self._last_wrench
        self._wrenches[tuple(force)], self._last_wrench = when, (when, force)
        if wrench[:3].any() or np.linalg.norm(force) > CAPS["max_force"] * self._force_feedback + 1e-9:
            raise Broken(f"the wrench {wrench} is over its cap")
        allowed = CAPS["max_force_rate"] * min(when - before, CROSSING) + 1e-9
        was_overtaken = self._lab.guard.woke_at >= before  # another process has zeroed it, while the guard was frozen
        if force.any() and np.linalg.norm(force) - np.linalg.norm(earlier) > allowed and not was_overtaken:
            raise Broken("the force rises faster than its cap")
        if force.any() and when - max(self.lagging_since, self._lab.guard.woke_at) > OLD_POSES_FOR:
            raise Broken("the force goes on, on poses that are older than the law bears")


class MasterPlay(Play):
    """A lab in which the tool has just begun to follow."""

    def __init__(self, force_feedback, helper=False):
        self.lab = lab = MasterLab(helper=helper)
        self._calm_at, Shoving.fails = 0.0, False
        lab.make_ready()
        with patch.object(feedback, "longest_safe_delay", lambda *_: LONGEST_DELAY):
            lab.teleoperate(Shoving, force_feedback=force_feedback, **CAPS)
            lab.wait_until(lambda: "move_cp" in lab.commands() or not lab.controller.alive)
        self.promises = MasterPromises(lab, force_feedback)
        lab.take_the_handle()

    def through(self, schedule):
        self.schedule, lab = schedule, self.lab
        lab.machine.random.seed(schedule.seed)
        with closing(lab):
            last = max(fault.at + fault.seconds for fault in schedule.faults)
            self._end_run([*schedule.faults, InjectedFault("ctrl-c", last + 0.2)])
            self.promises.check_the_end()
            if isinstance(lab.result, Exception) or (
                lab.result and lab.result.status == "failed" and not Shoving.fails
            ):
                raise Broken(f"the run ends in {getattr(lab.result, 'reason', lab.result)!r}")

    def _inject(self, fault):
        lab, machine = self.lab, self.lab.machine
        match fault.kind:
            case "clutch" | "tap":
                lab.pedal("clutch", True)
                machine.at(machine.now + fault.seconds / (1 if fault.kind == "clutch" else 40), self._release)
            case "leave":
                lab.pedal("operator_present", False)
                machine.at(machine.now + fault.seconds, lab.pedal, "operator_present", True)
            case "exception":
                Shoving.fails = True
            case "lag":
                machine.lag["measured_cp"] = 0.045
                self.promises.lagging_since = machine.now
            case "gravity off":
                if lab.controller.running and lab.guard.running and lab.mtm.states.mode == "EFFORT":
                    lab.mtm.command(USE_COMPENSATION, False)
            case _:
                super()._inject(fault)

    def _release(self):
        self.lab.pedal("clutch", False)

    def _move_elsewhere(self):
        """No other program moves a master."""


if __name__ == "__main__":
    repeat(MasterSchedule.of(int(sys.argv[1])), MasterPlay)
