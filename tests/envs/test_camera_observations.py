"""Observations with cameras, their randomisation, and actions that turn the gripper about three axes."""

import pickle

import numpy as np
import pytest
from camera_checks import LEFT, write_ros, write_ros_pair
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose, assert_array_equal
from scene_checks import TASKS, episode, make
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.sim import Randomisation

CAMERAS = ("left", "right", "wrist")
NOTHING_VARIES = dict.fromkeys(Randomisation.model_fields, 0)


def test_an_observation_has_each_cameras_images_and_the_state():
    cameras = ("right", "wrist", "PSM2_wrist")
    env = make("Handover", cameras=cameras, image_size=(80, 60), observe_depth=True, observe_masks=True)
    check_env(env.unwrapped, skip_render_check=True)
    observation, _ = env.reset(seed=0)
    assert set(observation) == {"state", *(name + part for name in cameras for part in ("", "_depth", "_mask"))}
    assert observation["wrist"].shape == (60, 80, 3) and observation["state"].shape == (2 * 17 + 3,)
    for name, arm in (("wrist", "PSM1"), ("PSM2_wrist", "PSM2")):
        assert env.unwrapped.mask_labels[observation[f"{name}_mask"][-1, 40]] == arm
    view = env.unwrapped.camera_views()["right"]
    on_block = observation["right_mask"] == env.unwrapped.mask_labels.index("block 1")
    points = view.lens.rays(np.argwhere(on_block)[:, ::-1]) * observation["right_depth"][on_block, None]
    middle = view.pose[:3] @ (*points.mean(axis=0), 1)
    assert np.linalg.norm(middle - env.unwrapped.scene.objects["block 1"][:3, 3]) < 0.015


def test_the_state_has_what_the_encoders_see_and_nothing_of_the_object():
    env, plain = (make("NeedlePick", cables="berkeley", **more) for more in ({"cameras": "left"}, {}))
    poses = []
    for seed in (0, 1):
        state, seen = env.reset(seed=seed)[0]["state"], plain.reset(seed=seed)[0]
        q = env.unwrapped.scene.arms["PSM1"].state.q
        assert_allclose(state[:10], [*q, *env.unwrapped.arm.fingertips(q)], atol=1e-6)
        assert_allclose(state[10:], [1, 0, 0, 0, 0, 1, np.radians(45), *seen["desired_goal"]], atol=0.02)
        poses.append(env.unwrapped.camera_views()["left"].pose)
    assert_array_equal(*poses)
    for _ in range(30):
        ours, theirs = (one.step(plain.unwrapped.oracle()) for one in (env, plain))
        assert ours[1] == theirs[1] and ours[4]["is_success"] == theirs[4]["is_success"]
    assert_array_equal(ours[0]["state"][7:10], theirs[0]["observation"][:3])


@pytest.mark.parametrize("task", TASKS)
def test_both_eyes_see_the_goal_the_object_and_the_fingertips(task):
    env = make(task, cameras=("left",)).unwrapped
    for seed in range(8):
        setup = env.task.lay_out(seed)
        points = [setup.goal, *setup.starts, *(prop.center for prop in setup.world.loose)]
        assert env.scene.plan.endoscope.replace(width=96, height=96).view_margin(np.array(points)) > 0


def test_a_labs_calibration_is_read_once_and_gives_the_size(tmp_path):
    optics = {"endoscope_settings": {"calibration": write_ros_pair()}}
    optics["wrist_camera_settings"] = {"calibration": write_ros("wrist.yaml", LEFT), "width": 64, "height": 48}
    env = make("Reach", cameras=CAMERAS, image_size=None, **optics)
    for path in tmp_path.glob("*.yaml"):
        path.unlink()
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    assert (observation["right"].shape, observation["wrist"].shape) == ((480, 640, 3), (48, 64, 3))
    assert_allclose(env.unwrapped.camera_views()["left"].lens.intrinsics, LEFT.matrix)


def first_views(randomise, seed=0):
    env = make("NeedlePick", cameras=CAMERAS, image_size=48, randomise_images=randomise)
    return env.reset(seed=seed)[0]["state"], env.unwrapped.camera_views()


