"""Loose objects against textbook mechanics, on every kind of shape and of ground."""

import math
from itertools import cycle, product

import mechanics
import numpy as np
import pytest
import trimesh
from mechanics import GROUNDS, ROLLERS, SLIDERS

from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose, pose_from_seven
from psmlab.scenarios import Prop, World
from psmlab.scenarios.props import center_and_rotation
from psmlab.sim import Simulator, run
from psmlab.sim.loop import simulated_backend
from support import SAMPLES

RELEASES = cycle(product((0, 2e-5, 1e-3), (1e-4, 0.05)))
PAIRS = [(*pair, *release) for pair, release in zip(product(SLIDERS, GROUNDS), RELEASES, strict=False)]
"""Each shape on each ground, with a gap in metres and a mass in kilograms."""


def test_a_tile_stays_on_a_gentle_slope():
    tile = run(SAMPLES / "inputs/gentle_slope.toml", check=True).log["object_tile"]
    assert np.linalg.norm(tile[-1, :2] - tile[0, :2]) < 1e-5


@pytest.mark.parametrize(("shape", "ground", "gap", "mass"), PAIRS)
def test_under_the_friction_angle_it_sticks_and_above_it_slides(shape, ground, gap, mass):
    """That angle is 16.7 degrees."""
    stuck = mechanics.slide(16, gap, mass, shape, ground, seconds=0.15)
    sliding = mechanics.slide(24, gap, mass, shape, ground, seconds=0.3)
    assert abs(stuck.measured - stuck.theory) < 2e-4
    assert sliding.measured == pytest.approx(sliding.theory, rel=0.03)


def test_just_above_the_friction_angle_it_does_not_fall_asleep():
    found = mechanics.slide(16.8, seconds=1)
    assert found.measured == pytest.approx(found.theory, rel=0.03)


@pytest.mark.parametrize(("speed", "shape"), [*zip((0.2, 0.3, 0.5, 0.7, 1.0), SLIDERS, strict=True)])
def test_the_stopping_distance(speed, shape):
    found = mechanics.stop(speed, shape)
    assert found.measured == pytest.approx(found.theory, rel=0.03)


@pytest.mark.parametrize("shape", ROLLERS)
@pytest.mark.parametrize(("ground", "friction"), [("box", 0.3), ("hull", 0.3), ("plane surface", 0.3), ("box", 0.05)])
def test_it_rolls_while_friction_allows_and_otherwise_slips(shape, ground, friction):
    found = mechanics.roll(20, shape, ground, friction)
    assert found.measured == pytest.approx(found.theory, rel=0.02)


@pytest.mark.parametrize(("shape", "on"), [("box", "box"), ("hull", "box"), ("cylinder", "plane surface")])
def test_a_post_topples_once_its_centre_of_mass_is_beyond_its_foot(shape, on):
    assert not mechanics.topples(13.5, shape, on) and mechanics.topples(14.5, shape, on)


def test_on_a_box_a_cylinder_stands_on_a_polygon_inside_its_rim_and_so_topples_up_to_two_degrees_early():
    assert not mechanics.topples(12, "cylinder") and mechanics.topples(14.5, "cylinder")


@pytest.mark.parametrize("mass", [0.001, 0.2])
def test_a_pushed_block_resists_by_its_weight_times_its_friction(mass):
    found = mechanics.push(mass)
    assert found.force == pytest.approx(found.theory, rel=0.03) and found.tilt < 0.1


def test_a_tall_block_that_is_pushed_at_its_top_tips_over():
    """It does if the push is higher than half its width over its friction, which is 13 mm here."""
    assert mechanics.push(0.01, (0.008, 0.02, 0.017)).tilt > 10 > 0.1 > mechanics.push(0.01, (0.008, 0.02, 0.013)).tilt


@pytest.mark.parametrize("closed", [True, False])
def test_the_flat_floor_of_a_users_tray_is_ground_like_any_other(closed):
    top = mechanics.slope_pose(24)
    floor = trimesh.creation.box(bounds=[(-100, -40, -5), (200, 40, 0)])
    rim = trimesh.creation.box(bounds=[(-100, 40, -5), (200, 45, 10)])
    tray = floor + rim
    if not closed:
        tray.update_faces(tray.face_normals[:, 2] > -0.5)
    tray.export("tray.stl")
    world = World(objects=[Prop(mesh="tray.stl", units="mm", fixed=True, **center_and_rotation(top))])
    found = mechanics.slide(24, 1e-4, seconds=0.3, world=world)
    assert found.measured == pytest.approx(found.theory, rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("ground", ["round tray", "plate with a hole", "row of boxes"])
def test_a_tile_slides_over_the_seams_of_a_floor(ground):
    top = mechanics.slope_pose(24)
    if ground == "row of boxes":
        poses = [top @ make_pose(np.eye(3), (0.03 * k, 0, -0.005)) for k in range(8)]
        floor = [Prop(shape="box", size=(0.03, 0.05, 0.01), fixed=True, **center_and_rotation(pose)) for pose in poses]
    else:
        outline = np.array([[0, -3], [150, -3], [150, 15], [147, 15], [147, 0], [0, 0]])
        plate = trimesh.creation.annulus(10, 200, 4, sections=12).apply_translation((0, 40, -2))
        mesh = trimesh.creation.revolve(outline, sections=12) if ground == "round tray" else plate
        mesh.apply_translation((85, 3, 0)).export("floor.stl")
        floor = [Prop(mesh="floor.stl", units="mm", fixed=True, **center_and_rotation(top))]
    travel = mechanics.slide(24, gap=0.0006, world=World(objects=floor))
    assert travel.measured == pytest.approx(travel.theory, rel=0.01)


def test_a_tumbling_object_keeps_its_energy_wherever_its_origin_is():
    """It spins about none of its principal axes, 50 mm from its origin, and falls freely."""
    part = {"shape": "box", "size": (0.004, 0.008, 0.016), "center": (0.05, 0, 0)}
    world, backend = (
        World(objects=[Prop(name="b", parts=[part], mass=0.001, center=(0, 1, 0))]),
        simulated_backend("mujoco"),
    )
    with Simulator("identified", backend=backend, world=world) as sim:
        sim.reset(HOME)
        physics = backend.engine.physics
        physics.data.qvel[-3:] = spin = np.array([30.0, 40.0, 50.0])
        physics.first_half(physics.model, physics.data)
        for _ in range(500):
            sim.servo_jp(HOME)
        assert physics.inertias[0] @ physics.data.qvel[-3:] ** 2 == pytest.approx(
            physics.inertias[0] @ spin**2, rel=0.01
        )
        center = pose_from_seven(sim.signals()["object_b"]) @ (0.05, 0, 0, 1)
    assert math.dist(center[:3], (0.05, 1, -9.81 * 0.5**2 / 2)) < 0.003
