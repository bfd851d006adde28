"""The states that a real arm is found in, and the arms that must get no efforts. On simulated time."""

from types import SimpleNamespace

import json5
import numpy as np
import pytest

from psmlab.common.errors import InputError, PsmlabError
from psmlab.hardware import Address, DvrkBackend
from psmlab.hardware.client.remote_arm import RemoteArm
from psmlab.hardware.transports.topics import Joints, OperatingState
from psmlab.models import Arm, load_arm
from psmlab.scenarios import Line, PointToPoint
from psmlab.sim import Imperfections, load_run, run
from support import SAMPLES, dh_pose

BRIEF = Line(start=(0, 0, -0.1135), end=(0.002, 0, -0.1135), duration=0.5)


def with_tool(arm, **changes):
    return Arm(arm.parameters.replace(instrument=arm.parameters.instrument.replace(**changes)))


def test_an_arm_that_was_homed_and_powered_off_is_homed_again(lab, psmlab):
    lab.make_ready()
    lab.send("state_command", "disable")
    assert lab.psm.states.is_homed
    assert "a run will home it" in lab.call(psmlab, "check", "--name", "PSM").out.replace("\n", " ")
    lab.forget()
    result = lab.run(BRIEF, "computed-torque")
    assert result.ok and lab.messages("state_command") == ["enable", "home"], result.reason
    lab.assert_held()


@pytest.mark.long
@pytest.mark.parametrize("version", ["2.3.1", "2.4"])
@pytest.mark.parametrize("insertion", [0.01, 0.12], ids=["in the cannula", "out of it"])
@pytest.mark.parametrize("seed", range(3))
def test_a_cold_start_waits_until_the_tool_is_engaged_and_says_that_the_wrist_may_swing(
    open_lab, version, insertion, seed
):
    lab, plans, rolls = open_lab(version=version, insertion=insertion, seed=seed), [], []
    lab.machine.jitter = 0.009
    lab.after_step.append(lambda: rolls.append(lab.psm.q[3]))
    backend = DvrkBackend("PSM", confirm=lambda plan: plans.append(plan) is None, host=lab)
    result = lab.call(run, BRIEF, "ik", arm="identified", backend=backend, control_rate=250)
    assert result.ok, result.reason
    assert "swings the wrist" in plans[0] and (max(rolls) > 4) == (insertion == 0.01)


def test_an_arm_before_2_4_publishes_no_state_until_it_is_homed_and_can_still_be_checked(open_lab, psmlab):
    found = (lab := open_lab(version="2.3.1")).call(psmlab, "check", "--name", "PSM", "--json").json
    assert found["state_rate_hz"] == pytest.approx(250, rel=0.01) and not found["problem"] and not lab.commands()


def test_an_arm_whose_clutch_was_let_go_in_a_pause_resumes_limp_and_the_run_says_what_to_do(lab):
    lab.make_ready()
    for topic, value in (("emulate_clutch", True), ("state_command", "pause"), ("emulate_clutch", False)):
        lab.send(topic, value)
    assert "press it again" in lab.run(BRIEF, "ik").reason and not lab.messages("move_jp")


@pytest.mark.long
def test_an_arm_that_waits_for_its_tools_type_is_said_to(open_lab):
    assert "asks for the tool's type" in open_lab(manual_tool_detection=True).run(BRIEF, "ik").reason


def test_a_state_that_is_stamped_before_the_last_one_still_counts(lab):
    """The dVRK's bridge works each stamp out anew, from two readings of the clock."""
    remote = lab.call(RemoteArm, Address("PSM"), SimpleNamespace(open=lambda address: lab.person))
    for stamp, busy in ((100.000002, True), (100.000001, False)):
        lab.send("operating_state", OperatingState(stamp, "ENABLED", True, busy))
    assert not remote.state.is_busy


@pytest.mark.parametrize("version", ["2.3.1", "2.4"])
def test_a_jaw_that_was_closed_by_a_stream_stays_closed_all_the_way(open_lab, version):
    lab, jaws = open_lab(version=version), []
    lab.make_ready()
    lab.send("jaw/move_jp", Joints(0, (0.8,)), 1.0)
    lab.send("jaw/servo_jp", Joints(0, (-0.05,)), 0.5)
    lab.after_step.append(lambda: jaws.append(lab.psm.setpoint[0, 6]))
    bent = (0.2, 0.1, 0.14, 0.5, 0.4, 0.9, -0.05)
    assert lab.run(PointToPoint(start=bent, end=bent, duration=0.3), "ik").ok
    assert jaws == pytest.approx([-0.05] * len(jaws), abs=1e-6)


