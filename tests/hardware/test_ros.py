"""A real rclpy against a served arm."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from psmlab.models import JOINT_NAMES

pytestmark = [
    pytest.mark.realtime,
    pytest.mark.ros,
    pytest.mark.skipif(not os.environ.get("PSMLAB_ROS_PYTHON"), reason="needs rclpy: run `make test-ros`"),
]
LOOK = """
import json, sys, rclpy
from sensor_msgs.msg import CameraInfo, Image
rclpy.init()
node, images, lenses = rclpy.create_node("psmlab_test"), [], []
node.create_subscription(Image, f"/{sys.argv[1]}/left/image_raw", images.append, 2)
node.create_subscription(CameraInfo, f"/{sys.argv[1]}/right/camera_info", lenses.append, 2)
while len(images) < 5 or not lenses:
    rclpy.spin_once(node)
print(json.dumps([images[-1].encoding, len(images[-1].data), -lenses[-1].p[3] / lenses[-1].k[0]]))
"""


def test_an_rclpy_node_reads_the_joints_and_moves_the_arm(serve, identified):
    psm = serve(spy=())
    psm.make_ready()
    command = [os.environ["PSMLAB_ROS_PYTHON"], Path(__file__).with_name("rclpy_node.py"), psm.name]
    seen = json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=90).stdout)
    assert seen["names"] == list(JOINT_NAMES[:6])
    assert_allclose(seen["before"][:3], [0, 0, 0.12], atol=0.003)
    assert_allclose([seen["after"][:3], psm.q[:3]], [[0.2, -0.1, 0.15]] * 2, atol=0.003)
    assert seen["z"] == pytest.approx(identified.forward_kinematics(seen["after"])[2, 3], abs=1e-5)


def test_an_rclpy_node_gets_a_served_scenes_images(serve):
    """Each is hundreds of fragments, of which some are lost and sent again."""
    command = [os.environ["PSMLAB_ROS_PYTHON"], "-c", LOOK, serve("handover", arm="ECM", spy=()).name]
    seen = json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=60).stdout)
    assert seen == ["rgb8", 640 * 480 * 3, pytest.approx(0.005)]
