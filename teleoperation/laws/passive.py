"""A law that tolerates delay by damping both ends (Lee and Spong, 2006; Nuno, Ortega, Barabanov and Basanez, 2008)."""

from typing import Annotated

from ...common.arrays import Array
from ...common.jit import kernel
from ...common.schema import NonNegative, Positive
from ...controllers.gains import BaseGains, Unit
from ..messages import AGE, FORCE, POSITION, STATUS, VELOCITY
from .base import CompiledLaw

_STIFFNESS, _MASTER_DAMPING, _TOOL_DAMPING, _FORCE_GAIN = range(4)
_PROXY = 0  # the row of the memory that has the position of the tool's proxy
_MAX_MASTER_DAMPING = 30.0
"""The most damping that a delay may give the master, in N s/m. With more, its amplifiers' lag would make it ring."""


@kernel
def _passive_gains(stiffness: float, damping: float, delay: float) -> tuple[float, float]:
    """Return the stiffness in N/m and the damping in N s/m with which one end is passive at a `delay` in seconds.

    The `damping` is raised as far as the delay needs, and the `stiffness` is lowered if that would be too far.
    """
    softened = min(stiffness, _MAX_MASTER_DAMPING / max(delay, 1e-9))
    return softened, max(damping, softened * delay)


@kernel
def _master_half(gains: Array, memory: Array, dt: float, master: Array, tool: Array, force: Array) -> None:
    """Write the force on the hand. `Passive` has the equation."""
    stiffness, damping = _passive_gains(gains[_STIFFNESS], gains[_MASTER_DAMPING], tool[STATUS, AGE])
    for i in range(3):
        force[0, i] = stiffness * (tool[POSITION, i] - master[POSITION, i]) - damping * master[VELOCITY, i]


@kernel
def _tool_half(gains: Array, memory: Array, dt: float, tool: Array, master: Array, setpoint: Array) -> None:
    """Move the tool's proxy for one control period, and write it as the tool's setpoint. `Passive` has the equation."""
    stiffness, damping = _passive_gains(gains[_STIFFNESS], gains[_TOOL_DAMPING], master[STATUS, AGE])
    for i in range(3):
        pull = stiffness * (master[POSITION, i] - memory[_PROXY, i]) + gains[_FORCE_GAIN] * tool[FORCE, i]
        setpoint[VELOCITY, i] = pull / (damping + stiffness * dt)
        memory[_PROXY, i] += dt * setpoint[VELOCITY, i]
        setpoint[POSITION, i] = memory[_PROXY, i]


class Passive(CompiledLaw):
    """A law that joins the two ends by a spring alone, and damps each end enough to absorb the energy that delay adds.

        force = K (x_tool - x_master) - B_master v_master
        B_tool v_setpoint = K (x_master - x_setpoint) + force_gain f_tool

    With a delay T each way, the spring and the channel together are passive if both dampings are at least K T. Each end
    raises its damping to that, from the age of its newest message. If that would take more than 30 N s/m, K is lowered.
    The proof assumes ideal drives and a true force, so judge a real setup with `psmlab response`. The price is drag.

    Args:
        dt: The control period, in seconds.
        gains: An instance of `Passive.Gains`.
    """

    master_half = staticmethod(_master_half)
    tool_half = staticmethod(_tool_half)

    class Gains(BaseGains):
        """The gains of the passive law, as the hand feels them."""

        stiffness: Annotated[Positive, Unit("N/m")] = 100.0
        """The spring's stiffness K, in N/m. Raising it makes a contact feel firmer, and a delay drag more."""
        master_damping: Annotated[NonNegative, Unit("N s/m")] = 8.0
        """The least damping of the master, in N s/m. Raising it calms the master, and drags in free space."""
        tool_damping: Annotated[Positive, Unit("N s/m")] = 10.0
        """The least damping of the tool's setpoint, in N s/m. Raising it calms a contact, and makes the tool lag."""
        force_gain: NonNegative = 0.3
        """The fraction of the tool's estimated force to which its setpoint yields, and which the hand then feels."""
