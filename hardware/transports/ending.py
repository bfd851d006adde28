"""How a stream of commands is ended, by whichever process is left to do it: psmlab, its guard or its ROS helper.

The helper imports this under the workspace's Python, so it keeps to Python 3.8 and the standard library.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

CLUTCH = "arm_clutch"
"""dVRK 2.4 advertises this topic, and older ones do not, so it tells the version. But 2.4 never publishes on it."""
IO_CLUTCH = "IO/arm_clutch"
"""The button of a physical arm on dVRK 2.4. An arm on simulated physics has no such topic."""
OLD_CLUTCH = "manip_clutch"
"""The button before dVRK 2.4."""
CLUTCH_TOPICS = (CLUTCH, IO_CLUTCH, OLD_CLUTCH)
COMMANDS = ("hold", "free", "servo_jp", "state_command")
"""The topics that an ending may need."""
FRESH = 0.1
"""Seconds. An older position must never be sent, since somebody may have moved the arm."""
RETURN_TIME = 3.0
"""Seconds to wait for an arm that has fallen silent."""
ROUND = 0.02
"""Seconds for a command to reach the arm, and for the news to come back."""
_SAID, _WATCHED, _SETTLING = 3, 8, 2  # rounds
_GLANCES = 5  # in each
_MOST_FORESEEN = 0.03  # rad; and a tenth of that in metres


class Time(Protocol):
    """The module `time`, or a simulated one."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class LastPosition(NamedTuple):
    """The newest command of a stream. One of efforts has no joints."""

    joints: Sequence[float] = ()
    sent: float = 0.0
    """By the wall clock, which goes on while a computer sleeps."""

    def is_fresh(self, clock: Time) -> bool:
        return abs(clock.time() - self.sent) < FRESH

    @property
    def fresh(self) -> bool:
        return self.is_fresh(time)


SOMEWHERE = LastPosition((math.nan,) * 6, -math.inf)
"""After a move, or positions that may not have arrived. Only the arm knows its setpoint then."""


