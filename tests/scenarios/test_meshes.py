"""Users' meshes: their files, their convex pieces, and the clearance from their true triangles."""

import re
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import trimesh
from mesh_checks import lumpy_ball, sampled_deviation, stated_deviation, tool_gaps

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.models.geometry import HOME
from psmlab.scenarios import Around, Collision, Line, NeedlePick, PointToPoint, Prop, World, load_scenario, load_world
from psmlab.sim import Simulator, load_run, run
from support import SAMPLES, start

INPUTS = SAMPLES / "inputs"


def test_a_path_that_ends_just_inside_a_mesh_is_refused(psmlab):
    assert "would hit 'domed_block'" in psmlab("plan", INPUTS / "domed_block.toml", expect=2).err


@pytest.mark.long
def test_a_command_with_a_mesh_ends_without_a_word_from_its_libraries():
    command = [sys.executable, "-m", "psmlab.cli", "plan", INPUTS / "grooved_pad.toml"]
    assert "leak" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr


@pytest.mark.long
def test_a_groove_stays_open(psmlab):
    (pad,) = psmlab("plan", INPUTS / "grooved_pad.toml", "--json").json["clearance"]
    assert pad["fingers_mm"] == pytest.approx(1.5, abs=0.01)
    assert not run(INPUTS / "grooved_pad.toml", check=True).log["contact_force"].any()


@pytest.mark.long
@pytest.mark.parametrize("name", ["dish", "open_dome", "half_circle_needle", "domed_block", "grooved_pad"])
def test_the_stated_deviation_bounds_an_independent_sampling(name):
    (prop,) = (each for each in load_world(INPUTS / f"{name}.toml").objects if each.triangle_mesh)
    mesh, stated = trimesh.load(INPUTS / f"{name}.stl"), stated_deviation(prop.notes())
    assert sampled_deviation(prop, mesh, name != "open_dome") <= stated <= min(0.5, 0.0053 * mesh.extents.max())


@pytest.mark.long
@pytest.mark.parametrize(("tolerance", "closed"), [(1.0, False), (0.3, True)])
def test_an_organ_is_cut_until_it_meets_its_tolerance(tolerance, closed):
    organ = lumpy_ball()
    if not closed:
        organ.update_faces(organ.triangles_center[:, 2] > 0)
    organ.export("organ.stl")
    prop = Prop(mesh="organ.stl", units="mm", tolerance_mm=tolerance, fixed=True)
    assert tolerance / 3 < sampled_deviation(prop, organ, closed, 600) <= stated_deviation(prop.notes()) <= tolerance


def test_a_tolerance_that_cannot_be_met_is_refused_and_a_default_one_is_stated(monkeypatch):
    monkeypatch.setattr("psmlab.scenarios.triangle_mesh.MAX_FIXED_PIECES", 6)
    dish = {"mesh": str(INPUTS / "dish.stl"), "units": "mm", "fixed": True}
    with pytest.raises(InputError, match=r"dish.stl is still \S+ mm from its convex pieces.*Raise tolerance_mm"):
        Prop(**dish, tolerance_mm=0.5)
    prop = Prop(**dish)
    assert 0.5 < sampled_deviation(prop, trimesh.load(dish["mesh"]), True) <= stated_deviation(prop.notes())


@pytest.mark.parametrize("closed", [True, False])
def test_clearance_is_that_of_brute_force_over_the_triangles(identified, closed):
    organ = lumpy_ball(2, 25.0)
    if not closed:
        organ.update_faces(organ.triangles_center[:, 2] > -5)
    organ.export("organ.stl")
    prop = Prop(mesh="organ.stl", units="mm", tolerance_mm=3, fixed=True, center=(0.01, 0, -0.15), rotation=(20, 0, 40))
    organ.apply_transform(prop.pose * [1, 1, 1, 1e3] / [[1], [1], [1], [1e3]])
    spread = np.array([0.25, 0.25, 0.035, 3, 1.2, 1.2, 0.4])
    q = np.add(HOME, (0, 0, 0, 0, 0, 0, 0.4)) + spread * np.random.default_rng(0).uniform(-1, 1, (12, 7))
    q[0, :3] = 0.07, 0, 0.155  # the wrist and the fingers are wholly inside
    found = 1e3 * Line(world=World(objects=[prop])).collision_checker(identified).gaps(q)[..., 0]
    wanted = np.array([tool_gaps(identified, row, organ, closed) for row in q])
    assert found == pytest.approx(wanted, abs=0.001) and 2 < (wanted == 0).sum() < 24 and (wanted[0, 2] == 0) == closed


