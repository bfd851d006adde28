"""The dvrk backend against a served arm, on simulated time."""

from pathlib import Path

import numpy as np
import pytest
from served import NEAR_HOME

from psmlab.analysis import measure, save_run
from psmlab.common.errors import InputError, PsmlabError
from psmlab.controllers import ComputedTorque
from psmlab.hardware.transports.topics import Joints, topics_with_role
from psmlab.scenarios import Circle, PointToPoint
from psmlab.sim import Imperfections, SafetyLimits, Simulator, load_run, run
from support import IDEAL, RINGING_GAINS, SAMPLES, brisk_motion

SMALL_CIRCLE = Circle(center=(0.02, 0, -0.11), radius=0.02, duration=3)
BRIEF = NEAR_HOME.replace(duration=1)
SHORT = ("line", "--set", "start=0,0,-0.1135", "--set", "end=0.01,0,-0.1135", "--backend", "dvrk", "--no-report")
STREAMED = ("measured_js", "setpoint_js", "jaw/measured_js", "jaw/setpoint_js")
YAW, INSERTION = np.eye(7)[[0, 2]]


class Treacherous(ComputedTorque):
    """It passes its rehearsal, and after 0.2 s on the arm sends `change(effort, seconds since)`."""

    def step(self, state, reference):
        effort = super().step(state, reference)
        return Treacherous.change(effort, state.t - 0.2) if len(self.approach) and state.t > 0.2 else effort


def on_hardware_only(change):
    Treacherous.change = change
    return Treacherous


@pytest.mark.long
@pytest.mark.parametrize("version", ["2.2.1", "2.3.1", "2.4"])
def test_both_modes_track_as_in_simulation_whatever_the_labs_quirks(open_lab, version):
    lab = open_lab(version=version, gravity_compensation=True, base_frame=(0.3, 0.1, 0.5, 30, 0, 90))
    for controller, scenario in (
        ("ik", NEAR_HOME.replace(duration=2, jaw=(0, 0.5, 0))),
        ("computed-torque", SMALL_CIRCLE),
    ):
        lab.forget()
        real, flaws = lab.run(scenario, controller), Imperfections(delay=0.004)
        simulated = run(scenario, controller, arm="identified", backend="fast", control_rate=250, imperfections=flaws)
        assert real.ok, real.reason
        assert measure(real).tip_rms_mm <= 1.5 * measure(simulated).tip_rms_mm
        assert {"stamp", "state_age", "lateness", "missed"} <= real.log.keys()
        assert np.median(np.diff(real.log["t"])) == pytest.approx(0.004, abs=5e-4)
        lab.assert_held()
    stream = [topic for _, _, topic, _ in lab.machine.published if "servo" in topic]
    approach, efforts = stream[: stream.index("jaw/servo_jf")], stream[stream.index("jaw/servo_jf") + 1 :]
    assert set(approach) == {"jaw/servo_jp"} and set(efforts) == {"servo_jf"}
    assert lab.psm.compensating and lab.messages("trajectory_j/ratio")[-1] == 1  # as found


@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
def test_a_stream_listens_only_to_what_it_needs(lab, controller):
    lab.start(BRIEF, controller)
    lab.stream(0.2)
    listened = [topic for topic in topics_with_role("periodic") for _ in lab.machine.subscriptions[topic]]
    assert listened == list(STREAMED)


def test_an_arm_that_falls_behind_the_clock_tracks_positions_worse(open_lab):
    """It takes the newest position for all the steps that it then makes up. The log shows that, as an old state."""
    errors, ages = [], []
    for behind in (0.0, 0.08):
        lab = open_lab(catching_up=True)
        lab.start(SMALL_CIRCLE, "ik")
        lab.stream(0.0)
        for k in range(12):
            lab.machine.at(lab.machine.now + 0.25 * k, lab.arm.freeze, behind)
        result = lab.finish()
        assert result.ok, result.reason
        errors.append(measure(result).tip_rms_mm)
        ages.append(result.log["state_age"].max())
    assert errors[1] > 2 * errors[0] and ages[0] < 0.005 and ages[1] > 0.07


