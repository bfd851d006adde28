"""The real crtk_python_client and dvrk_python, from the ROS 1 or ROS 2 workspace that is sourced."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from camera_checks import depth_errors_mm, over_a_textured_plane, write_ros_pair
from conformance.benches import ros_master
from served import Served, child, outcome

from psmlab.models.maths.spatial import pose_from_seven
from psmlab.scenarios import load_scene
from psmlab.sim import ScenePlan, load_run

PYTHON, ROS1 = os.environ.get("PSMLAB_ROS_PYTHON"), os.environ.get("ROS_VERSION") == "1"
pytestmark = [
    pytest.mark.realtime,
    pytest.mark.crtk,
    pytest.mark.skipif(
        not (PYTHON and os.environ.get("ROS_VERSION")), reason="needs a workspace: see `make test-crtk`"
    ),
]
CRTK = ("--transport", "crtk")
KINEMATICS = """
import json, sys, time, crtk, dvrk, numpy
ral = crtk.ral("psmlab_test")
arm = dvrk.psm(ral, sys.argv[1])
def ask():
    arm.check_connections()
    time.sleep(1)  # that did not wait for the services
    pose = arm.forward_kinematics(numpy.array([0.2, -0.1, 0.15, 0.5, 0.3, -0.2]))
    joints = arm.inverse_kinematics(numpy.array([0, 0, 0.12, 0, 0, 0.0]), pose)
    print(json.dumps([list(pose.p), list(joints), arm.local.forward_kinematics(numpy.zeros(4)).p[2]]))
ral.spin_and_execute(ask)
"""
STEREO = """
import sys, time, cv2, image_geometry, message_filters, numpy, rospy, tf2_ros
from sensor_msgs.msg import CameraInfo, Image
rospy.init_node("psmlab_test", anonymous=True)
frames, heard = tf2_ros.Buffer(), []
listener = tf2_ros.TransformListener(frames)
kinds = {"camera_info": CameraInfo, "image_raw": Image}
ears = [message_filters.Subscriber(f"/{sys.argv[1]}/{eye}/{k}", kinds[k]) for k in kinds for eye in ("left", "right")]
message_filters.TimeSynchronizer(ears, 10).registerCallback(lambda *four: heard.append(four))
while not heard:
    time.sleep(0.1)
model, rectified = image_geometry.StereoCameraModel(), []
model.fromCameraInfo(*heard[0][:2])
for eye, image in zip((model.left, model.right), heard[0][2:]):
    grey = cv2.cvtColor(numpy.frombuffer(image.data, "B").reshape(image.height, image.width, 3), cv2.COLOR_RGB2GRAY)
    rectified.append(grey.copy())
    eye.rectifyImage(grey, rectified[-1])
disparity = cv2.StereoBM_create(64, 15).compute(*rectified) / 16
pixels = numpy.argwhere(disparity > 0)[::20]
points = numpy.array([model.projectPixelTo3d((u, v), disparity[v, u]) for v, u in pixels]) @ numpy.array(model.left.R)
pose = frames.lookup_transform("Cart", model.tfFrame(), rospy.Time(0), rospy.Duration(10)).transform
at, turn = pose.translation, pose.rotation
numpy.savez("stereo.npz", points=points, pose=[at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w])
"""
PICK = """
import json, sys, time, crtk, dvrk, PyKDL
ral, (*turn, place) = crtk.ral("psmlab_test"), json.loads(sys.argv[2])
arm, block = dvrk.psm(ral, sys.argv[1]), crtk.measured_cp(ral.create_child(sys.argv[1] + "/object_block_1"), 5.0)
grip = PyKDL.Frame(PyKDL.Rotation(*(PyKDL.Vector(*axis) for axis in turn)), PyKDL.Vector(*place))
def pick():
    arm.check_connections()
    assert arm.enable(10) and arm.home(10)
    lying = block.measured_cp()[0]
    def go(height):
        arm.move_cp(lying * PyKDL.Frame(PyKDL.Vector(0, 0, height)) * grip).wait()
    arm.jaw.open(0.6).wait()
    go(0.02)
    go(0.0)
    arm.jaw.close().wait()
    go(0.03)
    time.sleep(1)
    print(json.dumps(list((lying.Inverse() * block.measured_cp()[0]).p)))
