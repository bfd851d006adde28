"""Real ROS clients against a served arm."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from psmlab.models import JOINT_NAMES
from support import PSMLAB

pytestmark = pytest.mark.realtime
needs_crtk = pytest.mark.skipif(not find_spec("crtk"), reason="crtk_python_client cannot be imported")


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


@pytest.mark.crtk
@needs_crtk
@pytest.mark.parametrize(("controller", "worst_mm"), [("ik", 0.5), ("computed-torque", 0.05)])
def test_the_crtk_transport_runs_the_circle(serve, controller, worst_mm):
    psm = serve("--state-rate", 250, spy=("hold",))
    arguments = f"run circle --controller {controller} --arm identified --backend dvrk --transport crtk --yes --json"
    result = subprocess.run(
        [*PSMLAB, *arguments.split(), "--name", psm.name], capture_output=True, text=True, timeout=120
    )
    assert result.returncode == 0 and json.loads(result.stdout)["tip_rms_mm"] < worst_mm, result.stdout + result.stderr
    psm.assert_held()


@pytest.mark.crtk
@needs_crtk
@pytest.mark.skipif(not os.environ.get("DVRK_SCRIPTS"), reason="set DVRK_SCRIPTS to dvrk_python's scripts folder")
@pytest.mark.parametrize("script", ["dvrk_arm_test.py", "dvrk_psm_test.py"])
def test_the_dvrks_own_test_programs_pass_unmodified(serve, script):
    """They accept only the dVRK's own names, so a ROS namespace keeps this arm apart."""
    psm = serve(name="psmlab_test/PSM3", spy=())
    command = [
        sys.executable,
        Path(os.environ["DVRK_SCRIPTS"], script),
        "-a",
        "PSM3",
        "--ros-args",
        "-r",
        "__ns:=/psmlab_test",
    ]
    result = subprocess.run(command, input="\n" * 20, capture_output=True, text=True, timeout=240)
    assert result.returncode == 0 and "!" not in result.stdout and "Traceback" not in result.stderr, (
        result.stdout + result.stderr
    )
    assert psm.state.ready and not psm.messages("error") and psm.messages("goal_reached").count(True) >= 10
