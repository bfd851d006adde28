"""Benchmarks of the tracking error, of the agreement between engines, and of identification."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from timing import PSMLAB, Row, listed, peak_gigabytes

from psmlab.analysis import measure
from psmlab.common.parallel import parallel_map
from psmlab.identification import identify, load_samples, score
from psmlab.identification.validating.checks import added_load
from psmlab.models import Arm, load_arm
from psmlab.models.amplifiers import Amplifiers
from psmlab.recordings import FileOptions
from psmlab.scenarios import STANDARD, Circle
from psmlab.sim import run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import mtm_protocol

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from mtm_checks import pinocchio_gap, table_gap

WANG = np.array([9.3, 17.8, 19.1, 13.4, 23.9, 21.3, 26.4])
"""The effort error of each motor on test.csv, in percent, as Wang et al. published it."""


def _run_on_both_engines(case):
    """Return a run's metrics in PyBullet, and the largest distance in mm of its tip from that on the fast backend."""
    scenario, controller, arm = case
    theirs, ours = (run(scenario, controller, arm=arm, backend=backend) for backend in ("pybullet", "fast"))
    return measure(theirs), 1e3 * np.linalg.norm(theirs.log["tip"] - ours.log["tip"], axis=1).max()


def tracking() -> Iterator[Row]:
    """Measure the tip error of the four standard scenarios, on both arms and under both controllers."""
    cases = [
        (name, c, arm) for arm in ("blender", "identified") for c in ("computed-torque", "ik") for name in STANDARD
    ]
    metrics, gaps = zip(*parallel_map(_run_on_both_engines, cases), strict=True)
    for label, found, rms_mm, max_mm in (("computed-torque", metrics[:4], 0.01, 0.05), ("ik", metrics[4:8], 0.1, None)):
        values = [m.tip_rms_mm for m in found]
        yield Row(f"blender, {label}: tip RMS", f"{listed(values, '.2g')} mm", f"<= {rms_mm}", max(values) <= rms_mm)
        if max_mm:
            values = [m.tip_max_mm for m in found]
            yield Row(
                f"blender, {label}: tip max", f"{listed(values, '.2g')} mm", f"<= {max_mm}", max(values) <= max_mm
            )
    for label, found in (("computed-torque", metrics[8:12]), ("ik (the stock servo)", metrics[12:])):
        yield Row(f"identified, {label}: tip RMS", f"{listed([m.tip_rms_mm for m in found], '.2g')} mm", "", True)
    worst = max(m.rcm_max_mm for m in metrics)
    yield Row("Shaft to RCM, in all 16 runs", f"{worst:.1e} mm", "<= 0.001", worst <= 0.001)
    yield Row("fast against pybullet, in all 16 runs", f"{max(gaps):.1e} mm", "<= 0.01", max(gaps) <= 0.01)


def _mtm_gaps(case):
    """Return the largest distances in mm of an MTM's tip in PyBullet and in MuJoCo from that on the fast backend."""
    scenario, controller, arm = case
    ours, *theirs = (
        run(scenario, controller, arm=arm, backend=backend, check=True).log["tip"]
        for backend in ("fast", "pybullet", "mujoco")
    )
    return [1e3 * np.linalg.norm(tip - ours, axis=1).max() for tip in theirs]


def mtm_agreement() -> Iterator[Row]:
    """Compare both MTMs with the dVRK's table and with Pinocchio, and the three engines with each other."""
    names = ("mtmr", "mtml")
    arms = [load_arm(name) for name in names]
    exact, rounded = (max(table_gap(arm, angle, 1000) for arm in arms) for angle in (np.pi / 2, 1.5708))
    yield Row(
        "MTM: pose against the dVRK's table", f"{exact:.0e}; with 1.5708, {rounded:.0e}", "<= 1e-9", exact <= 1e-9
    )
    effort = max(pinocchio_gap(arm, 1000) for arm in arms)
    yield Row("MTM: RNEA against Pinocchio", f"{effort:.0e} N m", "<= 1e-9", effort <= 1e-9)
    cases = list(product(("crown", "circle"), ("computed-torque", "ik"), names))
    for engine, gap in zip(("pybullet", "mujoco"), np.max(list(parallel_map(_mtm_gaps, cases)), axis=0), strict=True):
        yield Row(f"MTM: fast against {engine}, in {len(cases)} runs", f"{gap:.1e} mm", "<= 0.001", gap <= 0.001)


