import modern_robotics
import numpy as np
import pytest
import urchin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError, LimitError
from psmlab.models import JOINT_NAMES, load_arm, pose_error
from psmlab.models.geometry import HOME, LINK_NAMES
from psmlab.models.toolbox.branches import all_branches
from psmlab.models.toolbox.numerical_ik import METHODS, NotConverged, solve_ik
from psmlab.models.toolbox.representations import modified_dh, product_of_exponentials, standard_dh
from support import SAMPLES, dh_pose, random_joints

RIGHT = np.pi / 2
DVRK_TABLE = [
    (RIGHT, 0, 0, RIGHT),
    (-RIGHT, 0, 0, -RIGHT),
    (RIGHT, 0, -0.4318, 0),
    (0, 0, 0.4162, 0),
    (-RIGHT, 0, 0, -RIGHT),
    (-RIGHT, 0.0091, 0, -RIGHT),
]
DVRK_TIP = [[0, -1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 0], [0, 0, 0, 1]]


@pytest.fixture(params=[None, SAMPLES / "odd_tool.json"], ids=["needle driver", "odd tool"])
def tooled(request):
    return load_arm("identified", request.param)


def test_forward_kinematics_is_the_dvrks_dh_table(blender):
    q = random_joints(blender, 500)
    assert_allclose(blender.forward_kinematics(q), [dh_pose(DVRK_TABLE, row) @ DVRK_TIP for row in q], atol=1e-12)


def test_a_known_pose(blender):
    pose = blender.forward_kinematics([0.3, -0.2, 0.15, 1, 0.5, -0.4])
    assert_allclose(pose[:3, 3], [0.0378704, 0.0259775, -0.13484736], atol=1e-7)
    assert_allclose(pose[0, :3], [0.8164955, 0.47574681, -0.32710866], atol=1e-7)


def test_tool_offset_moves_the_tip_to_the_fingertips():
    assert_allclose(load_arm(tool_offset=0.0102).forward_kinematics(HOME)[:3, 3], [0, 0, -0.1237], atol=1e-12)


def test_every_representation_agrees_with_the_urdf(tooled):
    sweeps = [
        np.where(np.arange(7) == j, value, HOME)
        for j in range(6)
        for value in np.arange(tooled.lower[j], tooled.upper[j], 0.005 if j == 2 else np.radians(5))
    ]
    q = np.vstack([random_joints(tooled, 200), sweeps])
    robot = urchin.URDF.load(str(tooled.urdf_path))
    links = {link.name: pose for link, pose in robot.link_fk_batch(dict(zip(JOINT_NAMES, q.T, strict=True))).items()}
    models = [tooled, modified_dh(tooled), modified_dh(tooled, parallelogram=True), standard_dh(tooled)]
    for model in (*models, product_of_exponentials(tooled), product_of_exponentials(tooled, "body")):
        assert_allclose(model.forward_kinematics(q), links["tip"], atol=1e-9)
    assert_allclose(tooled.link_poses(q), np.stack([links[name] for name in LINK_NAMES], axis=1), atol=1e-9)


def test_jacobians_are_those_of_modern_robotics(blender):
    model = product_of_exponentials(blender)
    body = product_of_exponentials(blender, "body")
    spread = np.eye(6)[model.drivers]  # the pitch's three columns add up
    for q in random_joints(blender, 20):
        angles = spread @ q[:6]
        assert_allclose(
            blender.jacobian(q, "space"), modern_robotics.JacobianSpace(model.screws.T, angles) @ spread, atol=1e-12
        )
        assert_allclose(
            blender.jacobian(q, "body"), modern_robotics.JacobianBody(body.screws.T, angles) @ spread, atol=1e-12
        )


def test_analytic_and_geometric_jacobians_by_finite_differences(tooled):
    q = random_joints(tooled, 30)
    for j, step in enumerate(1e-6 * np.eye(7)[:6]):
        after, before = (tooled.forward_kinematics(q + sign * step) for sign in (1, -1))
        turns = [Rotation.from_matrix(pose[:, :3, :3]) for pose in (after, before)]
        moved = (after - before)[:, :3, 3]
        geometric = np.hstack([(turns[0] * turns[1].inv()).as_rotvec(), moved]) / 2e-6
        analytic = np.hstack([turns[0].as_euler("xyz") - turns[1].as_euler("xyz"), moved]) / 2e-6
        assert_allclose(tooled.jacobian(q, "geometric")[..., j], geometric, atol=1e-7)
        assert_allclose(tooled.jacobian(q, "analytic")[..., j], analytic, atol=1e-6)


def test_ik_round_trip_never_takes_a_wrong_branch(tooled):
    q = random_joints(tooled, 100_000)
    near = q + np.random.default_rng(1).uniform(-1, 1, q.shape) * [1, 1, 0.1, 3, 1, 1, 0]
    assert_allclose(tooled.inverse_kinematics(tooled.forward_kinematics(q), near), q, rtol=0, atol=1e-9)


def test_eubels_example_comes_back_as_itself(blender):
    q = [*np.radians([20, 22]), 0.15, *np.radians([15, 30, 25.71]), 0]
    assert_allclose(blender.inverse_kinematics(blender.forward_kinematics(q)), q, atol=1e-12)


@given(st.lists(st.floats(0, 1), min_size=7, max_size=7))
def test_ik_holds_on_the_limits_too(blender, shares):
    lower = np.maximum(blender.lower, [-9, -9, 0.0606, -9, -9, -9, -9])
    q = lower + np.array(shares) * (blender.upper - lower)
    assert_allclose(blender.inverse_kinematics(blender.forward_kinematics(q), near=q), q, atol=1e-9)


