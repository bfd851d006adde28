"""The `mujoco` engine, which is the only one in which the tool touches and grasps objects.

`mujoco_model` builds the model. It also explains the true tool, which is the massless copy of the tool that collides.
"""

import math
from collections.abc import Iterable, Sequence
from copy import copy, deepcopy
from typing import Any, Self
from xml.etree.ElementTree import tostring

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.extras import require
from ...common.jit import Record, kernel
from ...models import Arm, Calibration
from ...models.estimation.calibration import CableErrorModel
from ...models.geometry import JAW
from ...models.maths.spatial import (
    compose_sevens,
    invert,
    pose_from_seven,
    rotation_from_quaternion,
    seven_from_pose,
    seven_seen_from,
)
from ...scenarios import World
from .contact import add_loads
from .engine import ArmSetup, Engine
from .mujoco_model import CONTACT_STIFFNESS, TRUE_JOINTS, TRUE_TOOL_PREFIX, has_true_tool, mjcf_for, prefix_of
from .mujoco_seams import Seams

_POSE_COLUMNS = 13
"""The number of log columns for the pose of an arm in MuJoCo.

They hold the tip's position (3) and quaternion (4), a point on the tool shaft's axis (3), and that axis (3).
"""
_FINGER_COLUMNS = 12
"""The number of log columns for the tool's two fingers in MuJoCo.

Each finger has three for the contact force on it, and three for the normal of its gripping face.
"""
_TOOL_JOINT_COLUMNS = 3 + len(TRUE_JOINTS)
"""The number of log columns for the joints of the massless copy of the tool that collides in MuJoCo.

Three hold the tool's elastic deflection in x, y and z. The others hold the positions of the `TRUE_JOINTS`.
"""
_SCALAR_LAST = np.array([0, 1, 2, 4, 5, 6, 3])
"""The indices that move w to the end of a MuJoCo pose, which is a position and a (w, x, y, z) quaternion.

The result is the position followed by an (x, y, z, w) quaternion, as psmlab's logs store a pose.
"""
_STATE_ATTRIBUTES = ("q", "dq", "_surface_force", "_cable_error", "_cables")
"""The attributes of a `MujocoArm` that change as it moves."""
_MAX_CREEP_SPEED = 0.002
"""The slip speed, in m/s, below which slip at a MuJoCo contact is treated as numerical drift, not real sliding.

`_correct_contacts` counteracts such drift, so that a grasped object stays in the fingers.
"""
_MAX_START_OVERLAP = 2e-5
"""The depth, in m, up to which two bodies that overlap at the start count as merely touching."""


@kernel
def _read_state(qpos: Array, qvel: Array, driven: Any, inertias: Array, step: float, q: Array, dq: Array) -> None:
    """Copy an arm's joint state from MuJoCo into `q` and `dq`, and keep spinning objects from gaining energy.

    `driven` has the indices of the arm's seven joints in MuJoCo's `qpos` and `qvel`. `inertias` has each loose object's
    principal moments of inertia I.

    An Euler step wrongly adds the energy (step g)^2 / (2 I) to an object with a gyroscopic torque g, which is zero for
    a body that rolls. So each object's angular velocity in `qvel` is scaled down to cancel what the next step will add.
    MuJoCo's implicit integrators add no such energy. They are not used, since they would magnify the solver's residual
    in the massless copy of the tool that collides.
    """
    for j in range(7):
        q[j], dq[j] = qpos[driven[j]], qvel[driven[j]]
    for body in range(len(inertias)):
        first, energy, added = len(qvel) - 6 * (len(inertias) - body) + 3, 0.0, 0.0
        for x in range(3):
            y, z = (x + 1) % 3, (x + 2) % 3
            torque = (inertias[body, y] - inertias[body, z]) * qvel[first + y] * qvel[first + z]
            energy += inertias[body, x] * qvel[first + x] ** 2
            added += (step * torque) ** 2 / inertias[body, x]
        if added > 0:
            for x in range(3):
                qvel[first + x] *= math.sqrt(energy / (energy + added))