def test_a_thin_sheet_is_not_missed_between_two_samples(identified):
    sheet = trimesh.Trimesh([(0, -5, -1), (0, 5, -1), (0, 0, 1)], [(0, 1, 2)])
    sheet.export("sheet.stl")
    z = identified.fingertips(HOME)[2] + 0.002
    world = World(objects=[Prop(mesh="sheet.stl", units="mm", fixed=True, center=(0, 0, z))])
    swing = PointToPoint(start=np.add(HOME, -0.2 * np.eye(7)[0]), end=np.add(HOME, 0.2 * np.eye(7)[0]), world=world)
    ends = np.array([swing.start, swing.end])
    assert swing.collision_checker(identified).gaps(ends).min() > 0.01 and swing.collision_checker(
        identified
    ).first_within(ends, 0)
    with pytest.raises(Collision, match="with the fingers"):
        swing.plan(identified, 10)


def test_a_path_is_found_over_the_rim_of_a_dish(identified):
    dish = Prop(mesh=str(INPUTS / "dish.stl"), units="mm", fixed=True, center=(0.06, 0, -0.16))
    scenario = Around(points=[(-0.03, 0, -0.14), (0.05, 0, -0.14)], world=World(objects=[dish]))
    path, mesh = scenario.plan(identified, 50), trimesh.load(INPUTS / "dish.stl").apply_translation((60, 0, -160))
    nearest = path.q[scenario.collision_checker(identified).gaps(path.q).min(axis=(1, 2)).argmin()]
    assert 2.99 <= tool_gaps(identified, nearest, mesh, True).min() < 6


def test_a_round_needle_from_a_file_is_picked_up():
    class FromAFile(NeedlePick):
        def objects(self):
            *others, needle = super().objects()
            mesh = trimesh.load(INPUTS / "half_circle_needle.stl").apply_translation((0.02, 0, 0))
            mesh.export("needle.stl")
            return [*others, needle.replace(parts=(), mesh="needle.stl", units="mm")]

    result = run(FromAFile(), "ik", check=True)
    heights = result.log["object_needle"][:, 2]
    assert heights[-1] - heights[0] > 0.015 and result.log["grip_force"][-1] > 5


@pytest.mark.parametrize("name", ["dish", "open_dome"])
def test_a_tile_comes_to_rest_on_the_true_surface(name):
    mesh = trimesh.load(INPUTS / f"{name}.stl")
    on_axis = mesh.vertices[np.linalg.norm(mesh.vertices[:, :2], axis=1) < 1e-3, 2].max() / 1e3
    ground = Prop(mesh=str(INPUTS / f"{name}.stl"), units="mm", fixed=True, center=(0, 0.3, 0))
    tile = Prop(name="tile", shape="box", size=[0.003] * 3, mass=0.001, friction=1, center=(0, 0.3, on_axis + 0.004))
    with Simulator("identified", world=World(objects=[ground.replace(friction=1), tile])) as sim:
        sim.reset(HOME)
        for _ in range(300):
            sim.servo_jp(HOME)
        assert abs(sim.objects["tile"][2, 3] - 0.0015 - on_axis) < ground.triangle_mesh.deviation + 1e-4


