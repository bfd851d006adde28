"""Bringing an arm from whatever state it is in to rest at the start of a path."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...common.errors import PsmlabError, SafetyStop
from ...models import Arm
from ...models.geometry import JAW, SIZE
from ..transports.ending import FRESH, RETURN_TIME, ROUND, SOMEWHERE
from ..transports.topics import Joints
from .remote_arm import RATIOS, RemoteArm
from .way_in import straight_in

GENTLE = 0.3
"""The share of the dVRK's usual speed and acceleration for `move_jp`."""
COMMANDS = ["state_command", "move_jp", "jaw/move_jp", "jaw/servo_jp", "trajectory_j/set_ratio"]
_PARTS = ("ratio_v", "ratio_a")
_SILENCE = 1.0
_MOST_SAG = 0.05 * SIZE[:JAW]
_SETTLED = 0.3
"""Seconds. While an arm homes it is idle for a moment between any two of its steps, and may already say homed."""
_JAW_SETPOINT_TOLERANCE, _JAW_TOLERANCE = 0.01, 0.15  # rad


def power_and_home(remote: RemoteArm) -> None:
    """One command at a time, each awaited: two in quick succession can overwrite each other."""
    remote.errors.clear()
    was_ready = remote.ready
    if remote.state.state == "FAULT":  # there `enable` is accepted, and does nothing
        _command(remote, "disable")
        _await(remote, "leave FAULT", 5.0, lambda: remote.state.state == "DISABLED")
    if remote.state.state != "ENABLED":
        _command(remote, "resume" if remote.state.state == "PAUSED" else "enable")
        _await(remote, "be enabled", 20.0, lambda: remote.state.state == "ENABLED")
    if not was_ready:  # whatever `is_homed` says
        _command(remote, "home")
        advice = " If its console asks for the tool's type, answer that, and run again."
        _await(remote, "home", 90.0, lambda: remote.ready and remote.idle_for > _SETTLED, advice)
    remote.may_be_busy = remote.taken_over = False
    remote.wait_for(lambda: remote.reports_its_tool, 1.0)


def move_to(
    remote: RemoteArm, model: Arm, goal: Array, exactly: bool, way: Callable[[Array], list[Array]] | None = None
) -> None:
    """By the stops that `way` gives from where it is; or with nothing to avoid.

    `exactly` also takes up the servo's sag, which an effort controller would otherwise correct with a jolt.
    """
    q = _position(remote)
    stops = way(q) if way else straight_in(model, q, goal)
    with _gently(remote):
        # A `move_jp` also takes the jaw to the goal of its last move, however old. That would drop what it holds.
        jaw = remote.jaw_setpoint
        _move(remote, "jaw/move_jp", [jaw])
        for before, stop in pairwise([q, *stops]):
            if stop[JAW] != before[JAW]:
                jaw = _jaw_within_limits(model, stop)
                _move(remote, "jaw/move_jp", [jaw])
            else:
                _move(remote, "move_jp", stop[:JAW])
            _check_jaw(remote, jaw)
        wanted = _jaw_within_limits(model, goal)
        if abs(jaw - wanted) > _JAW_SETPOINT_TOLERANCE:  # the jaw is there already, but may be pressed shut
            _move(remote, "jaw/move_jp", [jaw := wanted])
        sag = (goal - _position(remote))[:JAW]
        if (abs(sag) > _MOST_SAG).any():
            raise PsmlabError(f"{remote.name} did not reach the start of the path. Is something in its way?")
        if exactly:
            _move(remote, "move_jp", np.clip(goal + np.r_[sag, 0], model.lower, model.upper)[:JAW])
        _keep_jaw(remote, jaw)
        remote.wait_for(lambda: remote.taken_over, 5 * ROUND)
        remote.check_health()
        _check_jaw(remote, jaw)


def cancel_move(remote: RemoteArm) -> None:
    """Hold the arm, unless another program has it. A move of ours may have crossed a press of the clutch."""
    if remote.taken_over:
        remote.wait_for(lambda: remote.ending.touched, ROUND)
    if remote.ending.touched or not remote.taken_over:
        remote.move_cancelled = not remote.taken_over
        began = remote.clock.monotonic()
        if not remote.ending.in_hand:  # any position command, even the jaw's, would lock the arm against that hand
            with suppress(SafetyStop):  # an arm with no tool has no jaw
                _end_move_by_the_jaw(remote)
        remote.ending.run(SOMEWHERE, remote.clock.sleep, max(RETURN_TIME - (remote.clock.monotonic() - began), FRESH))


def _end_move_by_the_jaw(remote: RemoteArm) -> None:
    """`_keep_jaw` until the arm is heard to be idle: a stalled arm takes what came meanwhile in any order.

    If the jaw was on its way when the arm fell silent, its setpoint is not known, and nothing is sent meanwhile.
    """
    idle_rounds = 0
    for _ in range(round(RETURN_TIME / ROUND)):
        jaw, goal = remote.jaw_setpoint, remote.jaw_goal
        if remote.silence < FRESH or goal is None or abs(jaw - goal) < _JAW_SETPOINT_TOLERANCE:
            _keep_jaw(remote, jaw)
        if remote.wait_for(lambda: remote.ending.pressed, ROUND):
            return
        idle_rounds = idle_rounds + 1 if remote.silence < ROUND and not remote.state.is_busy else 0
        if idle_rounds == 2:
            return


