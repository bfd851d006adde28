"""What the served arm does with each command, stepped by hand in PyBullet."""

import numpy as np
import pytest
from cyclonedds.idl import Endianness
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from psmlab.hardware import Quirks
from psmlab.hardware.served.kinematics import service_handler
from psmlab.hardware.served.reporting import periodic_message
from psmlab.hardware.served.virtual_psm import VirtualPsm
from psmlab.hardware.transports.dds_types import dds_type, joints_type
from psmlab.hardware.transports.messages import decode, encode
from psmlab.hardware.transports.topics import SERVICES, TOPICS, Joints, KinematicsRequest, Stamped, topics_with_role
from psmlab.models.geometry import HOME
from psmlab.sim import Imperfections, PyBulletBackend
from support import dh_pose


@pytest.fixture
def make(identified):
    backend = PyBulletBackend()

    def build(*commands, arm=identified, **quirks):
        events = []
        psm = VirtualPsm(arm, backend, Imperfections(), Quirks(**quirks), lambda *event: events.append(event))
        psm.events = events
        for command in commands:
            do(psm, "state_command", command, 0.31)
        return psm

    yield build
    backend.stop()


def do(psm, topic, value=None, seconds=0.0):
    psm.command(topic, value)
    for _ in range(round(1000 * seconds)):
        psm.step()


@pytest.mark.long
@pytest.mark.parametrize("word", ["hold", "free"])
def test_engaging_goes_on_after_a_command(make, word):
    psm = make("enable", "home", insertion=0.01)
    assert psm.states.phase == "ENGAGING_TOOL"
    do(psm, word, None, 8.0)
    assert psm.states.ready


@pytest.mark.parametrize(
    ("commands", "state", "homed"),
    [
        (["home"], "DISABLED", False),
        (["enable", "home", "pause"], "PAUSED", True),
        (["enable", "pause", "enable"], "PAUSED", False),
        (["enable", "home", "disable", "enable"], "ENABLED", False),
        (["enable", "home", "disable"], "DISABLED", True),
    ],
)
def test_operating_states_and_that_motion_is_dropped_unless_ready(make, commands, state, homed):
    psm = make(*commands)
    assert [value[1:] for topic, value in psm.events if topic == "operating_state"][-1] == (state, homed, False)
    do(psm, "servo_jp", Joints(0, (0.2, 0, 0.12, 0, 0, 0)), 0.1)
    valid = "home" in commands and state != "DISABLED"
    assert abs(psm.q[0]) < 0.05 and bool(periodic_message(psm, "measured_js", 1.0).stamp) == valid


def test_the_last_velocity_outlasts_hold_and_the_next_programs_commands(make):
    psm, offset = make("enable", "home"), 0.5 * 6 / 120  # velocity times kd over kp
    do(psm, "servo_jp", Joints(0, HOME[:6], (0.5, 0, 0, 0, 0, 0)))
    do(psm, "hold", seconds=0.5)
    assert psm.q[0] == pytest.approx(offset, abs=0.002)
    do(psm, "move_jp", Joints(0, HOME[:6]), 1.0)
    assert psm.q[0] == pytest.approx(0, abs=0.002)
    do(psm, "servo_jp", Joints(0, HOME[:6]), 0.5)
    assert psm.q[0] == pytest.approx(offset, abs=0.002)
    do(psm, "servo_jp", Joints(0, HOME[:6], (0.0,) * 6), 0.5)
    assert psm.q[0] == pytest.approx(0, abs=0.002)


def test_the_clutch_frees_the_arm_which_still_obeys(make):
    psm = make("enable", "home", clutch=(0.1, 0.2))
    do(psm, "servo_jp", Joints(0, HOME[:6]), 0.09)
    assert (psm.mode, psm.states.is_busy) == ("position", False)
    do(psm, "servo_jp", Joints(0, HOME[:6]), 0.02)
    assert (psm.mode, psm.states.is_busy) == ("effort", True)
    do(psm, "hold", seconds=0.1)
    assert (psm.mode, psm.states.is_busy) == ("position", True)
    do(psm, "free", seconds=0.1)
    assert (psm.mode, psm.states.is_busy) == ("position", False)
    do(psm, "move_jp", Joints(0, (1, 0, 0.12, 0, 0, 0)), 0.1)
    do(psm, "emulate_clutch", True, 0.01)
    assert (psm.mode, psm.states.is_busy) == ("effort", True) and ("goal_reached", False) in psm.events


