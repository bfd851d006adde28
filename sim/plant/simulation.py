"""The one owner of simulated state: any number of arms, an endoscope and their world."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record
from ...files.python import picklable_class
from ...scenarios import Endoscope, World
from .contact import CONTACT, PUSH, hold_push
from .drives import (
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
from .integrator import OwnBodies, one_period

_NO_DRAWS = np.zeros(0)
"""An arm with no noise has no use for any."""


@dataclass(frozen=True, eq=False)
class Setup:
    """All that a simulation is built from."""

    engine: type[Engine]
    period: float
    """The control period, in seconds."""
    arms: tuple[ArmSetup, ...]
    world: World
    """In the scene's frame."""
    endoscope: Endoscope | None = None
    identity: bytes = field(default_factory=lambda: os.urandom(16), init=False)
    """Copies share it, which is far quicker to compare than their content."""

    def __deepcopy__(self, _memo: Any) -> "Setup":
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"engine": picklable_class(self.engine)}

    def difference_from(self, other: "Setup") -> str:
        """Name the first thing in which the two differ, apart from where the arms start; or return nothing."""
        for (what, ours), theirs in zip(self._parts().items(), other._parts().values(), strict=True):
            if ours != theirs:
                return what
        return ""

    def _parts(self) -> dict[str, Any]:
        return {
            "engine": (self.engine.name, self.engine.__qualname__),
            "control rate": self.period,
            "imperfections": [each.imperfections.replace(seed=0) for each in self.arms],
            "arms": [(each.arm.parameters, each.base.tolist()) for each in self.arms],
            "calibration": [each.calibration for each in self.arms],
            "world": (self.world, [each.world for each in self.arms], self.endoscope),
        }


class Snapshot(NamedTuple):
    """The whole state of a simulation at one moment, for `set_state`. It can be used many times, and be pickled."""

    setup: Setup
    ticks: int
    arms: list[Any]
    endoscope: Array | None


class SimulatedArm:
    """One arm's part of a simulation. `q` and `dq` are the true state of its engine's bodies."""

    def __init__(self, setup: ArmSetup, drives: Record, engine: Engine) -> None:
        self.model, self.drives = setup.arm.model, drives
        self.command, self.positions = np.zeros((2, 7)), False
        """The command in force: efforts in its first row; or, if `positions`, those there and velocities below."""
        self.measured = np.zeros(SENSED_SIZE)
        """What `measure` read last, laid out as `drives.sense` says."""
        self.net = np.zeros(7)
        """The effort on the rigid bodies in the last physics step."""
        self.forces = self.drives.forces
        self._draws_each_tick = 7 * int(self.drives.draws_each_period)
        is_noisy = np.count_nonzero(drives.noise_size)
        self._random = np.random.default_rng(setup.imperfections.seed) if is_noisy else None
        self.use_engine(engine)
        self.note_loads()

    def use_engine(self, engine: Engine) -> None:
        """Put these rigid bodies behind the drives."""
        self.engine, self.q, self.dq = engine, engine.q, engine.dq
        engine.contact_force = self.forces[CONTACT]

    def note_loads(self) -> None:
        """Read from the drives whether the world acts on this arm, which is too slow to read in each step."""
        drives = self.drives
        is_loaded = bool(drives.loaded)
        self.contact_force: Array | None = self.forces[CONTACT] if is_loaded else None
        self.is_pressed = is_loaded and bool(drives.surface_count or drives.push_count or self.forces[PUSH:].any())

    def push(self, force: Array) -> None:
        """Apply this force at the tip until it is changed: newtons, in the base frame."""
        hold_push(self.drives, force)
        self.note_loads()

    def draws(self, *count: int) -> Array:
        """Standard normal numbers for one tick, or for `count` ticks: the same ones either way."""
        shape = (*count, self._draws_each_tick)
        return np.zeros(shape) if self._random is None else self._random.standard_normal(shape)

    def read_sensors(self, measured: Array) -> None:
        """Begin a control period, and write what the sensors read. Do it once in each period."""
        sense(self.drives, self.q, self.dq, self.draws() if self._random else _NO_DRAWS, measured)

    def measure(self) -> None:
        """`read_sensors`, into a new `measured`."""
        self.measured = np.empty(SENSED_SIZE)
        self.read_sensors(self.measured)

    def net_effort(self) -> Array:
        """Run the drives for one physics step, and return the effort that reaches the rigid bodies."""
        actuate(self.model, self.drives, self.command, self.positions, self.q, self.dq, self.net)
        if self.is_pressed:
            self.engine.load(self.drives, self.net)
        return self.net

    def get_state(self) -> tuple[Any, ...]:
        random = self._random.bit_generator.state if self._random else None
        own = self.command.copy(), self.positions, self.measured.copy(), self.contact_force is not None, self.is_pressed
        return self.engine.get_state(), save_drives(self.drives), random, own

    def set_state(self, state: tuple[Any, ...]) -> None:
        bodies, drives, random, own = state
        self.engine.set_state(bodies)
        restore_drives(self.drives, drives)
        if self._random:
            self._random.bit_generator.state = random
        self.command[:], self.positions, measured, is_loaded, self.is_pressed = own
        self.measured = measured.copy()
        self.contact_force = self.forces[CONTACT] if is_loaded else None


