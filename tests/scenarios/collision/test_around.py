"""Ways around obstacles, checked by PyBullet's distances and by a run in MuJoCo."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from obstacles import ARM, Ruler, seeded_world

from psmlab.common.errors import InputError, LimitError
from psmlab.models import load_arm
from psmlab.scenarios import Around, NoPathFound, Psm, SceneFile, load_scenario
from psmlab.sim import Experiment, ScenePlan, execute, execute_scene, load_run, run
from support import ROOT, SAMPLES

EXAMPLE = ROOT / "examples/around_a_post.toml"
ACROSS = [(0.05, 0, -0.15), (-0.05, 0, -0.15)]


def box(name, center, size, **more):
    return {"name": name, "shape": "box", "fixed": True, "center": center, "size": size} | more


WALL, TABLE = box("wall", (0, 0, -0.16), (0.004, 0.3, 0.04)), box("table", (0, 0, -0.185), (0.3, 0.3, 0.01))


def least_gap(objects, q):
    with Ruler(objects) as ruler:
        return ruler.least(q).min()


@pytest.mark.long
@pytest.mark.parametrize("seed", [1000, 1005])
def test_a_way_keeps_its_clearance_and_touches_nothing_when_it_is_run(seed):
    keys, only_the_shaft = seeded_world(seed)
    result = run(Around(**keys), check=True)
    assert only_the_shaft == seed % 2 and result.arm.name == "identified"
    assert least_gap(keys["world"]["objects"], result.log["q_ref"]) > 0.003 - 1.5e-5
    assert not result.log["contact_force"].any()
    assert_allclose(result.log["tip_ref"][[0, -1]], keys["points"], atol=1e-9)


def test_a_way_is_short_and_smooth_and_stops_only_at_its_points():
    path = load_scenario(EXAMPLE).plan(ARM)
    tips = ARM.forward_kinematics(path.q)[:, :3, 3]
    speed = np.linalg.norm(np.diff(tips, axis=0), axis=1) / path.dt
    assert_allclose(np.gradient(path.q, path.t, axis=0), path.dq, atol=1e-5)
    assert_allclose(np.gradient(path.dq, path.t, axis=0), path.ddq, atol=0.02)
    assert speed.max() < 0.0401 and np.count_nonzero(np.diff(speed > 1e-4)) == 4
    assert np.linalg.norm(tips - (0, 0.03, -0.16), axis=1).min() < 1e-8
    assert speed.sum() * path.dt < 0.25 and np.ptp(path.q[:, 3]) < 0.3


def test_the_seed_decides_the_way():
    def way(seed):
        return load_scenario(EXAMPLE, seed=seed).plan(load_arm("identified"), 100).q  # a new arm, so nothing is cached

    first, other, again = way(0), way(1), way(0)
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.long
def test_it_goes_around_a_surface_in_pybullet_and_its_run_repeats(psmlab):
    lump = "world.surfaces=[{shape='sphere',center=[0,0,-0.155],radius=0.02}]"
    words = ("--set", "points=[[0.05,0,-0.15],[-0.05,0,-0.15]]", "--set", lump, "--no-report")
    psmlab("run", "around", *words, "--out", "first")
    psmlab("run", "first", "--out", "again", "--no-report")
    first, again = load_run("first"), load_run("again")
    assert first.settings["backend"] == "pybullet" and not first.log["contact_force"].any()
    assert_array_equal(first.log["q_ref"], again.log["q_ref"])
    assert least_gap([{"shape": "sphere", "center": (0, 0, -0.155), "radius": 0.02}], first.log["q"]) > 0.002


def test_the_stored_sample_keeps_its_meaning():
    stored = load_scenario(SAMPLES / "format-3/around.toml")
    path = stored.plan(ARM, 250)
    plane, ball = stored.collision_checker(ARM).gaps(path.q).min(axis=0).T
    assert plane[2] == pytest.approx(0.0018, abs=1e-6) and (ball > np.array([0.0045, 0.005, 0.006]) - 1e-5).all()
    assert path.t[-1] < stored.replace(fastest=None).plan(ARM, 250).t[-1] / 2


def test_poses_do_as_points_do_and_a_free_way_is_straight():
    poses = ARM.forward_kinematics([(0.2, 0, 0.15, 1, 0.3, 0), (-0.2, 0.1, 0.12, -1, 0, 0.4)])
    q = Around(poses=poses).plan(ARM, 100).q
    assert_allclose(ARM.forward_kinematics(q[[0, -1]]), poses, atol=1e-9)
    assert np.linalg.matrix_rank(q - q[0], tol=1e-9) == 1


def test_each_point_takes_a_turn_of_the_roll_that_is_within_its_limits():
    tilts = [(0, 0, degrees) for degrees in (0, 150, -60)]
    roll = np.degrees(Around(points=[(0, 0, -0.15)] * 3, tilts=tilts).waypoint_joints(ARM)[:, 3])
    assert_allclose(roll, (0, -150, 60), atol=1e-6)


def test_what_it_holds_is_carried_over_a_wall():
    rod = box("rod", (0.05, 0, -0.17), (0.002, 0.04, 0.02), fixed=False, mass=0.001)
    keys = {"points": [(0.05, 0, -0.155), (-0.05, 0, -0.155)], "world": {"objects": [WALL, TABLE, rod]}}
    with pytest.raises(NoPathFound, match="At point 1 the held 'rod' would be inside 'table'"):
        Around(**keys, holding="rod").plan(ARM)
    with pytest.raises(InputError, match=r"the fingers would miss 'rod' by \d"):
        Around(**keys | {"points": ACROSS[::-1]}, holding="rod").plan(ARM)
    result = run(Around(**keys, holding="rod", touches="table"), "ik", check=True)
    x, _, z = result.log["object_rod"][:, :3].T
    assert x[-1] == pytest.approx(-0.05, abs=0.0005)
    assert abs(result.log["q"] - result.log["q_ref"])[-1, 5] < np.radians(1), "the grip leaves the wrist's yaw held"
    assert z[-1] == pytest.approx(-0.17, abs=0.001)
    assert z[abs(x) < 0.003].min() - 0.01 > -0.14 + 0.0025, "its foot clears the wall's top"


def test_it_goes_around_an_arm_that_stands_still():
    mover = Psm(name="A", scenario={"kind": "around", "points": ACROSS})
    other = Psm(name="B", center=(0, 0.1, -0.1), rotation=(-90, 0, 0), start=(0, 0, 0.14, 0, 0, 0))
    straight = mover.replace(scenario={"kind": "waypoints", "points": ACROSS})
    with pytest.raises(LimitError, match="would hit 'B'"):
        ScenePlan.of(SceneFile(arms=[straight, other]), "ik")
    result = execute_scene(ScenePlan.of(SceneFile(arms=[mover, other]), "ik"))
    assert result.first.ok and not result.first.log["contact_force"].any()


def test_it_allows_for_the_cables_where_a_way_that_does_not_would_touch():
    asked = Around(
        points=[(0.11, 0.03, -0.13), (0.11, -0.03, -0.13)],
        clearance=0.001,
        world={"objects": [box("post", (0.115, 0, -0.2), (0.01, 0.01, 0.2))]},
    )
    blind, allowing = (
        execute(Experiment.of(each, "ik", calibration="berkeley"))
        for each in (asked.replace(allowance=(0, 0, 0)), asked)
    )
    assert blind.log["contact_force"].any() and not allowing.log["contact_force"].any()
    true = allowing.calibration.true_joints(allowing.log["q_ref"])
    assert least_gap([asked.world.objects[0].model_dump(exclude_none=True)], true) > 0.001
    assert "for the cables' error" in " ".join(allowing.notes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": [ACROSS[0], (0, 0, -0.15)]}, "At point 2 the (wrist|fingers) would be inside 'wall'"),
        (
            {"points": [ACROSS[0], (-0.05, 0, -0.168)]},
            r"the fingers would be 1\.8 mm from 'table', and the clearance is 3 mm",
        ),
        ({"points": [ACROSS[0], (0, 0, -0.5)]}, "Point 2 is out of reach: insertion"),
        ({"points": ACROSS[:1]}, "at least two points"),
        ({"poses": np.zeros((2, 4, 4))}, "pose"),
        ({"points": ACROSS, "holding": "wall"}, "holding: Unknown loose object 'wall'"),
    ],
)
def test_a_bad_point_is_refused_by_name(keys, message):
    with pytest.raises(InputError, match=message):
        Around(**keys, world={"objects": [WALL, TABLE]}).plan(ARM)


def test_a_goal_with_no_way_is_refused_with_what_blocks_it():
    screen = box("screen", (0, 0, -0.27), (0.002, 1, 0.48))
    with pytest.raises(
        NoPathFound, match=r"no path from point 1 to point 2: none was found in 0\.2 s\. 'screen' is in the"
    ):
        Around(points=ACROSS, world={"objects": [TABLE, screen]}, timeout=0.2).plan(ARM)


def test_the_extra_is_named_only_where_a_search_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "ompl.util", None)
    assert Around(points=ACROSS, world={"objects": [TABLE]}).plan(ARM).world
    with pytest.raises(InputError, match=r"\[plan\]"):
        Around(points=ACROSS, world={"objects": [WALL]}, seed=7).plan(ARM)
