"""The MTM's kinematics and dynamics, against the dVRK's table, Pinocchio and finite differences."""

import json5
import numpy as np
import pytest
from mtm_checks import MTM_TABLE, joints_within_limits, pinocchio_gap, states_within_limits, table_gap
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError, LimitError
from psmlab.models import pose_error
from psmlab.models.maths.spatial import adjoint, make_pose, roll_pitch_yaw
from psmlab.models.mechanisms.mtm import PLATFORM, WRIST_ROLL, WRIST_YAW


def test_forward_kinematics_is_the_dvrks_dh_table(mtm):
    assert table_gap(mtm) < 1e-9 and table_gap(mtm, right_angle=1.5708) < 5e-5


def test_the_table_the_limits_and_the_coupling_are_those_of_the_dvrks_file(mtm, data):
    file = json5.loads((data / f"dvrk/{mtm.name.upper()}.json").read_text())
    links = file["DH"]["links"]
    rows = [[link[key] for key in ("alpha", "A", "D", "offset")] for link in links]
    assert_allclose(rows, np.multiply(MTM_TABLE, (1.5708, 1, 1, 1.5708)), atol=1e-12)
    assert [link["name"] for link in links] == list(mtm.mechanism.joint_names)
    for key, ours in (("qmin", mtm.lower), ("qmax", mtm.upper), ("ftmax", mtm.effort_limit)):
        assert_allclose(ours, [link[key] for link in links], atol=1e-4)
    assert_allclose(mtm.mechanism.coupling, file["coupling"]["ActuatorToJointPosition"])


def test_rnea_is_pinocchios_on_the_same_urdf(mtm):
    assert pinocchio_gap(mtm) < 1e-9


def test_every_jacobian_is_the_derivative(mtm):
    q, dq, _ = states_within_limits(mtm, 20)
    pose, before, after = (mtm.forward_kinematics(q + step * dq) for step in (0, -1e-6, 1e-6))
    geometric = pose_error(before, after) / 2e-6
    body = np.hstack([np.einsum("nji,nj->ni", pose[:, :3, :3], part) for part in np.hsplit(geometric, 2)])
    angle_rates = (roll_pitch_yaw(after[:, :3, :3]) - roll_pitch_yaw(before[:, :3, :3])) / 2e-6
    twists = {
        "geometric": geometric,
        "body": body,
        "space": np.einsum("nij,nj->ni", adjoint(pose), body),
        "analytic": np.c_[angle_rates, geometric[:, 3:]],
    }
    for frame, twist in twists.items():
        assert_allclose(np.einsum("nij,nj->ni", mtm.jacobian(q, frame), dq), twist, atol=1e-6)
    assert_allclose(mtm.tip_jacobian(q), mtm.jacobian(q, "geometric"), atol=1e-12)
    rate = (mtm.tip_jacobian(q + 1e-6 * dq) - mtm.tip_jacobian(q - 1e-6 * dq)) / 2e-6
    assert_allclose(mtm.tip_jacobian_rate(q, dq), rate, atol=1e-7)


@pytest.mark.parametrize("hinted", [False, True])
def test_inverse_kinematics_reaches_every_reachable_pose_within_the_limits(mtm, hinted):
    q = joints_within_limits(mtm, 5000)
    poses = mtm.forward_kinematics(q)
    found = mtm.inverse_kinematics(poses, near=q if hinted else None)
    assert_allclose(mtm.forward_kinematics(found), poses, atol=1e-9)
    assert_allclose(found[:, :PLATFORM], q[:, :PLATFORM], atol=1e-9)
    assert not mtm.outside_limits(found).any()


def test_the_platform_turns_so_that_the_wrist_yaw_stays_at_zero(mtm):
    """That holds unless the handle is within 30 degrees of the platform's axis, or the platform is at a limit."""
    q = joints_within_limits(mtm, 2000)
    q = q[np.hypot(np.sin(q[:, WRIST_YAW]), np.cos(q[:, WRIST_YAW]) * np.cos(q[:, 4])) > 0.5]
    found = mtm.inverse_kinematics(mtm.forward_kinematics(q), near=q)
    is_free = (found[:, PLATFORM] > mtm.lower[PLATFORM]) & (found[:, PLATFORM] < mtm.upper[PLATFORM])
    assert is_free.mean() > 0.8 and abs(found[is_free, WRIST_YAW]).max() < 1e-9


def test_joints_with_the_platform_out_of_the_way_come_back_as_they_were(mtm):
    q = joints_within_limits(mtm, 2000)
    q[:, WRIST_YAW] = 0.0
    assert abs(q[:, WRIST_ROLL]).max() > 2 * np.pi
    assert_allclose(mtm.inverse_kinematics(mtm.forward_kinematics(q), near=q), q, atol=1e-7)


def test_the_platform_does_not_whirl_as_the_handle_passes_beside_its_axis(mtm):
    q = np.tile(mtm.mechanism.home, (400, 1))
    q[:, 4], q[:, WRIST_YAW] = np.linspace(0.5, 2.6, len(q)), 0.02
    path = [q[0]]
    for pose in mtm.forward_kinematics(q):
        path.append(mtm.inverse_kinematics(pose, near=path[-1]))
    assert abs(np.diff(path[1:], axis=0)).max() < 0.05


@pytest.mark.parametrize(
    ("position", "joint"),
    [
        ((0, -0.9, 0), "elbow_pitch"),
        ((0, 0, 0), "elbow_pitch"),
        ((0, 0.4, -0.1), "outer_yaw"),
        ((0, -0.2, 0.4), "shoulder_pitch"),
    ],
)
def test_a_pose_out_of_reach_names_the_joint_and_its_limits(mtm, position, joint):
    home = mtm.forward_kinematics(mtm.mechanism.home)
    with pytest.raises(LimitError, match=rf"Pose 1 is out of reach: .*{joint} would be .* outside its limits of"):
        mtm.inverse_kinematics([home, make_pose(home[:3, :3], position)])


def test_six_joints_are_not_enough(mtm):
    with pytest.raises(InputError, match=r"7 entries \(outer_yaw, .*wrist_roll\)"):
        mtm.forward_kinematics(np.zeros(6))
