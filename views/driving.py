"""Driving simulated arms by hand, with handles in a browser (`psmlab drive`)."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import exp_screw, invert, make_pose, pose_from_seven, rotation_vector
from ..sim import LiveSource, ScenePlan
from ..sim.loop import ControlledArm
from ..sim.reference.cartesian_setpoint import CartesianSetpoint
from ..sim.reference.steering import round_to_ticks, steered_plan
from ..sim.scene.plan import AnyPlan
from .layout import HANDLE_SIZE
from .live import FRAME_PERIOD, ViewWatcher, layout_of
from .window import Web, Window

_MAX_SPEED = 0.04
"""The highest speed at which the gripper follows its handle, in m/s.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go.
"""
_MAX_ANGULAR_SPEED = 1.5
"""The highest angular speed at which the gripper follows its handle, in rad/s.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go.
"""
_MAX_JAW_SPEED = 3.0
"""The highest speed at which the jaw moves toward the angle that the user sets in the browser, in rad/s."""
_POSITION_LAG = 0.12
"""The time constant with which the gripper closes the distance to its handle, in seconds.

A handle is the marker that the user drags in the browser to say where an arm's gripper should go.
"""
_VELOCITY_LAG = 0.06
"""The time constant of the low-pass filter on the gripper's commanded velocity, in seconds.

It keeps the gripper's path smooth, even if the target that the user drags in the browser jumps.
"""
_BRAKING_TIME = 0.25
"""The time before a joint would reach its limit at which a gripper that is driven by hand starts to slow, in seconds.

The gripper's whole motion is slowed, so that no joint is ever less than this time from its limit. The tool then stops
at a limit, and does not veer off its path.
"""
_MAX_CONTACT_FORCE = 1.0
"""The contact force, in N, above which a gripper that is driven by hand goes no further into what it touches.

