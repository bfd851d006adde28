"""`psmlab teleop`: its folder, its report, and what the other commands make of them."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.analysis import measure, save_run
from psmlab.analysis.measuring import decimation
from psmlab.common.errors import RunWarning
from psmlab.scenarios import Palpate
from psmlab.sim import load_run, load_scene_run, run
from psmlab.teleoperation import Master, MasterState, RecordedMaster, teleoperate
from psmlab.views.frames import Playback

LINE = ("teleop", "line", "--backend", "fast")


def test_each_arm_has_an_ordinary_run_and_the_whole_has_one_report(psmlab, monkeypatch):
    options = ("--law", "passive", "--channel-delay", 0.02, "--hand", "mass=0.7", "--no-report", "--json")
    summary = psmlab(*LINE, *options, "--out", "run").json
    tool, master = load_run("run/PSM1"), load_run("run/MTMR")
    assert (tool.controller_name, master.controller_name) == ("ik", "hand-held")
    assert master.settings["imperfections"]["payload"] == 0.7
    error = 1e3 * np.linalg.norm(tool.log["tip"] - tool.log["tip_target"], axis=1)
    assert summary["target_rms_mm"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert summary["clutch_count"] == 1 and summary["feedback_force_max_n"] > 0
    assert summary["peak_effort_percent"] == measure(tool).peak_effort_percent != measure(master).peak_effort_percent
    assert_allclose(tool.log["message_age_at_tool"][100:], 0.02)
    assert {"feedback_force_z", "tip_target_x", "master_rotation_12", "clutch"} <= set(tool.to_pandas())
    assert not Playback(load_scene_run("run")).layout.scene_context.neighbours  # the MTM is not drawn beside the PSM

    monkeypatch.setattr(decimation, "_MAX_UNDECIMATED_ROWS", 100)
    rebuilt = psmlab("report", "run", "--json").json["runs"][0]
    assert rebuilt["clutch_count"] == 1 and rebuilt["target_rms_mm"] == pytest.approx(summary["target_rms_mm"])
    assert list(Path("run").rglob("*.html")) == [Path("run/report.html")]
    page = Path("run/report.html").read_text()
    assert "The hand is an assumption" in page and "compared with a real teleoperation" in page
    for folder in ("run", "run/PSM1", "run/MTMR"):
        assert "psmlab teleop line" in psmlab("run", folder, "--repeat", "--json", expect=2).json["error"]


def test_a_stored_master_sends_the_tool_the_same_way_again(psmlab):
    original = teleoperate("line", backend="fast")
    save_run(original, "run", report=False)
    psmlab("export", "run/MTMR", "--out", "master.csv")
    assert_allclose(RecordedMaster("master.csv").duration, original.first.log["t"][-1])
    psmlab(*LINE, "--master", "run/MTMR", "--out", "again", "--no-report")
    assert json.loads(Path("again/run.json").read_text())["arms"] == ["PSM1"]
    assert_allclose(load_run("again/PSM1").log["tip_ref"], original.first.log["tip_ref"], atol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--backend", "dvrk"), "never drives a real PSM"),
        (("--law", "pasive"), "passive"),
        (("--law", "passive", "--law-gain", "stifness=3"), "stifness"),
        (("--channel-loss", 1), "loss"),
        (("--compensate", "berkeley"), "planned path"),
        (("--scale", 0), "motion scale"),
        (("--hand", "mass=-1"), "mass"),
        (("--master-arm", "blender"), "must be an MTM"),
        (("--master", "absent.csv"), "no file absent.csv"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(psmlab, options, message):
    assert message in psmlab("teleop", "line", *options, "--out", "run", "--json", expect=2).json["error"]
    assert not Path("run/run.json").exists()


def test_a_tool_that_never_follows_says_why():
    class Absent(Master):
        duration = 0.01

        def read(self, t):
            return [MasterState(np.eye(4), present=False)]

    with pytest.warns(RunWarning, match="never began to follow.*operator was not present"):
        assert measure(teleoperate("line", backend="fast", master=Absent())).following_percent == 0


def test_the_operator_palpates_without_pressing_harder_than_the_plan_by_much():
    scenario = Palpate(grid=2, lump=(0.004, 0.004))
    planned = measure(run(scenario, "ik", backend="fast")).contact_force_max_n
    by_hand = measure(teleoperate(scenario, backend="fast", check=True)).contact_force_max_n
    assert 0.5 * planned < by_hand < 1.2 * planned
