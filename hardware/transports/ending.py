"""Ending a stream of commands safely, from whichever process is left to do it: psmlab, its guard or its ROS helper.

The ROS helper imports this file under the workspace's Python, so it keeps to Python 3.8 and the standard library.
"""

from __future__ import annotations

import math
import re
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

CLUTCH = "arm_clutch"
"""The clutch topic that dVRK 2.4 advertises, but never publishes on.

Older versions do not advertise it, so its presence identifies 2.4.
"""
IO_CLUTCH = "IO/arm_clutch"
"""The topic of the clutch button of a physical arm on dVRK 2.4. An arm on simulated physics does not have it."""
OLD_CLUTCH = "manip_clutch"
"""The topic of the clutch button before dVRK 2.4."""
CLUTCH_TOPICS = (CLUTCH, IO_CLUTCH, OLD_CLUTCH)
"""Every topic on which some version of the dVRK may report its clutch button."""
COMMANDS = ("hold", "free", "servo_jp", "state_command")
"""The dVRK command topics that psmlab may need in order to stop an arm after a series of servo commands."""
USE_COMPENSATION = "use_gravity_compensation"
"""The command topic that turns the dVRK's own gravity compensation on or off."""
COMPENSATION = "gravity_compensation/setpoint_js"
"""The periodic topic on which the dVRK reports the efforts of its gravity compensation, or zeros while that is off."""
WRENCH = "body/servo_cf"
"""The command topic that frees an MTM's handle, with the dVRK's gravity compensation, and makes it push the hand."""
STATE_COMMANDS = ("disable", "pause", "resume")
"""The commands that psmlab may publish on the topic `state_command` in order to stop an arm."""
MAX_POSITION_AGE = 0.1
"""The age, in seconds, at which a position command becomes too old to send to the arm.

Somebody may have moved the arm since the position was computed, and the arm would then jump back.
"""
SILENT_ARM_TIMEOUT = 3.0
"""How long psmlab keeps trying to stop an arm that publishes no messages, in seconds, before it gives up."""
ROUND_DURATION = 0.02
"""The time allowed for a command to reach the arm and for the arm to report its effect, in seconds.

`StreamEnder` stops an arm in rounds of this length, in each of which it may send a command and then listens.
"""
_SEND_ROUNDS = 3
"""How many times the command that stops an arm, such as `hold`, is sent, at intervals of `ROUND_DURATION` seconds."""
_TOTAL_ROUNDS = 8
"""The number of rounds of `ROUND_DURATION` seconds for which `StreamEnder` watches the arm before it finishes.

The count starts when the stopping command (`hold`, `free` or `disable`) is first sent. It starts again if a change in
the clutch or in the arm's state calls for a different stopping command.
"""
_SETTLE_ROUNDS = 2
"""How long to wait for a zero-velocity command to reach the dVRK's servo, as a multiple of `ROUND_DURATION` seconds."""
_POLLS_PER_ROUND = 5
"""How many times the clutch button is checked every `ROUND_DURATION` seconds, while an arm is being stopped."""
_MAX_EXTRAPOLATION = 0.03
"""The most, in rad, by which a joint's reported setpoint is extrapolated while a person moves the arm by hand.

For the insertion joint, the limit is a tenth of this number, in m.
"""


def mtm_in_name(name: str) -> str:
    """Return "mtmr" or "mtml" if an arm's ROS `name`, apart from its namespace, has that in it; or "" for a PSM."""
    found = re.search("mtm[lr]", name.rpartition("/")[2].lower())
    return found[0] if found else ""


class Time(Protocol):
    """A clock: the module `time`, or a simulated clock with the same three functions."""

    def monotonic(self) -> float:
        """Return the seconds on a clock that never goes back."""

    def time(self) -> float:
        """Return the wall-clock time, in seconds since the Unix epoch."""

    def sleep(self, seconds: float, /) -> None:
        """Block for this many seconds."""


class LastPosition(NamedTuple):
    """The joint positions of the newest servo command to an arm, with the time at which that command was sent."""

    joints: Sequence[float] = ()
    """The commanded joint positions, in rad and in m for the insertion. It is empty for a command of efforts."""
    sent: float = 0.0
    """When the command was sent, in seconds on the wall clock, which keeps running while a computer sleeps."""

    def is_fresh(self, clock: Time) -> bool:
        """Return whether the command was sent within the last `MAX_POSITION_AGE` seconds, by `clock`."""
        return abs(clock.time() - self.sent) < MAX_POSITION_AGE

    @property
    def fresh(self) -> bool:
        """Whether the command was sent within the last `MAX_POSITION_AGE` seconds, by this machine's clock."""
        return self.is_fresh(time)


