"""Telling the user what a real arm is about to do, and asking for confirmation."""

import math
import sys
from typing import Any

from ...controllers.loading import controller_name
from ...models.dvrk.engaging import ENGAGING_BEND, ENGAGING_ROLL
from ...sim import Experiment
from .remote_arm import RemoteArm

_ENGAGING_WARNING = (
    "     If the tool is in the cannula, homing engages it. That swings the wrist quickly for about 6 s: the roll by "
    f"{math.degrees(ENGAGING_ROLL):.0f} deg each way, and its pitch and yaw by {math.degrees(ENGAGING_BEND):.0f} deg;\n"
)
MTM_HOMING_WARNING = (
    "     Homing takes every joint to zero. A first homing also spins the roll to its stop, with the other joints "
    "limp;\n"
)
"""The line of a plan that says what homing does to an MTM."""


def ask_on_terminal(plan: str) -> bool:
    """Print `plan` to standard error, ask whether to go ahead, and return whether the user typed "y" or "yes"."""
    print(f"{plan}\nGo ahead? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def describe_plan(remote: RemoteArm, experiment: Experiment, details: dict[str, Any], placement: str = "") -> str:
    """Return the text that tells the user what the real arm is about to do, before they confirm the run.

    The text also gives the results of the rehearsal, which is a simulation of the same run. In `details`, "state_rate"
    is the rate of the arm's joint states in Hz, and "rehearsal" is what `rehearse` returned. `placement` is a note on
    whether the arms of a scene stand where it puts them.
    """
    path = experiment.trajectory
    rehearsal = details["rehearsal"]
    effort_mode = experiment.controller_class.mode == "effort"
    if remote.has_jaw:
        efforts = "EFFORTS (servo_jf), with the jaw left at a fixed effort,"
        tool = f"the tool {remote.tool} and "
        homing_warning = _ENGAGING_WARNING
        jaw_error = f" and {rehearsal['jaw_max_deg']:.2g} deg in the jaw"
        clearing = "Clear the workspace"
    else:
        efforts = "EFFORTS (servo_jf), which alone hold the arm up while the dVRK's gravity compensation is off,"
        tool = jaw_error = ""
        homing_warning = MTM_HOMING_WARNING
        clearing = (
            "Turn teleoperation off, let go of the handle, check the clearance from the console and the other arm"
        )
    stream = efforts if effort_mode else "positions (servo_jp)"
    coverage = "The rehearsal also ran the path with 20% less and 20% more friction"
    if "phase_margin_deg" in rehearsal:
        coverage = (
            f"The phase margin is {rehearsal['phase_margin_deg']:.0f} deg at worst. The rehearsal checked the "
            "linearised loop at points along this path. It also simulated the path, and step responses at those "
            "points, with 20% less and 20% more friction"
        )
    first_step = "enable and home it"
    if remote.state.state == "FAULT":
        first_step = "clear its FAULT, whose cause you must have found and removed; enable and home it"
    avoiding = (
        (", avoiding the obstacles that you described (homing itself avoids nothing)") if path.world.tangible else ""
    )
    return (
        f"{remote.name} is {remote.state.state}, with {tool}"
        f"its state at {details['state_rate']:.0f} Hz. psmlab will:\n"
        f"  1. {first_step}, and move it slowly to the start{avoiding};\n"
        f"{'' if remote.ready else homing_warning}"
        f"  2. stream {stream} from {controller_name(experiment.controller)} at {experiment.control_rate:g} Hz "
        f"for {path.t[-1]:.4g} s, {_describe_extent(experiment)};\n"
        "  3. hold it.\n"
        f"The rehearsal passed, with errors of {rehearsal['tip_rms_mm']:.3g} mm RMS at the tip, and at most "
        f"{rehearsal['orientation_max_deg']:.2g} deg in orientation{jaw_error}. "
        f"{coverage}.\n"
        + "".join(f"{note}\n" for note in (*path.notes, placement) if note)
        + f"{clearing}, and keep the emergency stop in hand."
    )


def _describe_extent(experiment: Experiment) -> str:
    """Return a phrase for the confirmation prompt that gives the bounding box of the tip's path.

    The box is in mm from a PSM's remote centre of motion (RCM), or an MTM's shoulder. With live input, the path is not
    known in advance. The phrase then gives the box to which the fingertips are confined.
    """
    path = experiment.trajectory
    if path.live_bounds is None:
        what, points = "the tip at", experiment.model.forward_kinematics(path.q)[:, :3, 3]
    else:
        what, points = "the fingertips anywhere in", path.live_bounds
    spans = zip("xyz", 1e3 * points.min(axis=0), 1e3 * points.max(axis=0), strict=True)
    box = ", ".join(f"{axis} {low:.0f} to {high:.0f}" for axis, low, high in spans)
    return f"with {what} {box} mm from the {'RCM' if experiment.model.mechanism.takes_instrument else 'shoulder'}"
