"""Iterative inverse kinematics, to compare with the closed form of `Arm.inverse_kinematics`.

Let e be the pose error (a rotation vector, then a position, in base axes), and J the geometric Jacobian. Each method
takes these steps, where "dls" stands for damped least squares:

    gradient   dq = a J^T e, with the a that most reduces the linearised error (Buss, 2004)
    newton     dq = J^T (J J^T)^-1 e
    dls        dq = J^T (J J^T + damping^2 I)^-1 e
    hybrid     gradient while |e| > 0.1, then newton (Serocki et al., 2025)

Inside a step, lengths count in units of 0.1 m, so that they weigh as much as angles do. A joint that a step would
push through its limit is held there, and the other joints take the step.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, LimitError, unknown_name
from ...common.jit import Record, inline, kernel, scratch
from ..arm import Arm, joint_array, pose_array
from ..dynamics import solve_in_place
from ..geometry import HOME, INSERTION, JOINT_SCALE
from ..kinematics import any_axis_angle_between, tip_jacobian
from ..maths.algebra import column, dot, scale, set_column, split, sub
from ..maths.spatial import make_pose

Method = Literal["gradient", "newton", "dls", "hybrid"]
"""The type of `solve_ik`'s `method` argument, which names an iterative method of inverse kinematics."""
METHODS: tuple[Method, ...] = get_args(Method)
"""The names of the iterative methods that `solve_ik` accepts."""
GRADIENT, NEWTON, DLS, HYBRID = range(4)
"""The index of each method in `METHODS`, by which compiled code knows it."""
HYBRID_SWITCH = 0.1
"""The norm of the pose error below which `solve_ik`'s "hybrid" method takes Newton steps instead of gradient steps.

The norm combines the angle in rad and the distance in m.
"""
_LENGTH_UNIT = float(JOINT_SCALE[INSERTION])
"""The position error, in m, that counts as much as an orientation error of 1 rad when `solve_ik` computes a step."""
_MAX_STEP = 0.5
"""The furthest that any joint moves in one iteration of `solve_ik`, in rad (in units of 0.1 m for the insertion)."""

_jacobians, _errors, _matrix, _vector = scratch(1, 6, 6), scratch(6, 1), scratch(7, 7), scratch(7)


@dataclass(frozen=True)
class IkResult:
    """The outcome of `solve_ik`: the final joint positions, and the history of the error."""

    q: Array
    """The (7,) final joint positions, in rad (m for the insertion). They are within the limits, converged or not."""
    errors: Array
    """The norm of the pose error before each step and after the last, with angles in rad and distances in m."""
    converged: bool
    """Whether the last error is within the tolerance."""


class NotConverged(LimitError):
    """The error that `solve_ik` raises when its iteration does not reach the target.

    Args:
        message: The error's message.
        result: Where the iteration ended, and the history of its error.
    """

    def __init__(self, message: str, result: IkResult) -> None:
        super().__init__(message)
        self.result = result
        """The `IkResult` with the joint positions at which the iteration ended, and the history of its error."""


def solve_ik(
    arm: Arm,
    target: ArrayLike,
    start: ArrayLike = HOME,
    method: Method = "newton",
    *,
    tolerance: float = 1e-9,
    max_iterations: int = 5000,
    damping: float = 0.1,
) -> IkResult:
    """Find joint positions that put the tip at a pose or a position, by iteration within the joint limits.

    Args:
        arm: The arm.
        target: The tip's (4, 4) pose in the base frame, or a (3,) position alone, in m.
        start: The joint positions to start from (6 or 7 entries), in rad (m for the insertion). They are first clipped
            to the limits. The iteration does not move the jaw.
        method: "gradient" (the Jacobian's transpose), "newton" (its inverse), "dls" (damped least squares), or "hybrid"
            (gradient steps while the error is large, then Newton steps).
        tolerance: The norm of the error at which to stop, with angles in rad and distances in m.
        max_iterations: The largest number of steps to take.
        damping: The damping factor of "dls". Raising it makes the steps shorter and steadier near a singularity, and
            the convergence slower.

    Returns:
        The joint positions that were found, and the history of the error.

    Raises:
        NotConverged: If the error is still above `tolerance` after the last step. Its `result` has the history.
        InputError: If `method` is unknown, `target` or `start` is not one valid sample, or `max_iterations` is below 1.
    """
    arm.parameters.required_instrument("Iterative inverse kinematics")
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    target = finite_array(target, "target")
    start = joint_array(start, "start", jaw_optional=True)
    position_only = target.shape == (3,)
    pose = pose_array(make_pose(np.eye(3), target) if position_only else target)
    if pose.ndim != 2:
        raise InputError(f"`solve_ik` takes one target, a (4, 4) pose or a (3,) position; got shape {target.shape}.")
    if start.ndim != 1:
        raise InputError(f"`start` must be one joint vector of 6 or 7 entries; got shape {start.shape}.")
    if max_iterations < 1:
        raise InputError(f"`max_iterations` must be at least 1; got {max_iterations}.")
    q = np.zeros((1, 7))
    q[0, : len(start)] = start
    q = q.clip(arm.lower, arm.upper)
    errors = np.empty(max_iterations + 1)
    count = _iterate(arm.model, pose, position_only, METHODS.index(method), float(damping), float(tolerance), q, errors)
    result = IkResult(q[0], errors[:count], bool(errors[count - 1] <= tolerance))
    if not result.converged:
        at_limit = np.minimum(q[0] - arm.lower, arm.upper - q[0])[:6] <= 0
        cause = "a joint is at its limit" if at_limit.any() else "try another `start`, or raise `max_iterations`"
        message = (
            f"Inverse kinematics by the '{method}' method did not converge: after {count - 1} steps the norm of "
            f"the pose error is {result.errors[-1]:.3g} (angles in rad, distances in m); {cause}."
        )
        raise NotConverged(message, result)
    return result


