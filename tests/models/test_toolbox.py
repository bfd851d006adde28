import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.models import POINTING_DOWN, load_arm
from psmlab.models.geometry import HOME
from psmlab.models.maths.inertial import tensor
from psmlab.models.toolbox.mesh_inertia import mesh_inertial
from psmlab.models.toolbox.sensitivity import BARS, rcm_wander, tip_sensitivity
from psmlab.models.toolbox.singularities import condition_number, determinant, manipulability
from psmlab.models.toolbox.workspace import dexterity, even_rotations, reachable
from support import SAMPLES, random_joints


@pytest.mark.parametrize("tool", [None, SAMPLES / "odd_tool.json"])
def test_the_determinant_in_closed_form(tool):
    arm, q = load_arm(instrument=tool), np.random.default_rng(0).uniform(-2, 2, (200, 6)) * [1, 1, 0.1, 1, 1, 1]
    for frame in ("space", "body", "geometric"):
        assert_allclose(determinant(arm, q), np.linalg.det(arm.jacobian(q, frame)), atol=1e-14)
    jacobian = arm.jacobian(q, "body")
    assert_allclose(manipulability(arm, q), np.linalg.svd(jacobian, compute_uv=False).prod(axis=1), atol=1e-14)


@pytest.mark.parametrize("q", [(0, 0.2, 0.0156, 0, 0.3, 0), (0, np.pi / 2, 0.1, 0, 0, 0), (0, 0, 0.0065, 0, 0, 0)])
def test_the_three_singularities_lose_rank(blender, q):
    assert np.linalg.matrix_rank(blender.jacobian(q), tol=1e-12) < 6
    assert condition_number(blender, q) > 1e10 > 10 > condition_number(blender, HOME)


def test_tip_sensitivity_by_nudging_each_joint(blender):
    q = random_joints(blender, 1)[0]
    moved = blender.forward_kinematics(q + 1e-7 * np.eye(7)[:6])[:, :3, 3] - blender.forward_kinematics(q)[:3, 3]
    assert_allclose(tip_sensitivity(blender, q), np.linalg.norm(moved, axis=1) / 1e-7, atol=1e-7)


@pytest.mark.parametrize("bar", BARS)
def test_rcm_wander_against_the_loop_equations_solved_numerically(bar):
    extra, pitch = dict.fromkeys(BARS, 0.0) | {bar: 2e-4}, 0.7

    def turned(angle, y, z):
        return np.array([y * np.cos(angle) + z * np.sin(angle), z * np.cos(angle) - y * np.sin(angle)])

    def longer(name):
        return 1 + extra[name] / np.hypot(0.04009, 0.14454)

    low = (-0.516, 0) + turned(pitch, -0.04009, 0.14454) * longer("back_link")

    def gaps(angles):
        front, bottom, top, end = angles
        knee = (-0.42, 0) + turned(front, -0.04009, 0.14454) * longer("front_link") - low - turned(bottom, 0.096, 0)
        upper = turned(pitch, 0, 0.03808) + turned(top, 0.516 + extra["top_link"], 0)
        return [*knee, *(upper - turned(bottom, 0.516 + extra["bottom_link"], 0) - turned(end, 0, 0.03808))]

    _, bottom, _, end = fsolve(gaps, [pitch, 0, 0, pitch], xtol=1e-12)
    on_shaft = low + turned(bottom, 0.516 + extra["bottom_link"], 0) + turned(end, 0.04009, -0.14454)
    assert rcm_wander(bar, 2e-4, pitch) == pytest.approx(abs(on_shaft @ turned(end, 1, 0)), rel=1e-6)
    assert rcm_wander(bar, 0.0, [-0.9, 0, 0.9]).max() < 1e-12


def test_reachable_is_true_of_joints_within_limits_and_of_no_others(blender):
    q = random_joints(blender, 20_000)
    assert reachable(blender, blender.forward_kinematics(q)).all()
    for joint, value in ((0, 1.6), (1, -0.93), (2, 0.06), (2, 0.241), (4, 1.4), (5, -1.4)):
        assert not reachable(blender, blender.forward_kinematics(np.where(np.arange(7) == joint, value, q))).any()


def test_dexterity_is_the_solid_angle_of_the_wrists_limits(blender):
    limit = blender.upper[4]
    share = 2 * np.sin(limit) * 2 * limit / (4 * np.pi)
    assert dexterity(blender, [0, 0, -0.2], Rotation.random(40_000, rng=0).as_matrix()) == pytest.approx(
        share, abs=0.03
    )
    assert dexterity(blender, [0, 0, -0.2]) == pytest.approx(
        dexterity(blender, [0, 0, -0.2], even_rotations(20_000)), abs=0.03
    )
    assert dexterity(blender, [[0, 0, -0.2], [0, 0, -0.3], [0, 0.2, -0.05]], POINTING_DOWN).tolist() == [1, 0, 0]


@pytest.mark.parametrize("name", ["part.stl", "part.obj"])
def test_a_boxs_inertia_from_its_mesh(name):
    box = trimesh.creation.box([20, 40, 100]).apply_translation([5, 0, 30])
    box.invert()
    box.export(name)
    body, warnings = mesh_inertial(name, 0.3, "mm")
    assert_allclose(body.center, [0.005, 0, 0.03], atol=1e-12)
    assert_allclose(tensor(body.inertia), 0.3 / 12 * np.diag([116e-4, 104e-4, 20e-4]), atol=1e-12)
    assert not [warning for warning in warnings if "y-up" not in warning]
    assert_allclose(mesh_inertial(name, 0.3, "mm", y_up=True)[0].center, [0.005, -0.03, 0], atol=1e-12)
    assert "Unlikely scale" in mesh_inertial(name, 0.3)[1][0]


def test_an_open_mesh_warns_and_a_broken_one_is_refused(tmp_path):
    box = trimesh.creation.box([0.02, 0.04, 0.1])
    trimesh.Trimesh(box.vertices, box.faces[2:]).export("open.stl")
    assert "open" in mesh_inertial("open.stl", 0.3)[1][0]
    (tmp_path / "bad.stl").write_text("not a mesh")
    with pytest.raises(InputError, match="cannot be used as a mesh"):
        mesh_inertial("bad.stl", 1)


def test_a_mesh_of_two_closed_parts_or_with_a_latin_1_name():
    inertial, warnings = mesh_inertial(SAMPLES / "inputs/two_closed_parts.obj", 0.02)
    assert_allclose(inertial.center, (0.0325, 0.0175, 0.005))
    assert "open" not in " ".join(warnings).lower()
    assert_allclose(mesh_inertial(SAMPLES / "inputs/latin1.stl", 12)[0].inertia[0], 0.03**2 + 0.04**2, rtol=1e-6)


@pytest.mark.parametrize(("name", "cause"), [("lfs_pointer.STL", "Git LFS pointer"), ("truncated.stl", "cut short")])
def test_what_is_no_whole_mesh_is_named(name, cause):
    with pytest.raises(InputError, match=cause):
        mesh_inertial(SAMPLES / "inputs" / name, 1)
