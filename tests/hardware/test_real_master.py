"""A real master, on simulated time: a served MTM, and a device that has only a pose."""

import json
import re
from contextlib import closing

import numpy as np
import pytest
from conformance.teleoperation import TRANSCRIPT, differences, our_answer
from virtual.machine import Process, Topics
from virtual.master_lab import AS_THE_DVRK, STILL, MasterLab
from virtual.master_schedules import CAPS, MasterPlay, MasterSchedule, Shoving
from virtual.schedules import broken

from psmlab.analysis.coupled.cases import CORNER_HANDS, HARD_CONTACT, Case
from psmlab.analysis.coupled.response import make_rig
from psmlab.analysis.coupled.small_signals import CoupledProbe
from psmlab.common.errors import InputError, PsmlabError
from psmlab.hardware import RealMaster
from psmlab.hardware.client.host import Host
from psmlab.hardware.client.watchdog import Watchdog
from psmlab.hardware.master import feedback
from psmlab.hardware.transports.ending import StreamEnder
from psmlab.hardware.transports.topics import Stamped
from psmlab.models.maths.spatial import make_pose
from psmlab.sim import Experiment, load_run
from psmlab.teleoperation import PairSettings
from psmlab.teleoperation.pair import Pair
from psmlab.teleoperation.plan import LOOKING_DOWN


@pytest.fixture
def lab():
    with closing(MasterLab()) as made:
        made.make_ready()
        yield made


@pytest.fixture
def desk():
    """A lab whose only master is a device with nothing but a pose. It moves to the left at 0.1 m/s."""
    with closing(MasterLab(console=False)) as lab:
        lab.arm.kill()
        lab.machine.advertised.clear()
        device = Process(lab.machine, "arm")
        lab.message = lambda now: Stamped(device.time(), make_pose(np.eye(3), (0.1 * now, 0, 0)))

        def publish(topics):
            while True:
                if message := lab.message(lab.machine.now):
                    topics.publish("measured_cp", message)
                device.sleep(0.004)

        device.start(lambda: publish(Topics(device)))
        yield lab


def test_the_setpoints_agree_with_those_of_the_real_dvrks_teleoperation():
    ours, theirs = our_answer(), json.loads(TRANSCRIPT.read_text())
    assert {label: found for label, found in differences(ours, theirs).items() if max(found) > 0.01} == {}
    assert ours["jaw_speed"] == pytest.approx(theirs["jaw_speed"], rel=0.1)
    assert set(theirs["commands_to_the_master"]) == AS_THE_DVRK - {"move_cp"}  # its master had no such command


def test_an_mtm_drives_the_tool_and_gets_only_what_the_dvrk_sends_it(lab):
    lab.teleoperate(Shoving, duration=4)
    lab.take_the_handle()
    start, shift = lab.mtm.q, np.array([0.01, 0.02, -0.01])
    lab.move_the_hand(shift)
    lab.wait(0.4)
    moved = (lab.mtm.tip_pose(lab.mtm.q) - lab.mtm.tip_pose(start))[:3, 3] @ lab.mtm.base[:3, :3].T
    lab.pedal("clutch", True)
    lab.wait(0.05)
    lab.move_the_hand(-shift)
    run = lab.finish()
    assert run.status == "ok" and np.allclose(moved, shift, atol=0.002)
    assert np.allclose(run.log["tip_ref"][-1] - run.log["tip_ref"][0], 0.2 * LOOKING_DOWN @ moved, atol=1e-4)
    assert run.log["q_ref"][-1, 6] == pytest.approx(np.radians(20), abs=1e-4)
    assert lab.commands() == AS_THE_DVRK and not np.any([each.value for each in lab.messages("body/servo_cf")])
    assert lab.mtm.mode == "position" and lab.mtm.compensating


def test_an_mtm_gets_a_run_of_its_own_which_plays_again(lab, monkeypatch, psmlab, tmp_path):
    monkeypatch.setattr(Host, "open", lambda _, address: lab.open(address))
    monkeypatch.setattr(Host, "start_guard", lambda _, *arguments: lab.start_guard(*arguments))
    words = ("teleop", "line", "--backend", "fast", "--control-rate", 250, "--no-report")
    lab.launch(lambda: psmlab(*words, "--master", "MTMR", "--yes", "--duration", 4, "--out", tmp_path / "real"))
    lab.take_the_handle()
    lab.move_the_hand(np.array([0.01, 0.02, -0.01]))
    lab.finish()
    tool, master = (load_run(tmp_path / "real" / name) for name in ("PSM1", "MTMR"))
    assert master.status == "ok" and (master.log["t"] == tool.log["t"]).all()
    assert np.allclose(master.log["q"][-1], lab.mtm.q, atol=0.01) and abs(master.log["effort"][-1]).max() > 0.1
    followed = np.flatnonzero(tool.log["following"])[[0, -1]]
    by_joints, by_pose = (np.diff(x[followed], axis=0) for x in (master.log["tip"], tool.log["master_position"]))
    assert np.linalg.norm(by_joints) == pytest.approx(np.linalg.norm(by_pose), abs=2e-4)

    psmlab(*words, "--master", tmp_path / "real" / "MTMR", "--out", tmp_path / "again")
    again = load_run(tmp_path / "again" / "PSM1")
    assert np.linalg.norm(again.log["tip"][-1] - tool.log["tip"][-1]) < 2e-4 < np.ptp(tool.log["tip"], axis=0).min()


