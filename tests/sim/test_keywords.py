"""The keywords of `run` and its relatives, the advice on wrong ones, and what a run records of its origin."""

import hashlib
import inspect
import json
import subprocess
from functools import partial
from pathlib import Path

import pytest

import psmlab as package
from psmlab.common.errors import InputError
from psmlab.controllers import GainsFile
from psmlab.scenarios import Line
from psmlab.sim import Experiment, ScenePlan, Simulator, load_run, run, run_scene
from psmlab.tuning import tune
from support import ROOT, SlidingMode

RELATIVES = [run, run_scene, Experiment.of, ScenePlan.of]


@pytest.mark.parametrize("function", RELATIVES)
def test_each_relative_of_run_shows_every_keyword_of_an_experiment(function):
    parameters = inspect.signature(function).parameters
    assert {*inspect.signature(Experiment.of).parameters} - {"scenario"} <= parameters.keys()
    assert not [parameter for parameter in parameters.values() if parameter.kind == parameter.VAR_KEYWORD]


@pytest.mark.parametrize("function", RELATIVES)
@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"delay": 0.003}, "give imperfections=Imperfections(delay=0.003)"),
        ({"contact_force": 9}, "give safety=SafetyLimits(contact_force=9)"),
        ({"imperfections": {"delay": 0.003}}, "Give imperfections=Imperfections(delay=0.003)"),
        ({"safety": True}, "safety must be a psmlab.sim.SafetyLimits; got bool"),
        ({"control_rat": 250}, "Did you mean 'control_rate'?"),
        ({"duration": 3}, "load_scenario(name, key=value)"),
        ({"control_rate": "250"}, "control_rate must be a number, in Hz"),
    ],
)
def test_a_wrong_keyword_gets_advice(function, keywords, advice):
    with pytest.raises(InputError) as refusal:
        function("line", **keywords)
    assert advice in str(refusal.value)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (partial(Simulator, "blender", payload=0.1), r"imperfections=Imperfections\(payload=0.1\)"),
        (partial(tune, "line", generations=3), r"psmlab.tuning.Budget, so give budget=Budget\(generations=3\)"),
    ],
)
def test_an_unknown_keyword_is_still_a_type_error(call, advice):
    with pytest.raises(TypeError, match=advice):
        call()


def test_settings_for_an_arm_that_the_scene_lacks_are_refused():
    with pytest.raises(InputError, match="Unknown arm 'PSM2'"):
        ScenePlan.of("line", each={"PSM2": {"controller": "pid"}})


def test_a_warning_points_at_the_line_that_called_run():
    with pytest.warns(match="did not finish") as caught:
        run("line", "pid", backend="fast", gains={"kp": 1e9})
    assert caught[0].filename == __file__


def test_a_scene_runs_at_the_rate_that_its_gains_were_tuned_for():
    from psmlab.cli.scenes import RunOptions

    GainsFile(controller="pid", tuned_for={"control_rate": 500}, gains={}).write("gains.toml")
    assert RunOptions(gains=Path("gains.toml")).plan("line", usual_rate=250).first.control_rate == 500


def test_a_run_records_the_version_the_commit_and_the_hash_of_a_users_controller(psmlab):
    example = ROOT / "examples/my_controller.py"
    options = ("--duration", 1, "--backend", "fast", "--no-report", "--out", "r")
    psmlab("run", "line", "--controller", f"{example}:MyController", *options)
    assert load_run("r").settings["source_hashes"] == {str(example): hashlib.sha256(example.read_bytes()).hexdigest()}

    versions = json.loads(Path("r/run.json").read_text())["versions"]
    head = subprocess.run(["git", "rev-parse", "HEAD"], cwd=ROOT, capture_output=True, text=True).stdout.strip()
    assert versions["psmlab"] == package.__version__ and versions.get("psmlab_commit", "")[:40] == head
    assert psmlab("--version").out.startswith(f"psmlab {package.__version__}")
    assert f"\nversion: {package.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_a_controller_that_is_given_as_a_class_has_its_files_hash_too():
    settings = Experiment.of(Line(duration=1), SlidingMode).settings()
    assert [Path(path).name for path in settings["source_hashes"]] == ["support.py"]
    assert "source_hashes" not in Experiment.of(Line(duration=1), "pid").settings()
