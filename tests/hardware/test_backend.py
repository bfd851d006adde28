"""The dvrk backend against a served arm in another process, over real DDS on loopback."""

import gc
import io
import signal
import time
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
from served import NEAR_HOME
from stalls import excusing

from psmlab.analysis import measure, save_run
from psmlab.common.errors import InputError, PsmlabError
from psmlab.controllers import ComputedTorque, InverseKinematics
from psmlab.hardware.transports.topics import Joints
from psmlab.scenarios import Circle, PointToPoint
from psmlab.sim import Imperfections, SafetyLimits, load_run, run
from support import IDEAL, RINGING_GAINS, SAMPLES, brisk_motion, wait_until

pytestmark = pytest.mark.realtime
SMALL_CIRCLE = Circle(center=(0.02, 0, -0.11), radius=0.02, duration=3)
SHORT = ("line", "--set", "start=0,0,-0.1135", "--set", "end=0.01,0,-0.1135", "--backend", "dvrk", "--no-report")
YAW, INSERTION = np.eye(7)[[0, 2]]


def on_hardware_only(change):
    """Computed torque that passes its rehearsal, and after 0.2 s on the arm sends `change(effort, seconds since)`."""

    class Treacherous(ComputedTorque):
        def step(self, state, reference):
            effort = super().step(state, reference)
            return change(effort, state.t - 0.2) if len(self.approach) and state.t > 0.2 else effort

    return Treacherous


def once(action):
    """A `change` that leaves the effort alone, and does `action` on the side."""
    thread = Thread(target=action)
    return lambda effort, t: (thread.ident or thread.start(), effort)[1]


def test_both_modes_track_as_in_simulation_whatever_the_labs_quirks(serve):
    quirks = ("old_names=true", "gravity_compensation=true", "base_frame=0.3,0.1,0.5,30,0,90")
    psm = serve("--state-rate", 250, "--backend", "fast", *(word for quirk in quirks for word in ("--quirk", quirk)))
    for controller, scenario in (
        ("ik", NEAR_HOME.replace(duration=2, jaw=(0, 0.5, 0))),
        ("computed-torque", SMALL_CIRCLE),
    ):
        psm.heard.clear()
        real = psm.run(scenario, controller)
        simulated = run(
            scenario,
            controller,
            arm="identified",
            backend="fast",
            control_rate=250,
            imperfections=Imperfections(delay=0.004),
        )
        assert real.ok, real.reason
        with excusing(real):  # `make bench` has no such slack as the 0.01
            assert measure(real).tip_rms_mm <= 1.5 * measure(simulated).tip_rms_mm + 0.01
        assert {"stamp", "state_age", "lateness", "missed"} <= real.log.keys()
        assert np.median(np.diff(real.log["t"])) == pytest.approx(0.004, abs=5e-4)
        psm.assert_held()
    stream = [topic for _, topic, _ in psm.heard if "servo" in topic]
    assert stream.count("jaw/servo_jf") == 1 and stream.index("jaw/servo_jf") < 2 and "jaw/servo_jp" not in stream
    assert (
        any(psm.read("gravity_compensation/setpoint_js").effort) and psm.latest["trajectory_j/ratio"] == 1
    )  # as found


@pytest.mark.parametrize(("controller", "joint"), [("computed-torque", "pitch"), ("ik", "insertion")])
def test_a_chirp_on_the_arm_matches_the_simulated_one(psm, psmlab, controller, joint):
    flags = ("--backend", "dvrk", "--name", psm.name, "--yes", "--out", "r.html", "--json")
    result = psmlab("response", "--controller", controller, "--arm", "identified", "--joint", joint, *flags).json
    with excusing(load_run("r")):
        assert list(result["chirp"]["gaps_db"]) == [joint] and result["chirp"]["gaps_db"][joint] < 2
    assert "The arm against its simulation" in Path("r.html").read_text() and load_run("r").ok
    psm.assert_held()


