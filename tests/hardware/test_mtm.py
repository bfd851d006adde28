"""A served MTM, and the client on it, on simulated time. test_conformance.py holds it against the real software."""

import numpy as np
import pytest
from conformance.mtm_runs import END, SHORT_WAY, START, labs_own_mtm
from numpy.testing import assert_allclose

from psmlab.common.errors import InputError
from psmlab.hardware import Address, DvrkBackend, Quirks, serve
from psmlab.hardware.served.kinematics import service_handler
from psmlab.hardware.served.mtm.virtual_mtm import VirtualMtm
from psmlab.hardware.served.reporting import periodic_message
from psmlab.hardware.transports.ending import USE_COMPENSATION
from psmlab.hardware.transports.topics import Joints, KinematicsRequest, Stamped
from psmlab.models import Arm, load_arm
from psmlab.models.dvrk.gc_file import USUAL_RAMP, GcFile
from psmlab.models.maths.spatial import make_pose
from psmlab.models.mirror import mirrored
from psmlab.scenarios import PointToPoint
from psmlab.sim import Experiment, Imperfections

BUILT_IN, OWN = load_arm("mtmr"), labs_own_mtm()
WAY = PointToPoint(start=START, end=END, duration=1)


def served(arm=BUILT_IN, **quirks):
    """A homed arm to step by hand, and the list of its events."""
    events = []
    mtm = VirtualMtm(arm, None, Imperfections(), Quirks(**quirks), lambda *event: events.append(event))
    mtm.states.encoders_biased = True  # which spares the search for the roll's stop
    do(mtm, "state_command", "enable", 0.11)
    do(mtm, "state_command", "home", 1.0)
    assert mtm.states.phase == "HOMED"
    events.clear()
    return mtm, events


def do(mtm, topic, value=None, seconds=0.0):
    mtm.command(topic, value)
    for _ in range(round(1000 * seconds)):
        mtm.step()


def test_the_gripper_reports_a_pinch_that_lasts():
    mtm, events = served()
    do(mtm, "emulate_gripper", -0.1, 0.1)
    assert periodic_message(mtm, "gripper/measured_js", 1.0).position == (-0.1,) and not events
    do(mtm, "emulate_gripper", -0.2, 0.15)
    do(mtm, "emulate_gripper", 0.5, 0.25)
    assert events == [("gripper/closed", True), ("gripper/pinch", None), ("gripper/closed", False)]


@pytest.mark.parametrize(
    ("topic", "value"),
    [
        ("emulate_gripper", np.nan),
        ("lock_orientation", np.full((3, 3), np.nan)),
        ("servo_jp", Joints(0, (0.0,) * 6)),
        ("servo_cp", Stamped(1, make_pose(np.eye(3), (2, 0, 0)))),
    ],
)
def test_a_bad_command_is_dropped_with_an_error(topic, value):
    mtm, events = served()
    do(mtm, topic, value, 0.01)
    assert [name for name, _ in events] == ["error"] and mtm.mode == "position" and abs(mtm.setpoint).max() < 1e-9


def test_the_left_arm_is_on_the_other_side_of_the_display():
    assert_allclose(served(load_arm("mtml"))[0].base[:3, 3], (0.18, 0.4, 0.475))


def test_a_freed_arm_floats_on_exact_torques_and_falls_on_those_of_a_poor_gc_file(tmp_path):
    limit = BUILT_IN.effort_limit
    GcFile(np.full(40, 1e-4), np.full(40, 1e-4), -limit, limit, USUAL_RAMP).write(tmp_path / "gc.json", {})
    drifts = []
    for gc_file in ("exact", str(tmp_path / "gc.json")):
        mtm, _ = served(gc_file=gc_file)
        do(mtm, "move_jp", Joints(0, START), 1.5)
        do(mtm, "free", None, 0.5)
        drifts.append(abs(mtm.q - START)[:3].max())
    assert drifts[0] < 0.01 and drifts[1] > 0.05


def test_the_services_take_seven_joints():
    pose = service_handler(BUILT_IN, np.eye(4), "forward_kinematics")(KinematicsRequest(END, np.eye(4))).value
    found = service_handler(BUILT_IN, np.eye(4), "inverse_kinematics")(KinematicsRequest(START, pose)).value
    assert_allclose(BUILT_IN.forward_kinematics(found), BUILT_IN.forward_kinematics(END), atol=1e-8)
    assert (
        "seven" in service_handler(BUILT_IN, np.eye(4), "forward_kinematics")(KinematicsRequest(END[:3], pose)).refusal
    )


@pytest.mark.parametrize(
    ("name", "arm", "quirks", "words"),
    [
        ("MTML", "mtmr", {}, "stands for the MTML, but the model 'mtmr' is of the MTMR"),
        ("MTMR", "mtmr", {"clutch": 1}, "'clutch' does not apply to an MTM"),
        ("MTMR", "mtmr", {"gc_file": "missing.json"}, "missing.json"),
        ("PSM1", "identified", {"gc_file": "none"}, "'gc_file' does not apply to a PSM"),
    ],
)
def test_serve_refuses_what_does_not_fit_the_arm(name, arm, quirks, words):
    with pytest.raises(InputError, match=words):
        serve(Address(name), load_arm(arm), backend="fast", quirks=Quirks(**quirks))


