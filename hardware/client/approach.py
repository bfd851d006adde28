"""Bringing a real arm, from whatever state it is in, to rest at the start of a path."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...common.errors import PsmlabError, SafetyStop
from ...models import Arm
from ...models.geometry import JAW
from ..transports.ending import MAX_POSITION_AGE, ROUND_DURATION, SILENT_ARM_TIMEOUT, UNKNOWN_POSITION
from ..transports.topics import Joints
from .approach_path import direct_waypoints
from .remote_arm import RATIO_TOPICS, RemoteArm

MAX_SPEED_RATIO = 0.3
"""The speed limit for a real arm's move to the start of its trajectory, as a fraction of full speed.

Full speed is that of the dVRK's `move_jp` command. The acceleration is limited to the same fraction.
"""
COMMANDS = ["state_command", "move_jp", "jaw/move_jp", "jaw/servo_jp", "trajectory_j/set_ratio"]
"""The dVRK command topics that psmlab uses to home a real PSM, and to move it to the start of its trajectory.

An MTM needs those that are not the jaw's.
"""
_SEPARATE_RATIOS = ("ratio_v", "ratio_a")
"""The dVRK's names for the fractions of full speed and of full acceleration that its move commands may use."""
_MAX_SILENCE = 1.0
"""The longest allowed gap in the arm's state messages while it homes or moves to its start pose, in seconds."""
_MAX_SAG = 0.05
"""The largest position error allowed in each joint but the jaw, after a real arm has moved to its start pose.

The value is in rad. For the insertion, it is a tenth of that in m.
"""
_MIN_IDLE_TIME = 0.3
"""How long a real arm must report that it is not busy before its homing counts as finished, in seconds.

The dVRK homes an arm in several stages. Between two stages the arm is briefly not busy, and may already report that
it is homed.
"""
_JAW_SETPOINT_TOLERANCE = 0.01
"""The largest difference, in rad, between the jaw angle that psmlab asks for and the setpoint that the dVRK reports."""
_JAW_TOLERANCE = 0.15
"""The largest amount, in rad, by which the jaw's measured opening may fall short of the commanded opening."""


def power_and_home(remote: RemoteArm) -> None:
    """Enable and home the arm, after clearing a FAULT if it is in one.

    Each state command is awaited before the next is sent, since two in quick succession can overwrite each other.
    """
    remote.errors.clear()
    was_ready = remote.ready
    if remote.state.state == "FAULT":  # in FAULT, `enable` is accepted but does nothing
        _send_state_command(remote, "disable")
        _wait_until(remote, "leave FAULT", 5.0, lambda: remote.state.state == "DISABLED")
    if remote.state.state != "ENABLED":
        _send_state_command(remote, "resume" if remote.state.state == "PAUSED" else "enable")
        _wait_until(remote, "be enabled", 20.0, lambda: remote.state.state == "ENABLED")
    if not was_ready:  # an arm that was powered off still says `is_homed`, but must be homed again
        remote.homes_after_ready = not remote.has_jaw
        _send_state_command(remote, "home")
        advice = " If the dVRK's console asks for the tool's type, choose the type there, and run again."
        if not remote.has_jaw:
            advice = " After `unhome`, an MTM homes only once it has been powered off and on again."
        _wait_until(remote, "home", 90.0, lambda: remote.ready and remote.idle_for > _MIN_IDLE_TIME, advice)
    remote.may_be_busy = remote.taken_over = remote.homes_after_ready = False
    remote.wait_for(lambda: remote.reports_every_joint, 1.0)


def stop_homing(remote: RemoteArm) -> bool:
    """Disable the arm if it is homing, since it would drop a `hold`, and return whether it was."""
    state = remote.state
    if not (state.state == "ENABLED" and state.is_busy and (remote.homes_after_ready or not remote.ready)):
        return False
    remote.send("state_command", "disable")
    remote.wait_for(lambda: remote.state.state != "ENABLED", 1.0)
    return True


