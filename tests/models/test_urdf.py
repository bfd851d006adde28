import shutil
import subprocess
from itertools import combinations, product

import numpy as np
import pytest
import urchin
from scipy.optimize import linprog

from psmlab.models import JOINT_NAMES, load_arm
from psmlab.models.geometry import LINK_NAMES
from psmlab.models.maths.spatial import make_pose, rotation_from_degrees
from psmlab.models.mechanisms.mtm import MIRROR_SIGNS
from psmlab.models.urdf.appearance import arm_parts
from psmlab.models.urdf.urdf_writer import SHIPPED_URDF
from psmlab.sim.plant.bullet import Client


def test_the_shipped_urdf_is_up_to_date(blender):
    assert blender.urdf_path == SHIPPED_URDF, "run `make urdf`"
    assert SHIPPED_URDF.stat().st_size < 1e6


def test_the_mtms_shipped_urdf_is_up_to_date_and_its_rod_joins_the_crank_to_the_forearm(mtm):
    assert mtm.urdf_path == SHIPPED_URDF.with_stem(mtm.name), "run `make urdf`"
    robot = urchin.URDF.load(str(mtm.urdf_path))
    assert sorted(joint.name for joint in robot.actuated_joints) == sorted(mtm.mechanism.joint_names)
    q = [0.2, 0.3, -0.6, 0.5, 0.4, -0.3, 1]
    poses = robot.link_fk(dict(zip(mtm.mechanism.joint_names, q, strict=True)), use_names=True)
    assert poses["rod"] @ (0, 0, -0.2794, 1) == pytest.approx(poses["forearm"] @ (0, -0.1, 0, 1), abs=1e-12)
    assert poses["tip"] == pytest.approx(mtm.forward_kinematics(q), abs=1e-12)


def test_the_parallelogram_is_real_and_carries_the_insertion(arm):
    robot = urchin.URDF.load(str(arm.urdf_path))
    assert sorted(joint.name for joint in robot.actuated_joints) == sorted(JOINT_NAMES)
    mimics = {
        joint.name: joint.mimic.multiplier for joint in robot.joints if joint.mimic and joint.mimic.joint == "pitch"
    }
    assert mimics == {"pitch_front": 1, "pitch_bottom": -1, "pitch_top": -1, "pitch_end": 1}
    assert robot.joint_map["insertion"].parent == robot.joint_map["pitch_end"].child
    origins = {link.name: pose[:3, 3] for link, pose in robot.link_fk().items()}
    assert all(np.linalg.norm(origins[name]) > 0.1 for name in LINK_NAMES[:8])  # no joint of the arm is at the RCM


@pytest.mark.skipif(not shutil.which("check_urdf"), reason="needs check_urdf, from liburdfdom-tools")
@pytest.mark.parametrize("name", ["blender", "identified", "mtmr", "mtml"])
def test_check_urdf_accepts_it(name):
    result = subprocess.run(["check_urdf", load_arm(name).urdf_path], capture_output=True, text=True, check=True)
    assert "Successfully Parsed" in result.stdout and not result.stderr


def test_pybullet_takes_every_inertia_as_it_is(arm):
    bullet = Client()
    body = bullet.loadURDF(str(arm.urdf_path), useFixedBase=True, flags=bullet.URDF_USE_INERTIA_FROM_FILE)
    for i in range(bullet.getNumJoints(body)):
        if link := arm.parameters.links.get(bullet.getJointInfo(body, i)[12].decode()):
            mass, _, moments = bullet.getDynamicsInfo(body, i)[:3]
            assert mass == pytest.approx(link.mass) and min(moments) > 0
            assert sum(moments) == pytest.approx(sum(link.inertia[:3]))
    bullet.close()


