"""Benchmarks of the gc file's fit, on recordings of two real MTMs that hold still."""

import os
from collections.abc import Iterator
from pathlib import Path

from timing import Row, listed

from psmlab.identification.gravity.fit import Score, fit_gravity
from psmlab.identification.gravity.reading import read_poses
from psmlab.models import load_arm
from psmlab.models.dvrk.gc_file import read_gc_file


def against_the_labs_files() -> Iterator[Row]:
    """Fit a gc file to each arm's `train` poses, and score it and the lab's own file on its `test` poses."""
    folder = Path(os.environ["PSMLAB_DATA"], "mtm_holding")
    for training in sorted(folder.glob("*_train.csv")):
        hand, serial_number, _ = training.stem.split("_")
        arm = load_arm(hand.lower())
        existing = read_gc_file(folder / f"gc-{hand}-{serial_number}.json")
        fit = fit_gravity(read_poses(training, arm), arm, existing)
        test = read_poses(folder / f"{hand}_{serial_number}_test.csv", arm)
        ours, theirs = Score.of(fit.gc, test), Score.of(existing, test)
        gain = 1 - ours.percent / theirs.percent
        yield Row(
            f"{hand} {serial_number}: mean error on test, of the fit and of the lab's file",
            f"{ours.percent:.1f}% and {theirs.percent:.1f}%: {gain:.0%} less. By joint, {listed(1e3 * ours.rms)} and "
            f"{listed(1e3 * theirs.rms)} mN m",
            ">= 5% less, and the file is written",
            gain >= 0.05 and not fit.objection,
        )
        ours, theirs = ours.within_limits_of(existing), theirs.within_limits_of(existing)
        yield Row(
            f"{hand} {serial_number}: the same, with both clipped to the lab's torque limits",
            f"{ours.percent:.1f}% and {theirs.percent:.1f}%",
            "Less",
            ours.percent < theirs.percent,
        )


BENCHMARKS = (against_the_labs_files,) if "PSMLAB_DATA" in os.environ else ()
