"""However a run ends, the arm is left still, or in the hand of whoever has its clutch. On simulated time."""

import re
from itertools import product

import numpy as np
import pytest
from virtual.schedules import CONTROLLERS, VERSIONS, InjectedFault, Play, Schedule, broken

from psmlab.analysis import save_run
from psmlab.common.errors import InputError
from psmlab.hardware.client import approach
from psmlab.hardware.client.watchdog import Watchdog
from psmlab.hardware.transports.ending import CLUTCH, OLD_CLUTCH, LastPosition, StreamEnder
from psmlab.hardware.transports.topics import Joints
from psmlab.scenarios import Circle, PointToPoint

FAST = Circle(center=(0, 0, -0.12), radius=0.04, sweep=720, timing="lspb", duration=5)
FAR = PointToPoint(start=(1.2, 0, 0.12, 0, 0, 0), end=(1.1, 0, 0.12, 0, 0, 0))


@pytest.mark.parametrize("opening", list(product(VERSIONS, CONTROLLERS)), ids="-".join)
@pytest.mark.long
def test_no_seeded_schedule_breaks_a_promise(opening):
    """`make bench` runs 10,000."""
    seeds = [seed for seed in range(300) if Schedule.of(seed).opening[:2] == opening]
    assert len(seeds) > 30 and not list(broken(seeds))


def test_a_tap_on_the_clutch_with_late_states_and_a_guard_that_dies_half_way():
    assert not list(broken([3731, 3953, 5430, 8934]))


def test_a_move_that_is_cancelled_under_the_clutch_leaves_the_arm_to_the_hand():
    assert not list(broken([8502]))


def _free_any_clutched_arm(ending, efforts):
    return "free" if ending.pressed else "hold"


def _take_the_arm_to_be_running(ending, pause, listen=StreamEnder._listen):
    return listen(ending, pause) or LastPosition()


def _sleep_through_a_beat(watch, seconds):
    watch._transport.clock.sleep(seconds)


def _hear_only_the_advertised_topic(ending, topic, pressed, hear=StreamEnder.hear_clutch):
    if topic in (CLUTCH, OLD_CLUTCH):
        hear(ending, topic, pressed)


def _leave_the_jaws_goal_stale(remote, topic, goal, move=approach._move):
    if topic != "jaw/move_jp":
        move(remote, topic, goal)


def _has(kind, whom="", longer=0.0, shorter=9.0, alone=False):
    def test(schedule):
        fits = any((m.kind, m.whom) == (kind, whom) and longer < m.seconds < shorter for m in schedule.faults)
        return fits and (not alone or (len(schedule.faults), schedule.controller) == (1, "ik"))

    return test


def _is_in_approach_on(version):
    return lambda schedule: schedule.in_approach and schedule.version == version


