"""Scenes in the views, and driving by hand."""

import io
import json
import re
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageSequence

from psmlab.models.maths.spatial import quaternion_from_rotation
from psmlab.scenarios import NeedlePick
from psmlab.scenarios.tasks.task import JAW_CLOSED, JAW_OPEN
from psmlab.sim import ScenePlan, load_run, run
from psmlab.sim.loop.journal import Journal
from psmlab.sim.stored.scene_run import load_scene_run
from psmlab.views import Web
from psmlab.views.frames import Playback
from psmlab.views.layout import Layout
from psmlab.views.scene_context import SceneContext
from psmlab.views.shapes import ghost_objects
from psmlab.views.web.handles import Handles
from psmlab.views.web.server import Server
from support import wait_until

ONE_BLOCK = ("--set", "blocks=1", "--out", "r", "--no-report", "--json")


@pytest.fixture
def hand(monkeypatch):
    """In place of the page. Its `moves` are: from when, which arm, the handle's shift in mm, and the jaw."""
    made = SimpleNamespace(moves=[], quits_at=np.inf, frames=[])

    class Page:
        def __init__(self, layout, web):
            self.layout, self.arm, self.sliders, self.closed = layout, layout.arm, [], False

        def show(self, frame):
            made.frames.append(frame)
            now = float(frame.lines[0].split()[2])
            starts = [
                np.r_[hold[:3, 3], quaternion_from_rotation(hold[:3, :3]), JAW_OPEN] for hold in self.layout.handles
            ]
            handles = np.array(starts)
            for _, arm, shift, jaw in (move for move in made.moves if move[0] <= now):
                handles[arm, :3], handles[arm, 7] = starts[arm][:3] + 1e-3 * np.array(shift), jaw
            self.sliders, self.closed = handles.ravel().tolist(), now >= made.quits_at

        def actions(self):
            return []

        def close(self):
            self.closed = True

    monkeypatch.setattr("psmlab.views.driving.Window", Page)
    monkeypatch.setattr("psmlab.views.live.time", SimpleNamespace(monotonic=lambda: 0.0, sleep=lambda _: None))
    return made


def rise(run):
    """Of the block, in mm."""
    heights = next(rows for name, rows in run.log.items() if "block" in name)[:, 2]
    return 1e3 * (heights[-1] - heights[0])


def red(image):
    """Pixels of the first block."""
    r, g, b = np.asarray(image.convert("RGB"), int).T
    return int(((r > 100) & (g < r / 3) & (b < r / 3)).sum())


def gap(driven, again):
    """The furthest that the two tips are apart, in mm."""
    tip = np.column_stack([np.interp(driven.log["t"], again.log["t"], axis) for axis in again.log["tip"].T])
    return 1e3 * np.linalg.norm(tip - driven.log["tip"], axis=1).max()


def test_a_driven_pick_is_an_ordinary_run_that_can_be_made_again(psmlab, hand):
    hand.moves, hand.quits_at = (
        [(0, 0, (0, 0, -30), JAW_OPEN), (1.5, 0, (0, 0, -30), JAW_CLOSED), (2.3, 0, (0, 0, 0), JAW_CLOSED)],
        4,
    )
    said = psmlab("drive", "--arm", "identified", *ONE_BLOCK).json
    assert said["status"] == "closed" and said["notes"][-1] == "To repeat it: psmlab run r --repeat"
    psmlab("run", "r", "--arm", "identified", "--out", "again", "--no-report")
    driven, again = load_run("r"), load_run("again")
    assert rise(driven) == pytest.approx(30, abs=2) and rise(again) == pytest.approx(30, abs=2)
    assert gap(driven, again) < 0.5


def test_a_drive_is_repeated_with_all_its_options_and_shows_its_goals_and_its_time(psmlab, hand):
    hand.moves, hand.quits_at = [(0, 0, (0, 0, -30), JAW_OPEN), (1.5, 0, (0, 0, -30), JAW_CLOSED)], 2
    said = psmlab("drive", "--delay", 0.004, "--payload", 0.05, "--tool-offset", 0.002, "--minutes", 1, *ONE_BLOCK).json
    psmlab(*said["notes"][-1].split()[4:], "--out", "again", "--no-report")
    driven, again = load_run("r").log, load_run("again").log
    assert all((driven[name] == again[name]).all() for name in ("q", "effort", "object_block_1"))
    assert hand.frames[-1].lines[-3] == "The drive ends in 0:58." and hand.frames[-1].lines[-2].endswith(": 0 of 1")