@contextmanager
def _gently(remote: RemoteArm) -> Iterator[None]:
    """The common ratio reads 0 while the speed's and the acceleration's differ, and 0 cannot be set again."""
    common = remote.latest.get(RATIOS[0], 1.0)
    usual = {"ratio": common} if common else {key: remote.latest.get(f"trajectory_j/{key}", GENTLE) for key in _PARTS}
    remote.prepare_commands([f"trajectory_j/set_{key}" for key in usual if key != "ratio"])
    try:
        _set_ratio(remote, "ratio", gentle := min(GENTLE, *usual.values()))
        if remote.latest.get(RATIOS[0]) != gentle:
            raise PsmlabError(f"{remote.name} does not confirm the slow speed that was asked for on {RATIOS[0]}.")
        yield
    except BaseException:
        cancel_move(remote)  # or the rest of it would be at the usual speed
        raise
    finally:
        for key, ratio in usual.items():
            _set_ratio(remote, key, ratio)


def _set_ratio(remote: RemoteArm, key: str, ratio: float) -> None:
    for _ in range(4):
        remote.send(f"trajectory_j/set_{key}", ratio)
        if remote.wait_for(lambda: remote.latest.get(f"trajectory_j/{key}") == ratio, 0.5):
            return


def _command(remote: RemoteArm, word: str) -> None:
    """Again if nothing answers: the arm may not have discovered us yet, though we have discovered it."""
    before = remote.states_heard
    for _ in range(5):
        remote.send("state_command", word)
        if remote.wait_for(lambda: remote.states_heard > before, 1.0):
            return


def _position(remote: RemoteArm) -> Array:
    remote.catch_up(_SILENCE / 2)
    return np.array(remote.measured(_SILENCE)[2][0])


def _jaw_within_limits(model: Arm, q: Array) -> float:
    return float(q[JAW].clip(model.lower[JAW], model.upper[JAW]))


def _keep_jaw(remote: RemoteArm, jaw: float) -> None:
    """End a move by a command to the jaw, which also holds the other joints.

    On dVRK 2.3, any other position command after a move, even `hold`, makes the jaw jump. That version mistakes the
    angle of the tool's fourth disc for that of the jaw.
    """
    remote.send("jaw/servo_jp", Joints(remote.clock.time(), (jaw,)))


def _check_jaw(remote: RemoteArm, goal: float) -> None:
    """The jaw must have been sent to `goal`, in radians. It may stay further open than that, if it holds something."""
    setpoint, measured = remote.jaw_setpoint, _position(remote)[JAW]
    if abs(setpoint - goal) > _JAW_SETPOINT_TOLERANCE:
        raise PsmlabError(
            f"{remote.name} has sent its jaw to {math.degrees(setpoint):.0f} deg, and not to the "
            f"{math.degrees(goal):.0f} deg that psmlab asked for. Check that it has dropped nothing."
        )
    if goal - measured > _JAW_TOLERANCE:
        raise PsmlabError(
            f"The jaw of {remote.name} has opened to {math.degrees(measured):.0f} deg, and not to "
            f"{math.degrees(goal):.0f} deg. Is something in its way, or is the tool badly engaged?"
        )


def _move(remote: RemoteArm, topic: str, goal: Iterable[float]) -> None:
    remote.check_health()
    before, remote.may_be_busy = remote.states_heard, True

    def done() -> bool:
        remote.check_health()
        _position(remote)
        return remote.states_heard > before and not remote.state.is_busy

    remote.send(topic, Joints(remote.clock.time(), tuple(goal)))
    if not remote.wait_for(done, 60.0):
        raise PsmlabError(f"{remote.name} did not finish its move to the start within a minute.")
    remote.may_be_busy = False
    remote.wait_for(lambda: remote.taken_over, 0.2)  # for the servo to settle
    remote.check_health()


def _await(remote: RemoteArm, what: str, seconds: float, reached: Callable[[], bool], advice: str = "") -> None:
    def there() -> bool:
        remote.wait_for(lambda: remote.silence < _SILENCE, 0.5)
        if remote.errors or remote.silence > _SILENCE:
            raise PsmlabError(f"{remote.name} failed to {what}: {(remote.errors or ['it fell silent.'])[0]}")
        if remote.ending.pressed:
            raise SafetyStop(
                f"Someone has pressed the clutch of {remote.name}. If nobody is holding the button, press it again and "
                "let go: the dVRK misses a release while the arm is paused."
            )
        return reached() and not remote.state.is_busy

    if not remote.wait_for(there, seconds):
        raise PsmlabError(f"{remote.name} did not {what} within {seconds:g} s; it is {remote.state.state}.{advice}")
