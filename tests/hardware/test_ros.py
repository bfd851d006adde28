"""A real rclpy against a served arm."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from psmlab.models import JOINT_NAMES

pytestmark = pytest.mark.realtime


@pytest.mark.ros
@pytest.mark.skipif(not os.environ.get("PSMLAB_ROS_PYTHON"), reason="needs rclpy: run `make test-ros`")
def test_an_rclpy_node_reads_the_joints_and_moves_the_arm(serve, identified):
    psm = serve(spy=())
    psm.make_ready()
    command = [os.environ["PSMLAB_ROS_PYTHON"], Path(__file__).with_name("rclpy_node.py"), psm.name]
    seen = json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=90).stdout)
    assert seen["names"] == list(JOINT_NAMES[:6])
    assert_allclose(seen["before"][:3], [0, 0, 0.12], atol=0.003)
    assert_allclose([seen["after"][:3], psm.q[:3]], [[0.2, -0.1, 0.15]] * 2, atol=0.003)
    assert seen["z"] == pytest.approx(identified.forward_kinematics(seen["after"])[2, 3], abs=1e-5)
