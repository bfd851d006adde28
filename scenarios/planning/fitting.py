"""A remedy for a refused path: the nearest placement, then the largest scale, at which it is feasible."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, LimitError
from ...models import Arm
from ...models.geometry import RCM_CLEARANCE, SIZE
from ...models.maths.spatial import rotation_from_degrees
from ..base import Scenario, TipScenario
from .feasibility import infeasible
from .motion import joint_path
from .relax import MARGIN

_SAMPLES = 2000
_GROUPS = 50
_SMALLEST = 0.01
_WRONG_UNITS = 3.0


def fit_scenario(arm: Arm, scenario: Scenario) -> Scenario:
    """`scenario` shifted as little as will do, and shrunk only if no shift will. Its remark says which."""
    if not isinstance(scenario, TipScenario):
        raise InputError(
            f"--fit moves a path of the tip, and the kind {scenario.kind} is given in joints, or by its world."
        )
    poses = scenario.sample_poses(_SAMPLES)
    if not infeasible(arm, joint_path(arm, poses)).any():
        return scenario
    if (farthest := np.linalg.norm(poses[:, :3, 3], axis=1).max()) > _WRONG_UNITS:
        raise LimitError(f"The path goes {farthest:.3g} m from the RCM: check its units. --fit would only hide that.")
    middle = (poses[:, :3, 3].min(axis=0) + poses[:, :3, 3].max(axis=0)) / 2

    scale, shift = 1.0, _nearest_shift(arm, poses, middle, 1.0)
    if shift is None:
        scale, too_large = _SMALLEST, 1.0
        if (shift := _nearest_shift(arm, poses, middle, scale)) is None:
            raise LimitError("No position or size makes this path feasible: its orientations are beyond the wrist.")
        while too_large > 1.003 * scale:
            trial = float(np.sqrt(scale * too_large))
            found = _nearest_shift(arm, poses, middle, trial)
            scale, too_large, shift = (scale, trial, shift) if found is None else (trial, too_large, found)

    old = scenario.placement
    pivot = old.pivot + (middle - old.pivot - old.shift) @ rotation_from_degrees(old.rotation) / old.scale
    placement = old.replace(scale=old.scale * scale, pivot=pivot, shift=middle + shift - pivot)
    x, y, z = np.round(shift * 1e3, 1) + 0.0
    note = f"To fit, the path was moved by ({x:g}, {y:g}, {z:g}) mm"
    note += f" and scaled by {scale:.3g}." if scale < 1 else "."
    return scenario.replace(placement=placement, remark=f"{scenario.remark} {note}".strip())


def _nearest_shift(arm: Arm, poses: Array, middle: Array, scale: float) -> Array | None:
    from scipy.optimize import minimize

    moved, around = poses.copy(), scale * (poses[:, :3, 3] - middle)

    def room(center: Array) -> Array:
        """How far inside each limit each stretch of the path stays, with its middle at `center`, in decimetres."""
        moved[:, :3, 3] = around + center / 10
        q = joint_path(arm, moved)
        joints = (np.minimum(q - arm.lower[:6], arm.upper[:6] - q) - MARGIN) / SIZE[:6]
        clearance = (arm.wrist_depth(q) - RCM_CLEARANCE - MARGIN[2]) / SIZE[2]
        return np.asarray(np.column_stack([joints, clearance]).reshape(_GROUPS, -1, 7).min(axis=1).ravel())

    best, goal = None, 10 * middle
    size = max(1.0, float(np.linalg.norm(goal)))
    for start in (1.4 * poses[:, :3, 2].mean(axis=0), (0.0, 0.0, -1.4), goal):
        result = minimize(
            lambda center: np.sum((center - goal) ** 2) / size,
            start,
            constraints={"type": "ineq", "fun": room},
            options={"maxiter": 40, "ftol": 1e-9},
        )
        if room(result.x).min() > -1e-3 and (best is None or result.fun < best.fun):
            best = result
    return None if best is None else np.asarray(best.x / 10 - middle)
