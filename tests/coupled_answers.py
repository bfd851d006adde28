"""Independent answers for a teleoperation under `ik`: a linear model of one axis, time simulation, and statics.

None of them uses `psmlab.analysis.coupled`, and the first and the last use no simulation and no code of the laws.
"""

import math
from functools import cache, partial
from itertools import product

import numpy as np
from scipy.optimize import fsolve

from psmlab.models import Arm, load_arm
from psmlab.models.dvrk.console import DISPLAY_ROTATION
from psmlab.scenarios import Surface, Trajectory, World
from psmlab.sim import Experiment, Imperfections, SafetyLimits, execute
from psmlab.teleoperation import Channel, Operator, PairSettings, Teleoperation

SCALE, ARM_STIFFNESS, DT = 0.2, 1000.0, 0.001
HANDS = [(m, k, 0.6 * math.sqrt(m * k)) for m in (0.15, 2.0) for k in (40.0, 800.0)] + [(0.554, 135.0, 6.45)]
TISSUES = (0.0, 200.0, 1e6)
MASTER_TO_TOOL_AXES = np.diag([-1.0, 1.0, -1.0]) @ DISPLAY_ROTATION
PSM, MTM = (Arm(load_arm(name).parameters.replace(friction={})) for name in ("identified", "mtmr"))
S = 1j * np.geomspace(0.1, 300, 1500)
"""The values of the Laplace variable along the imaginary axis, in rad/s."""
START = Experiment.of("palpate", "ik", arm="identified").trajectory.q[0]


def _in_series(tissue):
    return tissue * ARM_STIFFNESS / (tissue + ARM_STIFFNESS)


def _fingertip_jacobian(q):
    return np.array([PSM.fingertips(q + step) - PSM.fingertips(q - step) for step in 1e-6 * np.eye(7)]).T / 2e-6


def _dynamic_stiffness(arm, q, load):
    """Return the (frequencies, 7, 7) efforts to command for each unit of motion, against a `load` of the same shape."""
    s, coupling = S[:, None, None], arm.parameters.actuators_from_joints()
    lag = coupling.T @ np.diag(arm.parameters.amplifiers.lag) @ np.linalg.inv(coupling.T)
    back_emf = coupling.T @ np.diag(arm.parameters.apparent_inertia()) @ coupling
    return (np.eye(7) + lag * s) @ (arm.mass_matrix(q) * s**2 + load) + back_emf * s**2


@cache
def _held_master(hand):
    """Return the MTM's principal axes, and the handle's (frequencies, 6, 3) turn and shift under a force.

    The fingers turn the handle by 1 N m/rad and 0.012 N m s/rad. The dVRK steers the platform by the wrist's yaw.
    """
    pose = MTM.forward_kinematics(MTM.mechanism.home)
    pose[:3, :3] = MASTER_TO_TOOL_AXES.T @ PSM.forward_kinematics(START)[:3, :3]
    q = MTM.inverse_kinematics(pose, near=MTM.mechanism.home)
    turn, move = (MASTER_TO_TOOL_AXES @ rows for rows in np.split(MTM.tip_jacobian(q), 2))
    s = S[:, None, None]
    held = (1 + 0.012 * s) * (turn.T @ turn) + (hand[0] * s**2 + hand[2] * s + hand[1]) * (move.T @ move)
    stiffness = _dynamic_stiffness(MTM, q, held)
    stiffness[:, 3, 3] += 0.05 * S
    stiffness[:, 3, 5] -= 0.5 * math.cos(q[4])
    axes = np.linalg.eigh(move @ np.linalg.solve(MTM.mass_matrix(q), move.T))[1].T
    return axes, np.vstack([turn, move]) @ np.linalg.solve(stiffness, move.T[None])


@cache
def _servoed_tool(tissue):
    """Return the (frequencies, 3, 6) transfer functions to the tip and the fingertips, by `kp` and by `kd`."""
    tip, fingertips, s = PSM.tip_jacobian(START), _fingertip_jacobian(START), S[:, None, None]
    servo = PSM.parameters.servo.in_joint_space(PSM.parameters)
    stiffness = _dynamic_stiffness(PSM, START, _in_series(tissue) * fingertips.T @ fingertips)
    motion = np.linalg.inv(stiffness + servo["kp"] + servo["kd"] * s)
    to_joints = np.linalg.pinv(tip)
    return [[point @ motion @ servo[gain] @ to_joints for gain in ("kp", "kd")] for point in (tip[3:], fingertips)]


def one_axis_loop(gains, hand, tissue, axis):
    """Return the scalar open loop of the four-channel or position-position law along one axis, in two parts.

    The first part stays at the master, and the second goes through the channel and back. A force also turns the
    handle a little. The tool follows that turn unscaled, and its fingertips then push the tip along the axis.
    """
    turn, shift = np.split(_held_master(hand)[1] @ axis * np.exp(-S * DT / 2)[:, None], 2, axis=1)
    master = shift @ axis
    observer = 60 / (S + 60) * 240 / (S + 240)
    setpoint = 1 - gains.get("compliance", 0) * observer * (hand[0] * S**2 + hand[2] * S + hand[1])
    tip, fingertips = (
        axis @ kp[:, :, 3:] @ axis * setpoint
        + axis @ kd[:, :, 3:] @ axis * S
        + np.sum(axis @ kp[:, :, :3] * turn, axis=1) / (SCALE * master)
        for kp, kd in _servoed_tool(tissue)
    )
    spring = gains["stiffness"] + gains["damping"] * S
    returned = spring * tip - gains.get("force_gain", 0) * observer * SCALE * _in_series(tissue) * fingertips
    return master * (spring + gains.get("master_damping", 0) * S), -master * returned * np.exp(-1.5 * S * DT)


