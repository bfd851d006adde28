"""An MTM against independent answers: the dVRK's table, Pinocchio and other engines. The benchmark uses them too."""

import numpy as np
import pinocchio

from psmlab.sim import Simulator

MTM_TABLE = [
    (1, 0, 0, -1),
    (0, 0.2794, 0, -1),
    (-1, 0.3645, 0, 1),
    (1, 0, 0.1506, 0),
    (-1, 0, 0, 0),
    (1, 0, 0, -1),
    (0, 0, 0, 1),
]
"""The standard DH table of the dVRK's MTMR.json and MTML.json: alpha, a, d and offset, with angles in right angles."""


def standard_dh_pose(rows, q):
    """Standard DH, written out here so that it owes nothing to the code under test. Rows: alpha, a, d, offset."""
    pose = np.eye(4)
    for (alpha, a, d, offset), angle in zip(rows, q, strict=True):
        ca, sa, ct, st = np.cos(alpha), np.sin(alpha), np.cos(angle + offset), np.sin(angle + offset)
        pose = pose @ [[ct, -st * ca, st * sa, a * ct], [st, ct * ca, -ct * sa, a * st], [0, sa, ca, d], [0, 0, 0, 1]]
    return pose


def joints_within_limits(arm, count):
    return np.random.default_rng(0).uniform(arm.lower, arm.upper, (count, 7))


def states_within_limits(arm, count):
    dq, ddq = np.random.default_rng(1).normal(size=(2, count, 7))
    return joints_within_limits(arm, count), dq, 3 * ddq


def table_gap(arm, right_angle=np.pi / 2, count=300):
    """The largest difference of an element of the tip's pose from that of the dVRK's table."""
    rows = np.multiply(MTM_TABLE, (right_angle, 1, 1, right_angle))
    q = joints_within_limits(arm, count)
    return abs(arm.forward_kinematics(q) - [standard_dh_pose(rows, row) for row in q]).max()


def pinocchio_gap(arm, count=200):
    """The largest difference in N m from Pinocchio's RNEA on the arm's URDF, which has no motors' inertia."""
    model = pinocchio.buildModelFromUrdf(str(arm.urdf_path), mimic=True)
    assert [joint for joint in model.names if joint in arm.mechanism.joint_names] == list(arm.mechanism.joint_names)
    data, states = model.createData(), states_within_limits(arm, count)
    theirs = [pinocchio.rnea(model, data, *state).copy() for state in zip(*states, strict=True)]
    return abs(arm.inverse_dynamics(*states) - states[2] @ arm.model.motor_inertia - theirs).max()


def servoed_sweep(arm, backend, seconds):
    """The engine's own (n, 3) tip and the measured (n, 7) joints, while the arm's servo swings every joint at 1 kHz."""
    t = np.arange(0, seconds, 0.001)[:, None]
    rates = np.array([1.9, 2.3, 2.9, 1.7, 2.1, 3.1, 2.5])
    size = 0.3 * np.minimum(arm.upper - arm.lower, 3.0)
    q, dq = (arm.lower + arm.upper) / 2 - size * np.cos(rates * t), size * rates * np.sin(rates * t)
    tips, joints = [], []
    with Simulator(arm, backend=backend) as simulator:
        simulator.reset(q[0])
        for setpoint in zip(q, dq, strict=True):
            joints.append(simulator.servo_jp(*setpoint).q)
            tips.append(simulator.signals()["tip"])
    return np.array(tips), np.array(joints)