@pytest.mark.long
@pytest.mark.parametrize("kind", ["stl", "obj", "ply", "glb", "dae"])
def test_every_format_gives_the_same_object(kind):
    pad = trimesh.load(INPUTS / "grooved_pad.stl")
    pad.export(f"pad.{kind}")
    mesh = Prop(mesh=f"pad.{kind}", units="mm", fixed=True).triangle_mesh
    assert mesh.closed and trimesh.Trimesh(*mesh.arrays(), process=False).volume == pytest.approx(1e-9 * pad.volume)
    Path(f"cut.{kind}").write_bytes((content := Path(f"pad.{kind}").read_bytes())[: len(content) // 3])
    with pytest.raises(InputError, match=f"cut.{kind}"):
        Prop(mesh=f"cut.{kind}", units="mm", mass=0.001)


def test_a_files_own_units_and_transforms_are_applied():
    scene = trimesh.Scene()
    scene.add_geometry(
        trimesh.creation.box([0.01] * 3), transform=trimesh.transformations.translation_matrix((0, 0, 0.005))
    )
    scene.export("cube.glb")
    moved = Prop(name="cube", mesh="cube.glb", fixed=True)
    assert np.ptp(moved.parts[0].points, axis=0) == pytest.approx([0.01] * 3) and moved.triangles()[..., 2].min() == 0
    assert "If y is up in it" in moved.notes()[-1]
    text = trimesh.creation.box([10] * 3).export(file_type="dae").decode()
    Path("cube.dae").write_text(text.replace("<up_axis>", '<unit name="millimeter" meter="0.001"/><up_axis>'))
    assert Prop(mesh="cube.dae", fixed=True).parts[0].volume() == pytest.approx(1e-6)


def test_a_far_origin_is_noted(psmlab):
    notes = psmlab("run", "line", "--duration", 1, "--world", INPUTS / "far_origin.toml", "--no-report", "--json").json[
        "notes"
    ]
    assert re.search(r"The origin of far_origin.stl is 1\d\d mm outside its mesh", " ".join(notes))
    trimesh.creation.box((200, 10, 10)).apply_translation((190, 0, 0)).export("long.stl")
    assert "is 90 mm outside its mesh" in " ".join(Prop(mesh="long.stl", units="mm", fixed=True).notes())


@pytest.mark.parametrize(("offset", "volume"), [(20, 1000 + 64), (2, 1000 - 64)])
def test_an_inside_out_body_is_a_mirrored_part_unless_it_is_enclosed(offset, volume):
    small = trimesh.creation.box((4, 4, 4)).apply_translation((offset, 0, 0))
    small.invert()
    (trimesh.creation.box((10, 10, 10)) + small).export("parts.stl")
    centre = Prop(mesh="parts.stl", units="mm", mass=0.001, tolerance_mm=2).triangle_mesh.inertial(0.001).center
    assert 1e3 * centre[0] == pytest.approx(offset * (volume - 1000) / volume)


def test_a_summary_that_could_not_be_read_again_is_refused_as_the_run_begins(psmlab, monkeypatch):
    monkeypatch.setattr("psmlab.sim.stored.folder.MAX_SUMMARY_BYTES", 1000)
    assert "Use fewer or simpler meshes" in psmlab("run", "line", "--out", "r", expect=2).err
    assert not list(Path().glob("r/*"))


@pytest.mark.parametrize("size", [2, 10, 20])
def test_a_cube_in_millimetres_with_no_units_gets_advice(psmlab, size):
    trimesh.creation.box([size] * 3).export("cube.stl")
    Path("w.toml").write_text('[[objects]]\nmesh = "cube.stl"\nfixed = true\ncenter = [0, 0, -0.2]')
    assert 'add units = "mm"' in psmlab("run", "line", "--world", "w.toml", expect=2).err


@pytest.mark.parametrize(
    ("name", "head", "face"),
    [
        ("x.stl", bytes(80) + (2_000_000).to_bytes(4, "little"), bytes(50)),
        ("x.obj", b"v 0 0 0", b"\nf 1 1 1"),
        ("x.ply", b"ply\nformat ascii 1.0\nelement face 2000000\nend_header\n", b"3 0 0 0\n"),
    ],
    ids=["stl", "obj", "ply"],
)
def test_a_mesh_of_two_million_faces_is_refused_before_it_is_loaded(name, head, face):
    Path(name).write_bytes(head + 2_000_000 * face)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="has 2,000,000 faces"):
            Prop(mesh=name, fixed=True)
        assert tracemalloc.get_traced_memory()[1] < 60e6
    finally:
        tracemalloc.stop()


@pytest.mark.long
@pytest.mark.parametrize(("number", "word"), [(signal.SIGINT, "Ctrl-C"), (signal.SIGTERM, "SIGTERM")])
def test_cutting_a_large_mesh_shows_progress_and_can_be_interrupted(number, word):
    lumpy_ball(5, 80.0).export("organ.stl")
    Path("w.toml").write_text('[[objects]]\nmesh = "organ.stl"\nunits = "mm"\ntolerance_mm = 0.05\nfixed = true')
    process = start("plan", "line", "--world", "w.toml")
    assert any("Cutting organ.stl into convex pieces" in line for line in process.stderr)
    process.send_signal(number)
    assert f"Interrupted by {word}" in process.communicate(timeout=60)[1] and process.returncode == 1


def test_a_run_keeps_its_mesh_and_says_how_the_physics_differs(psmlab):
    for suffix in ("toml", "stl"):
        shutil.copy(INPUTS / f"grooved_pad.{suffix}", ".")
    notes = psmlab("run", "grooved_pad.toml", "--out", "r", "--no-report", "--json").json["notes"]
    Path("grooved_pad.stl").unlink()
    assert stated_deviation(notes) < 0.1 and measure(load_run("r")).contact_force_max_n == 0
    assert psmlab("plan", "r", "--json").json["clearance"][0]["fingers_mm"] == pytest.approx(1.5, abs=0.01)
    assert load_scenario("r").world == load_run("r").world
