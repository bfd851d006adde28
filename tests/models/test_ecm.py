import pickle

import numpy as np
import pytest
from scene_checks import ecm_gap

from psmlab.common.errors import InputError
from psmlab.models import ecm, load_arm
from psmlab.models.mechanisms import ECM, mechanism_named

JOINTS = np.random.default_rng(1).uniform(ecm.LOWER + 0.05, ecm.UPPER - 0.05, (20, 4))


def test_the_camera_is_where_the_dvrks_table_puts_it():
    assert ecm_gap() < 1e-9 and ecm_gap(right_angle=1.5708) < 2e-5


@pytest.mark.parametrize("scope", ["straight", "up", "down"])
def test_inverse_kinematics_undoes_it(scope):
    for q in JOINTS:
        np.testing.assert_allclose(ecm.inverse_kinematics(ecm.forward_kinematics(q, scope), scope), q, atol=1e-12)


def test_an_angled_scope_looks_30_degrees_up_or_down_in_its_picture():
    straight = ecm.forward_kinematics(JOINTS[0])
    for scope, rise in (("up", 0.5), ("down", -0.5)):
        assert ecm.forward_kinematics(JOINTS[0], scope)[:3, 2] @ straight[:3, 1] == pytest.approx(rise)


def test_the_jacobian_is_the_derivative():
    for q, (j, step) in zip(JOINTS, enumerate(1e-7 * np.eye(4)), strict=False):
        twist = (ecm.forward_kinematics(q + step) @ np.linalg.inv(ecm.forward_kinematics(q)) - np.eye(4)) / 1e-7
        np.testing.assert_allclose(
            ecm.space_jacobian(q)[:, j], twist[[2, 0, 1, 0, 1, 2], [1, 2, 0, 3, 3, 3]], atol=1e-6
        )


def test_it_is_a_mechanism_with_four_joints_and_no_motors():
    assert mechanism_named("ecm") is ECM is pickle.loads(pickle.dumps(ECM))
    assert ECM.joint_units == ("rad", "rad", "m", "rad") and ECM.tip_joints == 4 and not ECM.actuators


def test_an_arm_file_cannot_give_it_dynamics(tmp_path):
    load_arm("mtmr").parameters.write(path := tmp_path / "ecm.toml")
    path.write_text(path.read_text().replace('mechanism = "mtmr"', 'mechanism = "ecm"'))
    with pytest.raises(InputError, match="only the kinematics of the ECM"):
        load_arm(path)
