"""The rigid bodies in MuJoCo: the one engine in which objects are touched and grasped. `mujoco_model` has the model."""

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
from ...models import JOINT_NAMES, Arm, Calibration
from ...models.estimation.calibration import Cables
from ...models.geometry import DRIVER, JAW, LINKS, MULTIPLIER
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
from .mujoco_model import CONTACT_STIFFNESS, TRUE, TRUE_JOINTS, has_true_tool, mjcf_for, prefix_of
from .mujoco_seams import Seams

_POSES, _FINGERS, _TOOL_JOINTS = 13, 12, 3 + len(TRUE_JOINTS)
"""How many numbers are logged: of the linkage, of the true tool's fingers, and of its give and joints."""
_SCALAR_LAST = np.array([0, 1, 2, 4, 5, 6, 3])
"""A free joint's numbers, in the order of a log's."""
_OWN_STATE = ("q", "dq", "_from_surfaces", "_error", "_cables")
"""The attributes of an arm that change as it moves."""
_CREEPING = 0.002  # m/s
_TOUCHING = 2e-5
"""m. What starts no deeper than this in another thing only lies against it."""


@kernel
def _take_state(qpos: Array, qvel: Array, driven: Any, inertias: Array, step: float, q: Array, dq: Array) -> None:
    """Read the driven joints, and take from each loose object the energy that the next step will wrongly add.

    `inertias` has each object's principal moments. Euler's step adds (step g)^2 / (2 I) for a gyroscopic torque g,
    which is zero for a body that rolls. MuJoCo's implicit steps do not have that fault, but they would magnify the
    solver's residual in the massless tool.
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
    """Change the solver's reference accelerations in two ways, for neither of which MuJoCo has an option.

    A margin would hold things a millimetre apart. This takes its push away, so that they rest on their true faces.

    In a step a finger moves along a curve, and what it holds along a line, so they part by half a millimetre a minute.
    That is undone if friction, whose rows have no gap, corrects nearly twice the slip that it sees. It is done only
    while a contact creeps: where things really slide, it would give them energy.
    """
    for k in range(len(gaps)):
        accelerations[k] -= CONTACT_STIFFNESS / step**2 * margins[k]
        if gaps[k] == 0 and abs(accelerations[k]) * step < _CREEPING:
            accelerations[k] *= 1.8


class Physics:
    """One MuJoCo model, with its state. Each arm in it is an engine, and they step together."""

    def __init__(self, setups: Sequence[ArmSetup], world: World, step: float) -> None:
        mujoco, self.setups, self.world, self.dt = require("mujoco", "mujoco"), setups, world, step
        self.model = mujoco.MjModel.from_xml_string(tostring(mjcf_for(setups, world, step)))
        self.data = mujoco.MjData(self.model)
        self.first_half, self.second_half = mujoco.mj_step1, mujoco.mj_step2
        loose = world.loose
        self.inertias = self.model.body_inertia[self.model.nbody - len(loose) :].copy()
        """(objects, 3): the principal moments of each loose object. MuJoCo's frame for it has those axes."""
        starts = pose_from_seven(self.model.qpos0[self.model.nq - 7 * len(loose) :].reshape(-1, 7)[:, _SCALAR_LAST])
        self.origins = [seven_from_pose(invert(start) @ prop.pose) for start, prop in zip(starts, loose, strict=True)]
        """The pose of each loose object's own frame in MuJoCo's frame for it, as a position and a quaternion."""

    def begin(self) -> None:
        """Once every arm has been placed."""
        self.first_half(self.model, self.data)
        self._seams = Seams(self.model, self.data)
        contacts = self.data.contact
        if len(contacts) and (depth := -contacts.dist.min()) > _TOUCHING:
            (_, inner), (_, outer) = sorted(map(self._name_of, contacts.geom[contacts.dist.argmin()].tolist()))
            advice = "Move it clear."
            meshes = [prop.triangle_mesh for prop in self.world.objects if f"'{prop.name}'" in inner + outer]
            if depth <= sum(mesh.deviation for mesh in meshes if mesh):
                advice = "A mesh's convex pieces may stand out by that much: move it clear, or lower `tolerance_mm`."
            raise InputError(f"At the start, {inner} would be {1e3 * depth:.3g} mm inside {outer}. {advice}")

    def step(self, arms: Iterable["MujocoArm"]) -> None:
        """In two halves, so that the poses which are logged are those after the step."""
        data = self.data
        if contact_count := data.ncon:
            accelerations = data.efc_aref
            _correct_contacts(data.efc_pos, data.efc_margin, accelerations, self.dt)
            if self._seams.possible:
                self._seams.ignore_contacts(data, contact_count, accelerations)
        self.second_half(self.model, data)
        for arm in arms:
            arm.follow()
        self.first_half(self.model, data)

    def _name_of(self, geom: int) -> tuple[int, str]:
        """With a rank: the first is the likelier to be in the wrong place."""
        kind, number, *_ = self.model.geom(geom).name.split()
        if kind == "object":
            prop = self.world.objects[int(number)]
            return 2 * prop.fixed, f"the object '{prop.name}'"
        if kind == "surface":
            return 3, f"surface {int(number) + 1}"
        name = next(setup.name for k, setup in enumerate(self.setups) if kind.startswith(prefix_of(k)))
        return 1, f"the tool of {name}" if name else "the tool"


