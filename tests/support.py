"""What several test files share."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import typer

from psmlab.cli import app
from psmlab.controllers import BaseGains, Controller, PerJoint
from psmlab.models import Arm
from psmlab.models.amplifiers import Amplifiers
from psmlab.models.parameters import Friction
from psmlab.scenarios import Fourier, JointSpline

ROOT = Path(__file__).parents[1]
DOCS = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SAMPLES = ROOT / "tests" / "samples"
IDEAL = SAMPLES / "format-1" / "arm.toml"
ECHO_WORKSPACE = ROOT / "tests" / "hardware" / "echo_workspace"
PSMLAB = [sys.executable, "-m", "psmlab.cli"]


# What `psmlab tune circle` called Robust before the amplifiers were modelled.
RINGING_GAINS = {
    "kp": [4824, 4563, 11425, *[11082] * 4],
    "kd": [40.2, 52.0, 128, *[141] * 4],
    "ki": [32374, 66040, 135716, *[308647] * 4],
}


WITHIN_BERKELEYS = JointSpline(
    points=[
        (0.8, 0.0, 0.18, 0.0, 0.0, 0.0),
        (0.95, 0.15, 0.2, 0.8, 0.5, -0.6),
        (0.75, -0.1, 0.17, -0.9, -0.7, 0.2),
        (0.7, 0.1, 0.19, 0.3, 0.3, 0.6),
        (0.9, -0.15, 0.16, -0.4, -0.4, -0.7),
        (0.8, 0.0, 0.18, 0.0, 0.0, 0.0),
    ],
    times=[0, 2, 4, 6, 8, 10],
)
"""Every joint turns back several times, within the range of the shipped calibration."""


def amplifiers(yaw, pitch, insertion, tool, back_emf):
    return Amplifiers(lag=np.array([yaw, pitch, insertion, *[tool] * 4]) / 1000, back_emf=[back_emf] * 7)


# The ends of the ranges that were fitted to each lab's recordings, by us and by others.
LABS = {
    "wpi-quick": amplifiers(6, 6, 17, 10, 0.6),
    "wpi-slow": amplifiers(9, 9, 19, 24, 0.8),
    "jhu-quick": amplifiers(14, 13, 22, 25, 0.8),
    "jhu-slow": amplifiers(18, 14, 25, 37, 0.6),
}


class SlidingMode(Controller):
    """With a boundary layer, whose width is a gain that lowers the loop's gain when it is raised."""

    class Gains(BaseGains):
        slope: float = 12.0
        push: PerJoint = (8, 8, 8, 160, 160, 160, 160)
        layer: PerJoint = (0.1, 0.1, 0.1, 2, 2, 2, 2)

    def step(self, state, reference):
        rate = reference.dq - state.dq
        surface = rate + self.gains.slope * (reference.q - state.q)
        wanted = reference.ddq + self.gains.slope * rate + self.gains.push * np.clip(surface / self.gains.layer, -1, 1)
        return self.model.inverse_dynamics(state.q, state.dq, wanted) + self.model.apparent_inertia @ wanted


def brisk_motion(joints=7, cycles=3):
    """Enough to identify the first `joints` from."""
    size = np.array([0.05, 0.04, 0.005, 0.2, 0.1, 0.1, 0.07]) * (np.arange(7) < joints)
    sine, cosine = np.random.default_rng(0).normal(size=(2, 5, 7)) * size
    return Fourier(center=(0, 0, 0.15, 0, 0, 0, 0.4 * (joints == 7)), sine=sine, cosine=cosine, period=5, cycles=cycles)


def with_amplifiers(arm, amplifiers):
    return Arm(arm.parameters.replace(amplifiers=amplifiers))


def sliding(arm):
    """With viscous friction alone. Dry friction would hide an oscillation that is small."""
    friction = {name: Friction(viscous=contact.viscous) for name, contact in arm.parameters.friction.items()}
    return Arm(arm.parameters.replace(friction=friction))


def random_joints(arm, count, seed=0):
    """Within limits, with the wrist at least 45 mm past the RCM."""
    lower = arm.lower.copy()
    lower[2] += 0.045 - arm.wrist_depth(lower)
    return np.random.default_rng(seed).uniform(lower, arm.upper, (count, 7))


def random_states(arm, count, seed=0):
    dq, ddq = np.random.default_rng(seed + 1).normal(size=(2, count, 7)) * [1, 1, 0.1, 1, 1, 1, 1]
    return random_joints(arm, count, seed), dq, 3 * ddq


def dh_pose(rows, q):
    """Modified DH, written out here so that it owes nothing to the code under test. Rows: alpha, a, d, theta."""
    pose = np.eye(4)
    for j, (alpha, a, d, theta) in enumerate(rows):
        theta, d = (theta, d + q[j]) if j == 2 else (theta + q[j], d)
        ca, sa, ct, st = np.cos(alpha), np.sin(alpha), np.cos(theta), np.sin(theta)
        pose = pose @ [[ct, -st, 0, a], [st * ca, ct * ca, -sa, -sa * d], [st * sa, ct * sa, ca, ca * d], [0, 0, 0, 1]]
    return pose


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.01)
    return value


def start(*arguments, **options):
    """`psmlab ARGUMENTS` as a process of its own, with its pipes as text."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen([*PSMLAB, *map(str, arguments)], text=True, **pipes | options)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    """The words after `psmlab`, of each such line in a page's shell blocks."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if re.match(r"psmlab \w", line)]


def oldest_python():
    """Python 3.8, as on Ubuntu 20.04, if this machine has one that runs; or else our own."""
    for python in (*Path.home().glob(".pyenv/versions/3.8*/bin/python"), shutil.which("python3.8")):
        if python and not subprocess.run([python, "-V"], capture_output=True).returncode:
            return str(python)
    return sys.executable


def confine_ros():
    """Loopback only, and a domain of our own: see docs/development.md."""
    os.environ.pop("CYCLONEDDS_URI", None)
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
        ROS_STATIC_PEERS="",
        ROS_DOMAIN_ID="87",
        ROS_IP="127.0.0.1",
        ROS_MASTER_URI="http://127.0.0.1:11387",
    )


@cache
def subcommands():
    """By name, as Click has them."""
    return typer.main.get_command(app).commands
