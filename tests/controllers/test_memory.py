"""What a controller keeps from one run to the next."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from psmlab.analysis import measure_response, save_run
from psmlab.common.errors import InputError, RunWarning
from psmlab.controllers import ComputedTorque
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint, Psm, SceneFile
from psmlab.sim import Experiment, execute, load_run, run, run_scene
from support import ROOT, SAMPLES

BRIEF = PointToPoint(end=(0.05, 0, 0.12, 0, 0, 0), duration=0.4)
ILC = f"{ROOT}/examples/iterative_learning.py:Ilc"
QUICK = ("--arm", "identified", "--backend", "fast", "--control-rate", 250, "--no-report")


class Counts(ComputedTorque):
    """It counts its runs in place, in the array that it was given."""

    def reset(self, state, reference):
        super().reset(state, reference)
        self.runs = self.initial_memory.get("runs", np.zeros(1))
        self.runs += 1

    def final_memory(self):
        return {"runs": self.runs}


def test_the_warm_up_and_the_verdict_leave_the_memory_alone():
    first = run(BRIEF, Counts, arm="identified", backend="fast")
    experiment = Experiment.of(BRIEF, Counts, arm="identified", memory=first)
    measure_response(experiment, [HOME], scenarios=[BRIEF])
    second = execute(experiment, "fast")
    assert [first.initial_memory, first.final_memory] == [{}, {"runs": 1}]
    assert [second.initial_memory, second.final_memory] == [{"runs": 1}, {"runs": 2}]


def test_the_memory_is_stored_and_a_repeat_starts_from_the_same(psmlab):
    psmlab("run", "line", "--controller", ILC, *QUICK, "--out", "first")
    psmlab("run", "line", "--controller", ILC, *QUICK, "--out", "second", "--memory", "first")
    psmlab("run", "second", "--repeat", "--no-report", "--out", "again")
    first, second, again = map(load_run, ("first", "second", "again"))
    assert_array_equal(second.initial_memory["efforts"], first.final_memory["efforts"])
    assert_array_equal(again.log["q"], second.log["q"])
    assert abs(second.log["q"] - first.log["q"]).max() > 1e-5
    psmlab("report", "first", "second", "--out", "both.html")
    assert "from an earlier run" in Path("both.html").read_text() and not second.notes
    other = Experiment.of(BRIEF, ILC, arm="identified", memory="first")
    assert "another scenario and control rate" in other.trajectory.notes[-1]

    refused = psmlab(
        "run", "line", "--controller", ILC, *QUICK, "--out", "first", "--memory", "first", "--force", expect=2
    )
    assert "first" in refused.err and load_run("first").final_memory
    assert "not for pid" in psmlab("run", "line", "--controller", "pid", "--memory", "first", expect=2).err
    psmlab("run", "line", *QUICK, "--out", "first", "--force")
    assert not Path("first/memory.npz").exists()
    assert "keeps none" in psmlab("run", "line", "--controller", ILC, "--memory", "first", expect=2).err


def test_a_run_that_ends_early_learns_nothing():
    class Breaks(Counts):
        def step(self, state, reference):
            return super().step(state, reference) if state.t < 0.1 else None

    with pytest.warns(RunWarning):
        result = run(BRIEF, Breaks, backend="fast", memory={"runs": [5.0]})
    assert result.final_memory == {"runs": 5} and "as it found it" in result.notes[-1]


@pytest.mark.parametrize("memory", [{"a": np.nan}, {"a/b": 1}, {"a": "text"}, {"a": [[1], [1, 2]]}, [1.0]])
def test_a_bad_memory_is_named_and_the_log_is_kept(memory):
    with pytest.raises(InputError, match="memory"):
        Experiment.of(BRIEF, Counts, memory=memory)
    with pytest.warns(RunWarning, match="final_memory"):
        result = run(BRIEF, type("Bad", (Counts,), {"final_memory": lambda self: memory}), backend="fast")
    assert result.status == "failed" and result.log["t"][-1] == pytest.approx(0.4)


def test_each_arm_of_a_scene_has_a_memory_of_its_own():
    arms = [Psm(name=name, center=(x, 0, 0.1), scenario=BRIEF) for name, x in (("A", -0.2), ("B", 0.2))]
    scene = SceneFile(arms=arms)
    save_run(run_scene(scene, Counts, each={"B": {"memory": {"runs": [10.0]}}}), "first", report=False)
    second = run_scene(scene, Counts, memory="first")
    assert {name: arm.final_memory["runs"] for name, arm in second.runs.items()} == {"A": 2, "B": 12}


def test_the_stored_sample_opens_and_a_damaged_one_is_named():
    shutil.copytree(SAMPLES / "format-4/run-with-memory", "stored")
    stored = load_run("stored")
    assert (stored.initial_memory, stored.final_memory) == ({"runs": 1}, {"runs": 2})
    Path("stored/memory.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match=r"memory\.npz"):
        load_run("stored")
