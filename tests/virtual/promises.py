"""What docs/hardware.md promises, held against what the arm does in each of its cycles."""

import math

import numpy as np

from psmlab.models.geometry import JAW, JOINT_SCALE

HELD_WITHIN = 0.1
"""Seconds for which an effort may stay on after it was sent, and after the clutch is let go."""
SETTLED_WITHIN = 0.25
"""Seconds until the servo has no velocity, and until a clutched arm is free in the hand."""
MOST_MOVED, LONGEST_LEAP = 0.02, 0.1
"""Radians, after the clutch is let go; and from one setpoint to the next."""
JAW_ROOM = 0.03
"""Radians by which the jaw's setpoint may stray."""
CROSSING = 0.01
"""Seconds: the latest that a message comes."""
MOST_ON_OLD_STATES = 50
"""Efforts: a fifth of a second of them."""


class Broken(AssertionError):
    pass


class Promises:
    """No promise holds for a moment at which none of our processes could act, so each counts from the last of those."""

    def __init__(self, lab):
        self._lab, self._psm, self._read = lab, lab.psm, len(lab.machine.published)
        self._efforts, self._moving_at, self._able_since = {}, 0.0, 0.0
        self._began_at = self._streamed_at = self._clutch_at = self._effort_at = 0.0
        self._pressed_at, self._abandoned, self._abandoned_at = math.inf, False, -math.inf
        self._paused_at = math.inf
        self._pressed, self._released_at, self._goal = False, None, None
        self._jaw_range = [lab.psm.setpoint[0, JAW]] * 2
        self.lagging, self._on_old_states = False, 0
        """Whether the arm's state is far older than any loop bears."""
        self.others_move_it = False
        lab.after_step.append(self.check)

    def begin_run(self):
        """After one in which all our processes died, the arm is as they left it until this one first moves it."""
        self._abandoned = bool(self._streamed_at) and not self._ended_well()
        self._began_at, self._streamed_at, self._released_at = self._lab.machine.now, 0.0, None
        self.lagging, self._on_old_states, self.others_move_it = False, 0, False

    def check(self):
        psm, now = self._psm, self._lab.machine.now
        self._note_commands()
        if self._abandoned:
            self._able_since = self._abandoned_at = now
        if now - self._abandoned_at < CROSSING:
            return
        if not self._somebody_can_act():
            self._able_since, self._released_at = now, None
        if psm.in_hand != self._pressed:
            self._pressed, self._clutch_at = psm.in_hand, now
            self._pressed_at = now if psm.in_hand else self._pressed_at
            self._released_at = None if psm.in_hand or not self._undisturbed(now) else psm.q
        since = max(self._able_since, self._clutch_at, self._lab.arm.woke_at)
        if psm.states.state == "PAUSED":  # it drops commands, so its velocity cannot be cleared
            self._moving_at = np.inf
        if psm.servo.enabled and psm.mode == "effort":
            self._check_effort(now, since)
        elif psm.servo.enabled and psm.states.ready:
            self._check_position(now, since)
        if psm.mode == "effort" or not psm.servo.enabled:
            self._goal = None
        self._check_jaw()
        if self._released_at is not None:
            self._check_stillness()

    def _note_commands(self):
        published = self._lab.machine.published
        for when, sender, topic, value in published[self._read :]:
            if topic == "servo_jf":
                self._efforts[value.effort] = self._effort_at = when
                self._on_old_states += self.lagging
                if self._on_old_states > MOST_ON_OLD_STATES:
                    raise Broken("efforts go on, on a state that is older than the loop bears")
            elif value == "pause":
                self._paused_at = when
            elif topic == "free":
                self._effort_at = when
            elif topic == "move_jp" and sender == "controller":
                self._abandoned = False
            elif topic == "servo_jp" and any(value.velocity):
                self._moving_at = when
            if sender != "person" and topic in ("servo_jf", "servo_jp"):
                self._streamed_at = self._streamed_at or when
        self._read = len(published)

    def _somebody_can_act(self):
        """The guard is on duty from the stream's first command, and a helper from its owner's death."""
        lab = self._lab
        guards = [lab.guard] if self._streamed_at else []
        ours = (lab.controller, *guards, *lab.helpers)
        return any(process.running for process in ours) or self._ended_well()

    def _ended_well(self):
        """A process that has finished by itself has said that all is safe, however long the clutch is held after."""
        lab = self._lab
        finished = [process for process in (lab.controller, lab.guard, *lab.helpers) if process and process.finished]
        woke = max(process.woke_at for process in (lab.controller, lab.guard or lab.controller))
        return any(process.finished > woke for process in finished if self._streamed_at or process is lab.controller)

    def _undisturbed(self, now):
        return now - max(self._able_since, self._lab.arm.woke_at) > SETTLED_WITHIN and bool(self._streamed_at)

    def _check_effort(self, now, since):
        effort = self._psm.servo.effort[:JAW].tolist()
        if not any(effort):
            if not self._pressed and now - max(since, self._effort_at) > HELD_WITHIN:
                raise Broken("the arm is limp, with nobody's hand on it")
        elif abs(self._paused_at - self._streamed_at) < CROSSING and now - max(since, self._streamed_at) < HELD_WITHIN:
            return  # a pause in the cycle of the first effort leaves torque mode on, and that effort undelivered
        elif (sent := self._efforts.get(tuple(effort), 0.0)) < self._began_at and not self._first_effort_crossed(now):
            raise Broken("a torque from before this run is on")
        elif now - max(sent, since) > HELD_WITHIN:
            raise Broken(f"a torque is still on, {now - sent:.3f} s after it was sent")

    def _first_effort_crossed(self, now):
        """A press that was on its way to us, on an arm that then stalled until the release. Nothing foresees that."""
        pressed_at, woke_at = self._pressed_at, self._lab.arm.woke_at
        return pressed_at < self._streamed_at + CROSSING and now - woke_at < HELD_WITHIN

    def _check_position(self, now, since):
        psm, lab = self._psm, self._lab
        goal, before = psm.setpoint[0, :2].tolist(), self._goal
        self._goal = goal
        if before and (leap := math.dist(goal, before)) > LONGEST_LEAP and not self._all_have_failed():
            raise Broken(f"the setpoint leaps by {leap:.2f} rad")
        woke = max(lab.controller.woke_at, lab.guard.woke_at if lab.guard else 0.0)
        if self._pressed and now - max(since, woke) > SETTLED_WITHIN:
            raise Broken("the arm holds against the hand that has its clutch")
        if (
            not psm.states.is_busy
            and now - max(since, self._moving_at) > SETTLED_WITHIN
            and any(psm.setpoint[1].tolist())
        ):
            raise Broken("the servo is left with a velocity")

    def _check_jaw(self):
        """The paths keep the jaw where it was found. It may drift while the servo does not hold it, and come back."""
        psm, (lowest, highest) = self._psm, self._jaw_range
        jaw = psm.setpoint[0, JAW]
        if psm.mode == "effort" or not psm.servo.enabled or self.others_move_it or not self._somebody_can_act():
            self._jaw_range = [min(lowest, jaw), max(highest, jaw)]
        elif not lowest - JAW_ROOM < jaw < highest + JAW_ROOM:
            raise Broken(f"the jaw is sent to {jaw:.2f} rad, and would drop what it holds")

    def _all_have_failed(self):
        """With nobody left to kill it, a process that froze just before it sent a position still sends that."""
        return all(process.woke_at or process.was_killed for process in (self._lab.controller, self._lab.guard))

    def _check_stillness(self):
        if self.others_move_it or not self._psm.states.ready:
            self._released_at = None
        elif (moved := np.abs((self._psm.q - self._released_at) / JOINT_SCALE)[:JAW].max()) > MOST_MOVED:
            raise Broken(f"the arm has moved by {moved:.3f} rad since the clutch was let go")
