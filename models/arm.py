"""The arm as users call it: checked inputs, one sample or a batch, compiled code underneath."""

import math
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError, unknown_name
from ..common.jit import only_for
from . import dynamics, friction, kinematics
from .geometry import AXIS, DRIVER, INSERTION, JOINT_NAMES, JOINT_UNITS, MULTIPLIER, N_LINKS, PARENT, SLIDES, TIP_LINK
from .maths import closed_form
from .maths.packing import pack
from .maths.regressor import PARAMETER_NAMES, regressors
from .maths.spatial import adjoint, exp_screw, invert, make_pose, roll_pitch_yaw, skew, times
from .parameters import ArmParameters
from .urdf.urdf_writer import urdf_file

JACOBIAN_FRAMES = ("space", "body", "geometric", "analytic")
_ABSURDLY_FAR = 1e100
_FLOAT, _AT_REST = np.dtype(float), np.zeros(7)


class TipState(NamedTuple):
    """A 4x4 pose; the angular velocity and the velocity of the position, in base axes; and the rates of those six."""

    pose: Array
    twist: Array
    acceleration: Array


class Arm:
    """A PSM's kinematics and dynamics.

    Joint vectors have 7 entries in the dVRK's order, jaw last; kinematics also takes 6. Poses are 4x4, of the tip in
    the base frame. Every method takes one sample, or a batch along the first axis. Units are SI.
    """

    def __init__(self, parameters: ArmParameters) -> None:
        self.parameters = parameters
        self.name = parameters.name
        self.model = pack(parameters)
        """The record that compiled code takes."""
        self.lower, self.upper = np.array(parameters.limits.lower), np.array(parameters.limits.upper)
        self.speed_limit, self.effort_limit = np.array(parameters.limits.speed), np.array(parameters.limits.effort)
        self.apparent_inertia: Array = self.model.apparent_inertia.copy()
        """7x7: what the amplifiers' back-EMF adds to the mass matrix, as a controller feels it."""

    def __repr__(self) -> str:
        return f"Arm({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Arm, (self.parameters,)

    @cached_property
    def urdf_path(self) -> Path:
        """A self-contained URDF of this arm. URDF has no place for friction or motor inertia."""
        return urdf_file(self.parameters)

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """The tip's 4x4 pose in the base frame."""
        q = joint_array(q, "q", jaw_optional=True)
        poses = np.empty((*q.shape[:-1], 4, 4))
        kinematics.tip_poses(self.model, _rows(q), poses.reshape(-1, 4, 4))
        return poses

    def inverse_kinematics(self, pose: ArrayLike, near: ArrayLike | None = None) -> Array:
        """The joints within limits that reach `pose`, in closed form; raises `LimitError` if there are none.

        The roll takes the turn nearest to that of `near`, and the jaw is copied from it; both default to zero.
        """
        pose = pose_array(pose)
        q = np.zeros((*pose.shape[:-2], 7))
        if near is not None:
            near = joint_array(near, "near", jaw_optional=True)
            if near.shape[:-1] not in ((), q.shape[:-1]):
                raise InputError(f"near has shape {near.shape}, which does not match poses of shape {pose.shape}.")
            q[..., : near.shape[-1]] = near
        failure = closed_form.solve(self.model, pose.reshape(-1, 4, 4), _rows(q))
        if failure >= 0:
            which = f"Pose {failure}" if pose.ndim == 3 else "The pose"
            at_rcm = np.linalg.norm(pose.reshape(-1, 4, 4)[failure, :3, 3]) < 1e-9 or (
                abs(self.wrist_depth(_rows(q)[failure])) < 1e-9
            )
            why = "at the RCM, where the arm is singular, and no joints give its orientation" * bool(at_rcm)
            raise LimitError(f"{which} is {why or 'out of reach'}: {self.describe_excess(_rows(q)[failure, :6])}.")
        return q

    def outside_limits(self, q: Array) -> Array:
        """How far each joint is beyond its limits; zero within them."""
        lower, upper = self.lower[: q.shape[-1]], self.upper[: q.shape[-1]]
        return np.asarray(np.maximum(np.maximum(lower - q, q - upper) - closed_form.TOLERANCE, 0.0))

    def describe_excess(self, q: Array) -> str:
        """Each joint of one sample that is beyond its limits, with its value and the limits."""
        return "; ".join(
            f"{JOINT_NAMES[j]} would be {q[j]:{'.4f' if abs(q[j]) < 1e4 else '.3g'}} {JOINT_UNITS[j]}"
            + (f" ({np.degrees(q[j]):.1f} deg)" if j != INSERTION else "")
            + f", outside its limits of {self.lower[j]:.4f} to {self.upper[j]:.4f} {JOINT_UNITS[j]}"
            for j in np.flatnonzero(self.outside_limits(q))
        )

    def wrist_depth(self, q: Array) -> Array:
        """How far the wrist-pitch axis is past the RCM. The arm is singular at zero."""
        return np.asarray(q[..., INSERTION] - self.model.anchor[TIP_LINK - 1, 2])

    def jacobian(self, q: ArrayLike, frame: str = "space") -> Array:
        """The 6x6 map from the first six joints' speeds to the tip's motion, angular rows first.

        "space" and "body" give the twist in the base's and the tip's frame. "geometric" gives the angular velocity
        and the velocity of the tip's position, in base axes. "analytic" gives the rates of roll, pitch and yaw
        (about the fixed x, y, z) and of the position; it is singular where the tip's x is vertical.
        """
        if frame not in JACOBIAN_FRAMES:
            raise unknown_name("frame", frame, JACOBIAN_FRAMES)
        q = joint_array(q, "q", jaw_optional=True)
        jacobian = np.zeros((*q.shape[:-1], 6, 6))
        kinematics.space_jacobians(self.model, _rows(q), jacobian.reshape(-1, 6, 6))
        if frame == "space":
            return jacobian
        pose = self.forward_kinematics(q)
        if frame == "body":
            return adjoint(invert(pose)) @ jacobian
        jacobian[..., 3:, :] -= skew(pose[..., :3, 3]) @ jacobian[..., :3, :]
        if frame == "analytic":
            _, pitch, yaw = np.moveaxis(roll_pitch_yaw(pose[..., :3, :3])[..., None], -2, 0)
            x, y, z = np.moveaxis(jacobian[..., :3, :], -2, 0)
            roll_rate = (np.cos(yaw) * x + np.sin(yaw) * y) / np.cos(pitch)
            rates = [roll_rate, np.cos(yaw) * y - np.sin(yaw) * x, z + np.sin(pitch) * roll_rate]
            jacobian[..., :3, :] = np.stack(rates, axis=-2)
        return jacobian

    def tip_jacobian(self, q: ArrayLike) -> Array:
        """The "geometric" Jacobian as 6x7, with zeros for the jaw: J @ dq and J.T @ wrench fit as they are."""
        q = joint_array(q, "q")
        jacobian = np.empty((*q.shape[:-1], 6, 7))
        kinematics.tip_jacobians(self.model, _rows(q), jacobian.reshape(-1, 6, 7))
        return jacobian

    def tip_jacobian_rate(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """The time derivative of `tip_jacobian`, 6x7."""
        q, dq = matching_joints(q=q, dq=dq)
        rate = np.empty((*q.shape[:-1], 6, 7))
        kinematics.tip_jacobian_rates(self.model, _rows(q), _rows(dq), rate.reshape(-1, 6, 7))
        return rate

    def tip_state(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> TipState:
        """The tip's pose, twist and acceleration. In a controller, `tip_state(*reference)` is the tip's reference."""
        q, dq, ddq = matching_joints(q=q, dq=dq, ddq=ddq)
        pose, twist, rate = np.empty((*q.shape[:-1], 4, 4)), np.empty((*q.shape[:-1], 6)), np.empty((*q.shape[:-1], 6))
        kinematics.tip_motions(
            self.model, _rows(q), _rows(dq), _rows(ddq), pose.reshape(-1, 4, 4), _rows(twist), _rows(rate)
        )
        return TipState(pose, twist, rate)

    def fingertips(self, q: ArrayLike) -> Array:
        """Where the closed fingers end, which is the point that touches surfaces."""
        pose = self.forward_kinematics(q)
        return np.asarray(pose[..., :3, 3] + pose[..., :3, :3] @ self.model.fingertips)

    def link_poses(self, q: ArrayLike) -> Array:
        """Every link's pose in the base frame, (..., 14, 4, 4), in the order of `geometry.LINKS`."""
        travel = (joint_array(q, "q") + self.model.offset)[..., DRIVER] * MULTIPLIER
        poses: list[Array] = []
        for i in range(N_LINKS):
            screw = np.roll(np.r_[AXIS[i], 0, 0, 0], 3 * SLIDES[i])
            in_parent = make_pose(np.eye(3), self.model.origin[i]) @ exp_screw(screw, travel[..., i])
            poses.append(in_parent if PARENT[i] < 0 else poses[PARENT[i]] @ in_parent)
        return np.stack(poses, axis=-3)

    def inverse_dynamics(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike, wrench: ArrayLike | None = None) -> Array:
        """M ddq + C dq + g for the rigid bodies and the motors' inertia, by RNEA; no friction.

        `wrench` is the (moment, force) that the tip exerts on its surroundings, at the tip, in base axes.
        """
        effort: Array = np.empty(7)
        try:  # one sample of float arrays, as in a control loop: checking it in Python would take longer than RNEA
            one = wrench is None and q.ndim + dq.ndim + ddq.ndim == 3  # type: ignore[union-attr]
            if one and self._rnea_one(self.model.array, q, dq, ddq, effort):
                return effort
        except (AttributeError, TypeError, ValueError, NumbaError):
            pass  # anything else is checked below
        q, dq, ddq = matching_joints(q=q, dq=dq, ddq=ddq)
        effort = np.empty(q.shape)
        dynamics.rnea_batch(self.model, _rows(q), _rows(dq), _rows(ddq), _rows(effort))
        return effort if wrench is None else effort + self._wrench_effort(q, wrench)

    def forward_dynamics(
        self, q: ArrayLike, dq: ArrayLike, effort: ArrayLike, wrench: ArrayLike | None = None
    ) -> Array:
        """The inverse of `inverse_dynamics`: the accelerations that `effort` causes."""
        q, dq, effort = matching_joints(q=q, dq=dq, effort=effort)
        if wrench is not None:
            effort = effort - self._wrench_effort(q, wrench)
        ddq = np.empty(q.shape)
        dynamics.forward_dynamics_batch(self.model, _rows(q), _rows(dq), _rows(effort), _rows(ddq))
        return ddq

    def mass_matrix(self, q: ArrayLike) -> Array:
        """M(q), 7x7, with the motors' inertia."""
        q = joint_array(q, "q")
        matrix = np.empty((*q.shape, 7))
        dynamics.mass_matrix_batch(self.model, _rows(q), matrix.reshape(-1, 7, 7))
        return matrix

    def coriolis_matrix(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """C(q, dq), 7x7, in the Christoffel form, for which dM/dt - 2 C is skew-symmetric."""
        q, dq = matching_joints(q=q, dq=dq)
        rest = np.zeros(7)
        columns = [self.inverse_dynamics(q, dq + e, rest) - self.inverse_dynamics(q, dq - e, rest) for e in np.eye(7)]
        return np.stack(columns, axis=-1) / 4  # the polarisation identity: C dq is quadratic in dq

    def regressor(self, q: ArrayLike, dq: ArrayLike, dq_r: ArrayLike, ddq_r: ArrayLike) -> Array:
        """Y, 7x147, such that Y @ `parameter_vector` = M(q) ddq_r + C(q, dq) dq_r + g(q), as Slotine and Li have it."""
        q, dq, dq_r, ddq_r = matching_joints(q=q, dq=dq, dq_r=dq_r, ddq_r=ddq_r)
        y = np.zeros((*q.shape, len(PARAMETER_NAMES)))
        regressors(self.model, _rows(q), _rows(dq), _rows(dq_r), _rows(ddq_r), y.reshape(-1, *y.shape[-2:]))
        return y

    @property
    def parameter_vector(self) -> Array:
        """Ten for each link and then each motor's inertia, as `maths.regressor.PARAMETER_NAMES` lists them."""
        return np.concatenate([self.model.inertia.ravel(), self.parameters.drives.inertia])

    def gravity(self, q: ArrayLike) -> Array:
        """g(q): the effort that holds the rigid bodies still."""
        return self.inverse_dynamics(q, _AT_REST, _AT_REST)

    def friction_along(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """The effort spent on friction, springs and offsets over a time series that starts with friction relaxed."""
        q, dq = matching_joints(q=q, dq=dq)
        effort = np.zeros(q.shape)
        if q.size:
            memory = friction.relaxed_memory(self.model, _rows(q)[0])
            friction.add_friction_along(self.model, _rows(q), _rows(dq), memory, _rows(effort))
        return effort

    def effort_along(self, t: ArrayLike, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """The whole effort over a time series: `inverse_dynamics` plus `friction_along`.

        Friction's memory follows the distance moved, so `t` need not be evenly spaced.
        """
        q, dq, ddq = matching_joints(q=q, dq=dq, ddq=ddq)
        t = finite_array(t, "t").reshape(-1)
        if len(t) != len(_rows(q)) or (np.diff(t) <= 0).any():
            raise InputError(f"t must rise, and have one entry for each of the {len(_rows(q))} samples.")
        return self.inverse_dynamics(q, dq, ddq) + self.friction_along(q, dq)

    @cached_property
    def _rnea_one(self) -> Callable[..., bool]:
        return only_for(dynamics.rnea_if_valid, (self.model.array, *np.zeros((4, 7))))

    def _wrench_effort(self, q: Array, wrench: ArrayLike) -> Array:
        wrench = finite_array(wrench, "wrench")
        if wrench.shape not in ((6,), (*q.shape[:-1], 6)):
            raise InputError(f"wrench must have 6 entries, the moment and then the force; got shape {wrench.shape}.")
        return times(self.tip_jacobian(q).mT, wrench)


def is_one_sample(values: Any) -> bool:
    """Whether it is seven finite floats that a kernel can take. Much quicker than the general check."""
    usual = type(values) is np.ndarray and values.shape == (7,) and values.dtype == _FLOAT and values.flags.carray
    return usual and math.isfinite(sum(values.tolist()))


def joint_array(values: Any, name: str, jaw_optional: bool = False) -> Array:
    """`values` as finite joints, (7,) or (n, 7)."""
    if is_one_sample(values):
        return values  # type: ignore[no-any-return]
    array = finite_array(values, name)
    if array.ndim not in (1, 2) or array.shape[-1] not in ((6, 7) if jaw_optional else (7,)):
        count = "6 or 7" if jaw_optional else "7"
        raise InputError(f"{name} must have {count} entries ({', '.join(JOINT_NAMES)}); got shape {array.shape}.")
    return array


def pose_array(values: ArrayLike) -> Array:
    """`values` as rigid poses, (4, 4) or (n, 4, 4)."""
    pose = finite_array(values, "pose")
    if pose.ndim not in (2, 3) or pose.shape[-2:] != (4, 4):
        raise InputError(f"A pose is a 4x4 array; got shape {pose.shape}.")
    _check_distance(pose[..., :3, 3])
    if (improper := closed_form.first_improper(pose.reshape(-1, 4, 4))) >= 0:
        raise InputError(f"The upper left 3x3 block of pose {improper} is not a rotation.")
    return pose


def pose_error(pose: ArrayLike, goal: ArrayLike) -> Array:
    """From a pose to its goal, in the order and the axes of a twist: the rotation vector, and then the distance."""
    pose, goal = finite_array(pose, "pose"), finite_array(goal, "goal")
    if pose.shape != goal.shape or pose.shape[-2:] != (4, 4):
        raise InputError(f"pose and goal must be 4x4, or as many of those; got shapes {pose.shape} and {goal.shape}.")
    error = np.empty((*pose.shape[:-2], 6))
    kinematics.pose_errors(pose.reshape(-1, 4, 4), goal.reshape(-1, 4, 4), _rows(error))
    return error


def _check_distance(positions: Array) -> None:
    """Squares of what is absurdly far would overflow."""
    if positions.size and (farthest := max(positions.max(), -positions.min())) > _ABSURDLY_FAR:
        raise LimitError(f"A position is out of reach: it is {farthest:.3g} m from the RCM.")


def matching_joints(**named: Any) -> list[Array]:
    """Each as a `joint_array`, all of one shape."""
    if all(map(is_one_sample, named.values())):
        return list(named.values())
    arrays = [joint_array(values, name) for name, values in named.items()]
    shapes = {array.shape for array in arrays}
    if len(shapes - {(7,)}) > 1:
        raise InputError(f"{', '.join(named)} must have the same number of samples; got {[len(a) for a in arrays]}.")
    shape = max(shapes, key=len)
    return [array if array.shape == shape else np.broadcast_to(array, shape).copy() for array in arrays]


def _rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])
