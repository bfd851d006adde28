"""However a run ends, the served arm is left still, or in the hand of whoever has its clutch.

`make bench` measures how soon.
"""

import os
import signal
import time
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from served import NEAR_HOME, SLOW, child, outcome
from stalls import excusing

from psmlab.controllers import InverseKinematics
from psmlab.hardware.client.guard import Guard
from psmlab.hardware.transports.topics import Joints
from psmlab.sim import load_run
from support import wait_until

pytestmark = pytest.mark.realtime
BOTH_MODES = pytest.mark.parametrize("controller", ["ik", "computed-torque"])
FAR = ("point-to-point", "--set", "start=1.2,0,0.12,0,0,0", "--set", "end=1.1,0,0.12,0,0,0", "--controller", "ik")


@pytest.mark.parametrize(("number", "word"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_a_signal_ends_in_hold_a_saved_log_and_exit_code_1(psm, number, word):
    process = psm.streaming("computed-torque")
    process.send_signal(number)
    assert word in outcome(process)["reason"]
    assert load_run("r").status == "interrupted" and load_run("r").log["t"][-1] > 1
    psm.assert_held()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL, signal.SIGSTOP])
def test_a_position_stream_that_ends_at_speed_leaves_no_velocity(psm, identified, number):
    process = psm.streaming("ik")
    process.send_signal(number)
    psm.assert_held()
    process.kill()
    process.communicate()
    *_, moving = (command for command in psm.messages("servo_jp") if any(command.velocity))
    assert np.linalg.norm(identified.jacobian(moving.position, "geometric")[3:] @ moving.velocity) > 0.08
    last = psm.messages("servo_jp")[-1]  # the guard's is a tick older, if the signal came just after a command
    assert not any(last.velocity) and np.allclose(last.position, moving.position, atol=0.02)
    for _ in range(2):
        tips = identified.forward_kinematics([psm.q, last.position])[:, :3, 3]
        assert np.linalg.norm(tips[0] - tips[1]) < 0.0003
        psm.send("servo_jp", Joints(0, last.position))  # as the lab's next script would, with no velocity
        time.sleep(0.4)


@BOTH_MODES
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_the_guard_holds_the_arm_when_the_controller_dies_or_freezes(psm, psmlab, controller, number):
    process = psm.streaming(controller)
    sent = time.monotonic()
    process.send_signal(number)
    psm.assert_held()
    assert psm.first("hold") - sent < 0.5
    killed, commands = load_run("r"), psm.messages("servo_jf") + psm.messages("servo_jp")
    assert killed.status == "killed" and len(killed.log["t"]) > len(commands) - 250
    if number == signal.SIGSTOP:
        psm.send("move_jp", Joints(0, (0.3, 0, 0.12, 0, 0, 0)))  # which the controller must not undo when it wakes
        wait_until(lambda: abs(psm.q[0] - 0.3) < 0.005 and not psm.state.is_busy, 10)
        process.send_signal(signal.SIGCONT)
        reason = outcome(process)["reason"]
        assert "The controller stalled" in reason and psm.name not in reason and load_run("r").status == "stopped"
        psm.assert_held()
        assert psm.q[0] == pytest.approx(0.3, abs=0.005)
    else:
        process.communicate(timeout=30)
        psmlab("report", "r")
        assert "Loop timing" in Path("r/report.html").read_text()


def test_the_guard_tells_an_arm_that_had_stalled_to_hold_again(psm):
    """The arm finds the last effort and the `hold` waiting, on different topics, and may take them in either order."""
    process = psm.streaming("computed-torque")
    psm.process.send_signal(signal.SIGSTOP)
    time.sleep(0.01)
    process.kill()
    time.sleep(1)
    woke = time.monotonic()
    psm.process.send_signal(signal.SIGCONT)
    process.communicate(timeout=30)
    assert psm.first("hold") < woke < max(when for when, topic, _ in psm.heard if topic == "hold")
    psm.assert_held()


def test_a_position_stream_goes_on_at_once_after_a_pause_in_which_the_guard_held_the_arm(psm):
    class Pausing(InverseKinematics):
        def step(self, state, reference):
            if len(self.approach) and state.t > 0.5 and not psm.messages("hold"):
                psm.first("hold")
            return super().step(state, reference)

    result = psm.run(NEAR_HOME.replace(duration=2), Pausing)
    assert result.ok, result.reason
    topics = [topic for _, topic, _ in psm.heard if topic in ("hold", "servo_jp")]
    early = topics[: topics.index("hold") + 100]
    with excusing(result, longest=0.09):
        assert early.count("hold") < 3


