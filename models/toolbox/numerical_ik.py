"""Iterative inverse kinematics, to compare with the closed form.

With e the error (a rotation vector, then a position, in base axes) and J the geometric Jacobian, a step is

    gradient   dq = a J^T e, with the a that most reduces the linearised error (Buss, 2004)
    newton     dq = J^T (J J^T)^-1 e
    dls        dq = J^T (J J^T + damping^2 I)^-1 e
    hybrid     gradient while |e| > 0.1, then newton (Serocki et al., 2025)

Inside a step, lengths count in units of 0.1 m, so that they weigh as much as angles do. A joint that a step would
push through its limit is held there, and the step is taken by the others.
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
from ..geometry import HOME, INSERTION, SIZE
from ..kinematics import tip_jacobian, turn_between
from ..maths.algebra import column, dot, scale, set_column, split, sub
from ..maths.spatial import make_pose

Method = Literal["gradient", "newton", "dls", "hybrid"]
METHODS: tuple[Method, ...] = get_args(Method)
GRADIENT, NEWTON, DLS, HYBRID = range(4)
HYBRID_SWITCH = 0.1
_LENGTH = float(SIZE[INSERTION])
_LONGEST_STEP = 0.5

_jacobians, _errors, _matrix, _vector = scratch(1, 6, 6), scratch(6, 1), scratch(7, 7), scratch(7)


@dataclass(frozen=True)
class IkResult:
    """Where an iteration ended, and how it got there."""

    q: Array
    """Within limits, whether or not it converged."""
    errors: Array
    """|e| before each step and after the last, in radians and metres."""
    converged: bool


class NotConverged(LimitError):
    """The iteration did not reach its target. `result` has its history."""

    def __init__(self, message: str, result: IkResult) -> None:
        super().__init__(message)
        self.result = result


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
    """Reach a 4x4 pose, or a position alone. Raises `NotConverged`, which carries the history, if it fails."""
    if method not in METHODS:
        raise unknown_name("method", method, METHODS)
    target, start = finite_array(target, "target"), joint_array(start, "start", jaw_optional=True)
    position_only = target.shape == (3,)
    pose = pose_array(make_pose(np.eye(3), target) if position_only else target)
    if pose.ndim != 2 or start.ndim != 1 or max_iterations < 1:
        raise InputError("solve_ik takes one target and one start, and at least one iteration.")
    q = np.zeros((1, 7))
    q[0, : len(start)] = start
    q, errors = q.clip(arm.lower, arm.upper), np.empty(max_iterations + 1)
    count = _iterate(arm.model, pose, position_only, METHODS.index(method), float(damping), float(tolerance), q, errors)
    result = IkResult(q[0], errors[:count], bool(errors[count - 1] <= tolerance))
    if not result.converged:
        stopped = np.minimum(q[0] - arm.lower, arm.upper - q[0])[:6] <= 0
        cause = "a joint is at its limit" if stopped.any() else "try another start, or more iterations"
        message = (
            f"{method} IK did not converge: the error is {result.errors[-1]:.3g} after {count - 1} steps; {cause}."
        )
        raise NotConverged(message, result)
    return result


@inline
def _linearise(model: Record, target: Array, position_only: bool, q: Array, jacobians: Array, error: Array) -> float:
    """Fill in the scaled J and e, and return the unscaled |e|."""
    jacobian = jacobians[0]
    (turned, tip), (goal_turned, goal) = tip_jacobian(model, q[0], jacobian), split(target)
    axis, angle = turn_between(turned, goal_turned)
    turning, gap = 0.0 if position_only else 1.0, sub(goal, tip)
    set_column(error, 0, 0, scale(turning * angle, axis))
    set_column(error, 3, 0, scale(1 / _LENGTH, gap))
    for j in range(6):
        set_column(jacobian, 3, j, scale(SIZE[j] / _LENGTH, column(jacobian, 3, j)))
        set_column(jacobian, 0, j, scale(turning * SIZE[j], column(jacobian, 0, j)))
    return math.sqrt(turning * angle**2 + dot(gap, gap))


@inline
def _step(jacobian: Array, error: Array, method: int, damping: float, step: Array) -> None:
    """step = J^T y, where y is the method's approximation of (J J^T)^-1 e."""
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
    jacobians, error, step = _jacobians(), _errors(), _vector()
    for k in range(len(errors)):
        errors[k] = _linearise(model, target, position_only, q, jacobians, error)
        if errors[k] <= tolerance or k == len(errors) - 1:
            return k + 1
        now = method if method != HYBRID else GRADIENT if errors[k] > HYBRID_SWITCH else NEWTON
        _step(jacobians[0], error, now, damping, step)
        for j in range(6):
            if (step[j] > 0 and q[0, j] >= model.upper[j]) or (step[j] < 0 and q[0, j] <= model.lower[j]):
                jacobians[0, :, j] = 0.0
                _step(jacobians[0], error, now, damping, step)
        longest = _LONGEST_STEP
        for j in range(6):
            longest = max(longest, abs(step[j]))
        for j in range(6):
            q[0, j] = min(model.upper[j], max(model.lower[j], q[0, j] + SIZE[j] * step[j] * _LONGEST_STEP / longest))
    return 0
