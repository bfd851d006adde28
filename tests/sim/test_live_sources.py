"""References that are made as a run goes, and an endoscope that moves."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

from psmlab.analysis import measure, record
from psmlab.common.errors import InputError, RunWarning
from psmlab.controllers import ComputedTorque
from psmlab.models.geometry import HOME
from psmlab.scenarios import Endoscope, PointToPoint, Psm, SceneFile
from psmlab.sim import (
    Closed,
    Experiment,
    LiveSource,
    ScenePlan,
    execute,
    load_run,
    load_scene_run,
    repeated_scene,
    run,
    run_scene,
)
from psmlab.sim.loop.journal import Journal
from psmlab.sim.reference.limiter import LIVE_SPEED
from psmlab.sim.reference.references import SMOOTHING_RATE
from psmlab.views.frames import Playback
from support import ROOT, blocks

AT_HOME = PointToPoint(start=HOME, end=HOME, duration=0.1)
SWING = np.array([0.3, 0.3, 0.03, 1, 0.5, 0.5, 0.5])
PAIR = SceneFile(arms=[Psm(name="A", scenario={"kind": "line", "duration": 1}), Psm(name="B", center=(0.3, 0, 0))])


def source(setpoint, **settings):
    return type("Mine", (LiveSource,), {"setpoint": staticmethod(setpoint), "duration": 2.0, **settings})()


def square_wave(state):
    return HOME + SWING * (state.t % 1.2 < 0.6)


@pytest.mark.parametrize("arm", ["blender", "identified"])
@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
def test_setpoints_that_jump_are_followed_within_the_speed_limits(arm, controller):
    result = run(AT_HOME, controller, arm=arm, backend="fast", source=source(square_wave), check=True)
    speeds = abs(np.diff(result.log["q_ref"], axis=0)).max(axis=0) / 0.001
    assert (speeds <= LIVE_SPEED * (1 + 1e-9)).all() and speeds[0] == pytest.approx(LIVE_SPEED[0], rel=1e-3)
    assert np.ptp(result.log["q"][:, 0]) > 0.28 and measure(result).tip_rms_mm < (3 if controller == "ik" else 0.3)


def test_an_mtm_is_steered_straight_in_joint_space_at_a_third_of_its_speed_and_short_of_its_limits(mtm):
    start = np.array(mtm.mechanism.home)
    goal = start + np.array([0.1, 0.1, -0.1, 0.2, 0.2, 0.2, 2.0])
    beyond = np.where(np.arange(7) == 5, 9.0, goal)
    steering = source(lambda state: goal if state.t < 1.2 else beyond, duration=2.6)
    at_home = PointToPoint(start=start, end=start, duration=0.1)
    q = run(at_home, "ik", arm=mtm, backend="fast", source=steering, check=True).log["q_ref"]
    assert (q[500] - start) / (goal - start) == pytest.approx([0.5 * (2 * np.pi / 3) / 2.0] * 7, rel=0.01)
    assert q[-1, 5] == pytest.approx(mtm.upper[5] - 0.03)


def test_the_log_has_the_reference_that_the_controller_got_which_is_the_servos_behind_a_filter():
    class Noting(ComputedTorque):
        def step(self, state, reference):
            self.record(reference=np.concatenate(reference))
            return super().step(state, reference)

    log, unfiltered = (run(AT_HOME, each, backend="fast", source=source(square_wave)).log for each in (Noting, "ik"))
    assert (log["user_reference"] == np.hstack([log["q_ref"], log["dq_ref"], log["ddq_ref"]])).all()
    w = SMOOTHING_RATE
    for name, numerator in (("q_ref", [w * w]), ("dq_ref", [w * w, 0]), ("ddq_ref", [w * w, 0, 0])):
        expected = lsim((numerator, [1, 2 * w, w * w]), unfiltered["q_ref"][:, 0], log["t"])[1]
        assert log[name][:, 0] == pytest.approx(expected, abs=1e-8)


def test_it_keeps_to_the_joints_limits_the_cannula_and_its_bounds():
    beyond = source(lambda state: [0, 0, -1, 0, 9, 0, 0])
    result = run(AT_HOME, "ik", backend="fast", source=beyond, check=True)
    assert result.log["q"][-1, 4] < result.arm.upper[4] and result.arm.wrist_depth(result.log["q"][-1]) > 0.04
    boxed = source(lambda state: HOME + SWING, bounds=[(-0.01, -0.01, -0.2), (0.01, 0.01, -0.1)])
    result = run(AT_HOME, "ik", backend="fast", source=boxed, check=True)
    assert 0.009 < abs(result.arm.fingertips(result.log["q_ref"])[:, :2]).max() < 0.0111


def test_a_streamed_live_run_is_repeated_without_its_source(psmlab, monkeypatch):
    monkeypatch.setattr("psmlab.sim.loop.running.CHUNK_ROWS", 300)
    record(Experiment.of(AT_HOME, arm="identified"), "r", "fast", report=False, source=source(square_wave))
    whole = run(AT_HOME, arm="identified", backend="fast", source=source(square_wave))
    assert all((load_run("r").log[name] == whole.log[name]).all() for name in whole.log)
    psmlab("run", "r", "--repeat", "--no-report", "--out", "again")
    assert load_run("again").log["q"] == pytest.approx(whole.log["q"], abs=1e-9)
    psmlab("run", "r", "--controller", "ik", "--backend", "fast", "--no-report", "--out", "other")
    assert load_run("other").log["q_ref"][:2001, 0] == pytest.approx(whole.log["q_ref"][:, 0], abs=0.002)


def test_a_source_that_ends_or_fails_keeps_the_log():
    def until_half_a_second(state):
        if state.t > 0.49:
            raise Closed("Enough.")

    result = run(AT_HOME, backend="fast", source=source(until_half_a_second))
    assert (result.status, result.log["t"][-1]) == ("closed", 0.5)
    for wrong, said in (([0] * 6, "must be 7 joint positions"), ([np.nan] * 7, "finite")):
        with pytest.warns(RunWarning, match=said):
            result = run(AT_HOME, backend="fast", source=source(lambda state, x=wrong: x if state.t else None))
        assert result.status == "failed" and len(result.log["t"]) == 21


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (LiveSource, "an instance"),
        (source(square_wave, period=0), "period and duration"),
        (source(square_wave, arms="B"), "a list of names"),
        (source(square_wave, arms=["C"]), "Unknown arm"),
        (source(square_wave, bounds=[0, 1]), "a lowest and a highest corner"),
    ],
)
def test_a_source_with_wrong_settings_is_refused(given, said):
    with pytest.raises(InputError, match=said):
        run_scene(PAIR, "ik", source=given)


def test_in_a_scene_it_steers_the_arms_that_it_names_and_the_others_follow_their_plans(psmlab):
    class ArmAndCamera(LiveSource):
        arms, duration = ("B", "ECM"), 1.5

        def setpoints(self, arms):
            return {"B": HOME + 0.1 * (arms["A"].state.q - HOME), "ECM": [0.1, 0, 0.09, 0]}

    plan = ScenePlan.of(PAIR, "ik", control_rate=250)
    record(plan, "r", report=False, source=ArmAndCamera())
    a, b = (each.log for each in load_scene_run("r").runs.values())
    assert (a["q_ref"][:251] == plan.first.trajectory.q).all() and b["q"][-1] == pytest.approx(
        HOME + 0.1 * (a["q"][-1] - HOME), abs=0.01
    )
    assert a["endoscope_q"][[0, -1], 0] == pytest.approx([0, 0.1]) and "endoscope_q" not in b
    psmlab("run", "r", "--repeat", "--no-report", "--out", "again")
    for name, log in (("A", a), ("B", b)):
        again = load_run(f"again/{name}").log
        assert all(again[key] == pytest.approx(log[key], abs=1e-9) for key in ("q", "endoscope_q") if key in log)


def test_the_endoscope_passes_its_waypoints_in_the_log_and_in_a_replay():
    waypoints = [{"time": 1.0, "joints": (0.2, 0, 0.09, 0)}, {"time": 2.0, "joints": (0.2, 0, 0.12, 0)}]
    still, moving = (run_scene(PAIR.replace(endoscope=Endoscope(waypoints=each)), "ik") for each in (None, waypoints))
    log = moving.first.log
    assert log["endoscope_q"][[501, 1001, -1]] == pytest.approx(
        np.array([[0.1, 0, 0.09, 0], [0.2, 0, 0.09, 0], [0.2, 0, 0.11997, 0]])  # it is one tick behind its reference
    )
    assert "endoscope_q" not in still.first.log and (log["q"][:1001] == still.first.log["q"]).all()
    assert Playback(moving).frame(1.5015).endoscope_q == pytest.approx([0.2, 0, 0.105, 0])


@pytest.mark.parametrize(
    ("stops", "said"),
    [([(0.1, 0.5)], "Give it more time"), ([(2, 0.1), (1, 0.1)], "must rise"), ([(9, 2)], "outside its limits")],
)
def test_waypoints_that_an_endoscope_cannot_follow_are_refused(stops, said):
    with pytest.raises(InputError, match=said):
        Endoscope(waypoints=[{"time": time, "joints": (yaw, 0, 0.09, 0)} for time, yaw in stops])


def test_the_manuals_source_runs():
    (code,) = (block for block in blocks(ROOT / "docs/scenarios.md", "python") if "LiveSource" in block)
    exec(code, example := {})
    assert example["result"].ok and example["result"].log["q"][:, 0].max() == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize("period", [0.02, 1.0])
def test_bounds_are_in_the_scenes_frame_and_hold_all_along_the_way(period):
    scene = SceneFile(arms=[Psm(name="A", rotation=(0, 0, 45))])
    narrow = source(lambda state: HOME + SWING, bounds=[(-0.005, -0.1, -0.2), (0.005, 0.1, -0.1)], period=period)
    result = run_scene(scene, "ik", control_rate=250, source=narrow, check=True).first
    in_scene = result.arm.fingertips(result.log["q_ref"]) @ scene.arms[0].pose[:3, :3].T
    assert 0.004 < abs(in_scene[:, 0]).max() < 0.0061


@pytest.mark.parametrize("killed", [False, True])
def test_an_arm_that_is_not_steered_keeps_its_scenario_and_the_source_ends_on_time(psmlab, killed):
    ball = {"name": "ball", "shape": "sphere", "radius": 0.01, "fixed": True, "center": (0, 0.2, -0.1)}
    line = {"kind": "line", "duration": 1, "world": {"pushes": [{"force": (0, 0, 1)}]}}
    arms = [
        Psm(name="A", scenario=line | {"world": {"objects": [ball]}}),
        Psm(name="B", center=(0.3, 0, 0), scenario=line),
    ]
    plan, asked = ScenePlan.of(SceneFile(arms=arms), "ik", control_rate=250, compensate="berkeley"), []

    class Brief(LiveSource):
        arms, duration = ("A", "ECM"), 0.5

        def __len__(self):  # as an empty queue would say
            return 0

        def setpoints(self, arms):
            asked.append(arms["A"].t)
            return {"A": HOME, "ECM": [0.1, 0, 0.09, 0]}

    if killed:  # the journal alone is what a kill leaves
        execute(plan, sink=Journal(Path("r")), source=Brief())
    else:
        record(plan, "r", report=False, source=Brief())
    first = load_scene_run("r")
    assert max(asked) == pytest.approx(0.48) and first.first.log["t"][-1] == 1
    repeated = execute(repeated_scene("r"))
    for name, key in (("A", "q"), ("A", "endoscope_q"), ("B", "q"), ("B", "q_goal")):
        assert repeated.runs[name].log[key] == pytest.approx(first.runs[name].log[key], abs=1e-9)
    again = ScenePlan.of("r")
    assert [prop.name for prop in again.world.objects] == ["ball"]
    assert again.experiments["B"].scenario.kind == "line" and again.experiments["B"].trajectory.world.pushes
