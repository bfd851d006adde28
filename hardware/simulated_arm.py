"""Functions shared by the two stand-ins for a real arm: the served arm, and the physics under the dVRK software."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..files.log_files import Log
from ..models import Arm
from ..sim import ArmView


def simulator_effort(arm: Arm, effort: Array) -> Array:
    """Return the (7,) joint efforts to send the simulator for the dVRK's `effort`, in which all zeros mean a limp arm.

    Efforts are in N m, and N for the insertion. Identification gives each motor a constant bias, which it cannot tell
    from an offset of the current sensor. Under a servo that bias makes no difference, but it would spin the wrist of a
    limp arm. So for a limp arm, the efforts that are returned cancel it.
    """
    return effort if effort.any() else np.asarray(arm.model.contacts @ arm.model.bias)


def view_row(simulator: ArmView, t: float, q: Array, effort: Array) -> Log:
    """Return one row of a run's log, for a view: the time `t`, the joints `q`, their `effort` and the tip's position.

    In a world, the row also has the contact force and the objects' signals.
    """
    row: dict[str, Any] = {"t": t, "q": q, "effort": effort, "tip": simulator.arm.forward_kinematics(q)[:3, 3]}
    if simulator.world.solid:
        row = simulator.signals() | row
    if simulator.world.tangible:
        row["contact_force"] = simulator.contact_force
    return {name: np.array([value]) for name, value in row.items()}
