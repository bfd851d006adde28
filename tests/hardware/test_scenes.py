"""A served scene, and a scene's run on real arms: on simulated time, and then over DDS."""

import json

import cv2
import gymnasium
import numpy as np
import pytest
from camera_checks import (
    LEFT,
    RIGHT,
    R,
    T,
    depth_errors_mm,
    over_a_textured_plane,
    rectification,
    write_opencv,
    write_ros_pair,
)
from cyclonedds.idl import Endianness, IdlStruct
from numpy.testing import assert_allclose
from virtual.scene_lab import SceneLab

from psmlab.common.errors import InputError, PsmlabError
from psmlab.hardware import DvrkBackend
from psmlab.hardware.client.approach_path import ApproachPlanner
from psmlab.hardware.served.pictures import stereo_info
from psmlab.hardware.transports.dds_types import dds_type
from psmlab.hardware.transports.messages import decode, encode
from psmlab.hardware.transports.topics import Joints, Stamped
from psmlab.models import ecm
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose
from psmlab.scenarios import Endoscope, PointToPoint, Prop, Psm, SceneFile, World, load_scene
from psmlab.sim import Experiment, LiveSource, Scene, ScenePlan, execute, run_scene
from psmlab.sim.scene.clearance import Workcell
from support import wait_until

LINE = {"kind": "line", "start": (0, 0, -0.1135), "end": (0.01, 0, -0.1135), "duration": 2}
PAIR = SceneFile(arms=[Psm(name=f"PSM{k}", center=(x, 0, 0.2), scenario=LINE) for k, x in ((1, 0.1), (2, -0.1))])
ONE_BLOCK = load_scene("handover", blocks=1)


@pytest.fixture
def open_scene():
    labs = []
    yield lambda scene: labs.append(SceneLab(scene)) or labs[-1]
    for lab in labs:
        lab.close()


def start(lab, scene, controller="ik", **options):
    lab.launch(lambda: run_scene(scene, controller, backends=lab.backends(**options), control_rate=250))


def test_poses_are_in_the_cameras_frame_and_follow_the_ecm(open_scene):
    lab = open_scene(ONE_BLOCK)
    lab.make_ready("PSM1", "PSM2", "ECM")
    block, seen = lab.served.scene.objects["block 1"], []
    for joints in ((0, 0, 0.09, 0), (0.2, -0.1, 0.07, 0.3)):
        lab.send("ECM", "move_jp", Joints(0, joints), 1.5)
        assert_allclose(camera := lab.read("ECM", "measured_cp").value, ONE_BLOCK.endoscope.camera(joints), atol=1e-9)
        for psm in ONE_BLOCK.arms:
            tip, local = lab.read(psm.name, "measured_cp"), lab.read(psm.name, "local/measured_cp")
            assert tip.frame == "ECM"
            assert_allclose(camera @ tip.value, psm.pose @ local.value, atol=1e-3)
            assert_allclose(camera @ lab.read(psm.name, "object_block_1/measured_cp").value, block, atol=1e-3)
        seen.append(tip.value)
    assert np.linalg.norm((seen[1] - seen[0])[:3, 3]) > 0.01
    goal = lab.read("PSM2", "setpoint_cp").value + np.outer((0, 0.005, 0, 0), (0, 0, 0, 1))
    lab.send("PSM2", "move_cp", Stamped(0, goal), 1.0)
    assert_allclose(lab.read("PSM2", "measured_cp").value[:3, 3], goal[:3, 3], atol=5e-4)


def test_the_ecm_takes_positions_within_its_limits_and_speeds(open_scene):
    lab = open_scene(PAIR)
    scope, home = lab.served.scene.endoscope, (0, 0, 0.09, 0)
    lab.send("ECM", "servo_jp", Joints(0, (0.1, 0, 0.09, 0)), 0.1)
    assert tuple(scope.q) == home and "not enabled and homed" in lab.messages("ECM", "warning")[-1]
    lab.make_ready("ECM")
    lab.send("ECM", "servo_jp", Joints(0, (0, 0, -1, 0)), 0.5)
    assert scope.q[2] == pytest.approx(0.09 - 0.5 * ecm.SPEED[2], abs=2e-4) and scope.goal[2] == ecm.LOWER[2]
    lab.send("ECM", "hold")
    held = scope.q
    lab.send("ECM", "move_jr", Joints(0, (0.1, 0, 0, 0)), 1.0)
    assert_allclose(lab.read("ECM", "measured_js").position, np.add(held, (0.1, 0, 0, 0)), atol=1e-9)
    lab.send("ECM", "move_cp", Stamped(0, scope.settings.camera(goal := (-0.1, 0.1, 0.08, 0.2))), 1.5)
    assert_allclose(scope.q, goal, atol=1e-9)
    lab.send("ECM", "move_jp", Joints(0, (0.0,) * 6))
    lab.send("ECM", "servo_jf", Joints(0, effort=(1.0,) * 4), 2.0)
    assert "6 positions, not 4" in lab.messages("ECM", "error")[-1]
    assert "no dynamics" in lab.messages("ECM", "warning")[-1]
    assert lab.messages("ECM", "goal_reached") == [True, True, False]
    assert_allclose(scope.q, goal, atol=1e-9)