def test_a_run_on_the_arm_can_be_identified_and_validated(psm_at_500_hz, psmlab, identified):
    result = psm_at_500_hz.run(brisk_motion(cycles=4).replace(period=3), "ik")
    assert result.ok, result.reason
    save_run(result, "r", report=False)
    with excusing(result):  # the log does not say what the setpoints did during a stall
        found = psmlab("identify", "r", "--out", "mine.toml", "--no-report", "--json").json["amplifiers"]
        assert found["fitted"][:3] == ["yaw", "pitch", "insertion"]
        assert found["lag"][:3] == pytest.approx(identified.parameters.amplifiers.lag[:3], abs=0.003)
        assert psmlab("validate", "r", "--arm", "mine.toml", "--no-report", "--json").json["grade"] == "good"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda u, t: u * np.nan, "not finite"),
        (lambda u, t: u * (1 - YAW) + 3 * np.sign(np.sin(800 * t)) * YAW, "Effort rate"),
        (lambda u, t: u * (1 - YAW) + min(400 * t, 4) * YAW, "Effort limit"),
        (lambda u, t: u * (1 - INSERTION) + 9 * INSERTION, "Speed limit"),
        (lambda u, t: u * (1 - YAW) + 0.8 * YAW, "Tracking error"),
        (lambda u, t: 1 / 0, "ZeroDivisionError"),
        (lambda u, t: time.sleep(0.3) or u, "stalled"),
    ],
)
def test_a_controller_that_goes_wrong_ends_in_hold(psm, change, message):
    safety = SafetyLimits(speed=1.0) if message == "Speed limit" else None  # or the tracking check would come first
    result = psm.run(NEAR_HOME, on_hardware_only(change), safety=safety)
    assert not result.ok and message in result.reason and result.log["t"][-1] > 0.2
    psm.assert_held()


def test_nearing_a_joint_limit_ends_in_hold(psm):
    near_limit = PointToPoint(start=(0, 0, 0.12, 4.45, 0, 0), end=(0, 0, 0.12, 4.45, 0, 0))
    result = psm.run(near_limit, on_hardware_only(lambda u, t: u + 0.1 * t * np.eye(7)[3]))
    assert "Joint limit: roll" in result.reason
    psm.assert_held()


def test_a_new_error_event_ends_in_hold_and_an_old_one_does_not(psm):
    result = psm.run(NEAR_HOME, on_hardware_only(once(lambda: psm.send("move_jr", Joints(0, (1.0,))))))
    assert "reported an error" in result.reason and "move_jr was dropped" in result.reason
    psm.assert_held()
    assert psm.run(NEAR_HOME.replace(duration=0.5), "ik").ok


def test_losing_power_or_a_fault_ends_the_run(psm):
    result = psm.run(NEAR_HOME, on_hardware_only(once(lambda: psm.send("state_command", "disable"))))
    assert "is DISABLED" in result.reason and psm.messages("hold") and psm.state.state == "DISABLED"
    jump = Joints(0, (0, 0, 0.12, 3.0, 0, 0))
    result = psm.run(NEAR_HOME, on_hardware_only(once(lambda: [psm.send("servo_jp", jump) for _ in range(5)])))
    assert ("PID tracking error" in result.reason or "FAULT" in result.reason) and psm.state.state == "FAULT"


def test_a_zero_stamp_ends_in_hold(psm):
    def invalid():
        for _ in range(40):
            psm.transport.publish("measured_js", Joints(0, *[(0.0,) * 6] * 3))
            time.sleep(0.0005)

    psm.transport.advertise("measured_js")
    assert "zero stamp" in psm.run(NEAR_HOME, on_hardware_only(once(invalid))).reason
    psm.assert_held()


