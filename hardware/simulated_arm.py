"""What the two stand-ins for a real arm share: the served arm, and the physics under the real dVRK software."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..files.log_files import Log
from ..models import Arm
from ..sim import ArmView


def simulator_effort(arm: Arm, effort: Array) -> Array:
    """What to send the simulator for these joint efforts from the dVRK, where all zeros mean a limp arm.

    A fit gives each motor a constant offset, which it cannot tell from an offset of the current's sensor. Under a
    servo that makes no difference, but it would spin the wrist of a limp arm, and so it is cancelled there.
    """
    return effort if effort.any() else np.asarray(arm.model.contacts @ arm.model.bias)


def view_row(simulator: ArmView, t: float, q: Array, effort: Array) -> Log:
    """One row of a run's log, for a view: the joints, their efforts, the tip, and whatever the world adds."""
    row: dict[str, Any] = {"t": t, "q": q, "effort": effort, "tip": simulator.arm.forward_kinematics(q)[:3, 3]}
    if simulator.world.solid:
        row = simulator.signals() | row
    if simulator.world.tangible:
        row["contact_force"] = simulator.contact_force
    return {name: np.array([value]) for name, value in row.items()}
