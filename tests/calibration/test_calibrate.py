"""Fits to cables that are simulated here in another way, and to Berkeley's recordings."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.calibration import Pair, calibrate, design_stops, load_pair
from psmlab.calibration.report import backlash_widths
from psmlab.common.errors import InputError
from psmlab.models import JOINT_NAMES, load_calibration
from psmlab.models.maths.spatial import make_pose
from psmlab.scenarios import load_scenario
from support import SAMPLES

PLAY = np.radians([0, 0, 0, 2.7, 8.8, 14.7]) + np.eye(6)[2] * 0.0004
TRACKER = make_pose(Rotation.from_rotvec([2.0, -1.0, 0.5]).as_matrix(), np.array([0.4, -1.2, 0.7]))


def backlash(q):
    """Each joint is dragged by its motor across a gap; then the wrist's joints drag each other, and have offsets."""
    true, dragged = np.empty_like(q), q[0]
    for k, motor in enumerate(q):
        true[k] = dragged = np.clip(dragged, motor - PLAY / 2, motor + PLAY / 2)
    true[:, 4:] += true[:, [5, 4]] * (0.2, -0.25) + (0.1, -0.15)
    return true


@pytest.fixture(scope="module")
def motions(identified):
    return [design_stops(identified, count, seed=seed)[1] for seed, count in enumerate((2000, 400))]


def rms_mm(a, b):
    return 1e3 * np.sqrt(np.mean(np.sum((a - b) ** 2, axis=1)))


def test_true_joints_with_lost_detections_and_outliers(identified, motions, psmlab):
    (q, unseen), random = motions, np.random.default_rng(0)
    seen = backlash(q) + random.normal(0, 0.003, q.shape) * [0.2, 0.2, 0.05, 1, 1, 1]
    seen[::50, 4] += 1.0
    seen[7::100, 3:], seen[9::100] = 0.0, np.nan
    for name, values in {"q": q, "seen": seen, "q2": unseen, "seen2": backlash(unseen)}.items():
        np.savetxt(f"{name}.csv", values, delimiter=",")
    found = psmlab(
        "calibrate", "q.csv", "seen.csv", "--validate", "q2.csv", "seen2.csv", "--out", "mine.toml", "--json"
    ).json
    true = load_calibration("mine.toml").true_joints(np.c_[unseen, unseen[:, 0]])
    error = rms_mm(identified.fingertips(true), identified.fingertips(backlash(unseen)))
    assert (
        error < 0.3
        and error == pytest.approx(found["validation"]["after_rms_mm"])
        and found["validation"]["before_rms_mm"] > 3
    )
    assert (found["lost"], true[:, 6].tolist()) == (40, unseen[:, 0].tolist()) and 40 <= found["outliers"] < 100
    assert_allclose(found["play"], PLAY, rtol=0.1, atol=2e-3)
    assert "Hysteresis" in Path("mine.html").read_text()


@pytest.mark.parametrize("kind", ["poses", "fingertips", "tips"])
@pytest.mark.long
def test_a_tracker_in_an_unknown_frame_with_noise_and_outliers(identified, motions, kind):
    (q, unseen), random = motions, np.random.default_rng(1)
    poses = identified.forward_kinematics(backlash(q))
    if kind == "fingertips":
        poses[:, :3, 3] = identified.fingertips(backlash(q))
    poses = np.linalg.inv(TRACKER) @ poses
    poses[:, :3, 3] += random.normal(0, 0.00025, (len(q), 3)) + random.normal(0, 0.05, (len(q), 3)) * (
        random.random((len(q), 1)) < 0.02
    )
    poses[:, :3, :3] = Rotation.from_rotvec(random.normal(0, 0.005, (len(q), 3))).as_matrix() @ poses[:, :3, :3]
    poses[5::100] = np.nan
    np.save("q.npy", q)
    np.save("seen.npy", poses if kind == "poses" else poses[:, :3, 3])
    fitted = calibrate(load_pair("q.npy", "seen.npy"))
    point = identified.fingertips if kind != "tips" else lambda q: identified.forward_kinematics(q)[:, :3, 3]
    assert rms_mm(point(fitted.calibration.true_joints(unseen)), point(backlash(unseen))) < 0.3
    assert_allclose(fitted.tracker_in_base, TRACKER, atol=0.005)
    assert fitted.lost == 20 and fitted.marker == pytest.approx(0.0102 * (kind == "fingertips"), abs=5e-4)
    assert any("true wrist_yaw" in line for line in fitted.unresolved) == (kind == "tips")