@pytest.mark.long
@pytest.mark.parametrize(("controller", "joint"), [("computed-torque", "pitch"), ("ik", "insertion")])
def test_a_chirp_on_the_arm_matches_the_simulated_one(lab, psmlab, controller, joint):
    flags = ("--backend", "dvrk", "--name", "PSM", "--yes", "--out", "r.html", "--json")
    result = lab.call(
        psmlab, "response", "--controller", controller, "--arm", "identified", "--joint", joint, *flags
    ).json
    assert list(result["chirp"]["gaps_db"]) == [joint] and result["chirp"]["gaps_db"][joint] < 2
    assert "The arm against its simulation" in Path("r.html").read_text() and load_run("r").ok
    lab.assert_held()


@pytest.mark.long
def test_a_run_on_the_arm_can_be_identified_and_validated(open_lab, psmlab, identified):
    result = open_lab(rate=500).run(brisk_motion(cycles=4).replace(period=3), "ik")
    assert result.ok, result.reason
    save_run(result, "r", report=False)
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
    ],
)
def test_a_controller_that_goes_wrong_ends_in_hold(lab, change, message):
    safety = SafetyLimits(speed=1.0) if message == "Speed limit" else None  # or the tracking check would come first
    result = lab.run(NEAR_HOME, on_hardware_only(change), safety=safety)
    assert not result.ok and message in result.reason and result.log["t"][-1] > 0.2
    lab.assert_held()


def test_nearing_a_joint_limit_ends_in_hold(lab):
    near_limit = PointToPoint(start=(0, 0, 0.12, 4.45, 0, 0), end=(0, 0, 0.12, 4.45, 0, 0))
    result = lab.run(near_limit, on_hardware_only(lambda u, t: u + 0.1 * t * np.eye(7)[3]))
    assert "Joint limit: roll" in result.reason
    lab.assert_held()


def meanwhile(lab, action, controller="computed-torque"):
    lab.start(BRIEF, controller)
    lab.stream(0.2)
    action()
    return lab.finish()


def test_a_new_error_event_ends_in_hold_and_an_old_one_does_not(lab):
    result = meanwhile(lab, lambda: lab.send("move_jr", Joints(0, (1.0,))))
    assert "reported an error" in result.reason and "move_jr was dropped" in result.reason
    lab.assert_held()
    assert lab.run(BRIEF, "ik").ok


def test_losing_power_or_a_fault_ends_the_run(lab):
    result = meanwhile(lab, lambda: lab.send("state_command", "disable"))
    assert "is DISABLED" in result.reason and lab.messages("hold") and lab.psm.states.state == "DISABLED"
    result = meanwhile(lab, lambda: [lab.send("servo_jp", Joints(0, (0, 0, 0.12, 3, 0, 0)), 0.001) for _ in range(4)])
    assert "PID tracking error" in result.reason and lab.psm.states.state == "FAULT"


def test_a_paused_arm_would_drop_hold_and_keep_its_torque_so_it_is_disabled(lab):
    result = meanwhile(lab, lambda: lab.send("state_command", "pause"))
    assert result.status == "stopped" and lab.psm.states.state == "DISABLED"


def test_an_unhomed_arm_homes_again_by_itself_with_its_torque_so_it_is_held(lab):
    assert meanwhile(lab, lambda: lab.send("state_command", "unhome")).status == "stopped"
    lab.assert_held()


def test_a_zero_stamp_ends_in_hold(lab):
    invalid = Joints(0, *[(0.0,) * 6] * 3)
    lab.machine.lag["measured_js"] = 0.0001
    assert "zero stamp" in meanwhile(lab, lambda: [lab.send("measured_js", invalid, 0.0001) for _ in range(99)]).reason
    lab.assert_held()


