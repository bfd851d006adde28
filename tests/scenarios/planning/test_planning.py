import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm, logm

from psmlab.common.errors import InputError, LimitError
from psmlab.models import POINTING_DOWN
from psmlab.scenarios import (
    STANDARD,
    BlockO,
    Circle,
    Crown,
    JointSpline,
    Line,
    PointToPoint,
    TipSpline,
    Waypoints,
    load_scenario,
    save_scenario,
)
from psmlab.scenarios.planning.timing import Lspb, time_law

MOVE = {"points": [(0, 0, -0.1), (0.04, 0.01, -0.12)], "tilts": [(0, 0, 0), (30, -20, 70)]}
EVERY_KIND = [
    *map(load_scenario, ("crown", "circle", "line", "arc", "spline", "joint-spline", "point-to-point", "sweep")),
    load_scenario("chirp", joint=("pitch", "roll"), high=2, size=0.004),
    BlockO(speed=0.02, acceleration=0.04, rotation=(10, 20, 30), timing="quintic"),
    Waypoints(**MOVE, interpolation="screw", timing="quintic", jaw=(0, 1, 0.2)),
    Circle(placement={"scale": 0.5, "rotation": (20, 0, 10), "shift": (0, 0, -0.08)}, duration=4),
    load_scenario("fourier", center=(0, 0, 0.15, 0, 0, 0, 0.3), sine=[[0.02] * 7], cosine=[[0.01] * 7], period=2),
]


@pytest.mark.parametrize("scenario", EVERY_KIND, ids=lambda scenario: scenario.kind)
def test_velocities_and_accelerations_are_the_true_derivatives(blender, scenario):
    path = scenario.plan(blender)
    assert_allclose(np.gradient(path.q, path.t, axis=0)[1:-1], path.dq[1:-1], atol=2e-5)
    assert_allclose(np.gradient(path.dq, path.t, axis=0)[1:-1], path.ddq[1:-1], atol=0.01)
    assert np.median(abs(np.gradient(path.dq, path.t, axis=0) - path.ddq)) < 1e-5
    assert scenario.kind == "sweep" or abs(path.dq[[0, -1]]).max() < 1e-9


@pytest.mark.parametrize("scenario", EVERY_KIND, ids=lambda scenario: scenario.kind)
def test_a_scenario_file_round_trips(scenario):
    save_scenario(scenario, "stored.toml")
    assert load_scenario("stored.toml") == scenario


def test_the_standard_shapes_are_the_papers(blender):
    crown, circle, line = (
        blender.forward_kinematics(load_scenario(name).plan(blender, 100).q) for name in STANDARD[:3]
    )
    assert [len(poses) for poses in (crown, circle, line)] == [2001, 1001, 501]
    assert_allclose(np.vstack([crown, circle, line])[:, :3, :3] - POINTING_DOWN, 0, atol=1e-12)
    s = np.linspace(0, 1, 2001)
    u = 2 * np.pi * (10 * s**3 - 15 * s**4 + 6 * s**5) - np.pi
    assert_allclose(crown[:, :3, 3], np.c_[0.1 * np.sin(u), 0.1 * np.cos(u), 0.05 * np.sin(3 * u) - 0.13], atol=1e-12)
    assert_allclose(np.c_[np.hypot(*circle[:, :2, 3].T), circle[:, 2, 3]] - (0.05, -0.05), 0, atol=1e-12)
    assert_allclose(line[[0, -1], :3, 3], [(-0.04, -0.01, -0.08), (-0.04, 0.06, -0.08)], atol=1e-12)


def test_block_o_has_sixteen_poses_and_one_turn_of_the_roll(blender):
    poses, path = BlockO().poses(), BlockO().plan(blender, 200)
    assert len(poses) == 16 and np.allclose(np.linalg.det(poses), 1)
    assert_allclose(poses[0, :3, 3], (0.024 - 0.049, -0.064, -0.12))
    assert_allclose(poses[0, :3, 0], np.array([1, -1, 0]) / np.sqrt(2))
    perimeter = 0.5 * (4 * 0.048 * np.sqrt(2) + 2 * 0.16 + 2 * 0.1)
    assert path.t[-1] == pytest.approx(perimeter / 0.005 + 8 * 0.5 + 7 * 3.5, abs=0.005)
    assert np.ptp(path.q[:, 3]) == pytest.approx(5.6, abs=0.1) and abs(np.diff(path.q[:, 3])).max() < 0.002
    speed = np.linalg.norm(np.diff(blender.forward_kinematics(path.q)[:, :3, 3], axis=0), axis=1) * 200
    assert speed.max() == pytest.approx(0.005)


