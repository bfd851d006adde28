"""The rigid bodies in PyBullet, which knows neither `<mimic>` nor motor inertia, and shares no code with ours."""

import weakref
from struct import Struct
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record
from ...models import JOINT_NAMES, Arm, ArmParameters
from ...models.geometry import JAW, LINKS, Vector
from ...models.maths.inertial import Inertial
from ...models.maths.spatial import rotation_from_quaternion, times
from ...models.urdf.urdf_writer import MASSLESS, add_joint, add_link, numbers, urdf_tree
from .bullet import Client
from .contact import CONTACT, PUSH, touch
from .engine import Engine

SOLVER = {"numSolverIterations": 1000, "solverResidualThreshold": 1e-14}
"""With Bullet's defaults the gears give way: the RCM wanders by tens of micrometres, and accelerations are wrong."""

_LEADERS = {"pitch_end": "pitch_bottom"}
"""Followers that are geared to another follower, because the solver then needs far fewer iterations."""
_WITH_JAW_ROTOR = {"jaw_finger_1": "jaw_rotor", "jaw_finger_2": "jaw_rotor"}, {"solverResidualThreshold": 1e-10}
"""Light fingers on a heavy rotor dominate the residual and hardly move the arm, so the solver may stop sooner."""
_STATE = Struct("14d")


class Follower(NamedTuple):
    """A joint that moves by `ratio * q[driver]`."""

    joint: str
    driver: int
    ratio: float


class BulletArm(Engine):
    """Gear constraints tie each mimic joint to its driver. No step corrects the state that Bullet gives."""

    name, pose_size = "pybullet", 14

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array) -> None:
        robot = urdf_tree(_conditioned(arm.parameters))
        for link in robot.iter("link"):
            link[:] = link.findall("inertial")  # visuals only slow the loading
        rotors, self._rotor_weight = _add_rotors(robot, arm.model.motor_inertia, arm.model.gravity)
        followers = [Follower(link.joint, link.driver, link.multiplier) for link in LINKS if link.mimics] + rotors

        leaders, solver = _WITH_JAW_ROTOR if arm.model.motor_inertia[JAW, JAW] else ({}, {})

        self.client = bullet = Client()
        weakref.finalize(self, bullet.close)
        bullet.setGravity(*arm.model.gravity)
        bullet.setPhysicsEngineParameter(fixedTimeStep=step, **SOLVER | solver)
        self.body, self.joints = bullet.load(robot)
        self.driven = [self.joints[name] for name in JOINT_NAMES]
        motors = [Follower(name, j, 1.0) for j, name in enumerate(JOINT_NAMES)]
        for rotor in rotors:  # efforts act where the inertia is, as they do in the real drives
            motors[rotor.driver] = rotor
        self.motors = [self.joints[motor.joint] for motor in motors]
        self._ratios = np.array([motor.ratio for motor in motors])
        self._has_rotors = bool(rotors)
        self._fingertips = arm.model.fingertips.copy()
        self._watched = [self.joints["tip_joint"], self.joints["insertion"]]
        # Bullet gives a link's pose at its centre of mass, in its principal axes.
        center, axes = bullet.getDynamicsInfo(self.body, self.joints["insertion"])[3:5]
        self._insertion_center, self._principal_axes = np.array(center), rotation_from_quaternion(np.array(axes))

        bullet.changeDynamics(self.body, -1, linearDamping=0, angularDamping=0)
        bullet.changeDynamics(self.body, -1, maxJointVelocity=1e12)  # Bullet clamps speeds before it solves the gears
        for joint, driver, ratio in [*(Follower(name, j, 1.0) for j, name in enumerate(JOINT_NAMES)), *followers]:
            bullet.resetJointState(self.body, self.joints[joint], ratio * q[driver], ratio * dq[driver])
            bullet.setJointMotorControl2(self.body, self.joints[joint], bullet.VELOCITY_CONTROL, force=0)
        ratios = {follower.joint: follower.ratio for follower in followers}
        for joint, driver, ratio in followers:
            leader = (_LEADERS | leaders).get(joint, JOINT_NAMES[driver])
            pair = (self.body, self.joints[leader], self.body, self.joints[joint])
            gear = bullet.createConstraint(*pair, bullet.JOINT_GEAR, (1, 0, 0), (0, 0, 0), (0, 0, 0))
            bullet.changeConstraint(gear, gearRatio=-ratios.get(leader, 1.0) / ratio, erp=0.2, maxForce=1e9)
        self._state = bytearray(_STATE.pack(*q, *dq))
        super().__init__(arm, step, *np.frombuffer(self._state).reshape(2, 7))

    def step(self, effort: Array) -> None:
        bullet = self.client
        bullet.setJointMotorControlArray(self.body, self.motors, bullet.TORQUE_CONTROL, forces=self.at_motors(effort))
        bullet.stepSimulation()
        q, dq, _, _ = zip(*bullet.getJointStates(self.body, self.driven))  # noqa: B905
        _STATE.pack_into(self._state, 0, *q, *dq)  # several times quicker than assigning to arrays

    def get_state(self) -> tuple[bytes, list[tuple[float, float]]]:
        """With every joint, since the gears leave a follower a little apart from its driver."""
        joints = self.client.getJointStates(self.body, list(self.joints.values()))
        return bytes(self._state), [joint[:2] for joint in joints]

    def set_state(self, state: tuple[bytes, list[tuple[float, float]]]) -> None:
        self._state[:], joints = state
        for joint, (position, velocity) in zip(self.joints.values(), joints, strict=True):
            self.client.resetJointState(self.body, joint, position, velocity)

    def at_motors(self, effort: Array) -> Any:
        """Joint efforts as the list that Bullet takes for `motors`."""
        return ((effort + self._rotor_weight) / self._ratios if self._has_rotors else effort).tolist()

    def link_poses(self) -> Any:
        """Bullet's own poses of the tip and of the insertion link: 14 numbers, for `tip_and_rcm`."""
        # Without forward kinematics, Bullet gives the poses of one step ago.
        tip, stage = self.client.getLinkStates(self.body, self._watched, computeForwardKinematics=True)
        return tip[0] + tip[1] + stage[0] + stage[1]

    def load(self, drives: Record, effort: Array) -> None:
        """On Bullet's own link, and from its own pose and velocity: our Jacobian plays no part."""
        (tip, fingertips, velocity), forces = self.tip_and_fingertips(), drives.forces
        touch(drives, fingertips, velocity)
        self.apply_force(forces[CONTACT], fingertips)
        self.apply_force(forces[PUSH], tip)

    def tip_and_fingertips(self) -> tuple[Vector, Vector, Vector]:
        """Their positions, and the fingertips' velocity."""
        state = self.client.getLinkState(self.body, self._watched[0], computeLinkVelocity=1, computeForwardKinematics=1)
        (x, y, z), turn, (u, v, w), (a, b, c) = state[0], state[1], state[6], state[7]
        # Bullet's own transforms are in single precision.
        i, j, k = (rotation_from_quaternion(np.array(turn)) @ self._fingertips).tolist()
        return (x, y, z), (x + i, y + j, z + k), (u + b * k - c * j, v + c * i - a * k, w + a * j - b * i)

    def apply_force(self, force: Array, at: Vector) -> None:
        """For the next step, on the tip's link."""
        self.client.applyExternalForce(self.body, self._watched[0], force.tolist(), at, self.client.WORLD_FRAME)

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        tip, tip_turn, center, stage_turn = np.split(link_poses, [3, 7, 10], axis=1)
        stage = rotation_from_quaternion(stage_turn) @ self._principal_axes.T
        on_shaft = center - times(stage, self._insertion_center)
        rcm = np.linalg.norm(np.cross(on_shaft, stage[:, :, 2]), axis=1)
        return {"tip": tip, "tip_rotation": rotation_from_quaternion(tip_turn), "rcm": rcm}

    def close(self) -> None:
        self.client.close()