def test_the_ecm_refuses_a_ratio_that_is_out_of_range(open_scene):
    lab = open_scene(PAIR)
    lab.send("ECM", "trajectory_j/set_ratio", 1.5)
    assert "at most 1; got 1.5" in lab.messages("ECM", "warning")[-1]


def test_an_arm_goes_to_its_start_around_one_that_stands_in_its_way(open_scene):
    far = LINE | {"start": (0.07, 0, -0.13), "end": (0.07, 0.005, -0.13), "duration": 0.5}
    other = Psm(name="PSM2", center=(0.025, 0.1, 0.1), rotation=(-90, 0, 0))
    scene, forces = SceneFile(arms=[Psm(name="PSM1", center=(0, 0, 0.2), scenario=far), other]), []
    lab = open_scene(scene)
    lab.make_ready("PSM1", "PSM2")
    start(lab, scene)
    while lab.result is None:
        lab.wait(0.01)
        forces.append(np.linalg.norm(lab.served.scene.arms["PSM1"].contact_force))
    assert lab.finish().first.ok and max(forces) == 0


def test_real_arms_refuse_an_overlap_unless_it_is_allowed(open_scene):
    crowded = PAIR.replace(arms=[PAIR.arms[0], PAIR.arms[1].replace(center=(-0.05, 0, 0.2))])
    lab, plans = open_scene(crowded), []
    with pytest.raises(InputError, match=r"Bodies overlap: PSM1's .* --allow-overlap"):
        run_scene(crowded, "ik", backends=lab.backends(), control_rate=250)
    assert not lab.commands()
    start(lab, crowded, confirm=lambda plan: not plans.append(plan), allow_overlap=True)
    result = lab.finish().first
    assert result.ok and result.overlap in plans[0] and result.overlap


@pytest.mark.parametrize("homed", [True, False])
def test_real_arms_refuse_a_scene_that_disagrees_with_their_base_frames(open_scene, homed):
    lab = open_scene(PAIR)
    if homed:
        lab.make_ready("PSM1", "PSM2")
    elsewhere = PAIR.replace(arms=[PAIR.arms[0], PAIR.arms[1].replace(center=(-0.12, 0, 0.2))])
    start(lab, elsewhere)
    words = "the pose of PSM2 relative to PSM1 differs by 20.0 mm and 0.0 deg"
    if not homed:  # the frames are known only once the arms have been homed
        assert words in lab.finish().first.reason and "move_jp" not in lab.commands()
        return
    with pytest.raises(InputError, match=words):
        lab.finish()
    assert not lab.commands()
    start(lab, elsewhere, ignore_base_frames=True)
    assert lab.finish().first.ok


def test_the_approach_takes_the_links_around_an_obstacle(identified):
    lamp = Prop(name="lamp", shape="sphere", radius=0.02, center=(0, -0.045, 0.585), fixed=True)
    q, start = (np.add(HOME, (yaw, 0, 0, 0, 0, 0, 0)) for yaw in (-0.4, 0.4))
    experiment = Experiment.of(
        PointToPoint(start=start, end=start, duration=1), "ik", arm=identified, world=World(objects=[lamp])
    )
    waypoints = np.array([q, *ApproachPlanner(experiment).waypoints_from(q)])
    for hops, is_clear in ((waypoints, True), (waypoints[[0, -1]], False)):
        clearance = Workcell.of(experiment).clearance()
        clearance.add(np.arange(len(hops)), [hops])
        assert (clearance.approaches[0].distance > 0.002) == is_clear