@pytest.mark.parametrize("part", Randomisation.model_fields)
def test_each_part_of_the_randomisation_changes_the_pictures_and_not_the_physics(part):
    amounts = NOTHING_VARIES | {part: getattr(Randomisation(), part)}
    (state, plain), (same_state, varied) = first_views(False), first_views(amounts)
    assert_array_equal(state, same_state)
    for name in CAMERAS:
        assert (plain[name].rgb != varied[name].rgb).mean() > 0.2
        assert np.array_equal(plain[name].pose, varied[name].pose) != part.startswith("camera")
    between_eyes = [np.linalg.solve(views["left"].pose, views["right"].pose) for views in (plain, varied)]
    assert_allclose(*between_eyes, atol=1e-12)


def test_the_seed_decides_the_looks_and_a_snapshot_keeps_them():
    assert_array_equal(first_views(NOTHING_VARIES)[1]["left"].rgb, first_views(False)[1]["left"].rgb)
    env = make("Reach", cameras=("left",), image_size=32, randomise_images=True).unwrapped
    first, other, again = (env.reset(seed=seed)[0]["left"] for seed in (5, 6, 5))
    assert np.array_equal(first, again) and abs(first.mean(axis=(0, 1)) - other.mean(axis=(0, 1))).max() > 5
    snapshot, copy = env.get_state(), pickle.loads(pickle.dumps(env))
    after = env.step(np.ones(5))[0]["left"]
    env.reset(seed=6)
    env.set_state(snapshot)
    for restored in (env, copy):
        assert_array_equal(restored.step(np.ones(5))[0]["left"], after)


@pytest.mark.parametrize("turn", [(0.5, 0, 0), (0, -0.5, 0), (0.3, 0.3, -0.4)])
def test_an_action_turns_the_gripper_about_the_scenes_axes_and_the_fingertips_stay(turn):
    env = make("Handover", cameras=("left",), image_size=16, rotation_axes=3, plants=0)
    before = env.reset(seed=0)[0]["state"][17:]
    for share in (0.5, 0.5, 0.5, 0.5, 0, 0, 0):
        after = env.step([*np.zeros(6), 1, 0, 0, 0, *np.multiply(share, turn), 1])[0]["state"][17:]
    expected = Rotation.from_rotvec(2 * 15 * np.array(turn), degrees=True).apply(before[10:16].reshape(2, 3).copy())
    assert_allclose(after[10:16], expected.ravel(), atol=0.02)
    assert_allclose(after[7:10], before[7:10], atol=5e-4)


def test_a_turn_ends_at_the_wrists_limit_with_the_fingertips_in_place():
    env = make("Reach", rotation_axes=3, plants=0)
    start = env.reset(seed=0)[0]["observation"]
    for _ in range(25):
        seen = env.step([0, 0, 0, 1, 0, 0, 1])[0]["observation"]
    assert seen.shape == (11,) and seen[10] < 0.5
    assert_allclose(seen[:3], start[:3], atol=0.002)
    for _ in range(25):
        seen = env.step(env.unwrapped.oracle())[0]["observation"]
    assert seen[10] > 0.999


@pytest.mark.parametrize("task", TASKS)
def test_each_oracle_succeeds_with_three_axes(task):
    assert episode(make(task, rotation_axes=3), seed=1)


def test_a_policy_with_three_axes_runs_outside_its_environment():
    result = make("Reach", rotation_axes=3).unwrapped.run_policy(lambda _: [0, 0, 0, 0.2, 0, 0, 1], seconds=1)
    first, last = Rotation.from_matrix(result.first.log["tip_rotation"][[0, -1]])
    assert_allclose((last * first.inv()).as_rotvec(degrees=True), (28, 0, 0), atol=3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cameras": ("lfet",)}, "Did you mean 'left'"),
        ({"cameras": ("left",), "observation": "image"}, "only one of the two"),
        ({"cameras": ("left",), "image_size": (64, 64, 3)}, "image_size"),
        ({"cameras": ("left",), "image_size": 5}, "image_size"),
        ({"observe_depth": True}, "belong to cameras"),
        ({"randomise_images": True}, "needs images"),
        ({"cameras": ("left",), "randomise_images": {"colors": 1}}, "Did you mean 'colours'"),
        ({"endoscope_settings": {"calibration": "none.yaml"}}, "no file none.yaml"),
        ({"randomize_images": True}, "Did you mean 'randomise_images'"),
        ({"family": "wide"}, "must be a PlantFamily"),
        ({"wrist_camera_settings": {"center": (0, 12, 0)}}, "in metres"),
        ({"rotation_axes": 2}, "must be 1"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make("Reach", **settings)
