"""Seeded schedules of injected faults. From tests/, `python -m virtual.schedules SEED` prints what happens in one."""

import gc
import os
import sys
import traceback
import warnings
from contextlib import closing
from functools import cache
from itertools import groupby
from random import Random
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from psmlab.hardware.client import backend, rehearsal
from psmlab.hardware.transports.topics import Joints
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint
from psmlab.sim import Experiment, RunWarning

from .lab import IDENTIFIED, Lab
from .promises import Broken, Promises

VERSIONS, CONTROLLERS = ("2.2.1", "2.3.1", "2.4"), ("ik", "computed-torque")
CLOSED, STALE_JAW_GOAL = 0.2, 0.7
"""An earlier program has opened the jaw by a move, and closed it again by a stream."""
PATH = PointToPoint(start=(*HOME[:6], CLOSED), end=(0.12, 0.06, 0.125, 0.1, 0.1, 0, CLOSED), duration=0.6)
OLD_TORQUE = Joints(0, effort=(0, 0.3, 0, 0, 0, 0))
"""What an earlier program has left in the servo."""
HAND, SWING = np.array([15, 15, 500]), np.array([-0.25, 0, 0])
"""Its stiffness on the first three joints, and how far it takes them."""
STATES = ("measured_js", "jaw/measured_js", "setpoint_js", "jaw/setpoint_js")


class InjectedFault(NamedTuple):
    kind: str
    at: float
    """Seconds from the stream's first command, or from the approach's."""
    whom: str = ""
    seconds: float = 0.0
    steps: int = 0
    """It strikes after the process has taken this many more."""


def fault_maker(random):
    """A function that draws a fault of a kind. All its faults come close together."""
    centre, spread = random.uniform(0, 0.7), random.choice((0.005, 0.03, 0.15))

    def fault(kind, whom):
        seconds = random.uniform(*random.choice(((0.03, 0.13), (0.13, 0.5), (0.5, 1.6))))
        return InjectedFault(kind, max(centre + random.gauss(0, spread), 0), whom, seconds, random.randrange(16))

    return fault


class Schedule(NamedTuple):
    version: str
    controller: str
    faults: tuple[InjectedFault, ...]
    jitter: float = 0.0
    in_approach: bool = False
    helper: bool = False
    later_run: str = ""
    """The controller of a second run, with the clutch pressed in it."""
    seed: int = 0
    clutch_topic: str = "io"
    """On 2.4: "io" as on a physical arm, or "none"."""

    @classmethod
    def of(cls, seed):
        """Each process is frozen once at most and killed once at most. The faults come close together."""
        random = Random(seed)
        choices = [
            *(("freeze", whom) for whom in ("controller", "guard", "arm")),
            *(("kill", whom) for whom in ("controller", "guard")),
            *[("clutch", "")] * 3,
            *((kind, "") for kind in ("ctrl-c", "fault", "pause", "lag")),
        ]
        fault = fault_maker(random)
        drawn = dict.fromkeys(random.sample(choices, random.choice((1, 2, 2, 3, 3, 4))))
        return cls(
            random.choice(VERSIONS),
            random.choice(CONTROLLERS),
            tuple(sorted((fault(*choice) for choice in drawn), key=lambda fault: fault.at)),
            jitter=random.choice((0, 0.002, 0.009)),
            in_approach=random.random() < 0.12,
            helper=random.random() < 0.25,
            later_run=random.choice(CONTROLLERS) if random.random() < 0.08 else "",
            seed=seed,
            clutch_topic=random.choice(("io", "none")),
        )

    @property
    def opening(self):
        """All that decides what happens before the faults' clock starts."""
        clutch_topic = self.clutch_topic if self.version == "2.4" else "io"
        return self.version, self.controller, self.in_approach, self.helper, clutch_topic


@cache
def experiment_of(controller):
    return Experiment.of(PATH, controller, arm=IDENTIFIED, control_rate=250)


@cache
def _rehearsed(controller):
    return rehearsal.rehearse(experiment_of(controller), 250)


