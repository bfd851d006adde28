"""The cues to depth, and the user's CAD meshes, of which these tests write a small stand-in for the real repository."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import trimesh
from PIL import Image

from psmlab.common.errors import InputError
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose
from psmlab.models.urdf.looks import arm_looks
from psmlab.models.urdf.urdf_writer import to_text, urdf_tree
from psmlab.scenarios import Endoscope, Line, Prop, World
from psmlab.sim import run
from psmlab.sim.scene.camera import Camera
from psmlab.views import Web
from psmlab.views.layout import Layout
from psmlab.views.shapes import world_shapes
from psmlab.views.video import write_video
from psmlab.views.web.depth_cues import DepthCues
from psmlab.views.web.server import Server


@pytest.fixture
def model_folder(identified):
    """Our own URDF under other link names, with one mesh: a 40 mm ball on the wrist. Its roll turns the other way."""
    robot, folder = urdf_tree(identified.parameters), Path("dvrk_model").absolute()
    for link in robot.iter("link"):
        link[:] = []
    ball = '<visual><origin xyz="0 0 0.01"/><geometry><mesh filename="package://dvrk_model/meshes/ball.stl"/></geometry></visual>'
    robot.find("joint[@name='roll']/axis").set("xyz", "0 0 1")
    text = to_text(robot).replace('<link name="wrist_pitch_link" />', f'<link name="wrist_pitch_link">{ball}</link>')
    for name in ("urdf/Classic", "meshes"):
        (folder / name).mkdir(parents=True)
    (folder / "urdf/arm.urdf.xacro").write_text(text.replace("_link", "_part"))
    include = '<xacro:include filename="$(find dvrk_model)/urdf/arm.urdf.xacro"/>'
    (folder / "urdf/Classic/PSM1.urdf.xacro").write_text(
        f'<robot name="a" xmlns:xacro="http://www.ros.org/wiki/xacro">{include}</robot>'
    )
    trimesh.creation.icosphere(2, 0.02).export(folder / "meshes/ball.stl")
    return folder


def test_a_cad_mesh_goes_to_the_link_that_moves_as_it_does(identified, model_folder):
    looks = arm_looks(identified.parameters, model_folder)
    assert {link for link, parts in looks.items() if parts} == {"wrist_pitch_link", "end_link"}  # the cannula is ours
    assert looks["wrist_pitch_link"][0].triangles.mean(axis=(0, 1)) == pytest.approx([0, 0, 0.0256], abs=1e-6)


def test_the_endoscope_and_a_video_show_the_cad_meshes(identified, model_folder):
    scope = Endoscope.looking_at((0, 0, -0.0944), width=64, height=64)
    with closing(Camera({"PSM1": (identified, np.eye(4))}, World(), scope, model_folder)) as camera:
        images = camera.images([np.array(HOME)], [], np.array(scope.joints))
    assert images.depth.min() == pytest.approx(0.1293 - 0.02, abs=0.001)
    result = run(Line(duration=1), "ik", backend="fast")
    for name, meshes in (("own.gif", None), ("cad.gif", model_folder)):
        write_video(result, Path(name), speed=20, height=60, meshes=meshes)
    own, cad = ((np.asarray(Image.open(name).convert("L"))[20:, :70] < 240).sum() for name in ("own.gif", "cad.gif"))
    assert 0 < cad < own / 3


def test_a_folder_that_cannot_be_used_is_refused_before_anything_runs(psmlab, identified, model_folder):
    assert (
        "not a copy of jhu-dvrk/dvrk_model" in psmlab("run", "line", "--video", "a.gif", "--meshes", ".", expect=2).err
    )
    assert "needs a view" in psmlab("run", "line", "--meshes", model_folder, expect=2).err
    (model_folder / "meshes/ball.stl").write_text("version https://git-lfs.github.com/spec/v1")
    with pytest.raises(InputError, match="git lfs pull"):
        Layout(identified).with_meshes(model_folder)


def test_a_plumb_line_lands_on_the_block_below_the_tool_even_if_the_arm_is_tilted():
    block = Prop(name="block", shape="box", size=(0.01, 0.01, 0.01), mass=0.001)
    arm, world, server = load_arm("identified", base_tilt=(30, 0)), World(objects=[block]), Server(Web(port=0))
    try:
        cues = DepthCues(server.scene, Layout(arm, world=world), world_shapes(world))
    finally:
        server.stop()
    down, tip = arm.model.gravity / 9.81, np.array([0, 0, -0.1])
    under_the_tip = {block.signal: make_pose(np.eye(3), tip + 0.05 * down)}
    assert cues.landing(tip, under_the_tip) == pytest.approx(tip + (0.05 - 0.005 / np.cos(np.radians(30))) * down)
    assert cues.landing(np.add(tip, (0.02, 0, 0)), under_the_tip) @ down == pytest.approx(0.25)  # the floor
