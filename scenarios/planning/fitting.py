"""Mending a path that is out of reach, by finding the nearest position, and then the largest scale, that fits."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, LimitError
from ...models import Arm
from ...models.geometry import INSERTION, RCM_CLEARANCE
from ...models.maths.spatial import rotation_from_degrees
from ..base import Scenario, TipScenario
from .feasibility import infeasible
from .motion import joint_path
from .relax import JOINT_LIMIT_MARGIN

_SAMPLES = 2000
"""The number of poses along a path that `fit_scenario` checks while it moves the path into the arm's reach."""
_GROUPS = 50
"""The number of groups of consecutive poses into which `fit_scenario` divides a path that it moves into reach.

For each limit, the optimiser gets one constraint for each group: the smallest margin of any pose in that group.
"""
_MIN_SCALE = 0.01
"""The smallest scale factor to which `--fit` may shrink a path of the tip to bring it within the arm's reach."""
_MAX_DISTANCE = 3.0
"""The distance from the base frame's origin, in m, beyond which a path is taken to be in the wrong units."""


def fit_scenario(arm: Arm, scenario: Scenario) -> Scenario:
    """Shift a path of the tip as little as will bring it within reach, and shrink it only if no shift will.

    The search is local, from several starts. It keeps 0.01 rad (1 mm of insertion) inside the joint limits, and does
    not consider speeds or obstacles.

    Args:
        arm: The model of the arm whose workspace the path must fit.
        scenario: The scenario to fit, which must be a `TipScenario`.

    Returns:
        A copy with a new `placement`, and a `remark` that says what changed; or `scenario` itself if it fits.

    Raises:
        InputError: The scenario is not a `TipScenario`.
        LimitError: No position or size fits, or the path is so far away that its units must be wrong.
    """
    if not isinstance(scenario, TipScenario):
        raise InputError(
            f"--fit moves a path of the tip, so it cannot move a '{scenario.kind}' scenario, whose path is given in "
            "joints or is tied to the surfaces and objects around the arm. Leave out --fit."
        )
    scenario = scenario.for_arm(arm)
    poses = scenario.sample_poses(_SAMPLES)
    if not infeasible(arm, joint_path(arm, poses)).any():
        return scenario
    farthest = np.linalg.norm(poses[:, :3, 3], axis=1).max()
    if farthest > _MAX_DISTANCE:
        origin = "the RCM" if arm.mechanism.takes_instrument else "the arm's base"
        raise LimitError(
            f"The path goes {farthest:.3g} m from {origin}, which is too far for --fit to correct: check its units. "
            "Lengths are read as metres."
        )
    middle = (poses[:, :3, 3].min(axis=0) + poses[:, :3, 3].max(axis=0)) / 2

    scale = 1.0
    shift = _nearest_shift(arm, poses, middle, 1.0)
    if shift is None:
        scale, too_large = _MIN_SCALE, 1.0
        shift = _nearest_shift(arm, poses, middle, scale)
        if shift is None:
            raise LimitError(
                "No position or size makes this path feasible: its orientations are beyond the wrist's range. Change "
                "the tool's orientations along the path. "
                "--fit only shifts and shrinks a path, and does not rotate the tool."
            )
        while too_large > 1.003 * scale:
            trial = float(np.sqrt(scale * too_large))
            trial_shift = _nearest_shift(arm, poses, middle, trial)
            if trial_shift is None:
                too_large = trial
            else:
                scale, shift = trial, trial_shift

    old = scenario.placement
    pivot = old.pivot + (middle - old.pivot - old.shift) @ rotation_from_degrees(old.rotation) / old.scale
    placement = old.replace(scale=old.scale * scale, pivot=pivot, shift=middle + shift - pivot)
    x, y, z = np.round(shift * 1e3, 1) + 0.0
    note = f"To fit, the path was moved by ({x:g}, {y:g}, {z:g}) mm"
    note += f" and scaled by {scale:.3g}." if scale < 1 else "."
    return scenario.replace(placement=placement, remark=f"{scenario.remark} {note}".strip())


def _nearest_shift(arm: Arm, poses: Array, middle: Array, scale: float) -> Array | None:
    """Return the smallest translation (x, y, z), in m, that brings a scaled path of the tip within the arm's reach.

    `poses` are the path's (n, 4, 4) poses. They are first scaled by the factor `scale` about the point `middle`. The
    result is None if no such translation is found.
    """
    from scipy.optimize import minimize

    mechanism = arm.mechanism
    lower, upper, joint_scale = (x[: mechanism.tip_joints] for x in (arm.lower, arm.upper, mechanism.joint_scale))
    margin = JOINT_LIMIT_MARGIN * joint_scale
    moved = poses.copy()
    centred = scale * (poses[:, :3, 3] - middle)

    def margins(center: Array) -> Array:
        """Return each group of poses' margin to each limit, in rad or 0.1 m, with the path's middle at `center`.

        `center` is in units of 0.1 m too.
        """
        moved[:, :3, 3] = centred + center / 10
        q = joint_path(arm, moved)
        room = (np.minimum(q - lower, upper - q) - margin) / joint_scale
        if mechanism.takes_instrument:
            clearance = (arm.wrist_depth(q) - RCM_CLEARANCE - margin[INSERTION]) / joint_scale[INSERTION]
            room = np.column_stack([room, clearance])
        return np.asarray(room.reshape(_GROUPS, -1, room.shape[1]).min(axis=1).ravel())

    best = None
    goal = 10 * middle
    size = max(1.0, float(np.linalg.norm(goal)))
    if mechanism.takes_instrument:  # 0.14 m from the RCM, along the tool's mean direction and straight down
        starts = [1.4 * poses[:, :3, 2].mean(axis=0), np.array([0.0, 0.0, -1.4])]
    else:
        starts = [10 * arm.forward_kinematics(mechanism.home)[:3, 3]]
    for start in (*starts, goal):
        result = minimize(
            lambda center: np.sum((center - goal) ** 2) / size,
            start,
            constraints={"type": "ineq", "fun": margins},
            options={"maxiter": 40, "ftol": 1e-9},
        )
        if margins(result.x).min() > -1e-3 and (best is None or result.fun < best.fun):
            best = result
    return None if best is None else np.asarray(best.x / 10 - middle)
