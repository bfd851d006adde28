"""Unilateral teleoperation, as the dVRK does it: the tool follows the hand, which feels nothing."""

from ...common.arrays import Array
from ...common.jit import kernel
from ...models.maths.algebra import ZERO, set_row
from .base import CompiledLaw


@kernel
def _no_force(gains: Array, memory: Array, dt: float, master: Array, tool: Array, force: Array) -> None:
    """Write a force of zero."""
    set_row(force, 0, 0, ZERO)


class Unilateral(CompiledLaw):
    """The dVRK's own law, which has no gains. The tool follows the master, and no force comes back.

    Args:
        dt: The control period, in seconds.
        gains: An instance of `BaseGains`, which is empty.
    """

    force_bandwidth = 0.0
    master_half = staticmethod(_no_force)