@pytest.mark.parametrize("version", ["2.2.1", "2.3.1"])
@pytest.mark.parametrize(("meanwhile", "runs_away"), [(None, True), ("free", True), ("hold", False)])
def test_before_2_4_the_servo_comes_back_from_the_clutch_with_its_last_effort(make, version, meanwhile, runs_away):
    psm = make("enable", "home", version=version)
    do(psm, "servo_jf", Joints(0, effort=(0, 0.6, 0, 0, 0, 0)), 0.002)
    do(psm, "emulate_clutch", True, 0.01)
    if meanwhile:
        do(psm, meanwhile, seconds=0.01)
    assert not psm.servo.output.any() and ("manip_clutch", True) in psm.events
    do(psm, "emulate_clutch", False, 0.4)
    assert (psm.q[1] > 0.1) == runs_away and psm.states.ready and not psm.states.is_busy


@pytest.mark.parametrize(("version", "offset"), [("2.3.1", 0), ("2.4", 0.5 * 6 / 120)])
def test_on_2_4_the_last_velocity_outlasts_the_clutch(make, version, offset):
    psm = make("enable", "home", version=version)
    do(psm, "servo_jp", Joints(0, HOME[:6], (0.5, 0, 0, 0, 0, 0)), 0.001)
    do(psm, "emulate_clutch", True, 0.01)
    do(psm, "emulate_clutch", False, 0.5)
    assert psm.q[0] - psm.setpoint[0, 0] == pytest.approx(offset, abs=0.002)


@pytest.mark.parametrize(("version", "old"), [(2.2, True), ("2.3.1", True), (2.4, False)])
def test_an_older_dvrk_faults_sooner_and_takes_the_jaw_back_to_its_last_goal(make, version, old):
    psm = make("enable", "home", version=version)
    do(psm, "jaw/servo_jf", Joints(0, effort=(0.03,)), 0.1)
    drifted = psm.q[6]
    do(psm, "hold")
    assert drifted > 0.05 and psm.setpoint[0, 6] == pytest.approx(0 if old else drifted, abs=0.003)
    do(psm, "servo_jp", Joints(0, psm.q[:6] + np.array([0, 0, 0.03, 0, 0, 0])), 0.01)
    assert (psm.states.state == "FAULT") == old
    assert periodic_message(psm, "measured_js", 1.0).names[0] == ("outer_yaw" if version == 2.2 else "yaw")


def test_the_common_ratio_reads_zero_while_the_two_differ_and_cannot_be_set_so(make):
    psm = make()
    do(psm, "trajectory_j/set_ratio_a", 0.5)
    assert psm.events[-2:] == [("trajectory_j/ratio_a", 0.5), ("trajectory_j/ratio", 0)]
    do(psm, "trajectory_j/set_ratio", 0.0)
    assert psm.events[-1][0] == "warning"


def test_an_si_has_a_classics_kinematics_and_far_more_weight(make, identified):
    classic, si = make(), make("enable", "home", si=True)
    assert (classic.tool_type, si.tool_type) == ("LARGE_NEEDLE_DRIVER:400006[..]", "LARGE_NEEDLE_DRIVER:420006[..]")
    do(si, "hold", seconds=0.5)
    assert 3.4 < abs(si.effort[1]) < 4 and si.compensating
    assert_allclose(si.arm.forward_kinematics(si.q), identified.forward_kinematics(si.q))


def test_the_last_torque_stays_on_through_a_pause_until_hold(make):
    psm = make("enable", "home")
    do(psm, "servo_jf", Joints(0, effort=(0.3, 0, 0, 0, 0, 0)), 0.2)
    do(psm, "state_command", "pause", 0.1)
    assert psm.servo.output[0] == 0.3 and psm.dq[0] > 0.1
    do(psm, "state_command", "resume")
    where = psm.q[0]
    do(psm, "hold", seconds=0.6)
    held = psm.q[0]
    do(psm, "hold", seconds=0.1)  # its measured speed is too noisy to tell
    assert held == pytest.approx(where, abs=0.003) and abs(psm.q[0] - held) / 0.1 < 0.002


