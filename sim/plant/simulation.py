"""The simulation, which owns all simulated state: any number of arms, an endoscope and their world."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record
from ...files.python import picklable_class
from ...scenarios import Endoscope, World
from .contact import CONTACT, PUSH, set_push
from .drives import (
    DQ_AT,
    EFFORT_AT,
    Q_AT,
    SENSED_SIZE,
    actuate,
    hold_until_commanded,
    make_drives,
    restore_drives,
    save_drives,
    sense,
)
from .endoscope import SceneEndoscope
from .engine import ArmSetup, Engine
from .integrator import FastEngine, advance_and_sense

_NO_DRAWS = np.zeros(0)
"""The empty array that stands in for the random numbers of the sensor noise, when a simulated arm has no noise."""


@dataclass(frozen=True, eq=False)
class Setup:
    """The settings from which a `Simulation` is built."""

    engine: type[Engine]
    """The class of the physics engine."""
    period: float
    """The control period, in seconds."""
    arms: tuple[ArmSetup, ...]
    """The settings and the initial state of each arm."""
    world: World
    """The surfaces and objects around the arms, and any external forces on a tool's tip, in the scene's frame."""
    endoscope: Endoscope | None = None
    """The endoscope's settings, if there is one."""
    identity: bytes = field(default_factory=lambda: os.urandom(16), init=False)
    """A random ID that a setup shares with its copies. Comparing IDs is far quicker than comparing the content."""

    def __deepcopy__(self, _memo: Any) -> "Setup":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"engine": picklable_class(self.engine)}

    def difference_from(self, other: "Setup") -> str:
        """Return the name of the first setting in which this setup differs from `other`, or "" if there is none.

        The arms' initial states and the seeds of their noise are not compared.
        """
        for (name, value), other_value in zip(
            self._comparable_parts().items(), other._comparable_parts().values(), strict=True
        ):
            if value != other_value:
                return name
        return ""

    def _comparable_parts(self) -> dict[str, Any]:
        """Return the settings that must be equal for two simulations to exchange snapshots.

        Each key, such as "control rate", is the name by which `difference_from` reports a difference in that setting.
        """
        return {
            "engine": (self.engine.name, self.engine.__qualname__),
            "control rate": self.period,
            "imperfections": [arm.imperfections.replace(seed=0) for arm in self.arms],
            "arms": [(arm.arm.parameters, arm.base.tolist()) for arm in self.arms],
            "calibration": [arm.calibration for arm in self.arms],
            "world": (self.world, [arm.world for arm in self.arms], self.endoscope),
        }


class Snapshot(NamedTuple):
    """The whole state of a simulation at one moment, as `get_state` returns it and `set_state` takes it.

    A snapshot can be restored any number of times, and can be pickled.
    """

    setup: Setup
    """The settings of the simulation that the snapshot was taken from."""
    ticks: int
    """The number of control periods that had been simulated when the snapshot was taken."""
    arms: list[Any]
    """The state of each arm's engine, drives, random generator and command, in an internal format."""
    endoscope: Array | None
    """The endoscope's joint positions, velocities and goal as a (3, 4) array, or None if there is no endoscope."""


