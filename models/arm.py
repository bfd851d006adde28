"""The `Arm` class, which checks its inputs and passes one sample or a batch to the compiled kinematics and dynamics."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError, LimitError, unknown_name
from ..common.jit import Record, compile_only_for
from . import dynamics, friction, kinematics
from .dvrk.instrument import Instrument
from .geometry import INSERTION, TIP_LINK
from .maths import closed_form
from .maths.algebra import are_finite_rows
from .maths.packing import model_layout, pack
from .maths.regressor import regressors
from .maths.solvers import SOLVERS
from .maths.spatial import adjoint, invert, roll_pitch_yaw, skew, times
from .mechanisms import PSM, Mechanism
from .parameters import ArmParameters
from .urdf.urdf_writer import urdf_file

JACOBIAN_FRAMES = ("space", "body", "geometric", "analytic")
"""The values that the `frame` argument of `Arm.jacobian` may have."""
_MAX_DISTANCE = 1e100
"""The largest coordinate that a position may have, in m. It keeps the squares of coordinates from overflowing."""
_FLOAT = np.dtype(float)
_AT_REST = np.zeros(7)


class TipState(NamedTuple):
    """The tip's pose, velocity and acceleration. For a batch of n samples, each field has a first axis of length n."""

    pose: Array
    """The tip's (4, 4) pose in the base frame, with the position in m."""
    twist: Array
    """The tip's angular velocity (rad/s) and then the velocity of its position (m/s), in base axes: shape (6,)."""
    acceleration: Array
    """The time derivative of `twist`, in rad/s^2 and then m/s^2, in base axes: shape (6,)."""


