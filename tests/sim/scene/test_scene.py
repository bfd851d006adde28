"""Several arms and an endoscope in one world."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scene_checks import in_company_mm, projection_errors

from psmlab.analysis import measure, record
from psmlab.common.errors import InputError, RunWarning
from psmlab.controllers import GainsFile
from psmlab.models import ecm
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import pose_from_seven
from psmlab.scenarios import Psm, SceneFile, load_scene
from psmlab.sim import SafetyLimits, Scene, ScenePlan, execute, load_run, load_scene_run, run_scene
from support import ROOT, blocks

SAMPLE = ROOT / "tests/samples/scene-1"


def facing(apart, **first):
    """Two upright arms, whose shafts cross if the first swings toward the second."""
    return SceneFile(arms=[Psm(name="A", **first), Psm(name="B", center=(apart, 0, 0))])


@pytest.mark.long
@pytest.mark.parametrize(("scenario", "controller"), [("line", "ik"), ("circle", "computed-torque")])
def test_an_arm_moves_among_others_as_it_does_alone(scenario, controller):
    assert in_company_mm(scenario, controller, "mujoco") < 0.001


@pytest.mark.long
def test_a_block_passes_from_one_arm_to_the_other_in_the_air():
    result = run_scene(load_scene("handover", blocks=1), "ik", check=True)
    giver, taker = (run.log["grip_force"] > 1 for run in result.runs.values())
    block = (result.file.arms[0].pose @ pose_from_seven(result.first.log["object_block_1"]))[:, :3, 3]
    assert (giver & taker).any() and block[giver & taker, 2].min() > 0.025  # over the pegs
    assert np.flatnonzero(giver)[-1] < np.flatnonzero(taker)[-1] and block[0, 0] > 0 > block[-1, 0]
    assert measure(result).succeeded == 1


def test_tools_collide_and_when_one_arm_is_stopped_all_hold():
    swing = {"kind": "point-to-point", "start": HOME, "end": (0.4, *HOME[1:]), "duration": 2}
    with pytest.warns(RunWarning, match="A: Contact force"):
        result = run_scene(facing(0.02, scenario=swing | {"touches": "B"}), "ik", safety=SafetyLimits(contact_force=2))
    a, b = result.runs.values()
    assert a.status == b.status != "ok" and a.log["t"][-1] == b.log["t"][-1] < 1.5
    np.testing.assert_allclose(a.log["contact_force"][-1], -b.log["contact_force"][-1], atol=1e-6)
    assert a.log["contact_force"][-1, 0] < -1
    assert run_scene(facing(0.2, scenario=swing), "ik").first.ok


def test_stepping_by_hand_moves_the_arm_that_is_told_and_keeps_the_endoscope_to_its_limits():
    with Scene(facing(0.2)) as scene:
        goal, start = np.add(HOME, (0.02, 0, 0, 0, 0, 0, 0)), scene.endoscope.q.copy()
        scene.arms["A"].servo_jp(goal)
        scene.endoscope.servo_jp([*start[:2], -1, 9])
        a, b = scene.step(500).values()
        assert scene.t == 0.5 and (a.q[0], b.q[0]) == pytest.approx((0.02, 0), abs=0.002)
        assert scene.endoscope.q - start == pytest.approx([0, 0, -0.03, np.radians(15)])
        scene.step(3000)
        assert scene.endoscope.q[2:] == pytest.approx([0, ecm.UPPER[3]])


def test_the_pictures_agree_with_the_intrinsics_and_the_dvrks_table(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    pixels, depth = np.max([projection_errors(seed) for seed in range(2)], axis=0)
    assert pixels < 1 and depth < 0.2


def test_a_machine_that_cannot_render_says_what_to_install(monkeypatch):
    with Scene(facing(0.2)) as scene:
        monkeypatch.setenv("MUJOCO_GL", "absent")
        with pytest.raises(InputError, match=r"cannot render.*libegl1"):
            scene.render()
        assert scene.step()


@pytest.mark.parametrize(
    ("arms", "said"),
    [
        ('{ name = "A" }, { name = "B", center = [0.004, 0, 0] }', "the tool of A would be 4 mm inside the tool of B"),
        ('{ name = "A" }, { name = "a", center = [1, 0, 0] }', "two arms have the name a"),
        ('{ name = "ECM" }', "two arms have the name ECM"),
        ('{ name = "../A" }', "starts with a letter"),
        ('{ name = "A", scenario = "cirle" }', "A: "),
    ],
)
def test_a_bad_scene_is_refused_with_the_cause(psmlab, arms, said):
    Path("scene.toml").write_text(f"format = 1\narms = [{arms}]")
    assert said in psmlab("run", "scene.toml", "--out", "r", expect=2).err and not Path("r/run.json").exists()


def test_a_scene_of_one_arm_is_stored_as_that_arms_run(psmlab):
    Path("scene.toml").write_text('arms = [{ name = "A", center = [1, 2, 3], scenario = "line" }]')
    said = psmlab("run", "scene.toml", "--out", "r", "--no-report", "--json").json
    assert load_run("r").ok and said["tip_rms_mm"] < 0.1 and list(load_scene_run("r").runs) == ["A"]


@pytest.mark.long
def test_the_samples_of_format_1_open_whole(psmlab):
    """These files are never to be changed."""
    shutil.copytree(SAMPLE, "stored")
    scene, stored = load_scene("stored/scene.toml"), load_scene_run("stored/run")
    assert [arm.name for arm in scene.arms] == list(stored.runs) == ["PSM1", "PSM2"]
    assert scene.endoscope == stored.file.endoscope and scene.endoscope.scope == "down"
    assert stored.runs["PSM2"].calibration and stored.runs["PSM2"].controller_name == "ik"
    psmlab("report", "stored/run")
    assert "PSM2" in Path("stored/run/report.html").read_text()
    for source in ("stored/scene.toml", "stored/run"):
        again = run_scene(source, check=True)
        np.testing.assert_allclose(again.first.log["tip"], stored.first.log["tip"], atol=1e-5)


@pytest.mark.long
def test_the_manuals_examples_run(psmlab):
    page = ROOT / "docs/scenes.md"
    Path("scene.toml").write_text(blocks(page, "toml")[0])
    psmlab("run", "scene.toml", "--no-report")
    exec(blocks(page, "python")[0], example := {})
    seen = example["seen"]
    assert seen.left.shape == seen.right.shape == (480, 640, 3) and example["block"].sum() > 200
    assert 0.08 < np.median(seen.depth[example["block"]]) < 0.2


def test_a_scenario_of_the_programs_own_class_is_a_scene_too():
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], example := {"__name__": "mine"})
    scenario = example["Parabola"](duration=1)
    with Scene(scenario) as scene:
        assert scene.arms["PSM1"].signals()["tip"] == pytest.approx([0, 0, -0.12], abs=1e-6)
    result = run_scene(facing(0.3, scenario=scenario), "ik", check=True)
    assert result.first.log["tip"][-1] == pytest.approx([0.02, 0.02, -0.12], abs=5e-4)
    assert result.file.arms[0].scenario["size"] == 0.02


@pytest.mark.parametrize("in_a_file", [False, True])
def test_a_gain_on_the_command_line_keeps_the_scenes_other_gains(psmlab, in_a_file):
    GainsFile(gains={"kd": 21, "kp": 100}).write(Path("g.toml"))
    facing(0.3, gains="g.toml" if in_a_file else {"kd": 21, "kp": 100}).write("s.toml")
    psmlab("run", "s.toml", "--gain", "kp=300", "--out", "r", "--no-report")
    a, b = (run.settings["gains"] for run in load_scene_run("r").runs.values())
    assert a["kd"] == [21] * 7 != b["kd"] and a["kp"] == b["kp"] == [300] * 7


@pytest.mark.long
def test_a_scene_streams_its_logs_and_stores_what_it_would_have_kept_in_memory(monkeypatch):
    monkeypatch.setattr("psmlab.sim.loop.running.CHUNK_ROWS", 300)
    monkeypatch.setattr("psmlab.analysis.measuring.decimation._WHOLE_ROWS_IN_A_SCENE", 300)
    plan, rows = ScenePlan.of(facing(0.3, scenario={"kind": "line", "duration": 1}), "ik"), []
    _, metrics = record(plan, "r", watchers=[lambda loop: rows.extend(len(arm.rows) for arm in loop.arms)])
    whole = execute(plan)
    assert set(rows) == {300} and metrics.tip_rms_mm == pytest.approx(measure(whole).tip_rms_mm, rel=1e-12)
    for name, run in load_scene_run("r").runs.items():
        assert all((run.log[key] == signal).all() for key, signal in whole.runs[name].log.items())
