"""The states that a real arm is found in, and the arms that must get no efforts."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from psmlab.common.errors import InputError, PsmlabError
from psmlab.hardware.transports.topics import Joints
from psmlab.models import Arm, load_arm
from psmlab.scenarios import Line, PointToPoint
from support import wait_until

pytestmark = pytest.mark.realtime
BRIEF = Line(start=(0, 0, -0.1135), end=(0.002, 0, -0.1135), duration=0.5)
QUICK = ("--state-rate", 250, "--backend", "fast")


def with_tool(arm, **changes):
    return Arm(arm.parameters.replace(instrument=arm.parameters.instrument.replace(**changes)))


def test_an_arm_that_was_homed_and_powered_off_is_homed_again(psm, psmlab):
    psm.make_ready()
    psm.send("state_command", "disable")
    wait_until(lambda: not psm.read("measured_js").stamp)
    assert psm.state.is_homed and "a run will home it" in psmlab("check", "--name", psm.name).out.replace("\n", " ")
    psm.heard.clear()
    result = psm.run(BRIEF, "computed-torque")
    assert result.ok and psm.messages("state_command") == ["enable", "home"], result.reason
    psm.assert_held()


def test_an_arm_in_fault_is_disabled_enabled_and_homed(psm):
    psm.make_ready()
    psm.send("servo_jp", Joints(0, (0, 0, 0.12, 3.0, 0, 0)))
    wait_until(lambda: psm.state.state == "FAULT", 5)
    psm.heard.clear()
    result = psm.run(BRIEF, "ik")
    assert result.ok and psm.messages("state_command") == ["disable", "enable", "home"], result.reason
    psm.assert_held()


def test_the_approach_is_slow_although_the_ratio_reads_zero_and_both_ratios_come_back(psm):
    psm.make_ready()
    psm.send("trajectory_j/set_ratio_a", 0.8)
    wait_until(lambda: psm.latest["trajectory_j/ratio"] == 0, 5)
    speeds, goal = [], (psm.q[0] + 0.7, 0, 0.12, 0, 0, 0)
    psm.transport.subscribe("setpoint_js", lambda setpoint: speeds.append(abs(setpoint.velocity[0])))
    try:
        result = psm.run(PointToPoint(start=goal, end=goal, duration=0.2), "ik")
        assert result.ok and 0.2 < max(speeds) <= 0.3 * 1.571, result.reason
        assert [psm.latest[f"trajectory_j/ratio{which}"] for which in ("", "_v", "_a")] == [0, 1, 0.8]
    finally:
        psm.send("trajectory_j/set_ratio", 1.0)


def test_an_old_dvrk_is_told_which_version_is_needed(serve, psmlab):
    psm = serve(*QUICK, "--quirk", "dvrk_2_1=true", spy=("move_jp", "state_command"))
    assert "dVRK 2.2" in psmlab("check", "--name", psm.name, "--json", expect=1).json["problem"]
    with pytest.raises(PsmlabError, match=r"dVRK 2\.2"):
        psm.run(BRIEF, "ik")
    assert not psm.messages("state_command") and not psm.messages("move_jp")


def test_an_si_gets_no_efforts_and_keeps_its_gravity_compensation(serve, psmlab, identified):
    psm = serve(*QUICK, "--quirk", "si=true", spy=("servo_jf", "move_jp", "use_gravity_compensation"))
    with pytest.raises(InputError, match=r"420006.*Si"):
        psm.run(BRIEF, "computed-torque")
    right_tool = with_tool(identified, name="LARGE_NEEDLE_DRIVER_420006")
    found_after_homing = psm.run(BRIEF, "computed-torque", arm=right_tool)
    assert found_after_homing.status == "stopped" and "PSM Si" in found_after_homing.reason
    with pytest.raises(InputError, match=r"pitch needs -?3\.\d+ N m.*PSM Si"):
        psm.run(BRIEF, "computed-torque", arm=right_tool)
    assert "Si" in psmlab("check", "--name", psm.name, "--json").json["effort_problem"]
    assert not any(map(psm.messages, ("servo_jf", "move_jp", "use_gravity_compensation")))
    assert psm.run(BRIEF, "ik").ok and any(psm.read("gravity_compensation/setpoint_js").effort)


def test_a_tool_with_the_same_kinematics_and_another_coupling_gets_no_efforts(serve, identified):
    coupling = np.array(identified.parameters.instrument.coupling) * [[1], [1], [1], [0.5]]
    with_tool(identified, name="OTHER_TOOL_400999", coupling=coupling).parameters.write("other.toml")
    psm = serve(*QUICK, "--arm", "other.toml")
    with pytest.raises(InputError, match=r"OTHER_TOOL:400999.*--instrument"):
        psm.run(BRIEF, "computed-torque")
    assert not psm.messages("state_command") and psm.run(BRIEF, "computed-torque", arm="other.toml").ok


@pytest.mark.parametrize(("flags", "cause"), [(("--base-tilt", "-50,0"), "tilt"), (("--payload", 0.3), "load")])
def test_a_tilt_or_a_load_that_the_model_lacks_is_named(serve, identified, flags, cause):
    psm = serve(*QUICK, *flags)
    aside = PointToPoint(start=(0.5, 0.3, 0.2, 0, 0, 0), end=(0.5, 0.3, 0.2, 0, 0, 0), duration=0.3)
    result = psm.run(aside, "computed-torque")
    assert result.status == "stopped" and f"likely cause is a {cause}" in result.reason and not psm.messages("servo_jf")
    psm.assert_held()
    told = (
        load_arm("identified", base_tilt=(-50, 0)) if cause == "tilt" else Arm(identified.parameters.with_payload(0.3))
    )
    result = psm.run(aside, "computed-torque", arm=told)
    assert result.ok, result.reason


def test_on_a_busy_machine_the_served_arm_goes_on_with_the_fast_backend(serve):
    core = {min(os.sched_getaffinity(0))}
    spin = f"import os; os.sched_setaffinity(0, {core})\nwhile True: pass"
    psm, hogs = serve("--state-rate", 250), []
    try:
        hogs += [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(8)]
        psm.make_ready()
        os.sched_setaffinity(psm.process.pid, core)
        wait_until(lambda: any("fast backend takes over" in text for text in psm.messages("status")), 20)
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
    time.sleep(0.5)
    result = psm.run(BRIEF, "computed-torque")
    assert result.ok, result.reason
