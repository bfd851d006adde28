"""Peg transfer and the needle, from the command line to their verdicts."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest

from psmlab.analysis import measure
from psmlab.analysis.measuring.attempts import attempts
from psmlab.analysis.success_rates import success_interval
from psmlab.controllers.loading import BUILT_IN
from psmlab.models import load_arm, load_calibration
from psmlab.scenarios import NeedlePick, PegTransfer, Prop, Task, Waypoint, World
from psmlab.scenarios.tasks.kit import pose_from
from psmlab.sim import SafetyLimits, load_run, run


def results(result):
    return [attempt.result for attempt in attempts(result)]


def test_a_repeated_waypoint_of_no_time_lasts_a_hundredth_of_a_second():
    class Pause(Task):
        kind = "pause"

        def objects(self):
            return []

        def waypoints(self):
            above, lower = (self.top @ pose_from((0, 0, height)) for height in (0.03, 0.02))
            return [Waypoint(above, 0.5), Waypoint(above, 0.5, seconds=0), Waypoint(lower, 0.5, seconds=1.0)]

    result = run(Pause(), "ik", backend="fast", check=True)
    assert result.log["t"][-1] == pytest.approx(1.01, abs=0.002)


@pytest.mark.long
def test_six_blocks_go_to_six_other_pegs(psmlab):
    said = psmlab("run", "peg-transfer", "--out", "r", "--json").json
    assert (said["status"], said["attempted"], said["succeeded"], said["notes"]) == ("ok", 6, 6, [])
    stored = load_run("r")
    assert (stored.settings["backend"], stored.arm.name, said["saturated_percent"]) == ("mujoco", "identified", 0)
    pegs = np.array([prop.center for prop in stored.world.objects if prop.name.startswith("peg")])
    for row, wanted in ((0, range(6)), (-1, range(6, 12))):
        feet = np.array([stored.log[f"object_block_{k}"][row, :3] for k in range(1, 7)])
        gaps = np.linalg.norm(feet[:, None, :2] - pegs[:, :2], axis=2)
        assert sorted(gaps.argmin(axis=1)) == [*wanted] and gaps.min(axis=1).max() < 0.0056
        assert feet[:, 2] == pytest.approx(-0.18, abs=1e-4)


@pytest.mark.parametrize("task", [PegTransfer(blocks=1), NeedlePick()], ids=["block", "needle"])
def test_the_dvrks_servo_grips_with_about_the_tools_rating(task):
    """That is 0.16 N m, and a block's wall touches the fingers 5.3 mm from their axis."""
    force = run(task, "ik").log["grip_force"]
    assert np.median(force[force > 1]) == pytest.approx(0.16 / 0.0053, rel=0.15)


@pytest.mark.long
@pytest.mark.parametrize("controller", BUILT_IN)
def test_any_controller_does_both_tasks(controller):
    for task in (PegTransfer(blocks=1, seed=7), NeedlePick(seed=7)):
        assert results(run(task, controller, check=True)) == ["success"]


def test_a_layout_depends_on_its_seed_alone_and_the_fingers_not_on_the_chosen_tip():
    first, again, other = (PegTransfer(seed=seed).own_world() for seed in (1, 1, 2))
    assert first == again != other and PegTransfer(seed=1, blocks=2).own_world().loose == first.loose[:2]
    plain, offset = (NeedlePick().plan(load_arm("identified", tool_offset=x), 50).q for x in (0, 0.0102))
    assert plain == pytest.approx(offset)


@pytest.mark.long
@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
def test_with_slippery_fingers_a_drop_is_a_result(psmlab, controller):
    words = ("--set", "friction=0.02", "--set", "blocks=2", "--controller", controller, "--out", "r", "--json")
    said = psmlab("run", "peg-transfer", *words).json
    assert (said["attempted"], said["succeeded"]) == (2, 0) and {each["result"] for each in said["objects"]} == {"slip"}
    assert "It slid from the fingers" in Path("r/report.html").read_text()


