"""Telling the user what a real arm is about to do, and asking first."""

import sys
from typing import Any

from ...controllers.loading import controller_name
from ...sim import Experiment
from .remote_arm import RemoteArm


def ask_on_terminal(plan: str) -> bool:
    print(f"{plan}\nGo ahead? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


def describe_plan(remote: RemoteArm, experiment: Experiment, details: dict[str, Any]) -> str:
    path, rehearsal, efforts = experiment.trajectory, details["rehearsal"], experiment.controller_class.mode == "effort"
    tips = 1e3 * experiment.model.forward_kinematics(path.q)[:, :3, 3]
    box = ", ".join(
        f"{axis} {low:.0f} to {high:.0f}" for axis, low, high in zip("xyz", tips.min(0), tips.max(0), strict=True)
    )
    stream = "EFFORTS (servo_jf), with the jaw left at a fixed effort," if efforts else "positions (servo_jp)"
    covered = "It ran the path with 20% less and more friction, too"
    if "phase_margin_deg" in rehearsal:
        covered = (
            f"The phase margin is {rehearsal['phase_margin_deg']:.0f} deg at worst. That covers the linear loop and "
            "steps about points of this path, and the path itself, with 20% less and more friction"
        )
    first = "enable and home it"
    if remote.state.state == "FAULT":
        first = "clear its FAULT, whose cause you must have found and removed; enable and home it"
    avoiding = ", clear of the world as you described it (homing is not)" * path.world.tangible
    return (
        f"{remote.name} is {remote.state.state}, with the tool {remote.tool} and "
        f"its state at {details['state_rate']:.0f} Hz. psmlab will:\n"
        f"  1. {first}, and move it slowly to the start{avoiding};\n"
        f"  2. stream {stream} from {controller_name(experiment.controller)} at {experiment.control_rate:g} Hz "
        f"for {path.t[-1]:.4g} s, with the tip at {box} mm from the RCM;\n"
        "  3. hold it.\n"
        f"The rehearsal passed, with errors of {rehearsal['tip_rms_mm']:.3g} mm RMS at the tip, and at most "
        f"{rehearsal['orientation_max_deg']:.2g} deg in orientation and {rehearsal['jaw_max_deg']:.2g} deg in the jaw. "
        f"{covered}.\n"
        + "".join(f"{note}\n" for note in path.notes)
        + "Clear the workspace, and keep the emergency stop in hand."
    )