def test_an_empty_jaw_that_was_left_pressed_shut_gets_the_paths_command(lab):
    lab.make_ready()
    lab.send("jaw/move_jp", Joints(0, (-0.35,)), 1.5)
    bent = (0.2, 0.1, 0.14, 0.5, 0.4, 0.9, float(lab.psm.q[6]) + 0.01)
    assert lab.run(PointToPoint(start=bent, end=bent, duration=0.3), "ik").ok
    assert lab.psm.setpoint[0, 6] == pytest.approx(bent[6], abs=1e-6)


@pytest.mark.parametrize("version", ["2.3.1", "2.4"])
def test_a_helper_whose_owner_is_killed_lets_a_move_of_the_jaw_finish(open_lab, version):
    lab, jaws = open_lab(version=version, helper=True), []
    lab.make_ready()
    wide = (0.1, 0.1, 0.14, 0.5, 0.4, 0.9, 1.3)
    lab.start(PointToPoint(start=wide, end=wide, duration=0.3), "ik")
    while lab.psm.setpoint[0, 6] < 0.7:
        lab.wait(0.01)
    lab.controller.kill()
    lab.after_step.append(lambda: jaws.append(lab.psm.setpoint[0, 6]))
    lab.wait(2.0)
    assert jaws[0] < 0.8 and jaws[-1] == pytest.approx(1.3) and abs(np.diff(jaws)).max() < 0.01


def test_a_jaw_that_is_not_where_it_was_sent_stops_the_run(lab, monkeypatch):
    lab.make_ready()
    start_move = lab.psm._start_move

    def start_move_and_open_the_jaw(*command):
        lab.psm._move_goal[6] = 0.5
        start_move(*command)

    monkeypatch.setattr(lab.psm, "_start_move", start_move_and_open_the_jaw)
    assert "has sent its jaw to 29 deg" in lab.run(BRIEF, "ik").reason and not any(
        lab.messages("servo_jp")[-1].velocity
    )


def test_an_arm_in_fault_is_disabled_enabled_and_homed(lab):
    lab.make_ready()
    lab.send("servo_jp", Joints(0, (0, 0, 0.12, 3.0, 0, 0)))
    assert lab.psm.states.state == "FAULT"
    lab.forget()
    result = lab.run(BRIEF, "ik")
    assert result.ok and lab.messages("state_command") == ["disable", "enable", "home"], result.reason
    lab.assert_held()


def test_the_approach_is_slow_although_the_ratio_reads_zero_and_both_ratios_come_back(lab):
    lab.send("trajectory_j/set_ratio_a", 0.8)
    speeds, goal = [], (0.7, 0, 0.12, 0, 0, 0)
    lab.after_step.append(lambda: speeds.append(abs(lab.psm.setpoint[1, 0])))
    result = lab.run(PointToPoint(start=goal, end=goal, duration=0.2), "ik")
    assert result.ok and 0.2 < max(speeds) <= 0.3 * 1.571, result.reason
    assert [lab.messages(f"trajectory_j/ratio{which}")[-1] for which in ("", "_v", "_a")] == [0, 1, 0.8]


def test_an_old_dvrk_is_told_which_version_is_needed(open_lab, psmlab):
    lab = open_lab(dvrk_2_1=True)
    assert "dVRK 2.2" in lab.call(psmlab, "check", "--name", "PSM", "--json", expect=1).json["problem"]
    with pytest.raises(PsmlabError, match=r"dVRK 2\.2"):
        lab.run(BRIEF, "ik")
    assert not lab.commands()