def test_the_ecm_stops_when_it_is_disabled(open_scene):
    lab = open_scene(PAIR)
    lab.make_ready("ECM")
    lab.send("ECM", "servo_jp", Joints(0, (1.0, 0, 0.09, 0)), 0.2)
    lab.send("ECM", "state_command", "disable", 1.0)
    assert lab.served.scene.endoscope.q[0] == pytest.approx(0.2 * ecm.SPEED[0], abs=0.005)


@pytest.mark.long
def test_a_block_is_handed_over_by_served_arms(open_scene):
    lab = open_scene(ONE_BLOCK)
    start(lab, ONE_BLOCK)
    assert lab.finish().first.ok
    lab.assert_held()
    assert ScenePlan.of(ONE_BLOCK).world.loose[0].goal.is_met(lab.served.scene.objects["block 1"])
    assert not [topic for _, who, topic, _ in lab.spaces["ECM"].published if who != "arm"]


@pytest.mark.parametrize("victim", ["PSM1", "PSM2"])
@pytest.mark.parametrize("interruption", ["clutch", "guard"])
def test_all_arms_hold_when_one_is_stopped(open_scene, victim, interruption):
    lab, other = open_scene(PAIR), "PSM2" if victim == "PSM1" else "PSM1"
    start(lab, PAIR)
    lab.wait_until(lambda: any(topic == "servo_jp" for _, _, topic, _ in lab.spaces["PSM2"].published[-1:]))
    lab.wait(0.8)
    lab.guards[victim].kill() if interruption == "guard" else lab.send(victim, "emulate_clutch", True, 0)
    lab.wait(0.05)
    assert lab.messages(other, "hold")
    lab.send(victim, "emulate_clutch", False)
    for run in lab.finish().runs.values():
        assert run.status == "stopped" and f"{victim}: " in run.reason and run.log["t"][-1] < 0.9
    lab.assert_held()


def test_nothing_moves_for_an_effort_controller_or_unless_every_arm_is_confirmed(open_scene):
    lab = open_scene(PAIR)
    start(lab, PAIR, "computed-torque")
    with pytest.raises(InputError, match="under position control"):
        lab.finish()
    start(lab, PAIR, confirm=lambda plan: plan.startswith("PSM1"))
    with pytest.raises(PsmlabError, match="PSM2: Not confirmed"):
        lab.finish()
    assert not lab.commands()


def oracle_of(task, monkeypatch):
    """An environment, its oracle as a policy, and the distance from the goal at each action."""
    env, moments, gaps = gymnasium.make(f"psmlab.envs:psmlab/{task}-v0").unwrapped, [], []
    observe = env.task.observe
    monkeypatch.setattr(type(env.task), "observe", lambda _, seen: moments.append(seen) or observe(seen))

    def policy(observation):
        assert observation in env.observation_space
        gaps.append(np.linalg.norm(observation["desired_goal"] - observation["achieved_goal"]))
        return env.task.oracle(moments[-1])

    return env, policy, gaps


@pytest.mark.long
def test_a_policy_lifts_a_served_needle_given_its_pose(open_scene, monkeypatch):
    (env, policy, gaps), lab = oracle_of("NeedlePick", monkeypatch), open_scene("needle-pick")
    with pytest.raises(InputError, match="cannot see its objects"):
        lab.call(env.run_policy, policy, lab.backends())
    assert not lab.commands()
    result = lab.call(env.run_policy, policy, lab.backends(), lambda: lab.served.scene.objects, seconds=8)
    assert result.first.ok, result.first.reason
    assert 79 <= len(gaps) <= 82 and gaps[0] > 0.02 and gaps[-1] < 0.002
    lab.assert_held()


def test_the_plan_for_a_policy_has_its_whole_box_and_the_approach_knows_where_the_objects_are(open_scene):
    """The approach avoids the run's own world."""
    env, lab, plans = gymnasium.make("psmlab.envs:psmlab/NeedlePick-v0").unwrapped, open_scene("needle-pick"), []
    backends, still = lab.backends(lambda plan: plans.append(plan) is None), lambda observation: np.r_[0, 0, 0, 0, 1]
    moved = {"needle": make_pose(np.eye(3), (0.03, -0.02, -0.1795))}
    run = lab.call(env.run_policy, still, backends, lambda: moved, seconds=0.2).first
    assert "fingertips anywhere in x -60 to 60, y -60 to 60, z -184 to -120 mm" in plans[0]
    assert run.ok and run.world.loose[0].center == pytest.approx((0.03, -0.02, -0.1795))