@kernel
def _correct_contacts(gaps: Array, margins: Array, accelerations: Array, step: float) -> None:
    """Correct, in place, the target `accelerations` that MuJoCo's constraint solver tries to give each contact.

    There are two corrections, and MuJoCo has an option for neither.

    The first cancels the repulsion from the contact `margins`, which would hold bodies a millimetre apart. Bodies then
    rest on their true faces.

    The second keeps a grasped object from drifting. Within a step a finger moves along a curve and the object along a
    line, so they would drift apart by half a millimetre a minute. To undo that, the acceleration of each friction
    constraint (an entry whose `gaps` value is zero) is multiplied by 1.8. This is done only if the slip is slower than
    `_MAX_CREEP_SPEED`, since it would add energy to bodies that really slide.
    """
    for k in range(len(gaps)):
        accelerations[k] -= CONTACT_STIFFNESS / step**2 * margins[k]
        if gaps[k] == 0 and abs(accelerations[k]) * step < _MAX_CREEP_SPEED:
            accelerations[k] *= 1.8


class Physics:
    """One MuJoCo model with its state, which all the arms of a simulation share.

    Each arm in the model is a `MujocoArm`, and they step together. `world` is in the scene's frame, and `step` is the
    physics step in seconds.
    """

    def __init__(self, setups: Sequence[ArmSetup], world: World, step: float) -> None:
        mujoco = require("mujoco", "mujoco")
        self.setups = setups
        self.world = world
        self.dt = step
        self.model = mujoco.MjModel.from_xml_string(tostring(mjcf_for(setups, world, step)))
        self.data = mujoco.MjData(self.model)
        self.first_half, self.second_half = mujoco.mj_step1, mujoco.mj_step2
        loose = world.loose
        self.inertias = self.model.body_inertia[self.model.nbody - len(loose) :].copy()
        """The (objects, 3) principal moments of the loose objects, in kg m^2. MuJoCo's body frames have those axes."""
        starts = pose_from_seven(self.model.qpos0[self.model.nq - 7 * len(loose) :].reshape(-1, 7)[:, _SCALAR_LAST])
        self.origins = [seven_from_pose(invert(start) @ prop.pose) for start, prop in zip(starts, loose, strict=True)]
        """The pose of each loose object's own frame in MuJoCo's body frame.

        A pose is a position and an (x, y, z, w) quaternion.
        """

    def begin(self) -> None:
        """Compute the initial contacts, and refuse bodies that start inside each other.

        Call this once all arms are placed.
        """
        self.first_half(self.model, self.data)
        self._seams = Seams(self.model, self.data)
        contacts = self.data.contact
        if len(contacts) and (depth := -contacts.dist.min()) > _MAX_START_OVERLAP:
            (_, inner), (_, outer) = sorted(map(self._rank_and_name, contacts.geom[contacts.dist.argmin()].tolist()))
            advice = "Change the starting position of one of them, so that they do not overlap."
            meshes = [prop.triangle_mesh for prop in self.world.objects if f"'{prop.name}'" in inner + outer]
            if depth <= sum(mesh.deviation for mesh in meshes if mesh):
                advice = (
                    "A mesh collides as convex pieces, which may stick out of it by that much. Move the two "
                    "apart, or lower the mesh's `tolerance_mm`."
                )
            raise InputError(f"At the start, {inner} would be {1e3 * depth:.3g} mm inside {outer}. {advice}")

    def step(self, arms: Iterable["MujocoArm"]) -> None:
        """Advance the model by one physics step, and update the state of each of the `arms`.

        This runs the second half of MuJoCo's step and then the first half of the next, so that the poses which are
        logged are those after the step.
        """
        data = self.data
        if contact_count := data.ncon:
            accelerations = data.efc_aref
            _correct_contacts(data.efc_pos, data.efc_margin, accelerations, self.dt)
            if self._seams.possible:
                self._seams.ignore_contacts(data, contact_count, accelerations)
        self.second_half(self.model, data)
        for arm in arms:
            arm.read_physics()
        self.first_half(self.model, data)

    def _rank_and_name(self, geom: int) -> tuple[int, str]:
        """Return a rank and a name for the thing that a MuJoCo geom belongs to, for the error about an initial overlap.

        The rank is 0 for a loose object, 1 for a tool, 2 for a fixed object and 3 for a surface. Of two things that
        overlap, the error names the one of lower rank as being inside the other, since it is likelier to be misplaced.
        """
        kind, number, *_ = self.model.geom(geom).name.split()
        if kind == "object":
            prop = self.world.objects[int(number)]
            return 2 * prop.fixed, f"the object '{prop.name}'"
        if kind == "surface":
            return 3, f"surface {int(number) + 1}"
        name = next(setup.name for k, setup in enumerate(self.setups) if kind.startswith(prefix_of(k)))
        return 1, f"the tool of {name}" if name else "the tool"


