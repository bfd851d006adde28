"""The protocol by which Wang et al. (RA-L 2019) scored their recordings of an MTM, with no part of `identify`."""

import numpy as np
from scipy.signal import butter, filtfilt

from psmlab.sim import Imperfections, Simulator

PUBLISHED = np.array([7.7, 14.9, 17.0, 22.3, 28.0, 23.4, 34.0])
"""The effort error of each motor on test.csv, in per cent, as they published it."""
CABLE = [0.0004877, -0.0037149, 0.0067497, 0.008519, -0.0201475, -0.025265, 0.048095, 0.00255]
"""Their polynomial for the platform's cable, from a separate sweep of that joint. It is left out of the score."""
RATE = 200
JOINTS_FROM_MOTORS = np.eye(7)
JOINTS_FROM_MOTORS[2, 1] = -1
JOINTS_FROM_MOTORS[3, 1:3] = 0.6697, -0.6697


def read(path):
    """The joints' positions and velocities, and the motors' efforts."""
    position, velocity, effort = np.hsplit(np.loadtxt(path, delimiter=","), 3)
    return position @ JOINTS_FROM_MOTORS.T, velocity @ JOINTS_FROM_MOTORS.T, effort


def filtered(values):
    return filtfilt(*butter(6, 0.05655), values, axis=0)


def cable_at_motors(q):
    return np.outer(np.polyval(CABLE, q[:, 3]), JOINTS_FROM_MOTORS[3])


def percent(predicted, measured):
    rows = slice(200, 2200)
    return 100 * np.linalg.norm((predicted - measured)[rows], axis=0) / np.linalg.norm(measured[rows], axis=0)


def prediction_error(arm, path):
    """Each motor's error in per cent, for the efforts that the arm's inverse dynamics give for the recorded motion."""
    q, dq, effort = read(path)
    measured = filtered(effort - cable_at_motors(q))
    ddq = np.zeros_like(dq)
    ddq[2:-2] = (dq[:-4] - 8 * dq[1:-3] + 8 * dq[3:-1] - dq[4:]) * RATE / 12
    q, dq, ddq = map(filtered, (q, dq, ddq))
    predicted = arm.effort_along(np.arange(len(q)) / RATE, q, dq, ddq) @ JOINTS_FROM_MOTORS
    return percent(predicted - cable_at_motors(q), measured)


def closed_loop_error(arm, path, commands, delay=0.002):
    """The same for the efforts of a simulation that starts at the first row, and gets each command for 5 ms."""
    q, dq, effort = read(path)
    sent = np.loadtxt(commands, delimiter=",")[:2400]
    with Simulator(arm, control_rate=RATE, imperfections=Imperfections(delay=delay)) as simulator:
        states = [simulator.reset(q[0], dq[0]), *map(simulator.servo_jp, sent[:-1])]
    simulated = np.array([state.effort for state in states]) @ JOINTS_FROM_MOTORS
    simulated -= cable_at_motors(np.array([state.q for state in states]))
    return percent(filtered(simulated), filtered(effort - cable_at_motors(q))[: len(sent)])
