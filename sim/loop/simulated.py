"""The backend through which the control loop drives one arm of a simulation."""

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
"""The last seven columns of a simulated arm's log row, which have the joint efforts asked of the amplifiers.

Before them come the physics engine's link poses, and then the `FORCES` columns if the arm's `World` is not empty.
"""


class SimulatedBackend(Backend, ReleasedSimulatedBackend):
    """One arm of a simulation, as the control loop sees it.

    Each `start` builds a new simulation of that one arm, unless the backend came from `backends_of` and so shares one.

    Args:
        engine: The class of the physics engine. Leave it out for a subclass that sets `engine_class` itself.
    """

    engine_class: type[Engine]
    """The class of the physics engine that moves the rigid bodies."""
    simulation: Simulation
    """The simulation that contains the arm. It exists once `start`, `build` or `attach` has been called."""
    number = 0
    """The index of the arm in the simulation."""
    source = ""
    """The `file.py:Class` that the backend was loaded from, or "" if it did not come from a user's file."""
    _shares_a_simulation = False

    def __init__(self, engine: type[Engine] | None = None) -> None:
        if engine:
            self.name = engine.name
            self.engine_class = engine
            self.own_columns = engine.pose_size + 7

    @classmethod
    def backends_of(cls, simulation: Simulation) -> dict[str, "SimulatedBackend"]:
        """Make a backend for each arm of a scene's simulation.

        Args:
            simulation: The simulation that the arms share.

        Returns:
            The backends, by the names of their arms.
        """
        backends = {}
        for number, arm in enumerate(simulation.setup.arms):
            backends[arm.name] = backend = cls(simulation.setup.engine)
            backend.attach(simulation, number)
            backend._shares_a_simulation = True
        return backends

    @property
    def simulated_arm(self) -> SimulatedArm:
        """The `SimulatedArm` that this backend controls, with its physics engine, its motor drives and its command."""
        return self.simulation.arms[self.number]

    def attach(self, simulation: Simulation, number: int = 0) -> None:
        """Make this backend drive one arm of an existing simulation.

        Args:
            simulation: The simulation that contains the arm.
            number: The index of the arm in the simulation.
        """
        self.simulation = simulation
        self.number = number
        self.endoscope = simulation.endoscope
        self.contact_force = self.simulated_arm.contact_force

    def build(self, arm: ArmSetup, period: float) -> None:
        """Build a new simulation of one arm, and attach this backend to it.

        Args:
            arm: The arm's settings and initial state.
            period: The control period, in seconds.

        Raises:
            InputError: The engine cannot simulate the arm or its world.
        """
        self.attach(Simulation(Setup(self.engine_class, period, (arm,), arm.world)))

    def step_simulation(self) -> None:
        """Let one control period pass, and then measure the arm. A `Simulator` calls this after each command."""
        self.simulation.step()

    def start(self, experiment: Experiment) -> None:
        """Build a new simulation, with the arm at the start of the experiment's trajectory.

        This does nothing for a backend from `backends_of`, whose arm is already in a simulation shared by a scene's
        arms.

        Args:
            experiment: The experiment that this arm is about to run.
        """
        if not self._shares_a_simulation:
            self.build(experiment.arm_setup(), experiment.dt)

    def columns_for(self, experiment: Experiment) -> int:
        """Return how many columns of its own the backend adds to each row of the log in a given experiment.

        Args:
            experiment: The experiment that is about to run.

        Returns:
            The number of columns for the engine's link poses, any world's forces, and the commanded efforts.
        """
        engine = self.engine_class
        world = experiment.trajectory.world
        extra_columns = engine.columns_in(world, experiment.calibration) - engine.pose_size
        return self.own_columns + extra_columns + (FORCES.stop - FORCES.start if world else 0)

    def measured_js(self, row: Array) -> None:
        """Read the simulated sensors into a row of the log.

        Args:
            row: The row to fill with the time, the measured state, the link poses, any forces and the commanded
                efforts.
        """
        simulation = self.simulation
        arm = simulation.arms[self.number]
        row[TIME] = simulation.ticks * simulation.setup.period
        arm.read_sensors(row[MEASURED])
        row[OWN.start : OWN.start + arm.engine.pose_size] = arm.engine.link_poses()
        if arm.contact_force is not None:
            row[FORCES] = arm.forces[[CONTACT, PUSH]].ravel()

    def servo(self, command: Array, positions: bool) -> None:
        """Set the arm's command, and simulate one control period.

        Args:
            command: A (2, 7) array in SI units. It has joint efforts in its first row, or joint positions there and
                velocities in its second.
            positions: Whether the command has positions, and not efforts.
        """
        self.send(command, positions)
        self.simulation.advance()

    def send(self, command: Array, positions: bool) -> None:
        """Set the arm's command, without letting any time pass.

        Args:
            command: A (2, 7) array, as for `servo`.
            positions: Whether the command has positions, and not efforts.
        """
        arm = self.simulation.arms[self.number]
        arm.command[:] = command
        arm.positions = positions

    def wait(self) -> None:
        """Simulate one control period, for all the arms of the simulation."""
        self.simulation.advance()

    def clock(self) -> Callable[[], None]:
        """Return the function that simulates one control period, which is `Simulation.advance`.

        All the arms of one simulation return the same function, so the control loop calls it only once on each tick.
        """
        return self.simulation.advance

    def stop(self) -> None:
        """Release the simulation's engines, if a simulation has been built."""
        if hasattr(self, "simulation"):
            self.simulation.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        """Compute the simulation's named signals from rows of the log.

        Args:
            rows: An (n, columns) array of rows that `measured_js` has filled.

        Returns:
            The signals of `Engine.tip_and_rcm`, and the (n, 7) `commanded_effort`. With a world there are also
                `contact_force` and `push`, each (n, 3) in N in the base frame.
        """
        arm = self.simulated_arm
        signals = arm.engine.tip_and_rcm(rows[:, OWN][:, : arm.engine.pose_size])
        signals["commanded_effort"] = rows[:, COMMANDED]
        if arm.contact_force is not None:
            signals["contact_force"], signals["push"] = np.hsplit(rows[:, FORCES], 2)
        return signals

    def details(self) -> dict[str, Any]:
        """Return the entry for run.json that says which user's file the backend was loaded from.

        The result is `{"backend_source": "file.py:Class"}`, or is empty if the backend did not come from a file.
        """
        return {"backend_source": self.source} if self.source else {}

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"engine_class": picklable_class(self.engine_class)}
        if "simulation" in state and self.simulation.is_closed:
            del state["simulation"]
        return state