@inline
def _linearise(model: Record, target: Array, position_only: bool, q: Array, jacobians: Array, error: Array) -> float:
    """Compute the Jacobian and the tip's pose error from `target` at the joints `q`, and return the norm of that error.

    The norm has the angle in rad and the distance in m. The Jacobian is written into `jacobians[0]` and the error into
    `error`, both with lengths in units of `_LENGTH_UNIT`. If `position_only` is true, their rows for the orientation
    are zero.
    """
    jacobian = jacobians[0]
    (rotation, tip), (goal_rotation, goal) = tip_jacobian(model, q[0], jacobian), split(target)
    axis, angle = any_axis_angle_between(rotation, goal_rotation)
    angle_weight, offset = 0.0 if position_only else 1.0, sub(goal, tip)
    set_column(error, 0, 0, scale(angle_weight * angle, axis))
    set_column(error, 3, 0, scale(1 / _LENGTH_UNIT, offset))
    for j in range(6):
        set_column(jacobian, 3, j, scale(JOINT_SCALE[j] / _LENGTH_UNIT, column(jacobian, 3, j)))
        set_column(jacobian, 0, j, scale(angle_weight * JOINT_SCALE[j], column(jacobian, 0, j)))
    return math.sqrt(angle_weight * angle**2 + dot(offset, offset))


@inline
def _step(jacobian: Array, error: Array, method: int, damping: float, step: Array) -> None:
    """Write into `step` the change of the joints for one iteration of inverse kinematics by the given `method`.

    With J the `jacobian` and e the pose `error`, the change is J^T y. The vector y is (J J^T)^-1 e for Newton's method,
    (J J^T + damping^2 I)^-1 e for damped least squares, and a multiple of e for the gradient method.
    """
    gram, y = _matrix(), _vector()
    gram[:] = 0.0
    for a in range(6):
        y[a] = error[a, 0]
        for b in range(6):
            for j in range(6):
                gram[a, b] += jacobian[a, j] * jacobian[b, j]
    y[6], gram[6, 6] = 0.0, 1.0
    length = 1.0
    if method == GRADIENT:
        along, square = 0.0, 1e-300
        for a in range(6):
            change = 0.0
            for b in range(6):
                change += gram[a, b] * y[b]
            along, square = along + change * y[a], square + change**2
        length = along / square
    else:
        for a in range(6):
            gram[a, a] += damping**2 if method == DLS else 1e-10
        solve_in_place(gram, y)
    for j in range(6):
        step[j] = 0.0
        for a in range(6):
            step[j] += length * jacobian[a, j] * y[a]


@kernel
def _iterate(
    model: Record,
    target: Array,
    position_only: bool,
    method: int,
    damping: float,
    tolerance: float,
    q: Array,
    errors: Array,
) -> int:
    """Run iterative inverse kinematics toward the tip's (4, 4) pose `target`, updating the (1, 7) joints `q` in place.

    The norm of the pose error at each iteration is written into `errors`, and the number of entries written is
    returned. The iteration ends when the error is within `tolerance`, or `errors` is full.
    """
    jacobians, error, step = _jacobians(), _errors(), _vector()
    for k in range(len(errors)):
        errors[k] = _linearise(model, target, position_only, q, jacobians, error)
        if errors[k] <= tolerance or k == len(errors) - 1:
            return k + 1
        current_method = method if method != HYBRID else GRADIENT if errors[k] > HYBRID_SWITCH else NEWTON
        _step(jacobians[0], error, current_method, damping, step)
        for j in range(6):
            if (step[j] > 0 and q[0, j] >= model.upper[j]) or (step[j] < 0 and q[0, j] <= model.lower[j]):
                jacobians[0, :, j] = 0.0
                _step(jacobians[0], error, current_method, damping, step)
        longest = _MAX_STEP
        for j in range(6):
            longest = max(longest, abs(step[j]))
        for j in range(6):
            q[0, j] = min(model.upper[j], max(model.lower[j], q[0, j] + JOINT_SCALE[j] * step[j] * _MAX_STEP / longest))
    return 0
