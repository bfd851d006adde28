"""Scenes from the dVRK's own files, the other ways to write a pose, and the search for ports."""

import json
from pathlib import Path

import json5
import modern_robotics
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.analysis import measure
from psmlab.analysis.placement.constraints import Requirements
from psmlab.analysis.placement.search import PortSearch
from psmlab.common.errors import InputError
from psmlab.models import ecm
from psmlab.models.maths.spatial import make_pose
from psmlab.scenarios import Around, Endoscope, Goal, Placement, Prop, Psm, SceneFile, Surface, load_scene
from psmlab.sim import ScenePlan, measure_clearance, run_scene
from support import SAMPLES

TURN = Rotation.from_rotvec((0.3, -0.2, 1.1))
POSE = make_pose(TURN.as_matrix(), (0.1, 0.2, 0.3))
IN_CAMERA = [[1, 0, 0, -0.2], [0, -0.866025404, 0.5, 0], [0, -0.5, -0.866025404, 0], [0, 0, 0, 1]]
ONE_LINK = {"links": [{"convention": "modified", "alpha": 0, "A": 0.4, "theta": 0, "D": 0.1, "type": "revolute"}]}
NO_MOVE = {"Translation": [0, 0, 0], "Rotation": np.eye(3).tolist()}


def scene_from(arms, scene="", names=("PSM1",)):
    Path("lab").mkdir(exist_ok=True)
    Path("lab/dvrk.json").write_text("// a comment\n" + json.dumps({"arms": arms}))
    tables = "".join(f'[[arms]]\nname = "{name}"\n' for name in names)
    Path("lab/scene.toml").write_text(f'setup_joints = "dvrk.json"\n{scene}\n{tables}')
    return load_scene("lab/scene.toml")


@pytest.mark.parametrize(
    "keys",
    [
        {"pose": POSE},
        {"pose": POSE.round(4).tolist()},
        {"pose": (0.1, 0.2, 0.3, *TURN.as_quat())},
        {"center": POSE[:3, 3], "quaternion": TURN.as_quat()},
    ],
)
def test_any_pose_may_be_a_matrix_or_have_a_quaternion(keys):
    box = {"shape": "box", "size": (0.01, 0.02, 0.03)}
    for placed in (Psm(name="A", **keys), Endoscope(**keys), Goal(**keys), Prop(**box, **keys), Goal().replace(**keys)):
        assert_allclose(placed.pose, POSE, atol=1e-4)
    assert_allclose(Surface(**box, **keys).axes(), TURN.as_matrix(), atol=1e-4)


def test_a_placement_and_the_poses_of_around_take_them_too():
    assert_allclose(Placement(pose=POSE).move(np.ones(3)), (POSE @ np.ones(4))[:3])
    assert_allclose(
        Around(poses=[(0.1, 0.2, 0.3, *TURN.as_quat()), POSE.tolist()]).waypoint_poses(), [POSE, POSE], atol=1e-12
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"pose": POSE, "center": (0, 0, 0)}, "takes the place of `center`"),
        ({"pose": POSE.T}, "transposed"),
        ({"pose": np.diag([1, 1, -1, 1])}, "reflection"),
        ({"pose": 2 * POSE}, "changes lengths"),
        ({"quaternion": (0, 0, 90, 1)}, "length of 1"),
        ({"rotation": (0, 0, 0, 1)}, "as `quaternion`"),
    ],
)
def test_a_bad_pose_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Psm(name="A", **keys)


def test_the_sample_of_format_3_is_the_handover_on_a_cart():
    scene, usual = load_scene(SAMPLES / "scene-3/scene.toml"), load_scene("handover")
    for arm, there in zip((*scene.arms, scene.endoscope), (*usual.arms, usual.endoscope), strict=True):
        assert_allclose(arm.pose, make_pose(np.eye(3), (0, 0.9, 0.8)) @ there.pose, atol=1e-9)
    scene.write("again.toml")
    assert load_scene("again.toml") == scene and scene.arms[0].port_region.heading == (45, 135)


def test_the_classic_carts_kinematics_agree_with_a_product_of_exponentials(data):
    file = data / "dvrk/suj-simulated.json"
    scene = SceneFile(arms=[{"name": "PSM1"}, {"name": "PSM2"}, {"name": "PSM3"}], endoscope={}, setup_joints=file)
    entries = {entry["name"]: entry for entry in json5.loads(file.read_text())["arms"]}
    for arm in (*scene.arms, scene.endoscope):
        entry, screws = entries[arm.name], []
        home, last = (
            make_pose(entry[key]["Rotation"], entry[key]["Translation"])
            for key in ("world_origin_to_SUJ", "SUJ_tip_to_tool_origin")
        )
        for link in entry["DH"]["links"]:
            home = home @ make_pose(Rotation.from_euler("x", link["alpha"]).as_matrix(), (link["A"], 0, 0))
            home = home @ make_pose(Rotation.from_euler("z", link["offset"]).as_matrix(), (0, 0, link["D"]))
            axis = home[:3, 2]
            screws.append(
                np.r_[0, 0, 0, axis] if link["type"] == "prismatic" else np.r_[axis, np.cross(home[:3, 3], axis)]
            )
        assert_allclose(
            arm.pose,
            modern_robotics.FKinSpace(home @ last, np.transpose(screws), entry["simulated_position"]),
            atol=1e-5,
        )


