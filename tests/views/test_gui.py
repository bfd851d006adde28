"""The real window, on a virtual screen."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image, ImageGrab

from psmlab.analysis import save_run
from psmlab.controllers import GainsFile
from psmlab.scenarios import Line
from psmlab.sim import load_run, run
from support import start, wait_until

SLIDER_X, FIRST_SLIDER_Y, SLIDER_PITCH, BUTTON_PITCH = (1047, 1246), 106, 44, 22


class Screen:
    def __init__(self, display):
        self.display, self.environment, self.processes = display, os.environ | {"DISPLAY": display}, []

    def open(self, *arguments):
        self.processes.append(start(*arguments, env=self.environment))
        wait_until(lambda: self.count("blue") > 50)
        self.xdotool("mousemove", 640, 600)
        return self.processes[-1]

    def xdotool(self, *arguments):
        return subprocess.run(
            ["xdotool", *map(str, arguments)], env=self.environment, capture_output=True, text=True
        ).stdout

    def press(self, key):
        self.xdotool("key", key)
        time.sleep(0.5)

    def drag_slider(self, index, start, end, buttons):
        x = np.interp([start, end], [0, 1], SLIDER_X).astype(int)
        y = FIRST_SLIDER_Y + BUTTON_PITCH * buttons + SLIDER_PITCH * index
        for step in (
            ("mousemove", x[0], y),
            ("mousedown", 1),
            ("mousemove", x[1], y),
            ("mouseup", 1),
            ("mousemove", 640, 600),
        ):
            self.xdotool(*step)
            time.sleep(0.25)

    def pixels(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.display).convert("RGB"), int)[30:670, 255:1025]

    def count(self, what):
        return int(coloured(self.pixels(), what).sum())


def coloured(pixels, what):
    r, g, b = np.moveaxis(pixels, -1, 0)
    if what == "orange":  # the trail
        return (r > 170) & (abs(g - 0.47 * r) < 10) & (b < 25)
    return (b > 80) & (abs(g - 0.55 * b) < 8) & (abs(r - 0.2 * b) < 8)  # the tool's housing


@pytest.fixture
def screen():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("needs Xvfb and xdotool")
    with subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-screen", "0", "1280x800x24", "-nolisten", "tcp", "-noreset"],
        stdout=subprocess.PIPE,
    ) as server:
        made = Screen(f":{int(server.stdout.readline())}")
        yield made
        for process in made.processes:
            process.kill()
            process.communicate()
        server.terminate()


def test_the_window_draws_the_run_and_does_not_change_it(screen):
    process = screen.open("run", "line", "--duration", 2, "--gui", "--stay", "--out", "r", "--no-report", "--json")
    wait_until(lambda: screen.count("orange") > 40)
    assert (screen.pixels()[15:90, :500].max(axis=-1) < 90).sum() > 300  # the lines of text
    far = screen.count("orange")
    screen.press("c")
    wait_until(lambda: screen.count("orange") > 10 * far)
    time.sleep(2)
    screen.press("q")
    shown = json.loads(process.communicate(timeout=30)[0])
    assert process.returncode == 0 and shown["status"] == "ok" and shown["realtime_factor"] < 1.1
    headless, logged = run(Line(duration=2)).log, load_run("r").log
    assert all(np.array_equal(logged[name], headless[name]) for name in headless)


def test_pause_step_restart_sliders_and_closing(screen):
    process = screen.open("run", "block-o", "--backend", "fast", "--gui", "--out", "r", "--no-report")
    screen.press("space")
    screen.drag_slider(0, 0.25, 0.5, buttons=6)
    screen.press("s")
    wait_until(Path("r/gains.toml").exists)
    for key in "rnnn":
        screen.press(key)
    screen.xdotool("search", "--name", "Bullet", "windowclose")
    screen.xdotool("search", "--name", "Bullet", "windowkill")
    process.communicate(timeout=30)
    result, kp = load_run("r"), GainsFile.read("r/gains.toml").gains["kp"][0]
    assert (process.returncode, result.status, len(result.log["t"])) == (0, "closed", 4)
    assert kp == pytest.approx(5000, rel=0.1) and result.settings["gains"]["kp"][0] == kp


def test_the_pitch_slider_of_view_folds_the_arm(screen):
    process = screen.open("view")
    upright = np.argwhere(coloured(screen.pixels(), "blue")).mean(axis=0)
    screen.drag_slider(1, 0.5, 0.1, buttons=2)
    wait_until(lambda: np.argwhere(coloured(screen.pixels(), "blue")).mean(axis=0)[1] < upright[1] - 60, 10)
    screen.press("q")
    assert process.wait(30) == 0


def test_the_time_slider_of_replay_goes_back(screen):
    save_run(run("crown", backend="fast"), "r", report=False)
    screen.open("replay", "r", "--speed", 20)
    wait_until(lambda: screen.count("orange") > 300)
    wait_until(lambda: screen.drag_slider(0, 0.0, 0.1, buttons=5) or screen.count("orange") < 100, 20)


@pytest.mark.parametrize("display", [None, ":977"])
def test_with_no_display_it_points_to_video(psmlab, monkeypatch, display):
    monkeypatch.setenv("DISPLAY", display or "")
    assert "--video" in psmlab("run", "line", "--gui", expect=2).err


@pytest.mark.long
def test_a_video_needs_no_display_and_its_trail_grows(psmlab, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    psmlab("run", "line", "--backend", "fast", "--out", "r", "--no-report", "--video", "a.gif", "--speed", 20)
    psmlab("replay", "r", "--video", "a.mp4", "--speed", 40)
    with Image.open("a.gif") as gif:
        first = np.asarray(gif.convert("RGB"), int)
        gif.seek(gif.n_frames - 1)
        last = np.asarray(gif.convert("RGB"), int)
    assert coloured(last[:, 480:], "orange").sum() > 300 > 20 > coloured(first[:, 480:], "orange").sum()
    assert coloured(last[:, :480], "blue").sum() > 50 and imageio_ffmpeg.count_frames_and_secs("a.mp4")[0] == 4