@pytest.mark.parametrize(
    ("controller", "lag", "ok"),
    [("computed-torque", 0.003, True), ("computed-torque", 0.045, False), ("ik", 0.045, True)],
)
def test_a_state_that_stays_older_than_the_delay_margin_allows_stops_efforts(lab, controller, lag, ok):
    result = meanwhile(lab, lambda: lab.machine.lag.update(dict.fromkeys(STREAMED, lag)), controller)
    assert result.ok == ok and (ok or ("delay margin" in result.reason and result.log["t"][-1] < 0.35))
    lab.assert_held()


def test_one_short_stall_of_the_state_does_not_stop_efforts(lab):
    assert meanwhile(lab, lambda: lab.arm.freeze(0.04)).ok


def test_a_link_that_is_slow_from_the_start_gets_no_efforts(lab):
    """The arm's clock may be off, so no stamp can tell that."""
    lab.machine.lag.update(dict.fromkeys((*topics_with_role("periodic"), *topics_with_role("event")), 0.045))
    result = lab.run(BRIEF, "computed-torque")
    assert "A message takes 46 ms to the arm and back" in result.reason and not lab.messages("servo_jf")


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
def test_unsafe_effort_control_is_refused_before_any_command(open_lab, scenario, settings, message):
    lab = open_lab(rate=500)
    with pytest.raises(InputError, match=message):
        lab.run(scenario, "computed-torque", **settings)
    assert not lab.commands()


def test_the_default_rate_is_too_slow_for_efforts_and_another_tool_is_noticed(open_lab, psmlab):
    lab = open_lab(rate=100)
    lab.make_ready()
    assert "-p 0.002" in lab.call(psmlab, "check", "--name", "PSM").out.replace("\n", " ")
    assert "-p 0.002" in lab.call(psmlab, "run", *SHORT, "--arm", "identified", "--name", "PSM", expect=2).err
    odd = ("--instrument", SAMPLES / "odd_tool.json")
    assert "--instrument" in lab.call(psmlab, "check", "--name", "PSM", *odd, expect=1).out and not lab.commands()


def test_a_missing_tool_is_named(lab):
    lab.make_ready()  # an arm that is not homed tells of its tool only later
    lab.send("emulate_tool_present", False)
    with pytest.raises(PsmlabError, match="no tool is engaged"):
        lab.run(NEAR_HOME, "ik")
    assert not lab.commands()


def test_an_arm_that_dies_midway_or_is_not_there_gives_a_message_in_time(lab):
    assert "Is it still running?" in meanwhile(lab, lab.arm.kill).reason and lab.machine.now < 8
    began = lab.machine.now
    with pytest.raises(PsmlabError, match="No arm answers as PSM"):
        lab.run(BRIEF, "ik")
    assert lab.machine.now - began < 6


class Predicts(ComputedTorque):
    """It keeps a model in step, records what that expects three ticks later, and counts its runs."""

    def reset(self, state, reference):
        super().reset(state, reference)
        self.runs = self.initial_memory["runs"]
        self.runs += 1
        self.twin = Simulator(self.model, control_rate=250, imperfections=Imperfections(delay=0.004, noise_scale=0))
        self.twin.reset(state.q)

    def step(self, state, reference):
        effort = super().step(state, reference)
        if len(self.approach):  # the stability checks need not wait for this
            self.twin.synchronize(state, weight=0.3)
            self.twin.servo_jf(effort)
            expected = self.twin.rollout(np.tile(effort, (1, 2, 1)))[0][0, -1]
            self.record(expected=expected, goal=self.reference_ahead(0.04).q)
        return effort

    def final_memory(self):
        return {"runs": self.runs}


@pytest.mark.long
def test_a_controller_looks_ahead_keeps_its_model_in_step_and_learns_once(open_lab):
    result = open_lab().run(BRIEF, Predicts, memory={"runs": [3.0]})
    log = result.log
    assert result.ok and result.final_memory == {"runs": 4}
    np.testing.assert_allclose(log["user_goal"][:-10], log["q_ref"][10:], atol=1e-4)
    predicted, standing_still = (
        abs(guess[:-3] - log["q"][3:])[:, :3].max() for guess in (log["user_expected"], log["q"])
    )
    assert predicted < standing_still / 5
