"""Four-channel teleoperation (Lawrence, 1993): positions and estimated forces go both ways."""

from typing import Annotated

from ...common.arrays import Array
from ...common.jit import kernel
from ...common.schema import NonNegative
from ...controllers.gains import BaseGains, Unit, Untuned
from ..messages import FORCE, POSITION, VELOCITY
from .base import CompiledLaw
from .position_position import pull_toward_tool

_FORCE_GAIN, _COMPLIANCE, _MASTER_DAMPING = range(2, 5)


@kernel
def _master_half(gains: Array, memory: Array, dt: float, master: Array, tool: Array, force: Array) -> None:
    """Write the force on the hand. `FourChannel` has the equation."""
    pull_toward_tool(gains, memory, dt, master, tool, force)
    for i in range(3):
        force[0, i] += gains[_FORCE_GAIN] * tool[FORCE, i] - gains[_MASTER_DAMPING] * master[VELOCITY, i]


@kernel
def _tool_half(gains: Array, memory: Array, dt: float, tool: Array, master: Array, setpoint: Array) -> None:
    """Write the tool's setpoint. `FourChannel` has the equation."""
    for i in range(3):
        setpoint[POSITION, i] = master[POSITION, i] + gains[_COMPLIANCE] * master[FORCE, i]
        setpoint[VELOCITY, i] = master[VELOCITY, i]


class FourChannel(CompiledLaw):
    """A law that adds each end's estimated force to the coupling of the positions.

        force = stiffness (x_tool - x_master) + damping (v_tool - v_master)
                + force_gain f_tool - master_damping v_master
        x_setpoint = x_master + compliance f_hand

    The PSM's controller tracks positions, so the hand's force reaches the tool as an offset of its setpoint. Momentum
    observers estimate both forces from the motors' currents, and so any error in the model's friction is felt too.

    Args:
        dt: The control period, in seconds.
        gains: An instance of `FourChannel.Gains`.
    """

    master_half = staticmethod(_master_half)
    tool_half = staticmethod(_tool_half)

    class Gains(BaseGains):
        """The gains of the four-channel law, as the hand feels them."""

        stiffness: Annotated[NonNegative, Unit("N/m")] = 50.0
        """The stiffness from the master to the tool, in N/m. Raising it holds the two closer together."""
        damping: Annotated[NonNegative, Unit("N s/m")] = 5.0
        """The damping from the master to the tool, in N s/m. Raising it passes more velocity noise to the hand."""
        force_gain: NonNegative = 0.3
        """The fraction of the tool's force that is fed to the hand. Raising it makes a hard contact ring."""
        compliance: Annotated[NonNegative, Untuned, Unit("m/N")] = 5e-4
        """How far the hand's force moves the tool's setpoint, in m/N at the scale of the hand.

        Ideally it is the compliance of the PSM under its controller, divided by the motion scale.
        """
        master_damping: Annotated[NonNegative, Unit("N s/m")] = 10.0
        """The damping of the master alone, in N s/m. Raising it calms a contact, and drags in free space."""