def test_a_policy_is_not_asked_for_a_move_after_the_end(open_scene, monkeypatch):
    """Its fourth move outlasts the run, and on a real arm the reference is wanted a little ahead."""
    (env, policy, gaps), lab = oracle_of("Reach", monkeypatch), open_scene("needle-pick")
    result = lab.call(env.run_policy, policy, lab.backends(), seconds=0.396)
    assert result.first.ok, result.first.reason
    assert len(gaps) == 1 + 4


@pytest.mark.parametrize("pixels", [np.arange(45, dtype="B").reshape(3, 5, 3), np.eye(3, 5, dtype="f")])
def test_our_quick_images_are_cyclones(pixels):
    message = encode(lambda name: dds_type(name)(), kind := "sensor_msgs/Image", Stamped(1.5, pixels, "ECM_left"))
    assert message.serialize() == IdlStruct.serialize(message, endianness=Endianness.Little)
    assert np.array_equal(decode(kind, dds_type(kind).deserialize(message.serialize())).value, pixels)


@pytest.mark.parametrize("saved_by", [None, "ROS", "OpenCV"])
def test_the_served_calibration_rectifies_the_pair_for_a_block_matcher(saved_by):
    pair = {"M1": LEFT.matrix, "D1": LEFT.distortion, "M2": RIGHT.matrix, "D2": RIGHT.distortion, "R": R, "T": T}
    files = {"ROS": write_ros_pair(), "OpenCV": write_opencv("pair.yml", **pair, width=640, height=480), None: None}
    with Scene(over_a_textured_plane(files[saved_by])) as scene:
        seen, infos = scene.render(), stereo_info(scene.plan.endoscope)
    left, right = (encode(lambda name: dds_type(name)(), "sensor_msgs/CameraInfo", info) for info in infos)
    rectified = []
    for message, picture in ((left, seen.left), (right, seen.right)):
        k, r, p = (np.reshape(matrix, (3, -1)) for matrix in (message.k, message.r, message.p))
        maps = cv2.initUndistortRectifyMap(k, np.array(message.d), r, p, (640, 480), cv2.CV_32FC1)
        rectified.append(cv2.remap(cv2.cvtColor(picture, cv2.COLOR_RGB2GRAY), *maps, cv2.INTER_LINEAR))
    if saved_by == "ROS":
        assert_allclose(right.p, rectification()[3].ravel(), atol=1e-9)
    disparity = cv2.StereoBM_create(64, 15).compute(*rectified) / 16
    v, u = np.nonzero(disparity > 0)
    rays = np.linalg.solve(np.reshape(left.p, (3, 4))[:, :3], [u, v, np.ones(len(u))])
    points = (rays * -right.p[3] / disparity[v, u]).T @ np.reshape(left.r, (3, 3))
    assert len(u) > 0.5 * disparity.size and np.median(depth_errors_mm(points, seen.eyes[0])) < 2


@pytest.mark.realtime
def test_a_served_scene_has_every_arms_topics_and_images_that_agree_with_them(serve):
    eye = serve("handover", "--set", "blocks=1", "--image-rate", 2, arm="ECM", spy=())
    psms, labels = [serve(arm=name, beside=eye, spy=()) for name in ("PSM1", "PSM2")], []
    for arm in (eye, *psms):
        arm.make_ready()
    assert [len(arm.q) for arm in (eye, *psms)] == [4, 6, 6]
    eye.transport.subscribe("mask/labels", labels.append, latched=True)
    lens, right = eye.read("left/camera_info"), eye.read("right/camera_info")
    assert (lens.width, lens.height, lens.shift, right.shift) == (640, 480, 0, pytest.approx(0.005))
    images = {}
    for name in ("left", "right", "depth", "mask"):
        _, images[name], frame = eye.read(f"{name}/image_raw", 20)
        assert frame == eye.read(f"{name}/camera_info").frame == "ECM_left"
        eye.transport.unsubscribe(f"{name}/image_raw")
    assert images["left"].shape == images["right"].shape == (480, 640, 3) and (images["left"] != images["right"]).any()
    eyes = wait_until(lambda: [one for one in eye.read("/tf") if one.child in ("ECM_left", "ECM_right")], 5)
    assert [one.parent for one in eyes] == ["ECM", "ECM"]
    assert_allclose(eyes[1].pose[:3], [[-1, 0, 0, -0.0025], [0, -1, 0, 0], [0, 0, 1, 0]], atol=1e-12)
    block = images["mask"] == wait_until(lambda: labels, 5)[0].split("\n").index("block 1")
    (rows, columns), depth = block.nonzero(), images["depth"][block]
    x, y, z = np.linalg.inv(lens.intrinsics) @ (depth * np.array([columns, rows, np.ones(len(rows))]))
    points = np.array([right.shift / 2 - x, -y, z, np.ones(len(z))])  # from the left eye's frame to the camera's
    for psm in psms:
        on_block = np.linalg.inv(psm.read("object_block_1/measured_cp").value) @ points
        assert_allclose([on_block[2].min(), on_block[2].max()], (0, 0.0145), atol=0.001)
        assert np.hypot(*on_block[:2]).max() < 0.014


