"""A repeat repeats: whatever the options were, and whatever has become of the files."""

import html
import json
import re
import shlex
import shutil
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from psmlab.analysis import save_run
from psmlab.cli.options import ImperfectionOptions, ToolOptions
from psmlab.cli.setup import CalibrationOptions, ControlOptions
from psmlab.controllers import Controller
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import Line
from psmlab.sim import Experiment, execute, load_run, load_scene_run, run
from support import ROOT, SAMPLES

QUICKLY = ("--backend", "fast", "--no-report", "--control-rate", 200)
OPTIONS = {
    "--controller": ["ik", "pid", "impedance"],
    "--backend": ["fast", "mujoco"],
    "--arm": ["identified", "mine.toml"],
    "--gains": ["gains.toml"],
    "--model": ["identified", "mine.toml"],
    "--gain": ["kd=30"],
    "--control-rate": [250, 500],
    "--no-safety": [None],
    "--max-force": [0.5],
    "--delay": [0.002],
    "--encoders": [None],
    "--velocity-noise": [0.5],
    "--payload": [0.05],
    "--mass-scale": [1.1],
    "--friction-scale": [0.8],
    "--seed": [7],
    "--noise-scale": [0.5],
    "--effort-scale": [1.2],
    "--instrument": ["tool.json"],
    "--tool-offset": [0.005],
    "--servo": ["2021-12"],
    "--base-tilt": ["10,5"],
    "--si": [None],
    "--calibration": ["berkeley"],
    "--compensate": ["berkeley"],
    "--push": ["0.5,0,0,0.1,0.3"],
    "--world": ["world.toml"],
    "--duration": [0.8],
    "--smoothing": [2],
}
"""The values that each may have. The files are written for each run, and are gone when it is repeated."""


def write_motion(path, swing=0.02):
    t = np.linspace(0, 0.6, 31)
    q = HOME + np.outer(swing * (1 - np.cos(np.pi * t / 0.6)), (1, 0.5, 0.1, 1, 1, 1, 1)) + (0, 0, 0, 0, 0, 0, 0.1)
    np.savetxt(
        path, np.c_[t, q], delimiter=",", header="t,yaw,pitch,insertion,roll,wrist_pitch,wrist_yaw,jaw", comments=""
    )


def repeat_command(folder):
    """As the report gives it."""
    return shlex.split(html.unescape(re.findall(r"<pre>(.*?)</pre>", Path(folder, "report.html").read_text())[-1]))[1:]


def assert_same_log(first, second):
    assert first.log.keys() == second.log.keys() and first.status == second.status
    for name, values in first.log.items():
        np.testing.assert_array_equal(second.log[name], values, err_msg=name)


def test_the_property_covers_every_option_of_the_arm_and_the_controller():
    fields = {
        name
        for group in (ControlOptions, ImperfectionOptions, ToolOptions, CalibrationOptions)
        for name in group.__dataclass_fields__
    }
    assert {f"--{name.replace('_', '-')}" for name in fields} <= {*OPTIONS, "--memory"}  # see test_memory.py


@pytest.mark.long
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from([(flag, value) for flag, values in OPTIONS.items() for value in values]), max_size=7))
def test_the_command_to_repeat_a_run_gives_its_log_to_the_bit(psmlab, monkeypatch, tmp_path, chosen):
    monkeypatch.chdir(mkdtemp(dir=tmp_path))
    monkeypatch.setattr("psmlab.analysis.reports.report._plots", lambda *_: [])  # which take most of the time
    write_motion("motion.csv")
    load_arm("identified", tool_offset=0.001).parameters.write("mine.toml")
    shutil.copy(SAMPLES / "odd_tool.json", "tool.json")
    Path("gains.toml").write_text("[tuned_for]\ndelay = 0.001\n[gains]\nkd = 25")
    Path("world.toml").write_text('[[surfaces]]\nshape = "plane"\ncenter = [0, 0, -0.125]')
    inputs, words = list(Path().iterdir()), [x for pair in dict(chosen).items() for x in pair if x is not None]
    if psmlab("run", "motion.csv", *words, "--out", "r", "--json", expect=None).json["status"] == "refused":
        return
    for path in inputs:
        path.unlink()
    psmlab(*repeat_command("r"), "--out", "again", "--no-report", expect=None)
    assert_same_log(load_run("r"), load_run("again"))


