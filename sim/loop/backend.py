"""The backend interface: a command in, the next state out. A backend never sees its controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ..plant.endoscope import SceneEndoscope
from .experiment import Experiment

# A row of the log: what the loop writes, what every backend measures, and then the backend's own columns.
TIME, COMMAND, Q, DQ, EFFORT, OWN = 0, slice(1, 8), slice(8, 15), slice(15, 22), slice(22, 29), slice(29, None)
MEASURED = slice(Q.start, None)
FORCES = slice(-13, -7)
"""In a simulation that has a world: the contact force, and then the push."""


class Backend(ABC):
    """An arm as the control loop sees it. For new physics write an `Engine`, and for hardware a `RealArm`.

    A subclass needs `start`, `measured_js`, `servo`, `stop` and `signals`. To run beside other arms, it should also
    have `prepare`, `send`, `wait` and `halt`.
    """

    name: str
    own_columns = 0
    real_time = False
    """Whether time passes by itself, so that nothing may keep the loop waiting."""
    contact_force: Array | None = None
    """The force on the fingertips at the last measurement, where that is known."""
    free_jaw = False
    """Whether the jaw ignores commands. The controller and the monitor then take it to be where it should be."""
    lead = 0.0
    """In real time: how far ahead of the last measured state the reference is wanted, in seconds."""
    approach = np.empty((0, 7))
    """The joints on the way to the start, if the arm had to move there."""
    endoscope: SceneEndoscope | None = None
    """The endoscope beside this arm, if the backend can move one."""

    def most_ticks(self, planned: int) -> int:
        """Return how many ticks a run of so many planned ones may take. A real arm's clock may be slower than ours."""
        return 2 * planned if self.real_time else planned

    def reference_time(self, measured_at: float) -> float:
        """Return the time whose reference answers a state that was measured at that time."""
        return measured_at + self.lead if self.real_time else measured_at

    def columns_for(self, experiment: Experiment) -> int:
        """How many of its own a row has."""
        return self.own_columns

    def prepare(self, experiment: Experiment) -> None:  # noqa: B027
        """Among several arms: do all that can refuse a run with nothing moved. None starts before all have."""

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

    def wait(self) -> None:  # noqa: B027
        """Return when the control period of the command that was sent has passed."""

    def clock(self) -> Callable[[], None]:
        """Return its `wait`. Arms that share a simulation all return the same function, which is then called once."""
        return self.wait

    def halt(self) -> None:  # noqa: B027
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

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        """If a run ends before its first tick and the arm has moved: the log of that, and a sentence about it."""
        return None


def reference_signals(model: Arm, q: Array, dq: Array, ddq: Array) -> dict[str, Array]:
    goal = model.forward_kinematics(q)
    return {"q_ref": q, "dq_ref": dq, "ddq_ref": ddq, "tip_ref": goal[:, :3, 3], "tip_rotation_ref": goal[:, :3, :3]}
