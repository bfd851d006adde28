"""The simulated operator: a model of a hand, and its plan for making the tool follow a scenario."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ..common.arrays import Array
from ..common.schema import Positive, Schema
from ..models import Arm
from ..models.dvrk.console import GRIPPER_OPEN
from ..models.geometry import JAW
from ..scenarios import Trajectory
from ..scenarios.planning.timing import Polynomial, eased_clock
from .pairing import PINCH_TO_START

HAND_POSITION, HAND_VELOCITY, HAND_ROTATION, _, _, TOOL_TARGET, INPUTS = range(7)
"""The rows of one tick of an operator's script, each of three numbers.

The hand's goal is in the MTM's base frame, with the columns of its rotation in the three rows from `HAND_ROTATION`.
`TOOL_TARGET` is where the operator wants the tool's tip to be, in the PSM's base frame.
"""
GRIPPER, CLUTCH, PRESSING = range(3)
"""The columns of the row `INPUTS`.

They are the gripper's angle in rad, 1 while the clutch pedal is pressed, and 1 while the target lies inside a surface.
"""
START_SECONDS = 0.6
"""The time at the start of a run in which the operator pinches the gripper, so that the tool begins to follow."""
_EASING_SECONDS = 0.5
"""The time in which the hand speeds up at the start of each stroke, and slows down at its end."""
_PAUSE_SECONDS = 0.3
"""The time for which the hand rests before the clutch is pressed, before it is released, and at the end of the run."""
_RETURN_SECONDS = 1.0
"""The time that the hand takes to move back while the clutch is pressed."""
_MAX_ANTICIPATION = 0.03
"""The furthest that the hand's goal leads the hand's path along an axis, to accelerate the handle, in m."""
_TREMOR_HZ = (8.0, 12.0)
"""The band of frequencies of physiological tremor."""


class Operator(Schema):
    """A model of the operator's hand, which holds a simulated MTM and tries to make the tool follow a scenario.

    The hand is a mass on the handle, with a spring and a damper to the pose at which it means to be. Like a practised
    person, the operator anticipates the force that accelerates the hand and the MTM, and clutches when out of room.

    **Every value is an assumption**, since no hand has been measured on an MTM, so sweep them. The defaults of the
    first three come from one trial on another device (Scientific Reports 5:18004, figure 3).
    """

    mass: Annotated[float, Field(ge=0, le=10)] = 0.554
    """The mass that the hand and the arm add to the handle, in kg."""
    stiffness: Annotated[float, Field(gt=0, le=5000)] = 135.0
    """The hand's stiffness, in N/m."""
    damping: Annotated[float, Field(ge=0, le=200)] = 6.45
    """The hand's damping, in N s/m."""
    turn_stiffness: Annotated[float, Field(gt=0, le=3)] = 1.0
    """The stiffness with which the fingers turn the handle, in N m/rad."""
    turn_damping: Annotated[float, Field(ge=0, le=0.03)] = 0.012
    """The damping with which the fingers turn the handle, in N m s/rad."""
    tremor: Annotated[float, Field(ge=0, le=0.01)] = 0.0005
    """The RMS of the tremor of the hand's goal along each axis, in m, at 8 to 12 Hz. The handle moves far less."""
    visual_gain: Annotated[float, Field(ge=0, le=10)] = 2.0
    """The rate at which the operator corrects the tool's error as the channel shows it, in 1/s, by up to 20 mm."""
    reach: Annotated[float, Field(ge=0.01, le=0.12)] = 0.08
    """How far the hand moves from its rest along each axis before the operator clutches, in m."""
    speed: Positive = 0.15
    """The hand's highest speed, in m/s. A stroke that would be faster is slowed down."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for the tremor. The same seed gives the same run."""


class HandTask(NamedTuple):
    """What one of the operator's hands is to do."""

    tool: Arm
    """The model of the PSM."""
    path: Trajectory
    """The motion that the PSM is to make."""
    to_master_axes: Array
    """The (3, 3) rotation from the axes of the PSM's base frame to those of the MTM's, as the display joins them."""
    rest: Array
    """The (3,) middle of the hand's workspace in the MTM's base frame, in m."""
    inertia: Array
    """The (3, 3) mass that the MTM has at its handle there, in kg along the axes of its base frame."""


class _Schedule(NamedTuple):
    """The operator's timing, with a row for each tick."""

    path_time: Array
    """The time along the scenario at which the operator wants the tools to be, in seconds."""
    centre: Array
    """The (ticks, hands, 3) points of the hands' unclutched paths that are at the middles of their workspaces."""
    clutch: Array
    """Whether the clutch pedal is pressed."""