def test_ik_finds_a_tool_that_is_withdrawn_above_the_rcm(blender):
    q = [0.2, 0.3, 0.002, 0.4, 0.1, 0.2, 0]
    assert_allclose(blender.inverse_kinematics(blender.forward_kinematics(q)), q, atol=1e-9)


def test_every_branch_reaches_the_pose_and_one_is_within_limits(tooled):
    for q in random_joints(tooled, 20):
        pose = tooled.forward_kinematics(q)
        branches = all_branches(tooled, pose)
        assert len({tuple(np.delete(branch.q, 3).round(6)) for branch in branches}) == 8
        assert_allclose(tooled.forward_kinematics([branch.q for branch in branches]), [pose] * len(branches), atol=1e-9)
        for branch in branches:
            assert (not branch.ruled_out_by) == np.allclose(np.delete(branch.q - q[:6], 3), 0, atol=1e-8)


def test_ik_names_the_limit(blender):
    with pytest.raises(LimitError, match=r"pitch would be 1\.0000 rad .* 0\.9250"):
        blender.inverse_kinematics(blender.forward_kinematics([0, 1, 0.12, 0, 0, 0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda arm: arm.forward_kinematics([0, 0, 0]), "6 or 7 entries"),
        (lambda arm: arm.forward_kinematics([np.nan] * 7), "not finite"),
        (lambda arm: arm.inverse_dynamics(*np.full((3, 7), np.nan)), "not finite"),
        (lambda arm: arm.inverse_dynamics(*np.zeros((3, 6))), "7 entries"),
        (lambda arm: arm.inverse_dynamics([], [], []), "7 entries"),
        (lambda arm: arm.inverse_dynamics(np.zeros((2, 7)), np.zeros((3, 7)), np.zeros(7)), "same number"),
        (lambda arm: arm.inverse_kinematics(np.diag([1, 1, -1, 1])), "not a rotation"),
        (lambda arm: arm.jacobian(HOME, "spac"), "Did you mean 'space'"),
        (lambda arm: arm.effort_along([1, 0], *np.zeros((3, 2, 7))), "must rise"),
    ],
)
def test_bad_arguments_are_named(blender, call, message):
    with pytest.raises(InputError, match=message):
        call(blender)


@pytest.mark.parametrize("method", METHODS)
def test_numerical_ik_agrees_with_the_closed_form(blender, method):
    for q in 0.6 * (random_joints(blender, 15) - HOME) * [1, 1, 1, 0.5, 1, 1, 0] + HOME:
        pose = blender.forward_kinematics(q)
        result = solve_ik(blender, pose, method=method)
        assert_allclose(result.q, q, atol=1e-6)
        assert result.errors[0] > result.errors[-1] and result.errors[-1] <= 1e-9
        reached = blender.forward_kinematics(solve_ik(blender, pose[:3, 3], method=method).q)
        assert_allclose(reached[:3, 3], pose[:3, 3], atol=1e-9)


def test_the_hybrid_is_gradient_descent_until_the_error_is_small(blender):
    pose = blender.forward_kinematics([0.7, -0.5, 0.2, 1.0, 0.8, -0.9])
    gradient, hybrid = (solve_ik(blender, pose, method=method).errors for method in ("gradient", "hybrid"))
    switch = np.argmax(hybrid <= 0.1)
    assert_allclose(hybrid[: switch + 1], gradient[: switch + 1])
    assert switch > 1 and len(hybrid) <= switch + 5 < len(gradient)


@pytest.mark.parametrize("method", METHODS)
def test_numerical_ik_stays_within_limits_and_says_that_it_failed(blender, method):
    with pytest.raises(NotConverged, match="at its limit") as failure:
        solve_ik(blender, [0, 0, -0.4], method=method, max_iterations=200)
    assert not blender.outside_limits(failure.value.result.q).any()
    assert failure.value.result.errors[-1] > 0.16


@pytest.mark.parametrize("point", ["wrist", "tip"])
def test_a_pose_exactly_at_the_rcm_is_reached(blender, point):
    q = 0.97 * random_joints(blender, 200)
    q[:, 2] -= blender.wrist_depth(q)
    if point == "tip":
        q[:, 2], q[:, 4] = q[:, 2] - 0.0091, 0.0
    poses = blender.forward_kinematics(q)
    assert point == "wrist" or abs(poses[:, :3, 3]).max() < 1e-12
    found = blender.inverse_kinematics(poses)
    assert_allclose(blender.forward_kinematics(found), poses, atol=1e-9)
    assert not blender.outside_limits(found).any()


def test_what_is_at_the_rcm_or_absurdly_far_is_called_that(blender):
    pose = np.eye(4)
    with pytest.raises(LimitError, match="at the RCM, where the arm is singular"):
        blender.inverse_kinematics(pose)
    pose[0, 3] = 1e308
    for solve in (blender.inverse_kinematics, lambda pose: all_branches(blender, pose)):
        with pytest.raises(LimitError, match=r"1e\+308 m from the RCM"):
            solve(pose)


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, -2, 3)])
def test_the_pose_error_of_a_half_turn_is_about_its_axis(blender, axis):
    axis, pose = np.array(axis) / np.linalg.norm(axis), blender.forward_kinematics([0.3, 0.2, 0.12, 0.5, 0.1, -0.4])
    goal = pose.copy()
    goal[:3, :3] = (2 * np.outer(axis, axis) - np.eye(3)) @ pose[:3, :3]
    assert abs(pose_error(pose, goal)[:3] @ axis) == pytest.approx(np.pi)