def rcm_drift() -> Iterator[Row]:
    """Check that the shaft does not drift from the remote centre of motion in ten minutes of circles."""
    rcm = 1e3 * run(Circle(sweep=360 * 30, duration=600, timing="lspb")).log["rcm"]
    first, last = rcm[:60_000].max(), rcm[-60_000:].max()
    measured = f"{rcm.max():.1e} mm; first minute {first:.1e}, last {last:.1e}"
    yield Row(
        "Shaft to RCM over 10 minutes of circles",
        measured,
        "<= 0.001, no drift",
        rcm.max() <= 0.001 and last <= 2 * first,
    )


def identification() -> Iterator[Row]:
    """Score the shipped model on recordings of a real arm, and measure the time and memory of a fit."""
    if not os.environ.get("PSMLAB_DATA"):
        yield Row("Identification", "not measured: PSMLAB_DATA is not set", "", True)
        return
    folder, arm = Path(os.environ["PSMLAB_DATA"], "recordings"), load_arm("identified")
    test, bare, loaded = (
        load_samples(folder / f"{name}.csv", FileOptions(layout="wpi"))
        for name in ("test", "no_payload", "payload_205g")
    )
    percent = score(arm, test).percent
    target = f"each under {listed(WANG)}; mean <= 12"
    yield Row(
        "identified on test.csv",
        f"{listed(percent)}%; mean {percent.mean():.1f}",
        target,
        (percent < WANG).all() and percent.mean() <= 12,
    )
    yield Row("identified on no_payload.csv, recorded another time", f"{listed(score(arm, bare).percent)}%", "", True)
    sliding, moment = added_load(identify([bare]).arm, identify([loaded]).arm)
    measured = f"first moment {moment:.3f} kg m; sliding mass {sliding:.3f} kg"
    yield Row("The 205 g load", measured, "about 0.095 kg m", abs(moment - 0.095) < 0.01)

    costs = []
    with tempfile.TemporaryDirectory() as scratch:
        for copies in (1, 1, 10):  # the first only warms the caches
            command = [
                *PSMLAB,
                "identify",
                *[folder / "train.csv"] * copies,
                "--layout",
                "wpi",
                "--out",
                f"{scratch}/a.toml",
                "--force",
            ]
            began = time.perf_counter()
            peak = peak_gigabytes(command)
            costs.append((time.perf_counter() - began, peak))
    (seconds, gigabytes), ratios = costs[1], np.divide(costs[2], costs[1])
    yield Row(
        "identify, 30 s of data",
        f"{seconds:.1f} s, {gigabytes:.2f} GB",
        "<= 30 s, 1 GB",
        seconds <= 30 and gigabytes <= 1,
    )
    yield Row(
        "identify, ten times the data", f"time {ratios[0]:.1f}x, memory {ratios[1]:.1f}x", "<= 10x", ratios.max() <= 10
    )


def mtm_identification() -> Iterator[Row]:
    """Score the shipped right MTM on a recording of the real arm that it was not fitted to."""
    if not os.environ.get("PSMLAB_DATA"):
        yield Row("Identification of an MTM", "not measured: PSMLAB_DATA is not set", "", True)
        return
    folder, arm = Path(os.environ["PSMLAB_DATA"], "mtm"), load_arm("mtmr", servo="2016")
    test, commands = folder / "test.csv", folder / "test_commands.csv"
    ideal = Arm(arm.parameters.replace(amplifiers=Amplifiers()))
    for label, percent, target in (
        ("mtmr on mtm/test.csv", mtm_protocol.prediction_error(arm, test), 18.5),
        ("mtmr, sent that recording's commands", mtm_protocol.closed_loop_error(arm, test, commands), 21),
        ("The same with no delay", mtm_protocol.closed_loop_error(arm, test, commands, delay=0), 21),
        ("The same with ideal amplifiers", mtm_protocol.closed_loop_error(ideal, test, commands), None),
    ):
        measured = f"{listed(percent)}%; mean {percent.mean():.1f}"
        yield Row(label, measured, f"<= {target}" if target else "", not target or percent.mean() <= target)


BENCHMARKS = (tracking, mtm_agreement, rcm_drift, identification, mtm_identification)