def _meets_nyquists_criterion(local, returned, delay):
    return abs(np.unwrap(np.angle(1 + local + returned * np.exp(-2 * S * delay)))[-1]) < math.pi


def longest_delay(is_stable, first=0.004):
    """Return the longest delay, in whole milliseconds, up to which `is_stable(delay)` holds."""
    stable, unstable = 0, round(first / DT)
    while is_stable(unstable * DT):
        stable, unstable = unstable, math.ceil(1.5 * unstable)
        if stable > 1000:
            return math.inf
    while unstable - stable > 1:
        middle = (stable + unstable) // 2
        stable, unstable = (middle, unstable) if is_stable(middle * DT) else (stable, middle)
    return stable * DT


def one_axis_longest_delay(gains):
    """Return the one-axis model's longest stable delay over all axes, hands and tissues, with its hand and tissue."""
    return min(
        (longest_delay(partial(_meets_nyquists_criterion, *one_axis_loop(gains, hand, tissue, axis))), hand, tissue)
        for hand, tissue in product(HANDS, TISSUES)
        for axis in _held_master(hand)[0]
    )


def press(law, gains, hand, surfaces, travel, seconds, delay=0.0):
    """Run an ordinary teleoperation without friction, in which the hand moves the tool by `travel` and rests."""
    t = DT * np.arange(round(seconds / DT))
    pose = PSM.forward_kinematics(START)
    pose[:3, 3] += travel
    end = np.r_[PSM.inverse_kinematics(pose, near=START)[:6], START[6]]
    q = START + np.outer((1 - np.cos(math.pi * np.minimum(t / 1.5, 1))) / 2, end - START)
    path = Trajectory(t, q, np.gradient(q, DT, axis=0), np.zeros(q.shape), (), World(surfaces=surfaces))
    quiet = Imperfections(noise_scale=0)
    tool = Experiment.of("step", "ik", arm=PSM, imperfections=quiet, safety=SafetyLimits(enabled=False))
    operator = Operator(mass=hand[0], stiffness=hand[1], damping=hand[2], tremor=0, visual_gain=0)
    settings = PairSettings(law, gains, SCALE, Channel(delay=delay), operator)
    return execute(Teleoperation(tool.following(path), settings, None, [MTM], quiet), "fast").runs


def rings_down(law, gains, hand, tissue, delay, seconds=20.0):
    """Return whether the handle's ringing dies away in a time simulation, with the tool pressed into a corner."""
    corner = [
        Surface(shape="plane", center=PSM.fingertips(START) - 1e-4, normal=normal, stiffness=tissue, damping=0)
        for normal in (np.eye(3) if tissue else ())
    ]
    handle = press(law, gains, hand, corner, np.full(3, -0.001), seconds, delay)["MTMR"].log["tip"]
    _, before, last = (np.ptp(third, axis=0).max() for third in np.array_split(handle, 3))
    return last < 0.95 * before or last < 1e-10


def simulated_longest_delay(law, gains, hand, tissue):
    """Return the longest delay at which all hands and tissues ring down. The search begins with this one of each."""
    longest = math.inf
    for case in [(hand, tissue), *product(HANDS, TISSUES)]:
        if math.isinf(longest) or not rings_down(law, gains, *case, longest):
            longest = min(longest, longest_delay(partial(rings_down, law, gains, *case), first=0.016))
    return longest


def force_at_wall(law, wall_stiffness, hand=HANDS[-1], travel=0.005, gap=0.001):
    """Return the steady (3,) force on the hand against a wall, in N: as it is simulated, and as statics gives it."""
    wall = Surface(shape="plane", center=PSM.fingertips(START) - (0, 0, gap), stiffness=wall_stiffness)
    runs = press(law, {}, hand, [wall], np.array([0, 0, -travel]), 8.0)
    simulated = -MASTER_TO_TOOL_AXES @ runs["MTMR"].log["push"][-1]

    gains = dict(PairSettings(law).full_gains)
    servo = PSM.parameters.servo.in_joint_space(PSM.parameters)["kp"]
    start, goal = PSM.forward_kinematics(START), np.array([0, 0, -travel / SCALE])

    def imbalance(unknowns):
        handle, setpoint, q = unknowns[:3], unknowns[3:6], unknowns[6:]  # the first two are at the scale of the hand
        pose = start.copy()
        pose[:3, 3] += SCALE * setpoint
        q_setpoint = np.r_[PSM.inverse_kinematics(pose, near=START)[:6], START[6]]
        contact = np.array([0, 0, _in_series(wall_stiffness) * (wall.center[2] - PSM.fingertips(q)[2])])
        on_hand = hand[1] * (handle - goal)
        tool = (PSM.forward_kinematics(q) - start)[:3, 3] / SCALE
        fed_back, sent = gains["stiffness"] * (tool - handle), handle
        if law == "four-channel":
            fed_back, sent = fed_back + gains["force_gain"] * contact, handle - gains["compliance"] * on_hand
        if law == "passive":
            sent = handle + gains["force_gain"] * contact / gains["stiffness"]
        load = PSM.gravity(q) + PSM.friction_along(q, np.zeros(7)) - contact @ _fingertip_jacobian(q)
        return np.r_[fed_back - on_hand, 100 * (setpoint - sent), servo @ (q_setpoint - q) - load]

    solution = fsolve(imbalance, np.r_[goal, goal, START], xtol=1e-6, epsfcn=1e-8)
    assert abs(imbalance(solution)).max() < 1e-4
    return simulated, hand[1] * (solution[:3] - goal)
