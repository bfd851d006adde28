"""Functions shared by the two stand-ins for a real arm: the served arm, and the physics under the dVRK software."""

from typing import Any

import numpy as np

from ..common.arrays import Array
from ..files.log_files import Log
from ..models import Arm
from ..sim import ArmView


def simulator_effort(arm: Arm, effort: Array) -> Array:
    """Return the seven joint efforts to give the simulator when the dVRK commands the joint efforts `effort`.

    Efforts are in N m, and N for the insertion. `effort` is returned unchanged unless it is all zeros, which means that
    the arm should be limp. In that case the result is the efforts that cancel the model's motor biases.

    A motor's bias is a constant effort found by parameter identification, and may really be an offset of the current
    sensor. Position feedback hides the bias, but in a limp arm it would spin the wrist.
    """
    return effort if effort.any() else np.asarray(arm.model.contacts @ arm.model.bias)


def view_row(simulator: ArmView, t: float, q: Array, effort: Array) -> Log:
    """Return the simulated arm's state at one instant, in the form of a run's log, for a viewer to display.

    The result maps each signal's name to an array with one sample. It has the time `t`, the joint positions `q`, the
    joint `effort` and the tip's position. If the simulation has something for the tool to touch, the result also has
    the contact force, and the logged signals of any objects.
    """
    row: dict[str, Any] = {"t": t, "q": q, "effort": effort, "tip": simulator.arm.forward_kinematics(q)[:3, 3]}
    if simulator.world.solid:
        row = simulator.signals() | row
    if simulator.world.tangible:
        row["contact_force"] = simulator.contact_force
    return {name: np.array([value]) for name, value in row.items()}
