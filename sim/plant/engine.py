"""The interface of a physics engine, which takes seven joint efforts and gives the next state of the rigid bodies."""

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
    """The settings and the initial state of one arm of a simulation."""

    arm: Arm
    """The model of the arm to simulate, with any payload added and any scaling of its masses and friction applied."""
    q: Array
    """The (7,) initial joint positions, in rad (m for the insertion)."""
    dq: Array
    """The (7,) initial joint velocities, in rad/s (m/s for the insertion)."""
    world: World
    """The surfaces and objects around the arm, and the external forces on its tip, in the arm's own base frame."""
    calibration: Calibration | None = None
    """The model of the cable-drive error: the difference between the true joint positions and the measured ones."""
    imperfections: Imperfections = Imperfections()
    """The delay, the noise and the other imperfections of the drives."""
    base: Array = np.eye(4)
    """The 4x4 pose of the arm's base frame, whose origin is its RCM, in the scene's frame."""
    name: str = ""
    """The arm's name in a scene. A single arm's name is empty."""


class _SharedObject(Enum):
    """A placeholder, in an engine's saved state, for an object that `Engine.get_state` must not copy.

    These objects are the engine itself, and its `arm`, `q`, `dq` and `contact_force`. `Engine.set_state` replaces each
    placeholder with the engine's present object, so that attributes which referred to that object still do.
    """

    ENGINE = "self"
    ARM = "arm"
    Q = "q"
    DQ = "dq"
    CONTACT_FORCE = "contact_force"


