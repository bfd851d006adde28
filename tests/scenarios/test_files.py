"""Scenarios that follow users' data."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.scenarios import Circle, JointSpline, Waypoints, load_scenario
from psmlab.sim import run


def save(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), delimiter=",", header=header, comments="")
    return name


@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
@pytest.mark.parametrize("name", ["Path_full_circle.csv", "Path_full_line.csv"])
def test_matlabs_rounded_paths_run_with_no_spikes(data, psmlab, blender, name, controller):
    result = psmlab(
        "run",
        data / "paths" / name,
        "--duration",
        10,
        "--controller",
        controller,
        "--out",
        "r",
        "--no-report",
        "--json",
    )
    assert result.json["tip_rms_mm"] < 0.01 and result.json["duration_s"] == 10
    effort, exact = np.load("r/log.npz")["effort"], Circle().plan(blender)
    smooth = blender.inverse_dynamics(exact.q, exact.dq, exact.ddq)
    assert (abs(np.diff(effort[200:], axis=0)).max(axis=0) <= 2 * abs(np.diff(smooth, axis=0)).max(axis=0) + 1e-3).all()


def test_a_path_ten_times_life_size_is_refused_with_a_hint(data, psmlab):
    assert re.search(
        "out of reach.*units", psmlab("run", data / "paths/Path_circle.csv", "--duration", 10, expect=2).err
    )


@pytest.mark.parametrize("timed", [True, False])
def test_noisy_human_motion_that_pauses_and_repeats_runs_smoothly(ideal, timed):
    drawn = Waypoints(
        points=[(0, 0, -0.1), (0.04, 0, -0.1), (0.04, 0.04, -0.12)], timing="quintic", speed=0.05, acceleration=0.1
    )
    clean = drawn.sample_poses(400)[:, :3, 3]
    clean = np.vstack([clean[:200], [clean[200]] * 100, clean[200:]])
    noisy = np.repeat((clean + np.random.default_rng(0).normal(0, 3e-4, clean.shape))[::2], 2, axis=0)
    name = save("hand.csv", "t,x,y,z", np.arange(500) / 100, noisy) if timed else save("hand.csv", "x,y,z", noisy)
    result = run(load_scenario(name, duration=5), arm=ideal, backend="fast")
    assert result.ok and measure(result).tip_max_mm < 0.05
    assert (abs(np.diff(result.log["effort"], axis=0)) / ideal.effort_limit).max() < 0.01
    assert float(re.search(r"moved the path by ([\d.]+) mm RMS", result.notes[-1])[1]) == pytest.approx(0.52, abs=0.1)
    assert np.linalg.norm(result.log["tip"][::20, None] - clean, axis=2).min(axis=1).max() < 0.001


@pytest.mark.parametrize("order", ["xyzw", "wxyz"])
def test_poses_take_their_quaternion_order_from_the_header(blender, order):
    path = JointSpline().plan(blender, 100)
    poses = blender.forward_kinematics(path.q)
    turns = Rotation.from_matrix(poses[:, :3, :3]).as_quat(scalar_first=order == "wxyz")
    turns[::3] *= -1
    name = save(
        "poses.csv",
        f"t,x,y,z,{','.join('q' + axis for axis in order)},jaw",
        path.t,
        poses[:, :3, 3],
        turns,
        path.q[:, 6],
    )
    planned = load_scenario(name).plan(blender, 100)
    assert_allclose(planned.q[60:-60], path.q[60:-60], atol=1e-4)
    assert_allclose(np.gradient(planned.dq, planned.t, axis=0)[60:-60], planned.ddq[60:-60], atol=0.005)
    assert_allclose(np.gradient(planned.q, planned.t, axis=0)[1:-1], planned.dq[1:-1], atol=1e-3)


def test_joints_in_degrees_and_millimetres_at_a_stated_rate(blender):
    path = JointSpline().plan(blender, 50)
    np.save("joints.npy", path.q * np.where(np.arange(7) == 2, 1e3, 180 / np.pi))
    planned = load_scenario("joints.npy", joints=True, degrees=True, units="mm", rate=50).plan(blender, 50)
    assert_allclose(planned.q[30:-30], path.q[30:-30], atol=1e-4)


def test_a_recording_that_starts_at_speed_is_eased_into(blender):
    t = np.linspace(0, 2, 200)
    path = load_scenario(save("fast.csv", "t,x,y,z", t, 0.03 * np.sin(5 * t), 0 * t, 0 * t - 0.12)).plan(blender)
    assert (
        path.t[-1] == pytest.approx(2.5) and abs(path.dq[[0, -1]]).max() < 1e-9 and "0.5 s was added" in path.notes[0]
    )


@pytest.mark.parametrize("count", [2, 3, 5])
def test_a_few_rows_are_via_points(blender, count):
    points = np.array([(0, 0, -0.1), (0.03, 0, -0.1), (0.03, 0.03, -0.1), (0, 0.03, -0.1), (0, 0, -0.12)])[:count]
    tips = blender.forward_kinematics(load_scenario(save("few.csv", "x,y,z", points)).plan(blender).q)[:, :3, 3]
    assert np.linalg.norm(tips[:, None] - points, axis=2).min(axis=0).max() < 2e-5
    assert abs(tips - points.mean(axis=0)).max() < 0.04


def test_a_joint_recorded_just_past_its_limit_is_drawn_in(identified):
    t = np.linspace(0, 4, 400)
    q = np.array([0, 0, 0.12, 0, 0, 0, 0]) + np.outer(1.405 * np.sin(np.pi * t / 4) ** 2, np.eye(7)[6])
    result = run(save("jaw.csv", "t,q1,q2,q3,q4,q5,q6,q7", t, q), "ik", arm=identified, backend="fast")
    assert result.ok and "jaw went slightly past a limit" in result.notes[-1]


def test_a_trackers_dropout_is_refused_by_its_row(blender):
    points = np.linspace((0, 0, -0.1), (0.05, 0, -0.1), 100)
    points[40] = 0
    with pytest.raises(InputError, match="sample 41 jumps"):
        load_scenario(save("drop.csv", "x,y,z", points), rate=20).plan(blender)


def test_a_scenario_file_finds_its_data_beside_it(tmp_path, blender):
    (tmp_path / "lab").mkdir()
    save("lab/path.csv", "", [(0, 0, -100), (10, 0, -100)])
    (tmp_path / "lab/path.toml").write_text('file = "path.csv"\nunits = "mm"\nduration = 2')
    assert load_scenario("lab/path.toml").plan(blender).t[-1] == 2
