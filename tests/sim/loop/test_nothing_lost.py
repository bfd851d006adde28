"""Logs that are written as they grow, claimed destinations, and failures that nobody can miss."""

import errno
import json
import shutil
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.analysis import measure, record, save_run
from psmlab.common.errors import InputError, RunWarning
from psmlab.controllers import Controller
from psmlab.scenarios import Circle
from psmlab.scenarios.planning import motion
from psmlab.sim import Experiment, RunError, execute, load_run, run
from support import start, wait_until

QUICKLY = ("--backend", "fast", "--no-report")


def test_a_log_that_is_streamed_in_pieces_is_the_log_of_a_run_in_memory():
    experiment = Experiment.of(Circle(duration=120), arm="identified")
    whole = save_run(execute(experiment, "fast"), "whole", report=False).as_dict()
    outline, streamed = record(experiment, "streamed", "fast", report=False)
    assert len(outline.log["t"]) < 60_000
    assert streamed.as_dict() == pytest.approx(whole | {"realtime_factor": streamed.realtime_factor})
    with np.load("whole/log.npz") as expected, np.load("streamed/log.npz") as found:
        assert set(expected) == set(found)
        for name in expected:
            assert_allclose(found[name], expected[name], rtol=0, atol=1e-12, err_msg=name)
    assert {path.name for path in Path("streamed").iterdir()} == {"run.json", "log.npz"}


def test_a_path_that_is_planned_in_pieces_is_the_same(blender, monkeypatch):
    whole = Circle(duration=120).plan(blender)
    monkeypatch.setattr(motion, "MAX_SAMPLES_IN_MEMORY", 1000)
    pieced = Circle(duration=120).plan(blender)
    assert_allclose([pieced.q, pieced.dq, pieced.ddq], [whole.q, whole.dq, whole.ddq], atol=1e-12)


def test_a_destination_is_claimed_and_a_killed_simulation_keeps_what_it_had_done(psmlab):
    with start("run", "circle", "--duration", 300, "--out", "r") as first:
        try:
            wait_until(lambda: Path("r/log.partial").exists() and Path("r/log.partial").stat().st_size > 1e6)
            wait_until(lambda: load_run("r").log["t"][-1] > 1)  # those rows may still be on their way
            for command in (("run", "line"), ("compare", "line")):
                assert "Another psmlab is writing r" in psmlab(*command, "--out", "r", "--force", expect=2).err
        finally:
            first.kill()
    killed = load_run("r")
    assert killed.status == "killed" and killed.log["t"][-1] > 1 and measure(killed).tip_rms_mm < 0.01
    psmlab("report", "r")
    assert "--force" in psmlab("run", "line", *QUICKLY, "--out", "r", expect=2).err
    psmlab("run", "line", *QUICKLY, "--out", "r", "--force")


def test_a_run_that_the_disk_cannot_hold_is_refused_before_it_starts(psmlab, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(5e6))
    assert "0.005 GB free" in psmlab("run", "line", *QUICKLY, "--out", "r", expect=2).err
    assert not list(Path().iterdir())


def test_a_disk_that_fills_keeps_the_run_so_far(psmlab, monkeypatch):
    save, calls = np.save, iter(range(100))

    def once(file, rows):
        if next(calls):
            file.write(b"half a")
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, rows)

    monkeypatch.setattr(np, "save", once)
    assert "No space left" in psmlab("run", "line", *QUICKLY, "--out", "r", expect=1).err
    assert len(load_run("r").log["t"]) >= 1


def test_compare_with_force_leaves_nothing_of_the_earlier_one(psmlab):
    psmlab("compare", "line", "--backend", "fast", "--duration", 1, "--workers", 1, "--out", "c")
    Path("c/notes.txt").write_text("mine")
    psmlab("compare", "arc", "--controller", "pid", *QUICKLY, "--out", "c", "--force")
    left = sorted(path.name for path in Path("c").iterdir())
    assert left[0].startswith("01-arc") and left[1:] == ["comparison.csv", "notes.txt"]


class Raises(Controller):
    def step(self, state, reference):
        return self.model.inverse_dynamics(*reference) + 0 / int(state.t < 0.01)


def test_a_controller_that_raises_warns_with_its_line_or_raises():
    with pytest.warns(RunWarning, match=r"ZeroDivisionError.*test_nothing_lost.py, line \d+") as warned:
        assert run("line", Raises, backend="fast").status == "failed"
    assert [warning.filename for warning in warned] == [__file__]
    with pytest.raises(RunError) as raised:
        run("line", Raises, backend="fast", check=True)
    assert isinstance(raised.value.__cause__, ZeroDivisionError) and len(raised.value.run.log["t"]) == 11


def test_an_instance_is_not_taken_for_a_controllers_class(blender):
    with pytest.raises(InputError, match="class Raises itself"):
        run("line", Raises(blender, 0.001, Raises.Gains()))


def test_the_monitor_holds_a_run_to_the_plants_limits_too(psmlab):
    ended = psmlab("run", "line", "--arm", "identified", "--model", "blender", *QUICKLY, "--json", expect=1).json
    assert ended["status"] == "stopped" and "Effort" in ended["reason"]


@pytest.mark.parametrize(
    "option", [("--delay", 0.0004), ("--friction-scale", 2), ("--seed", 3), ("--max-force", 2), ("--domain", 87)]
)
def test_a_setting_that_has_no_effect_says_so(psmlab, option):
    assert "no effect" in psmlab("run", "line", "--duration", 1, *QUICKLY, *option, "--out", "r").out
    assert option[0] == "--domain" or "no effect" in json.loads(Path("r/run.json").read_text())["notes"][0]


@pytest.mark.long
def test_workspace_names_idle_settings_and_millimetres_typed_for_metres(psmlab):
    assert "no effect" in psmlab("workspace", "--set", "depth=0.1").out
    assert "10.2 mm is 0.0102" in psmlab("workspace", "--tool-offset", 10.2, expect=2).err
