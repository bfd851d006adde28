"""Bringing an arm from whatever state it is in to rest at the start of a path."""

import time

import numpy as np

from ...common.arrays import Array
from ...common.errors import PsmlabError
from ...models import Arm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE, SIZE
from ..transports.topics import Joints
from .remote_arm import RemoteArm, wait_for

GENTLE = 0.3
"""The share of the dVRK's usual speed and acceleration for `move_jp`."""
COMMANDS = ["state_command", "move_jp", "jaw/move_jp", "trajectory_j/set_ratio"]
_SILENCE = 1.0
_MOST_SAG = 0.05 * SIZE[:JAW]
_STATES = ("measured_js", "jaw/measured_js")


def power_and_home(remote: RemoteArm) -> None:
    """One command at a time, each awaited: two in quick succession can overwrite each other."""
    remote.errors.clear()
    if remote.state.state != "ENABLED":
        _command(remote, "resume" if remote.state.state == "PAUSED" else "enable")
        _await_state(remote, "be enabled", 20.0, homed=False)
    if not remote.state.is_homed:
        _command(remote, "home")
    _await_state(remote, "home", 90.0, homed=True)
    wait_for(lambda: all(getattr(remote.latest.get(topic), "stamp", 0) for topic in _STATES), 1.0)


def move_to(remote: RemoteArm, model: Arm, goal: Array, exactly: bool) -> None:
    """`exactly` also takes up the servo's sag, which an effort controller would otherwise correct with a jolt."""
    usual = remote.latest.get("trajectory_j/ratio", 1.0)
    remote.send("trajectory_j/set_ratio", min(GENTLE, usual))
    try:
        time.sleep(0.1)
        q = _position(remote)
        if (lacking := RCM_CLEARANCE - model.wrist_depth(q)) > 0.005:  # clear the cannula before the wrist bends
            q[INSERTION] += lacking
            _move(remote, q)
        _move(remote, goal)
        if abs(goal[JAW] - _position(remote)[JAW]) > 0.02:
            _move(remote, goal, jaw=True)
        sag = (goal - _position(remote))[:JAW]
        if (abs(sag) > _MOST_SAG).any():
            raise PsmlabError(f"{remote.name} did not reach the start of the path. Is something in its way?")
        if exactly:
            _move(remote, np.clip(goal + np.r_[sag, 0], model.lower, model.upper))
    finally:
        remote.send("trajectory_j/set_ratio", usual)


def _command(remote: RemoteArm, word: str) -> None:
    """Again if nothing answers: the arm may not have discovered us yet, though we have discovered it."""
    before = remote.state.stamp
    for _ in range(5):
        remote.send("state_command", word)
        if wait_for(lambda: remote.state.stamp > before, 1.0):
            return


def _position(remote: RemoteArm) -> Array:
    return np.array(remote.measured(_SILENCE)[2][0])


def _move(remote: RemoteArm, goal: Array, jaw: bool = False) -> None:
    before = remote.state.stamp

    def done() -> bool:
        remote.check_health()
        remote.measured(_SILENCE)
        return remote.state.stamp > before and not remote.state.is_busy

    remote.send("jaw/move_jp" if jaw else "move_jp", Joints(time.time(), tuple(goal[JAW:] if jaw else goal[:JAW])))
    if not wait_for(done, 60.0):
        raise PsmlabError(f"{remote.name} did not finish its move to the start within a minute.")
    time.sleep(0.2)  # for the servo to settle


def _await_state(remote: RemoteArm, what: str, seconds: float, homed: bool) -> None:
    def there() -> bool:
        if remote.errors or remote.silence > _SILENCE:
            raise PsmlabError(f"{remote.name} failed to {what}: {(remote.errors or ['it fell silent.'])[0]}")
        state = remote.state
        return state.state == "ENABLED" and not state.is_busy and state.is_homed >= homed

    if not wait_for(there, seconds):
        raise PsmlabError(f"{remote.name} did not {what} within {seconds:g} s; it is {remote.state.state}.")
