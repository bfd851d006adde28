"""The backend interface: a command in, the next state out. A backend never sees its controller."""

from abc import ABC, abstractmethod
from typing import Any

from ...common.aliases import FlagsOfEveryBackend
from ...common.arrays import Array
from ...models import Arm
from .experiment import Experiment

# A row of the log: what the loop writes, what every backend measures, and then the backend's own columns.
TIME, COMMAND, Q, DQ, EFFORT, OWN = 0, slice(1, 8), slice(8, 15), slice(15, 22), slice(22, 29), slice(29, None)
MEASURED = slice(Q.start, None)
FORCES = slice(-13, -7)
"""In a simulation that has a world: the contact force, and then the push."""


class Backend(FlagsOfEveryBackend, ABC):
    """An arm as the control loop sees it. For new physics write an `Engine`, and for hardware a `RealArm`."""

    name: str
    own_columns = 0
    real_time = False
    """Whether time passes by itself, so that nothing may keep the loop waiting."""
    contact_force: Array | None = None
    """The force on the fingertips at the last measurement, where that is known."""

    def columns_for(self, experiment: Experiment) -> int:
        """How many of its own a row has."""
        return self.own_columns

    def prepare(self, experiment: Experiment) -> None:
        """All that can refuse a run with nothing moved. Where there are several arms, none starts before all have."""

    @abstractmethod
    def start(self, experiment: Experiment) -> None:
        """Bring the arm to the start of the trajectory."""

    @abstractmethod
    def measured_js(self, row: Array) -> None:
        """Fill in `row[TIME]` and `row[MEASURED]`."""

    @abstractmethod
    def servo(self, command: Array, positions: bool) -> None:
        """Send the (2, 7) command as `servo_jp` or `servo_jf`, and return when one control period has passed."""

    def send(self, command: Array, positions: bool) -> None:
        """`servo` in two halves, for one of several arms: each is sent its command, and then each is waited for."""
        self.servo(command, positions)

    def wait(self) -> None:
        """The other half."""

    def halt(self) -> None:
        """The quickest way to make it hold, while another arm is being stopped. `stop` follows."""

    @abstractmethod
    def stop(self) -> None:
        """Hold the arm and let go of everything. Called however the run ends, even if `start` failed."""

    @abstractmethod
    def signals(self, rows: Array) -> dict[str, Array]:
        """`tip`, `tip_rotation` and `rcm` for logged rows, and whatever else `own_columns` hold."""

    def details(self) -> dict[str, Any]:
        """The backend's own settings and findings, for run.json."""
        return {}


def reference_signals(model: Arm, q: Array, dq: Array, ddq: Array) -> dict[str, Array]:
    goal = model.forward_kinematics(q)
    return {"q_ref": q, "dq_ref": dq, "ddq_ref": ddq, "tip_ref": goal[:, :3, 3], "tip_rotation_ref": goal[:, :3, :3]}
