"""One arm of a simulation, as a backend."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.aliases.members import ReleasedSimulatedBackend
from ...common.arrays import Array
from ...files.python import picklable_class
from ..plant.contact import CONTACT, PUSH
from ..plant.drives import COMMANDED_AT
from ..plant.engine import ArmSetup, Engine
from ..plant.simulation import Setup, SimulatedArm, Simulation
from .backend import FORCES, MEASURED, OWN, TIME, Backend
from .experiment import Experiment

COMMANDED = slice(COMMANDED_AT, None)
"""A simulated backend's own columns: the engine's poses, a world's `FORCES`, and last the commanded effort."""


class SimulatedBackend(Backend, ReleasedSimulatedBackend):
    """It builds a simulation of its one arm at each `start`, unless it is one of the `backends_of` a shared one."""

    engine_class: type[Engine]
    simulation: Simulation
    number = 0
    """Which arm of the simulation it is."""
    source = ""
    """`file.py:Class`, if it came from a user's file."""
    _shares_a_simulation = False

    def __init__(self, engine: type[Engine] | None = None) -> None:
        if engine:
            self.name, self.engine_class, self.own_columns = engine.name, engine, engine.pose_size + 7

    @classmethod
    def backends_of(cls, simulation: Simulation) -> dict[str, "SimulatedBackend"]:
        """Return one for each arm of a scene's simulation, by the arm's name."""
        backends = {}
        for number, arm in enumerate(simulation.setup.arms):
            backends[arm.name] = backend = cls(simulation.setup.engine)
            backend.attach(simulation, number)
            backend._shares_a_simulation = True
        return backends

    @property
    def simulated_arm(self) -> SimulatedArm:
        return self.simulation.arms[self.number]

    def attach(self, simulation: Simulation, number: int = 0) -> None:
        """Become that arm of that simulation."""
        self.simulation, self.number, self.endoscope = simulation, number, simulation.endoscope
        self.contact_force = self.simulated_arm.contact_force

    def build(self, arm: ArmSetup, period: float) -> None:
        """Make a new simulation of that one arm, to be commanded every `period` seconds."""
        self.attach(Simulation(Setup(self.engine_class, period, (arm,), arm.world)))

    def step_simulation(self) -> None:
        """Let a control period pass and measure, for a `Simulator`."""
        self.simulation.step()

    def start(self, experiment: Experiment) -> None:
        if not self._shares_a_simulation:
            self.build(experiment.arm_setup(), experiment.dt)

    def columns_for(self, experiment: Experiment) -> int:
        engine, world = self.engine_class, experiment.trajectory.world
        more = engine.columns_in(world, experiment.calibration) - engine.pose_size
        return self.own_columns + more + (FORCES.stop - FORCES.start if world else 0)

    def measured_js(self, row: Array) -> None:
        simulation, arm = self.simulation, self.simulation.arms[self.number]
        row[TIME] = simulation.ticks * simulation.setup.period
        arm.read_sensors(row[MEASURED])
        row[OWN.start : OWN.start + arm.engine.pose_size] = arm.engine.link_poses()
        if arm.contact_force is not None:
            row[FORCES] = arm.forces[[CONTACT, PUSH]].ravel()

    def servo(self, command: Array, positions: bool) -> None:
        self.send(command, positions)
        self.simulation.advance()

    def send(self, command: Array, positions: bool) -> None:
        arm = self.simulation.arms[self.number]
        arm.command[:], arm.positions = command, positions

    def wait(self) -> None:
        self.simulation.advance()

    def clock(self) -> Callable[[], None]:
        return self.simulation.advance

    def stop(self) -> None:
        if hasattr(self, "simulation"):
            self.simulation.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        arm = self.simulated_arm
        signals = arm.engine.tip_and_rcm(rows[:, OWN][:, : arm.engine.pose_size])
        signals["commanded_effort"] = rows[:, COMMANDED]
        if arm.contact_force is not None:
            signals["contact_force"], signals["push"] = np.hsplit(rows[:, FORCES], 2)
        return signals

    def details(self) -> dict[str, Any]:
        return {"backend_source": self.source} if self.source else {}

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"engine_class": picklable_class(self.engine_class)}
        if "simulation" in state and self.simulation.is_closed:
            del state["simulation"]
        return state