def test_a_block_that_is_not_where_the_script_thinks_is_a_missed_pick():
    class Mistaken(PegTransfer):
        def waypoints(self):
            return [stop._replace(pose=pose_from((0, 0, 0.007)) @ stop.pose) for stop in super().waypoints()]

    assert results(run(Mistaken(blocks=1), "ik", check=True)) == ["missed pick"]


def test_a_block_that_is_carried_into_a_wall_is_a_collision():
    task = PegTransfer(blocks=1, scatter=0, friction=0.25)
    wall = Prop(shape="box", size=(0.1, 0.002, 0.037), center=(0, -0.005, -0.1615), fixed=True)
    assert results(run(task, "ik", world=World(objects=[wall]))) == ["collision"]


def test_blocks_that_a_stopped_run_never_came_to_count_against_it():
    wall = Prop(shape="box", size=(0.1, 0.002, 0.037), center=(0, -0.005, -0.1615), fixed=True)
    task = PegTransfer(blocks=2, scatter=0, world=World(objects=[wall]))
    result = run(task, "ik", safety=SafetyLimits(contact_force=1))
    assert result.status == "stopped" and (measure(result).attempted, results(result)[1]) == (2, "unfinished")


@pytest.mark.long
def test_compensation_decides_whether_a_pick_succeeds():
    blank = load_calibration("berkeley")
    weights = np.zeros_like(blank.matrix)
    weights[5, 0] = 0.5  # the wrist is bent by half a radian more than its motors say
    task, cables = PegTransfer(blocks=2, scatter=0), blank.with_matrix(weights)
    assert "success" not in results(run(task, "ik", calibration=cables))
    assert results(run(task, "ik", calibration=cables, compensate=cables)) == ["success"] * 2


@pytest.mark.long
def test_compare_gives_rates_over_seeds_beside_other_scenarios(psmlab):
    words = ("--controller", "ik", "--seeds", 2, "--workers", 1, "--out", "c", "--json")
    said = psmlab("compare", "line", "needle-pick", *words).json
    (rate,) = said["success"]
    assert (rate["scenario"], rate["runs"], rate["succeeded"], rate["attempted"]) == ("needle-pick", 2, 2, 2)
    rows = list(csv.DictReader(Path("c/comparison.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [(row["backend"], row["succeeded"]) for row in rows] == [("pybullet", "")] * 2 + [("mujoco", "1")] * 2
    assert [load_run(f"c/{row['folder']}").settings["scenario"]["seed"] for row in rows[2:]] == [0, 1]
    assert "34.2 to 100.0" in Path("c/report.html").read_text()


def test_the_interval_is_wilsons_and_wider_where_failures_come_together():
    wilson = binomtest(108, 120).proportion_ci(method="wilson")
    assert success_interval([5] * 12 + [6] * 8, [6] * 20) == pytest.approx(wilson)
    low, high = success_interval([0] * 2 + [6] * 18, [6] * 20)
    assert (low, high) == pytest.approx(binomtest(18, 20).proportion_ci(method="wilson"), abs=0.01)


def test_objects_are_exported_and_drawn(psmlab):
    psmlab("run", "needle-pick", "--control-rate", 100, "--controller", "ik", "--out", "r", "--no-report")
    psmlab("export", "r", "--out", "r.csv")
    table, log = np.genfromtxt("r.csv", delimiter=",", names=True, encoding="utf-8-sig"), load_run("r").log
    assert table["object_needle_z"] == pytest.approx(log["object_needle"][:, 2])
    assert table["grip_force"] == pytest.approx(log["grip_force"])

    from psmlab.views.frames import Playback

    frame = Playback(stored := load_run("r")).frame(log["t"][-1])
    ((name, pose),) = frame.objects
    assert name == "object_needle" and np.linalg.norm(stored.arm.fingertips(frame.q) - pose[:3, 3]) < 0.0105


def test_tune_says_what_to_do_instead(psmlab):
    assert "psmlab compare --seeds" in psmlab("tune", "needle-pick", expect=2).err