def move_to(
    remote: RemoteArm, model: Arm, goal: Array, exactly: bool, plan_path: Callable[[Array], list[Array]] | None = None
) -> None:
    """Move the arm slowly to `goal`, and check that it arrives, with a PSM's jaw.

    Args:
        remote: The arm, which must be enabled and homed.
        model: The model of the arm, for its joint limits and its geometry.
        goal: The seven joint positions, in rad and in m for the insertion.
        exactly: Whether to make a last move that takes up the servo's steady-state error (its sag). An effort
            controller would otherwise correct that error with a jolt.
        plan_path: A function that takes the present joint positions and returns the waypoints to `goal`. Without it,
            the arm moves as if there were nothing to avoid.
    """
    q = _measured_position(remote)
    waypoints = plan_path(q) if plan_path else direct_waypoints(model, q, goal)
    joints = slice(0, remote.mechanism.tip_joints)
    with _at_reduced_speed(remote):
        if remote.has_jaw:
            jaw = _follow_with_jaw(remote, model, [q, *waypoints], goal)
        else:
            for waypoint in waypoints:
                _move(remote, "move_jp", waypoint)
        sag = (goal - _measured_position(remote))[joints]
        if (abs(sag) > _MAX_SAG * remote.mechanism.joint_scale[joints]).any():
            raise PsmlabError(
                f"{remote.name} did not reach the start of the path. Check whether something is in its way."
            )
        if exactly:
            _move(remote, "move_jp", np.clip(goal[joints] + sag, model.lower[joints], model.upper[joints]))
        if remote.has_jaw:
            _keep_jaw(remote, jaw)
        else:  # an MTM's gravity compensation acts on a move but not on a stream, so it sags now and not at the start
            remote.send("hold")
        remote.wait_for(lambda: remote.taken_over, 5 * ROUND_DURATION)
        remote.check_health()
        if remote.has_jaw:
            _check_jaw(remote, jaw)


def _follow_with_jaw(remote: RemoteArm, model: Arm, waypoints: list[Array], goal: Array) -> float:
    """Move a PSM through the `waypoints`, of which the first is where it is, and return its jaw's setpoint in rad.

    That setpoint is then at the jaw's angle in the seven joint positions `goal`.
    """
    # A `move_jp` also takes the jaw to the goal of its last move, however old. That would drop what it holds.
    jaw = remote.jaw_setpoint
    _move(remote, "jaw/move_jp", [jaw])
    for previous, waypoint in pairwise(waypoints):
        if waypoint[JAW] != previous[JAW]:
            jaw = _jaw_within_limits(model, waypoint)
            _move(remote, "jaw/move_jp", [jaw])
        else:
            _move(remote, "move_jp", waypoint[:JAW])
        _check_jaw(remote, jaw)
    goal_jaw = _jaw_within_limits(model, goal)
    if abs(jaw - goal_jaw) > _JAW_SETPOINT_TOLERANCE:  # the jaw is at its goal, but its setpoint may be further shut
        jaw = goal_jaw
        _move(remote, "jaw/move_jp", [jaw])
    return jaw


def cancel_move(remote: RemoteArm) -> None:
    """End the dVRK move command that is in progress, and make the arm hold its position.

    Nothing is sent if another program has taken control of the arm. The move is still ended if a person has pressed the
    arm's clutch button, because a move command from psmlab may have reached the arm just after the press.
    """
    if remote.taken_over:
        remote.wait_for(lambda: remote.ending.clutch_recently_used, ROUND_DURATION)
    if remote.ending.clutch_recently_used or not remote.taken_over:
        remote.move_cancelled = not remote.taken_over
        began = remote.clock.monotonic()
        # Any position command, even the jaw's, would lock a clutched arm against the hand.
        if remote.has_jaw and not remote.ending.in_hand:
            with suppress(SafetyStop):  # an arm with no tool has no jaw
                _end_move_by_the_jaw(remote)
        remote.ending.run(
            UNKNOWN_POSITION,
            remote.clock.sleep,
            max(SILENT_ARM_TIMEOUT - (remote.clock.monotonic() - began), MAX_POSITION_AGE),
        )