def test_a_jaw_command_switches_the_whole_arm(make):
    psm = make("enable", "home")
    do(psm, "servo_jf", Joints(0, effort=(0.1, 0, 0, 0, 0, 0)))
    do(psm, "jaw/servo_jf", Joints(0, effort=(0.01,)), 0.002)
    assert_allclose(psm.servo.output, [0.1, 0, 0, 0, 0, 0, 0.01], atol=1e-12)
    do(psm, "body/servo_cf", Stamped(0, np.zeros(6)))
    do(psm, "servo_jf", Joints(0, effort=(0.1, 0, 0, 0, 0, 0)))
    do(psm, "jaw/servo_jf", Joints(0, effort=(0.01,)), 0.002)
    assert_allclose(psm.servo.output, [0, 0, 0, 0, 0, 0, 0.01], atol=1e-12)  # the last wrench, now that there is one
    do(psm, "servo_jf", Joints(0, effort=(0.1, 0, 0, 0, 0, 0)), 0.002)
    assert_allclose(psm.servo.output[[0, 6]], [0.1, 0.01])
    do(psm, "jaw/servo_jp", Joints(0, (0.1,)))
    assert psm.mode == "position"


def test_a_jump_faults_the_arm_and_cuts_its_power(make):
    psm = make("enable", "home")
    do(psm, "servo_jp", Joints(0, (0, 0, 0.18, 0, 0, 0)), 0.01)
    assert psm.states.state == "FAULT" and abs(psm.servo.output[2]) < 0.1
    assert any(topic == "error" and "insertion" in text for topic, text in psm.events)


def test_moves_merge_clip_and_report(make):
    psm = make("enable", "home")
    do(psm, "move_jp", Joints(0, (0.3, 0, 0.12, 0, 0, 0)), 0.1)
    do(psm, "jaw/move_jp", Joints(0, (9.0,)), 0.1)
    assert psm.states.is_busy
    do(psm, "body/set_cf_orientation_absolute", True, 1.0)
    assert_allclose(psm.q[[0, 6]], [0.3, 1.396], atol=0.01)
    assert not psm.states.is_busy and psm.events[-2] == ("goal_reached", True)


def test_cartesian_commands_are_in_the_labs_frame_and_keep_clear_of_the_rcm(make, identified):
    psm, goal = make("enable", "home", base_frame=(1, 0, 0, 0, 0, 90)), np.array([0.1, -0.1, 0.13, 0.2, 0, 0])
    do(psm, "move_cp", Stamped(0, psm.base @ identified.forward_kinematics(goal)), 1.0)
    assert_allclose(psm.setpoint[0, :6], goal, atol=1e-9)
    x, y, z = periodic_message(psm, "local/measured_cp", 1.0).value[:3, 3]
    assert_allclose(periodic_message(psm, "measured_cp", 1.0).value[:3, 3], (1 - y, x, z))
    do(psm, "servo_cp", Stamped(0, psm.base @ identified.forward_kinematics([0.2, 0, 0.05, 0, 0, 0])))
    assert_allclose(psm.setpoint[0, :3], [0.2, 0, 0.045 + 0.4318 - 0.4162], atol=1e-9)


def test_move_cp_clips_at_a_limit_and_needs_the_tool_past_the_cannula(make, identified):
    psm = make("enable", "home")
    do(psm, "move_cp", Stamped(0, identified.forward_kinematics([0.1, 0, 0.3, 0, 0, 0])), 2.0)
    assert_allclose(psm.setpoint[0, :3], [0.1, 0, 0.24], atol=1e-9)
    do(psm, "move_jp", Joints(0, (0, 0, 0.03, 0, 0, 0)), 2.5)
    do(psm, "move_cp", Stamped(0, identified.forward_kinematics(HOME)), 0.5)
    assert "past the cannula" in psm.events[-1][1] and psm.setpoint[0, 2] == pytest.approx(0.03)


def test_the_jaws_effort_keeps_a_wrench_and_does_not_outlast_hold(make, identified):
    psm, wrench = make("enable", "home"), np.array([0, 0, 0, 0, 0, 1.0])
    do(psm, "body/servo_cf", Stamped(0, wrench))
    do(psm, "jaw/servo_jf", Joints(0, effort=(0.01,)), 0.002)
    assert_allclose(psm.servo.output[[2, 6]], [1, 0.01], atol=1e-3)
    do(psm, "free", seconds=0.002)
    assert_allclose(psm.servo.output, [0, 0, 0, 0, 0, 0, 0.01], atol=1e-12)
    do(psm, "hold")
    do(psm, "free", seconds=0.002)
    assert not psm.servo.output.any()