class Simulation:
    """Set each arm's command, and let a control period pass. A copy or a pickle goes on exactly as the original."""

    def __init__(self, setup: Setup) -> None:
        self.endoscope = SceneEndoscope(setup.endoscope) if setup.endoscope else None
        self._build(setup)

    def _build(self, setup: Setup) -> None:
        drives = [make_drives(arm.arm, arm.imperfections, setup.period, arm.q, arm.dq, arm.world) for arm in setup.arms]
        substeps = [int(each.substeps) for each in drives]
        if min(substeps) != max(substeps):
            rate = max(substeps) / setup.period
            raise InputError(f"The arms' amplifiers need different physics steps. Set --control-rate {rate:.0f}.")
        self.substeps = substeps[0]
        engines = setup.engine.for_arms(setup.arms, setup.world, setup.period / self.substeps)
        self.arms = list(map(SimulatedArm, setup.arms, drives, engines))
        self.setup, self.ticks, self.is_closed = setup, 0, False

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
        """Prepare for `step`: measure the start, and let the drives bear each arm until its first command arrives."""
        for arm in self.arms:
            hold_until_commanded(arm.drives)
            arm.measure()

    def step(self) -> None:
        """`advance`, and then `measure` each arm. On psmlab's own dynamics one kernel does both."""
        if self.setup.engine is OwnBodies:
            (arm,) = self.arms
            arm.measured = measured = np.empty(SENSED_SIZE)
            one_period(arm.model, arm.drives, arm.command, arm.positions, arm.q, arm.dq, arm.draws(), measured)
            self.ticks += 1
        else:
            self.advance()
            for arm in self.arms:
                arm.measure()

    def change_engine(self, engine: type[Engine]) -> None:
        """Go on from the present joints with other rigid bodies. The drives and the time carry over."""
        here = [
            each._replace(q=arm.q.copy(), dq=arm.dq.copy())
            for each, arm in zip(self.setup.arms, self.arms, strict=True)
        ]
        engines = engine.for_arms(here, self.setup.world, self.setup.period / self.substeps)
        self.close()
        for arm, new in zip(self.arms, engines, strict=True):
            arm.use_engine(new)
        self.setup, self.is_closed = replace(self.setup, engine=engine), False

    def get_state(self) -> Snapshot:
        """Return a copy of the whole state."""
        endoscope = self.endoscope.get_state() if self.endoscope else None
        return Snapshot(self.setup, self.ticks, [arm.get_state() for arm in self.arms], endoscope)

    def set_state(self, snapshot: Snapshot) -> None:
        """Go back, or on, to a snapshot. Raises `InputError` if that is of a simulation with other settings."""
        if not isinstance(snapshot, Snapshot):
            raise InputError(f"set_state takes what get_state returned; got {type(snapshot).__name__}.")
        if snapshot.setup is not self.setup and snapshot.setup.identity != self.setup.identity:
            if difference := snapshot.setup.difference_from(self.setup):
                raise InputError(f"That state is of another simulation: the two differ in their {difference}.")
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
        """Let go of the engines."""
        self.is_closed = True
        for arm in self.arms:
            arm.engine.close()
