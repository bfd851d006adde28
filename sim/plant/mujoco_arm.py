"""The rigid bodies in MuJoCo: the one engine in which objects are touched and grasped. `mujoco_model` has the model."""

from collections.abc import Iterable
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
from ...models.maths.spatial import rotation_from_quaternion
from ...scenarios import World
from .contact import add_loads
from .engine import Engine
from .mujoco_model import TRUE, TRUE_JOINTS, mjcf_for

_POSES, _TOOL = 13, 12 + 3 + len(TRUE_JOINTS)
"""How many numbers are logged: of the linkage; and of the true tool's fingers, give and joints."""
_CREEPING = 0.002  # m/s
_TOUCHING = 2e-5
"""m. What starts no deeper than this in another thing only lies against it."""


@kernel
def _take_state(qpos: Array, qvel: Array, driven: Any, loose: int, step: float, q: Array, dq: Array) -> None:
    """Euler's step spins a tumbling thing up, by a share of under (w step)^2 / 2. So this takes that much off.

    MuJoCo's implicit steps do not have that fault, but they would magnify the solver's residual in the massless tool.
    """
    for j in range(7):
        q[j], dq[j] = qpos[driven[j]], qvel[driven[j]]
    for end in range(len(qvel), len(qvel) - 6 * loose, -6):
        kept = 1 / (1 + step**2 * (qvel[end - 3] ** 2 + qvel[end - 2] ** 2 + qvel[end - 1] ** 2) / 2)
        for k in range(end - 3, end):
            qvel[k] *= kept


@kernel
def _stick(gaps: Array, wanted: Array, step: float) -> None:
    """In a step a finger moves along a curve, and what it holds along a line: they part by half a millimetre a minute.

    That is undone if friction, whose rows have no gap, corrects nearly twice the slip that it sees. Where things
    really slide, the same would give them energy.
    """
    for k in range(len(gaps)):
        if gaps[k] == 0 and abs(wanted[k]) * step < _CREEPING:
            wanted[k] *= 1.8


