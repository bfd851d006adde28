"""Markers clamped at any angle, rows out of step, and fits that must beat a rigid registration."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.calibration import Pair, calibrate, design_stops
from psmlab.models import load_calibration
from psmlab.models.maths.spatial import make_pose
from support import SAMPLES

WIDE, POSES, STOPS, LATE = (
    SAMPLES / f"inputs/{name}.csv" for name in ("marker_wide", "marker_poses", "stops", "tracker_one_row_late")
)
MARKER = make_pose(Rotation.from_rotvec([0.9, -0.7, 1.2]).as_matrix(), np.array([0.02, 0.015, 0.02]))


@pytest.mark.long
@pytest.mark.parametrize("measured", [[], [POSES], [WIDE, "--measured-columns", "position=2-4"]])
def test_a_perfect_arm_with_a_marker_at_its_side_gets_no_correction(psmlab, measured):
    found = psmlab("calibrate", WIDE, *measured, "--out", "c.toml", "--no-report", "--json").json
    assert not load_calibration("c.toml").matrix.any() and "does not win" in found["verdict"]
    assert found["held_out"]["before_rms_mm"] == pytest.approx(0.17, abs=0.01)
    assert_allclose(np.array(found["marker_in_tip"])[:3, 3], MARKER[:3, 3], atol=1e-4)
    assert len(measured) > 1 or np.allclose(found["marker_in_tip"], MARKER, atol=0.002)


def test_real_play_is_found_through_such_a_marker(identified):
    q, random = design_stops(identified, 500)[1], np.random.default_rng(0)
    true = q - 0.08 * np.sign(np.diff(q, axis=0, prepend=q[:1])) * [0, 0, 0, 0.3, 1, 1]
    seen = identified.forward_kinematics(true) @ MARKER
    found = calibrate(Pair(q, None, seen[:, :3, 3] + random.normal(0, 2e-4, (500, 3)), seen[:, :3, :3]))
    assert found.share == 1 and found.unseen.summary()["after_rms_mm"] < 0.4 * found.unseen.summary()["before_rms_mm"]
    assert np.degrees((found.calibration.true_joints(q) - true).std(axis=0)[3:]).max() < 1.5


@pytest.mark.long
def test_rows_that_are_out_of_step_are_shifted_or_refused(psmlab):
    found = psmlab("calibrate", STOPS, LATE, "--no-report", "--json").json
    assert "1 row late" in found["notes"][-1] and found["training"]["after_rms_mm"] < 0.35
    rows = np.loadtxt(LATE, delimiter=",", skiprows=1)
    np.save("slipped.npy", np.r_[rows[1:100], rows[99:]])
    assert "unlike the rest" in psmlab("calibrate", STOPS, "slipped.npy", expect=2).err


def test_joints_are_not_compared_with_themselves(psmlab):
    assert "compared with themselves" in psmlab("calibrate", STOPS, STOPS, expect=2).err


@pytest.mark.long
def test_what_no_cable_does_or_nothing_explains_is_no_success(identified):
    q = design_stops(identified, 200)[1]
    twisted = calibrate(Pair(q, q + np.array([0, 0, 0, 0.56, 0, 0])))
    assert "which no cable does" in twisted.warning and not twisted.calibration.matrix.any()
    noisy = identified.fingertips(q) + np.random.default_rng(0).normal(0, 0.005, (200, 3))
    assert "Nothing explains the data" in calibrate(Pair(q, None, noisy)).warning
