"""The interface of a teleoperation law, in Python and compiled."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.jit import kernel
from ...controllers import BaseGains
from ...models.maths.algebra import row, set_row
from ..messages import POSITION, VELOCITY, Port


class Law(ABC):
    """A teleoperation law, which says what force the hand feels and where the tool is sent.

    Subclass it, and write `master_force`. A law has two halves, one at each end of the channel. Each half sees its own
    arm as it is now, and the other as the channel last delivered it. So the halves must not pass anything to each other
    through `self`: write it to `Port.extra`.

    A law acts on translation. The tool's orientation and its jaw always follow the master's, as on a dVRK.

    Args:
        dt: The control period, in seconds.
        gains: An instance of the law's `Gains`. The default is `Gains()`.
    """

    Gains: ClassVar[type[BaseGains]] = BaseGains
    """The law's gains, as a subclass of `BaseGains` in which each has a default."""
    force_bandwidth: ClassVar[float] = 60.0
    """The bandwidth of the momentum observers that estimate `Port.force`, in rad/s. Zero turns them off."""

    def __init__(self, dt: float, gains: BaseGains | None = None) -> None:
        self.dt = dt
        """The control period, in seconds."""
        self.gains: Any = self.Gains() if gains is None else gains
        """The law's gains."""

    def reset(self, master: Port, tool: Port) -> None:  # noqa: B027
        """Prepare for a run. By default this does nothing.

        Args:
            master: The master's state at the start.
            tool: The tool's state at the start.
        """

    @abstractmethod
    def master_force(self, master: Port, tool: Port) -> ArrayLike:
        """Return the force with which the master pushes the hand.

        This is called on every tick. The force is applied only while the tool follows the master.

        Args:
            master: The master's state now.
            tool: The tool's state in the newest message that has arrived.

        Returns:
            The (3,) force in N, along the axes of the PSM's base frame.
        """

    def tool_setpoint(self, tool: Port, master: Port) -> tuple[ArrayLike, ArrayLike]:
        """Return the position and the velocity that the PSM's controller is to track. By default they are the master's.

        Args:
            tool: The tool's state now.
            master: The master's state in the newest message that has arrived.

        Returns:
            The (3,) position in m and the (3,) velocity in m/s, both at the scale of the hand.
        """
        return master.position, master.velocity


HalfLaw = Callable[[Array, Array, float, Array, Array, Array], None]
"""One half of a compiled law: `half(gains, memory, dt, own, other, output)`.

`gains` has the law's gains in the order of their fields, and `memory` is a (2, 3) array that the law keeps between
ticks. `own` and `other` are the messages of this end and of the other. The half writes into the (2, 3) `output`: the
master's force in the first row, or the tool's position and velocity.
"""


@kernel
def follow_master(gains: Array, memory: Array, dt: float, tool: Array, master: Array, setpoint: Array) -> None:
    """Write the master's position and velocity to the tool's `setpoint`. This is the default `HalfLaw` of the tool."""
    set_row(setpoint, POSITION, 0, row(master, POSITION, 0))
    set_row(setpoint, VELOCITY, 0, row(master, VELOCITY, 0))


class CompiledLaw(Law):
    """A law whose halves are kernels, so that a whole teleoperation can run in compiled code."""

    master_half: HalfLaw
    """The kernel that computes the force on the hand."""
    tool_half: HalfLaw = staticmethod(follow_master)
    """The kernel that computes the tool's setpoint."""
    memory: Array
    """The (2, 3) array that the kernels keep between ticks. Its first row starts at the master's position."""

    @property
    def compiled(self) -> bool:
        """Whether the kernels are the whole law, which they are unless a subclass overrides a method that calls one."""
        kind = type(self)
        return kind.master_force is CompiledLaw.master_force and kind.tool_setpoint is CompiledLaw.tool_setpoint

    def gain_values(self) -> Array:
        """Return the gains as an array, in the order of their fields."""
        return np.array([value for _, value in self.gains], float)

    def reset(self, master: Port, tool: Port) -> None:  # noqa: D102
        self.memory = np.array([master.position, np.zeros(3)])

    def master_force(self, master: Port, tool: Port) -> Array:  # noqa: D102
        output = np.zeros((2, 3))
        self.master_half(self.gain_values(), self.memory, self.dt, master.message, tool.message, output)
        return np.asarray(output[0])

    def tool_setpoint(self, tool: Port, master: Port) -> tuple[Array, Array]:  # noqa: D102
        output = np.zeros((2, 3))
        self.tool_half(self.gain_values(), self.memory, self.dt, tool.message, master.message, output)
        return output[POSITION], output[VELOCITY]