@pytest.mark.realtime
def test_two_served_arms_run_their_scene(serve):
    PAIR.write("pair.toml")
    first = serve("pair.toml", "--image-rate", 0, arm="PSM1", spy=("hold",))
    second = serve(arm="PSM2", beside=first, spy=("hold",))
    out, err = first.start_run("pair.toml", "--controller", "ik").communicate(timeout=120)
    assert json.loads(out)["status"] == "ok", out + err
    for psm in (first, second):
        psm.assert_held()
        assert_allclose(psm.read("local/measured_cp").value[:3, 3], LINE["end"], atol=5e-4)


@pytest.mark.realtime
def test_a_policy_runs_on_a_served_arm_among_objects(serve, monkeypatch):
    (env, policy, gaps), psm = oracle_of("Reach", monkeypatch), serve("--world", "needle-pick", spy=("hold",))
    assert psm.read("object_needle/measured_cp").value[2, 3] == pytest.approx(-0.1795, abs=0.001)
    result = env.run_policy(policy, {"PSM1": DvrkBackend(psm.name, confirm=lambda plan: True)}, seconds=3)
    assert result.first.ok, result.first.reason
    assert gaps[0] > 0.01 and gaps[-1] < 0.001
    psm.assert_held()


class Sideways(LiveSource):
    duration, bounds = 1.5, [(0.09, -0.01, 0.0), (0.11, 0.01, 0.2)]

    def setpoint(self, state):
        return np.add(HOME, (1, 0, 0, 0, 0, 0, 0))


def test_a_live_source_moves_a_real_arm_only_within_its_bounds_and_at_the_live_speed(open_scene):
    lab, plans = open_scene(PAIR), []
    backends = lab.backends(confirm=lambda plan: plans.append(plan) or True)
    lab.launch(lambda: run_scene(PAIR, "ik", backends=backends, source=Sideways(), control_rate=250))
    steered = lab.finish().first
    assert steered.ok and "the fingertips anywhere in x -10 to 10" in plans[0] and "no rehearsal covers" in plans[0]
    assert 0.009 < steered.model.fingertips(steered.log["q_ref"])[:, 0].max() < 0.0111
    assert abs(steered.log["dq_ref"][:, 0]).max() == pytest.approx(np.radians(30), rel=1e-3)
    lab.assert_held()


def test_a_live_source_that_keeps_a_real_arm_waiting_ends_the_run_and_the_arm_holds(open_scene):
    lab = open_scene(PAIR)

    class Slow(Sideways):
        def setpoint(self, state):
            if state.t > 0.2:
                lab.controller.sleep(0.2)
            return super().setpoint(state)

    lab.launch(lambda: run_scene(PAIR, "ik", backends=lab.backends(), source=Slow(), control_rate=250))
    steered = lab.finish().first
    assert steered.status == "stopped" and steered.log["t"][-1] < 0.5
    lab.assert_held()


def test_real_arms_refuse_a_live_source_without_bounds_or_with_efforts_and_an_endoscope_that_moves(open_scene):
    lab, unbounded = open_scene(PAIR), Sideways()
    unbounded.bounds = None
    moving = PAIR.replace(endoscope=Endoscope(center=(0, 1, 0), waypoints=[{"time": 1, "joints": (0.1, 0, 0.09, 0)}]))
    with pytest.raises(InputError, match="needs a box"):
        run_scene(PAIR, "ik", backends=lab.backends(), source=unbounded)
    with pytest.raises(InputError, match="Effort control is refused under a live source"):
        execute(Experiment.of("line", "computed-torque"), lab.backends()["PSM1"], source=Sideways())
    with pytest.raises(InputError, match="only a simulated endoscope"):
        run_scene(moving, "ik", backends=lab.backends(), control_rate=250)
    assert not [topic for _, who, topic, _ in lab.spaces["PSM1"].published if who != "arm"]