def test_a_trackers_table_in_millimetres_with_its_own_columns_and_empty_cells(identified, motions, psmlab):
    q = motions[1]
    poses = np.linalg.inv(TRACKER) @ identified.forward_kinematics(backlash(q))
    rows = np.c_[np.arange(len(q)), 1e3 * poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()].astype(str)
    rows[10, 1:], rows[20, 1:] = "", "0"
    np.savetxt("seen.csv", rows, "%s", ",")
    np.savetxt("q.csv", q, delimiter=",", header=",".join(JOINT_NAMES[:6]), comments="")
    flags = ("calibrate", "q.csv", "seen.csv", "--measured-columns", "position=2-4,quaternion=5-8", "--json")
    assert "--measured-units mm" in psmlab(*flags, expect=2).err
    found = psmlab(*flags, "--measured-units", "mm").json
    assert found["lost"] == 2 and found["training"]["after_rms_mm"] < 0.2 * found["training"]["before_rms_mm"]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (lambda q: (q, backlash(q)[:-1]), "400 rows, and .* has 399"),
        (lambda q: (backlash(q), q), "swapped: the measured joints run ahead"),
        (lambda q: (q[:, :3], q), "swapped: the first holds tip positions"),
        (lambda q: (np.where(q[:, :1] > 0.9, np.nan, q), q), "swapped: the first has lost"),
        (lambda q: (q[:50], q[:50]), "Too little motion.*50 rows"),
        (lambda q: (q / 100, q / 100), "Too little motion.*none of roll"),
        (lambda q: (q, np.degrees(q)), "not of one motion"),
        (lambda q: (q, np.random.default_rng(0).normal(0, 0.06, (len(q), 3))), "not of one motion"),
    ],
)
def test_refusals(motions, files, message):
    for name, values in zip("ab", files(motions[1]), strict=True):
        np.save(name, values)
    with pytest.raises(InputError, match=message):
        calibrate(load_pair("a.npy", "b.npy"))


def test_a_joint_that_stays_still_is_named(motions):
    q = motions[1] * [1, 1, 1, 0, 1, 1]
    assert "roll hardly moves" in calibrate(Pair(q, backlash(q))).unresolved[0]


def test_excite_writes_a_motion_that_rests_at_each_commanded_row(psmlab, identified):
    psmlab("excite", "--stops", 100, "--out", "stops.toml")
    path, table = load_scenario("stops.toml").plan(identified, 100), np.loadtxt("stops.csv", delimiter=",", skiprows=1)
    for before in (0.02, 0.45):
        assert_allclose(path.at(table[1:, 0] - before).s[:, :6], table[1:, 1:], atol=1e-6)


def test_a_stored_calibration_gives_what_it_gave_and_a_broken_one_is_named():
    stored = SAMPLES / "calibration-1/calibration.toml"
    assert_allclose(np.degrees(backlash_widths(load_calibration(stored))[3:]), (2.7544, 6.25953, 17.88719), atol=1e-4)
    for old, new, message in [
        ("format = 1", "format = 2", "upgrade"),
        ("cubes", "cube", "cubes"),
        ("lower", "lowr", "lower"),
    ]:
        Path("bad.toml").write_text(stored.read_text().replace(old, new))
        with pytest.raises(InputError, match=message):
            load_calibration("bad.toml")


def test_the_shipped_example_is_the_fit_to_berkeleys_train_and_holds_on_their_test(data):
    train, test = (
        load_pair(*(data / f"calibration/{name}_{part}.npy" for part in ("commanded", "measured")))
        for name in ("train", "test")
    )
    fitted = calibrate(train, test)
    assert_allclose(
        fitted.calibration.true_joints(test.commanded),
        load_calibration("berkeley").true_joints(test.commanded),
        atol=1e-4,
    )
    assert fitted.validation.summary()["before_rms_mm"] == pytest.approx(5.46, abs=0.01)
    assert fitted.validation.summary()["after_rms_mm"] <= 1.4
    with pytest.raises(InputError, match="swapped"):
        calibrate(Pair(train.joints[train.seen], train.commanded[train.seen]))