Without this limit, the safety monitor would stop most sessions of `psmlab drive`.
"""


class BrowserSource(LiveSource):
    """A live source that makes each arm follow a handle, which the user drags in a browser.

    The run must have this source's `view_watcher` among its watchers (the callbacks between batches of ticks), since
    that draws the view and keeps the run to real time.

    Args:
        plan: A `ScenePlan`, all of whose arms are driven; or the `Experiment` of one arm, which may be an MTM.
        web: The address at which the page is served.
        seconds: The longest that the drive lasts, in seconds.
        meshes: A copy of jhu-dvrk/dvrk_model whose CAD meshes draw the arms, or None.
    """

    note = "It was driven by hand."

    def __init__(self, plan: AnyPlan, web: Web, seconds: float, meshes: Path | None = None) -> None:
        self._names = list(plan.experiments)
        self._bases = {name: np.eye(4) for name in self._names}
        if isinstance(plan, ScenePlan):
            self.arms = self._names
            self._bases = plan.bases
        self.duration = seconds
        self.period = round_to_ticks(FRAME_PERIOD, plan)
        self._setpoints = {
            name: CartesianSetpoint(experiment.model, self._bases[name], experiment.trajectory.q[0])
            for name, experiment in plan.experiments.items()
        }
        self._view_base = self._bases[self._names[0]]
        self._velocities = np.zeros((len(self._names), 7))
        poses = tuple(invert(self._view_base) @ setpoint.pose for setpoint in self._setpoints.values())
        layout = replace(layout_of(steered_plan(plan, self)), handles=poses, reference=None)
        self._window = Window(layout.with_meshes(meshes), web)
        self.view_watcher = ViewWatcher(self._window, plan)
        """The watcher that draws the page and keeps the run to real time."""

    def setpoints(self, arms: Mapping[str, Any]) -> dict[str, Array]:
        """Move each gripper toward its handle for one period, and return each arm's seven joint positions by name.

        A handle is the marker that the user drags in the browser to say where an arm's gripper should go. The period is
        `self.period`, the time between two calls.
        """
        handles = np.reshape(self._window.sliders or np.full(HANDLE_SIZE * len(self._names), np.nan), (-1, HANDLE_SIZE))
        lines = [
            self._follow(arms[name], handle, velocity)
            for name, handle, velocity in zip(self._names, handles, self._velocities, strict=True)
        ]
        self.view_watcher.extra_lines = [*_score_lines(arms[self._names[0]]), *lines]
        return {name: setpoint.q for name, setpoint in self._setpoints.items()}

    def close(self) -> None:
        """Close the page and stop its server."""
        self._window.close()

    def _follow(self, arm: ControlledArm, handle: Array, velocity: Array) -> str:
        """Move one arm's gripper toward its handle for one period, and return a status line that says where it is sent.

        A handle is the marker that the user drags in the browser to say where an arm's gripper should go.

        Args:
            arm: The arm, whose contact force may block the move.
            handle: The handle's position (m) and quaternion (x, y, z, w) in the first arm's base frame, and the jaw
                angle (rad). They are NaN until the page has reported them. An MTM ignores the jaw angle.
            velocity: The gripper's velocity, in the form that `_velocity_toward` returns. It is updated in place.
        """
        setpoint = self._setpoints[arm.name]
        period = self.period
        if np.isfinite(handle).all():
            goal = self._view_base @ pose_from_seven(handle[:7])
            wanted = _velocity_toward(setpoint.pose, setpoint.q[-1], goal, handle[7])
            velocity += (wanted - velocity) * (1 - math.exp(-period / _VELOCITY_LAG))
        force = self._bases[arm.name][:3, :3] @ arm.last_signals().get("contact_force", np.zeros((1, 3)))[0]
        blocked = bool(force @ force > _MAX_CONTACT_FORCE**2 and force @ velocity[:3] < 0)
        if blocked:  # remove the part of the velocity that goes against the contact force
            velocity[:3] -= force * (force @ velocity[:3]) / (force @ force)
        share = min(
            1.0, setpoint.steps_to_joint_limit(_moved(setpoint.pose, velocity, period)) * period / _BRAKING_TIME
        )
        pose = _moved(setpoint.pose, velocity, share * period)
        setpoint.move(pose, setpoint.q[-1] + period * velocity[6], period)
        x, y, z = np.round(1e3 * pose[:3, 3]).astype(int)
        hindrances = (", at a limit" if share < 0.2 else "") + (", blocked" if blocked else "")
        return f"{arm.name or 'The arm'} is sent to {x}, {y}, {z} mm{hindrances}"


def _score_lines(arm: ControlledArm) -> list[str]:
    """Return status lines that give the time left for driving by hand, and how many objects are at their goals."""
    minutes, seconds = divmod(math.ceil(arm.path.t[-1] - arm.t), 60)
    lines = [f"The drive ends in {minutes}:{seconds:02d}."]
    signals = arm.last_signals()
    if goals := {prop.signal: prop.goal for prop in arm.path.world.loose if prop.goal}:
        met = sum(bool(goal.is_met(pose_from_seven(signals[signal][0]))) for signal, goal in goals.items())
        lines.append(f"Objects at their goals, which are drawn see-through: {met} of {len(goals)}")
    return lines


def _moved(pose: Array, velocity: Array, seconds: float) -> Array:
    """Return the 4x4 `pose` after it has moved at `velocity` for `seconds`.

    `velocity` starts with the linear velocity (m/s) and the angular velocity (rad/s), both in the frame that `pose` is
    given in. Its seventh number, the jaw's speed, is ignored.
    """
    rotation = exp_screw(np.r_[velocity[3:6], 0, 0, 0], seconds)[:3, :3]
    return make_pose(rotation @ pose[:3, :3], pose[:3, 3] + seconds * velocity[:3])


def _velocity_toward(pose: Array, jaw: float, goal: Array, jaw_goal: float) -> Array:
    """Return the velocity that takes a gripper from `pose` and `jaw` toward `goal` and `jaw_goal`, within speed limits.

    Its seven numbers are the linear velocity (m/s) and the angular velocity (rad/s) in the scene's frame, and the jaw's
    speed (rad/s).
    """
    errors = (goal - pose)[:3, 3], rotation_vector(goal[:3, :3] @ pose[:3, :3].T), np.array([jaw_goal - jaw])
    limits = (_MAX_SPEED, _MAX_ANGULAR_SPEED, _MAX_JAW_SPEED)
    return np.concatenate(
        [error / max(_POSITION_LAG, np.linalg.norm(error) / limit) for error, limit in zip(errors, limits, strict=True)]
    )