def _end_move_by_the_jaw(remote: RemoteArm) -> None:
    """End the move in progress by repeatedly commanding the jaw to stay at its setpoint, with `_keep_jaw`.

    The command is repeated until the arm reports that it is idle, its clutch is pressed, or `SILENT_ARM_TIMEOUT`
    seconds have passed. One command is not enough, because a dVRK that has stalled carries out its queued commands in
    any order. If the jaw was moving when the arm's messages stopped, the jaw's setpoint is unknown. No command is then
    sent until the messages resume.
    """
    idle_rounds = 0
    for _ in range(round(SILENT_ARM_TIMEOUT / ROUND_DURATION)):
        jaw = remote.jaw_setpoint
        goal = remote.jaw_goal
        if remote.silence < MAX_POSITION_AGE or goal is None or abs(jaw - goal) < _JAW_SETPOINT_TOLERANCE:
            _keep_jaw(remote, jaw)
        if remote.wait_for(lambda: remote.ending.pressed, ROUND_DURATION):
            return
        idle_rounds = idle_rounds + 1 if remote.silence < ROUND_DURATION and not remote.state.is_busy else 0
        if idle_rounds == 2:
            return


@contextmanager
def _at_reduced_speed(remote: RemoteArm) -> Iterator[None]:
    """Slow down the arm's move commands within this context, and restore the original speed afterwards.

    The dVRK scales its moves by a speed ratio and an acceleration ratio. Both are lowered to `MAX_SPEED_RATIO` or less.
    An exception inside the context cancels the move in progress.

    The dVRK also has a common ratio, which sets both ratios at once. The common ratio reads 0 while the two differ, and
    cannot be set to 0. So two ratios that differed are restored one by one.
    """
    common = remote.latest.get(RATIO_TOPICS[0], 1.0)
    if common:
        original = {"ratio": common}
    else:
        original = {key: remote.latest.get(f"trajectory_j/{key}", MAX_SPEED_RATIO) for key in _SEPARATE_RATIOS}
    remote.prepare_commands([f"trajectory_j/set_{key}" for key in original if key != "ratio"])
    try:
        reduced = min(MAX_SPEED_RATIO, *original.values())
        _set_ratio(remote, "ratio", reduced)
        if remote.latest.get(RATIO_TOPICS[0]) != reduced:
            raise PsmlabError(
                f"psmlab asked {remote.name} to move slowly, but the arm does not confirm the reduced speed on its "
                f"topic {RATIO_TOPICS[0]}. So psmlab will not move it to the start of the path. "
                "Check that no other program is setting the arm's speed, and run again."
            )
        yield
    except BaseException:
        cancel_move(remote)  # otherwise the rest of the move would run at the restored speed
        raise
    finally:
        for key, ratio in original.items():
            _set_ratio(remote, key, ratio)


def _set_ratio(remote: RemoteArm, key: str, ratio: float) -> None:
    """Set the fraction `ratio` of the full speed or acceleration that the dVRK's move commands may use.

    `key` is "ratio_v" for the speed, "ratio_a" for the acceleration, or "ratio" for both. The command is sent up to
    four times, until the arm reports the new value on the topic `trajectory_j/<key>`.
    """
    for _ in range(4):
        remote.send(f"trajectory_j/set_{key}", ratio)
        if remote.wait_for(lambda: remote.latest.get(f"trajectory_j/{key}") == ratio, 0.5):
            return


def _send_state_command(remote: RemoteArm, command: str) -> None:
    """Send a state command, such as "enable", until the arm replies with an operating state.

    The command is sent up to five times, a second apart. The first ones may be lost, because the arm's ROS node may not
    yet have discovered this process's publisher.
    """
    states_before = remote.states_heard
    for _ in range(5):
        remote.send("state_command", command)
        if remote.wait_for(lambda: remote.states_heard > states_before, 1.0):
            return