class Play:
    """A lab, brought to the moment from which a schedule with this opening counts."""

    def __init__(self, version, controller, in_approach=False, helper=False, clutch_topic="io"):
        self.lab = lab = Lab(version=version, helper=helper, clutch_topic=clutch_topic)
        self._hand, self._calm_at = None, 0.0
        lab.make_ready()
        lab.send("servo_jf", OLD_TORQUE, 0.003)
        lab.send("jaw/move_jp", Joints(0, (STALE_JAW_GOAL,)), 0.5)
        lab.send("jaw/servo_jp", Joints(0, (CLOSED,)), 0.2)
        self.promises = Promises(lab)
        lab.after_step.append(self._move_hand)
        self._begin_run(controller, in_approach)

    def through(self, schedule):
        """Raises `Broken` at the first cycle of the arm that breaks a promise."""
        self.schedule, lab = schedule, self.lab
        lab.machine.random.seed(schedule.seed)
        with closing(lab):
            self._end_run(schedule.faults)
            self._judge_verdict()
            resumes_clutched = lab.psm.states.state == "PAUSED" and lab.psm.states._before_pause[0] == "MANUAL"
            if schedule.later_run and not lab.psm.states.is_busy and not resumes_clutched:
                self._begin_run(schedule.later_run, False)
                self._end_run([InjectedFault("clutch", 0.2, seconds=0.3)])

    def _begin_run(self, controller, in_approach):
        """Only the rehearsal is not done anew: it is the same each time."""
        lab, machine, first = self.lab, self.lab.machine, len(self.lab.machine.published)
        machine.jitter = 0.0
        machine.lag.clear()
        self.promises.begin_run()
        lab.start(experiment_of(controller))
        cues = ("trajectory_j/set_ratio",) if in_approach else ("servo_jp", "servo_jf")
        with patch.object(backend, "rehearse", lambda *_: _rehearsed(controller)):
            lab.wait_until(lambda: len(machine.published) > first and machine.published[-1][2] in cues, 30)

    def _end_run(self, faults):
        lab, machine = self.lab, self.lab.machine
        machine.jitter = self.schedule.jitter
        for fault in faults:
            machine.at(machine.now + fault.at, self._inject, fault)
            self._calm_at = max(self._calm_at, machine.now + fault.at + fault.seconds * (fault.kind == "clutch"))
        ours = [process for process in machine.processes if process.name in ("controller", "guard", "helper")]
        for _ in range(300):
            lab.wait(0.05)
            if machine.now > self._calm_at and not any(process.alive for process in ours):
                return lab.wait(0.3)
        raise Broken("a process of ours never ends")

    def _inject(self, fault):
        lab, machine = self.lab, self.lab.machine
        process = getattr(lab, fault.whom or "controller")
        match fault.kind:
            case "freeze":
                process.trap(fault.steps, lambda: self._freeze(process, fault.seconds))
            case "kill":
                process.kill() if process.frozen or fault.steps > 12 else process.trap(fault.steps, process.kill)
            case "ctrl-c":
                process.trap(fault.steps, process.interrupt)
            case "clutch":
                self._press(fault.seconds)
            case "fault":
                lab.psm.states.fault("the power has failed")
            case "pause":
                lab.person.publish("state_command", "pause")
            case "lag":
                machine.lag.update(dict.fromkeys(STATES, 0.045))
                self.promises.lagging = True

    def _freeze(self, process, seconds):
        """In a long freeze of ours, another program may move the arm."""
        process.freeze(seconds)
        if process is not self.lab.arm and seconds > 0.9:
            self.lab.machine.at(self.lab.machine.now + 0.4, self._move_elsewhere)

    def _move_elsewhere(self):
        if not any(fault.kind == "clutch" for fault in self.schedule.faults):
            self.promises.others_move_it = True
            self.lab.person.publish("move_jp", Joints(0, (-0.2, *HOME[1:6])))

    def _press(self, seconds):
        """The button is a wire, not a topic. A hand that has time swings the arm aside, and stops before it lets go."""
        psm, machine = self.lab.psm, self.lab.machine
        psm.command("emulate_clutch", True)
        machine.at(machine.now + seconds, self._release)
        swings = seconds > 0.5 and not any(fault.whom == "arm" for fault in self.schedule.faults)
        self._hand = (machine.now, psm.q[:3], 0.4 * seconds, SWING * swings)

    def _release(self):
        self.lab.psm.command("emulate_clutch", False)
        self.lab.bodies.drives.trim[:], self._hand = 0.0, None

    def _move_hand(self):
        if self._hand and (psm := self.lab.psm).in_hand:
            began, start, seconds, swing = self._hand
            goal = start + swing * min((self.lab.machine.now - began) / seconds, 1.0)
            self.lab.bodies.drives.trim[:3] = HAND * (goal - psm.q[:3] - 0.1 * psm.dq[:3])

    def _judge_verdict(self):
        """A run ends by a stop that it can explain, and one short pause of a position stream is no reason for that."""
        result, (first, *others) = self.lab.result, self.schedule.faults
        if self.lab.controller.was_killed:
            return
        if isinstance(result, Exception) or not (
            result.error is None or result.status != "failed" or self.schedule.in_approach
        ):
            raise Broken(f"the run ends in {getattr(result, 'reason', result)!r}")
        brief = (first.kind, first.whom) == ("freeze", "controller") and first.seconds < 0.13
        if brief and not others and self.schedule.controller == "ik" and not result.ok:
            raise Broken(f"a brief pause stops a position stream: {result.reason}")

    def story(self):
        """Every event and command but those that repeat the one before."""
        lines, before = [], None
        for when, sender, topic, value in self.lab.machine.published:
            moving = topic == "servo_jp" and any(value.velocity)
            if before != (before := (sender, topic, moving)) or "servo" not in topic:
                lines.append(f"{when:8.4f} {sender:10} {topic} {'' if value is None else str(value)[:90]}")
        return "\n".join([*lines, f"{self.lab.machine.now:8.4f} {getattr(self.lab.result, 'reason', self.lab.result)}"])


def broken(seeds, kind=Schedule, play_class=Play):
    """For each seed whose schedule of this `kind` breaks a promise: which, and how to repeat it.

    Schedules with one opening share it, and each goes on from there in a forked process.
    """
    for opening, schedules in groupby(sorted(map(kind.of, seeds), key=lambda s: s.opening), lambda s: s.opening):
        play = play_class(*opening)
        with closing(play.lab):
            for schedule in schedules:
                if failure := _forked(play, schedule):
                    yield f"{failure}. From tests/, `python -m {kind.__module__} {schedule.seed}` repeats it."


def _forked(play, schedule):
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            gc.disable()  # a collection would write to every object, and so copy the whole of the parent's memory
            warnings.simplefilter("ignore", RunWarning)
            play.through(schedule)
        except BaseException as error:
            os.write(writing, (str(error) if isinstance(error, Broken) else traceback.format_exc()).encode())
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as said:
        failure = said.read()
    return "its process died" if os.waitpid(child, 0)[1] else failure


def repeat(chosen, play_class=Play):
    play = play_class(*chosen.opening)
    try:
        play.through(chosen)
    finally:
        print(play.story(), chosen, sep="\n")


if __name__ == "__main__":
    repeat(Schedule.of(int(sys.argv[1])))
