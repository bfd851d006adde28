"""The interface between the control loop and an arm, which takes a command and gives the next state.

A backend never sees its controller.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ..plant.endoscope import SceneEndoscope
from .experiment import Experiment

# The columns of a row of the log: the time, the command, what every backend measures, and the backend's own.
TIME = 0
"""The column of a log row that has the time, in seconds from the start."""
COMMAND = slice(1, 8)
"""The columns of a log row that have the commanded joint efforts or positions."""
Q = slice(8, 15)
"""The columns of a log row that have the measured joint positions."""
DQ = slice(15, 22)
"""The columns of a log row that have the measured joint velocities."""
EFFORT = slice(22, 29)
"""The columns of a log row that have the measured joint efforts."""
OWN = slice(29, None)
"""The last columns of the log array, in which each backend stores extra values, such as simulated link poses.

The log array has one row for each control tick.
"""
MEASURED = slice(Q.start, None)
"""The columns of the log array that a backend fills each time that it measures the arm.

They hold the joint positions (`Q`), velocities (`DQ`) and efforts (`EFFORT`), followed by any extra values that are
particular to the backend (`OWN`).
"""
FORCES = slice(-13, -7)
"""The six columns of a log row that have the external forces on a simulated arm, in N in the base frame.

The first three are the contact force on the tool. The last three are the sum of the `Push` forces on the tip. The
columns exist only if the arm's `World` is not empty.
"""


class Backend(ABC):
    """An arm, simulated or real, as the control loop sees it.

    For new physics, subclass `Engine` instead, and for hardware subclass `RealArm`. A subclass needs `start`,
    `measured_js`, `servo`, `stop` and `signals`. To run beside other arms, it should also have `prepare`, `send`,
    `wait` and `halt`.

    The loop logs one row of numbers for each tick. `psmlab.sim.loop.backend` has the constants that name its columns.
    """

    name: str
    """The backend's name, which is stored with a run."""
    own_columns = 0
    """The number of columns that the backend adds to each row of the log, after the measured efforts."""
    real_time = False
    """Whether the arm runs on the wall clock, as a real arm does, so that the control loop must never be held up.

    It is false for a simulation, whose time advances only when the loop steps it.
    """
    contact_force: Array | None = None
    """The (3,) force on the fingertips at the last measurement, in N in the base frame, or None if it is unknown."""
    free_jaw = False
    """Whether the jaw ignores commands.

    If it does, the jaw's reference position and velocity are replaced with the measured ones. The controller and the
    safety monitor then see no tracking error in the jaw.
    """
    lead = 0.0
    """The time, in seconds, that is added to a measurement's time to look up the reference for it.

    The controller then gets the reference from that much later. Only backends that run in real time use this.
    """
    approach = np.empty((0, 7))
    """The (n, 7) joint positions along the arm's move to the start of the trajectory, before the run began.

    The array is empty if the arm was already at the start.
    """
    endoscope: SceneEndoscope | None = None
    """The simulated endoscope arm (ECM) in the same scene as this arm, or None if the backend cannot move one."""

    def max_ticks_for(self, planned: int) -> int:
        """Return the largest number of ticks that a run may take.

        Args:
            planned: The number of ticks in the planned trajectory.

        Returns:
            `planned`; or twice as many in real time, since a real arm's clock may be slower than the computer's.
        """
        return 2 * planned if self.real_time else planned

    def reference_time(self, measured_at: float) -> float:
        """Return the time at which the reference is taken for a measured state.

        Args:
            measured_at: The time of the measurement, in seconds from the start.

        Returns:
            The same time, plus `lead` if the backend runs in real time.
        """
        return measured_at + self.lead if self.real_time else measured_at

    def columns_for(self, experiment: Experiment) -> int:
        """Return how many columns of its own the backend adds to each row of the log in a given experiment.

        Args:
            experiment: The experiment that is about to run.

        Returns:
            The number of columns, which by default is `own_columns`.
        """
        return self.own_columns

    def prepare(self, experiment: Experiment) -> None:  # noqa: B027
        """Make every check and preparation that could refuse the run, without moving the arm.

        The control loop calls this only if there are several arms. It prepares all of them before it calls any arm's
        `start`.

        Args:
            experiment: The experiment that this arm is about to run.
        """

    @abstractmethod
    def start(self, experiment: Experiment) -> None:
        """Bring the arm to the start of the trajectory.

        Args:
            experiment: The experiment that this arm is about to run.
        """

    @abstractmethod
    def measured_js(self, row: Array) -> None:
        """Measure the arm, and write the result into a row of the log.

        Args:
            row: The row to fill. `row[TIME]` gets the time in seconds from the start. `row[MEASURED]` gets the seven
                joint positions, seven velocities and seven efforts in SI units, and then the backend's own columns.
        """

    @abstractmethod
    def servo(self, command: Array, positions: bool) -> None:
        """Send a command, and return when one control period has passed.

        Args:
            command: A (2, 7) array in SI units. It has joint efforts in its first row, or joint positions there and
                velocities in its second.
            positions: Whether the command has positions, for `servo_jp`. Otherwise it has efforts, for `servo_jf`.
        """

    def send(self, command: Array, positions: bool) -> None:
        """Send a command without waiting for the control period to pass.

        With several arms, the loop calls `send` for each, and then `wait` for each. By default this calls `servo`,
        which does wait.

        Args:
            command: A (2, 7) array, as for `servo`.
            positions: Whether the command has positions, and not efforts.
        """
        self.servo(command, positions)

    def wait(self) -> None:  # noqa: B027
        """Block until the control period that `send` began has passed."""

    def clock(self) -> Callable[[], None]:
        """Return the function that waits for the control period to pass, which by default is `wait`.

        Arms that share a simulation all return the same function, which the loop then calls once in each tick.
        """
        return self.wait

    def halt(self) -> None:  # noqa: B027
        """Make the arm hold its position as quickly as possible, without releasing any resources.

        When a run with several arms ends, this is called for each arm but the first, so that none keeps moving while it
        waits for its turn to be stopped. `stop` is then called for every arm.
        """

    @abstractmethod
    def stop(self) -> None:
        """Make the arm hold its position, and release all of the backend's resources.

        The control loop calls this however the run ends, even if `start` failed.
        """

    @abstractmethod
    def signals(self, rows: Array) -> dict[str, Array]:
        """Compute the backend's named signals from rows of the log.

        Args:
            rows: An (n, columns) array of rows that `measured_js` has filled.

        Returns:
            At least `tip`, the (n, 3) position of the tip in m; `tip_rotation`, its (n, 3, 3) orientation; and `rcm`,
                the (n,) distance of the shaft's axis from the remote centre of motion in m. They are in the base frame.
                Any other signals come from the backend's own columns.
        """

    def details(self) -> dict[str, Any]:
        """Return the entries that this backend adds to the run's settings in run.json, as JSON-compatible values.

        They may describe how the backend was set up, or what it observed during the run. By default there are none.
        """
        return {}

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        """Return the log of the arm's motion toward the start, for a run that ended before its first tick.

        Returns:
            The signals by name, and a sentence about them for the run's `reason`; or None if the arm has not moved.
        """
        return None


def reference_signals(model: Arm, q: Array, dq: Array, ddq: Array) -> dict[str, Array]:
    """Return the reference motion as the log's signals, by name.

    `q_ref`, `dq_ref` and `ddq_ref` are the (n, 7) joint positions `q`, velocities `dq` and accelerations `ddq`.
    `tip_ref` and `tip_rotation_ref` are the tip's (n, 3) position in m and its (n, 3, 3) orientation, by the forward
    kinematics of the arm `model`.
    """
    goal = model.forward_kinematics(q)
    return {"q_ref": q, "dq_ref": dq, "ddq_ref": ddq, "tip_ref": goal[:, :3, 3], "tip_rotation_ref": goal[:, :3, :3]}
