"""The `pybullet` engine, which shares no code with psmlab's own dynamics.

PyBullet supports neither URDF's `<mimic>` nor motor inertia, so this module adds gear constraints and rotor bodies.
"""

import weakref
from struct import Struct
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record
from ...models import Arm, ArmParameters
from ...models.geometry import JAW, Vector
from ...models.maths.inertial import Inertial
from ...models.maths.spatial import rotation_from_quaternion, times
from ...models.mechanisms import PSM, Mechanism
from ...models.urdf.urdf_writer import MASSLESS, add_joint, add_link, format_numbers, urdf_tree
from .bullet import Client
from .contact import CONTACT, PUSH, compute_contact_forces
from .engine import Engine

SOLVER = {"numSolverIterations": 1000, "solverResidualThreshold": 1e-14}
"""The settings of Bullet's constraint solver.

With Bullet's defaults the gear constraints slip: the RCM wanders by tens of micrometres, and accelerations are wrong.
"""

_LEADERS = {"pitch_end": "pitch_bottom"}
"""A map from a mimic joint to another mimic joint, to which it is geared in place of its motor-driven joint.

A mimic joint moves in proportion to a motor-driven joint. This gearing saves Bullet's solver many iterations.
"""
_WITH_JAW_ROTOR = {"jaw_finger_1": "jaw_rotor", "jaw_finger_2": "jaw_rotor"}, {"solverResidualThreshold": 1e-10}
"""A pair of dictionaries that update `_LEADERS` and `SOLVER` if the arm's jaw has motor inertia.

The first gears both fingers to the body that models that inertia. The second loosens the tolerance of Bullet's solver.
The light fingers on that heavy body dominate the solver's residual but hardly move the arm, so it may stop sooner.
"""
_STATE = Struct("14d")
"""The `struct` format that packs the arm's seven joint positions and then its seven velocities, as doubles."""


class Follower(NamedTuple):
    """A joint of the PyBullet model that moves in proportion to one of the arm's seven motor-driven joints.

    Its position is `ratio` times that of the motor-driven joint whose index is `driver`.
    """

    joint: str
    """The joint's name in the URDF."""
    driver: int
    """The index, from 0 to 6, of the motor-driven joint of the arm in proportion to which this joint moves."""
    ratio: float
    """This joint's position divided by the position of the motor-driven joint that it follows."""


