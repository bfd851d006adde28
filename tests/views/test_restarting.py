"""Sliders, the restart button and the quit button, with a scripted user in place of the page."""

import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest

from psmlab.controllers import GainsFile
from psmlab.scenarios import Psm, SceneFile
from psmlab.sim import load_run, load_scene_run
from psmlab.views.layout import RESTART, SAVE

WATCHED = ("run", "line", "--duration", 1, "--arm", "identified", "--backend", "fast", "--web", "--stay")


@pytest.fixture
def user(monkeypatch):
    """A list of steps, each a condition on the page's first line and what is then done: slide, restart or quit."""
    steps = []

    class Page:
        def __init__(self, layout, web):
            self.layout, self.arm, self.closed, self._actions = layout, layout.arm, False, []
            self.sliders = [slider.start for slider in layout.sliders]

        def __enter__(self):
            return self

        def __exit__(self, *_):
            pass

        def show(self, frame):
            if steps and steps[0][0] in frame.lines[0]:
                action = steps.pop(0)[1]
                self.sliders[0] *= 1.5 if action == "slide" else 1
                self.sliders[-1] *= 0.5 if action == "slide the last" else 1
                self.closed |= action == "quit"
                self._actions += [action] if action in (RESTART, SAVE) else []

        def actions(self):
            asked, self._actions = self._actions, []
            return asked

    monkeypatch.setattr("psmlab.views.live.Window", Page)
    monkeypatch.setattr("psmlab.views.live.time", SimpleNamespace(monotonic=lambda: 0.0, sleep=lambda _: None))
    return steps


def test_restart_and_then_quit_keeps_the_finished_run(psmlab, user):
    user += [("finished", "wait"), ("finished", RESTART), ("t = 0.3", "quit")]
    said = psmlab(*WATCHED, "--out", "r", "--no-report", "--json").json
    assert said["status"] == load_run("r").status == "ok" and load_run("r").log["t"][-1] == 1
    assert load_run("r/restarted").status == "closed" and "r/restarted" in said["notes"][-1]


def test_a_restart_keeps_the_note_of_a_gain_and_the_stored_command_repeats_the_run(psmlab, user):
    user += [("t = 0.2", "slide"), ("t = 0.5", RESTART), ("t = 0.3", "slide"), ("finished", "quit")]
    before, during = psmlab(*WATCHED, "--out", "r", "--no-report", "--json").json["notes"]
    assert "before the restart: kp yaw (1/s^2) from 330 to 495" in before and "from 495 to 742" in during
    psmlab(*shlex.split(load_run("r").command)[1:], "--out", "again", "--no-report")
    assert (load_run("again").log["command"] == load_run("r").log["command"]).all()


def test_a_scene_has_sliders_for_each_arm_and_restarts_and_repeats_as_one_arm_does(psmlab, user):
    line = {"kind": "line", "duration": 1}
    SceneFile(arms=[Psm(name="A", scenario=line), Psm(name="B", center=(0.3, 0, 0), scenario=line)]).write("s.toml")
    user += [("t = 0.2", "slide"), ("t = 0.5", RESTART), ("t = 0.3", "slide the last"), ("t = 0.6", SAVE)]
    user += [("finished", "wait"), ("finished", RESTART), ("t = 0.1", "quit")]
    said = psmlab("run", "s.toml", "--control-rate", 500, "--web", "--stay", "--out", "r", "--no-report", "--json").json
    assert "before the restart: A kp yaw" in said["notes"][0] and ": B friction" in said["notes"][1]
    a, b = load_scene_run("r").runs.values()
    assert a.settings["gains"]["kp"][0] == pytest.approx(1.5 * b.settings["gains"]["kp"][0])
    assert "gain_changes" not in a.settings and len(b.settings["gain_changes"]) == 1
    assert GainsFile.read("r/gains-A.toml").gains == a.settings["gains"] and Path("r/gains-B.toml").is_file()
    assert load_scene_run("r/restarted").first.status == "closed"
    psmlab(*shlex.split(a.command)[1:], "--out", "again", "--no-report")
    assert (load_run("again/B").log["command"] == b.log["command"]).all()
