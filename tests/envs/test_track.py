import pickle
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.controllers import ComputedTorque
from psmlab.envs import TrackingTask
from psmlab.scenarios import Line, Surface, World
from psmlab.sim import execute, run
from psmlab.tuning.plants import PlantFamily
from support import ROOT

NAME = "psmlab.envs:psmlab/Track-v0"
MINE = f"{ROOT}/examples/my_controller.py:MyController"
SHORT = Line(start=(0, 0, -0.12), end=(0.01, 0, -0.132), duration=1)
ACTIONS = pytest.mark.parametrize("action", ["effort", "position", "residual"])


def policy(observation):
    """A soft PD, which serves as any kind of action."""
    return 0.1 * observation[..., :7] + 0.05 * observation[..., 7:14]


def episode(env, **reset):
    seen, over = [env.reset(**reset)[0]], False
    while not over:
        observation, _, terminated, truncated, info = env.step(policy(seen[-1]))
        seen, over = [*seen, observation], terminated or truncated
    return np.array(seen), info


@ACTIONS
@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_own_checks(action):
    check_env(gymnasium.make(NAME, action=action).unwrapped)


@pytest.mark.parametrize(
    ("action", "under"), [("effort", None), ("position", None), ("residual", None), ("residual", MINE)]
)
@pytest.mark.parametrize("backend", ["fast", "pybullet"])
def test_a_policy_sees_the_same_in_a_run_as_in_the_environment(identified, action, under, backend):
    quiet = identified.parameters.replace(drives=identified.parameters.drives.replace(velocity_noise=np.full(7, 1e-9)))
    world = World(surfaces=[Surface(shape="plane", center=(0, 0, -0.14), friction=0.2)])
    settings = {
        "scenario": SHORT,
        "arm": type(identified)(quiet),
        "family": PlantFamily(velocity_noise=0),
        "world": world,
    }
    env = gymnasium.make(NAME, action=action, controller=under, **settings)
    (in_env, info), in_run, task = episode(env, options={"plant": 3}), [], env.unwrapped.task
    controller = task.as_controller(lambda observation: in_run.append(observation) or policy(observation))
    result = execute(task.on_plant(3).varied(controller=controller), backend)
    assert result.reason.endswith(info.get("reason", "")) and len(in_run) > 50
    assert action == "effort" or (result.ok and result.log["contact_force"].max() > 0.1)
    assert_allclose(in_run, in_env[: len(in_run)], atol=1e-4 if backend == "fast" else 0.05)
    assert action == "effort" or np.allclose(info["contact_force"], result.log["contact_force"][-1], atol=0.02)
    assert_allclose(result.log["user_action"], policy(np.array(in_run)))


def test_seeds_choose_the_plant_and_the_noise():
    env = gymnasium.make(NAME, scenario=SHORT)
    first, again, other = (episode(env, seed=seed)[0] for seed in (1, 1, 2))
    assert (first == again).all() and not np.allclose(first, other, atol=0.01)


def test_the_vector_form_is_many_of_the_single_one_and_starts_again_by_itself(identified):
    quiet = identified.parameters.replace(drives=identified.parameters.drives.replace(velocity_noise=np.full(7, 1e-9)))
    settings = {"scenario": SHORT, "arm": type(identified)(quiet), "family": PlantFamily(velocity_noise=0)}
    envs = gymnasium.make_vec(NAME, 3, **settings)
    observations, _ = envs.reset(seed=0, options={"plant": [4, 0, 9]})
    for _ in range(250):
        observations, rewards, terminated, truncated, _ = envs.step(policy(observations))
    assert truncated.all() and not terminated.any() and observations in envs.observation_space and (rewards > 0.3).all()
    assert_allclose(observations[2], episode(gymnasium.make(NAME, **settings), options={"plant": 9})[0][-1], atol=1e-4)
    observations, rewards, _, truncated, info = envs.step(policy(observations))
    assert not (truncated.any() or rewards.any()) and info["_plant"].all() and abs(observations[:, :3]).max() < 0.2


def test_the_monitor_ends_an_episode_for_one_plant_alone():
    envs = gymnasium.make_vec(NAME, 2, action="position", action_scale=0.5)
    envs.reset(seed=0)
    steps = (envs.step(np.outer([0, 1], np.eye(7)[0])) for _ in range(500))
    step = next(step for step in steps if step[2].any())
    assert step[2].tolist() == [False, True] and "yaw" in step[4]["reason"][1]


@pytest.mark.parametrize("under", [None, MINE])
@pytest.mark.parametrize("make", [gymnasium.make, lambda *name, **settings: gymnasium.make_vec(*name, 2, **settings)])
def test_a_copy_made_in_mid_episode_goes_on_alike(make, under):
    def steps(env, observation, count):
        for _ in range(count):
            observation = env.step(policy(observation))[0]
        return observation

    env = make(NAME, scenario=SHORT, controller=under)
    observation = steps(env, env.reset(seed=3)[0], 40)
    copy = pickle.loads(pickle.dumps(env))
    assert (steps(copy, observation, 40) == steps(env, observation, 40)).all()