def test_an_arm_that_stalls_is_held_when_it_comes_back(psm):
    """It may then take the last effort after the `hold` that was sent meanwhile, as they are on different topics."""
    woke = []

    def stall():
        psm.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        woke.append(time.monotonic())
        psm.process.send_signal(signal.SIGCONT)

    assert "Stale state" in psm.run(NEAR_HOME, on_hardware_only(once(stall))).reason
    wait_until(lambda: woke, 5)
    holds = [when for when, topic, _ in psm.heard if topic == "hold"]
    assert min(holds) < woke[0] < max(holds)
    psm.assert_held()


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        (NEAR_HOME, {"arm": "blender"}, "'blender' is not fit for hardware. Use --arm identified"),
        (NEAR_HOME, {"gains": {"kd": 500}}, "rehearsal at 250 Hz .* failed.*psmlab tune"),
        (NEAR_HOME, {"gains": RINGING_GAINS, "control_rate": 500}, "Unstable: .*psmlab tune"),
        (NEAR_HOME, {"arm": IDEAL}, "real drives failed.*psmlab tune"),
        (NEAR_HOME, {"gains": {"kp": 900}}, "The loop would ring: the phase margin of 20 deg"),
        (NEAR_HOME, {"control_rate": 1000}, "state comes at 500 Hz.*lower --control-rate"),
        (NEAR_HOME.replace(jaw=(0, 1)), {}, "moves the jaw"),
        ("sweep", {}, "start and end at rest"),
    ],
)
def test_unsafe_effort_control_is_refused_before_any_command(psm_at_500_hz, scenario, settings, message):
    psm = psm_at_500_hz
    with pytest.raises(InputError, match=message):
        psm.run(scenario, "computed-torque", **settings)
    assert not psm.messages("state_command") and not psm.messages("move_jp") and not psm.messages("hold")


def test_it_asks_first_and_check_moves_nothing_and_the_default_rate_is_too_slow_for_efforts(serve, psmlab, monkeypatch):
    psm = serve()
    psm.heard.clear()
    found = psmlab("check", "--name", psm.name, "--json").json
    assert (found["state"], found["tool"]) == ("DISABLED", "LARGE_NEEDLE_DRIVER:400006[..]")
    assert (
        found["state_rate_hz"] == pytest.approx(100, rel=0.02)
        and found["fk_error_mm"] < 1e-6
        and found["state_age_ms"] < 200
    )
    assert (
        "--instrument" in psmlab("check", "--name", psm.name, "--instrument", SAMPLES / "odd_tool.json", expect=1).out
    )
    assert "dvrk_system -p 0.001" in psmlab("run", *SHORT, "--arm", "identified", "--name", psm.name, expect=2).err
    command = ("run", *SHORT, "--duration", 1, "--controller", "ik", "--name", psm.name, "--out", "r")
    monkeypatch.setattr("sys.stdin", io.StringIO("n\ny\n"))
    assert (
        "Go ahead?" in psmlab(*command, expect=1).err and not psm.messages("state_command") and not Path("r").exists()
    )
    psmlab(*command)
    assert (
        sorted(path.name for path in Path("r").iterdir()) == ["log.npz", "run.json"]
        and measure(load_run("r")).tip_rms_mm < 0.5
    )
    assert "already publishing" in psmlab("serve", "--name", psm.name, expect=2).err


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


def test_a_missing_tool_is_named(psm):
    psm.make_ready()  # an arm that is not homed tells of its tool only later
    wait_until(lambda: psm.send("emulate_tool_present", False) or psm.latest["tool_type"] == "", 5)
    try:
        with pytest.raises(PsmlabError, match="no tool is engaged"):
            psm.run(NEAR_HOME, "ik")
    finally:
        psm.send("emulate_tool_present", True)
    assert not psm.messages("move_jp")


def test_no_arm_or_one_that_dies_midway_gives_a_message_in_time(psm, psmlab):
    began = time.monotonic()
    assert "No arm answers as NOBODY" in psmlab("run", *SHORT, "--controller", "ik", "--name", "NOBODY", expect=1).err
    assert time.monotonic() - began < 10
    killed = []
    result = psm.run(NEAR_HOME, on_hardware_only(once(lambda: (killed.append(time.monotonic()), psm.process.kill()))))
    assert "Is it still running?" in result.reason and time.monotonic() - killed[0] < 10
