"""Recordings of masters as labs save them, and the camera pedal."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.recordings import FileOptions
from psmlab.recordings.writing import write_bag
from psmlab.scenarios import Endoscope, PointToPoint, Psm, SceneFile
from psmlab.sim import ScenePlan, execute
from psmlab.teleoperation import RecordedMaster, Teleoperation
from psmlab.teleoperation.camera import endoscope_goal

T = np.linspace(0, 1, 11)
POSITION = np.array([-0.1, 0.05, 0.5]) + T[:, None] * (0.02, -0.01, 0.03)
ROTATION = Rotation.from_rotvec(T[:, None] * (0.1, 0.2, 0.3))
QUATERNION = ROTATION.as_quat() * (-1) ** np.arange(11)[:, None]
GRIPPER, CLUTCH = 1 - T, (T > 0.35) & (T < 0.65)
POSE = "x,y,z,qx,qy,qz,qw"
EPOCH = 1_700_000_000


def table(header, *columns, path="master.csv"):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def states_at(t, *files, **keywords):
    master = RecordedMaster(*files, **keywords)
    master.start(0.01)
    return master.read(t)


def assert_is_the_motion(state, with_signals=True):
    """At 0.45 s, which is between two samples."""
    assert_allclose(state.pose[:3, 3], POSITION[4:6].mean(axis=0), atol=1e-6)
    assert_allclose(Rotation.from_matrix(state.pose[:3, :3]).as_rotvec(), (0.045, 0.09, 0.135), atol=1e-6)
    assert_allclose(state.velocity, (0.02, -0.01, 0.03), atol=1e-5)
    assert (state.gripper, state.clutch) == ((pytest.approx(0.55, abs=1e-5), True) if with_signals else (None, False))
    assert state.present and not state.camera


def test_a_table_is_read_by_its_names_or_by_numbers():
    signals = (POSITION, QUATERNION, GRIPPER, CLUTCH)
    assert_is_the_motion(*states_at(0.45, table(f"t,{POSE},gripper,clutch", T, *signals)))
    in_degrees = table("", 1e3 * POSITION, QUATERNION, np.degrees(GRIPPER), CLUTCH)
    options = FileOptions(columns="position=1-3,gripper=8,quaternion=4-7,clutch=9", units="mm", degrees=True, rate=10)
    assert_is_the_motion(*states_at(0.45, in_degrees, options=options))


def test_an_array_of_poses_is_a_master_too():
    poses = np.tile(np.eye(4), (11, 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = ROTATION.as_matrix(), POSITION
    np.save("master.npy", poses)
    assert RecordedMaster("master.npy", "master.npy", options=FileOptions(rate=10)).names == ["MTMR", "MTML"]
    assert_is_the_motion(*states_at(0.45, "master.npy", options=FileOptions(rate=10)), with_signals=False)


@pytest.mark.parametrize("frame", ["HRSV", "MTMR_base"])
def test_rostopics_table_is_read_in_the_frame_that_it_names(frame):
    position, rotation = POSITION, ROTATION
    if frame == "MTMR_base":  # the numbers are those of the dVRK's own console file
        to_base = Rotation.from_matrix([[-1, 0, 0], [0, 0.866025, 0.5], [0, 0.5, -0.866025]]).inv()
        position, rotation = to_base.apply(POSITION - (-0.18, 0.4, 0.475)), to_base * ROTATION
    fields = [f"field.pose.position.{axis}" for axis in "xyz"] + [f"field.pose.orientation.{axis}" for axis in "xyzw"]
    lines = [f"%time,field.header.seq,field.header.stamp,field.header.frame_id,{','.join(fields)}"]
    for k, pose in enumerate(np.c_[position, rotation.as_quat()]):
        stamp = EPOCH * 10**9 + k * 10**8
        lines += [f"{stamp + 999},{k},{stamp},{frame},{','.join(map(str, pose))}"] * 2  # the dVRK may repeat a state
    Path("master.csv").write_text("\n".join(lines))
    assert_is_the_motion(*states_at(0.45, "master.csv"), with_signals=False)


def test_a_bag_gives_both_masters_with_their_grippers_and_the_pedals():
    types = get_typestore(Stores.LATEST).types

    def message(kind, t, *fields):
        stamp = types["builtin_interfaces/msg/Time"](EPOCH + int(t), round(1e9 * (t % 1)))
        return types[kind](types["std_msgs/msg/Header"](stamp, "HRSV"), *fields)

    def messages(_):
        events = [(0.38, "/console/clutch", 1), (0.62, "/console/clutch", 0), (0.15, "/console/operator_present", 1)]
        for t, topic, button in [*events, (0.3, "/console/camera", 2)]:
            yield t, topic, message("sensor_msgs/msg/Joy", t, np.zeros(0, np.float32), np.array([button], np.int32))
        for t, position, quaternion, gripper in zip(T, POSITION, QUATERNION, GRIPPER, strict=True):
            for arm, offset in (("MTMR", 0), ("MTML", 0.2), ("PSM1", 1)):
                point = types["geometry_msgs/msg/Point"](*position + offset)
                pose = types["geometry_msgs/msg/Pose"](point, types["geometry_msgs/msg/Quaternion"](*quaternion))
                yield t, f"/{arm}/measured_cp", message("geometry_msgs/msg/PoseStamped", t, pose)
            state = (["gripper"], np.array([gripper]), np.zeros(0), np.zeros(0))
            yield t, "/MTMR/gripper/measured_js", message("sensor_msgs/msg/JointState", t, *state)

    write_bag(Path("bag"), lambda new: ((int(1e9 * (EPOCH + t)), topic, each) for t, topic, each in messages(new)))
    right, left = states_at(0.45, "bag", "bag")
    assert_is_the_motion(right)
    assert_allclose(left.pose[:3, 3] - right.pose[:3, 3], 0.2)
    assert left.gripper is None and not states_at(0.05, "bag")[0].present


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("x,y,z", (POSITION,), "--rate"),
        ("t,x,y,z", (T, 1e3 * POSITION), "--units mm"),
        ("t,x,y,z,gripper", (T, POSITION, 60 * GRIPPER), "--degrees"),
        ("t,x,y,z,clutch", (T, POSITION, T), "row 3, column 5.*0 or 1"),
        ("t,PSM1_x,PSM1_y,PSM1_z", (T, POSITION), "PSM"),
    ],
)
def test_a_doubtful_table_is_refused(header, columns, message):
    with pytest.raises(InputError, match=message):
        RecordedMaster(table(header, *columns))


HANDS = np.array([[-0.1, 0.0, 0.5], [0.1, 0.0, 0.5]])


@pytest.mark.parametrize("roll", [0.0, 0.7])
@pytest.mark.parametrize("turn", np.eye(3), ids="xyz")
def test_the_picture_turns_with_the_hands(turn, roll):
    """So the camera turns the other way, whatever its roll."""
    scope, start = Endoscope(), np.array([0, 0, 0.09, roll])
    goal = endoscope_goal(start, HANDS, Rotation.from_rotvec(0.01 * turn).apply(HANDS))
    camera_turn = Rotation.from_matrix(scope.camera(start)[:3, :3].T @ scope.camera(goal)[:3, :3]).as_rotvec()
    assert_allclose(camera_turn, -0.01 * turn, atol=1e-4)
    assert_allclose(endoscope_goal(start, HANDS, 0.9 * HANDS) - start, (0, 0, 0.01, 0), atol=1e-12)


def test_the_tools_hold_under_the_camera_pedal_and_then_move_in_the_new_frame():
    t = np.linspace(0, 0.6, 61)
    roll, left = (np.interp(t, times, (0, size)) for times, size in (((0.06, 0.34), 0.15), ((0.45, 0.55), 0.01)))
    files = []
    for name, hand in zip(("right.csv", "left.csv"), HANDS, strict=True):
        position = Rotation.from_rotvec(roll[:, None] * (0, 0, 1)).apply(hand) + left[:, None] * (1, 0, 0)
        files.append(table("t,x,y,z,camera", t, position, (t > 0.025) & (t < 0.405), path=name))
    still = PointToPoint(start=(0, 0, 0.12, 0, 0, 0, 0), end=(0, 0, 0.12, 0, 0, 0, 0), duration=0.1)
    arms = [Psm(name=f"PSM{k}", center=(0.2 * k, 0, 0), rotation=(0, 0, 40 * k), scenario=still) for k in (1, 2)]
    scene = ScenePlan.of(SceneFile(arms=arms), "ik")
    result = execute(Teleoperation(scene, master=RecordedMaster(*files)))
    joints = result.first.log["endoscope_q"][-1]
    assert_allclose(joints - scene.endoscope.joints, (0, 0, 0, -0.15), atol=1e-9)
    for name, run in result.runs.items():
        moved = (run.log["tip_ref"] - run.log["tip_ref"][0]) @ scene.bases[name][:3, :3].T
        assert_allclose(moved[:440], 0, atol=1e-9)
        assert_allclose(moved[-1] @ scene.endoscope.camera(joints)[:3, :3], (0.002, 0, 0), atol=1e-9)