class MujocoArm(Engine):
    """Among objects or other arms, or with a calibration, there is a true tool, whose state is logged too."""

    name, pose_size = "mujoco", _POSES
    _error: Array
    _gaps: Array
    _on_give: Array

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array, among: tuple[Physics, int] | None = None) -> None:
        """`among` is a model that has it, with its number there. By default it is alone, in free space."""
        super().__init__(arm, step, q, dq)
        self.physics, number = among or (Physics([ArmSetup(arm, q, dq, World())], World(), step), 0)
        self.model, self.data, self._setup = self.physics.model, self.physics.data, self.physics.setups[number]
        self._prefix, self._has_tool, cables = prefix_of(number), has_true_tool(self._setup), self._setup.calibration
        self._is_first = number == 0
        self.pose_size, self._cables = self.columns_in(self._setup.world, cables), cables and Cables(cables)
        self._qpos, self._qvel, self._applied = self.data.qpos, self.data.qvel, self.data.qfrc_applied
        self._driven, self._from_surfaces = self._places(JOINT_NAMES), np.zeros(3)
        if self._setup.world.objects:  # the fingers meet; elsewhere they do not, as on the other engines
            stops = self.model.joint(f"{self._prefix}jaw").range
            stops[0] = np.clip(0.0, stops[0], stops[1] - 1e-9)
            q[JAW] = max(q[JAW], stops[0])
        links = self._places(link.joint for link in LINKS)
        self._qpos[links], self._qvel[links] = MULTIPLIER * q[DRIVER], MULTIPLIER * dq[DRIVER]
        if self._has_tool:
            self._place_tool()
        loose, first = len(self._setup.world.loose), self.model.sensor(f"{self._prefix}tipframepos").adr[0]
        self._inertias = self.physics.inertias[: loose if self._is_first else 0]  # the first arm sees to the objects
        self._logged = (
            self.data.sensordata[first:][: _POSES + _FINGERS * self._has_tool],
            self._qpos[links.max() + 1 :][: _TOOL_JOINTS * self._has_tool],
            self._qpos[self.model.nq - 7 * loose :],
        )
        if number == len(self.physics.setups) - 1:
            self.physics.begin()

    @classmethod
    def for_arms(cls, setups: Sequence[ArmSetup], world: World, step: float) -> list[Self]:
        physics = Physics(setups, world, step)
        return [cls(each.arm, step, each.q.copy(), each.dq.copy(), (physics, k)) for k, each in enumerate(setups)]

    @classmethod
    def columns_in(cls, world: World, cables: Calibration | None) -> int:
        return _POSES + (_FINGERS + _TOOL_JOINTS) * bool(world.solid or cables) + 7 * len(world.loose)

    def step(self, effort: Array) -> None:
        self._applied[self._driven] = effort
        self.physics.step((self,))

    def step_together(self, engines: Sequence[Self], efforts: Sequence[Array]) -> None:
        for engine, effort in zip(engines, efforts, strict=True):
            self._applied[engine._driven] = effort
        self.physics.step(engines)

    def get_state(self) -> dict[str, Any]:
        """The first arm's state has MuJoCo's whole data, since that is kept between the halves of a step."""
        state = deepcopy({name: getattr(self, name) for name in _OWN_STATE if hasattr(self, name)})
        if self._is_first:
            state["shared"] = copy(self.data), self.model.eq_data.copy()
        return state

    def set_state(self, state: dict[str, Any]) -> None:
        for name in state.keys() & _OWN_STATE:
            setattr(self, name, deepcopy(state[name]))
        if self._is_first:
            data, self.model.eq_data[:] = state["shared"]
            require("mujoco", "mujoco").mj_copyData(self.data, self.model, data)

    def follow(self) -> None:
        """Between the halves of a step."""
        _take_state(self._qpos, self._qvel, self._driven, self._inertias, self.dt, self.q, self.dq)
        if self._has_tool:
            np.add(self._on_give, self._from_surfaces, self.contact_force)
        if self._cables:  # the gears will be met after the next step, so they get the error as it will be by then
            error = self._cables.error(self.q)
            self._gaps[:], self._error = 2 * error - self._error, error

    def load(self, drives: Record, effort: Array) -> None:
        """Surfaces and pushes act where the true joints put the tool. `follow` adds the force of all else."""
        self.contact_force[:] = 0.0
        q, dq = (self._qpos[self._true], self._qvel[self._true]) if self._cables else (self.q, self.dq)
        add_loads(self.arm.model, drives, q, dq, effort)
        self._from_surfaces[:] = self.contact_force

    def link_poses(self) -> Any:
        return np.concatenate(self._logged)

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        ends = [3, 7, 10, _POSES, _POSES + _FINGERS + _TOOL_JOINTS]
        tip, turn, on_shaft, along, tool, objects = np.split(link_poses, ends, axis=1)
        rcm = np.linalg.norm(np.cross(on_shaft, along), axis=1)
        signals = {"tip": tip, "tip_rotation": rotation_from_quaternion(np.roll(turn, -1, axis=1)), "rcm": rcm}
        if not self._has_tool:
            return signals
        first, first_face, second, second_face, give, joints = np.split(tool, range(3, 16, 3), axis=1)
        signals["true_q"] = true = np.column_stack([joints[:, :JAW], joints[:, JAW] - joints[:, JAW + 1]])
        if self._cables:
            poses = self.arm.forward_kinematics(np.nan_to_num(true, posinf=0.0, neginf=0.0))
            signals["true_tip"] = poses[:, :3, 3] + give
        if self._setup.world.solid:
            squeeze = np.minimum(np.vecdot(first, first_face), -np.vecdot(second, second_face))
            signals |= {"give": give, "grip_force": squeeze.clip(0)}
        for k, (prop, origin) in enumerate(zip(self._setup.world.loose, self.physics.origins, strict=True)):
            in_scene = compose_sevens(objects[:, 7 * k + _SCALAR_LAST], origin)
            signals[prop.signal] = seven_seen_from(self._setup.base, in_scene)
        return signals

    def _places(self, joints: Iterable[str]) -> Any:
        """They come before any free joint, so these hold for positions and for velocities."""
        return np.array([self.model.joint(self._prefix + name).dofadr[0] for name in joints])

    def _place_tool(self) -> None:
        model, joints = self.model, self._places(TRUE + name for name in TRUE_JOINTS)
        self._true, drivers, ratios = joints[:7], [*range(7), JAW], np.r_[np.ones(JAW), 0.5, -0.5]
        self._error = self._cables.error(self.q) if self._cables else np.zeros(JAW)
        self._qpos[joints], self._qvel[joints] = ratios * self.q[drivers], ratios * self.dq[drivers]
        self._qpos[joints[:JAW]] += self._error
        self._gaps = model.eq_data[model.equality(self._prefix + TRUE + TRUE_JOINTS[0]).id :, 0][:JAW]
        self._gaps[:] = self._error
        self._on_give = self.data.qfrc_constraint[joints[0] - 3 : joints[0]]
        # MuJoCo makes a constraint as stiff as its bodies are heavy. These have no mass, but the motors move them.
        model.dof_invweight0[joints] = model.dof_invweight0[self._driven[drivers]]
        model.body_invweight0[model.dof_bodyid[joints]] = 1 / model.dof_armature[joints[0] - 1]