def test_the_guard_caps_the_force_by_itself_and_turns_it_into_the_handles_frame(lab, monkeypatch):
    monkeypatch.setattr(feedback, "longest_safe_delay", lambda *_: 0.025)
    monkeypatch.setattr(Pair, "master_command", _uncapped)
    lab.send("body/set_cf_orientation_absolute", True)
    lab.teleoperate(force_feedback=True, **CAPS)
    lab.take_the_handle()
    lab.wait(0.02)
    assert 0.3 < np.linalg.norm(lab.force) < 0.5
    lab.wait(0.6)
    on_the_hand = -lab.bodies.drives.hand_force[0] @ lab.mtm.base[:3, :3].T
    assert np.linalg.norm(lab.force) == pytest.approx(1) and np.allclose(on_the_hand, (0, 1, 0), atol=0.5)


def _uncapped(pair, command=Pair.master_command):
    return command(pair)._replace(force=np.array([0, 50.0, 0]))


def test_a_device_with_only_a_pose_paces_the_run_and_is_sent_nothing(desk, monkeypatch, psmlab, tmp_path):
    monkeypatch.setattr(Host, "open", lambda _, address: desk.open(address))
    words = ("line", "--master", "MTMR", "--backend", "fast", "--duration", 0.7, "--control-rate", 250, "--no-report")
    desk.call(psmlab, "teleop", *words, "--out", tmp_path / "r")
    run = load_run(tmp_path / "r" / "PSM1")
    assert run.status == "ok" and not desk.commands() and desk.guard is None
    assert np.allclose(run.log["tip_ref"][-1] - run.log["tip_ref"][0], (-0.2 * 0.1 * 0.5, 0, 0), atol=2e-4)
    assert 0 < run.settings["teleoperation"]["master"]["median_latency"] < 0.005


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (None, "published nothing new on measured_cp"),
        (Stamped(5.0, make_pose(np.eye(3), (0.12, 0, 0))), "published nothing new on measured_cp"),
        (Stamped(0.0, np.eye(4)), "is invalid"),
        (Stamped(5.0, np.full((4, 4), np.nan)), "is invalid"),
    ],
)
def test_stale_or_invalid_poses_stop_the_run(desk, message, words):
    desk.teleoperate()
    desk.wait(1.2)
    desk.message = lambda now: message
    run = desk.finish(0.6)
    assert run.status == "stopped" and words in run.reason and np.isfinite(run.log["q_ref"]).all()
    assert (run.log["q_ref"][-1] == run.log["q_ref"][-2]).all() and run.log["following"][-1]


def test_what_cannot_be_reached_or_take_a_force_is_refused(desk):
    for settings in ({}, {"max_force": 1.0}, {"max_force_rate": 20.0}):
        desk.teleoperate(force_feedback=True, **settings)
        with pytest.raises(InputError, match="needs a stated cap"):
            desk.finish()
    desk.teleoperate(force_feedback=True, **CAPS)
    with pytest.raises(InputError, match="not a dVRK's MTM"):
        desk.finish()
    desk.message = lambda now: None
    desk.teleoperate()
    with pytest.raises(PsmlabError, match="No master answers as MTMR"):
        desk.finish()
    for names in ((), ("MTMR", "MTMR"), ("a", "b", "c"), ("a b",)):
        with pytest.raises(InputError):
            RealMaster(*names)


def test_an_mtm_is_not_freed_without_gravity_compensation_or_beside_the_dvrks_teleoperation():
    with closing(MasterLab(gc_file="none")) as lab:
        lab.make_ready()
        lab.teleoperate()
        with pytest.raises(InputError, match="reports no gravity compensation"):
            lab.finish()
        lab.pedal("teleop/enabled", True)
        lab.teleoperate()
        with pytest.raises(PsmlabError, match="could move a real PSM"):
            lab.finish()
        assert lab.commands() == {"use_gravity_compensation"}


@pytest.mark.long
def test_a_law_that_only_the_links_delay_makes_unstable_sends_no_force(lab):
    gains = {"stiffness": 60, "damping": 40}
    tool = Experiment.of(STILL, "ik", arm="identified", control_rate=250)
    rig = make_rig(tool, PairSettings("position-position", gains, real_master_delay=0.0), "mtmr")
    assert not CoupledProbe(rig, Case(CORNER_HANDS[0], HARD_CONTACT)).instability
    for lag, words in ((0.018, r"delay of 2\d\.\d ms .* Unstable"), (0.05, "may be 30 ms at most")):
        lab.machine.lag["orientation_locked"] = lag
        lab.teleoperate("position-position", force_feedback=True, gains=gains, **CAPS)
        with pytest.raises(InputError, match=words):
            lab.finish()
    assert lab.commands() == {"use_gravity_compensation", "unlock_orientation"}


@pytest.mark.long
def test_no_seeded_schedule_breaks_a_promise_to_a_master():
    """`make bench` runs 500."""
    assert not list(broken([*range(12), 127, 186], MasterSchedule, MasterPlay))


@pytest.mark.long
@pytest.mark.parametrize(
    ("owner", "name", "faulty", "kind", "words"),
    [
        (Watchdog, "_heartbeat_lost", lambda watch: False, ("freeze", "controller"), "a force is still on"),
        (StreamEnder, "_release_master", lambda *_: True, ("pause", ""), "still on|neither its servo"),
    ],
)
def test_the_schedules_catch_a_fault_that_is_put_in(monkeypatch, owner, name, faulty, kind, words):
    monkeypatch.setattr(owner, name, faulty)
    schedules = map(MasterSchedule.of, range(2000))
    seeds = [s.seed for s in schedules if s.opening == (True, False) and (s.faults[0].kind, s.faults[0].whom) == kind]
    assert any(re.search(words, failure) for failure in broken(seeds, MasterSchedule, MasterPlay))