def solids(arm, q):
    """Each part as (link, part, centre, bounding radius, planes), with normal @ x <= offset inside it."""
    moves = arm.link_poses(q) @ make_pose(np.eye(3), -arm.model.anchor)
    for link, looks in arm_parts(arm.parameters).items():
        for part in looks:
            pose = make_pose(rotation_from_degrees(np.degrees(part.rpy)), part.center)
            pose = pose if link == "base" else moves[arm.mechanism.link_names.index(link)] @ pose
            if part.shape == "box":
                normals, reach = np.vstack([np.eye(3), -np.eye(3)]), np.tile(part.size, 2) / 2
            else:
                angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
                normals = np.vstack([np.c_[np.cos(angles), np.sin(angles), 0 * angles], [(0, 0, 1), (0, 0, -1)]])
                reach = np.r_[[part.size[0]] * 32, [part.size[1] / 2] * 2]
            normals = normals @ pose[:3, :3].T
            half = np.divide(part.size, 2) if part.shape == "box" else (part.size[0], part.size[0], part.size[1] / 2)
            yield link, part, pose[:3, 3], abs(pose[:3, :3]) @ half, np.c_[normals, reach + normals @ pose[:3, 3]]


def overlap(a, b):
    """The radius of the largest ball inside both; negative where they are apart."""
    if (abs(a[2] - b[2]) > a[3] + b[3] + 0.001).any():
        return -1.0
    planes = np.vstack([a[4], b[4]])
    return -linprog([0, 0, 0, -1], np.c_[planes[:, :3], np.ones(len(planes))], planes[:, 3], bounds=(None, None)).fun


def test_nothing_passes_through_a_neighbour_within_the_limits(blender):
    corners = list(product((-1.588, 1.588), (-0.925, 0, 0.925), (0, 0.24), [0], [0], [0], [0]))
    wrists = list(product([0], [0], [0.1], [0.7], (-1.396, 1.396), (-1.396, 1.396), (-0.698, 1.396)))
    for q in corners + wrists:
        for a, b in combinations([solid for solid in solids(blender, q) if not solid[1].mates], 2):
            assert a[0] == b[0] or overlap(a, b) < 1e-6, (q, a[:2], b[:2])


def test_no_link_of_an_mtm_passes_through_another_while_the_wrist_is_clear_of_the_mount():
    """The elbow and the wrist pitch at their limits bring the gimbal nearest to the rod and to the platform."""
    arm = load_arm("mtmr")
    shoulder_up = np.where(np.arange(7) == 2, 0.0, arm.upper)
    for q in (arm.lower, shoulder_up, (0, 0, arm.upper[2], np.pi / 2, 0, 0.785, 0), (0, 0, 0, 0, 0.8, -0.785, 0)):
        for a, b in combinations([solid for solid in solids(arm, q) if not solid[1].mates], 2):
            assert a[0] == b[0] or overlap(a, b) < 1e-6, (q, a[:2], b[:2])


def test_the_left_mtm_is_drawn_as_the_mirror_image_of_the_right():
    q = np.array([0.2, 0.3, -0.6, 0.5, 0.4, -0.3, 1])
    for right, left in zip(solids(load_arm("mtmr"), q), solids(load_arm("mtml"), MIRROR_SIGNS * q), strict=True):
        assert left[2] == pytest.approx(right[2] * (-1, 1, 1)) and left[3] == pytest.approx(right[3])


@pytest.mark.parametrize(
    ("name", "q"),
    [
        ("blender", (0.5, 0.9, 0, 1, 0, 0, 0.5)),
        ("blender", (-1, -0.9, 0.24, 0, 1, -1, 1)),
        ("mtmr", (0.2, 0.3, -0.6, 0.5, 0.4, -0.3, 1)),
    ],
)
def test_nothing_floats(name, q):
    loose = list(solids(load_arm(name), q))
    reached = [loose.pop(0)]
    for solid in reached:
        touching = [overlap(solid, other) > -0.0003 for other in loose]
        reached += [other for other, touches in zip(loose, touching, strict=True) if touches]
        loose = [other for other, touches in zip(loose, touching, strict=True) if not touches]
    assert not [solid[:2] for solid in loose]