def write_scripts(operator: Operator, tasks: Sequence[HandTask], scale: float, delay: float) -> list[Array]:
    """Return a (ticks, 7, 3) script for each of the operator's hands, with a tick for each control period.

    The hands share one clutch pedal. `scale` is the motion scale, and `delay` the longest time for a round trip through
    the channel in seconds, for which the operator waits before a clutch.
    """
    t, dt = tasks[0].path.t, tasks[0].path.dt
    positions = [task.tool.forward_kinematics(task.path.q)[:, :3, 3] @ task.to_master_axes.T for task in tasks]
    schedule = _schedule(operator, t, np.stack(positions, axis=1) / scale, delay)
    ticks = len(schedule.path_time)
    scripts = []
    for hand, task in enumerate(tasks):
        q = task.path.at(schedule.path_time).s
        poses = task.tool.forward_kinematics(q)
        script = np.zeros((ticks, 7, 3))
        position = poses[:, :3, 3] @ task.to_master_axes.T / scale - schedule.centre[:, hand] + task.rest
        script[:, HAND_VELOCITY] = np.gradient(position, dt, axis=0)
        force = np.gradient(script[:, HAND_VELOCITY], dt, axis=0) @ (task.inertia + operator.mass * np.eye(3))
        anticipation = (force / operator.stiffness).clip(-_MAX_ANTICIPATION, _MAX_ANTICIPATION)
        script[:, HAND_POSITION] = position + anticipation + _tremor(operator, hand, dt * np.arange(ticks, dtype=float))
        script[:, HAND_ROTATION : HAND_ROTATION + 3] = (task.to_master_axes @ poses[:, :3, :3]).mT
        script[:, TOOL_TARGET] = poses[:, :3, 3]
        gripper = q[:, JAW] * GRIPPER_OPEN / task.tool.upper[JAW]
        script[:, INPUTS, GRIPPER] = gripper + _pinch(gripper[0], dt * np.arange(ticks, dtype=float))
        script[:, INPUTS, CLUTCH] = schedule.clutch
        for surface in task.path.world.surfaces:
            script[surface.depth(task.tool.fingertips(q)) > 0, INPUTS, PRESSING] = 1.0
        scripts.append(script)
    return scripts


def _stroke_ends(paths: Array, reach: float) -> list[int]:
    """Return the indices at which the (n, hands, 3) `paths` are cut into strokes that each fit the hands' room."""
    ends = [0]
    while ends[-1] < len(paths) - 1:
        window = 1024
        while True:
            ahead = paths[ends[-1] : ends[-1] + window]
            extent = (np.maximum.accumulate(ahead) - np.minimum.accumulate(ahead)).max(axis=(1, 2))
            if extent[-1] > 2 * reach or len(ahead) < window:
                break
            window *= 4
        ends.append(ends[-1] + max(1, int(np.searchsorted(extent, 2 * reach, side="right")) - 1))
    return ends


def _schedule(operator: Operator, t: Array, paths: Array, delay: float) -> _Schedule:
    """Return the timing of the strokes and the clutch, for the hands' unclutched (n, hands, 3) `paths` over `t`."""
    dt = float(t[1] - t[0])
    phases: list[_Schedule] = []

    def add_phase(seconds: float, path_time: float, start: Array, end: Array, clutch: bool) -> None:
        """Add a time in which the tools stand still, and the `centre` moves from `start` to `end`."""
        progress = Polynomial(seconds)(dt * np.arange(math.ceil(seconds / dt), dtype=float)).s
        centre = start + progress[:, None, None] * (end - start)
        phases.append(_Schedule(np.full(len(progress), path_time), centre, np.full(len(progress), clutch)))

    before = None
    for first, last in pairwise(_stroke_ends(paths, operator.reach)):
        stroke = paths[first : last + 1]
        centre = (stroke.min(axis=0) + stroke.max(axis=0)) / 2
        if before is None:
            add_phase(START_SECONDS, t[first], centre, centre, False)
        else:
            add_phase(_RETURN_SECONDS, t[first], before, centre, True)
            add_phase(_PAUSE_SECONDS, t[first], centre, centre, True)
        slowdown = max(1.0, np.linalg.norm(np.diff(stroke, axis=0), axis=2).max() / dt / operator.speed)
        seconds = slowdown * (t[last] - t[first])
        easing = min(_EASING_SECONDS, seconds)
        times = dt * np.arange(math.ceil((seconds + easing) / dt))
        clock = eased_clock(times, seconds + easing, Polynomial(easing, easing / 2, 0.0, 1.0)).s
        phases.append(_Schedule(t[first] + clock / slowdown, np.tile(centre, (len(times), 1, 1)), np.zeros(len(times))))
        add_phase(_PAUSE_SECONDS + delay, t[last], centre, centre, False)
        before = centre
    return _Schedule(*map(np.concatenate, zip(*phases, strict=True)))


def _pinch(gripper: float, t: Array) -> Array:
    """Return what the gripper's angle differs by at the times `t`, in the pinch that ends at the angle `gripper`."""
    size = math.copysign(PINCH_TO_START, GRIPPER_OPEN / 2 - gripper)
    return np.asarray(size * (1 - Polynomial(START_SECONDS / 2)(t).s))


def _tremor(operator: Operator, hand: int, t: Array) -> Array:
    """Return the (n, 3) tremor of one hand's goal at the times `t`, in m. It is three sines along each axis."""
    if not operator.tremor:
        return np.zeros((len(t), 3))
    random = np.random.default_rng([operator.seed, hand])
    rates, phases = math.tau * random.uniform(*_TREMOR_HZ, (3, 3)), random.uniform(0, math.tau, (3, 3))
    return np.asarray(operator.tremor * math.sqrt(2 / 3) * np.sin(t[:, None, None] * rates + phases).sum(axis=2))
