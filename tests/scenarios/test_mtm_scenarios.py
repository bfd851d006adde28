"""Planning for an MTM: where the PSM's paths go, the platform's motion, and what is refused."""

import numpy as np
import pytest

from psmlab.common.errors import InputError, LimitError
from psmlab.models import load_arm
from psmlab.scenarios import (
    STANDARD,
    Circle,
    PointToPoint,
    Step,
    Waypoints,
    fit_scenario,
    load_scenario,
    load_world,
)
from psmlab.scenarios.planning.feasibility import SPEED_ALLOWANCE

FORWARD = (90, 0, 0)  # the tilt that turns the handle from pointing down to pointing away from the operator


@pytest.fixture(scope="module")
def mtmr():
    return load_arm("mtmr")


@pytest.mark.parametrize("hand", ["mtmr", "mtml"])
@pytest.mark.parametrize("name", STANDARD)
def test_a_standard_path_keeps_its_shape_on_either_hand(hand, name):
    arm, scenario = load_arm(hand), load_scenario(name)
    path = scenario.plan(arm, 20)
    poses, drawn = arm.forward_kinematics(path.q), scenario.tip_motion(path.t.clip(0, scenario.natural_duration())).pose
    assert np.allclose(poses[:, :3, :3], drawn[:, :3, :3], atol=1e-9)
    assert np.allclose(poses[:, :3, 3] - drawn[:, :3, 3], (0, -0.407, 0.046), atol=1e-9)
    assert path.notes == ("The path lay in a PSM's workspace, so it was moved by (0, -407, 46) mm into this arm's.",)


def test_a_path_is_moved_only_once_and_only_from_a_psms_workspace(mtmr, blender):
    moved = Circle().for_arm(mtmr)
    assert moved.for_arm(mtmr) is moved
    for scenario, arm in ((Circle(), blender), (Circle(center=(0, -0.4, -0.1)), mtmr)):
        assert scenario.for_arm(arm) is scenario


def test_the_platform_follows_the_handle_and_its_rates_are_the_true_derivatives(mtmr):
    points = [(0.0, -0.42, -0.08), (0.05, -0.38, -0.05), (-0.04, -0.4, -0.1)]
    path = Waypoints(points=points, tilts=[FORWARD, (70, 20, 60), (100, -30, -40)], timing="quintic").plan(mtmr)
    assert np.ptp(path.q[:, 3]) > 1.5
    assert abs(path.q[:, 5]).max() < 1e-9  # the wrist's yaw stays in the middle of its range
    for signal, rate in ((path.q, path.dq), (path.dq, path.ddq)):
        assert np.allclose(np.gradient(signal, path.t, axis=0)[1:-1], rate[1:-1], atol=1e-3)


@pytest.mark.parametrize("name", ["point-to-point", "joint-spline", "sweep", "step", "chirp"])
def test_a_motion_of_the_joints_starts_at_the_mtms_home(mtmr, name):
    path = load_scenario(name).plan(mtmr, 100)
    assert np.allclose(path.q[0], mtmr.mechanism.home)
    assert np.ptp(path.q[:, 0]) > 0


def test_joint_positions_that_were_given_are_kept(mtmr):
    start, end = (0.1, 0.2, 0.1, 0, 0, 0, 0), (0.2, 0.3, 0.0, 0.5, 0.4, 0.1, 2.0)
    assert np.allclose(PointToPoint(start=start, end=end).plan(mtmr, 10).q[[0, -1]], [start, end])


def test_a_joint_is_named_as_on_its_own_arm(mtmr, blender):
    step = Step(joint="wrist_platform", size=0.01)
    assert np.allclose(np.ptp(step.plan(mtmr, 10).q, axis=0), 0.01 * np.eye(7)[3])
    with pytest.raises(InputError, match="Unknown PSM joint 'wrist_platform'"):
        step.plan(blender)
    with pytest.raises(InputError, match="Unknown MTM joint 'insertion'"):
        Step(joint="insertion").plan(mtmr)


def test_a_path_out_of_reach_is_refused_and_can_be_fitted(mtmr):
    large = Circle(radius=0.25)
    with pytest.raises(LimitError, match=r"shoulder_pitch would be .* --fit"):
        large.plan(mtmr, 10)
    fitted = fit_scenario(mtmr, large)
    q = fitted.plan(mtmr, 100).q
    assert np.minimum(q - mtmr.lower, mtmr.upper - q).min() == pytest.approx(0.01, abs=0.002)


def test_the_fastest_timing_keeps_each_motor_within_its_share(mtmr):
    path = Circle(fastest=0.6).plan(mtmr)
    efforts = mtmr.effort_along(path.t, path.q, path.dq, path.ddq) + path.ddq @ mtmr.apparent_inertia
    shoulder_motor = efforts[:, 1] - efforts[:, 2] + 0.6697 * efforts[:, 3]
    assert path.t[-1] < 2
    assert 0.54 < abs(shoulder_motor).max() / 1.46377848 < 0.61
    assert (abs(path.dq) <= 0.61 * SPEED_ALLOWANCE * mtmr.speed_limit).all()


@pytest.mark.parametrize(
    ("scenario", "subject"),
    [
        (lambda: load_scenario("wipe"), "The scenario 'wipe'"),
        (lambda: load_scenario("peg-transfer"), "The scenario 'peg-transfer'"),
        (lambda: Circle(jaw=0.3), "The setting `jaw`"),
        (lambda: Circle(relax_orientation=True), "--relax-orientation"),
        (lambda: Circle().in_world(load_world("peg-transfer")), "A world with objects"),
    ],
)
def test_what_needs_an_instrument_says_so(mtmr, scenario, subject):
    with pytest.raises(InputError, match=f"{subject} applies only to a PSM. The arm 'mtmr' is an MTM"):
        scenario().plan(mtmr)


@pytest.mark.parametrize("other_column", ["mtmr_clutch", "MTML/gripper", "mtmr_q1"])
def test_a_psms_table_stays_a_psms_beside_a_column_of_its_master(blender, tmp_path, other_column):
    t = np.linspace(0, 3, 301)
    q = np.outer(1 - np.cos(t), (0.1, 0.1, 0.01, 0, 0, 0, 0)) + blender.mechanism.home
    header = ",".join(["t", *(f"q{k}" for k in range(1, 8)), other_column])
    np.savetxt(tmp_path / "log.csv", np.c_[t, q, 0 * t], delimiter=",", header=header, comments="")
    assert np.allclose(load_scenario(tmp_path / "log.csv").plan(blender, 100).q[-1], q[-1], atol=1e-3)