class SimulatedArm:
    """One arm's part of a `Simulation`: its rigid bodies, drives, sensor noise and present command.

    Attributes:
        engine: The engine that moves the arm's rigid bodies.
        q: The true joint positions. This is the engine's own array.
        dq: The true joint velocities. This is the engine's own array.
        contact_force: The (3,) force on the tool in the last physics step, in N in the base frame. It is None if the
            arm has no world and has not been pushed.
        has_external_forces: Whether any surface or push can act on the arm, so that each step must compute those
            forces.
    """

    def __init__(self, setup: ArmSetup, drives: Record, engine: Engine) -> None:
        self.model = setup.arm.model
        """The plant's parameters, packed for compiled code."""
        self.drives = drives
        """The state of the drives, as a record with the `drives_layout`."""
        self.command = np.zeros((2, 7))
        """The command in force: efforts in the first row, or positions there and velocities in the second."""
        self.positions = False
        """Whether `command` holds positions, and not efforts."""
        self.measured = np.zeros(SENSED_SIZE)
        """The sensor readings that `measure` took last, in the layout that `drives.sense` writes."""
        self.net = np.zeros(7)
        """The net effort on the rigid bodies in the last physics step."""
        self.forces = self.drives.forces
        """A view of the drives' external forces, in N in the base frame. See the rows `CONTACT` and `PUSH`."""
        self._draws_each_tick = 7 * int(self.drives.draws_each_period)
        is_noisy = np.count_nonzero(drives.noise_size)
        self._random = np.random.default_rng(setup.imperfections.seed) if is_noisy else None
        self.use_engine(engine)
        self.update_load_flags()

    def use_engine(self, engine: Engine) -> None:
        """Make `engine` the physics engine that moves this arm.

        The arm takes the engine's `q` and `dq` arrays as its own, and shares its array for the contact force with the
        engine.
        """
        self.engine = engine
        self.q, self.dq = engine.q, engine.dq
        engine.contact_force = self.forces[CONTACT]

    def update_load_flags(self) -> None:
        """Refresh the attributes `contact_force` and `has_external_forces` from the record `drives`.

        They serve as a cache, since reading that record from Python in each physics step would be too slow.
        """
        drives = self.drives
        is_loaded = bool(drives.loaded)
        self.contact_force: Array | None = self.forces[CONTACT] if is_loaded else None
        self.has_external_forces = is_loaded and bool(
            drives.surface_count or drives.push_count or self.forces[PUSH:].any()
        )

    def push(self, force: Array) -> None:
        """Apply a constant external `force` to the tool's tip, until the next call replaces it.

        The force is (3,), in N in the base frame.
        """
        set_push(self.drives, force)
        self.update_load_flags()

    def draws(self, *count: int) -> Array:
        """Return standard normal random samples for the arm's sensor noise, or zeros if the arm has no noise.

        With no argument, the result is a vector for one control tick. With a `count`, it has a row for each of that
        many ticks. One call for n ticks gives the same numbers as n calls for one tick.
        """
        shape = (*count, self._draws_each_tick)
        return np.zeros(shape) if self._random is None else self._random.standard_normal(shape)

    def coming_draws(self, count: int) -> Array:
        """Return the random samples that `draws` will give for the next `count` ticks, without using them up."""
        if self._random is None:
            return self.draws(count)
        state = self._random.bit_generator.state
        draws = self.draws(count)
        self._random.bit_generator.state = state
        return draws

    def move_state(self, q_change: Array, dq_change: Array) -> None:
        """Add (7,) changes to the true joint positions and velocities, and to the last measurement of them.

        The amplifiers do not take the change of speed for an acceleration. Only the `fast` engine supports this.
        """
        q_change = (self.q + q_change).clip(self.model.lower, self.model.upper) - self.q
        self.q += q_change
        self.dq += dq_change
        self.drives.speed[:] += self.drives.to_actuators @ dq_change
        self.measured = self.measured.copy()  # a caller may hold views of the old readings
        self.measured[Q_AT:DQ_AT] += q_change
        self.measured[DQ_AT:EFFORT_AT] += dq_change

    def read_sensors(self, measured: Array) -> None:
        """Write the simulated sensor readings into `measured`, and mark the start of a new control period.

        Call this once in each control period.
        """
        sense(self.drives, self.q, self.dq, self.draws() if self._random else _NO_DRAWS, measured)

    def measure(self) -> None:
        """Read the simulated sensors into a new array, `self.measured`, and mark the start of a new control period."""
        self.measured = np.empty(SENSED_SIZE)
        self.read_sensors(self.measured)

    def net_effort(self) -> Array:
        """Return the (7,) joint efforts that act on the arm's links in the next physics step.

        This advances the command delay, position servo, amplifiers and friction by one step. It also has the physics
        engine apply any contact with surfaces and any external force.
        """
        actuate(self.model, self.drives, self.command, self.positions, self.q, self.dq, self.net)
        if self.has_external_forces:
            self.engine.load(self.drives, self.net)
        return self.net

    def get_state(self) -> tuple[Any, ...]:
        """Return a copy of the state of the arm's engine, drives, random generator, command and last measurement."""
        random_state = self._random.bit_generator.state if self._random else None
        attributes = (
            self.command.copy(),
            self.positions,
            self.measured.copy(),
            self.contact_force is not None,
            self.has_external_forces,
        )
        return self.engine.get_state(), save_drives(self.drives), random_state, attributes

    def set_state(self, state: tuple[Any, ...]) -> None:
        """Restore a state that `get_state` returned."""
        bodies, drives, random_state, attributes = state
        self.engine.set_state(bodies)
        restore_drives(self.drives, drives)
        if self._random:
            self._random.bit_generator.state = random_state
        self.command[:], self.positions, measured, is_loaded, self.has_external_forces = attributes
        self.measured = measured.copy()
        self.contact_force = self.forces[CONTACT] if is_loaded else None