@pytest.mark.parametrize("scene", ["peg-transfer", "handover"])
def test_a_killed_drive_is_repeated_as_far_as_it_was_driven(psmlab, hand, monkeypatch, scene):
    """What is on disk at some moment is what a kill would leave."""
    hand.moves, hand.quits_at, write = [(0, 0, (5, 0, 10), JAW_OPEN)], 1.5, Journal.write

    def write_and_copy(journal, loop):
        write(journal, loop)
        if loop.t > 1 and not Path("killed").exists():
            shutil.copytree("r", "killed", ignore=shutil.ignore_patterns(".*"))

    monkeypatch.setattr(Journal, "__call__", write_and_copy)
    psmlab("drive", scene, *ONE_BLOCK)
    killed = load_scene_run("killed").first
    for words in ((), ("--repeat",)):
        said = psmlab("run", "killed", *words, "--out", "again", "--force", "--no-report", "--json").json
        assert said["succeeded"] == 0 and gap(killed, load_scene_run("again").first) < (1e-6 if words else 0.5)
    assert killed.status == "killed" and np.ptp(killed.log["tip"], axis=0).max() > 0.008


def test_an_effort_controller_follows_the_handle_and_is_measured_against_what_it_was_given(psmlab, hand):
    hand.moves, hand.quits_at = [(0, 0, (20, 0, 20), JAW_OPEN)], 1.5
    said = psmlab("drive", "--controller", "computed-torque", *ONE_BLOCK).json
    assert said["status"] == "closed" and said["tip_rms_mm"] < 0.1 and load_run("r").settings["mode"] == "effort"
    assert 1e3 * np.linalg.norm(np.ptp(load_run("r").log["tip"], axis=0)) == pytest.approx(np.hypot(20, 20), abs=1)


def test_a_replay_has_the_second_runs_objects_and_tells_the_runs_apart():
    first, second = (run(NeedlePick(seed=seed), "ik", control_rate=100) for seed in (0, 1))
    playback = Playback(first, second)
    assert [name.rpartition(", with ")[2].split(",")[0] for name in playback.names] == ["seed = 0", "seed = 1"]
    ((name, pose),) = playback.frame(0.0).other.objects
    assert pose == pytest.approx(second.world.loose[0].pose) and name in dict(
        ghost_objects(playback.layout.other_objects).keys()
    )


def test_a_handle_beyond_a_limit_or_under_the_board_stops_the_tool_and_not_the_run(psmlab, hand):
    hand.moves = [(0, 0, (0, 15, 0), JAW_OPEN), (1, 0, (0, 15, -100), JAW_OPEN), (4, 0, (0, 15, 400), 9.0)]
    said = psmlab("drive", "--minutes", 0.18, *ONE_BLOCK).json
    run, lines = load_run("r"), [frame.lines[-1] for frame in hand.frames]
    assert said["status"] == "ok" and 1 < said["contact_force_max_n"] < 15
    assert any(line.endswith("blocked") for line in lines) and lines[-1].endswith("at a limit")
    assert (run.arm.lower < run.log["q"]).all() and (run.log["q"] < run.arm.upper).all()
    assert psmlab("run", "r", "--out", "again", "--no-report", "--json").json["status"] == "ok"


def test_two_arms_follow_their_own_handles_and_are_repeated_and_filmed(psmlab, hand):
    hand.moves, hand.quits_at = (
        [(0, 0, (0, 0, 10), JAW_OPEN), (0, 1, (0, 0, 20), JAW_OPEN), (1.2, 1, (np.nan, 0, 0), 0)],
        1.6,
    )
    psmlab("drive", "handover", *ONE_BLOCK)
    psmlab("run", "r", "--out", "again", "--no-report")
    driven, again = load_scene_run("r").runs, load_scene_run("again").runs
    for name, height in (("PSM1", 10), ("PSM2", 20)):
        tip = driven[name].log["tip"]
        assert 1e3 * (tip[-1] - tip[0]) == pytest.approx((0, 0, height), abs=1)
        assert gap(driven[name], again[name]) < 0.5
    assert hand.frames[-1].neighbours[0] == pytest.approx(driven["PSM2"].log["q"][-1], abs=0.01)
    for options, size in (((), (880, 400)), (("--endoscope",), (534, 400))):
        psmlab("replay", "r", "--video", "r.gif", "--speed", 16, "--force", *options)
        with Image.open("r.gif") as video:
            assert video.size == size and red(video) > 500
            first, *_, last = (np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(video))
        assert (abs(last - first).max(axis=-1) > 50)[60:].sum() > 1000  # under the caption