def test_only_the_local_velocity_is_in_the_body_frame(make, ideal):
    psm = make("enable", "home", arm=ideal, base_frame=(1, 0, 0, 0, 0, 90))
    do(psm, "move_jp", Joints(0, (0.5, 0.3, 0.2, 1, 0.4, 0)), 0.4)
    before = periodic_message(psm, "measured_cp", 1.0).value
    psm.step()
    after, local, labs = (
        periodic_message(psm, t, 1.0).value for t in ("measured_cp", "local/measured_cv", "measured_cv")
    )
    velocity = (after - before)[:3, 3] / 0.001
    assert np.linalg.norm(velocity) > 0.1
    assert_allclose([labs[3:], local[3:]], [velocity, velocity @ after[:3, :3]], atol=0.002)


def test_the_kinematics_services_agree_with_the_dh_table(identified):
    base, q, quarter = np.diag([-1.0, -1, 1, 1]), (0.2, -0.1, 0.15, 4.0, 0.3, -0.2), np.pi / 2
    rows = [(quarter, 0, 0, quarter), (-quarter, 0, 0, -quarter), (quarter, 0, -0.4318, 0), (0, 0, 0.4162, 0)]
    ask = {service: service_handler(identified, base, service) for service in SERVICES}
    assert_allclose(ask["local/forward_kinematics"](KinematicsRequest(q[:4], base)).value, dh_pose(rows, q), atol=1e-12)
    pose = ask["local/forward_kinematics"](KinematicsRequest(q, base)).value
    assert_allclose(ask["forward_kinematics"](KinematicsRequest(q, base)).value, base @ pose)
    assert_allclose(ask["inverse_kinematics"](KinematicsRequest((0, 0, 0.1, 3, 0, 0), pose)).value, q, atol=1e-9)
    assert ask["forward_kinematics"](KinematicsRequest((0,) * 7, base)).refusal == "too many joints"
    assert "6 joints" in ask["inverse_kinematics"](KinematicsRequest((), pose)).refusal


def test_a_wrench_comes_back_as_measured_and_gravity_is_added_only_where_loaded(make, ideal):
    psm, wrench = make("enable", "home", arm=ideal, gravity_compensation=True), np.array([0, 0, 0.001, 0.1, 0.2, 0.3])
    do(psm, "free", seconds=0.002)
    assert_allclose(psm.servo.output, ideal.gravity(HOME), atol=0.01)
    do(psm, "use_gravity_compensation", False)
    do(psm, "body/servo_cf", Stamped(0, wrench), 0.002)
    assert_allclose(
        periodic_message(psm, "body/measured_cf", 1.0).value, wrench, atol=1e-3
    )  # the wrist has moved since


@pytest.mark.parametrize("topic", topics_with_role("periodic"))
def test_every_periodic_message_survives_the_wire(make, topic):
    kind, sent = TOPICS[topic].type, periodic_message(make("enable", "home"), topic, 1234.5)
    received = decode(kind, dds_type(kind).deserialize(encode(lambda name: dds_type(name)(), kind, sent).serialize()))
    for ours, theirs in zip(sent, received, strict=True):
        assert np.array_equal(ours, theirs) or np.allclose(ours, theirs, atol=1e-12)


def test_the_jacobian_has_the_dvrks_strides():
    message = encode(lambda name: dds_type(name)(), TOPICS["body/jacobian"].type, np.zeros((6, 4)))
    assert [(each.size, each.stride) for each in message.layout.dim] == [(6, 1), (4, 6)]


def test_servo_cp_stops_at_the_rolls_limit_and_does_not_take_the_next_turn(make, identified):
    psm = make("enable", "home")
    do(psm, "move_jp", Joints(0, (0, 0, 0.12, 4.4, 0, 0)), 1.5)
    do(psm, "servo_cp", Stamped(0, identified.forward_kinematics([0, 0, 0.12, 4.7, 0, 0])))
    assert psm.setpoint[0, 3] == identified.upper[3]


NUMBERS = st.lists(st.floats(allow_nan=False), max_size=8).map(tuple)
NAMES = st.text("abcé_", max_size=9)


@given(NUMBERS, NUMBERS, NUMBERS, st.lists(NAMES, max_size=7).map(tuple), NAMES, st.sampled_from(Endianness))
def test_our_quick_joint_states_are_cyclones(position, velocity, effort, names, frame, order):
    kind, sent = TOPICS["measured_js"].type, Joints(1234.5, position, velocity, effort, names)
    message = encode(lambda name: dds_type(name)(), kind, sent)
    assert joints_type().holding(sent).serialize() == message.serialize(endianness=Endianness.Little)
    message.header.frame_id = frame
    assert joints_type().deserialize(message.serialize(endianness=order)).joints == sent