def test_a_real_carts_file_takes_the_joint_positions_from_the_scene():
    arms = [{"name": "PSM1", "DH": ONE_LINK, "world-origin-to-suj": NO_MOVE, "suj-tip-to-tool-origin": NO_MOVE}]
    with pytest.raises(InputError, match="SUJ/PSM1/measured_js"):
        scene_from(arms)
    with pytest.raises(InputError, match="has 1 setup joints, but 2"):
        scene_from(arms, "setup_joint_positions = {PSM1 = [0, 0]}")
    (psm,) = scene_from(arms, "setup_joint_positions = {PSM1 = [0.5]}").arms
    assert psm.center == pytest.approx((0.4, 0, 0.1)) and psm.rotation == pytest.approx((0, 0, np.degrees(0.5)))


def test_a_system_file_gives_poses_in_the_cameras_frame_or_names_its_setup_joints():
    in_camera = [{"name": "PSM1", "type": "PSM", "base_frame": {"reference_frame": "ECM", "transform": IN_CAMERA}}]
    for endoscope in ("[endoscope]", "[endoscope]\ncenter = [0.1, 0, 0.3]\nrotation = [20, 0, 40]"):
        scene = scene_from(in_camera, endoscope)
        assert_allclose(np.linalg.inv(scene.endoscope.camera()) @ scene.arms[0].pose, IN_CAMERA, atol=1e-8)
    assert scene_from(in_camera).arms[0].rotation == pytest.approx((0, 0, 0), abs=1e-9)

    setup_joints = {"name": "SUJ", "type": "SUJ_Fixed", "arm_file": str(SAMPLES / "inputs/setup_joints.json")}
    on_cart = {"name": "PSM1", "type": "PSM", "base_frame": {"component": "SUJ", "interface": "PSM1"}}
    assert scene_from([setup_joints, on_cart]).arms[0].center == (0.12, 0, 0.16)


@pytest.mark.parametrize(
    ("arms", "words"),
    [
        ([{"name": "PSM2", "measured_cp": np.eye(4).tolist()}], "no arm named PSM1. Its arms are: PSM2"),
        ([{"name": "PSM1", "arm_file": "x.json"}], "no 'base_frame'"),
        ([{"name": "PSM1", "measured_cp": make_pose(np.eye(3), (120, 0, 160)).tolist()}], "in metres"),
        ([{"name": "PSM1", "measured_cp": [[1, 0, 0]]}], "4 rows of 4"),
        ([{"measured_cp": []}], "it has no 'name'"),
    ],
)
def test_a_file_that_does_not_place_an_arm_says_why(arms, words):
    with pytest.raises(InputError, match=words):
        scene_from(arms)


@pytest.mark.parametrize("scope", ["straight", "up", "down"])
def test_the_endoscope_is_aimed_through_its_lens(scope):
    point = np.array([0.03, -0.05, -0.2])
    seen = np.linalg.inv(ecm.forward_kinematics(ecm.aiming_joints(point, 0.08, scope), scope)) @ np.r_[point, 1]
    assert seen[:2] == pytest.approx([0, 0], abs=1e-12) and seen[2] > 0


def tips_in_scene(file):
    plan = ScenePlan.of(file, control_rate=50)
    return [
        plan.bases[name] @ each.model.forward_kinematics(each.trajectory.q) for name, each in plan.experiments.items()
    ]


def test_ports_parts_overlapping_arms_and_leaves_their_work_where_it_was(psmlab):
    given = load_scene(SAMPLES / "inputs/overlapping_arms.toml")
    region = {"low": (0.03, -0.05, 0.17), "high": (0.1, 0.05, 0.17), "heading": (20, 160)}
    given.replace(arms=[given.arms[0].replace(port_region=region), given.arms[1]]).write("given.toml")
    found = psmlab("ports", "given.toml", "--out", "placed.toml", "--json").json
    placed = load_scene("placed.toml")
    first = placed.arms[0]
    assert 0.03 <= first.center[0] <= 0.1 and first.center[2] == 0.17 and 20 <= first.rotation[2] <= 160
    assert found["status"] == "ok" and measure_clearance(ScenePlan.of(placed))[0].distance >= 0.02
    before, after = tips_in_scene(given), tips_in_scene(placed)
    assert_allclose(after, before, atol=1e-9)
    for eye in placed.endoscope.eyes():
        x, y, z = placed.endoscope.intrinsics @ (np.linalg.inv(eye) @ np.vstack(after)[:, :, 3].T)[:3]
        assert (z > 0).all() and (abs(x / z - 320) < 320).all() and (abs(y / z - 240) < 240).all()
    assert "Good placements" in Path("placed.html").read_text()


def test_ports_names_the_constraint_that_cannot_be_met(psmlab):
    too_high = {"low": (0, 0, 0.4), "high": (0, 0, 0.4), "heading": (0, 0)}
    SceneFile(arms=[Psm(name="PSM1", scenario="line", port_region=too_high)]).write("given.toml")
    found = psmlab("ports", "given.toml", "--out", "placed.toml", "--no-report", "--json", expect=1).json
    assert found["failed_constraint"] == "reach" and "PSM1's insertion goes" in found["reason"]
    assert not Path("placed.toml").exists()


@pytest.mark.long
def test_a_handover_from_a_bad_placement_moves_its_block():
    scene = load_scene("handover", blocks=1)
    crowded = [
        arm.replace(center=(x, 0, 0.1), rotation=(0, 0, 0)) for arm, x in zip(scene.arms, (0.02, -0.02), strict=True)
    ]
    choice = PortSearch(scene.replace(arms=crowded), Requirements()).run()
    result = run_scene(choice.scene, "ik")
    assert not choice.failure and not result.first.overlap and measure(result).succeeded == 1