class Arm:
    """The kinematics and dynamics of one arm, which is a PSM or an MTM. `load_arm` returns one.

    Joint vectors have 7 entries in the dVRK's order, which `mechanism.joint_names` gives. A PSM's are yaw, pitch,
    insertion, roll, wrist pitch, wrist yaw and jaw. Positions are in rad, and in m for the insertion. Efforts are in
    N m, and in N for the insertion. A PSM's jaw does not move its tip, so most of its kinematic methods also take 6
    entries.

    Poses are (4, 4) homogeneous transforms of the tip in the base frame. That frame's origin is a PSM's remote centre
    of motion (RCM), or an MTM's shoulder. Twists and wrenches have their angular part first.

    Every method takes one sample, or a batch of n samples along the first axis, and the result then has that axis too.
    Where a method takes several joint vectors, a single sample may be combined with a batch.

    Args:
        parameters: The arm's masses, friction, limits, drives and instrument.
    """

    def __init__(self, parameters: ArmParameters) -> None:
        self.parameters = parameters
        """The `ArmParameters` that the arm was built from, which are the content of its arm file."""
        self.name = parameters.name
        """The arm's name, such as "blender" or "identified"."""
        self.mechanism = parameters.mechanism
        """The kind of arm, with its links and its joints, and their names and units."""
        self.model = pack(parameters)
        """The arm's parameters, packed into the `Record` that compiled code takes."""
        self.lower = np.array(parameters.limits.lower)
        """The (7,) lower joint limits, in rad (m for the insertion)."""
        self.upper = np.array(parameters.limits.upper)
        """The (7,) upper joint limits, in rad (m for the insertion)."""
        self.speed_limit = np.array(parameters.limits.speed)
        """The (7,) joint speed limits, in rad/s (m/s for the insertion)."""
        self.effort_limit = np.array(parameters.limits.effort)
        """The (7,) joint effort limits, in N m (N for the insertion)."""
        self.apparent_inertia: Array = self.model.apparent_inertia.copy()
        """The (7, 7) inertia that the motors' back-EMF seems to add to `mass_matrix`, as seen by a controller.

        It has the units of the mass matrix, and is zero if the amplifiers are ideal.
        """

    def __repr__(self) -> str:
        return f"Arm({self.name!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Arm, (self.parameters,)

    @property
    def instrument(self) -> Instrument:
        """The PSM's tool. For an MTM, which has none, reading this raises `InputError`."""
        return self.parameters.required_instrument()

    @cached_property
    def urdf_path(self) -> Path:
        """The path of a self-contained URDF file that describes this arm.

        The file leaves out the arm's friction and its motors' inertia, because URDF has no place for them.
        """
        return urdf_file(self.parameters)

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """Compute the tip's pose from the joint positions.

        Args:
            q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The tip's pose in the base frame, (4, 4) or (n, 4, 4), with the position in m.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        q = joint_array(q, "q", jaw_optional=True, mechanism=self.mechanism)
        poses = np.empty((*q.shape[:-1], 4, 4))
        kinematics.tip_poses(self.model, _rows(q), poses.reshape(-1, 4, 4))
        return poses

    def inverse_kinematics(self, pose: ArrayLike, near: ArrayLike | None = None) -> Array:
        """Compute, in closed form, the joint positions within the limits that put the tip at a pose.

        The roll can travel more than one revolution, so it may have solutions that are 2 pi apart. An MTM also has a
        joint to spare: its platform turns to keep the wrist yaw at zero, as far as the platform's limits allow.

        Args:
            pose: The tip's pose in the base frame, (4, 4) or (n, 4, 4), with the position in m.
            near: Joint positions (6 or 7 entries), given once for all the poses or once for each. If there are two
                solutions, the one whose roll is nearer to the roll in `near` is chosen. The result's jaw angle is
                copied from `near`, and an MTM's platform stays on the side on which `near` has it. Without `near`, all
                of these are taken to be zero.

        Returns:
            Joint positions, (7,) or (n, 7), in rad (m for the insertion).

        Raises:
            LimitError: If no joint positions within the limits reach a pose.
            InputError: If `pose` is not a rigid transform, or `near` has the wrong shape or is not finite.
        """
        pose = pose_array(pose)
        q = np.zeros((*pose.shape[:-2], 7))
        if near is not None:
            near = joint_array(near, "near", jaw_optional=True, mechanism=self.mechanism)
            if near.shape[:-1] not in ((), q.shape[:-1]):
                raise InputError(
                    f"`near` has shape {near.shape}, which does not match poses of shape {pose.shape}. Give one "
                    "joint vector for all the poses, or one for each pose."
                )
            q[..., : near.shape[-1]] = near
        failure = SOLVERS[self.mechanism.kind].solve(self.model, pose.reshape(-1, 4, 4), _rows(q))
        if failure >= 0:
            which = f"Pose {failure}" if pose.ndim == 3 else "The pose"
            at_rcm = self.mechanism.takes_instrument and (
                np.linalg.norm(pose.reshape(-1, 4, 4)[failure, :3, 3]) < 1e-9
                or abs(self.wrist_depth(_rows(q)[failure])) < 1e-9
            )
            why = "out of reach"
            if at_rcm:
                why = (
                    "at the RCM, where the arm is singular, and no joint positions within the limits give its "
                    "orientation"
                )
            excess = self.describe_excess(_rows(q)[failure, : self.mechanism.tip_joints])
            raise LimitError(f"{which} is {why}: {excess}.")
        return q

    def outside_limits(self, q: Array) -> Array:
        """Compute how far each joint is beyond its position limits.

        Args:
            q: An array of joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            Distances with the shape and units of `q`. Each is zero for a joint within its limits, to a tolerance of
                1e-9, and positive for a joint beyond either limit.
        """
        lower, upper = self.lower[: q.shape[-1]], self.upper[: q.shape[-1]]
        return np.asarray(np.maximum(np.maximum(lower - q, q - upper) - closed_form.TOLERANCE, 0.0))

    def describe_excess(self, q: Array) -> str:
        """Describe the joints that are beyond their position limits, for an error message.

        Args:
            q: An array of joint positions for one sample, (6 or 7,), in rad (m for the insertion).

        Returns:
            A clause for each such joint, with its value and its limits, joined by semicolons. The text is empty if all
                the joints are within their limits.
        """
        names, units = self.mechanism.joint_names, self.mechanism.joint_units
        return "; ".join(
            f"{names[j]} would be {q[j]:{'.4f' if abs(q[j]) < 1e4 else '.3g'}} {units[j]}"
            + (f" ({np.degrees(q[j]):.1f} deg)" if units[j] == "rad" else "")
            + f", outside its limits of {self.lower[j]:.4f} to {self.upper[j]:.4f} {units[j]}"
            for j in np.flatnonzero(self.outside_limits(q))
        )

    def wrist_depth(self, q: Array) -> Array:
        """Compute how far the wrist-pitch axis is past the RCM, along the shaft. The arm is singular at zero.

        The RCM (remote centre of motion) is the fixed point about which the shaft pivots.

        Args:
            q: An array of joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The depth in m, with shape () or (n,). It is negative if the wrist is withdrawn behind the RCM.

        Raises:
            InputError: If the arm is not a PSM.
        """
        self.parameters.required_instrument("The depth of the wrist")
        return np.asarray(q[..., INSERTION] - self.model.anchor[TIP_LINK - 1, 2])

    def jacobian(self, q: ArrayLike, frame: str = "space") -> Array:
        """Compute the Jacobian, which maps the joints' velocities to the tip's motion. A PSM's jaw is left out.

        Args:
            q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).
            frame: How the tip's motion is expressed. "space" gives the spatial twist in the base frame, and "body" the
                twist in the tip's frame. "geometric" gives the angular velocity and the velocity of the tip's position,
                both in base axes. "analytic" gives the rates of the tip's roll, pitch and yaw (about the fixed x, then
                y, then z of the base) and of its position; it is singular where the tip's x is along the base's z.

        Returns:
            The Jacobian, (6, 6) or (n, 6, 6), with a seventh column for an MTM. Its first three rows give rad/s, and
                its last three give m/s.

        Raises:
            InputError: If `frame` is unknown, or `q` has the wrong shape or is not finite.
        """
        if frame not in JACOBIAN_FRAMES:
            raise unknown_name("frame", frame, JACOBIAN_FRAMES)
        q = joint_array(q, "q", jaw_optional=True, mechanism=self.mechanism)
        jacobian = np.zeros((*q.shape[:-1], 6, self.mechanism.tip_joints))
        kinematics.space_jacobians(self.model, _rows(q), jacobian.reshape(-1, *jacobian.shape[-2:]))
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
        """Compute the geometric Jacobian for joint vectors of 7 entries. The column of a PSM's jaw is zero.

        `J @ dq` is the tip's angular velocity (rad/s) and the velocity of its position (m/s), in base axes. `J.T @
        wrench` gives the 7 joint efforts for a moment and a force at the tip, in base axes.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).

        Returns:
            The Jacobian J, (6, 7) or (n, 6, 7).

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        q = joint_array(q, "q", mechanism=self.mechanism)
        jacobian = np.empty((*q.shape[:-1], 6, 7))
        kinematics.tip_jacobians(self.model, _rows(q), jacobian.reshape(-1, 6, 7))
        return jacobian

    def tip_jacobian_rate(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Compute the time derivative of `tip_jacobian`.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).

        Returns:
            dJ/dt, (6, 7) or (n, 6, 7).

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq = matching_joints(self.mechanism, q=q, dq=dq)
        rate = np.empty((*q.shape[:-1], 6, 7))
        kinematics.tip_jacobian_rates(self.model, _rows(q), _rows(dq), rate.reshape(-1, 6, 7))
        return rate

    def tip_state(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> TipState:
        """Compute the tip's pose, velocity and acceleration from the motion of the joints.

        In a controller, `tip_state(*reference)` converts the desired joint positions, velocities and accelerations into
        the desired motion of the tip.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).
            ddq: Joint accelerations, in rad/s^2 (m/s^2 for the insertion).

        Returns:
            The tip's pose, twist and acceleration, all in base axes.

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq, ddq = matching_joints(self.mechanism, q=q, dq=dq, ddq=ddq)
        pose = np.empty((*q.shape[:-1], 4, 4))
        twist = np.empty((*q.shape[:-1], 6))
        rate = np.empty((*q.shape[:-1], 6))
        kinematics.tip_motions(
            self.model, _rows(q), _rows(dq), _rows(ddq), pose.reshape(-1, 4, 4), _rows(twist), _rows(rate)
        )
        return TipState(pose, twist, rate)

    def fingertips(self, q: ArrayLike) -> Array:
        """Compute the position of the end of the closed fingers, which is the point that touches surfaces.

        On an MTM that point is the tip.

        Args:
            q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion). The jaw angle is ignored.

        Returns:
            The position in the base frame, (3,) or (n, 3), in m.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        pose = self.forward_kinematics(q)
        return np.asarray(pose[..., :3, 3] + pose[..., :3, :3] @ self.model.fingertips)

    def link_poses(self, q: ArrayLike) -> Array:
        """Compute the pose of every link.

        A link's frame has its origin on the link's joint, and its axes are parallel to the base's at q = 0.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).

        Returns:
            The poses in the base frame, (links, 4, 4) or (n, links, 4, 4), in the order of `mechanism.links`.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        angles = joint_array(q, "q", mechanism=self.mechanism) + self.model.offset
        return self.mechanism.link_poses(angles, self.model.anchor)

    def inverse_dynamics(self, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike, wrench: ArrayLike | None = None) -> Array:
        """Compute the joint efforts M ddq + C dq + g that a motion needs, by the recursive Newton-Euler algorithm.

        The efforts cover the rigid bodies and the motors' inertia. `effort_along` adds friction.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).
            ddq: Joint accelerations, in rad/s^2 (m/s^2 for the insertion).
            wrench: The moment (N m) and then the force (N) that the tip exerts on its surroundings, at the tip and in
                base axes: (6,) or (n, 6). By default there is none.

        Returns:
            Joint efforts, (7,) or (n, 7), in N m (N for the insertion).

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        try:  # float arrays, as in a control loop: checking them in Python would take longer than RNEA
            effort: Array = np.empty(q.shape)  # type: ignore[union-attr]
            rnea_if_valid = self._rnea_one if effort.ndim == 1 else self._rnea_batch
            # Numba takes a millisecond to refuse a single sample beside a batch, which is a common call.
            is_alike = effort.ndim == 1 or dq.ndim == ddq.ndim == 2  # type: ignore[union-attr]
            if wrench is None and is_alike and rnea_if_valid(self.model.array, q, dq, ddq, effort):
                return effort
        except (AttributeError, TypeError, ValueError, NumbaError):
            pass  # anything else is checked below
        q, dq, ddq = matching_joints(self.mechanism, q=q, dq=dq, ddq=ddq)
        effort = np.empty(q.shape)
        self._rnea_batch(self.model.array, _rows(q), _rows(dq), _rows(ddq), _rows(effort))
        return effort if wrench is None else effort + self._wrench_effort(q, wrench)

    def forward_dynamics(
        self, q: ArrayLike, dq: ArrayLike, effort: ArrayLike, wrench: ArrayLike | None = None
    ) -> Array:
        """Compute the joint accelerations that given efforts cause, without friction.

        This is the inverse of `inverse_dynamics`.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).
            effort: Joint efforts, in N m (N for the insertion).
            wrench: The moment (N m) and then the force (N) that the tip exerts on its surroundings, at the tip and in
                base axes: (6,) or (n, 6). By default there is none.

        Returns:
            Joint accelerations, (7,) or (n, 7), in rad/s^2 (m/s^2 for the insertion).

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq, effort = matching_joints(self.mechanism, q=q, dq=dq, effort=effort)
        if wrench is not None:
            effort = effort - self._wrench_effort(q, wrench)
        ddq = np.empty(q.shape)
        dynamics.forward_dynamics_batch(self.model, _rows(q), _rows(dq), _rows(effort), _rows(ddq))
        return ddq

    def mass_matrix(self, q: ArrayLike) -> Array:
        """Compute the joint-space mass matrix M(q), including the motors' inertia.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).

        Returns:
            M, (7, 7) or (n, 7, 7). Its entries are in kg m^2 between revolute joints, in kg for the insertion, and in
                kg m between the insertion and a revolute joint.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        q = joint_array(q, "q", mechanism=self.mechanism)
        matrix = np.empty((*q.shape, 7))
        dynamics.mass_matrix_batch(self.model, _rows(q), matrix.reshape(-1, 7, 7))
        return matrix

    def coriolis_matrix(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Compute the Coriolis matrix C(q, dq) in the Christoffel form, for which dM/dt - 2 C is skew-symmetric.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).

        Returns:
            C, (7, 7) or (n, 7, 7). `C @ dq` gives the Coriolis and centrifugal efforts, in N m (N for the insertion).

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq = matching_joints(self.mechanism, q=q, dq=dq)
        rest = np.zeros(7)
        columns = [self.inverse_dynamics(q, dq + e, rest) - self.inverse_dynamics(q, dq - e, rest) for e in np.eye(7)]
        return np.stack(columns, axis=-1) / 4  # the polarisation identity: C dq is quadratic in dq

    def regressor(self, q: ArrayLike, dq: ArrayLike, dq_r: ArrayLike, ddq_r: ArrayLike) -> Array:
        """Compute the regressor Y of Slotine and Li, which gives the efforts as a linear function of the parameters.

        `Y @ parameter_vector` equals M(q) ddq_r + C(q, dq) dq_r + g(q). With `dq_r = dq` and `ddq_r = ddq`, that is the
        result of `inverse_dynamics`.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).
            dq_r: Reference velocities, in the units of `dq`.
            ddq_r: Reference accelerations, in rad/s^2 (m/s^2 for the insertion).

        Returns:
            Y, (7, p) or (n, 7, p), for the p entries of `parameter_vector`.

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq, dq_r, ddq_r = matching_joints(self.mechanism, q=q, dq=dq, dq_r=dq_r, ddq_r=ddq_r)
        y = np.zeros((*q.shape, self.model.inertia.size + 7))
        regressors(self.model, _rows(q), _rows(dq), _rows(dq_r), _rows(ddq_r), y.reshape(-1, *y.shape[-2:]))
        return y

    @property
    def parameter_vector(self) -> Array:
        """The inertial parameters that `regressor` multiplies: ten for each link, then each motor's inertia.

        A link's ten are its mass (kg), its mass times its centre of mass (kg m), and xx, yy, zz, xy, xz, yz of its
        inertia about its origin (kg m^2), in its own frame. A PSM has 147, and an MTM has 97.
        `maths.regressor.parameter_names` names them all.
        """
        return np.concatenate([self.model.inertia.ravel(), self.parameters.drives.inertia])

    def gravity(self, q: ArrayLike) -> Array:
        """Compute g(q), the joint efforts that hold the rigid bodies still against gravity.

        Args:
            q: Joint positions, (7,) or (n, 7), in rad (m for the insertion).

        Returns:
            Joint efforts, (7,) or (n, 7), in N m (N for the insertion).

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        return self.inverse_dynamics(q, _AT_REST, _AT_REST)

    def friction_along(self, q: ArrayLike, dq: ArrayLike) -> Array:
        """Compute the efforts that overcome friction and the drives' springs and offsets, over a time series.

        The springs and offsets are each actuator's stiffness and constant bias effort, and an MTM's spring and cable.
        Dry (Coulomb) friction depends on the path that the joints have taken so far, and is taken to be zero at the
        first sample.

        Args:
            q: Joint positions in time order, (n, 7) or (7,), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).

        Returns:
            Joint efforts, (n, 7) or (7,), in N m (N for the insertion).

        Raises:
            InputError: If an argument has the wrong shape or is not finite.
        """
        q, dq = matching_joints(self.mechanism, q=q, dq=dq)
        effort = np.zeros(q.shape)
        if q.size:
            memory = friction.relaxed_memory(self.model, _rows(q)[0])
            friction.add_friction_along(self.model, _rows(q), _rows(dq), memory, _rows(effort))
        return effort

    def effort_along(self, t: ArrayLike, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
        """Compute the total joint efforts over a time series: `inverse_dynamics` plus `friction_along`.

        Args:
            t: The n sample times, in s. They must increase. They need not be evenly spaced, because the friction
                model's state depends on the distance moved, and not on the time.
            q: Joint positions, (n, 7), in rad (m for the insertion).
            dq: Joint velocities, in rad/s (m/s for the insertion).
            ddq: Joint accelerations, in rad/s^2 (m/s^2 for the insertion).

        Returns:
            Joint efforts, (n, 7), in N m (N for the insertion).

        Raises:
            InputError: If `t` does not increase, or an argument has the wrong shape or is not finite.
        """
        q, dq, ddq = matching_joints(self.mechanism, q=q, dq=dq, ddq=ddq)
        t = finite_array(t, "t").reshape(-1)
        if len(t) != len(_rows(q)):
            raise InputError(f"`t` has {len(t)} times, but needs one for each of the {len(_rows(q))} samples in `q`.")
        if (np.diff(t) <= 0).any():
            raise InputError("The times in `t` must rise: each must be later than the one before it.")
        return self.inverse_dynamics(q, dq, ddq) + self.friction_along(q, dq)

    @cached_property
    def _rnea_one(self) -> Callable[..., bool]:
        """The compiled function that computes the inverse dynamics for a single set of (7,) joint vectors.

        That function raises `TypeError` for any argument that is not an array of floats.
        """
        return _checked_rnea(self.mechanism, dimensions=1)

    @cached_property
    def _rnea_batch(self) -> Callable[..., bool]:
        """The compiled function that does the same for (n, 7) joint vectors."""
        return _checked_rnea(self.mechanism, dimensions=2)

    def _wrench_effort(self, q: Array, wrench: ArrayLike) -> Array:
        """Return the joint efforts J^T `wrench` with which the tip exerts a moment and a force, given in base axes."""
        wrench = finite_array(wrench, "wrench")
        if wrench.shape not in ((6,), (*q.shape[:-1], 6)):
            raise InputError(
                "`wrench` must have 6 entries (the moment in N m, then the force in N), either once or for each "
                f"sample of `q`; got shape {wrench.shape}."
            )
        return times(self.tip_jacobian(q).mT, wrench)


@cache
def _checked_rnea(mechanism: Mechanism, dimensions: int) -> Callable[..., bool]:
    """Return the kernel for the inverse dynamics of one sample (1) or a batch (2), which takes only float arrays."""
    kernel = dynamics.rnea_if_valid if dimensions == 1 else dynamics.rnea_batch_if_valid
    return compile_only_for(kernel, (Record(model_layout(mechanism)).array, *np.zeros((4,) * (dimensions + 1))))


def streamed_joints(arm: Arm, pose: Array, near: Array) -> Array:
    """Return seven joint positions that reach the (4, 4) `pose`, with the roll within pi of the roll in `near`.

    A PSM's jaw angle is copied from `near`. The result may be beyond the joint limits.

    Use this for commands that are streamed to a moving arm. When the roll passes its limit, `inverse_kinematics`
    returns a roll one revolution away to stay within the limits, and the arm would spin to get there.
    """
    q, roll = near.copy(), arm.mechanism.roll
    SOLVERS[arm.mechanism.kind].solve(arm.model, pose[None], q[None])
    q[roll] += math.tau * np.rint((near[roll] - q[roll]) / math.tau)
    return q


def is_one_sample(values: Any) -> bool:
    """Return whether `values` is an array of seven finite floats that compiled code can take without conversion.

    This test is much quicker than the general check in `joint_array`.
    """
    plain_array = type(values) is np.ndarray and values.shape == (7,) and values.dtype == _FLOAT and values.flags.carray
    return plain_array and math.isfinite(sum(values.tolist()))


def joint_array(values: Any, name: str, jaw_optional: bool = False, mechanism: Mechanism = PSM) -> Array:
    """Return `values` as a finite array of joint values, (7,) or (n, 7), or raise an `InputError` about `name`.

    With `jaw_optional`, 6 entries are accepted too, and stay 6, if the `mechanism` has a jaw.
    """
    if is_one_sample(values):
        return values  # type: ignore[no-any-return]
    array = finite_array(values, name)
    jaw_optional = jaw_optional and mechanism.takes_instrument
    if array.ndim not in (1, 2) or array.shape[-1] not in ((6, 7) if jaw_optional else (7,)):
        count = "6 or 7" if jaw_optional else "7"
        joints = ", ".join(mechanism.joint_names)
        raise InputError(f"{name} must have {count} entries ({joints}); got shape {array.shape}.")
    return array


def pose_array(values: ArrayLike) -> Array:
    """Return `values` as an array of rigid poses, (4, 4) or (n, 4, 4), or raise `InputError`."""
    pose = finite_array(values, "pose")
    if pose.ndim not in (2, 3) or pose.shape[-2:] != (4, 4):
        raise InputError(f"A pose is a 4x4 array, and a batch of n poses has shape (n, 4, 4); got shape {pose.shape}.")
    _check_distance(pose[..., :3, 3])
    if (improper := closed_form.first_invalid_rotation(pose.reshape(-1, 4, 4))) >= 0:
        raise InputError(
            f"The upper left 3x3 block of pose {improper} (counting from 0) is not a rotation. It must be "
            "orthonormal, with a determinant of +1."
        )
    return pose


def pose_error(pose: ArrayLike, goal: ArrayLike) -> Array:
    """Compute the rotation and the translation that take a pose to a goal, angular part first as in a twist.

    Args:
        pose: The current pose, (4, 4) or (n, 4, 4), usually in the base frame.
        goal: The goal pose, with the same shape and in the same frame.

    Returns:
        The error, (6,) or (n, 6), in the axes of the frame that the poses are given in. It holds the rotation vector
            from `pose` to `goal` (rad), and then the goal's position minus the current position (m).

    Raises:
        InputError: If the shapes differ or do not end in (4, 4), or a value is not finite.
    """
    pose, goal = finite_array(pose, "pose"), finite_array(goal, "goal")
    if pose.shape != goal.shape:
        raise InputError(f"`pose` and `goal` must have the same shape; got {pose.shape} and {goal.shape}.")
    if pose.shape[-2:] != (4, 4):
        raise InputError(f"`pose` and `goal` must both be 4x4 or (n, 4, 4); got shape {pose.shape}.")
    error = np.empty((*pose.shape[:-2], 6))
    kinematics.pose_errors(pose.reshape(-1, 4, 4), goal.reshape(-1, 4, 4), _rows(error))
    return error


def _check_distance(positions: Array) -> None:
    """Raise `LimitError` for a position so far from the RCM that the squares of its coordinates could overflow."""
    if positions.size and (farthest := max(positions.max(), -positions.min())) > _MAX_DISTANCE:
        raise LimitError(
            f"A position is out of reach: it is {farthest:.3g} m from the RCM (remote centre of motion), or from an "
            "MTM's shoulder. "
            "Give a position in metres, within the arm's workspace."
        )


def matching_joints(mechanism: Mechanism = PSM, /, **named: Any) -> list[Array]:
    """Return the joint vectors given as keyword arguments as checked arrays, in order, all with the same shape.

    Each argument must be finite, with the shape (7,) or (n, 7). A (7,) vector is repeated n times to match an (n, 7)
    one. `InputError` is raised if an argument is invalid, or if two have different n.
    """
    arrays = list(named.values())
    if _are_ready(arrays):
        return arrays
    arrays = [joint_array(values, name, mechanism=mechanism) for name, values in named.items()]
    shapes = {array.shape for array in arrays}
    if len(shapes - {(7,)}) > 1:
        raise InputError(
            f"{', '.join(named)} must have the same number of samples; got {[len(a) for a in arrays]}. "
            "Give each the shape (n, 7) with the same n, or the shape (7,) to use one vector for every sample."
        )
    shape = max(shapes, key=len)
    return [array if array.shape == shape else np.broadcast_to(array, shape).copy() for array in arrays]


def _are_ready(arrays: list[Any]) -> bool:
    """Return whether all the `arrays` are finite joint vectors of one shape, which compiled code can take as they are.

    This test is much quicker than the general check, and lets most calls in a control loop skip that.
    """
    shape: tuple[int, ...] = getattr(arrays[0], "shape", ())
    if len(shape) != 2 or shape[1] != 7:
        return all(map(is_one_sample, arrays))
    for array in arrays:
        is_plain = type(array) is np.ndarray and array.shape == shape and array.dtype is _FLOAT and array.flags.carray
        if not (is_plain and are_finite_rows(array, array)):
            return False
    return True


def _rows(array: Array) -> Array:
    """Return a 2-D view of `array` with a row for each instant: (k,) becomes (1, k), and (n, k) stays as it is."""
    return array.reshape(-1, array.shape[-1])
