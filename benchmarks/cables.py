"""Calibration and compensation, on Berkeley's recordings."""

import os
import sys
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from timing import Row, listed, side_by_side

from psmlab.analysis import measure
from psmlab.calibration import Pair, calibrate, load_pair
from psmlab.models import load_arm, load_calibration
from psmlab.sim import run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import WITHIN_BERKELEYS


def berkeleys(name):
    folder = Path(os.environ["PSMLAB_DATA"], "calibration")
    return load_pair(folder / f"{name}_commanded.npy", folder / f"{name}_measured.npy")


def against_the_camera() -> Iterator[Row]:
    found = calibrate(berkeleys("train"), berkeleys("test")).validation.summary()
    measured = f"{found['after_rms_mm']:.2f} mm, from {found['before_rms_mm']:.2f}"
    yield Row("Fitted on train: fingertip RMS on test", measured, "<= 1.4 mm", found["after_rms_mm"] <= 1.4)


def halves():
    pair, parts = berkeleys("train"), (slice(2800), slice(2800, None))
    return [calibrate(Pair(pair.commanded[half], pair.joints[half])).calibration for half in parts]


def compensation() -> Iterator[Row]:
    for truth, belief in permutations(halves()):
        settings = {"arm": "identified", "calibration": truth, "check": True}
        plain, shaped = (measure(run(WITHIN_BERKELEYS, compensate=inverse, **settings)) for inverse in (None, belief))
        for point in ("tip", "fingertips"):
            before, after = (getattr(metrics, f"true_{point}_rms_mm") for metrics in (plain, shaped))
            measured = f"{after:.2f} / {before:.2f} mm = {after / before:.2f}"
            yield Row(f"One half compensated by the other: true {point}", measured, "<= 0.33", after <= before / 3)


def tracker() -> Iterator[Row]:
    """The shipped example is the truth. The tracker sees `train`, and the error is on `test`, in the base frame."""
    arm, truth, random = load_arm(), load_calibration("berkeley"), np.random.default_rng(0)
    (q, unseen), turn = (
        (berkeleys(name).commanded for name in ("train", "test")),
        Rotation.random(rng=random).as_matrix(),
    )
    poses = arm.forward_kinematics(truth.true_joints(q))
    noise = random.normal(0, 0.00025, (len(q), 3)) + random.normal(0, 0.02, (len(q), 3)) * (
        random.random((len(q), 1)) < 0.02
    )
    tips, fingertips = (
        x @ turn.T + (0.5, -0.2, 1.0) + noise for x in (poses[:, :3, 3], arm.fingertips(truth.true_joints(q)))
    )
    rotations = Rotation.from_rotvec(random.normal(0, 0.005, (len(q), 3))).as_matrix() @ turn @ poses[:, :3, :3]
    errors = []
    for pair in (Pair(q, None, tips, rotations), Pair(q, None, fingertips), Pair(q, None, tips)):
        found, true = (
            arm.forward_kinematics(c.true_joints(unseen))[:, :3, 3] for c in (calibrate(pair).calibration, truth)
        )
        errors.append(1e3 * np.sqrt(np.mean(np.sum((found - true) ** 2, axis=1))))
    yield Row(
        "The true tip from a tracker's poses, fingertips, tips",
        f"{listed(errors, '.2f')} mm",
        "<= 0.3 mm",
        max(errors) <= 0.3,
    )


def fitting_time() -> Iterator[Row]:
    pair = berkeleys("train")
    tenfold = Pair(*(np.tile(x, (10, 1)) for x in (pair.commanded, pair.joints)))
    best = side_by_side(2, once=lambda: calibrate(pair), tenfold=lambda: calibrate(tenfold))
    ratio = best["tenfold"] / best["once"]
    yield Row(
        "Fitting 5,600 rows; ten times as many",
        f"{best['once']:.1f} s; {ratio:.1f}x",
        "<= 10 s; 10x",
        best["once"] <= 10 >= ratio,
    )


BENCHMARKS = (against_the_camera, compensation, tracker, fitting_time) if "PSMLAB_DATA" in os.environ else ()