def test_an_si_gets_no_efforts_and_keeps_its_gravity_compensation(open_lab, psmlab, identified):
    lab = open_lab(si=True)
    with pytest.raises(InputError, match=r"420006.*Si"):
        lab.run(BRIEF, "computed-torque")
    right_tool = with_tool(identified, name="LARGE_NEEDLE_DRIVER_420006")
    found_after_homing = lab.run(BRIEF, "computed-torque", arm=right_tool)
    assert found_after_homing.status == "stopped" and "PSM Si" in found_after_homing.reason
    with pytest.raises(InputError, match=r"pitch needs -?3\.\d+ N m.*PSM Si"):
        lab.run(BRIEF, "computed-torque", arm=right_tool)
    assert "Si" in lab.call(psmlab, "check", "--name", "PSM", "--json").json["effort_problem"]
    assert not lab.commands() & {"servo_jf", "move_jp", "use_gravity_compensation"}
    assert lab.run(BRIEF, "ik").ok and lab.psm.compensating


@pytest.fixture
def si_tool(tmp_path):
    (path := tmp_path / "ODD_420999.json").write_text((SAMPLES / "odd_tool.json").read_text().replace("0.44", "0.467"))
    return path


@pytest.mark.parametrize("si", [True, False])
def test_an_sis_tool_runs_under_position_control_on_an_si_and_on_a_classic(open_lab, psmlab, si_tool, si):
    lab = open_lab(load_arm("identified", si_tool), si=si)
    lab.make_ready()  # only then does it tell its kinematics
    given = ("--name", "PSM", "--instrument", si_tool, "--json")
    assert lab.call(psmlab, "check", *given).json["fk_error_mm"] < 1e-6
    flags = ("--set", "start=0,0,-0.14", "--set", "end=0.01,0,-0.14", "--duration", 1, "--backend", "dvrk", "--yes")
    ran = lab.call(psmlab, "run", "line", *flags, *given, "--controller", "ik", "--no-report", "--out", "r")
    assert ("is a PSM Si" in ran.err) == si and ran.json["tip_max_mm"] < 2

    tool, quarter = json5.loads(si_tool.read_text()), np.pi / 2
    table = [(quarter, 0, 0, quarter), (-quarter, 0, 0, -quarter), (quarter, 0, -0.4826 if si else -0.4318, 0)]
    table += [
        (joint["alpha"], joint["A"], joint["D"], joint["theta"] + joint["offset"]) for joint in tool["DH"]["joints"]
    ]
    tip = dh_pose(table, load_run("r").log["q_ref"][-1]) @ tool["tooltip_offset"]
    assert tip[:3, 3] == pytest.approx([0.01, 0, -0.14], abs=1e-5)


def test_an_si_with_its_own_tool_is_named_and_gets_no_efforts(open_lab, psmlab, si_tool):
    lab = open_lab(load_arm("identified", si_tool), si=True)
    lab.make_ready()
    with pytest.raises(InputError, match=r"PSM Si.*si=True"):
        lab.run("line", "ik", arm=load_arm("identified", si_tool))
    flags = ("--backend", "dvrk", "--name", "PSM", "--arm", "identified", "--instrument", si_tool, "--yes")
    assert "PSM Si are not modelled" in lab.call(psmlab, "run", "line", *flags, "--json", expect=2).json["error"]
    assert not lab.commands()


def test_a_tool_with_the_same_kinematics_and_another_coupling_gets_no_efforts(open_lab, identified):
    coupling = np.array(identified.parameters.instrument.coupling) * [[1], [1], [1], [0.5]]
    lab = open_lab(other := with_tool(identified, name="OTHER_TOOL_400999", coupling=coupling))
    with pytest.raises(InputError, match=r"OTHER_TOOL:400999.*--instrument"):
        lab.run(BRIEF, "computed-torque")
    assert not lab.commands() and lab.run(BRIEF, "computed-torque", arm=other).ok


@pytest.mark.parametrize("cause", ["tilt", "load"])
def test_a_tilt_or_a_load_that_the_model_lacks_is_named(open_lab, identified, cause):
    tilted, loaded = load_arm("identified", base_tilt=(-50, 0)), Imperfections(payload=0.3).applied_to(identified)
    lab = open_lab(told := tilted if cause == "tilt" else loaded)
    aside = PointToPoint(start=(0.5, 0.3, 0.2, 0, 0, 0), end=(0.5, 0.3, 0.2, 0, 0, 0), duration=0.3)
    result = lab.run(aside, "computed-torque")
    assert result.status == "stopped" and f"likely cause is a {cause}" in result.reason and not lab.messages("servo_jf")
    lab.assert_held()
    result = lab.run(aside, "computed-torque", arm=told)
    assert result.ok, result.reason
