"""The engine interface: seven efforts in, the next state of the rigid bodies out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import deepcopy
from enum import Enum
from typing import Any, NamedTuple, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record
from ...models import Arm, Calibration
from ...scenarios import World
from .contact import add_loads
from .imperfections import Imperfections


class ArmSetup(NamedTuple):
    """One arm of a simulation, as it starts."""

    arm: Arm
    """The simulated truth, with any payload and any scaled masses and friction."""
    q: Array
    dq: Array
    world: World
    """In the arm's own base frame."""
    calibration: Calibration | None = None
    imperfections: Imperfections = Imperfections()
    base: Array = np.eye(4)
    """The 4x4 pose of its RCM in the scene."""
    name: str = ""


class _Part(Enum):
    """Stands in a snapshot for what is never copied, so that an attribute that refers to one keeps doing so."""

    ENGINE, ARM, Q, DQ, CONTACT_FORCE = "self", "arm", "q", "dq", "contact_force"


class Engine(ABC):
    """The arm's rigid bodies, with gravity, the motors' inertia and the joints' stops. Subclass this and write `step`.

    The drives have done the rest by then: delay, servo, limits, amplifiers and friction. An engine that has link poses
    of its own may log those, by `pose_size`, `link_poses` and `tip_and_rcm`, and take the world's forces, by `load`.
    One that keeps state in another library, or keeps slices of `q` or `dq`, must write `get_state` and `set_state`.
    """

    name = "engine"
    pose_size = 7

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array) -> None:
        self.arm, self.dt, self.q, self.dq = arm, step, q, dq
        self.contact_force = np.zeros(3)
        """The simulation puts the drives' own array here. An engine with objects adds their force on the tool."""

    @classmethod
    def for_arms(cls, setups: Sequence[ArmSetup], world: World, step: float) -> list[Self]:
        """Make an engine for each arm of a simulation, whose `world` is in the scene's frame."""
        return [
            cls.in_world(each.arm, step, each.q.copy(), each.dq.copy(), each.world, each.calibration) for each in setups
        ]

    @classmethod
    def in_world(cls, arm: Arm, step: float, q: Array, dq: Array, world: World, cables: Calibration | None) -> Self:
        """Make one by itself. An engine that has objects, or a tool at the true joints, takes them here."""
        if world.solid:
            what = f"objects, such as '{world.objects[0].name}'" if world.objects else "other arms"
            raise InputError(
                f"The engine {cls.name} cannot simulate {what}: only the fingertips touch in it, and nothing is "
                "grasped. That takes the backend mujoco."
            )
        return cls(arm, step, q, dq)

    @classmethod
    def columns_in(cls, world: World, cables: Calibration | None) -> int:
        """Its `pose_size` there."""
        return cls.pose_size

    def __setattr__(self, name: str, value: Any) -> None:
        """The drives hold on to `q` and `dq`, so a new value goes into the same array."""
        if name in ("q", "dq") and name in vars(self):
            vars(self)[name][:] = value
        else:
            super().__setattr__(name, value)

    @abstractmethod
    def step(self, effort: Array) -> None:
        """Move `self.q` and `self.dq` on by `self.dt`."""

    def step_together(self, engines: Sequence[Self], efforts: Sequence[Array]) -> None:
        """Step all the `engines` of a simulation, of which this is the first. Override this if they share bodies."""
        for engine, effort in zip(engines, efforts, strict=True):
            engine.step(effort)

    def get_state(self) -> Any:
        """Return a copy of all that decides its further motion. By default that is a deep copy of its attributes."""
        placeholders = {id(self._part(part)): part for part in _Part}
        others = {name: value for name, value in vars(self).items() if name not in ("q", "dq")}
        return self.q.copy(), self.dq.copy(), deepcopy(others, placeholders)

    def set_state(self, state: Any) -> None:
        """Restore what `get_state` returned, of this engine or of one that was made alike. `state` must not change."""
        self.q, self.dq, others = state
        vars(self).update(deepcopy(others, {id(part): self._part(part) for part in _Part}))

    def _part(self, part: _Part) -> Any:
        return self if part is _Part.ENGINE else getattr(self, part.value)

    def load(self, drives: Record, effort: Array) -> None:
        """Make the world's forces act in the next step."""
        add_loads(self.arm.model, drives, self.q, self.dq, effort)

    def link_poses(self) -> Any:
        """The `pose_size` numbers that are logged on each tick."""
        return self.q.tolist()

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        """From rows of those: `tip`, `tip_rotation`, and `rcm`, the distance of the shaft's axis from the RCM."""
        return signals_by_kinematics(self.arm, link_poses)

    def close(self) -> None:  # noqa: B027
        """Let go of whatever it holds."""


def signals_by_kinematics(arm: Arm, q: Array) -> dict[str, Array]:
    """Those signals where only joints are known. The kinematics hold the RCM exactly."""
    poses = arm.forward_kinematics(np.nan_to_num(q, posinf=0.0, neginf=0.0))
    return {"tip": poses[:, :3, 3], "tip_rotation": poses[:, :3, :3], "rcm": np.zeros(len(q))}