class Ending:
    """Listens to an arm, and at a stream's end leaves it holding with no velocity, or free in a person's hand.

    `send` takes a topic and joints. It sends `servo_jp` with velocities of zero, which alone clears the dVRK's last
    velocity; and it sends "disable" as a `state_command`. `is_2_4` says whether the arm advertises `CLUTCH`.
    """

    def __init__(
        self,
        send: Callable[[str, Sequence[float]], None],
        clock: Time = time,
        is_2_4: Callable[[], bool] = lambda: False,
    ) -> None:
        self._send, self._clock, self._is_2_4 = send, clock, is_2_4
        self.pressed, self._touched_at = False, -math.inf
        self._clutch_changes: dict[str, int] = {}  # for each topic, the presses and releases that it has told of
        self.in_hand = False
        """Whether the clutch has freed an arm that still obeys commands, as on 2.4."""
        self._stamp, self._ready, self._powered = 0.0, True, True
        self.cut_short = False
        """Whether the last `run` was left before its end."""
        self.stilled = False
        """Whether the last `run` has got as far as leaving the servo with no velocity."""
        self._lead = -math.inf  # of the arm's clock over ours, by the quickest message
        self._earlier: tuple[float, Sequence[float]] = (0.0, ())  # the setpoint of an earlier round, and its stamp
        self._setpoint: LastPosition | None = None
        self._setpoint_stamp, self._stilled_after = 0.0, LastPosition()

    def hear_state(self, stamp: float, state: str, is_homed: bool) -> None:
        """The last message counts, whatever its stamp: the dVRK's bridge can stamp a later one earlier."""
        self._lead = max(self._lead, stamp - self._clock.monotonic())
        self._stamp, self._ready = stamp, state == "ENABLED" and is_homed
        self._powered = state in ("ENABLED", "PAUSED")
        self.in_hand &= self._ready

    def hear_status(self, text: str) -> None:
        """Every dVRK says "PSM1: current state MANUAL" at a press of the clutch, even with no topic for the button."""
        _, announcement, state = text.partition("current state ")
        if announcement:
            self.hear_clutch("status", state == "MANUAL")

    def hear_clutch(self, topic: str, pressed: bool) -> None:
        """Several topics may tell of one press, in any order. Whichever has told of the most changes is believed."""
        changes = self._clutch_changes.get(topic, 0)
        if pressed == (changes % 2 == 1):
            return
        is_news = changes + 1 > max(self._clutch_changes.values(), default=0)
        self._clutch_changes[topic] = changes + 1
        if is_news:
            self.pressed, self._touched_at = pressed, self._clock.monotonic()
        if self.pressed and (topic in (CLUTCH, IO_CLUTCH) or self._is_2_4()):
            self.in_hand = self._ready  # an arm that is not ready ignores a press, and will not hold at the release
        else:
            self.in_hand &= self.pressed

    def hear_setpoint(self, stamp: float, joints: Sequence[float]) -> None:
        self._setpoint_stamp, self._lead = stamp, max(self._lead, stamp - self._clock.monotonic())
        self._setpoint = LastPosition(joints if stamp and len(joints) == 6 else (), self._clock.time())

    @property
    def touched(self) -> bool:
        """Whether the clutch is pressed, or has just been."""
        return self.pressed or self._clock.monotonic() - self._touched_at < FRESH

    @property
    def _may_be_coasting(self) -> bool:
        """Just after a press, and then it is no longer where we last heard of it."""
        return self.pressed and self._clock.monotonic() - self._touched_at < FRESH

    def allows(self, position: LastPosition) -> bool:
        """Whether the arm can still be about there."""
        return bool(position.joints) and not self.touched and position.is_fresh(self._clock)

    def run(
        self, last: LastPosition, pause: Callable[[float], None], patience: float = RETURN_TIME, stilled: bool = False
    ) -> bool:
        """End the stream whose newest command was `last`. Returns whether the arm was heard.

        `stilled` is for going on where another process has failed, after it had cleared the velocity.

        Commands overtake each other, and the clutch may change meanwhile. So the right word is said for some rounds,
        and watched over for some more. A round counts only if both the arm and this process ran in it: a stalled arm
        takes what came meanwhile in any order. `pause` may raise, to leave off.
        """
        self.cut_short, self._stilled_after = True, last if stilled else self._stilled_after
        heard = self._rounds(last, pause, patience)
        self.cut_short = False
        return heard

    def _rounds(self, last: LastPosition, pause: Callable[[float], None], patience: float) -> bool:
        efforts = not last.joints
        owed = not efforts and last is not self._stilled_after  # a velocity of zero
        position = last.joints if self.allows(last) else ()
        word, rounds, settling, silence, sent_at = "", 0, 0, 0.0, math.inf
        while True:
            owed |= bool(settling) and self._touched_at > sent_at  # the press may have overtaken it
            owed |= not efforts and self.in_hand and silence >= FRESH  # and so may `free`, at a stalled arm
            if owed and position and not self._may_be_coasting:
                self._send("servo_jp", position)
                owed, rounds, settling, sent_at = False, 0, _SETTLING, self._clock.monotonic()
            self.stilled, wanted = not (owed or settling), self._word(efforts)
            if wanted == "free" and (owed or settling):  # the servo must get the zero velocity first: 2.4 keeps it
                wanted = ""
            if wanted != word:
                word, rounds = wanted, 0
            if rounds == _WATCHED:
                self._stilled_after = LastPosition() if owed or last is SOMEWHERE else last
                return True
            if word and rounds < _SAID:
                self._send(word, ())
            if silence >= patience:
                if word == "free":  # nobody will know if that comes after the release
                    self._send("hold", ())
                return False
            setpoint = self._listen(pause)
            position = self._by_now(setpoint.joints) if setpoint and setpoint.is_fresh(self._clock) else ()
            if setpoint:
                rounds, settling, silence = rounds + 1, max(settling - 1, 0), 0.0
            else:
                silence += ROUND

    def _by_now(self, joints: Sequence[float]) -> Sequence[float]:
        """Where the newest setpoint is by now; or nothing, if that is not known.

        It may be from before the clutch was let go. And that of a clutched arm moves, so it is carried on at its speed.
        """
        (stamp, earlier), taken_at = self._earlier, self._setpoint_stamp - self._lead
        if self._setpoint_stamp < self._stamp or taken_at < self._touched_at:
            return ()
        age = self._clock.monotonic() - taken_at
        if not (self.pressed and earlier and 0 < self._setpoint_stamp - stamp < FRESH):
            return () if self.pressed and age > ROUND else joints
        share = age / (self._setpoint_stamp - stamp)
        most = [_MOST_FORESEEN / (10 if j == 2 else 1) for j in range(len(joints))]
        return [now + max(-most[j], min(most[j], share * (now - earlier[j]))) for j, now in enumerate(joints)]

    def _word(self, efforts: bool) -> str:
        """`hold` is safe on every version, and also while the clutch is pressed, however long that lasts.

        But on 2.4 a clutched arm obeys it, and must be given back to the hand. On the others `free` would put the servo
        in torque mode, with its last effort for after the release. A paused or unhomed arm drops both.
        """
        if efforts and self._powered and not self._ready:
            return "disable"
        return "free" if self.in_hand else "hold"

    def _listen(self, pause: Callable[[float], None]) -> LastPosition | None:
        """For one round, or until the clutch changes. What a process hears on waking from a stall may be old."""
        if self._setpoint:
            self._earlier = self._setpoint_stamp, self._setpoint.joints
        began, in_hand, self._setpoint = self._clock.monotonic(), self.in_hand, None
        for _ in range(_GLANCES):
            pause(ROUND / _GLANCES)
            if self.in_hand != in_hand:
                return None
        setpoint = self._setpoint
        return setpoint if self._clock.monotonic() - began < 2 * ROUND else None


