"""`psmlab physics`, with a record of each cycle that a test reads while it runs, and a hand on the clutch.

Its first argument is the record's file. The rest are those of the command.
"""

import sys
import time

import numpy as np

from psmlab.cli import main
from psmlab.hardware import SimulatedActuators

CYCLE = np.dtype(
    [("time", "f8"), ("q", "f8", 7), ("asked", "f8", 7), ("powered", "?"), ("pressed", "?"), ("sensed", "f8", (2, 7))]
)
"""The wall clock, the true joints, the actuators' efforts that the PID asked for, the power, the clutch, and
the joints' measured positions and velocities."""
MOST_CYCLES = 1500 * 3600
HAND_STIFFNESS, SWING, SWING_SECONDS = np.array([15, 15, 500]), np.array([-0.25, 0, 0]), 0.8
"""The hand waits for a moment after the press, and then takes the first three joints so far, in so long."""
HAND_WAITS = 0.4


def record_to(path, hand):
    record, step = np.memmap(path, CYCLE, "r+"), SimulatedActuators.step
    count, grasp = 0, None

    def recorded_step(actuators, powered, effort):
        nonlocal count, grasp
        backend, now = actuators.simulator._backend, actuators.state.t
        record[count] = (time.time(), backend.q, effort, powered, actuators.clutch_pressed, actuators.state[1:3])
        count += 1
        if hand and actuators.clutch_pressed:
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
