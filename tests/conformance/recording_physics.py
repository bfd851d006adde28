"""`psmlab physics`, with a record of each cycle that a test reads while it runs, and a hand on the arm.

Its first argument is the record's file. The rest are those of the command.
"""

import sys
import time

import numpy as np

from psmlab.cli import main
from psmlab.hardware import SimulatedActuators
from psmlab.models.dvrk.console import GRIPPER_OPEN

CYCLE = np.dtype(
    [("time", "f8"), ("q", "f8", 7), ("asked", "f8", 7), ("powered", "?"), ("pressed", "?"), ("sensed", "f8", (2, 7))]
)
"""The wall clock, the true joints, the actuators' efforts that the PID asked for, the power, the clutch, and
the joints' measured positions and velocities."""
GRIP = np.dtype([("holds", "?"), ("pose", "f8", (4, 4)), ("squeeze", "f8")])
"""What a test's hand does to an MTM, in a file beside the record: whether it holds the handle, the pose at which it
means the handle to be in the base frame, and how far it closes the gripper from open, in rad."""
GRIP_STIFFNESS, GRIP_DAMPING = (2.0, 1500.0), (0.012, 40.0)
"""That hand's, in rotation and in translation. It is firm, since no eye corrects it."""
MOST_CYCLES = 1500 * 3600
HAND_STIFFNESS, SWING, SWING_SECONDS = np.array([15, 15, 500]), np.array([-0.25, 0, 0]), 0.8
"""The hand waits for a moment after the press, and then takes the first three joints so far, in so long."""
HAND_WAITS = 0.4


def record_to(path, hand):
    record, step = np.memmap(path, CYCLE, "r+"), SimulatedActuators.step
    grip = np.memmap(f"{path}.grip", GRIP, "r").view(np.ndarray)[0]
    count, grasp = 0, None

    def recorded_step(actuators, powered, effort):
        nonlocal count, grasp
        backend, now = actuators.simulator._backend, actuators.state.t
        record[count] = (time.time(), backend.q, effort, powered, actuators.clutch_pressed, actuators.state[1:3])
        count += 1
        if hand and not actuators.arm.mechanism.takes_instrument:
            actuators.gripper, drives = GRIPPER_OPEN - grip["squeeze"], backend.drives
            if grip["holds"]:
                drives.hand_pose[:] = grip["pose"]
                drives.hand_stiffness[:], drives.hand_damping[:] = GRIP_STIFFNESS, GRIP_DAMPING
        elif hand and actuators.clutch_pressed:
            grasp = began, start = grasp or (now, backend.q[:3].copy())
            goal = start + SWING * np.clip((now - began - HAND_WAITS) / SWING_SECONDS, 0, 1)
            backend.drives.trim[:3] = HAND_STIFFNESS * (goal - backend.q[:3] - 0.1 * backend.dq[:3])
        elif grasp:
            backend.drives.trim[:], grasp = 0.0, None
        return step(actuators, powered, effort)

    SimulatedActuators.step = recorded_step


if __name__ == "__main__":
    record_to(sys.argv.pop(1), sys.argv.pop(1) == "hand")
    main()