class LastResort(Ending):
    """For a process that passes psmlab's commands on: it notes them, so as to end what psmlab leaves unfinished."""

    unfinished = ""
    _last = SOMEWHERE
    _jaw_goal: Sequence[float] = ()
    _jaw_moves = False

    def note(self, topic: str, joints: Sequence[float]) -> None:
        verb = topic.rpartition("/")[2].partition("_")[0]
        if verb in ("servo", "move", "free", "hold") and topic != "jaw/servo_jp":  # which leaves no velocity behind
            self.unfinished = "" if verb == "hold" else verb
            self._jaw_moves = topic == "jaw/move_jp"
        if topic in ("servo_jp", "servo_jf"):
            self._last = LastPosition(joints, self._clock.time())
        elif topic == "jaw/move_jp":
            self._jaw_goal = joints

    def note_idle(self) -> None:
        """The arm is not busy, so any move is over."""
        if self.unfinished == "move":
            self.unfinished = ""

    def finish(self) -> None:
        """On dVRK 2.3, a `hold` that ends a move makes the jaw jump. So a move is ended by sending the jaw its goal."""
        if self._jaw_moves:
            self._let_the_jaw_arrive()
        if self.unfinished == "move" and self._jaw_goal:
            self._send("jaw/servo_jp", self._jaw_goal)
            self._clock.sleep(ROUND)
        if self.unfinished:
            self.run(self._last, self._clock.sleep)

    def _let_the_jaw_arrive(self) -> None:
        deadline = self._clock.monotonic() + RETURN_TIME
        while self.unfinished and not self.pressed and self._clock.monotonic() < deadline:
            self._clock.sleep(ROUND / _GLANCES)


def end_stream(
    send: Callable[[str, Sequence[float]], None],
    clutched: Callable[[], bool],
    last: LastPosition,
    pause: Callable[[float], None] = time.sleep,
) -> None:
    """`Ending`, for a program that does not listen to the arm. With no version known, `clutched` changes nothing."""
    Ending(send).run(last, pause, (_SAID - 1) * ROUND)