def _measured_position(remote: RemoteArm) -> Array:
    """Return the arm's seven measured joint positions. Raise `SafetyStop` if its state is stale or invalid."""
    remote.catch_up(_MAX_SILENCE / 2)
    return np.array(remote.measured(_MAX_SILENCE)[2][0])


def _jaw_within_limits(model: Arm, q: Array) -> float:
    """Return the jaw's angle in the joint positions `q`, in rad, clipped to its limits."""
    return float(q[JAW].clip(model.lower[JAW], model.upper[JAW]))


def _keep_jaw(remote: RemoteArm, jaw: float) -> None:
    """End a dVRK move command by sending the jaw angle `jaw`, in rad, on the topic `jaw/servo_jp`.

    That command also makes the other joints hold their positions. On dVRK 2.3, any other position command after a move,
    even `hold`, makes the jaw jump. That version mistakes the angle of the tool's fourth drive disc for the jaw's
    angle.
    """
    remote.send("jaw/servo_jp", Joints(remote.clock.time(), (jaw,)))


def _check_jaw(remote: RemoteArm, goal: float) -> None:
    """Raise `PsmlabError` unless the jaw's setpoint is at `goal`, in rad, and the jaw has opened about that far.

    The jaw may stay further open than `goal`, as it does when it grips something.
    """
    setpoint = remote.jaw_setpoint
    measured = _measured_position(remote)[JAW]
    if abs(setpoint - goal) > _JAW_SETPOINT_TOLERANCE:
        raise PsmlabError(
            f"{remote.name} has sent its jaw to {math.degrees(setpoint):.0f} deg, and not to the "
            f"{math.degrees(goal):.0f} deg that psmlab asked for. Check that the jaw has not dropped anything that it "
            "was holding."
        )
    if goal - measured > _JAW_TOLERANCE:
        raise PsmlabError(
            f"The jaw of {remote.name} has opened to {math.degrees(measured):.0f} deg, and not to "
            f"{math.degrees(goal):.0f} deg. Is something in its way, or is the tool badly engaged?"
        )


def _move(remote: RemoteArm, topic: str, goal: Iterable[float]) -> None:
    """Send `goal` on the `topic` "move_jp" or "jaw/move_jp", and wait for the move to end and the servo to settle."""
    remote.check_health()
    states_before = remote.states_heard
    remote.may_be_busy = True

    def done() -> bool:
        remote.check_health()
        _measured_position(remote)
        return remote.states_heard > states_before and not remote.state.is_busy

    remote.send(topic, Joints(remote.clock.time(), tuple(goal)))
    if not remote.wait_for(done, 60.0):
        raise PsmlabError(
            f"{remote.name} did not finish its move to the start of the path within a minute. "
            "Check the dVRK's console for errors, and run again."
        )
    remote.may_be_busy = False
    remote.wait_for(lambda: remote.taken_over, 0.2)  # for the servo to settle
    remote.check_health()


def _wait_until(remote: RemoteArm, action: str, seconds: float, reached: Callable[[], bool], advice: str = "") -> None:
    """Wait for up to `seconds`, until `reached()` is true and the arm is idle.

    Raise `PsmlabError` if the time runs out, or if the arm reports an error or stops publishing. Raise `SafetyStop` if
    its clutch is pressed. `action` is the verb that the error message uses for what the arm failed to do, such as
    "home". `advice` is text to append to the message after a timeout.
    """

    def finished() -> bool:
        remote.wait_for(lambda: remote.silence < _MAX_SILENCE, 0.5)
        if remote.errors or remote.silence > _MAX_SILENCE:
            cause = remote.errors[0] if remote.errors else "it fell silent."
            raise PsmlabError(f"{remote.name} failed to {action}: {cause}")
        if remote.ending.pressed:
            raise SafetyStop(
                f"Someone has pressed the clutch of {remote.name}. If nobody is holding the button, press it again and "
                "let go: the dVRK misses a release while the arm is paused."
            )
        return reached() and not remote.state.is_busy

    if not remote.wait_for(finished, seconds):
        raise PsmlabError(f"{remote.name} did not {action} within {seconds:g} s; it is {remote.state.state}.{advice}")