@pytest.mark.parametrize(("name", "arm"), [("MTML", "mtmr"), ("MTMR/PSM1", "mtmr"), ("lab/MTMR", "identified")])
def test_a_model_of_another_mechanism_or_hand_is_refused_before_connecting(name, arm):
    experiment = Experiment.of("point-to-point" if arm == "identified" else WAY, "ik", arm=arm)
    with pytest.raises(InputError, match=f"The name {name} stands for"):
        DvrkBackend(name, host=object()).prepare(experiment)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        (BUILT_IN.parameters, "built-in MTM"),
        (load_arm("mtml").parameters, "built-in MTM"),
        (BUILT_IN.parameters.with_payload(0.02).replace(name="mine", fit_for_hardware=True), "or a copy of it"),
        (mirrored(BUILT_IN.parameters).replace(name="mine", fit_for_hardware=True), "or a copy of it"),
        (BUILT_IN.parameters.scaled(masses=1.01).replace(name="mine", fit_for_hardware=True), "or a copy of it"),
        (mirrored(OWN.parameters), "not fit for hardware"),
    ],
    ids=["right", "left", "copy", "mirrored copy", "nearly the same torques", "the other hand's, mirrored"],
)
def test_only_a_model_of_the_arm_itself_may_hold_it_up(parameters, words):
    experiment = Experiment.of(WAY, "computed-torque", arm=Arm(parameters))
    with pytest.raises(InputError, match=f"Effort control is refused.*{words}"):
        DvrkBackend(parameters.mechanism.name.upper(), host=object()).prepare(experiment)


def test_a_cold_arm_runs_under_position_control_and_is_checked(open_lab, psmlab):
    lab = open_lab(OWN)
    words = ("--arm", "mtmr", "--controller", "ik", "--backend", "dvrk", "--name", "MTMR", "--yes", "--no-report")
    plan = lab.call(psmlab, "run", *SHORT_WAY, "--duration", 1, *words, "--out", "r").err
    assert "spins the roll to its stop" in " ".join(plan.split()) and "jaw" not in plan
    assert lab.commands() == {"state_command", "trajectory_j/set_ratio", "move_jp", "servo_jp", "hold"}
    lab.assert_held()
    assert_allclose(lab.psm.setpoint[0], END, atol=1e-3)
    looked = lab.call(psmlab, "check", "--name", "MTMR", "--json").json
    assert looked["fk_error_mm"] < 0.01 and looked["compensates_gravity"] and "built-in" in looked["effort_problem"]


def test_an_arm_that_is_still_homing_is_disabled(open_lab):
    lab = open_lab(OWN)
    lab.start(WAY, "ik", arm=BUILT_IN)
    lab.wait_until(lambda: lab.psm.states.phase == "HOMING")
    lab.wait(0.1)
    lab.controller.trap(0, lab.controller.interrupt)
    assert "disabling" in lab.finish().reason and lab.psm.states.state == "DISABLED"


def begin_efforts(open_lab, arm=OWN, **options):
    """Returns the lab, and a list that gets the time of each cycle in which gravity is compensated twice."""
    lab, twice = open_lab(arm, rate=500, **options), []
    mtm = lab.psm
    mtm.states.encoders_biased = True
    lab.after_step.append(lambda: mtm.mode == "effort" and mtm.compensating and twice.append(lab.machine.now))
    lab.machine.jitter = 0.002
    lab.start(WAY, "computed-torque", arm=OWN, control_rate=500)
    return lab, twice


@pytest.mark.parametrize(
    ("moment", "faults", "helper"),
    [
        ("stream", (), False),
        ("stream", ("controller kill",), False),
        ("stream", ("controller freeze",), False),
        ("stream", ("guard kill",), False),
        ("stream", ("guard kill", "controller kill"), True),
        ("approach", ("controller kill",), False),
        ("approach", ("controller interrupt",), False),
    ],
    ids=str,
)
def test_gravity_is_compensated_once_under_efforts_and_again_afterwards(open_lab, moment, faults, helper):
    lab, twice = begin_efforts(open_lab, helper=helper)
    lab.stream(0.1) if moment == "stream" else lab.wait_until(lambda: not lab.psm.compensating)
    assert not lab.psm.compensating
    for fault in faults:
        process, action = getattr(lab, fault.split()[0]), fault.split()[1]
        if action == "interrupt":
            process.trap(0, process.interrupt)
        else:
            process.freeze(60) if action == "freeze" else process.kill()
    if not faults:
        assert lab.finish().ok
    lab.wait_until(lambda: lab.psm.compensating, 0.5)
    lab.wait_until(lambda: not lab.psm.states.is_busy)
    lab.assert_held()
    assert lab.psm.compensating and not twice


def test_efforts_stop_if_something_turns_the_compensation_on(open_lab):
    lab, twice = begin_efforts(open_lab)
    lab.stream(0.1)
    lab.send(USE_COMPENSATION, True)
    assert "counted twice" in lab.finish().reason and 0 < len(twice) < 20
    lab.assert_held()


def test_the_effort_check_refuses_another_arms_shoulder(open_lab):
    lab, _ = begin_efforts(open_lab, labs_own_mtm(shoulder_offset=0.2))
    assert "Effort control is refused. The arm's shoulder_pitch" in lab.finish().reason
    assert not lab.commands() & {"servo_jf", USE_COMPENSATION}