@given(st.floats(1e-4, 10), st.floats(1e-3, 1), st.floats(1e-3, 1))
def test_the_fastest_lspb_keeps_to_its_limits(distance, speed, acceleration):
    law = Lspb.fastest(distance, speed, acceleration)
    triangle = speed**2 / acceleration > distance
    assert law.duration == pytest.approx(
        2 * np.sqrt(distance / acceleration) if triangle else distance / speed + speed / acceleration
    )
    s, ds, dds = law(np.linspace(0, law.duration, 501))
    assert (
        s[-1] == pytest.approx(distance)
        and ds.max() <= speed * (1 + 1e-9)
        and abs(dds).max() == pytest.approx(acceleration)
    )


@given(st.sampled_from(["cubic", "quintic", "lspb"]), st.floats(0.1, 20), *[st.floats(-2, 2)] * 3)
def test_every_time_law_meets_its_ends_and_integrates(name, duration, distance, first, last):
    t = np.linspace(0, duration, 4001)
    s, ds, dds = time_law(name, duration, distance, first, last)(t)
    assert_allclose([s[0], s[-1], ds[0], ds[-1]], [0, distance, first, last], atol=1e-9)
    assert_allclose(cumulative_trapezoid(ds, t, initial=0), s, atol=1e-4)
    assert_allclose(first + cumulative_trapezoid(dds, t, initial=0), ds, atol=0.005 * (1 + abs(ds).max()))


def test_point_to_point_keeps_its_boundary_velocities(blender):
    path = PointToPoint(start_velocity=[0.1, 0, 0, 0, 0, 0], end_velocity=[0, -0.2, 0, 0, 0, 0], duration=2).plan(
        blender
    )
    assert_allclose([path.dq[0, 0], path.dq[-1, 1], path.t[-1]], [0.1, -0.2, 2])


@pytest.mark.parametrize("degree", [3, 5])
def test_splines_pass_their_via_points(blender, degree):
    tips, joints = TipSpline(degree=degree, times=(0, 1, 3, 4.5)), JointSpline(degree=degree)
    assert_allclose(
        blender.forward_kinematics(tips.plan(blender, 10).q[[0, 10, 30, 45]])[:, :3, 3], tips.points, atol=1e-12
    )
    assert_allclose(joints.plan(blender, 10).q[::20], joints.points, atol=1e-12)


@pytest.mark.parametrize("way", ["screw", "decoupled"])
def test_pose_interpolation_against_the_matrix_logarithm(way):
    move = Waypoints(**MOVE, interpolation=way)
    start, end = move.poses()
    expected = start @ expm(logm(np.linalg.solve(start, end)).real / 2)
    if way == "decoupled":
        expected[:3, 3] = (start + end)[:3, 3] / 2
    assert_allclose(move.sample_poses(3), [start, expected, end], atol=1e-10)


def test_a_jaw_profile_stops_at_each_angle(blender):
    path = Line(jaw=(0.2, 1.0, 0.0), jaw_times=(1, 2, 4)).plan(blender, 10)
    assert_allclose(path.q[[0, 10, 15, 20, 40, 50], 6], [0.2, 0.2, 0.6, 1, 0, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (
            Crown(depth=0.1),
            r"t = 16\.\d+ s pitch would be 1\.02\d+ rad \(58\.7 deg\), .* 0\.9250 rad\. Move the path deeper",
        ),
        (
            Line(start=(0, 0, -0.1), end=(0, 0, -0.04)),
            r"t = 5\.000 s .* 30\.9 mm from the RCM; the limit is 45 mm\. Move .* 14\.1 mm",
        ),
        (Line(start=(0, 0, -0.1), end=(0, 0, 0.1)), "too near the RCM"),
        (Circle(duration=1), r"too fast: .* the limit is 3\.14 rad/s.*--duration"),
        (Line(start=(0, 0, -100), end=(0, 10, -100)), "--units mm"),
        (Line(jaw=2), "jaw would be 2.0000"),
    ],
)
def test_a_refusal_gives_time_joint_value_limit_and_remedy(blender, scenario, message):
    with pytest.raises(LimitError, match=message):
        scenario.plan(blender)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("cirle", {}, "Did you mean 'circle'"),
        ("circle", {"raduis": 1}, "Did you mean 'radius'"),
        ("circle", {"rate": 200}, "--control-rate"),
        ("circle", {"duration": 1e6}, "the limit is 14,400 s"),
        ("circle", {"duration": 14_000}, "the limit is 10,000,000"),
        ("circle", {"duration": float("nan")}, "finite"),
        ("spline", {"times": (0, 2, 1, 3)}, "must rise"),
        ("waypoints", {"points": [(0, 0, -0.1)] * 2}, "no motion"),
    ],
)
def test_bad_settings_are_named(blender, name, settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name, **settings).plan(blender)
