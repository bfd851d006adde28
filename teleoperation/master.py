"""The interface of a master that is no simulated MTM: a real device, or a recording of one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..sim import Experiment
from .settings import PairSettings


class MasterState(NamedTuple):
    """One reading of a master and of its console.

    Vectors are in the frame of the console's display, as in the dVRK's `measured_cp`: z is along the operator's line of
    sight, y is up in the picture, and x is to the left.
    """

    pose: Array
    """The handle's (4, 4) pose, with the position in m."""
    velocity: Array = np.zeros(3)
    """The handle's (3,) linear velocity, in m/s."""
    gripper: float | None = None
    """The gripper's angle in rad, which is 60 degrees when open and zero when closed. None leaves the jaw as it is."""
    clutch: bool = False
    """Whether the clutch pedal is pressed."""
    camera: bool = False
    """Whether the camera pedal is pressed."""
    present: bool = True
    """Whether the operator's head is in the console."""
    force: Array = np.zeros(3)
    """The (3,) force of the hand on the handle, in N, or zeros if it is not known."""
    joints: Array | None = None
    """The (3, 7) joint positions, velocities and efforts of a master that has one of the `Master.models`."""


class MasterCommand(NamedTuple):
    """What teleoperation asks of a master on one tick, in the frame of the console's display."""

    following: bool
    """Whether the tool follows the master."""
    aligning: bool
    """Whether the master should turn to `rotation`, so that following can begin."""
    rotation: Array
    """The (3, 3) rotation that the handle should have while the tool does not follow it."""
    force: Array
    """The (3,) force with which the handle should push the hand, in N. It is zero unless the tool follows."""


class Master(ABC):
    """A source of the states of one or two masters, for a `Teleoperation`.

    Subclass it, and write `read`. A device that keeps real time waits in `read` until the tick's time has come.
    """

    names: Sequence[str] = ("MTMR",)
    """The name of each master. The first drives the first PSM, and a second drives the second."""
    duration = 10.0
    """The length of the run, in seconds. To end it sooner, raise `psmlab.sim.Closed` in `read`."""
    can_align = False
    """Whether the master turns to the tool's orientation when it is asked to, as an MTM does.

    If it cannot, the tool follows as soon as the operator is present, and keeps the offset between the orientations.
    """
    real_time = False
    """Whether `read` keeps real time. A view then neither paces the run, nor lets the user pause it or change gains."""
    feels_force = True
    """Whether a law's force can change how the master moves. It is false for a recording, for example."""
    models: Mapping[str, Arm] = MappingProxyType({})
    """The model of each master that is an MTM and reports its `joints`, by its name. Each gets a run of its own."""
    notes: Sequence[str] = ()
    """Sentences for the user about this master, which are stored with the run."""

    def prepare(self, settings: PairSettings, tools: Sequence[Experiment]) -> None:  # noqa: B027
        """Connect to the device, and refuse a run that it must not make. By default this does nothing.

        This is called before `start`. It may set `can_align` and `models`.

        Args:
            settings: The law, the scale, the channel and the caps on the force.
            tools: The experiment of each master's PSM.
        """

    def start(self, dt: float) -> None:  # noqa: B027
        """Prepare for a run. By default this does nothing.

        Args:
            dt: The control period, in seconds.
        """

    @abstractmethod
    def read(self, t: float) -> Sequence[MasterState]:
        """Return the state of each master.

        Args:
            t: The tick's time, in seconds from the start of the run.

        Returns:
            A state for each of the `names`.
        """

    def send(self, commands: Sequence[MasterCommand]) -> None:  # noqa: B027
        """Act on what teleoperation asks of each master. By default this does nothing.

        Args:
            commands: A command for each of the `names`.
        """

    def stop(self) -> None:  # noqa: B027
        """Release the device. This is called however the run ends, even if `prepare` or `start` has failed."""

    def settings(self) -> dict[str, Any]:
        """Return the plain values that describe this master in run.json."""
        return {"kind": type(self).__name__}
