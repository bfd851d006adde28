"""A real MTM as an arm of the control loop, which only logs it, so that it gets an ordinary run."""

import numpy as np

from ..common.arrays import Array
from ..files.log_files import Log
from ..models import Arm
from ..scenarios import Step, World
from ..sim import Backend, Experiment
from ..sim.loop.backend import COMMAND, DQ, EFFORT, MEASURED, TIME, Q, reference_signals
from ..sim.loop.controlled_arm import ControlledArm
from ..sim.plant.engine import signals_by_kinematics
from .master_end import HandleController
from .pair import standing_trajectory

_NOTE = (
    "A hand moved this arm. psmlab commanded none of its joints, so the log's reference is the measured motion, and "
    "its command is the measured effort."
)


class _Listener(Backend):
    """A backend that reports the joint state which it was last given, and sends nothing."""

    name = "device"

    def __init__(self, model: Arm, dt: float) -> None:
        self.joints = np.array([model.mechanism.home, np.zeros(7), np.zeros(7)])
        """The newest (3, 7) joint positions, velocities and efforts."""
        self._model = model
        self._dt = dt
        self._ticks = 0

    def start(self, experiment: Experiment) -> None:
        """Do nothing, since the hand decides where the arm is."""

    def measured_js(self, row: Array) -> None:
        """Write the time and the newest joint state into `row`."""
        row[TIME], row[MEASURED] = self._ticks * self._dt, self.joints.ravel()
        row[COMMAND] = row[EFFORT]

    def servo(self, command: Array, positions: bool) -> None:
        """Count one control period."""
        self._ticks += 1

    def stop(self) -> None:
        """Do nothing, since the `Master` releases the device."""

    def signals(self, rows: Array) -> Log:
        """Return the tip's pose by the model's kinematics, and the measured motion as the reference."""
        q, dq = rows[:, Q], rows[:, DQ]
        return signals_by_kinematics(self._model, q) | reference_signals(self._model, q, dq, np.zeros(q.shape))


class LoggedMaster(ControlledArm):
    """A master whose joints are logged on each tick of its PSM. It has no controller or monitor that acts.

    Args:
        name: The name of its run.
        model: Its model, which gives the pose of the handle.
        tool: The PSM that it drives.
    """

    def __init__(self, name: str, model: Arm, tool: ControlledArm) -> None:
        experiment = Experiment(Step(), HandleController, {}, model, model, tool.experiment.control_rate)
        path = standing_trajectory(np.array(model.mechanism.home), len(tool.path.t), experiment.dt, World())
        self.listener = _Listener(model, experiment.dt)
        """The backend, whose `joints` the coupling sets on each tick."""
        super().__init__(name, experiment.following(path), self.listener, len(tool.rows))

    def control(self) -> None:
        """Log the joint state that the coupling has read on this tick, which is newer than the measurement."""
        self.listener.measured_js(self.last_row)

    def notes(self) -> tuple[str, ...]:
        """Return the note that says what this arm's log means."""
        return (_NOTE,)
