from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from psmlab.analysis import measure, record
from psmlab.analysis.measuring.metrics import commanded_effort
from psmlab.calibration import Pair, calibrate, load_pair
from psmlab.common.errors import InputError, LimitError
from psmlab.hardware.client.rehearsal import check_settings
from psmlab.models import load_calibration
from psmlab.scenarios import PointToPoint, save_scenario
from psmlab.sim import Experiment, load_run, run
from support import WITHIN_BERKELEYS

FAST = {"arm": "identified", "backend": "fast", "check": True}


def test_a_calibration_adds_the_true_tip_and_changes_nothing_else(identified):
    path = WITHIN_BERKELEYS.replace(duration=60)
    plain = run(path, **FAST)
    _, metrics = record(Experiment.of(path, arm=identified, calibration="berkeley"), "r", "fast", report=False)
    stored = load_run("r")
    assert all((stored.log[name] == values).all() for name, values in plain.log.items())
    assert metrics.tip_rms_mm == pytest.approx(measure(plain).tip_rms_mm) and not stored.notes
    true = identified.forward_kinematics(load_calibration("berkeley").true_joints(plain.log["q"]))[:, :3, 3]
    assert_allclose(stored.log["true_tip"], true, atol=1e-12)
    assert metrics.true_tip_max_mm == pytest.approx(1e3 * np.linalg.norm(true - plain.log["tip_ref"], axis=1).max())


@pytest.mark.long
@pytest.mark.parametrize(
    ("controller", "backend"), [("computed-torque", "fast"), ("ik", "pybullet"), ("impedance", "fast")]
)
def test_compensation_is_smooth_and_brings_the_true_fingertips_to_the_path(controller, backend):
    settings = FAST | {"backend": backend, "calibration": "berkeley"}
    plain, shaped = (
        run(WITHIN_BERKELEYS, controller, compensate=inverse, **settings) for inverse in (None, "berkeley")
    )
    assert measure(shaped).true_fingertips_rms_mm < 0.15 * measure(plain).true_fingertips_rms_mm
    assert (shaped.log["q_goal"] == plain.log["q_ref"]).all() and abs(shaped.log["dq_ref"][[0, -1]]).max() < 1e-9
    assert_allclose(np.gradient(shaped.log["q_ref"], 0.001, axis=0)[1:-1], shaped.log["dq_ref"][1:-1], atol=2e-3)
    steps = [abs(np.diff(commanded_effort(result.log), axis=0)).max(axis=0) for result in (plain, shaped)]
    assert (steps[1] < 1.5 * steps[0]).all() and measure(shaped).peak_effort_percent < 1.3 * measure(
        plain
    ).peak_effort_percent


@pytest.mark.long
def test_one_half_of_berkeleys_train_compensates_the_other(data):
    pair = load_pair(data / "calibration/train_commanded.npy", data / "calibration/train_measured.npy")
    halves = [
        calibrate(Pair(pair.commanded[half], pair.joints[half])).calibration
        for half in (slice(2800), slice(2800, None))
    ]
    for truth, belief in (halves, halves[::-1]):
        plain, shaped = (
            measure(run(WITHIN_BERKELEYS, calibration=truth, compensate=inverse, **FAST)) for inverse in (None, belief)
        )
        assert shaped.true_fingertips_rms_mm < plain.true_fingertips_rms_mm / 3


def test_the_shaped_path_is_held_to_the_limits():
    path = PointToPoint(start=(0.8, 0, 0.18, 0, 0, 0), end=(0.8, 0, 0.18, 0, 1.39, 1.39))
    assert Experiment.of(path, calibration="berkeley")
    with pytest.raises(LimitError, match=r"Compensation takes the motors further.*wrist"):
        Experiment.of(path, compensate="berkeley")


def test_the_example_is_refused_on_a_real_arm_under_any_name():
    load_calibration("berkeley").write("copy.toml")
    with pytest.raises(InputError, match="another lab's arm"):
        check_settings(Experiment.of(WITHIN_BERKELEYS, "ik", compensate="copy.toml"))
    check_settings(
        Experiment.of(WITHIN_BERKELEYS, "ik", compensate=load_calibration("berkeley").replace(example=False))
    )


@pytest.mark.long
def test_the_commands_warn_outside_the_range_and_show_the_true_tip(psmlab):
    flags = ("--backend", "fast", "--calibration", "berkeley")
    assert "leaves the range of the calibration 'berkeley'" in psmlab("run", "line", *flags, "--no-report").out
    save_scenario(WITHIN_BERKELEYS, "path.toml")
    found = psmlab("run", "path.toml", *flags, "--compensate", "berkeley", "--out", "r", "--json").json
    assert (
        found["true_tip_rms_mm"] < 0.3
        and not found["notes"]
        and "Where the tip really is" in Path("r/report.html").read_text()
    )
    psmlab("export", "r", "--out", "r.csv")
    assert_allclose(
        np.genfromtxt("r.csv", delimiter=",", names=True)["true_tip_z"], load_run("r").log["true_tip"][:, 2], atol=1e-9
    )
    psmlab("plan", "r.csv")
    psmlab("replay", "r", "--video", "r.gif", "--speed", 100)
    with Image.open("r.gif") as video:
        video.seek(video.n_frames - 1)
        assert (abs(np.array(video.convert("RGB"), int) - (41, 150, 112)).max(axis=2) < 20).sum() > 200  # its trail
    assert "True tip" in psmlab("compare", "path.toml", "--controller", "ik", *flags, "--no-report").out
