"""A plan does what its file asks, or the file is refused with advice that works."""

import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from psmlab.common.errors import InputError, LimitError
from psmlab.models.geometry import HOME, JOINT_SCALE
from psmlab.scenarios import load_scenario
from support import SAMPLES

INPUTS = SAMPLES / "inputs"
QUICKLY = ("--backend", "fast", "--no-report", "--control-rate", 250, "--out", "r", "--force")


def joint_file(t, q, **settings):
    np.save("joints.npy", np.c_[t, q])
    return load_scenario("joints.npy", joints=True, **settings)


def test_separate_goals_are_refused_and_then_visited_with_a_stop_at_each(blender):
    goals = np.load(INPUTS / "pick_place_goals.npy")
    with pytest.raises(InputError, match=r"separate goals.*100% of the motion.*--stop-at-each"):
        load_scenario(INPUTS / "pick_place_goals.npy").plan(blender, 50)
    path = load_scenario(INPUTS / "pick_place_goals.npy", stop_at_each=True).plan(blender, 50)
    stops = blender.forward_kinematics(path.q[abs(path.dq).max(axis=1) < 1e-9])[:, :3, 3]
    stops = stops[np.r_[True, abs(np.diff(stops, axis=0)).max(axis=1) > 1e-9]]
    assert_allclose(stops, goals, atol=1e-9)
    assert_allclose(np.ptp(stops, axis=0), (0.1238, 0.0758, 0.05), atol=1e-4)


def test_a_goal_beyond_a_limit_is_not_smoothed_away(blender):
    goals = np.load(INPUTS / "pick_place_goals.npy")
    goals[200, 2] = -0.3
    np.save("goals.npy", goals)
    with pytest.raises(LimitError, match="insertion"):
        load_scenario("goals.npy", stop_at_each=True).plan(blender, 50)


def test_a_small_clean_chirp_is_kept(blender):
    t = np.arange(4001) / 1000
    swing = 0.002 * np.sin(2 * np.pi * (0.5 * t + 29.5 * t**2 / 8))
    scenario = joint_file(t, HOME + swing[:, None] * np.eye(7)[0])
    assert abs(scenario.replay.moved).max() < 2e-5
    assert np.ptp(scenario.plan_any_effort(blender).q[-1000:-500, 0]) == pytest.approx(0.004, rel=0.02)


def test_smoothing_0_passes_through_every_sample(blender):
    t = np.arange(200) / 50
    q = HOME + JOINT_SCALE * (0.1 * np.sin(t)[:, None] + np.random.default_rng(0).normal(0, 1e-3, (200, 7)))
    assert abs(joint_file(t, q).replay.moved).max() > 1e-3
    assert abs(joint_file(t, q, smoothing=0).replay.moved).max() < 1e-12
    assert "moved nothing" in joint_file(t, q, smoothing=0).notes()[-1]


@pytest.mark.long
@pytest.mark.parametrize(
    "arguments",
    [
        (INPUTS / "held_then_jump.npy", "--joints", "--rate", 100),
        (INPUTS / "held_then_jump.npy", "--joints", "--rate", 100, "--arm", "identified"),
        (INPUTS / "touch_poses_joints.csv", "--joints"),
        ("circle", "--duration", 1),
        ("line", "--set", "jaw=0,1,0", "--set", "jaw_times=1,1.01,1.02"),
        ("line", "--set", "jaw=0,1,0", "--duration", 0.1),
        ("crown", "--set", "depth=0.1"),
    ],
)
def test_every_remedy_that_a_refusal_advises_works_the_first_time(psmlab, arguments):
    follow_the_advice(psmlab, arguments)


@pytest.mark.parametrize("arm_name", ["blender", "identified"])
def test_the_remedies_work_on_berkeleys_goals(psmlab, data, arm_name):
    np.save("goals.npy", np.load(data / "calibration/test_commanded.npy")[1300:1600])
    follow_the_advice(psmlab, ("goals.npy", "--joints", "--rate", 200, "--arm", arm_name))


def follow_the_advice(psmlab, arguments):
    refusal = psmlab("run", *arguments, *QUICKLY, expect=2).err
    remedies = re.findall(r"--duration [\d.]*\d|--smoothing [\d.]*\d|--stop-at-each|--fit", refusal)
    assert remedies, refusal
    for remedy in remedies:
        assert psmlab("run", *arguments, *remedy.split(), *QUICKLY, "--json").json["status"] == "ok"


@pytest.mark.long
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    count=st.integers(8, 400),
    hertz=st.floats(0.05, 8),
    size=st.floats(1e-3, 0.3),
    hold=st.sampled_from([1, 1, 3, 20, 100]),
    noise=st.sampled_from([0, 1e-5, 1e-3, 0.1]),
)
def test_a_plan_stays_within_its_stated_distance_of_any_samples(blender, count, hertz, size, hold, noise):
    t, random = np.arange(count) / 50, np.random.default_rng(count)
    swing = size * np.sin(2 * np.pi * hertz * t[np.arange(count) // hold * hold, None] + np.arange(2))
    angles = swing + random.normal(0, noise, swing.shape)
    try:
        path = joint_file(t, HOME + np.pad(angles, ((0, 0), (0, 5)))).plan(blender, 2000)
    except InputError as refusal:
        assert re.search("separate goals|too fast|too abrupt|far from", str(refusal))
        return
    stated = re.search(r"angles by \S+ deg RMS and (\S+) deg at most", path.notes[-1])
    stated = np.radians(float(stated[1])) if stated else 0.0
    between_ticks = abs(np.diff(path.q[:, :2], axis=0)).max()
    distance = KDTree(path.q[:, :2]).query(angles, p=np.inf)[0].max()
    assert distance <= 1.01 * stated + between_ticks + 1e-9
    stair = abs(np.diff(swing, axis=0)).max()
    sensors_own = hold == 3 or stair < 0.002  # a slow sensor's repeats, or an encoder's counts
    assert stated <= 10 * noise + 0.02 * size + stair * sensors_own
