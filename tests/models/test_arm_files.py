import json5
import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.models import load_arm
from psmlab.models.loading import SHIPPED_ARMS
from psmlab.models.parameters import Servo
from support import SAMPLES, dh_pose, random_joints

BASE_TABLE = [(1.5708, 0, 0, 1.5708), (-1.5708, 0, 0, -1.5708), (1.5708, 0, -0.4318, 0)]


def assert_follows_its_own_table(path):
    arm, content = load_arm("identified", path), json5.loads(path.read_text())
    joints = content["DH"]["joints"]
    table = BASE_TABLE + [(j["alpha"], j["A"], j["D"], j["theta"] + j["offset"]) for j in joints]
    q = random_joints(arm, 100)
    poses, theirs = arm.forward_kinematics(q), np.array([dh_pose(table, row) @ content["tooltip_offset"] for row in q])
    assert np.linalg.norm((poses - theirs)[:, :3, 3], axis=1).max() < 1e-5
    assert_allclose(poses, theirs, atol=5e-5)
    assert_allclose(arm.inverse_kinematics(poses, q), q, atol=1e-9)
    assert arm.upper[3:].tolist() == [joint["qmax"] for joint in (*joints, content["jaw"])]
    assert_allclose(arm.parameters.instrument.coupling, content["coupling"]["ActuatorToJointPosition"])


def test_an_odd_tool_flows_into_kinematics_limits_and_dynamics(identified):
    assert_follows_its_own_table(SAMPLES / "odd_tool.json")
    odd = load_arm("identified", SAMPLES / "odd_tool.json")
    assert odd.effort_limit[3:].tolist() == [0.3, 0.2, 0.18, 0.1]
    assert odd.model.motor_inertia[3, 3] == pytest.approx(identified.parameters.drives.inertia[3] / 1.5**2)
    assert load_arm("blender", SAMPLES / "odd_tool.json").effort_limit[3] == 20  # its 3 kg wrist needs its own


@pytest.mark.parametrize("name", ["CADIERE_FORCEPS_420049", "LARGE_NEEDLE_DRIVER_400006"])
def test_the_dvrks_own_tools(data, name):
    assert_follows_its_own_table(data / "dvrk" / f"{name}.json")


def test_the_defaults_are_the_dvrks_files(data, identified):
    tool = load_arm("identified", data / "dvrk/LARGE_NEEDLE_DRIVER_400006.json").parameters
    assert tool.limits == identified.parameters.limits and tool.instrument == identified.parameters.instrument
    assert load_arm("blender", servo=data / "dvrk/sawControllersPID-PSM.json").parameters.servo == Servo()


def test_pid_files_of_every_age_are_read_by_their_joints_names(tmp_path):
    old = load_arm("identified", servo=SAMPLES / "inputs/pid_dvrk21.xml").parameters.servo
    assert (old.space, old.kp, old.kd[2]) == ("joint", (110, 110, 5500, 5, 5, 5, 2), 180)
    names = ("pitch", "yaw", "insertion", "disc_1", "disc_2", "disc_3", "disc_4")
    loops = [{"index": k, "name": name, "p_gain": k, "d_gain": 1, "i_gain": 0.002} for k, name in enumerate(names)]
    loops[1]["i_limit"] = 10
    (tmp_path / "pid.json").write_text(json5.dumps({"pid": loops}))
    new = load_arm("identified", servo="pid.json").parameters.servo
    assert (new.space, new.kp[:3], new.ki[:2]) == ("actuator", (1, 0, 2), (3, 0))  # summed 1,500 times a second
    with pytest.raises(InputError, match=r"'shoulder_pitch', which is no joint of a PSM"):
        load_arm("identified", servo=SAMPLES / "inputs/pid_of_an_mtm.json")
    with pytest.raises(InputError, match="Known: 2016, 2021-01"):
        load_arm("identified", servo="2019")


def test_a_snake_like_tool_is_refused_by_name(data):
    with pytest.raises(InputError, match="NEEDLE_DRIVER_400117 is a snake-like tool"):
        load_arm("identified", data / "dvrk/NEEDLE_DRIVER_400117.json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"jaw"', '"paw"', "has no 'jaw'"),
        ('"A": 0.012', '"A": "x"', "'a' of wrist_yaw must be a finite number; got 'x'"),
        ("]\n", "\n", "line"),
        ('"offset"', '"ofset"', "Did you mean 'offset'"),
        ("0.44", "440", "in metres"),
        ("0.44", "Infinity", "'d' of roll must be a finite number"),
    ],
)
def test_a_broken_tool_file(tmp_path, old, new, message):
    (tmp_path / "tool.json").write_text((SAMPLES / "odd_tool.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_arm(instrument="tool.json")


def test_an_arm_file_round_trips(arm):
    arm.parameters.write("mine.toml")
    assert load_arm("mine.toml").parameters == arm.parameters


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.2877, 0.09508", "2.877, 0.09508", r"links.insertion_link: no body has the principal moments"),
        ("mass = 5,", "mas = 5,", r"links.yaw_link: Unknown key 'mas'. Did you mean 'mass'"),
        ("top_link", "top_lnk", r"Did you mean 'top_link'"),
        ("mass = 2,", "mass = -2,", r"links.insertion_link.mass: .*greater than or equal to 0"),
        ("effort = [300, 300,", "effort = [300,", r"limits.effort: .*at least 7"),
        ("format = 1", "format = 4", r"format 4, and this psmlab reads up to format 3"),
        ("[servo]", "[amplifiers]\nlag = [9, 9, 17, 9, 9, 9, 9]\n[servo]", r"amplifiers.lag \[entry 1\].*0.2"),
        ("[servo]", "[amplifiers]\nback_emf = [1, 0, 0, 0, 0, 0, 0]\n[servo]", "yaw has back_emf and no lag"),
        ("[servo]", "[base]\ntilt = [30]\n[servo]", r"base.tilt: .*at least 2"),
        ("[servo]", "[servo", r"not valid TOML.*line"),
    ],
)
def test_a_bad_arm_file_names_the_cause(tmp_path, old, new, message):
    (tmp_path / "bad.toml").write_text(SHIPPED_ARMS["blender"].read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_arm("bad.toml")


def test_an_arm_with_a_joint_that_moves_no_mass_is_refused(blender):
    with pytest.raises(InputError, match="jaw moves no mass"):
        blender.parameters.scaled([1] * 11 + [0] * 3)


def test_a_tool_file_of_dvrk_1_is_called_that():
    with pytest.raises(InputError, match=r"dVRK 1\.x"):
        load_arm(instrument=SAMPLES / "inputs/tool_dvrk1.json")
