import os
import runpy
import subprocess
import sys

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scene_checks import TASKS, episode, make

from psmlab.analysis import measure_scene, save_scene_run
from psmlab.common.errors import InputError
from psmlab.envs import HandoverTask
from psmlab.models.maths.spatial import pose_from_seven
from psmlab.scenarios import load_scene
from psmlab.sim import load_run
from support import ROOT, SAMPLES, blocks


@pytest.mark.long
@pytest.mark.parametrize("task", TASKS)
def test_gymnasiums_checker_passes_and_the_oracle_succeeds_where_chance_does_not(task):
    with make(task) as env:
        check_env(env.unwrapped, skip_render_check=True)
        assert episode(env, 0) and not episode(env, 0, oracle=False)


@pytest.mark.long
def test_images_show_the_episode_and_repeat_with_its_seed():
    with make("NeedlePick", observation="image", image_size=48, render_mode="rgb_array") as env:
        check_env(env.unwrapped, skip_render_check=True)
        first, same, other = (env.reset(seed=seed)[0]["observation"] for seed in (1, 1, 2))
        assert first.shape == (48, 48, 3) and (first == same).all() and (first != other).any()
        assert env.render().shape == (480, 640, 3)


@pytest.mark.parametrize("task", ["Reach", "PegTransfer"])
def test_rewards_follow_from_the_goals_alone_so_that_hindsight_replay_works(task):
    env = make(task)
    env.reset(seed=0)
    shown, rewards, *_ = zip(*(env.step(env.unwrapped.oracle()) for _ in range(60)), strict=True)
    achieved, desired = (np.array([each[key] for each in shown]) for key in ("achieved_goal", "desired_goal"))
    assert env.compute_reward(achieved, desired, None).tolist() == list(rewards) and {*rewards} == {-1, 0}
    assert not env.compute_reward(achieved, achieved, None).any()


def test_cables_move_the_true_fingertips_from_those_that_the_encoders_give():
    gaps = []
    for cables, seed in ((None, 0), ("berkeley", 0), ("berkeley", 1)):
        shown, _ = make("Reach", cables=cables).reset(seed=seed)
        gaps.append(np.linalg.norm(shown["achieved_goal"] - shown["observation"][:3]))
    assert gaps[0] < 1e-4 and min(gaps[1:]) > 1e-3 and gaps[1] != gaps[2]


def test_a_policy_runs_outside_its_environment_under_the_monitor():
    env = make("Reach").unwrapped
    goal = np.array([0.01, 0.02, -0.16])
    result = env.run_policy(lambda o: [*100 * (o["desired_goal"] - o["achieved_goal"]), 0, 1], goal=goal, seconds=3)
    assert result.first.ok and measure_scene(result).tip_rms_mm < 1
    np.testing.assert_allclose(result.first.arm.fingertips(result.first.log["q"][-1]), goal, atol=5e-4)


def test_it_sees_the_objects_there_as_in_the_environment():
    env, seen = make("NeedlePick").unwrapped, []
    result = env.run_policy(lambda o: seen.append(o["achieved_goal"]) or np.zeros(5), seconds=0.5)
    np.testing.assert_allclose(seen[-1], pose_from_seven(result.first.log["object_needle"][-1])[:3, 3], atol=1e-5)


@pytest.mark.parametrize(
    ("mistake", "said"),
    [
        (lambda: make("Reach", observation="sound"), "sound"),
        (lambda: make("Reach", colour=1), "do not suit ReachTask"),
        (lambda: make("Reach").unwrapped.step(np.zeros(5)), "call reset"),
        (lambda: (env := make("Reach").unwrapped).reset() and env.step(np.zeros(4)), r"shape \(5,\)"),
        (lambda: (env := make("Reach").unwrapped).reset() and env.step([np.nan] * 5), "action"),
        (lambda: make("NeedlePick").unwrapped.run_policy(print, {"PSM1": object()}), "cannot see its objects"),
    ],
)
def test_mistakes_are_named(mistake, said):
    with pytest.raises(InputError, match=said):
        mistake()


def test_the_manuals_examples_run():
    _, *examples = blocks(ROOT / "docs/learning.md", "python")
    for source in examples:
        exec(source, example := {})
        assert example["info"]["is_success"]


@pytest.mark.long
def test_the_example_clones_the_oracle_through_minari(monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr(sys, "argv", ["clone_the_oracle.py", "20", "4"])
    successes = runpy.run_path(ROOT / "examples/clone_the_oracle.py", run_name="__main__")["successes"]
    assert successes["true encoders", "clone"] >= 3 and successes["true encoders", "oracle"] == 4


def test_a_policy_that_keeps_turning_stops_at_the_rolls_limit_and_never_spins():
    env = make("Reach").unwrapped
    run = env.run_policy(lambda observation: np.array([0, 0, 0, 1, 1]), seconds=4).first
    q, speed = run.log["q_ref"], abs(np.diff(run.log["q_ref"], axis=0)).max(axis=0) * 250
    assert run.ok and 4.2 < abs(q[-1, 3]) < 4.54 and (np.diff(abs(q[100:, 3])) > -1e-4).all()
    assert (speed <= run.arm.speed_limit * 0.351).all() and np.degrees(speed[3]) < 181
    assert np.ptp(run.arm.fingertips(q), axis=0).max() < 0.001


@pytest.mark.long
@pytest.mark.parametrize("program", ["async_images.py", "render_in_thread.py"])
@pytest.mark.parametrize("drawn_before", [False, True])
def test_images_are_drawn_in_forked_workers_and_in_any_thread(program, drawn_before):
    """MuJoCo itself takes MUJOCO_GL in any letter case."""
    first = 'gymnasium.make("psmlab.envs:psmlab/Reach-v0", observation="image").reset(seed=0)' if drawn_before else ""
    code = (
        f"import gymnasium, runpy\n{first}\nrunpy.run_path({str(SAMPLES / 'inputs' / program)!r}, run_name='__main__')"
    )
    environment = os.environ | {"MUJOCO_GL": "EGL"}
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200, env=environment)
    assert shown.stdout.strip().endswith("96, 96, 3)") and "Error" not in shown.stderr, shown.stderr


def test_a_handover_scene_with_one_block_has_every_layout():
    load_scene("handover", blocks=1).write("one.toml")
    for seed in range(30):
        assert (HandoverTask(scene="one.toml").lay_out(seed).goal == HandoverTask().lay_out(seed).goal).all()


def test_reset_refuses_options_and_run_policy_has_its_layout(psmlab):
    with make("NeedlePick") as env:
        with pytest.raises(InputError, match="takes no options; got 'goal'"):
            env.reset(options={"goal": (0, 0, 0)})
        first, seen = env.reset(seed=4)[0], []
        result = env.unwrapped.run_policy(lambda shown: seen.append(shown) or np.full(5, 0.5), seconds=0.5, seed=4)
    for key in ("desired_goal", "achieved_goal"):
        assert seen[0][key] == pytest.approx(first[key])
    save_scene_run(result, "r", report=False)
    psmlab("run", "r", "--repeat", "--out", "again", "--no-report")
    assert (load_run("again").log["q"] == result.first.log["q"]).all()
