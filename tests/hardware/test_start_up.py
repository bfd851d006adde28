"""The states that a real arm is found in, and the arms that must get no efforts. On simulated time."""

import json5
import numpy as np
import pytest

from psmlab.common.errors import InputError, PsmlabError
from psmlab.hardware.transports.topics import Joints
from psmlab.models import Arm, load_arm
from psmlab.scenarios import Line, PointToPoint
from psmlab.sim import Imperfections, load_run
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