class BulletArm(Engine):
    """The physics engine of the `pybullet` backend, which simulates one arm's rigid bodies in PyBullet.

    Some joints, such as those of the parallelogram linkage, move in proportion to a motor-driven joint. Bullet's gear
    constraints enforce that. psmlab takes the state that Bullet computes as it is, and never corrects it.
    """

    name = "pybullet"
    pose_size = 14

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array) -> None:
        mechanism = arm.mechanism
        names = mechanism.joint_names
        robot = urdf_tree(_with_better_conditioning(arm.parameters))
        for link in robot.iter("link"):
            link[:] = link.findall("inertial")  # visuals only slow the loading
        rotors, self._rotor_weight = _add_rotors(robot, arm)
        followers = [Follower(link.joint, link.driver, link.multiplier) for link in mechanism.links if link.mimics]
        followers += rotors

        has_jaw_rotor = mechanism.takes_instrument and arm.model.motor_inertia[JAW, JAW]
        leaders, solver = _WITH_JAW_ROTOR if has_jaw_rotor else ({}, {})

        self.client = bullet = Client()
        weakref.finalize(self, bullet.close)
        bullet.setGravity(*arm.model.gravity)
        bullet.setPhysicsEngineParameter(fixedTimeStep=step, **SOLVER | solver)
        self.body, self.joints = bullet.load(robot)
        self.driven = [self.joints[name] for name in names]
        motors = [Follower(name, j, 1.0) for j, name in enumerate(names)]
        for rotor in rotors:  # efforts act where the inertia is, as they do in the real drives
            motors[rotor.driver] = rotor
        self.motors = [self.joints[motor.joint] for motor in motors]
        self._ratios = np.array([motor.ratio for motor in motors])
        self._has_rotors = bool(rotors)
        self._fingertips = arm.model.fingertips.copy()
        # A PSM's insertion link gives the axis of its shaft. An arm with no shaft logs its tip in that link's place.
        stage = self.joints["insertion" if mechanism.takes_instrument else "tip_joint"]
        self._logged_links = [self.joints["tip_joint"], stage]
        # Bullet gives a link's pose at its centre of mass, in its principal axes.
        center, axes = bullet.getDynamicsInfo(self.body, stage)[3:5]
        self._insertion_center = np.array(center)
        self._principal_axes = rotation_from_quaternion(np.array(axes))

        bullet.changeDynamics(self.body, -1, linearDamping=0, angularDamping=0)
        bullet.changeDynamics(self.body, -1, maxJointVelocity=1e12)  # Bullet clamps speeds before it solves the gears
        for joint, driver, ratio in [*(Follower(name, j, 1.0) for j, name in enumerate(names)), *followers]:
            bullet.resetJointState(self.body, self.joints[joint], ratio * q[driver], ratio * dq[driver])
            bullet.setJointMotorControl2(self.body, self.joints[joint], bullet.VELOCITY_CONTROL, force=0)
        ratios = {follower.joint: follower.ratio for follower in followers}
        for joint, driver, ratio in followers:
            leader = (_LEADERS | leaders).get(joint, names[driver])
            pair = (self.body, self.joints[leader], self.body, self.joints[joint])
            gear = bullet.createConstraint(*pair, bullet.JOINT_GEAR, (1, 0, 0), (0, 0, 0), (0, 0, 0))
            bullet.changeConstraint(gear, gearRatio=-ratios.get(leader, 1.0) / ratio, erp=0.2, maxForce=1e9)
        self._state = bytearray(_STATE.pack(*q, *dq))
        super().__init__(arm, step, *np.frombuffer(self._state).reshape(2, 7))

    def step(self, effort: Array) -> None:
        """Apply the (7,) joint efforts `effort`, step Bullet once, and read back `q` and `dq`."""
        bullet = self.client
        bullet.setJointMotorControlArray(self.body, self.motors, bullet.TORQUE_CONTROL, forces=self.at_motors(effort))
        bullet.stepSimulation()
        q, dq, _, _ = zip(*bullet.getJointStates(self.body, self.driven))  # noqa: B905
        _STATE.pack_into(self._state, 0, *q, *dq)  # several times quicker than assigning to arrays

    def get_state(self) -> tuple[bytes, list[tuple[float, float]]]:
        """Return a copy of `q` and `dq`, and the position and velocity of every joint of Bullet's model.

        The joints that are geared to the seven motor-driven joints are saved too. Bullet's gear constraints are not
        exact, so their state cannot be computed from `q` and `dq`.
        """
        joints = self.client.getJointStates(self.body, list(self.joints.values()))
        return bytes(self._state), [joint[:2] for joint in joints]

    def set_state(self, state: tuple[bytes, list[tuple[float, float]]]) -> None:
        """Restore a state that `get_state` returned."""
        self._state[:], joints = state
        for joint, (position, velocity) in zip(self.joints.values(), joints, strict=True):
            self.client.resetJointState(self.body, joint, position, velocity)

    def at_motors(self, effort: Array) -> Any:
        """Convert the (7,) joint efforts `effort` to the list of efforts to apply to the joints of the PyBullet model.

        `self.motors` lists those joints. Where an extra sliding body models a motor's inertia, the effort acts on that
        body. It is then offset to cancel the body's weight, and divided by the body's gear ratio.
        """
        return ((effort + self._rotor_weight) / self._ratios if self._has_rotors else effort).tolist()

    def link_poses(self) -> Any:
        """Return Bullet's poses of the tip and the insertion link, each a position and an (x, y, z, w) quaternion."""
        # Without forward kinematics, Bullet gives the poses of one step ago.
        tip, stage = self.client.getLinkStates(self.body, self._logged_links, computeForwardKinematics=True)
        return tip[0] + tip[1] + stage[0] + stage[1]

    def load(self, drives: Record, effort: Array) -> None:
        """Compute the forces of the world's surfaces and pushes, and apply them to the tip's link in Bullet.

        The forces are computed from the pose and velocity that Bullet gives for that link. They are not converted to
        joint efforts with psmlab's Jacobian, so `effort` is left unchanged.
        """
        tip, fingertips, velocity = self.tip_and_fingertips()
        forces = drives.forces
        compute_contact_forces(drives, fingertips, velocity)
        self.apply_force(forces[CONTACT], fingertips)
        self.apply_force(forces[PUSH], tip)

    def tip_and_fingertips(self) -> tuple[Vector, Vector, Vector]:
        """Return the origin of the tool's tip frame, the position of its fingertips, and the fingertips' velocity.

        They are in m and m/s, in the arm's base frame. The fingertips are the point at which the tool touches surfaces.
        """
        state = self.client.getLinkState(
            self.body, self._logged_links[0], computeLinkVelocity=1, computeForwardKinematics=1
        )
        x, y, z = state[0]  # the tip's position
        u, v, w = state[6]  # its linear velocity
        a, b, c = state[7]  # its angular velocity
        # The offset to the fingertips is rotated here, since Bullet's own transforms are in single precision.
        i, j, k = (rotation_from_quaternion(np.array(state[1])) @ self._fingertips).tolist()
        return (x, y, z), (x + i, y + j, z + k), (u + b * k - c * j, v + c * i - a * k, w + a * j - b * i)

    def apply_force(self, force: Array, at: Vector) -> None:
        """Apply `force` (N) to the tip's link at the point `at` (m) for the next step. Both are in the base frame."""
        self.client.applyExternalForce(self.body, self._logged_links[0], force.tolist(), at, self.client.WORLD_FRAME)

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        """Compute the log's signals for the tip's pose and the shaft's error, from the link poses that PyBullet gave.

        Each row of `link_poses` is what `link_poses()` returned on one control tick. In the result, `tip` is the tip's
        position in m, and `tip_rotation` is its rotation matrix. `rcm` is the distance of the shaft's axis from the
        remote centre of motion, in m, or zero for an arm that has no such centre.
        """
        tip, tip_quaternion, center, stage_quaternion = np.split(link_poses, [3, 7, 10], axis=1)
        rcm = np.zeros(len(link_poses))
        if self.arm.mechanism.takes_instrument:
            stage = rotation_from_quaternion(stage_quaternion) @ self._principal_axes.T
            on_shaft = center - times(stage, self._insertion_center)
            rcm = np.linalg.norm(np.cross(on_shaft, stage[:, :, 2]), axis=1)
        return {"tip": tip, "tip_rotation": rotation_from_quaternion(tip_quaternion), "rcm": rcm}

    def close(self) -> None:
        """Disconnect from PyBullet."""
        self.client.close()