def test_an_mtm_follows_its_handle_with_its_orientation_kept_and_is_repeated(psmlab, hand):
    hand.moves, hand.quits_at = [(0, 0, (20, -10, 15), 1.0)], 1.6
    assert psmlab("drive", "--arm", "mtml", "--out", "r", "--no-report", "--json").json["status"] == "closed"
    psmlab("run", "r", "--repeat", "--out", "again", "--no-report")
    driven = load_run("r")
    first, last = driven.model.forward_kinematics(driven.log["q_ref"][[0, -1]])
    assert 1e3 * (last - first)[:3, 3] == pytest.approx((20, -10, 15), abs=0.2)
    assert last[:3, :3] == pytest.approx(first[:3, :3], abs=1e-3)
    assert gap(driven, load_run("again")) < 1e-6 and hand.frames[-1].lines[-1].startswith("The arm is sent to")


@pytest.mark.parametrize("scene", ["peg-transfer", "handover"])
def test_an_mtm_is_not_driven_among_objects(psmlab, hand, scene):
    assert "PSM" in psmlab("drive", scene, "--arm", "mtmr", expect=2).err


@pytest.mark.parametrize("option", ["--backend=dvrk", "--name=PSM1", "--transport=dds", "--domain=0", "--yes"])
def test_driving_takes_no_option_that_leads_to_a_real_arm(psmlab, option):
    assert "No such option" in psmlab("drive", option, expect=2).err


def test_the_keys_move_either_handle_as_the_endoscope_sees_it(monkeypatch):
    keys, plan, server = {}, ScenePlan.of("handover"), Server(Web(port=0))
    monkeypatch.setattr(Handles, "_bind_key", lambda _, gui, key, modifier, act: keys.update({(modifier, key): act}))
    try:
        handles = Handles(
            server, Layout(plan.first.arm, scene_context=(company := SceneContext.of(plan)), handles=(np.eye(4),) * 2)
        )
        for key in (("shift", "L"), (None, "T"), (None, "I"), (None, "N"), (None, "G")):
            keys[key]()
        first, second = np.reshape(handles.values(), (2, -1))
    finally:
        server.stop()
    right, _, ahead = company.endoscope.eyes(None)[0][:3, :3].T
    assert first[:3] == pytest.approx(0.005 * right) and first[3:] == pytest.approx([0, 0, 0, 1, JAW_OPEN])
    assert second[:3] == pytest.approx(0.001 * np.r_[ahead[:2], 0] / np.linalg.norm(ahead[:2]))
    assert second[3:] == pytest.approx([0, 0, np.sin(np.radians(2.5)), np.cos(np.radians(2.5)), JAW_CLOSED])


def shown(page, pattern):
    return [float(number) for number in re.search(pattern, page.inner_text("body")).groups()]


def sent_to(page):
    return np.array(shown(page, r"is sent to (\S+), (\S+), (\S+) mm"))


def move(page, keys, shift):
    """Returns once the arm has been sent that many mm."""
    goal = sent_to(page) + shift
    for key in keys:
        page.keyboard.press(key)
    wait_until(lambda: abs(sent_to(page) - goal).max() <= 1)
    (arrived,) = shown(page, r"t = (\S+) s")
    wait_until(lambda: shown(page, r"t = (\S+) s")[0] > arrived + 0.5)


def test_in_a_browser_the_keys_pick_up_a_block_and_ctrl_c_keeps_the_run(browser):
    process, page = browser.launch("drive", *ONE_BLOCK, width=640, height=400)
    page.evaluate("() => { WebGL2RenderingContext.prototype.drawElements = () => {} }")  # slow without a GPU
    page.get_by_text("is sent to").wait_for()
    move(page, ["Shift+U"] * 6, (0, 0, -30))
    page.keyboard.press("g")
    wait_until(lambda: shown(page, r"grip (\S+) N")[0] > 20)
    move(page, ["Shift+O"] * 5 + ["o"] * 5, (0, 0, 30))
    process.send_signal(signal.SIGINT)
    assert json.loads(process.communicate(timeout=60)[0])["status"] == "interrupted"
    assert rise(load_run("r")) == pytest.approx(30, abs=2)


def test_a_scenes_replay_looks_through_the_endoscope(browser, psmlab, hand):
    psmlab("drive", "handover", "--minutes", 0.01, *ONE_BLOCK)
    _, page = browser.launch("replay", "r", width=800, height=400)
    page.get_by_role("button", name="endoscope").click()
    wait_until(lambda: red(Image.open(io.BytesIO(page.screenshot()))) > 1000)  # from afar, the block is a speck
