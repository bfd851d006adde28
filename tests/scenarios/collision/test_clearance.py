"""The distance of a path from its world, and the refusal of one that would hit something."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from obstacles import ARM, Ruler, random_object

from psmlab.common.errors import InputError
from psmlab.scenarios import Circle, Collision, Line, Psm, SceneFile, Step, Wipe, save_scenario
from psmlab.sim import ScenePlan, run

LINE = {"start": (-0.03, 0, -0.15), "end": (0.03, 0, -0.15), "duration": 2}


def ball(center, radius=0.004, **more):
    return {"name": "ball", "shape": "sphere", "radius": radius, "center": center, "fixed": True} | more


def line(*objects, **more):
    return Line(**LINE, world={"objects": objects}, **more)


def test_gaps_are_pybullets_for_every_shape():
    random = np.random.default_rng(0)
    objects = [random_object(random, random.uniform((-0.06, -0.06, -0.2), (0.06, 0.06, 0)), 0.03) for _ in range(20)]
    q = random.uniform(ARM.lower, ARM.upper, (40, 7)) * (0.3, 0.5, 1, 1, 1, 1, 1)
    with Ruler(objects) as ruler:
        theirs = np.array([ruler.gaps(each) for each in q])
    assert len({each["shape"] for each in objects}) == 5 and (theirs < 0).any()
    assert_allclose(Circle(world={"objects": objects}).collision_checker(ARM).gaps(q), theirs.clip(0), atol=1e-5)


def test_surfaces_are_measured_too():
    plane, turned = {"shape": "plane", "center": (5, 5, -0.2)}, {"rotation": (0, 0, 45), "size": (0.02, 0.02, 0.02)}
    surfaces = [
        plane,
        {"shape": "box", "center": (0.03, 0, 0), **turned},
        {"shape": "sphere", "center": (0, 0.02, 0.1), "radius": 0.01},
    ]
    q = ARM.inverse_kinematics(Line(**LINE).sample_poses(3)[1])
    gaps = Circle(world={"surfaces": surfaces}).collision_checker(ARM).gaps(q)
    assert_allclose([gaps[2, 0], *gaps[0, 1:]], [0.05 - 0.0102, 0.026 - 0.01 * np.sqrt(2), 0.006], atol=1e-6)


def test_a_sweep_misses_nothing_that_dense_samples_find():
    random, hits = np.random.default_rng(1), 0
    for _ in range(150):
        start = np.r_[random.uniform(-0.5, 0.5, 2), 0.15, random.uniform(-1.2, 1.2, 3), 0.6]
        end = start + random.uniform(-1, 1, 7) * (0.3, 0.3, 0.03, 2, 1, 1, 1) * (random.random(7) < 0.4)
        center = ARM.fingertips((start + end) / 2) * random.choice([1, 1, 0.9, -1]) + random.normal(0, 0.004, 3)
        around = line(ball(center, 0.0003)).collision_checker(ARM)
        within = around.gaps(np.linspace(start, end, 500)).min(axis=(1, 2)) < 0.001
        hit = around.first_within(np.array([start, end]), 0.001)
        assert bool(hit) == within.any()
        assert not hit or hit.row == pytest.approx(within.argmax() / 499, abs=0.004)
        hits += bool(hit and hit.row)
    assert hits > 20


def test_a_path_that_only_the_shaft_would_hit_is_refused_unless_it_is_meant():
    with pytest.raises(Collision, match=r"would hit 'ball' with the shaft, at t = 0\.\d+ s"):
        line(ball((0, 0, -0.06))).plan(ARM)
    for touches in ("ball", "all"):
        result = run(line(ball((0, 0, -0.06)), touches=touches), "ik", arm=ARM)
        assert result.status == "stopped" and "Contact force" in result.reason
    with pytest.raises(InputError, match=r"touches: Unknown object 'bal'\. Did you mean 'ball'"):
        line(ball((0, 0, -0.06)), touches="bal").plan(ARM)


def test_a_jump_between_two_samples_is_checked():
    jump = Step(joint="yaw", size=0.3)
    world = {"objects": [ball(ARM.fingertips(jump.plan(ARM).q[[0, -1]].mean(axis=0)), 0.001)]}
    with pytest.raises(Collision, match="'ball'"):
        jump.replace(world=world).plan(ARM)


def test_surfaces_and_loose_objects_are_there_to_be_touched_unless_the_scenario_says_otherwise():
    wall = {"surfaces": [{"shape": "plane", "center": (0, 0, 0), "normal": (-1, 0, 0)}]}
    for path in (Line(**LINE, world=wall), line(ball((0, 0, -0.155), fixed=False, mass=0.001))):
        assert path.plan(ARM).world
        with pytest.raises(Collision, match=r"'surface 1'|'ball'"):
            path.replace(touches=()).plan(ARM)
    assert Wipe(touches=()).plan(ARM).world, "its own plane is always meant"


def test_a_scenes_objects_and_standing_arms_are_obstacles():
    swing = {"kind": "point-to-point", "start": (0, 0, 0.12, 0, 0, 0), "end": (0.5, 0, 0.12, 0, 0, 0)}
    alone = [Psm(name="A", center=(0, 0, 1), scenario=swing)]
    with pytest.raises(Collision, match="A: The path would hit 'B'"):
        ScenePlan.of(SceneFile(arms=[*alone, Psm(name="B", center=(0.04, 0, 1))]))
    with pytest.raises(Collision, match="A: The path would hit 'ball' with the shaft"):
        ScenePlan.of(SceneFile(arms=alone, world={"objects": [ball((0.02, 0, 0.94))]}))
    plan = ScenePlan.of(SceneFile(arms=[*alone, Psm(name="B", center=(0, 0.04, 1))]))
    assert not plan.world.objects and not plan.first.trajectory.world.objects, "the other tool is simulated as itself"


def test_plan_shows_an_arm_of_a_scene_among_those_that_stand(psmlab, monkeypatch):
    monkeypatch.setattr("psmlab.analysis.reports.motion_reports.write_plan", lambda *_: None)
    mover = Psm(name="A", center=(0, 0, 1), scenario={"kind": "line", **LINE})
    SceneFile(arms=[Psm(name="B", center=(0, 0.02, 1)), mover]).write("scene.toml")
    (found,) = psmlab("plan", "scene.toml", "--json").json["clearance"]
    assert found["obstacle"] == "B" and found["shaft_mm"] == pytest.approx(20 - 4 - 4, abs=0.01)
    assert "Unknown moving arm 'B'" in psmlab("plan", "scene.toml", "--name", "B", expect=2).err


@pytest.mark.parametrize("name", ["all", "surface 1"])
def test_an_object_cannot_have_a_name_that_touches_reads_otherwise(name):
    with pytest.raises(InputError, match="another meaning"):
        line(ball((0, 0, -0.06), name=name))


@pytest.mark.long
def test_plan_gives_the_least_distances_and_shows_a_hit(psmlab, tmp_path):
    save_scenario(path := line(near := ball((0.01, 0.012, -0.1), name="<b>$ball")), "line.toml")
    (found,) = psmlab("plan", "line.toml", "--json").json["clearance"]
    with Ruler([near]) as ruler:
        theirs = 1e3 * ruler.least(path.plan(ARM).q, 0.0001)[:, 0]
    assert_allclose([found[f"{part}_mm"] for part in ("shaft", "wrist", "fingers")], theirs, atol=0.01)
    assert found["shaft_mm"] == pytest.approx(12 - 4 - 4, abs=0.01) and not found["meant_to_touch"]

    save_scenario(line(near | {"radius": 0.01}), "hit.toml")
    refused = psmlab("plan", "hit.toml", "--out", "hit.html", expect=2)
    assert "hit.html shows where" in refused.err
    page = (tmp_path / "hit.html").read_text()
    assert "&#39;&lt;b&gt;$ball&#39; is touched by the shaft" in page and "<b>$ball" not in page