class Simulation:
    """The state of one or more simulated arms, and the clock that they share.

    Set each arm's `command`, and then call `advance` to let one control period pass. A copy or a pickle of a simulation
    continues exactly as the original does.

    Attributes:
        setup: The settings from which the simulation was built.
        arms: A `SimulatedArm` for each arm of the setup.
        endoscope: The simulated endoscope, or None.
        ticks: The number of control periods that have passed.
        substeps: The number of physics steps in a control period.
        is_closed: Whether the engines have been released.
    """

    def __init__(self, setup: Setup) -> None:
        self.endoscope = SceneEndoscope(setup.endoscope) if setup.endoscope else None
        self._build(setup)

    def _build(self, setup: Setup) -> None:
        """Make each arm's simulated motor drives and physics engine from `setup`, and set the time to zero."""
        drives = [make_drives(arm.arm, arm.imperfections, setup.period, arm.q, arm.dq, arm.world) for arm in setup.arms]
        substeps = [int(arm_drives.substeps) for arm_drives in drives]
        if min(substeps) != max(substeps):
            rate = max(substeps) / setup.period
            raise InputError(
                "The arms share one simulation, but their amplifier models need different physics steps. Set "
                f"--control-rate {rate:.0f} (Hz), which gives all of them the shortest step."
            )
        self.substeps = substeps[0]
        engines = setup.engine.for_arms(setup.arms, setup.world, setup.period / self.substeps)
        self.arms = list(map(SimulatedArm, setup.arms, drives, engines))
        self.setup = setup
        self.ticks = 0
        self.is_closed = False

    def advance(self) -> None:
        """Let one control period pass, with each arm under the command that is in force."""
        arms = self.arms
        engine = arms[0].engine
        for _ in range(self.substeps):
            if len(arms) == 1:
                engine.step(arms[0].net_effort())
            else:
                engine.step_together([arm.engine for arm in arms], [arm.net_effort() for arm in arms])
        if self.endoscope:
            self.endoscope.advance(self.setup.period)
        self.ticks += 1

    def begin_stepping(self) -> None:
        """Prepare for `step`: take the first measurement, and hold each arm until its first command takes effect."""
        for arm in self.arms:
            hold_until_commanded(arm.drives)
            arm.measure()

    def step(self) -> None:
        """Simulate one control period, and then put each arm's sensor readings in its `measured`.

        With the `fast` engine, a single compiled function does both.
        """
        if self.setup.engine is FastEngine:
            (arm,) = self.arms
            arm.measured = measured = np.empty(SENSED_SIZE)
            advance_and_sense(arm.model, arm.drives, arm.command, arm.positions, arm.q, arm.dq, arm.draws(), measured)
            self.ticks += 1
        else:
            self.advance()
            for arm in self.arms:
                arm.measure()

    def change_engine(self, engine: type[Engine]) -> None:
        """Continue from the present joint state with another class of engine. The drives and the time carry over."""
        setups = [
            setup._replace(q=arm.q.copy(), dq=arm.dq.copy())
            for setup, arm in zip(self.setup.arms, self.arms, strict=True)
        ]
        engines = engine.for_arms(setups, self.setup.world, self.setup.period / self.substeps)
        self.close()
        for arm, new_engine in zip(self.arms, engines, strict=True):
            arm.use_engine(new_engine)
        self.setup = replace(self.setup, engine=engine)
        self.is_closed = False

    def get_state(self) -> Snapshot:
        """Return a `Snapshot` of the simulation's whole state, from which `set_state` can continue."""
        endoscope = self.endoscope.get_state() if self.endoscope else None
        return Snapshot(self.setup, self.ticks, [arm.get_state() for arm in self.arms], endoscope)

    def set_state(self, snapshot: Snapshot) -> None:
        """Restore a snapshot, whether of an earlier or a later time.

        Raises:
            InputError: The snapshot is from a simulation with other settings, or is not a snapshot.
        """
        if not isinstance(snapshot, Snapshot):
            raise InputError(
                f"set_state takes a snapshot, which is what get_state returned; got {type(snapshot).__name__}."
            )
        if snapshot.setup is not self.setup and snapshot.setup.identity != self.setup.identity:
            if difference := snapshot.setup.difference_from(self.setup):
                raise InputError(
                    "The snapshot cannot be restored, as it is of another simulation: the two differ in their "
                    f"{difference}. Call set_state on a simulation with the same settings as the one whose get_state "
                    "made the snapshot."
                )
            self.close()
            self._build(snapshot.setup)
        self.ticks = snapshot.ticks
        for arm, state in zip(self.arms, snapshot.arms, strict=True):
            arm.set_state(state)
        if self.endoscope and snapshot.endoscope is not None:
            self.endoscope.set_state(snapshot.endoscope)

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self.setup,), self.get_state()

    __setstate__ = set_state

    def close(self) -> None:
        """Release the resources of every arm's physics engine, such as a connection to PyBullet."""
        self.is_closed = True
        for arm in self.arms:
            arm.engine.close()
