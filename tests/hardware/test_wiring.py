"""Real processes, signals and DDS on loopback, in real time. What they decide is tested on simulated time."""

import gc
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from served import NEAR_HOME, child, outcome

from psmlab.analysis import measure
from psmlab.controllers import InverseKinematics
from psmlab.hardware.transports.topics import topics_with_role
from psmlab.sim import load_run
from support import wait_until

pytestmark = pytest.mark.realtime
SHORT = ("line", "--set", "start=0,0,-0.1135", "--set", "end=0.01,0,-0.1135", "--backend", "dvrk", "--no-report")


@pytest.mark.parametrize(("number", "word"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_a_signal_ends_in_hold_a_saved_log_and_exit_code_1(psm, number, word):
    process = psm.streaming("computed-torque")
    process.send_signal(number)
    assert word in outcome(process)["reason"]
    assert load_run("r").status == "interrupted" and load_run("r").log["t"][-1] > 1
    psm.assert_held()


@pytest.mark.parametrize(("controller", "number"), [("computed-torque", signal.SIGKILL), ("ik", signal.SIGSTOP)])
def test_the_guard_holds_the_arm_when_the_controller_dies_or_freezes(psm, psmlab, controller, number):
    process = psm.streaming(controller)
    sent = time.monotonic()
    process.send_signal(number)
    psm.assert_held()
    assert psm.first("hold") - sent < 0.5 and not any(psm.read("setpoint_js").velocity)
    killed, commands = load_run("r"), psm.messages("servo_jf") + psm.messages("servo_jp")
    assert killed.status == "killed" and len(killed.log["t"]) > len(commands) - 250
    if number == signal.SIGSTOP:
        process.send_signal(signal.SIGCONT)
        assert "The controller stalled" in outcome(process)["reason"] and load_run("r").status == "stopped"
    else:
        process.communicate(timeout=30)
        psmlab("report", "r")
        assert "Loop timing" in Path("r/report.html").read_text()


@pytest.mark.parametrize(("number", "words"), [(signal.SIGKILL, "has ended"), (signal.SIGSTOP, "has not answered")])
def test_the_controller_holds_the_arm_when_the_guard_dies_or_freezes(psm, number, words):
    process = psm.streaming("ik")
    guard, sent = child(process.pid, "client.guard"), time.monotonic()
    os.kill(guard, number)
    psm.assert_held()
    assert psm.first("hold") - sent < 0.5 and not any(psm.read("setpoint_js").velocity)
    assert f"The guard process {words}" in outcome(process)["reason"] and not Path(f"/proc/{guard}").exists()


def test_garbage_is_collected_in_small_amounts_while_it_streams(psm):
    """The command line collects rarely, and one such collection would end a long effort stream."""
    usual, waiting = gc.get_threshold(), []

    class Hoarding(InverseKinematics):
        def step(self, state, reference):
            waiting.append([gc.get_count()[0], *([] for _ in range(50))])
            return super().step(state, reference)

    gc.set_threshold(200_000)
    try:
        result = psm.run(NEAR_HOME, Hoarding)
        assert result.ok, result.reason
        assert max(entry[0] for entry in waiting[-100:]) < 2000 and gc.get_threshold()[0] == 200_000
    finally:
        gc.set_threshold(*usual)


@pytest.mark.parametrize(("version", "mode"), [("2.3.1", "position"), ("2.4", "effort")])
def test_the_clutch_tells_the_guard_which_dvrk_it_is(serve, version, mode):
    psm = serve("--state-rate", 250, "--backend", "fast", "--quirk", f"version={version}")
    process = psm.streaming("computed-torque")
    psm.send("emulate_clutch", True)
    assert "clutch" in outcome(process)["reason"]
    assert psm.mode == mode and bool(psm.messages("free")) == (version == "2.4")
    assert not any(psm.read("setpoint_js").effort[:3]) and psm.state.is_busy
    psm.send("emulate_clutch", False)
    psm.send("hold")
    psm.assert_held()


def test_it_asks_first_and_check_moves_nothing_and_every_topic_has_the_one_rate(serve, psmlab, monkeypatch):
    psm = serve("--state-rate", 125, "--backend", "fast")
    found = psmlab("check", "--name", psm.name, "--json").json
    assert (found["state"], found["tool"]) == ("DISABLED", "LARGE_NEEDLE_DRIVER:400006[..]")
    assert found["state_rate_hz"] == pytest.approx(125, rel=0.02)
    assert found["fk_error_mm"] is None and not found["problem"]  # it does not know its joints yet
    command = ("run", *SHORT, "--duration", 1, "--controller", "ik", "--name", psm.name, "--out", "r")
    monkeypatch.setattr("sys.stdin", io.StringIO("n\ny\n"))
    assert "Go ahead?" in psmlab(*command, expect=1).err
    assert not psm.messages("state_command") and not Path("r").exists()
    psmlab(*command)
    assert sorted(path.name for path in Path("r").iterdir()) == ["log.npz", "run.json"]
    assert measure(load_run("r")).tip_rms_mm < 0.5
    found = psmlab("check", "--name", psm.name, "--json").json
    assert found["fk_error_mm"] < 1e-3 and found["state_age_ms"] < 200
    for topic in (name for name in topics_with_role("periodic") if name.endswith(("_cp", "jaw/setpoint_js"))):
        psm.transport.subscribe(topic, (heard := []).append)
        wait_until(lambda heard=heard: len(heard) > 10, 5)
        psm.transport.unsubscribe(topic)
        assert np.median(np.diff([message.stamp for message in heard])) == pytest.approx(0.008, abs=1e-5)


@pytest.mark.parametrize("version", ["2.3.1", "2.4"])
def test_a_second_arm_of_one_name_is_refused_even_before_the_first_is_homed(serve, psmlab, version):
    psm = serve("--backend", "fast", "--quirk", f"version={version}")
    assert "already publishing" in psmlab("serve", "--name", psm.name, expect=2).err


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
    result = psm.run(NEAR_HOME.replace(duration=0.5), "computed-torque")
    assert result.ok, result.reason
