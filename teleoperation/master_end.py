"""A simulated MTM's end of a teleoperation: the hand that moves it, its measured state, and its joint efforts."""

import math

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel, layout, scratch
from ..controllers import Reference, State
from ..controllers.base import CompiledController
from ..models.dvrk.console import platform_effort
from ..models.dynamics import rnea
from ..models.estimation.observer import observe
from ..models.friction import add_springs_and_cables
from ..models.hand import LINEAR
from ..models.kinematics import add_wrench, axis_angle_between, tip_jacobian, tip_twist
from ..models.maths.algebra import ZERO, add, apply, compose, dot, row, scale, set_column, set_row, sub, transpose
from ..models.mechanisms.mtm import PLATFORM
from ..sim.loop.backend import DQ, EFFORT, TIME, Q
from .messages import FORCE, POSITION, ROTATION, VELOCITY
from .operator import CLUTCH, GRIPPER, HAND_POSITION, HAND_ROTATION, HAND_VELOCITY, INPUTS, PRESSING, TOOL_TARGET
from .pairing import FOLLOWING, TOOL_AT_MASTER, rotation_in, set_rotation

MASTER_CONTROLLER = "hand-held"
"""The name that the run of a teleoperation's MTM has for its controller."""
_LOCK_STIFFNESS, _LOCK_DAMPING = 0.15, 0.004
"""The gains that turn the handle while the tool does not follow, in N m/rad and N m s/rad: about the roll servo's."""
_MAX_CORRECTION = 0.02
"""The furthest that the operator moves the hand from its plan, to bring the tool that is seen onto its path, in m."""
_Q, _DQ, _EFFORT = Q.start, DQ.start, EFFORT.start
_OFFSETS, _HANDLE = range(2)  # the rows of the memory of `HandleController`
_vector = scratch(7)

MASTER_END = layout(
    to_tool_axes=(3, 3),  # the columns of the rotation from the axes of the MTM's base to those of the PSM's
    visual_gain=(),  # the rate at which the operator corrects the error that is seen, in 1/s
    correction=(1, 3),  # how far the hand is from its plan for that, in m along the axes of the PSM's base
    jacobian=(6, 7),  # the MTM's geometric Jacobian at the last measurement
    angular_velocity=(1, 3),  # the handle's at the last measurement, along the axes of the MTM's base
)
"""The NumPy structured data type that holds the state of a simulated master's end."""


@kernel
def move_hand(end: Record, pair: Record, drives: Record, script: Array) -> None:
    """Set the pedal, the gripper, and the hand's goal in the MTM's `drives`, from one tick of the operator's script.

    While the tool follows, the operator also corrects the error of the tool as the channel has delivered it. A
    target inside a surface is not meant to be reached, so the correction then stays as it is.
    """
    pair.gripper, pair.clutch = script[INPUTS, GRIPPER], script[INPUTS, CLUTCH] != 0
    correction = row(end.correction, 0, 0)
    if pair.state == FOLLOWING and not script[INPUTS, PRESSING]:
        seen = row(pair.messages[TOOL_AT_MASTER], POSITION, 0)
        error = sub(scale(1 / pair.scale, row(script, TOOL_TARGET, 0)), seen)
        correction = add(correction, scale(end.visual_gain * pair.dt, error))
        correction = scale(min(1.0, _MAX_CORRECTION / max(math.sqrt(dot(correction, correction)), 1e-12)), correction)
    elif pair.state != FOLLOWING:  # the hand drifts back to its plan, long before the clutch is released
        correction = scale(1 - min(1.0, 10 * pair.dt), correction)
    set_row(end.correction, 0, 0, correction)

    to_own_axes = transpose(rotation_in(end.to_tool_axes, 0))
    for k in range(3):
        set_column(drives.hand_pose, 0, k, row(script, HAND_ROTATION + k, 0))
    set_column(drives.hand_pose, 0, 3, add(row(script, HAND_POSITION, 0), apply(to_own_axes, correction)))
    set_row(drives.hand_twist, LINEAR, 0, row(script, HAND_VELOCITY, 0))


@kernel
def read_master(model: Record, observer: Record, end: Record, pair: Record, measured: Array) -> None:
    """Put the handle's pose, velocity and estimated force in `pair.handle`, from the MTM's `measured` log row."""
    q, dq = measured[_Q : _Q + 7], measured[_DQ : _DQ + 7]
    rotation, tip = tip_jacobian(model, q, end.jacobian)
    angular_velocity, velocity = tip_twist(end.jacobian, dq)
    set_row(end.angular_velocity, 0, 0, angular_velocity)
    to_tool_axes = rotation_in(end.to_tool_axes, 0)
    set_rotation(pair.handle, ROTATION, compose(to_tool_axes, rotation))
    set_row(pair.handle, POSITION, 0, apply(to_tool_axes, tip))
    set_row(pair.handle, VELOCITY, 0, apply(to_tool_axes, velocity))
    if observer.bandwidth > 0:
        force = observe(model, observer, measured[TIME], q, dq, measured[_EFFORT : _EFFORT + 7])
        set_row(pair.handle, FORCE, 0, apply(to_tool_axes, force))


@kernel
def command_master(end: Record, pair: Record, measured: Array, memory: Array, q_ref: Array, dq_ref: Array) -> None:
    """Give the MTM's `HandleController`, in its `memory`, the joint efforts for the feedback or for the locked handle.

    An arm that a hand moves has no reference of its own, so `q_ref` and `dq_ref` get the `measured` state.
    """
    to_own_axes = transpose(rotation_in(end.to_tool_axes, 0))
    moment = ZERO
    if pair.state != FOLLOWING:
        axis, angle = axis_angle_between(rotation_in(pair.handle, ROTATION), rotation_in(pair.locked_rotation, 0))
        spring = apply(to_own_axes, scale(_LOCK_STIFFNESS * angle, axis))
        moment = sub(spring, scale(_LOCK_DAMPING, row(end.angular_velocity, 0, 0)))
    for j in range(7):
        memory[_HANDLE, j], q_ref[j], dq_ref[j] = 0.0, measured[_Q + j], measured[_DQ + j]
    add_wrench(end.jacobian, moment, apply(to_own_axes, row(pair.feedback, 0, 0)), memory[_HANDLE])


@kernel
def _handle_law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Compute the joint efforts of `HandleController`, and write them to `command[0]`."""
    effort, zeros = command[0], _vector()
    zeros[:] = 0.0
    rnea(model, q, zeros, zeros, effort)
    add_springs_and_cables(model, q, 1.0, effort)
    for j in range(7):
        effort[j] += memory[_OFFSETS, j] + memory[_HANDLE, j]
    effort[PLATFORM] += platform_effort(model, q, dq)


class HandleController(CompiledController):
    """What a dVRK does with an MTM under `body/servo_cf`: gravity compensation, the platform's steering, and a wrench.

    The compensation covers the weight, the spring, the cable and the motors' offsets, and not the friction.
    """

    law = staticmethod(_handle_law)

    def reset(self, state: State, reference: Reference) -> None:
        """Prepare for a run, with no wrench on the handle."""
        parameters = self.model.parameters
        self.memory = np.array([np.array(parameters.drives.bias) @ parameters.actuators_from_joints(), np.zeros(7)])