UNKNOWN_POSITION = LastPosition((math.nan,) * 6, -math.inf)
"""The `LastPosition` to use when psmlab does not know the arm's present position setpoint.

That is the case after a move command, and after position commands that may not have reached the arm.
"""


class StreamEnder:
    """The logic that ends a stream of commands, leaving the arm holding with no velocity, or free in a person's hand.

    Pass the arm's messages to the `hear_` methods as they come, and call `run` to end the stream.

    Args:
        send: A function that takes a command's name and joint positions, and sends that command. It must send
            `servo_jp` with velocities of zero, since nothing else clears the dVRK's last velocity. It must send
            each of `STATE_COMMANDS` as a `state_command`, `USE_COMPENSATION` with the value True, and `WRENCH` with
            zeros.
        clock: The clock to use.
        is_2_4: A function that returns whether the arm advertises the topic `CLUTCH`, as only dVRK 2.4 does.
        joint_count: The number of joints in a position command: 6 for a PSM, or 7 for an MTM.
    """

    def __init__(
        self,
        send: Callable[[str, Sequence[float]], None],
        clock: Time = time,
        is_2_4: Callable[[], bool] = lambda: False,
        joint_count: int = 6,
    ) -> None:
        self._joint_count = joint_count
        self._send = send
        self._clock = clock
        self._is_2_4 = is_2_4
        self.pressed = False
        """Whether the arm's clutch button is pressed."""
        self._clutch_changed_at = -math.inf
        self._clutch_changes: dict[str, int] = {}  # how many presses and releases each topic has reported
        self.in_hand = False
        """Whether the clutch has freed an arm that still obeys commands, as it does on dVRK 2.4."""
        self._state_stamp = 0.0
        self._ready = True
        self._powered = True
        self._paused = False
        self.is_master = False
        """Whether the arm is an MTM that is the master of a teleoperation, so that a wrench may be acting on it."""
        self.was_interrupted = False
        """Whether the last call of `run` was interrupted by an exception."""
        self.velocity_cleared = False
        """Whether the last call of `run` has got as far as leaving the servo with zero velocity."""
        self.owes_compensation = False
        """Whether psmlab has turned the arm's gravity compensation off, so that it must be turned on again."""
        self._clock_offset = -math.inf  # the arm's clock minus ours, in seconds, going by the quickest message
        self._earlier_setpoint: tuple[float, Sequence[float]] = (0.0, ())  # an earlier round's stamp and setpoint
        self._setpoint: LastPosition | None = None
        self._setpoint_stamp = 0.0
        self._zeroed_after = LastPosition()  # the command whose velocity has been zeroed already

    def hear_state(self, stamp: float, state: str, is_homed: bool) -> None:
        """Record the arm's operating state, from a message of the topic `operating_state`.

        `stamp` is the message's time on the dVRK's clock, in seconds. Each message replaces the one before, even if its
        stamp is earlier, because the dVRK's ROS bridge can stamp messages out of order.
        """
        self._clock_offset = max(self._clock_offset, stamp - self._clock.monotonic())
        self._state_stamp, self._ready = stamp, state == "ENABLED" and is_homed
        self._paused = state == "PAUSED"
        self._powered = state in ("ENABLED", "PAUSED")
        self.in_hand &= self._ready

    def hear_status(self, text: str) -> None:
        """Take in a message of the topic `status`, which may report a press or a release of the clutch.

        Every dVRK says "PSM1: current state MANUAL" when the clutch is pressed, even with no topic for the button.
        """
        _, announcement, state = text.partition("current state ")
        if announcement:
            self.hear_clutch("status", state == "MANUAL")

    def hear_clutch(self, topic: str, pressed: bool) -> None:
        """Record a message from `topic` that says whether the arm's clutch button is `pressed`.

        Several topics may report the same press, and their messages may arrive in any order. So presses and releases
        are counted for each topic, and the button's state is taken from the topic with the highest count.
        """
        changes = self._clutch_changes.get(topic, 0)
        if pressed == (changes % 2 == 1):
            return
        is_news = changes + 1 > max(self._clutch_changes.values(), default=0)
        self._clutch_changes[topic] = changes + 1
        if is_news:
            self.pressed, self._clutch_changed_at = pressed, self._clock.monotonic()
        if self.pressed and (topic in (CLUTCH, IO_CLUTCH) or self._is_2_4()):
            self.in_hand = self._ready  # an arm that is not ready ignores a press, and will not hold at the release
        else:
            self.in_hand &= self.pressed

    def hear_setpoint(self, stamp: float, joints: Sequence[float]) -> None:
        """Take in the stamp and the joint positions of a message of the topic `setpoint_js`.

        A message with a zero stamp, or with the wrong number of joints, gives no position. It only shows that the arm
        is running.
        """
        self._setpoint_stamp, self._clock_offset = stamp, max(self._clock_offset, stamp - self._clock.monotonic())
        is_valid = stamp and len(joints) == self._joint_count
        self._setpoint = LastPosition(joints if is_valid else (), self._clock.time())

    @property
    def clutch_recently_used(self) -> bool:
        """Whether the clutch is pressed, or was released less than `MAX_POSITION_AGE` seconds ago."""
        return self.pressed or self._clock.monotonic() - self._clutch_changed_at < MAX_POSITION_AGE

    @property
    def _may_be_coasting(self) -> bool:
        """Whether the clutch button is held down, and was pressed less than `MAX_POSITION_AGE` seconds ago.

        So soon after a press, the arm may have moved away from the position that it last reported.
        """
        return self.pressed and self._clock.monotonic() - self._clutch_changed_at < MAX_POSITION_AGE

    def is_safe_to_send(self, position: LastPosition) -> bool:
        """Return whether the command `position` is safe to send, which means that it will not make the arm jump.

        It is safe if it has joint positions, is less than `MAX_POSITION_AGE` seconds old, and the clutch button has not
        been held down within that many seconds.
        """
        return bool(position.joints) and not self.clutch_recently_used and position.is_fresh(self._clock)

    def run(
        self,
        last: LastPosition,
        pause: Callable[[float], None],
        timeout: float = SILENT_ARM_TIMEOUT,
        velocity_cleared: bool = False,
    ) -> bool:
        """End a stream of servo commands: zero any commanded velocity, and send `hold`, `free` or `disable`.

        Commands can reach the arm out of order, and a person may press or release the clutch at any time. So this
        method works in rounds of `ROUND_DURATION` seconds. It repeats the stopping command for `_SEND_ROUNDS` rounds,
        and returns once the choice of command has stayed the same for `_TOTAL_ROUNDS` rounds.

        A round is not counted if the arm published no setpoint in it, or if this process stalled. The reason is that a
        dVRK which has stalled carries out its queued commands in any order.

        Args:
            last: The last command that the stream sent.
            pause: A function that waits for a number of seconds. It may raise an exception to abandon this call.
            timeout: How long to keep trying while the arm publishes nothing, in seconds.
            velocity_cleared: Whether another process had zeroed the commanded velocity already, before it failed.

        Returns:
            True if the procedure was completed, and False if the arm published nothing for `timeout` seconds.
        """
        self.was_interrupted = True
        if velocity_cleared:
            self._zeroed_after = last
        heard = self._release_master(pause, timeout) if self.is_master else self._run_rounds(last, pause, timeout)
        self.was_interrupted = False
        return heard

    def restore_compensation(self, pause: Callable[[float], None]) -> None:
        """Turn the arm's gravity compensation on again, if `owes_compensation` is set.

        Call this only once `run` has ended any efforts, which include the arm's weight. The command is repeated, since
        the one that turned the compensation off may still be in transit. `pause` waits for a number of seconds.
        """
        for _ in range(_SEND_ROUNDS if self.owes_compensation else 0):
            self._send(USE_COMPENSATION, ())
            pause(ROUND_DURATION)

    def _release_master(self, pause: Callable[[float], None], timeout: float) -> bool:
        """Do the work of `run` for a master: give it a zero wrench with gravity compensation, and then hold it.

        The wrench comes first because a `lock_orientation` that is still in transit would take an arm that holds out
        of its servo, and no further `hold` would mend that. A paused arm keeps its last torques and ignores commands,
        so it is resumed for this, and paused again. Disabling it would let it fall.
        """
        was_paused = False
        for _ in range(_SEND_ROUNDS):
            rounds, silence = 0, 0.0
            while rounds <= _SETTLE_ROUNDS and silence < timeout:
                if self._paused:
                    was_paused = True
                    self._send("resume", ())
                self._send(USE_COMPENSATION, ())
                self._send(WRENCH, ())
                if self._listen(pause) and not self._paused:
                    rounds, silence = rounds + 1, 0.0
                else:
                    silence += ROUND_DURATION
            heard = self._run_rounds(LastPosition(), pause, timeout - silence)
            if not self._paused or silence >= timeout:
                break
        if was_paused:
            self._send("pause", ())
        return heard

    def _run_rounds(self, last: LastPosition, pause: Callable[[float], None], timeout: float) -> bool:
        """Do the work of `run`: alternately send stopping commands and listen to the arm, until it has been stopped.

        Return True on success, or False if the arm publishes no setpoint for `timeout` seconds.
        """
        efforts = not last.joints
        needs_zeroing = not efforts and last is not self._zeroed_after
        position = last.joints if self.is_safe_to_send(last) else ()
        command = ""
        rounds = 0  # the rounds that have counted since the command changed, or since a zero velocity was sent
        settling = 0  # the rounds left until the zero velocity has surely arrived
        silence = 0.0  # seconds since a setpoint last came from the arm
        zeroed_at = math.inf
        while True:
            if self.is_master and self._paused:  # `_release_master` resumes it, and begins again
                return False
            # A press of the clutch may have overtaken the zero velocity, which must then be sent again.
            needs_zeroing |= bool(settling) and self._clutch_changed_at > zeroed_at
            # At a stalled arm, `free` may have overtaken it too.
            needs_zeroing |= not efforts and self.in_hand and silence >= MAX_POSITION_AGE
            if needs_zeroing and position and not self._may_be_coasting:
                self._send("servo_jp", position)
                needs_zeroing = False
                rounds = 0
                settling = _SETTLE_ROUNDS
                zeroed_at = self._clock.monotonic()
            self.velocity_cleared = not (needs_zeroing or settling)
            wanted = self._choose_command(efforts)
            if wanted == "free" and (needs_zeroing or settling):
                # The servo must get the zero velocity first, since dVRK 2.4 keeps its last velocity through `free`.
                wanted = ""
            if wanted != command:
                command = wanted
                rounds = 0
            if rounds == _TOTAL_ROUNDS:
                self._zeroed_after = LastPosition() if needs_zeroing or last is UNKNOWN_POSITION else last
                return True
            if command and rounds < _SEND_ROUNDS:
                self._send(command, ())
            if silence >= timeout:
                if command == "free":  # `free` may arrive after the clutch is released, and nobody would notice
                    self._send("hold", ())
                return False
            setpoint = self._listen(pause)
            position = (
                self._extrapolate_setpoint(setpoint.joints) if setpoint and setpoint.is_fresh(self._clock) else ()
            )
            if setpoint:
                rounds += 1
                settling = max(settling - 1, 0)
                silence = 0.0
            else:
                silence += ROUND_DURATION

    def _extrapolate_setpoint(self, joints: Sequence[float]) -> Sequence[float]:
        """Return an estimate of the arm's present position setpoint, from the last reported setpoint `joints`.

        Return () if the report is too old to use, as when it predates the last change of the clutch or of the operating
        state. While the clutch is pressed, the setpoint follows the arm as a person moves it. `joints` is then
        extrapolated at the speed between the last two reports.
        """
        stamp, earlier = self._earlier_setpoint
        taken_at = self._setpoint_stamp - self._clock_offset
        if self._setpoint_stamp < self._state_stamp or taken_at < self._clutch_changed_at:
            return ()
        age = self._clock.monotonic() - taken_at
        if not (self.pressed and earlier and 0 < self._setpoint_stamp - stamp < MAX_POSITION_AGE):
            return () if self.pressed and age > ROUND_DURATION else joints
        factor = age / (self._setpoint_stamp - stamp)
        limits = [_MAX_EXTRAPOLATION / (10 if j == 2 else 1) for j in range(len(joints))]
        return [
            position + max(-limits[j], min(limits[j], factor * (position - earlier[j])))
            for j, position in enumerate(joints)
        ]

    def _choose_command(self, efforts: bool) -> str:
        """Return the command with which to end a stream of servo commands: "hold", "free" or "disable".

        `efforts` is True if the stream sent efforts, and False if it sent positions.

        "hold" is the usual choice. It is safe on every dVRK version, however long the clutch stays pressed.

        "free" is chosen while the clutch is pressed on dVRK 2.4, where "hold" would lock the arm against the person's
        hand. It is not used on older versions. There it would put the servo in torque mode, and the servo would apply
        its last effort again when the clutch is released.

        "disable" is chosen after efforts if the arm has power but is paused or not homed, because such an arm ignores
        both "hold" and "free".
        """
        if efforts and self._powered and not self._ready:
            return "disable"
        return "free" if self.in_hand else "hold"

    def _listen(self, pause: Callable[[float], None]) -> LastPosition | None:
        """Wait for `ROUND_DURATION` seconds, and return the newest setpoint that the arm published in that time.

        `pause` is a function that waits for a number of seconds. The result is None in three cases:

        - No setpoint came.
        - A press of the clutch button freed the arm to be moved by hand, or its release ended that. The wait is cut
          short.
        - This process stalled, so the messages that it then got may be old.
        """
        if self._setpoint:
            self._earlier_setpoint = self._setpoint_stamp, self._setpoint.joints
        began = self._clock.monotonic()
        in_hand = self.in_hand
        self._setpoint = None
        for _ in range(_POLLS_PER_ROUND):
            pause(ROUND_DURATION / _POLLS_PER_ROUND)
            if self.in_hand != in_hand:
                return None
        setpoint = self._setpoint
        return setpoint if self._clock.monotonic() - began < 2 * ROUND_DURATION else None


