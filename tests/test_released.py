"""What a program written against a release can use: samples/released-names*.txt.

A name that a release offered never leaves those lists. The first two also have internals, which may.

A line is a module with its names, or a command with its flags. A parameter with a star was taken by keyword alone.
"""

import inspect
import pickle
import re
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from functools import reduce
from importlib import import_module

import numpy as np
import pytest

from psmlab.common.aliases.names import RENAMED_ARGUMENTS, RENAMED_MEMBERS
from psmlab.hardware.transports.topics import TOPICS
from psmlab.scenarios import Line, Psm, SceneFile
from psmlab.sim import Backend, Experiment, FastBackend, run
from support import SAMPLES, subcommands

RELEASED = defaultdict(list)
for sample in SAMPLES.glob("released-names*.txt"):
    for owner, entries in (line.split(": ") for line in sample.read_text().splitlines()):
        RELEASED[owner] += entries.split(", ")
OLD_KEYWORDS = {
    f"psmlab.{owner.removesuffix('.__init__')}": renamed
    for owner, renamed in (RENAMED_MEMBERS | RENAMED_ARGUMENTS).items()
}


def takes(thing, parameters):
    """Those that could be given in order still can, and nothing new is required."""
    renamed = OLD_KEYWORDS.get(f"{getattr(thing, '__module__', '')}:{getattr(thing, '__qualname__', '')}", {})
    parameters = [re.sub(r"\w+", lambda old: renamed.get(old[0], old[0]), name) for name in parameters]
    if hasattr(thing, "model_fields"):
        return {name.lstrip("*") for name in parameters} <= thing.model_fields.keys()
    now = {name: p for name, p in inspect.signature(thing).parameters.items() if name not in ("self", "cls")}
    in_order = [name for name, p in now.items() if p.kind != p.KEYWORD_ONLY]
    required = {name for name, p in now.items() if p.default is p.empty and "VAR" not in p.kind.name}
    ordered = [name for name in parameters if name[0] != "*"]
    return in_order[: len(ordered)] == ordered and required <= {name.lstrip("*") for name in parameters} <= now.keys()