ral.spin_and_execute(pick)
"""


@pytest.fixture(scope="module", autouse=True)
def master():
    with ros_master():
        yield


@pytest.fixture
def served():
    """On ROS 1 through the helper, and on ROS 2 over DDS."""
    arms = []

    def start(*arguments, backend="fast", **options):
        arms.append(Served("--backend", backend, *arguments, transport="crtk" if ROS1 else "dds", **options))
        return arms[-1]

    yield start
    for arm in arms:
        arm.close()


@pytest.mark.parametrize(("controller", "worst_mm"), [("ik", 0.5), ("computed-torque", 0.05)])
def test_the_crtk_transport_runs_the_circle_at_250_hz(served, controller, worst_mm):
    psm = served("--state-rate", 250, spy=("hold",))
    out, err = psm.start_run("circle", "--controller", controller, *CRTK).communicate(timeout=120)
    assert json.loads(out)["status"] == "ok" and json.loads(out)["tip_rms_mm"] < worst_mm, out + err
    assert len(load_run("r").log["t"]) > 0.98 * 2500 and "Traceback" not in err
    psm.assert_held()


@pytest.mark.parametrize("victim", ["psmlab and its guard", "helper", "frozen helper"])
def test_whichever_process_is_left_holds_the_arm_with_no_velocity(served, victim):
    psm = served("--state-rate", 250)
    process = psm.streaming("ik", *CRTK)
    guard, helper, sent = child(process.pid, "client.guard"), child(process.pid, "ros_helper"), time.monotonic()
    for pid in [helper] if "helper" in victim else [guard, process.pid]:
        os.kill(pid, signal.SIGSTOP if "frozen" in victim else signal.SIGKILL)
    psm.assert_held()
    assert psm.first("hold") - sent < 0.1 and not any(psm.read("setpoint_js").velocity)
    if "helper" in victim:
        assert "helper process" in outcome(process)["reason"]
    else:
        process.communicate()


def test_dvrk_psm_gets_answers_from_the_kinematics_services(served, identified):
    psm, q = served(spy=()), [0.2, -0.1, 0.15, 0.5, 0.3, -0.2]
    result = subprocess.run([PYTHON, "-c", KINEMATICS, psm.name], capture_output=True, text=True, timeout=60)
    assert result.returncode == 0, result.stderr
    tip, joints, wrist = json.loads(result.stdout)
    np.testing.assert_allclose(
        [*tip, *joints, wrist], [*identified.forward_kinematics(q)[:3, 3], *q, 0.0156], atol=1e-9
    )


def test_dvrk_psm_picks_up_a_block_that_it_finds_in_the_cameras_frame(served):
    """The script is told only where to grip a block, in the block's own frame."""
    plan = ScenePlan.of(load_scene("handover", blocks=1))
    path, block = plan.first.trajectory, plan.first.trajectory.world.loose[0].pose
    grip = np.linalg.inv(block) @ plan.first.arm.forward_kinematics(path.q[path.q[:, 6].argmin()])
    psm = served("handover", "--set", "blocks=1", backend="mujoco", arm="PSM1", spy=())
    command = [PYTHON, "-c", PICK, psm.name, json.dumps(grip[:3].T.tolist())]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0 and result.stdout, result.stderr
    np.testing.assert_allclose(json.loads(result.stdout), (0, 0, 0.03), atol=0.002)


def test_a_served_endoscopes_images_reach_ros(served):
    eye = served("handover", backend="mujoco", arm="ECM", spy=())
    assert eye.read("left/image_raw", 20).value.shape == (480, 640, 3)
    assert eye.read("right/camera_info", 20).shift == pytest.approx(0.005)


@pytest.mark.skipif(not ROS1, reason="the client is written for rospy")
@pytest.mark.parametrize("calibrated", [False, True])
def test_image_geometry_and_a_block_matcher_find_a_plane(served, calibrated):
    over_a_textured_plane(write_ros_pair() if calibrated else None).write("plane.toml")
    eye = served("plane.toml", "--image-rate", 2, backend="mujoco", arm="ECM", spy=())
    eye.make_ready()
    subprocess.run([PYTHON, "-c", STEREO, eye.name], check=True, timeout=60)
    found = np.load("stereo.npz")
    error = np.median(depth_errors_mm(found["points"], pose_from_seven(found["pose"])))
    print(f"Median depth error: {error:.2f} mm, at {20 * len(found['points']) / 640 / 480:.0%} of the pixels")
    assert error < 2 and 20 * len(found["points"]) > 0.5 * 640 * 480


@pytest.mark.skipif(not os.environ.get("DVRK_SCRIPTS"), reason="set DVRK_SCRIPTS to dvrk_python's scripts folder")
@pytest.mark.parametrize(
    ("script", "in_scene"),
    [(script, None) for script in ("arm_test", "psm_test", "move_wait_test", "psm_effort_test")]
    + [("arm_test", arm) for arm in ("PSM1", "PSM2", "ECM")],
)
def test_the_dvrks_own_test_programs_pass_unmodified(served, script, in_scene):
    """They accept only the dVRK's own names, so a ROS namespace keeps this arm apart."""
    if in_scene:
        psm = served("handover", backend="mujoco", name="psmlab_test", arm=in_scene, spy=())
    else:
        psm = served(name="psmlab_test/PSM3", spy=())
    remap = ["__ns:=/psmlab_test"] if ROS1 else ["--ros-args", "-r", "__ns:=/psmlab_test"]
    command = [PYTHON, "-u", Path(os.environ["DVRK_SCRIPTS"], f"dvrk_{script}.py"), "-a", in_scene or "PSM3", *remap]
    Path("keys").write_text("\n" * 20)
    for _ in range(10):  # on ROS 2 the effort test deadlocks itself unless discovery beats its own start
        with Path("keys").open() as keys, Path("said").open("w") as said:
            process = subprocess.Popen(command, stdin=keys, stdout=said, stderr=said)
        time.sleep(6)
        if psm.state.state == "ENABLED":
            break
        process.kill()
        process.wait()
    code, said = process.wait(240), Path("said").read_text()
    assert code == 0 and "!" not in said and "Traceback" not in said, said
    assert psm.state.ready and not psm.messages("error") and True in psm.messages("goal_reached")