class LastResort(StreamEnder):
    """The object with which the ROS helper process stops the arm if the psmlab process dies.

    The helper publishes psmlab's commands on ROS, so it knows which of them is still acting on the arm. Call `note`
    with each command that is published, and `finish` when psmlab has gone.
    """

    unfinished = ""
    """The kind of the last command, if it may still be acting on the arm: "servo", "move" or "free".

    It is "" if the arm does not need to be stopped, as after `hold` or after a move has finished.
    """
    _last = UNKNOWN_POSITION
    _jaw_goal: Sequence[float] = ()
    _jaw_moves = False
    _compensates = False

    def hear_compensation(self, efforts: Sequence[float]) -> None:
        """Take in the `efforts` of a message of the topic `COMPENSATION`."""
        self._compensates = any(efforts)

    def note_compensation(self, turned_on: bool) -> None:
        """Record that a command has gone to the arm to turn its gravity compensation on, or else off."""
        self.owes_compensation = not turned_on and (self._compensates or self.owes_compensation)

    def note(self, topic: str, joints: Sequence[float]) -> None:
        """Record that a command has gone to the arm on `topic`, with these joint positions, if it has any."""
        verb = topic.rpartition("/")[2].partition("_")[0]
        # `jaw/servo_jp` leaves no velocity behind, so it needs no ending.
        if verb in ("servo", "move", "free", "hold") and topic != "jaw/servo_jp":
            self.unfinished = "" if verb == "hold" else verb
            self._jaw_moves = topic == "jaw/move_jp"
        self.is_master |= topic in (WRENCH, "move_cp")
        if topic in ("servo_jp", "servo_jf"):
            self._last = LastPosition(joints, self._clock.time())
        elif topic == "jaw/move_jp":
            self._jaw_goal = joints

    def dismiss(self) -> None:
        """Record that psmlab has ended in good order, so that `finish` has nothing to do."""
        self.unfinished = ""
        self.owes_compensation = False

    def note_idle(self) -> None:
        """Record that the arm is not busy, which means that any move is over."""
        if self.unfinished == "move":
            self.unfinished = ""

    def finish(self) -> None:
        """Stop the arm if a servo command, a move command or `free` that psmlab sent is still acting on it.

        Any gravity compensation that psmlab has turned off is then turned on again.

        On dVRK 2.3, ending a move with `hold` makes the jaw jump. So a move is first interrupted with a `jaw/servo_jp`
        command, whose angle is the goal of the last `jaw/move_jp`. If the jaw itself is moving, it is given time to
        arrive first.
        """
        if self._jaw_moves:
            self._wait_for_jaw()
        if self.unfinished == "move" and self._jaw_goal:
            self._send("jaw/servo_jp", self._jaw_goal)
            self._clock.sleep(ROUND_DURATION)
        if self.unfinished:
            self.run(self._last, self._clock.sleep)
        self.restore_compensation(self._clock.sleep)

    def _wait_for_jaw(self) -> None:
        """Wait until the jaw's move is over or the clutch is pressed, for `SILENT_ARM_TIMEOUT` seconds at most."""
        deadline = self._clock.monotonic() + SILENT_ARM_TIMEOUT
        while self.unfinished and not self.pressed and self._clock.monotonic() < deadline:
            self._clock.sleep(ROUND_DURATION / _POLLS_PER_ROUND)


def end_stream(
    send: Callable[[str, Sequence[float]], None],
    clutched: Callable[[], bool],
    last: LastPosition,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """End a stream of servo commands with `hold`, without reading any of the arm's topics.

    `send` is a function that sends a command, given its name and its joint positions. `last` is the last command that
    the stream sent. `pause` is a function that waits for a number of seconds. `clutched` is ignored, because `hold` is
    the only command that is safe when the dVRK's version is unknown.
    """
    StreamEnder(send).run(last, pause, (_SEND_ROUNDS - 1) * ROUND_DURATION)