def test_a_position_that_was_on_its_way_when_the_controller_froze_never_reaches_the_arm(psm, monkeypatch):
    """A signal seldom strikes between the check of the clock and the command, so here the freeze is put there."""
    write, beats = Guard._write, count()

    def freeze_once(*arguments):
        if next(beats) == 100:
            psm.assert_held()
            psm.send("move_jp", Joints(0, (0.3, 0, 0.12, 0, 0, 0)))
            wait_until(lambda: abs(psm.q[0] - 0.3) < 0.005 and not psm.state.is_busy, 10)
            psm.heard.clear()
        return write(*arguments)

    monkeypatch.setattr(Guard, "_write", freeze_once)
    result = psm.run(NEAR_HOME.replace(duration=2, jaw=(0, 0.5)), "ik")
    assert result.status == "stopped" and next(beats) > 100, result.reason
    psm.assert_held()
    assert psm.q[0] == pytest.approx(0.3, abs=0.005) and not psm.messages("jaw/servo_jp")
    assert all(command.position[0] == pytest.approx(0.3, abs=0.005) for command in psm.messages("servo_jp"))


@BOTH_MODES
@pytest.mark.parametrize(("number", "words"), [(signal.SIGKILL, "has ended"), (signal.SIGSTOP, "has not answered")])
def test_the_controller_holds_the_arm_when_the_guard_dies_or_freezes(psm, controller, number, words):
    process = psm.streaming(controller)
    guard, sent = child(process.pid, "hardware.guard"), time.monotonic()
    os.kill(guard, number)
    psm.assert_held()
    assert psm.first("hold") - sent < 0.5 and not any(psm.read("setpoint_js").velocity)
    assert f"The guard process {words}" in outcome(process)["reason"] and not Path(f"/proc/{guard}").exists()
    if controller == "ik":  # with no leap to the positions that the guard never passed on
        *_, moving, last = psm.messages("servo_jp")
        assert np.allclose(last.position, moving.position, atol=0.025)


def test_no_velocity_is_left_if_both_processes_were_frozen(psm):
    process = psm.streaming("ik")
    both = (child(process.pid, "hardware.guard"), process.pid)
    for number in (signal.SIGSTOP, signal.SIGCONT):
        for pid in both:
            os.kill(pid, number)
        time.sleep(0.5)
    assert "The controller stalled" in outcome(process)["reason"] and not any(psm.read("setpoint_js").velocity)


@BOTH_MODES
def test_the_clutch_stops_a_run_and_the_arm_stays_in_the_persons_hand(serve, controller):
    psm = serve("--state-rate", 250, "--backend", "fast", "--quirk", "clutch=1.5,60")
    shown = outcome(psm.streaming(controller))
    assert shown["status"] == "stopped" and "clutch" in shown["reason"] and 1.4 < shown["duration_s"] < 1.6
    setpoint = psm.read("setpoint_js")
    assert psm.state.is_busy and psm.mode == "effort" and not any(setpoint.effort) and not psm.messages("hold")
    assert not any(any(command.velocity) for command in psm.messages("servo_jp")[-1:])
    psm.heard.clear()
    again = psm.start_run(*SLOW, "--controller", controller).communicate()[0]
    assert "clutch" in again and {topic for _, topic, _ in psm.heard} <= {"warning"}


def test_the_guard_does_not_fight_the_clutch_either(psm):
    process = psm.streaming("computed-torque")
    process.send_signal(signal.SIGSTOP)
    psm.assert_held()
    try:
        psm.send("emulate_clutch", True)
        wait_until(lambda: psm.state.is_busy)
        psm.heard.clear()
        process.kill()
        process.communicate()
        assert psm.mode == "effort" and not psm.messages("hold")
    finally:
        psm.send("emulate_clutch", False)


@pytest.mark.parametrize("cause", ["Ctrl-C", "clutch"])
def test_a_stop_on_the_way_to_the_start_keeps_its_log(psm, psmlab, cause):
    psm.send("emulate_clutch", False)
    psm.make_ready()
    psm.send("move_jp", Joints(0, (0, 0, 0.12, 0, 0, 0)))
    wait_until(lambda: abs(psm.q[0]) < 0.01 and not psm.state.is_busy)
    process = psm.start_run(*FAR)
    wait_until(lambda: psm.q[0] > 0.3)
    psm.heard.clear()
    try:
        process.send_signal(signal.SIGINT) if cause == "Ctrl-C" else psm.send("emulate_clutch", True)
        reason, log = outcome(process)["reason"], load_run("r").log
        assert cause in reason and "on its way to the start" in reason
        assert ("left alone" if cause == "clutch" else "told to hold") in reason
        assert (psm.mode, bool(psm.messages("hold"))) == (
            ("effort", False) if cause == "clutch" else ("position", True)
        )
    finally:
        psm.send("emulate_clutch", False)
    assert log["q"][0, 0] < 0.02 and 0.3 < log["q"][-1, 0] < 0.6 and abs(log["q"] - log["q_ref"])[:-5, 0].max() < 0.02
    assert not psm.messages("move_jp") and psm.latest["trajectory_j/ratio"] == 1
    psmlab("report", "r")


def test_a_stop_while_the_arm_homes_disables_it_and_keeps_a_log(psm, psmlab):
    psm.send("state_command", "disable")
    psm.heard.clear()
    process = psm.start_run(*FAR)
    wait_until(lambda: "home" in psm.messages("state_command") and psm.state.is_busy)
    process.send_signal(signal.SIGINT)
    assert "disabling" in outcome(process)["reason"] and psm.state.state == "DISABLED"
    assert load_run("r").status == "interrupted"
    psmlab("report", "r")
