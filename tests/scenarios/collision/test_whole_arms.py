"""The clearance of whole arms, against PyBullet and MuJoCo on the exported models, and what an overlap does."""

import csv
from contextlib import closing

import mujoco
import numpy as np
import pytest

from psmlab.common.errors import RunWarning
from psmlab.models import ecm, load_arm
from psmlab.models.geometry import HOME
from psmlab.models.maths.spatial import make_pose, quaternion_from_rotation, rotation_from_degrees
from psmlab.models.mechanisms import ECM, PSM
from psmlab.models.urdf.mjcf_writer import mjcf_tree
from psmlab.models.urdf.urdf_writer import to_text, urdf_tree
from psmlab.scenarios import Around, Endoscope, Line, PointToPoint, Prop, Psm, SceneFile, World
from psmlab.scenarios.collision.arm_clearance import ArmClearance, CollisionModel
from psmlab.scenarios.collision.bodies import link_bodies, obstacles_of, tool_bodies
from psmlab.scenarios.collision.checker import CollisionChecker
from psmlab.sim import Experiment, LiveSource, ScenePlan, measure_clearance, run, run_scene
from psmlab.sim.plant.bullet import Client
from support import SAMPLES

OVERLAPPING = SAMPLES / "inputs/overlapping_arms.toml"
SWING = PointToPoint(start=(-0.5, 0, 0.12, 0, 0, 0, 0), end=(0.5, 0, 0.12, 0, 0, 0, 0), duration=1.5)
LAMP = Prop(name="lamp", shape="sphere", radius=0.02, center=(0, -0.045, 0.585), fixed=True)
"""It hangs where the top of the insertion rail passes when the arm is upright."""


def random_base(random):
    rotation = rotation_from_degrees(random.uniform((-30, -30, -180), (30, 30, 180)))
    return make_pose(rotation, random.uniform(-0.3, 0.3, 3))


def bullet_distance(arm, bases, motions):
    """The least distance between the links of two arms at each sample, from the collision shapes of the URDF."""
    robot, distances = urdf_tree(arm.parameters), []
    for link in robot.iter("link"):
        if link.get("name") in PSM.link_names[PSM.link_names.index("roll_link") :]:
            link[:] = link.findall("inertial")
    with closing(Client()) as bullet:
        loaded = [bullet.load(robot) for _ in bases]
        for joints in zip(*motions, strict=True):
            for (body, index), base, q in zip(loaded, bases, joints, strict=True):
                bullet.resetBasePositionAndOrientation(body, base[:3, 3], quaternion_from_rotation(base[:3, :3]))
                for link in PSM.links:
                    bullet.resetJointState(body, index[link.joint], link.multiplier * q[link.driver])
            distances.append(min(point[8] for point in bullet.getClosestPoints(loaded[0][0], loaded[1][0], 2.0)))
    return np.array(distances)


def test_two_moving_arms_are_as_near_as_pybullet_finds_between_the_samples(identified):
    random, models = np.random.default_rng(3), [CollisionModel(name, link_bodies(PSM), identified) for name in "AB"]
    signs = []
    for _ in range(8):
        bases = [random_base(random) for _ in models]
        ends = [random.uniform(identified.lower, identified.upper, (2, 7)) * 0.5 for _ in models]
        clearance = ArmClearance(list(zip(models, bases, strict=True)), [])
        clearance.add(np.array([0.0, 1.0]), ends)
        nearest = clearance.approaches[0]
        distances = bullet_distance(identified, bases, [np.linspace(*pair, 101) for pair in ends])
        # Bullet rounds the edges of a box, and grows a cylinder, by a millimetre.
        assert distances.min() - 0.003 < nearest.distance < distances.min() + 0.0011
        assert distances[round(100 * nearest.time)] == pytest.approx(distances.min(), abs=0.004)
        signs.append(nearest.distance > 0)
    assert 1 < sum(signs) < 7


def test_the_mjcf_has_the_links_collision_shapes_and_they_do_not_hit_each_other(identified):
    tree = mjcf_tree(identified)
    ball = {"name": "ball", "size": "0.02", "pos": "0 -0.08 0.3"}
    tree.find("worldbody").append(tree.makeelement("geom", ball))
    model = mujoco.MjModel.from_xml_string(to_text(tree))
    data = mujoco.MjData(model)
    mujoco.mj_resetDataKeyframe(model, data, 0)
    mujoco.mj_forward(model, data)
    (contact,) = data.contact
    world = World(objects=[LAMP.replace(center=(0, -0.08, 0.3))])
    nearest = measure_clearance(Experiment.of(PointToPoint(start=HOME, end=HOME, duration=1), world=world))[0]
    assert model.body(model.geom_bodyid[contact.geom2]).name == "end_link" and nearest.body == "insertion rail"
    assert nearest.distance == pytest.approx(contact.dist, abs=1e-4) == pytest.approx(-0.007, abs=1e-4)


@pytest.mark.parametrize("name", ["mtmr", "mtml"])
def test_every_link_of_an_mtm_has_collision_shapes(name):
    links = urdf_tree(load_arm(name).parameters).findall("link")
    assert [link.get("name") for link in links if link.find("collision") is None] == ["tip"]