def test_every_released_function_class_and_argument_is_still_there():
    broken = []
    for module in (owner for owner in RELEASED if owner.startswith("psmlab.")):
        for entry in RELEASED[module]:
            name, callable_, parameters = entry.rstrip(")").partition("(")
            thing = reduce(lambda owner, part: getattr(owner, part, None), name.split("."), import_module(module))
            if thing is None or (callable_ and not takes(thing, parameters.split())):
                broken.append(f"{module}.{entry}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("command", [owner.split()[1] for owner in RELEASED if " " in owner])
def test_every_released_flag_is_still_there(command):
    flags = {flag for option in subcommands()[command].params for flag in option.opts}
    assert set(RELEASED[f"psmlab {command}"]) <= flags


def test_every_released_topic_is_still_there():
    assert set(RELEASED["topics"]) <= TOPICS.keys()


def test_an_old_path_gives_the_same_module_and_not_a_copy():
    from psmlab.hardware import topics
    from psmlab.models import spatial

    assert topics is import_module("psmlab.hardware.topics") is import_module("psmlab.hardware.transports.topics")
    assert spatial is import_module("psmlab.models.spatial") is import_module("psmlab.models.maths.spatial")


def test_an_old_path_works_as_the_first_import_as_an_attribute_and_in_a_pickle():
    program = """
from psmlab.sim.gui.web.page import main
import psmlab.analysis, psmlab.sim.gui.live, psmlab.views.live
assert psmlab.sim.gui is psmlab.views and psmlab.sim.gui.live is psmlab.views.live
assert psmlab.analysis.metrics.measure is psmlab.analysis.measure and not hasattr(psmlab.analysis, "nothing")
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    assert pickle.loads(b"cpsmlab.sim.fast_backend\nFastBackend\n.") is FastBackend


@pytest.mark.parametrize("in_real_time", [False, True])
def test_a_plain_backend_may_still_set_the_flags_of_a_real_arm(in_real_time):
    from psmlab.sim.backend import MEASURED, TIME, Q, signals_by_kinematics
    from psmlab.sim.loop import Loop

    class Obedient(Backend):
        """It goes where it is told, but for its jaw. In real time each of its ticks takes two periods."""

        name, real_time = "obedient", in_real_time

        def start(self, experiment):
            self.arm, self.q, self.t = experiment.model, experiment.trajectory.q[0].copy(), 0.0
            self.free_jaw, self.lead, self.approach = True, 0.002, np.tile(self.q, (3, 1))
            self.q[6] += 0.6

        def measured_js(self, row):
            row[TIME], row[MEASURED] = self.t, np.r_[self.q, np.zeros(14)]

        def servo(self, command, positions):
            self.q[:6], self.t = command[0, :6], self.t + 0.001 * (1 + in_real_time)

        def stop(self):
            pass

        def signals(self, rows):
            return signals_by_kinematics(self.arm, rows[:, Q])

    result = run(Line(duration=2), "ik", backend=Obedient())
    q, wanted = result.log["q"][:, :6], result.log["q_ref"][:, :6]
    assert result.ok and len(q) == (1001 if in_real_time else 2001)
    assert q[1:] == pytest.approx(wanted[1:] if in_real_time else wanted[:-1], abs=1e-8)
    loop = Loop(Experiment.of("line", "ik"), Obedient())
    loop.start()
    assert len(loop.controller.approach) == 3 and FastBackend.lead == 0
    assert loop.batch == (50 if in_real_time else Loop.batch)


def test_the_functions_for_scenes_and_a_watchers_view_of_the_loop_are_as_they_were(monkeypatch):
    from psmlab.analysis import measure_scene, record_scene, save_scene_run
    from psmlab.sim import Scene, ScenePlan, Simulator, execute_scene, load_scene_run

    monkeypatch.setattr("psmlab.analysis.measuring.outline._WHOLE_ROWS_IN_A_SCENE", 10)
    arms = [Psm(name="A", scenario={"kind": "line", "duration": 1}), Psm(name="B", center=(0.3, 0, 0))]
    plan, seen = ScenePlan.of(SceneFile(arms=arms), "ik"), []

    def watcher(loop):
        seen.append([each.signals(slice(each.count - 1, None))["t"][0] for each in (loop, *loop.others)])
        assert loop.path is loop.experiment.trajectory and loop.controller.mode == "position"

    def with_a_note(result):
        return type(result)({name: replace(run, notes=("Mine.",)) for name, run in result.runs.items()})

    result, metrics = record_scene(plan=plan, folder="r", watchers=[watcher], report=False, afterwards=with_a_note)
    assert seen[-1] == [1, 1] and len(result.first.log["t"]) == 1001 and load_scene_run("r").notes == ["Mine."]
    again = execute_scene(plan=plan, backends=None)
    assert metrics.tip_rms_mm == measure_scene(result=again).tip_rms_mm
    assert metrics.tip_rms_mm == save_scene_run(result=again, folder="again", report=False).tip_rms_mm
    assert isinstance(Scene(plan).arms["A"], Simulator)


def test_convex_pieces_still_gives_corners_in_metres():
    import trimesh

    from psmlab.models.toolbox.convex_pieces import convex_pieces

    trimesh.creation.box((10, 20, 30)).export("box.stl")
    (corners,) = convex_pieces("box.stl", "mm", 1.0)
    assert np.ptp(corners, axis=0) == pytest.approx([0.01, 0.02, 0.03])


def test_a_simulator_still_goes_through_a_subclass_of_a_backend():
    from psmlab.sim import PyBulletBackend, Simulator

    class Weak(PyBulletBackend):
        def servo(self, command, positions):
            super().servo(command / 2, positions)

    with Simulator("blender", backend=Weak()) as simulator:
        simulator.reset([0, 0, 0.12, 0, 0, 0, 0])
        simulator.servo_jf([1, 0, 0, 0, 0, 0, 0])
        assert simulator.commanded_effort[0] == 0.5


def test_renamed_fields_and_arguments_take_their_old_keywords():
    from psmlab.analysis import Response
    from psmlab.envs import Seen, TaskState, toward
    from psmlab.scenarios import Around, Script, Stop, Waypoint, load_scenario

    stop = Stop(hold=np.eye(4), jaw=0.5)._replace(hold=2 * np.eye(4))
    assert Stop is Waypoint and Seen is TaskState and stop.hold is stop.pose and stop.pose[0, 0] == 2
    assert len(Script.of(stops=[Stop(np.eye(4), 0.5)] * 2).rows) == 2
    assert pickle.loads(pickle.dumps(stop)).jaw == 0.5
    assert (toward(way=np.full(3, 0.001), grip=1.0) == toward(np.full(3, 0.001), 1.0)).all()
    assert replace(Response(None, (), None, shakedown="first"), shakedown="second").nonlinear_checks == "second"

    stored = SAMPLES / "format-3/around.toml"
    assert "patience = 20" in stored.read_text() and load_scenario(stored).timeout == 20
    assert load_scenario(stored, timeout=5).patience == load_scenario(stored, patience=5).timeout == 5
    assert Around(points=[(0, 0, -0.12), (0.01, 0, -0.12)], patience=3).replace(patience=4).timeout == 4


def test_an_override_under_a_methods_old_name_is_still_called(identified):
    from psmlab.scenarios import NeedlePick

    class Slower(NeedlePick):
        def stops(self):
            return [stop._replace(seconds=2.0) for stop in super().stops()]

    class Mixin:
        def ways_to_slow(self, arm, rate):
            return "Mine."

    class Mixed(Mixin, Line):
        pass

    assert {waypoint.seconds for waypoint in Slower().waypoints()} == {2.0}
    assert Slower().plan(identified, 100).t[-1] > NeedlePick().plan(identified, 100).t[-1] + 1
    assert Mixed().slowing_advice(identified, 100) == "Mine." != Line().slowing_advice(identified, 100)


def test_a_star_import_gives_the_old_names_and_an_old_folder_has_its_old_modules():
    exec("from psmlab.scenarios import *", names := {})
    assert names["Surroundings"] is names["CollisionChecker"] and names["NoWay"] is names["NoPathFound"]
    assert import_module("psmlab.scenarios.avoiding.ways").Wayfinder.__name__ == "PathPlanner"
    assert import_module("psmlab.analysis.judging.shakedown").Shakedown.__name__ == "NonlinearChecks"