def _conditioned(parameters: ArmParameters) -> ArmParameters:
    """The same arm, with most of the end link's rotational inertia on the back link, which is always parallel to it.

    Bullet's gear solver crawls when a light link carries a heavy one: near the pitch limits it ran out of iterations.
    """
    end, back = parameters.links["end_link"], parameters.links["back_link"]
    moved = 0.9 * np.array(end.inertia)
    changed = {
        "end_link": end.replace(inertia=end.inertia - moved),
        "back_link": back.replace(inertia=back.inertia + moved),
    }
    return parameters.replace(links=parameters.links | changed)


def _add_rotors(robot: Element, motor_inertia: Array, gravity: Array) -> tuple[list[Follower], Array]:
    """Add the motors' inertia as real bodies; return their joints, and the effort that bears their weight.

    A point mass m on slides with directions a_k has the mass matrix m a_j.a_k. So for a group of coupled joints
    with motor inertia L L^T, slides along the rows of L, geared to those joints, add exactly that inertia.
    """
    followers, weight = [], np.zeros(7)
    for group in ([0, 1, 2], [3], [4, 5, 6]):
        joints = [j for j in group if motor_inertia[j, j] > 0]
        if not joints:
            continue
        block = motor_inertia[np.ix_(joints, joints)]
        mass = float(np.exp(np.log(np.diag(block)).mean()))
        slides = np.zeros((len(joints), 3))
        slides[:, : len(joints)] = np.linalg.cholesky((block + 1e-9 * np.diag(np.diag(block))) / mass)
        parent = "base"
        for j, slide in zip(joints, slides, strict=True):
            name, ratio = f"{JOINT_NAMES[j]}_rotor", float(np.linalg.norm(slide))
            point = Inertial(mass=mass, center=(0, 0, 0), inertia=(0,) * 6)
            add_link(robot, name, point if j == joints[-1] else MASSLESS)
            joint = add_joint(robot, name, "prismatic", parent, name)
            SubElement(joint, "axis", xyz=numbers(slide / ratio))
            SubElement(joint, "limit", lower="-1e6", upper="1e6", effort="0", velocity="0")
            followers.append(Follower(name, j, ratio))
            weight[j], parent = -mass * gravity @ slide, name
    return followers, weight