def test_so_does_a_scenes_with_its_own_files_and_a_world_that_was_added(psmlab):
    write_motion("motion.csv")
    Path("second.toml").write_text('kind = "line"\nduration = 1.2')
    arms = '[[arms]]\nname = "A"\nscenario = "motion.csv"\nrotation = [0, 0, 30]\ncenter = [0, 0, 0.01]\n'
    Path("scene.toml").write_text(arms + '[[arms]]\nname = "B"\nscenario = "second.toml"\ncenter = [0.3, 0, 0]')
    shutil.copy(SAMPLES / "inputs/cyrillic_names.toml", "world.toml")
    psmlab(
        "run", "scene.toml", "--world", "world.toml", "--delay", 0.002, "--seed", 3, "--controller", "ik", "--out", "r"
    )
    write_motion("motion.csv", 0.03)
    for name in ("second.toml", "scene.toml", "world.toml"):
        Path(name).unlink()
    psmlab(*repeat_command("r"), "--out", "again", "--no-report")
    psmlab("run", "r", "--out", "scenarios", "--no-report")
    for name, first in load_scene_run("r").runs.items():
        assert_same_log(first, load_run(f"again/{name}"))
        assert (load_run(f"scenarios/{name}").log["q_ref"] == first.log["q_ref"]).all()
    assert len(load_run("scenarios/A").world.objects) == 3


def test_gains_that_changed_during_the_run_change_at_the_same_ticks(psmlab):
    def turn_it_up(loop):
        loop.batch = 137
        if 0.2 < loop.t < 0.5:
            loop.controller.gains = loop.controller.gains.amplified(1.1)

    experiment = Experiment.of(Line(duration=1), arm="identified")
    save_run(execute(experiment, "fast", [turn_it_up]), "r")
    psmlab(*repeat_command("r"), "--out", "again", "--no-report")
    assert_same_log(load_run("r"), load_run("again"))
    assert [change["tick"] for change in load_run("again").settings["gain_changes"]] == [275, 412]


def test_a_folder_follows_the_motion_that_its_file_had(psmlab):
    write_motion("motion.csv")
    psmlab("run", "motion.csv", *QUICKLY, "--out", "r")
    write_motion("motion.csv", 0.03)
    psmlab("run", "r", *QUICKLY, "--out", "second")
    assert "has changed since the run" in psmlab("run", "r", "--degrees", expect=2).err
    shutil.rmtree("r")
    psmlab("run", "second", *QUICKLY, "--out", "third")
    assert np.ptp(load_run("third").log["q_ref"][:, 0]) == pytest.approx(0.04, abs=0.001)
    psmlab("run", "line", *QUICKLY, "--out", "third", "--force")
    assert not Path("third/stored-motion.npz").exists()


@pytest.mark.parametrize("version", [1, 3])
def test_an_older_folder_is_held_against_its_log(psmlab, version):
    write_motion("motion.csv")
    psmlab("run", "motion.csv", *QUICKLY, "--out", "r")
    Path("r/stored-motion.npz").unlink()
    Path("r/run.json").write_text(json.dumps(json.loads(Path("r/run.json").read_text()) | {"format": version}))
    psmlab("run", "r", *QUICKLY, "--out", "same")
    assert_same_log(load_run("r"), load_run("same"))
    write_motion("motion.csv", 0.021)
    assert re.search(r"motion.csv has changed since the run in r: at t = ", psmlab("run", "r", expect=2).err)


@pytest.mark.parametrize("folder", ["format-1/run", "format-2/run", "format-3/run", "scene-1/run"])
def test_a_run_of_an_earlier_release_can_be_repeated(psmlab, folder):
    said = psmlab("run", SAMPLES / folder, "--repeat", "--no-report", "--out", "r", "--json").json
    stored = json.loads((SAMPLES / folder / "run.json").read_text())["metrics"]
    assert said["tip_rms_mm"] == pytest.approx(stored["tip_rms_mm"], rel=0.05) and "is not that" not in str(
        said["notes"]
    )


def test_a_users_file_that_has_changed_is_noted_and_a_class_with_no_file_is_refused(psmlab):
    source = Path(shutil.copy(ROOT / "examples/my_controller.py", "mine.py"))
    name = re.search(r"class (\w+)\(Controller", source.read_text())[1]
    psmlab("run", "line", "--duration", 1, "--controller", f"mine.py:{name}", *QUICKLY, "--out", "r")
    assert "has changed" not in psmlab("run", "r", "--repeat", "--no-report").out
    source.write_text(source.read_text() + "\n# an edit")
    assert "mine.py has changed since the run" in psmlab("run", "r", "--repeat", "--no-report").out

    class Local(Controller):
        def step(self, state, reference):
            return self.model.inverse_dynamics(*reference)

    save_run(run(Line(duration=1), Local, backend="fast"), "p")
    assert "<pre>" not in Path("p/report.html").read_text()
    assert "'Local', is a class of the Python program" in psmlab("run", "p", "--repeat", expect=2).err


@pytest.mark.parametrize("words", [("circle",), (SAMPLES / "format-1/run", "--delay", 0.001)])
def test_repeat_takes_a_folder_and_no_other_setting(psmlab, words):
    assert "--repeat takes" in psmlab("run", *words, "--repeat", expect=2).err