def test_the_shapes_fill_the_outer_boxes_of_the_real_links(data):
    names = {"yaw": "yaw link", "end": "insertion rail", "housing": "tool housing"}
    with (data / "shapes/links.csv").open() as file:
        for row in csv.DictReader(file):
            wanted = {names.get(row["link"], row["link"]), f"{row['link']} link"}
            if row["arm"] == "ecm":
                wanted |= {"end": {"cannula"}, "endoscope": {"camera head"}}.get(row["link"], set())
            bodies = [body for body in link_bodies(PSM if row["arm"] == "psm" else ECM) if body.name in wanted]
            points = np.vstack([piece.vertices(64) for body in bodies for piece in body.pieces])
            low, high = ([float(row[f"{axis}_{end}"]) for axis in "xyz"] for end in ("min", "max"))
            # Those boxes were rounded outward to a millimetre.
            assert (points.min(axis=0) < np.add(low, 0.0011)).all() and (
                points.max(axis=0) > np.add(high, -0.0011)
            ).all()


def test_the_ecms_parallelogram_keeps_its_shaft_through_the_rcm():
    for q in np.random.default_rng(0).uniform(ecm.LOWER, ecm.UPPER, (5, 4)):
        scope = ECM.link_poses(q)[-1]
        assert np.cross(scope[:3, 3], scope[:3, 2]) == pytest.approx(np.zeros(3), abs=1e-12)
        assert scope[:3, 3] == pytest.approx(ecm.forward_kinematics(q)[:3, 3], abs=1e-12)


def test_no_point_of_a_link_outruns_the_bound_that_the_planner_relies_on(identified):
    checker = CollisionChecker(identified, tool_bodies(identified), obstacles_of(World(objects=[LAMP]))).with_links()
    random = np.random.default_rng(0)
    for start in random.uniform(identified.lower, identified.upper, (60, 7)):
        end = start + 1e-3 * np.eye(7)[random.integers(3)]
        bounds = checker._travel(np.array([start, end]))[0]
        moved = checker.max_displacement(start[None], end[None])
        assert all(moved[part] <= bounds[checker._part == part].max() + 1e-12 for part in range(3, len(moved)))


def test_a_run_warns_of_an_overlap_with_the_links_and_the_time():
    with pytest.warns(RunWarning, match=r"the insertion rail overlaps 'lamp' by 1\d.* mm at t = 0\.[78]\d s"):
        assert run(SWING, "ik", arm="identified", world=World(objects=[LAMP])).ok
    assert not run(SWING, "ik", arm="identified", world=World(objects=[LAMP.replace(center=(0, -0.045, 0.61))])).overlap


def test_a_steered_run_is_checked_where_it_really_went():
    class Across(LiveSource):
        duration = 1.5

        def setpoint(self, state):
            return np.array(SWING.end)

    standing = SWING.replace(end=SWING.start, world=World(objects=[LAMP]))
    assert "'lamp'" in run(standing, "ik", arm="identified", source=Across()).overlap


def test_a_plane_that_the_tool_presses_on_is_no_obstacle_for_the_links():
    pressed = Line(duration=1, world={"surfaces": [{"shape": "plane", "center": (0, 0, -0.12)}]})
    assert measure_clearance(Experiment.of(pressed)) == []
    distances = {each.body: each.distance for each in measure_clearance(Experiment.of(pressed.replace(touches=[])))}
    assert distances["base"] == pytest.approx(0.12 - 0.156, abs=1e-3)


def test_overlapping_arms_still_run_and_plan_says_how_deep(psmlab):
    ran = psmlab("run", OVERLAPPING, "--controller", "ik", "--out", "r", "--no-report")
    assert "ok, but bodies overlap" in ran.out and "ECM's" in ran.out
    planned = psmlab("plan", OVERLAPPING, "--out", "plan.html", "--json").json
    assert planned["arm_clearance_mm"] < -100 and planned["arm_clearance_mm"] == planned["bodies"][0]["mm"]
    rails = next(row for row in planned["bodies"] if (row["body"], row["other"]) == ("insertion rail", "PSM2"))
    assert rails["mm"] < -30


def test_plan_measures_arms_that_stand_and_leaves_out_a_mere_viewpoint(psmlab):
    side_by_side = SceneFile(
        arms=[Psm(name="A"), Psm(name="B", center=(0.2, 0, 0))], endoscope=Endoscope(viewpoint_only=True)
    )
    side_by_side.write("scene.toml")
    planned = psmlab("plan", "scene.toml", "--out", "plan.html", "--json").json
    assert planned["arm_clearance_mm"] == pytest.approx(200 - 2 * 87)
    assert not run_scene(side_by_side.replace(endoscope=None), "ik").first.overlap


def test_the_shipped_handover_has_20_mm_between_the_bodies():
    assert measure_clearance(ScenePlan.of("handover", control_rate=100))[0].distance > 0.02


def test_around_takes_the_links_around_the_world_and_around_a_standing_arm(identified):
    across = Around(points=[(-0.05, 0, -0.1), (0.05, 0, -0.1)])
    past_a_lamp = Experiment.of(across, world=World(objects=[LAMP]), control_rate=100)
    assert measure_clearance(past_a_lamp)[0].distance > 0.002
    assert np.ptp(past_a_lamp.trajectory.q[:, 1]) > 0.02

    above = Endoscope(center=(0, -0.045, 0.58), rotation=(0, 0, 180), joints=(0, 0, 0, 0))  # its cannula is in the way
    around, straight = (
        ScenePlan.of(SceneFile(arms=[Psm(name="PSM1", scenario=each)], endoscope=above), control_rate=100)
        for each in (across, SWING)
    )
    assert measure_clearance(straight)[0].distance < 0 < 0.002 < measure_clearance(around)[0].distance
