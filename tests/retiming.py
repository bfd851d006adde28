"""What the tests and the benchmark of `--fastest` hold it against. None of it uses TOPP-RA."""

import math

import numpy as np
from scipy.optimize import brentq

from psmlab.models import Arm, load_arm
from psmlab.models.geometry import HOME, ROLL
from psmlab.scenarios import PointToPoint
from psmlab.scenarios.planning.fastest import FastestTiming

INERTIA, EFFORT, DISTANCE = 0.01, 0.2, 4.0
"""Of the roll, in kg m^2; what its share allows it, in N m; and how far it turns."""
CASES = {
    "bang-bang": (50.0, 0.0, 0.0),
    "trapezoid": (4.0, 0.0, 0.0),
    "coulomb": (50.0, 0.1, 0.0),
    "viscous": (50.0, 0.0, 0.03),
}
"""The speed that its share allows, and its Coulomb and viscous friction."""


def one_joint(case):
    """An arm whose roll is a flywheel with those limits at a share of a half, and a move of it."""
    (speed, coulomb, viscous), own = CASES[case], load_arm("blender").parameters
    turns = abs(own.instrument.coupling[0][0])  # of the roll, for one of its disc
    inertia = np.array(own.drives.inertia)
    inertia[ROLL] += (INERTIA - Arm(own).mass_matrix(HOME)[ROLL, ROLL]) * turns**2
    friction = {"disc_1": {"coulomb": (coulomb * turns, 0, 0, 0, 0), "viscous": viscous * turns**2}}
    limits = own.limits.replace(effort=(300, 300, 300, 2 * EFFORT, 20, 20, 20), speed=(speed,) * 7)
    arm = Arm(own.replace(drives=own.drives.replace(inertia=inertia), friction=friction, limits=limits))
    return arm, PointToPoint(start=HOME, end=HOME + DISTANCE * np.eye(7)[ROLL])


def by_theory(case):
    """Seconds at full effort one way, at full speed if that is reached, and at full effort the other way."""
    speed, coulomb, viscous = CASES[case]
    if viscous:
        lag, final = INERTIA / viscous, EFFORT / viscous

        def times(peak):
            return -lag * math.log(1 - peak / final), lag * math.log(1 + peak / final)

        return sum(times(brentq(lambda peak: final * np.subtract(*times(peak)) - DISTANCE, 0, final * (1 - 1e-12))))
    slowness = INERTIA / (EFFORT - coulomb) + INERTIA / (EFFORT + coulomb)
    peak = min(speed, math.sqrt(2 * DISTANCE / slowness))
    return DISTANCE / peak + peak * slowness / 2


def found_for(scenario, arm):
    """The timing at a share of a half, with its seconds before smoothing."""
    return FastestTiming.of(arm, scenario.plan_any_effort(arm), 0.5)


def shares_used(arm, path):
    """The most of the limits on speed, and on the effort of joints and discs; and the largest step of those efforts."""
    effort = arm.effort_along(path.t, path.q, path.dq, path.ddq) + path.ddq @ arm.apparent_inertia
    discs = effort[:, ROLL:] @ arm.parameters.instrument.coupling / arm.parameters.limits.disc_effort
    used = np.hstack([effort / arm.effort_limit, discs])
    return abs(path.dq / (2 * arm.speed_limit)).max(), abs(used).max(), abs(np.diff(used, axis=0)).max()
