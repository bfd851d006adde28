"""Benchmarks of the cable calibration and its compensation, on UC Berkeley's recordings of a real arm."""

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


def load_berkeley(name):
    """Load the commanded and measured joint positions of the recording "train" or "test"."""
    folder = Path(os.environ["PSMLAB_DATA"], "calibration")
    return load_pair(folder / f"{name}_commanded.npy", folder / f"{name}_measured.npy")


def against_the_camera() -> Iterator[Row]:
    """Fit a calibration to one recording, and measure its error against the camera on the other."""
    found = calibrate(load_berkeley("train"), load_berkeley("test")).validation.summary()
    measured = f"{found['after_rms_mm']:.2f} mm, from {found['before_rms_mm']:.2f}"
    yield Row("Fitted on train: fingertip RMS on test", measured, "<= 1.4 mm", found["after_rms_mm"] <= 1.4)


def calibrations_of_both_halves():
    """Return two calibrations, one fitted to each half of the training recording."""
    pair, parts = load_berkeley("train"), (slice(2800), slice(2800, None))
    return [calibrate(Pair(pair.commanded[half], pair.joints[half])).calibration for half in parts]


def compensation() -> Iterator[Row]:
    """Give the simulated arm the cable error of one half of the data, and compensate it with the other half's."""
    for truth, belief in permutations(calibrations_of_both_halves()):
        settings = {"arm": "identified", "calibration": truth, "check": True}
        plain, shaped = (measure(run(WITHIN_BERKELEYS, compensate=inverse, **settings)) for inverse in (None, belief))
        for point in ("tip", "fingertips"):
            before, after = (getattr(metrics, f"true_{point}_rms_mm") for metrics in (plain, shaped))
            measured = f"{after:.2f} / {before:.2f} mm = {after / before:.2f}"
            yield Row(
                f"Error of the true {point}, with compensation over without", measured, "<= 0.33", after <= before / 3
            )


def tracker() -> Iterator[Row]:
    """Fit a calibration to a simulated tracker, in an unknown frame and with noise and outliers.

    The shipped calibration is the truth. The tracker sees the motion of `train`, and the error is measured on that of
    `test`, in the base frame.
    """
    arm, truth, random = load_arm(), load_calibration("berkeley"), np.random.default_rng(0)
    (q, unseen), turn = (
        (load_berkeley(name).commanded for name in ("train", "test")),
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
        "Error of the calibrated tip, when a tracker sees poses, fingertips or tips",
        f"{listed(errors, '.2f')} mm",
        "<= 0.3 mm",
        max(errors) <= 0.3,
    )


def fitting_time() -> Iterator[Row]:
    """Measure how the time of a fit grows with the number of rows."""
    pair = load_berkeley("train")
    tenfold = Pair(*(np.tile(x, (10, 1)) for x in (pair.commanded, pair.joints)))
    best = side_by_side(2, once=lambda: calibrate(pair), tenfold=lambda: calibrate(tenfold))
    ratio = best["tenfold"] / best["once"]
    yield Row(
        "Fitting 5,600 rows; ten times as many",
        f"{best['once']:.1f} s; {ratio:.1f}x",
        "<= 10 s; 10x",
        best["once"] <= 10 and ratio <= 10,
    )


BENCHMARKS = (against_the_camera, compensation, tracker, fitting_time) if "PSMLAB_DATA" in os.environ else ()