def _with_better_conditioning(parameters: ArmParameters) -> ArmParameters:
    """Return arm parameters with the same dynamics, on which Bullet's constraint solver converges faster.

    In a PSM, 90% of the rotational inertia of the link "end_link" is moved to the link "back_link".

    The two links are always parallel, so the dynamics are the same. Bullet's gear solver converges slowly when a light
    link carries a heavy one, and would run out of iterations near the pitch limits.
    """
    if parameters.mechanism is not PSM:
        return parameters
    end, back = parameters.links["end_link"], parameters.links["back_link"]
    moved = 0.9 * np.array(end.inertia)
    changed = {
        "end_link": end.replace(inertia=end.inertia - moved),
        "back_link": back.replace(inertia=back.inertia + moved),
    }
    return parameters.replace(links=parameters.links | changed)


def _rotor_groups(mechanism: Mechanism) -> list[list[int]]:
    """Divide the joints into consecutive groups of up to three, so that no motor moves joints of two groups."""
    moves = abs(np.linalg.inv(mechanism.coupling)) > 1e-12
    shares_a_motor = moves.T @ moves
    count = len(mechanism.joints)
    boundaries = [j for j in range(1, count + 1) if not shares_a_motor[:j, j:].any()]
    groups: list[list[int]] = []
    start = 0
    while start < count:
        end = max((j for j in boundaries if start < j <= start + 3), default=None)
        if end is None:
            raise InputError(
                f"The engine pybullet cannot simulate {mechanism.with_article}, since its motors couple more than "
                "three joints. Use the backend fast or mujoco."
            )
        groups.append(list(range(start, end)))
        start = end
    return groups


def _add_rotors(robot: Element, arm: Arm) -> tuple[list[Follower], Array]:
    """Add bodies to the URDF `robot` that model the motors' inertia, which PyBullet does not support.

    Each body is a point mass on up to three sliding joints, which are to be geared to the arm's joints. A mass m that
    slides along the vectors a_k has a mass matrix with the entries m dot(a_j, a_k). So if a group of coupled joints has
    the motor inertia matrix m L L^T, sliding along the rows of L adds exactly that inertia.

    Returns:
        A `Follower` for each new sliding joint, and the (7,) joint efforts that cancel the new bodies' weight.
    """
    followers: list[Follower] = []
    weight = np.zeros(7)
    motor_inertia, gravity = arm.model.motor_inertia, arm.model.gravity
    for group in _rotor_groups(arm.mechanism):
        joints = [j for j in group if motor_inertia[j, j] > 0]
        if not joints:
            continue
        block = motor_inertia[np.ix_(joints, joints)]
        mass = float(np.exp(np.log(np.diag(block)).mean()))
        slides = np.zeros((len(joints), 3))
        slides[:, : len(joints)] = np.linalg.cholesky((block + 1e-9 * np.diag(np.diag(block))) / mass)
        parent = "base"
        for j, slide in zip(joints, slides, strict=True):
            name = f"{arm.mechanism.joint_names[j]}_rotor"
            ratio = float(np.linalg.norm(slide))
            point = Inertial(mass=mass, center=(0, 0, 0), inertia=(0,) * 6)
            add_link(robot, name, point if j == joints[-1] else MASSLESS)
            joint = add_joint(robot, name, "prismatic", parent, name)
            SubElement(joint, "axis", xyz=format_numbers(slide / ratio))
            SubElement(joint, "limit", lower="-1e6", upper="1e6", effort="0", velocity="0")
            followers.append(Follower(name, j, ratio))
            weight[j] = -mass * gravity @ slide
            parent = name
    return followers, weight
