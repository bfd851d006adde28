"""The PSM's end of a teleoperation: its measured state as a message, and the law's setpoint as a joint reference."""

import math

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, layout, scratch
from ..models import Arm
from ..models.estimation.observer import observe
from ..models.geometry import JAW, ROLL
from ..models.kinematics import jacobian_scratch, tip_jacobian, tip_pose, tip_twist
from ..models.maths.algebra import ZERO, add, row, scale, set_column, set_row, sub
from ..models.maths.closed_form import solve_branch
from ..scenarios.planning.feasibility import SPEED_ALLOWANCE
from ..sim.loop.backend import DQ, EFFORT, TIME, Q
from ..sim.reference.limiter import SpeedLimiter
from .messages import FORCE, JAW_ANGLE, POSITION, ROTATION, SHORTFALL, STATUS, VELOCITY
from .pairing import MASTER_AT_TOOL, TOOL, rotation_in, set_rotation

SMOOTHING_RATE = 50.0
"""The natural frequency, in rad/s, of the critically damped filter that gives an effort controller its reference.

Such a controller needs an acceleration, and would pass the master's noise on to the motors. The filter lags by 40 ms.
"""
_LOOK_AHEAD = 1e-4
"""The time step of the difference that turns the tip's velocity into the joints', in seconds."""
_Q, _DQ, _EFFORT = Q.start, DQ.start, EFFORT.start
_pose, _vector = scratch(4, 4), scratch(7)

TOOL_END = layout(
    lower=7,  # the limits of the setpoint
    upper=7,
    max_step=7,  # the largest change of the setpoint in one tick
    smooth=int,  # whether the reference is the filtered setpoint
    setpoint=7,  # the joint setpoint
    filtered=(2, 7),  # the filter's position and velocity
)
"""The NumPy structured data type that holds the state of the tool's end."""


def tool_end_state(model: Arm, q: Array, dt: float, smooth: bool) -> Record:
    """Return the state of the tool's end for a PSM that starts at the joint positions `q`.

    The setpoint keeps the same distance from the joint limits and from the cannula as any live reference, but the jaw
    may use its whole range. `smooth` says whether the PSM's controller commands efforts.
    """
    limiter = SpeedLimiter.for_arm(model)
    lower, upper = np.minimum(limiter.lower, q), np.maximum(limiter.upper, q)
    lower[JAW], upper[JAW] = model.lower[JAW], model.upper[JAW]
    max_step = SPEED_ALLOWANCE * model.speed_limit * dt
    filtered = [q, np.zeros(7)]
    return Record(TOOL_END, lower=lower, upper=upper, max_step=max_step, smooth=smooth, setpoint=q, filtered=filtered)


@kernel
def read_tool(model: Record, observer: Record, pair: Record, measured: Array) -> None:
    """Put the tool's position, velocity and estimated force in its message, from the `measured` row of its log."""
    q, dq = measured[_Q : _Q + 7], measured[_DQ : _DQ + 7]
    jacobian = jacobian_scratch(model, q)
    tip = tip_jacobian(model, q, jacobian)[1]
    tool = pair.messages[TOOL]
    set_row(tool, POSITION, 0, scale(1 / pair.scale, tip))
    set_row(tool, VELOCITY, 0, scale(1 / pair.scale, tip_twist(jacobian, dq)[1]))
    if observer.bandwidth > 0:
        set_row(tool, FORCE, 0, observe(model, observer, measured[TIME], q, dq, measured[_EFFORT : _EFFORT + 7]))


@inline
def _solve_near(model: Record, pose: Array, near: Array, q: Array) -> None:
    """Write into `q` the six joint positions that reach `pose`, with the roll within half a turn of that in `near`."""
    solve_branch(model, pose, 0, q)
    q[ROLL] += math.tau * np.rint((near[ROLL] - q[ROLL]) / math.tau)


@inline
def _step_toward(end: Record, goal: Array) -> bool:
    """Move the setpoint toward the joint positions `goal` within its limits, and return whether the tip falls short.

    The joints that move the tip are slowed together, so that it goes straight in joint space.
    """
    slowdown, is_clipped = 1.0, False
    for j in range(JAW):
        is_clipped |= not end.lower[j] <= goal[j] <= end.upper[j]
        goal[j] = min(end.upper[j], max(end.lower[j], goal[j]))
        slowdown = max(slowdown, abs(goal[j] - end.setpoint[j]) / end.max_step[j])
    for j in range(JAW):
        end.setpoint[j] += (goal[j] - end.setpoint[j]) / slowdown
    jaw_step = min(end.upper[JAW], max(end.lower[JAW], goal[JAW])) - end.setpoint[JAW]
    end.setpoint[JAW] += min(end.max_step[JAW], max(-end.max_step[JAW], jaw_step))
    return is_clipped or slowdown > 1


@kernel
def command_tool(
    model: Record, end: Record, pair: Record, setpoint: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array
) -> None:
    """Write the PSM's joint reference for the law's (2, 3) `setpoint`, and for the master's orientation and gripper.

    As on a dVRK, only the tip's linear velocity is fed forward, and none is if a limit holds the tool back. The tool's
    message gets the setpoint that was reached.
    """
    master, tool = pair.messages[MASTER_AT_TOOL], pair.messages[TOOL]
    rotation, position = rotation_in(master, ROTATION), scale(pair.scale, row(setpoint, POSITION, 0))
    pose, goal = _pose(), _vector()
    set_column(pose, 0, 0, rotation[0])
    set_column(pose, 0, 1, rotation[1])
    set_column(pose, 0, 2, rotation[2])
    set_column(pose, 0, 3, position)
    _solve_near(model, pose, end.setpoint, goal)
    goal[JAW] = master[STATUS, JAW_ANGLE]
    falls_short = _step_toward(end, goal)

    shortfall = ZERO
    if falls_short:
        rotation, reached = tip_pose(model, end.setpoint)
        shortfall = scale(1 / pair.scale, sub(reached, position))
    set_row(tool, SHORTFALL, 0, shortfall)
    set_rotation(tool, ROTATION, rotation)
    tool[STATUS, JAW_ANGLE] = end.setpoint[JAW]

    if end.smooth:
        for j in range(7):
            # This is a backward Euler step, which is stable at any control rate.
            error = end.setpoint[j] - end.filtered[0, j] - pair.dt * end.filtered[1, j]
            ddq_ref[j] = SMOOTHING_RATE * (SMOOTHING_RATE * error - 2 * end.filtered[1, j])
            ddq_ref[j] /= (1 + SMOOTHING_RATE * pair.dt) ** 2
            end.filtered[1, j] += pair.dt * ddq_ref[j]
            end.filtered[0, j] += pair.dt * end.filtered[1, j]
            q_ref[j], dq_ref[j] = end.filtered[0, j], end.filtered[1, j]
        return
    for j in range(7):
        q_ref[j], dq_ref[j], ddq_ref[j] = end.setpoint[j], 0.0, 0.0
    if not falls_short:
        set_column(pose, 0, 3, add(position, scale(_LOOK_AHEAD * pair.scale, row(setpoint, VELOCITY, 0))))
        _solve_near(model, pose, end.setpoint, goal)
        for j in range(JAW):
            speed_limit = end.max_step[j] / pair.dt
            dq_ref[j] = min(speed_limit, max(-speed_limit, (goal[j] - end.setpoint[j]) / _LOOK_AHEAD))