class Engine(ABC):
    """The base class of a physics engine, which moves the arm's rigid bodies. Subclass it and write `step`.

    An engine models the links with gravity, the motors' inertia and the joint limits. The drives have done the rest
    before `step` gets the effort: the delay, servo, effort limits, amplifiers and friction.

    An engine that computes its own link poses may log them, by overriding `pose_size`, `link_poses` and `tip_and_rcm`,
    and may apply the world's forces itself, by overriding `load`. An engine that keeps state in another library, or
    keeps slices of `q` or `dq`, must override `get_state` and `set_state`.

    Args:
        arm: The plant to simulate.
        step: The physics step, in seconds.
        q: The (7,) initial joint positions, in rad (m for the insertion). The engine keeps this array.
        dq: The (7,) initial joint velocities, in rad/s (m/s for the insertion). The engine keeps this array.
    """

    name = "engine"
    """The name of the engine, which is stored as a run's backend."""
    pose_size = 7
    """The number of values with which the engine logs the arm's pose on each control tick (see `link_poses`)."""

    def __init__(self, arm: Arm, step: float, q: Array, dq: Array) -> None:
        self.arm = arm
        """The simulated plant."""
        self.dt = step
        """The physics step, in seconds."""
        self.q = q
        """The (7,) true joint positions, in rad (m for the insertion). Assigning to it copies into the same array."""
        self.dq = dq
        """The (7,) true joint velocities, in rad/s (m/s for the insertion). Assigning copies, as for `q`."""
        self.contact_force = np.zeros(3)
        """The (3,) contact force on the tool, in N in the base frame.

        The simulation replaces this with the drives' own array. An engine that has objects adds their force to it.
        """

    @classmethod
    def for_arms(cls, setups: Sequence[ArmSetup], world: World, step: float) -> list[Self]:
        """Make an engine for each arm of a simulation. Override this if the arms share one physics model.

        Args:
            setups: The settings and the initial state of each arm.
            world: The world that the arms share, in the scene's frame.
            step: The physics step, in seconds.

        Returns:
            The engines, in the order of `setups`.
        """
        return [
            cls.in_world(setup.arm, step, setup.q.copy(), setup.dq.copy(), setup.world, setup.calibration)
            for setup in setups
        ]

    @classmethod
    def in_world(cls, arm: Arm, step: float, q: Array, dq: Array, world: World, cables: Calibration | None) -> Self:
        """Make the engine for one arm by itself.

        Override this in an engine that simulates objects, or whose tool follows the true joints of a calibration.

        Args:
            arm: The plant to simulate.
            step: The physics step, in seconds.
            q: The (7,) initial joint positions, in rad (m for the insertion).
            dq: The (7,) initial joint velocities, in rad/s (m/s for the insertion).
            world: The world, in the arm's base frame.
            cables: The model of the cable-drive error, or None. The base class ignores it.

        Returns:
            The new engine.

        Raises:
            InputError: The world has objects or other arms, which the base class cannot simulate.
        """
        if world.solid:
            what = f"objects, such as '{world.objects[0].name}'" if world.objects else "other arms"
            raise InputError(
                f"The engine {cls.name} cannot simulate {what}: it models only the contact of the fingertips with "
                "surfaces, and no grasping. Use the backend mujoco."
            )
        return cls(arm, step, q, dq)

    @classmethod
    def columns_in(cls, world: World, cables: Calibration | None) -> int:
        """Return how many values an engine of this class will log on each control tick, for a world and a calibration.

        They are the values that `link_poses` returns. By default their number is `pose_size`.

        Args:
            world: The world, in the arm's base frame.
            cables: The model of the cable-drive error, or None.

        Returns:
            The number of columns of the log that `link_poses` will fill.
        """
        return cls.pose_size

    def __setattr__(self, name: str, value: Any) -> None:
        """Set an attribute, but copy a new value of `q` or `dq` into the existing array.

        Those two arrays must never be replaced, since the rest of the simulation keeps references to them.
        """
        if name in ("q", "dq") and name in vars(self):
            vars(self)[name][:] = value
        else:
            super().__setattr__(name, value)

    @abstractmethod
    def step(self, effort: Array) -> None:
        """Advance `self.q` and `self.dq` by one physics step of `self.dt` seconds.

        Args:
            effort: The (7,) net joint efforts on the rigid bodies, in N m (N for the insertion).
        """

    def step_together(self, engines: Sequence[Self], efforts: Sequence[Array]) -> None:
        """Advance all the engines of a simulation by one physics step. Override this if they share bodies.

        Args:
            engines: The engine of each arm. This engine is the first of them.
            efforts: The (7,) net joint efforts for each engine, as for `step`.
        """
        for engine, effort in zip(engines, efforts, strict=True):
            engine.step(effort)

    def get_state(self) -> Any:
        """Return a copy of all that decides the engine's further motion: by default, a deep copy of its attributes."""
        placeholders = {id(self._shared_object(shared)): shared for shared in _SharedObject}
        attributes = {name: value for name, value in vars(self).items() if name not in ("q", "dq")}
        return self.q.copy(), self.dq.copy(), deepcopy(attributes, placeholders)

    def set_state(self, state: Any) -> None:
        """Restore a saved state.

        Args:
            state: What `get_state` returned, on this engine or on one that was made with the same settings. It may be
                restored again later, so the engine must not change it.
        """
        self.q, self.dq, attributes = state
        vars(self).update(deepcopy(attributes, {id(shared): self._shared_object(shared) for shared in _SharedObject}))

    def _shared_object(self, shared: _SharedObject) -> Any:
        """Return the object that the placeholder `shared` stands for in a saved state.

        That object is this engine, or its `arm`, `q`, `dq` or `contact_force`.
        """
        return self if shared is _SharedObject.ENGINE else getattr(self, shared.value)

    def load(self, drives: Record, effort: Array) -> None:
        """Compute the surfaces' contact forces and the external forces on the tip, and apply them in the next step.

        Args:
            drives: The record of the arm's drives, which describes the world and receives the forces.
            effort: The (7,) joint efforts that `step` will get. By default the efforts of the forces are added to it in
                place.
        """
        add_loads(self.arm.model, drives, self.q, self.dq, effort)

    def link_poses(self) -> Any:
        """Return the numbers that describe the arm's pose in the log, for the present control tick.

        By default they are the seven simulated joint positions, free of sensor errors. There must be `pose_size` of
        them. `tip_and_rcm` later converts them to the tip's pose.
        """
        return self.q.tolist()

    def tip_and_rcm(self, link_poses: Array) -> dict[str, Array]:
        """Compute the tip's pose and the RCM error from logged link poses.

        Args:
            link_poses: An (n, `pose_size`) array, each row of which `link_poses()` returned.

        Returns:
            Signals for the log, by name. `tip` is the (n, 3) position of the tip in m, and `tip_rotation` its (n, 3, 3)
                orientation, both in the base frame. `rcm` is the (n,) distance of the shaft's axis from the remote
                centre of motion, in m.
        """
        return signals_by_kinematics(self.arm, link_poses)

    def close(self) -> None:  # noqa: B027
        """Release any resources that the engine holds."""


def signals_by_kinematics(arm: Arm, q: Array) -> dict[str, Array]:
    """Return the log's `tip`, `tip_rotation` and `rcm` for the (n, 7) joint positions `q`, by forward kinematics.

    `rcm` is zero, since the kinematics keep the shaft exactly on the remote centre of motion.
    """
    poses = arm.forward_kinematics(np.nan_to_num(q, posinf=0.0, neginf=0.0))
    return {"tip": poses[:, :3, 3], "tip_rotation": poses[:, :3, :3], "rcm": np.zeros(len(q))}