FAULTS = {
    "free on an old dVRK": (StreamEnder, "_choose_command", _free_any_clutched_arm, _has("clutch"), "limp|torque"),
    "the clutch by arm_clutch alone": (
        StreamEnder,
        "hear_clutch",
        _hear_only_the_advertised_topic,
        lambda schedule: schedule.opening == ("2.4", "ik", False, False, "io") and _has("clutch", longer=0.5)(schedule),
        "against the hand",
    ),
    "a stale goal for the jaw": (approach, "_move", _leave_the_jaws_goal_stale, _is_in_approach_on("2.4"), "jaw"),
    "a move that ends without the jaw": (approach, "_keep_jaw", lambda *_: None, _is_in_approach_on("2.3.1"), "jaw"),
    "an old position": (
        LastPosition,
        "is_fresh",
        lambda *_: True,
        _has("freeze", "controller", 1.2, 1.4, True),
        "leaps",
    ),
    "a stalled arm is told once": (
        StreamEnder,
        "_listen",
        _take_the_arm_to_be_running,
        _has("freeze", "arm"),
        "torque",
    ),
    "a deaf guard": (
        Watchdog,
        "_while_silent",
        _sleep_through_a_beat,
        _has("freeze", "controller", 0, 0.13, True),
        "brief",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("fault", FAULTS)
def test_the_schedules_catch_a_fault_that_is_put_in(monkeypatch, fault):
    """Of the 10,000, those with a fault that can show it, up to the first that does."""
    owner, name, faulty, can_show_it, words = FAULTS[fault]
    monkeypatch.setattr(owner, name, faulty)
    seeds = [seed for seed in range(10_000) if can_show_it(Schedule.of(seed))]
    assert any(re.search(words, failure) for failure in broken(seeds))


def test_a_seed_repeats_its_schedule_to_the_bit():
    plays = []
    for _ in range(2):
        plays.append(Play(*Schedule.of(1).opening))
        plays[-1].through(Schedule.of(1))
    assert plays[0].story() == plays[1].story() and (plays[0].lab.psm.q == plays[1].lab.psm.q).all()


@pytest.mark.parametrize(("version", "controller"), list(product(VERSIONS, CONTROLLERS)))
def test_the_clutch_may_be_held_for_longer_than_any_process_of_ours_lives(version, controller):
    play = Play(version, controller)
    faults = (InjectedFault("clutch", 0.3, seconds=4), InjectedFault("kill", 0.3, "controller"))
    play.through(Schedule(version, controller, faults))
    released = next(when for when, _, topic, value in play.lab.machine.published if "_clutch" in topic and not value)
    assert 0 < play.lab.guard.finished < released and play.lab.psm.mode == "position"
    assert bool(play.lab.messages("free")) == (version == "2.4")


@pytest.mark.parametrize("version", VERSIONS)
def test_the_clutch_stops_a_run_and_no_other_begins_meanwhile(open_lab, version):
    lab = open_lab(version=version, clutch=(1.5, 60))
    result = lab.run(FAST, "ik")
    assert result.status == "stopped" and "clutch" in result.reason and 1.49 < result.log["t"][-1] < 1.51
    assert not lab.psm.servo.output.any() and not any(lab.messages("servo_jp")[-1].velocity)
    lab.forget()
    with pytest.raises(InputError, match="clutch"):
        lab.run(FAST, "ik")
    assert not lab.commands()


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.parametrize("clutch_topic", ["io", "none"])
def test_a_clutched_arm_is_freed_with_or_without_a_topic_for_its_button(open_lab, controller, clutch_topic):
    lab = open_lab(clutch_topic=clutch_topic)
    lab.start(FAST, controller)
    lab.stream(0.3)
    lab.send("emulate_clutch", True)
    assert "clutch" in lab.finish().reason and not lab.messages("arm_clutch") and not lab.psm.servo.output.any()
    lab.send("emulate_clutch", False)
    lab.assert_held()


def test_with_no_word_of_the_clutch_at_all_a_busy_arm_is_held_and_never_freed(open_lab):
    """Another program's move makes it busy too."""
    lab = open_lab(clutch_topic="none")
    lab.machine.lag["status"] = 60
    lab.start(FAST, "computed-torque")
    lab.stream(0.3)
    lab.send("emulate_clutch", True)
    assert "clutch" in lab.finish().reason and not lab.messages("free") and lab.psm.mode == "position"


def test_a_topic_that_tells_of_the_clutch_late_does_not_press_it_again():
    ending = StreamEnder(lambda *_: None)
    ending.hear_clutch("IO/arm_clutch", True)
    assert ending.in_hand
    ending.hear_clutch("IO/arm_clutch", False)
    ending.hear_status("PSM1: current state MANUAL")
    assert not ending.pressed and not ending.in_hand


@pytest.mark.parametrize("ending", ["interrupt", "kill", "freeze"])
def test_a_position_stream_that_ends_at_speed_leaves_no_velocity(lab, identified, ending):
    lab.start(FAST, "ik")
    lab.stream(1.2)
    lab.controller.trap(0, lambda: getattr(lab.controller, ending)(*[60] * (ending == "freeze")))
    lab.assert_held()
    *_, moving = (command for command in lab.messages("servo_jp") if any(command.velocity))
    assert np.linalg.norm(identified.jacobian(moving.position, "geometric")[3:] @ moving.velocity) > 0.08
    last = lab.messages("servo_jp")[-1]
    assert not any(last.velocity) and last.position == moving.position
    for _ in range(2):
        tips = identified.forward_kinematics([lab.psm.q[:6], last.position])[:, :3, 3]
        assert np.linalg.norm(tips[0] - tips[1]) < 0.0003
        lab.send("servo_jp", Joints(0, last.position), 0.4)  # as the lab's next script would, with no velocity


@pytest.mark.long
@pytest.mark.parametrize("cause", ["Ctrl-C", "clutch"])
def test_a_stop_on_the_way_to_the_start_keeps_its_log(lab, cause):
    lab.start(FAR, "ik")
    lab.wait_until(lambda: lab.psm.q[0] > 0.3)
    lab.forget()
    lab.controller.trap(0, lab.controller.interrupt) if cause == "Ctrl-C" else lab.send("emulate_clutch", True)
    result = lab.finish()
    assert cause in result.reason and "on its way to the start" in result.reason
    assert ("left alone" if cause == "clutch" else "told to hold") in result.reason
    assert lab.psm.mode == ("effort" if cause == "clutch" else "position")
    log = result.log
    assert log["q"][0, 0] < 0.02 and 0.28 < log["q"][-1, 0] < 0.6 and abs(log["q"] - log["q_ref"])[:-5, 0].max() < 0.02
    assert not lab.messages("move_jp") and lab.messages("trajectory_j/ratio")[-1] == 1
    lab.send("emulate_clutch", False)
    lab.assert_held()
    save_run(result, "r")


def test_a_stop_while_the_arm_homes_disables_it_and_keeps_a_log(lab):
    lab.send("state_command", "disable")
    lab.start(FAR, "ik")
    lab.wait_until(lambda: "home" in lab.messages("state_command") and lab.psm.states.is_busy)
    lab.controller.trap(2, lab.controller.interrupt)
    result = lab.finish()
    assert "disabling" in result.reason and result.status == "interrupted" and lab.psm.states.state == "DISABLED"
    save_run(result, "r")