class MujocoArm(Engine):
    """With objects or a calibration there is a true tool, whose joints, give and forces are logged too."""

    name, pose_size = "mujoco", _POSES
    _error: Array
    _gaps: Array
    _on_give: Array

    def __init__(
        self, arm: Arm, step: float, q: Array, dq: Array, world: World | None = None, cables: Calibration | None = None
    ) -> None:
        super().__init__(arm, step, q, dq)
        mujoco, self._world = require("mujoco", "mujoco"), world or World()
        self.pose_size, self._cables = self.columns_in(self._world, cables), cables and Cables(cables)
        self._has_tool = self.pose_size > _POSES
        self.model = model = mujoco.MjModel.from_xml_string(tostring(mjcf_for(arm, self._world, step, self._has_tool)))
        self.data = data = mujoco.MjData(model)
        self._first_half, self._second_half = mujoco.mj_step1, mujoco.mj_step2
        self._qpos, self._qvel, self._applied, self._sensed = data.qpos, data.qvel, data.qfrc_applied, data.sensordata
        self._driven, self._from_surfaces = self._places(JOINT_NAMES), np.zeros(3)
        if self._world.objects:  # the fingers meet
            stops = model.joint("jaw").range
            stops[0] = np.clip(0.0, stops[0], stops[1] - 1e-9)
            q[JAW] = max(q[JAW], stops[0])
        links = self._places(link.joint for link in LINKS)
        self._qpos[links], self._qvel[links] = MULTIPLIER * q[DRIVER], MULTIPLIER * dq[DRIVER]
        self._loose, self._beyond_linkage = len(self._world.loose), self._qpos[len(LINKS) :]
        if self._has_tool:
            self._place_tool()
        self._first_half(model, data)
        self._refuse_overlaps()

    @classmethod
    def in_world(cls, arm: Arm, step: float, q: Array, dq: Array, world: World, cables: Calibration | None) -> Self:
        return cls(arm, step, q, dq, world, cables)

    @classmethod
    def columns_in(cls, world: World, cables: Calibration | None) -> int:
        return _POSES + _TOOL * bool(world.objects or cables) + 7 * len(world.loose)

    def step(self, effort: Array) -> None:
        """In two halves, so that the poses which are logged are those after the step."""
        self._applied[self._driven] = effort
        if (data := self.data).ncon:
            _stick(data.efc_pos, data.efc_aref, self.dt)
        self._second_half(self.model, data)
        _take_state(self._qpos, self._qvel, self._driven, self._loose, self.dt, self.q, self.dq)
        if self._has_tool:
            np.add(self._on_give, self._from_surfaces, self.contact_force)
        if self._cables:  # the gears will be met after the next step, so they get the error as it will be by then
            error = self._cables.error(self.q)
            self._gaps[:], self._error = 2 * error - self._error, error
        self._first_half(self.model, data)

    def load(self, drives: Record, effort: Array) -> None:
        """Surfaces and pushes act where the true joints put the tool. `step` adds the force of the objects."""
        self.contact_force[:] = 0.0
        q, dq = (self._qpos[self._true], self._qvel[self._true]) if self._cables else (self.q, self.dq)
        add_loads(self.arm.model, drives, q, dq, effort)
        self._from_surfaces[:] = self.contact_force

    def link_poses(self) -> Any:
        return np.concatenate((self._sensed, self._beyond_linkage))

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        tip, turn, on_shaft, along, tool, objects = np.split(link_poses, [3, 7, 10, _POSES, _POSES + _TOOL], axis=1)
        rcm = np.linalg.norm(np.cross(on_shaft, along), axis=1)
        signals = {"tip": tip, "tip_rotation": rotation_from_quaternion(np.roll(turn, -1, axis=1)), "rcm": rcm}
        if not self._has_tool:
            return signals
        first, first_face, second, second_face, give, joints = np.split(tool, range(3, 16, 3), axis=1)
        signals["true_q"] = true = np.column_stack([joints[:, :JAW], joints[:, JAW] - joints[:, JAW + 1]])
        if self._cables:
            poses = self.arm.forward_kinematics(np.nan_to_num(true, posinf=0.0, neginf=0.0))
            signals["true_tip"] = poses[:, :3, 3] + give
        if self._world.objects:
            squeeze = np.minimum(np.vecdot(first, first_face), -np.vecdot(second, second_face))
            signals |= {"give": give, "grip_force": squeeze.clip(0)}
        for k, prop in enumerate(self._world.loose):
            signals[prop.signal] = objects[:, 7 * k + np.array([0, 1, 2, 4, 5, 6, 3])]
        return signals

    def _places(self, joints: Iterable[str]) -> Any:
        """They come before any free joint, so these hold for positions and for velocities."""
        return np.array([self.model.joint(name).dofadr[0] for name in joints])

    def _place_tool(self) -> None:
        model, joints = self.model, self._places(TRUE + name for name in TRUE_JOINTS)
        self._true, drivers, ratios = joints[:7], [*range(7), JAW], np.r_[np.ones(JAW), 0.5, -0.5]
        self._error = self._cables.error(self.q) if self._cables else np.zeros(JAW)
        self._qpos[joints], self._qvel[joints] = ratios * self.q[drivers], ratios * self.dq[drivers]
        self._qpos[joints[:JAW]] += self._error
        self._gaps = model.eq_data[model.equality(TRUE + TRUE_JOINTS[0]).id :, 0][:JAW]
        self._gaps[:] = self._error
        self._on_give = self.data.qfrc_constraint[joints[0] - 3 : joints[0]]
        # MuJoCo makes a constraint as stiff as its bodies are heavy. These have no mass, but the motors move them.
        model.dof_invweight0[joints] = model.dof_invweight0[self._driven[drivers]]
        model.body_invweight0[model.dof_bodyid[joints]] = 1 / model.dof_armature[joints[0] - 1]

    def _refuse_overlaps(self) -> None:
        contacts = self.data.contact
        if len(contacts) and (depth := -contacts.dist.min()) > _TOUCHING:
            inner, outer = sorted(map(self._name_of, contacts.geom[contacts.dist.argmin()].tolist()))
            raise InputError(
                f"At the start, {inner[1]} would be {1e3 * depth:.3g} mm inside {outer[1]}. Move it clear."
            )

    def _name_of(self, geom: int) -> tuple[int, str]:
        """With a rank: the first is the likelier to be in the wrong place."""
        kind, *numbers = self.model.geom(geom).name.split()
        if kind != "object":
            return (3, f"surface {int(numbers[0]) + 1}") if kind == "surface" else (1, "the tool")
        prop = self._world.objects[int(numbers[0])]
        return 2 * prop.fixed, f"the object '{prop.name}'"
