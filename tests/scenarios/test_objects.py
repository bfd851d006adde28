"""Objects in files, users' meshes, and what is refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import trimesh

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import (
    Line,
    PegTransfer,
    Prop,
    Psm,
    SceneFile,
    World,
    load_scenario,
    load_scene,
    load_world,
    save_scenario,
)
from psmlab.sim import Simulator, load_run, run, run_scene
from support import SAMPLES

CUBE = {"name": "cube", "shape": "box", "size": [0.01] * 3, "mass": 0.001, "center": [0.05, 0, -0.15]}


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"mass": None}, "'cube' needs a mass in kg, or fixed = true"),
        ({"mass": 1e-7}, "'cube' has a mass of 1e-07 kg"),
        ({"mass": 50}, "'cube' has a mass of 50 kg"),
        ({"fixed": True}, "'cube' is fixed, so it has no mass"),
        ({"size": [0.01, 0.01, 0.0001]}, "'cube' is 0.1 mm thin"),
        ({"size": [10, 10, 10]}, "'cube' reaches to 8.66 m.*metres"),
        ({"size": None}, "a box takes size"),
        ({"radius": 1}, "a box takes size"),
        ({"shape": None, "size": None}, "'cube' needs exactly one"),
        ({"mesh": "x.stl"}, "'cube' needs exactly one"),
        (
            {"shape": "hull", "size": None, "points": [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]},
            "'cube' is 0 mm thin",
        ),
        ({"name": "other one"}, "has the name of another"),
        ({"colur": [1, 0, 0]}, "Did you mean 'colour'"),
    ],
)
def test_an_object_that_cannot_be_simulated_is_refused_by_name(change, complaint):
    with pytest.raises(InputError, match=complaint):
        World(objects=[CUBE | change, CUBE | {"name": "other one"}])


@pytest.mark.parametrize(
    ("other", "complaint"),
    [
        ({"center": [0.055, 0, -0.15]}, "the object 'cube' would be 5 mm inside the object 'rival'"),
        ({"size": [0.05] * 3, "mass": None, "fixed": True}, "the object 'cube' would be .* inside the object 'rival'"),
        ({"center": [0, 0, -0.08]}, "the object 'rival' would be .* inside the tool"),
    ],
)
def test_an_object_that_starts_inside_another_is_refused_by_name(other, complaint):
    with pytest.raises(InputError, match=complaint):
        Simulator("identified", world=World(objects=[CUBE, CUBE | {"name": "rival"} | other])).reset(HOME)


def test_a_users_ring_keeps_its_hole_and_its_run_opens_without_the_mesh(psmlab):
    Path("kit").mkdir()
    trimesh.creation.annulus(4, 7, 5, sections=16).export("kit/ring.stl")
    Path("kit/world.toml").write_text(
        """
        [[objects]]
        shape = "box"
        size = [0.05, 0.05, 0.01]
        center = [0.08, 0, -0.205]
        fixed = true
        [[objects]]
        shape = "cylinder"
        radius = 0.002
        length = 0.02
        center = [0.08, 0, -0.19]
        fixed = true
        [[objects]]
        name = "<b>ring</b>"
        mesh = "ring.stl"
        units = "mm"
        mass = 0.001
        center = [0.08, 0, -0.17]
        goal = { center = [0.08, 0, -0.1975], height = 0.0003, any_turn = true }
        """
    )
    said = psmlab("run", "line", "--duration", 2, "--world", "kit/world.toml", "--out", "r", "--json").json
    assert (said["attempted"], said["succeeded"]) == (1, 1)
    shutil.rmtree("kit")
    psmlab("report", "r")
    assert "<b>ring" not in Path("r/report.html").read_text() and len(load_run("r").world.loose[0].parts) > 3


def test_names_in_any_script_get_signals_of_their_own(psmlab):
    psmlab("run", "line", "--duration", 1, "--world", SAMPLES / "inputs/cyrillic_names.toml", "--out", "r")
    stored = load_run("r")
    places = {prop.name: stored.log[prop.signal][-1, 0] for prop in stored.world.loose}
    assert places == pytest.approx({"куб": 0.05, "шар": 0.07}) and "object____" in stored.log


def test_a_standing_arm_does_not_count_as_one_of_the_64_objects():
    balls = [{"shape": "sphere", "radius": 0.001, "center": (0.01 * k, 0.3, 0), "fixed": True} for k in range(65)]
    arms = [Psm(name="PSM1", scenario={"kind": "line", "duration": 1}), Psm(name="PSM2", center=(0.3, 0, 0))]
    assert run_scene(SceneFile(arms=arms, world=World(objects=balls[:64])), "ik", control_rate=100).first.ok
    with pytest.raises(InputError, match="may have 64 objects, and this one has 65"):
        World(objects=balls)


def test_a_goal_in_millimetres_is_refused_and_one_that_is_met_at_the_start_is_noted(psmlab):
    refusal = psmlab("run", "line", "--world", SAMPLES / "inputs/goal_in_mm.toml", expect=2).err
    assert "'c' has a goal with a distance of 3 m" in refusal
    world = World(objects=[CUBE | {"goal": {"center": CUBE["center"]}}])
    assert "'cube' starts at its goal" in Line(world=world).plan(load_arm(), 100).notes[0]


def test_convex_parts_of_a_mesh_stay_as_they_are():
    parts = Prop(mesh=str(SAMPLES / "inputs/two_closed_parts.obj"), fixed=True).parts
    whole = trimesh.load(SAMPLES / "inputs/two_closed_parts.obj", force="mesh", process=False)
    assert sum(part.volume() for part in parts) == pytest.approx(whole.volume, rel=0.02)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("inputs/truncated.stl", "truncated.stl is cut short"),
        ("inputs/lfs_pointer.STL", "lfs_pointer.STL is a Git LFS pointer"),
        ("missing.stl", "missing.stl"),
        ("open.stl", "open.stl cannot be used as a loose object: it is open"),
        ("huge.stl", 'huge.stl reaches to 10 m.*units = "mm"'),
    ],
)
def test_a_mesh_that_cannot_be_used_is_refused_by_name(name, complaint):
    box = trimesh.creation.box([0.01] * 3)
    trimesh.Trimesh(box.vertices, box.faces[2:]).export("open.stl")
    trimesh.creation.box([20] * 3).export("huge.stl")
    with pytest.raises(InputError, match=complaint):
        Prop(mesh=str(SAMPLES / name) if "/" in name else name, mass=0.001)


def test_a_world_of_objects_comes_back_from_its_file():
    task = PegTransfer(seed=4, friction=0.4).in_world(World(objects=[CUBE]))
    save_scenario(task, "task.toml")
    assert load_scenario("task.toml") == task and load_world("task.toml") == task.whole_world()
    assert len(task.whole_world().objects) == 21 and task.whole_world().finger_friction == 0.4


def test_format_3_samples_open_whole(psmlab):
    shutil.copytree(SAMPLES / "format-3", "stored")
    stored = load_run("stored/run")
    assert stored.log["object_ball"].shape == (21, 7) and measure(stored).succeeded == 1
    assert [prop.name for prop in stored.world.objects] == ["table", "ball", "hook"]
    psmlab("report", "stored/run")
    again = run("stored/scenario.toml", "ik", arm="identified", control_rate=100)
    assert again.world == stored.world and np.allclose(again.log["object_hook"], stored.log["object_hook"], atol=1e-4)


def test_format_4_samples_open_whole(psmlab):
    """The run is of a data file that is gone, beside a mesh that is gone too, with a change of gains."""
    shutil.copytree(SAMPLES / "format-4", "stored")
    stored = load_run("stored/run")
    assert stored.motion.q.shape == (11, 7) and stored.settings["gain_changes"][0]["tick"] == 11
    assert stored.world.objects[0].triangle_mesh.arrays()[1].shape == (28, 3)
    assert load_world("stored/scenario.toml") == stored.world == load_scene("stored/scene.toml").world
    psmlab("report", "stored/run")
    psmlab("run", "stored/run", "--repeat", "--out", "again", "--no-report")
    assert np.allclose(load_run("again").log["q"], stored.log["q"], atol=1e-6)