class MujocoArm(Engine):
    """The physics engine of the `mujoco` backend, which simulates one arm in a MuJoCo model.

    The arm's linkage does not collide. So if there are objects, other arms, or a calibration (a model of the
    cable-drive error), the model also gets a massless copy of the tool that does collide. That copy is called the true
    tool, and its state is logged too.

    `shared` is a pair: the `Physics` whose model contains the arm, and the arm's index in that model. By default the
    arm is alone in free space. The other arguments are those of `Engine`.
    """

    name = "mujoco"
    pose_size = _POSE_COLUMNS
    _cable_error: Array
    _gear_offsets: Array
    _constraint_force: Array

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array, shared: tuple[Physics, int] | None = None) -> None:
        super().__init__(arm, step, q, dq)
        if shared is None:
            shared = Physics([ArmSetup(arm, q, dq, World())], World(), step), 0
        self.physics, number = shared
        self.model, self.data = self.physics.model, self.physics.data
        self._setup = self.physics.setups[number]
        self._prefix = prefix_of(number)
        self._has_tool = has_true_tool(self._setup)
        self._is_first = number == 0
        calibration = self._setup.calibration
        self.pose_size = self.columns_in(self._setup.world, calibration)
        self._cables = CableErrorModel(calibration) if calibration else None
        self._qpos, self._qvel, self._applied = self.data.qpos, self.data.qvel, self.data.qfrc_applied
        self._driven = self._dof_indices(arm.mechanism.joint_names)
        self._surface_force = np.zeros(3)
        # Among objects the jaw stops at zero, where the fingers meet. Otherwise they cross, as on the other engines.
        if self._setup.world.objects:
            stops = self.model.joint(f"{self._prefix}jaw").range
            stops[0] = np.clip(0.0, stops[0], stops[1] - 1e-9)
            q[JAW] = max(q[JAW], stops[0])
        links = self._dof_indices(link.joint for link in arm.mechanism.links)
        for index, link in zip(links, arm.mechanism.links, strict=True):
            self._qpos[index], self._qvel[index] = link.multiplier * q[link.driver], link.multiplier * dq[link.driver]
        if self._has_tool:
            self._place_tool()
        loose_count = len(self._setup.world.loose)
        first_sensor = self.model.sensor(f"{self._prefix}tipframepos").adr[0]
        # Only the first arm corrects the objects' spin, so that it is done once in each step.
        self._inertias = self.physics.inertias[: loose_count if self._is_first else 0]
        sensor_columns = _POSE_COLUMNS + _FINGER_COLUMNS if self._has_tool else _POSE_COLUMNS
        joint_columns = _TOOL_JOINT_COLUMNS if self._has_tool else 0
        self._logged_views = (
            self.data.sensordata[first_sensor:][:sensor_columns],
            self._qpos[links.max() + 1 :][:joint_columns],
            self._qpos[self.model.nq - 7 * loose_count :],
        )
        if number == len(self.physics.setups) - 1:
            self.physics.begin()

    @classmethod
    def for_arms(cls, setups: Sequence[ArmSetup], world: World, step: float) -> list[Self]:
        """Build one MuJoCo model with all the arms and the world, and return an engine for each arm."""
        physics = Physics(setups, world, step)
        return [cls(setup.arm, step, setup.q.copy(), setup.dq.copy(), (physics, k)) for k, setup in enumerate(setups)]

    @classmethod
    def columns_in(cls, world: World, cables: Calibration | None) -> int:
        """Return how many numbers `link_poses` will log on each tick for an arm in `world`.

        They describe the pose of the tip and the shaft, and the pose of each loose object. They also describe the
        massless copy of the tool that collides, if there are objects, other arms, or a model `cables` of the
        cable-drive error.
        """
        tool_columns = _FINGER_COLUMNS + _TOOL_JOINT_COLUMNS if world.solid or cables else 0
        return _POSE_COLUMNS + tool_columns + 7 * len(world.loose)

    def step(self, effort: Array) -> None:
        """Apply the (7,) joint efforts `effort`, and advance the model by one physics step."""
        self._applied[self._driven] = effort
        self.physics.step((self,))

    def step_together(self, engines: Sequence[Self], efforts: Sequence[Array]) -> None:
        """Apply each arm's joint efforts, and advance the model that the arms share by one physics step."""
        for engine, effort in zip(engines, efforts, strict=True):
            self._applied[engine._driven] = effort
        self.physics.step(engines)

    def get_state(self) -> dict[str, Any]:
        """Return a copy of the arm's state, for `set_state`.

        All arms share one MuJoCo model, and the first arm's state also has a copy of all of MuJoCo's data. Positions
        and velocities would not be enough, since the simulation rests between `mj_step1` and `mj_step2`, and the second
        needs the results of the first.
        """
        state = deepcopy({name: getattr(self, name) for name in _STATE_ATTRIBUTES if hasattr(self, name)})
        if self._is_first:
            state["shared"] = copy(self.data), self.model.eq_data.copy()
        return state

    def set_state(self, state: dict[str, Any]) -> None:
        """Restore a state that `get_state` returned."""
        for name in state.keys() & _STATE_ATTRIBUTES:
            setattr(self, name, deepcopy(state[name]))
        if self._is_first:
            data, self.model.eq_data[:] = state["shared"]
            require("mujoco", "mujoco").mj_copyData(self.data, self.model, data)

    def read_physics(self) -> None:
        """Update the arm's `q`, `dq` and contact force from MuJoCo, and its cable-drive error from the new `q`.

        `Physics.step` calls this after `mj_step2` has integrated the motion, and before `mj_step1` begins the next
        step.
        """
        _read_state(self._qpos, self._qvel, self._driven, self._inertias, self.dt, self.q, self.dq)
        if self._has_tool:
            np.add(self._constraint_force, self._surface_force, self.contact_force)
        if self._cables:  # the gear constraints are met after the next step, so extrapolate the error to that time
            error = self._cables.error(self.q)
            self._gear_offsets[:] = 2 * error - self._cable_error
            self._cable_error = error

    def load(self, drives: Record, effort: Array) -> None:
        """Add to `effort` the joint efforts that the world's surfaces and external forces cause.

        If the arm has a model of the cable-drive error, the forces are computed at the joint positions that include
        that error. The forces from objects and other tools are computed by MuJoCo, and `read_physics` later adds them
        to `contact_force`.
        """
        self.contact_force[:] = 0.0
        q, dq = (self._qpos[self._true_joints], self._qvel[self._true_joints]) if self._cables else (self.q, self.dq)
        add_loads(self.arm.model, drives, q, dq, effort)
        self._surface_force[:] = self.contact_force

    def link_poses(self) -> Any:
        """Return the numbers to log for this tick, as one flat array that `tip_and_rcm` can decode.

        First comes the pose of the tip and the shaft. Next is the state of the massless copy of the tool that collides,
        if the arm has one. The poses of the loose objects come last.
        """
        return np.concatenate(self._logged_views)

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        """Convert rows of numbers from `link_poses()` to the log's named signals, in the arm's base frame.

        There are always `tip` and `tip_rotation`, the tip's pose, and `rcm`, the shaft's distance from the remote
        centre of motion. With a calibration, objects or other arms there is `true_q`, the joint positions of the tool
        that collides. A calibration adds `true_tip`, the tip's position with the cable-drive error. Objects or other
        arms add `give` (the tool's deflection), `grip_force`, and each loose object's pose.
        """
        ends = [3, 7, 10, _POSE_COLUMNS, _POSE_COLUMNS + _FINGER_COLUMNS + _TOOL_JOINT_COLUMNS]
        tip, quaternion, on_shaft, shaft_axis, tool, objects = np.split(link_poses, ends, axis=1)
        rcm = np.linalg.norm(np.cross(on_shaft, shaft_axis), axis=1)
        signals = {"tip": tip, "tip_rotation": rotation_from_quaternion(np.roll(quaternion, -1, axis=1)), "rcm": rcm}
        if not self._has_tool:
            return signals
        force_1, normal_1, force_2, normal_2, deflection, joints = np.split(tool, range(3, 16, 3), axis=1)
        signals["true_q"] = true_q = np.column_stack([joints[:, :JAW], joints[:, JAW] - joints[:, JAW + 1]])
        if self._cables:
            poses = self.arm.forward_kinematics(np.nan_to_num(true_q, posinf=0.0, neginf=0.0))
            signals["true_tip"] = poses[:, :3, 3] + deflection
        if self._setup.world.solid:
            squeeze = np.minimum(np.vecdot(force_1, normal_1), -np.vecdot(force_2, normal_2))
            signals |= {"give": deflection, "grip_force": squeeze.clip(0)}
        for k, (prop, origin) in enumerate(zip(self._setup.world.loose, self.physics.origins, strict=True)):
            in_scene = compose_sevens(objects[:, 7 * k + _SCALAR_LAST], origin)
            signals[prop.signal] = seven_seen_from(self._setup.base, in_scene)
        return signals

    def _dof_indices(self, joints: Iterable[str]) -> Any:
        """Return the index of each of this arm's named joints in MuJoCo's state.

        These joints come before any free joint, so the indices hold for both positions and velocities.
        """
        return np.array([self.model.joint(self._prefix + name).dofadr[0] for name in joints])

    def _place_tool(self) -> None:
        """Set the initial joint state of the "true tool", the massless copy of the tool that collides in MuJoCo.

        The true tool gets the arm's joint positions and velocities. Any cable-drive error is added to the positions.

        This also keeps views of two of MuJoCo's arrays. One has the offsets between the true tool's joints and the
        motors, which model the cable-drive error. The other has the constraint force on the true tool.
        """
        model = self.model
        joints = self._dof_indices(TRUE_TOOL_PREFIX + name for name in TRUE_JOINTS)
        self._true_joints = joints[:7]
        drivers = [*range(7), JAW]  # the jaw drives both fingers, each by half of its angle
        ratios = np.r_[np.ones(JAW), 0.5, -0.5]
        self._cable_error = self._cables.error(self.q) if self._cables else np.zeros(JAW)
        self._qpos[joints], self._qvel[joints] = ratios * self.q[drivers], ratios * self.dq[drivers]
        self._qpos[joints[:JAW]] += self._cable_error
        self._gear_offsets = model.eq_data[model.equality(self._prefix + TRUE_TOOL_PREFIX + TRUE_JOINTS[0]).id :, 0][
            :JAW
        ]
        self._gear_offsets[:] = self._cable_error
        self._constraint_force = self.data.qfrc_constraint[joints[0] - 3 : joints[0]]
        # MuJoCo makes a constraint as stiff as its bodies are heavy. The true tool has no mass, so it is given the
        # weights of the motors that move it.
        model.dof_invweight0[joints] = model.dof_invweight0[self._driven[drivers]]
        model.body_invweight0[model.dof_bodyid[joints]] = 1 / model.dof_armature[joints[0] - 1]
