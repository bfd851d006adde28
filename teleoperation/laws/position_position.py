"""Position-position teleoperation: each arm is servoed to the other."""

from typing import Annotated

from ...common.arrays import Array
from ...common.jit import kernel
from ...common.schema import NonNegative
from ...controllers.gains import BaseGains, Unit
from ..messages import POSITION, VELOCITY
from .base import CompiledLaw

_STIFFNESS, _DAMPING = range(2)


@kernel
def pull_toward_tool(gains: Array, memory: Array, dt: float, master: Array, tool: Array, force: Array) -> None:
    """Write the force of a spring and a damper from the master to the tool. They are the first two `gains`."""
    for i in range(3):
        force[0, i] = gains[_STIFFNESS] * (tool[POSITION, i] - master[POSITION, i])
        force[0, i] += gains[_DAMPING] * (tool[VELOCITY, i] - master[VELOCITY, i])


class PositionPosition(CompiledLaw):
    """A law in which the tool follows the master, and a spring and a damper pull the master toward the tool.

        force = stiffness (x_tool - x_master) + damping (v_tool - v_master)

    It needs no force estimate. The hand feels a contact only as far as the contact holds the tool back. So the softer
    the PSM's controller is, the more is felt, and a controller with an integral term lets no steady force through.

    Args:
        dt: The control period, in seconds.
        gains: An instance of `PositionPosition.Gains`.
    """

    force_bandwidth = 0.0
    master_half = staticmethod(pull_toward_tool)

    class Gains(BaseGains):
        """The gains of the position-position law, as the hand feels them."""

        stiffness: Annotated[NonNegative, Unit("N/m")] = 150.0
        """The spring's stiffness, in N/m. Raising it makes a contact feel firmer, and any lag feel like more drag."""
        damping: Annotated[NonNegative, Unit("N s/m")] = 8.0
        """The damping, in N s/m. Raising it calms the master, and passes more velocity noise to the hand."""