def test_episodes_are_drawn_from_several_scenarios_and_can_be_cut_short():
    scenarios = [SHORT, SHORT.replace(duration=2)]
    env = gymnasium.make(NAME, scenario=scenarios)
    assert {env.reset(seed=seed)[1]["scenario"] for seed in range(10)} == {0, 1}
    assert [len(episode(env, options={"scenario": k})[0]) for k in (0, 1)] == [251, 501]
    envs = gymnasium.make_vec(NAME, 2, scenario=scenarios, max_episode_steps=300)
    envs.reset(options={"scenario": [0, 1]})
    assert np.argwhere([envs.step(np.zeros((2, 7)))[3] for _ in range(310)]).tolist() == [[249, 0], [299, 1]]


def test_a_frame_shows_the_arm_as_it_moves():
    with gymnasium.make(NAME, scenario=SHORT, render_mode="rgb_array") as env:
        env.reset(seed=0)
        first, _, last = env.render(), episode(env), env.render()
    assert first.dtype == np.uint8 and first.shape[2] == 3 and (first[60:] != last[60:]).mean() > 0.005


def test_bad_use_is_named():
    env = gymnasium.make(NAME).unwrapped
    for misuse, message in [
        (lambda: env.step(np.zeros(7)), "reset"),
        (lambda: env.reset(options={"plant": -1}), "from 0 up"),
        (lambda: env.reset() and env.step(np.zeros(6)), "shape"),
        (lambda: env.step(np.full(7, np.nan)), "not finite"),
        (lambda: gymnasium.make(NAME, action="torque"), "effort, position, residual"),
        (lambda: gymnasium.make(NAME, controller="ik"), "sends efforts"),
        (lambda: run("line", env.task.as_controller(policy)), "made for 250 Hz"),
    ]:
        with pytest.raises(InputError, match=message):
            misuse()


def test_a_base_controller_looks_ahead_from_the_present_tick_of_each_episode():
    present, expected = [], []

    class Foresees(ComputedTorque):
        def step(self, state, reference):
            present.append(reference.q.copy())
            expected.append(self.reference_ahead(10 * self.dt).q)
            return super().step(state, reference)

    env = gymnasium.make(NAME, scenario=SHORT, controller=Foresees)
    for plant in range(2):
        present.clear()
        expected.clear()
        episode(env, options={"plant": plant})
        assert len(present) > 200 and np.ptp(present, axis=0).max() > 0.01
        assert_allclose(expected[-200:-10], present[-190:], atol=1e-12)


def test_a_world_is_checked_on_each_plant_and_not_only_on_the_nominal_arm():
    """A lighter plant bears less damping in a physics step."""
    wall = Surface(shape="plane", center=(0, 0, -0.2), damping=1000)
    with pytest.raises(InputError, match="too strongly damped") as refusal:
        TrackingTask("line", world=World(surfaces=[wall]))
    damping = float(re.search(r"damping to (\S+)", str(refusal.value))[1]) / 0.954  # the advice has 5% in hand
    light = PlantFamily(mass_spread=0.5, max_payload=0)
    task = TrackingTask("line", family=light, world=World(surfaces=[wall.replace(damping=damping)]))
    with pytest.raises(InputError, match="too strongly damped"):
        for index in range(30):
            task.on_plant(index)


def test_a_list_of_seeds_gives_each_environment_the_episode_of_a_single_one():
    vector, single = gymnasium.make_vec("psmlab.envs:psmlab/Track-v0", 3), gymnasium.make("psmlab.envs:psmlab/Track-v0")
    _, info = vector.reset(seed=[5, 6, 5])
    assert info["plant"][1] == single.reset(seed=6)[1]["plant"]
    for _ in range(5):
        observations, alone = vector.step(np.zeros((3, 7)))[0], single.step(np.zeros(7))[0]
    assert (observations[0] == observations[2]).all() and observations[1] == pytest.approx(alone, abs=1e-5)
    with pytest.raises(InputError, match="one for each of the 3"):
        vector.reset(seed=[1, 2])


def test_a_reset_mask_leaves_the_other_environments_alone():
    masked, plain = (gymnasium.make_vec("psmlab.envs:psmlab/Track-v0", 3) for _ in range(2))
    for env in (masked, plain):
        first, _ = env.reset(seed=[1, 2, 3])
        for _ in range(20):
            env.step(np.zeros((3, 7)))
    observations, info = masked.reset(seed=[1, 2, 3], options={"reset_mask": np.array([False, True, False])})
    assert (observations[1] == first[1]).all() and info["_plant"].tolist() == [False, True, False]
    after, undisturbed = (env.step(np.zeros((3, 7)))[0] for env in (masked, plain))
    assert (after[::2] == undisturbed[::2]).all() and (after[1] != undisturbed[1]).any()
