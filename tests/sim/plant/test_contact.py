"""Pushes and surfaces, against statics that are worked out here, energy, and PyBullet."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from psmlab.common.errors import InputError
from psmlab.controllers import ComputedTorque
from psmlab.models import Arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import (
    Line,
    Palpate,
    Push,
    Surface,
    Waypoints,
    Wipe,
    World,
    load_scenario,
    load_world,
    save_scenario,
)
from psmlab.sim import SafetyLimits, Simulator, run
from support import SAMPLES

BOTH = pytest.mark.parametrize("backend", ["fast", "pybullet"])
BENT = np.array([0.4, -0.3, 0.15, 0.5, 0.4, -0.5, 0.3])
FLOOR = {"shape": "plane", "center": (0, 0, -0.14)}
DOWN = Line(start=(0, 0, -0.125), end=(0, 0, -0.133 + 0.0002), duration=1)  # the fingertips end 3 mm under it


class InPython(ComputedTorque):
    def step(self, state, reference):
        return super().step(state, reference)


def by_differences(position, q):
    return np.transpose([(position(q + 1e-6 * e) - position(q - 1e-6 * e)) / 2e-6 for e in np.eye(7)])


@BOTH
def test_a_steady_push_changes_the_effort_by_the_transposed_jacobian(blender, backend):
    force = np.array([1.0, -2.0, 1.5])
    with Simulator(blender, backend=backend) as arm:
        arm.reset(BENT)
        arm.push(force)
        for _ in range(3000):
            state = arm.servo_jp(BENT)
    jacobian = by_differences(lambda q: blender.forward_kinematics(q)[:3, 3], state.q)
    assert_allclose(state.effort - blender.gravity(state.q), -jacobian.T @ force, rtol=1e-3, atol=1e-6)


@BOTH
@pytest.mark.parametrize("controller", [ComputedTorque, InPython])
def test_a_push_acts_between_its_times_whatever_the_delay(backend, controller):
    world = World(pushes=[Push(force=(1, 0, 0), start=0.1, end=0.3), Push(force=(0, 0, 2), start=0.2)])
    log = run(Line(duration=2), controller, backend=backend, world=world, check=True).log
    assert_allclose(log["push"][[100, 101, 250, 300, 301]], [(0, 0, 0), (1, 0, 0), (1, 0, 2), (1, 0, 2), (0, 0, 2)])
    assert log["tip"][290, 0] - log["tip_ref"][290, 0] > 1e-7


@pytest.mark.parametrize(
    "surface",
    [
        Surface(**FLOOR),
        Surface(**FLOOR, stiffness=5000, exponent=1.5),
        Surface(shape="sphere", center=(0, 0, -0.16), radius=0.02, stiffness=700),
        Surface(
            shape="box", center=(0, 0, -0.16), size=(0.1, 0.04, 0.1), rotation=(90, 0, 30), stiffness=2e5, exponent=2
        ),
    ],
    ids=["wall", "tissue", "sphere", "box"],
)
def test_a_surface_is_in_series_with_the_arm(blender, surface):
    log = run(DOWN.replace(duration=3), backend="fast", world=World(surfaces=[surface]), check=True).log
    depth = -0.14 - (log["tip"][-1, 2] - 0.0102)
    expected = brentq(lambda f: f / 1000 + (f / surface.stiffness) ** (1 / surface.exponent) - depth, 0, 10)
    assert depth > 0.002
    assert_allclose(log["contact_force"][-1], (0, 0, expected), atol=1e-3 * expected)
    assert not log["contact_force"][:1000].any()


@pytest.mark.parametrize("scenario", [Wipe(length=0.02), Palpate(grid=2, lump=(0.002, 0.001))], ids=["wipe", "palpate"])
def test_both_backends_and_both_loops_agree_in_contact(arm, scenario):
    ours, bullets = (run(scenario, arm=arm, backend=backend, check=True).log for backend in ("fast", "pybullet"))
    peak = abs(ours["contact_force"]).max()
    assert peak > 0.5 and abs(ours["tip"] - bullets["tip"]).max() < 1e-5
    assert abs(ours["contact_force"] - bullets["contact_force"]).max() < 0.01 * peak
    assert_allclose(
        run(scenario, InPython, arm=arm, backend="fast").log["contact_force"], ours["contact_force"], atol=1e-6
    )


def test_friction_opposes_a_slide_by_its_coefficient():
    log = run(Wipe(friction=0.4), backend="fast", check=True).log
    force = log["contact_force"]
    assert_allclose(force[[3000, 7000], 0] / force[[3000, 7000], 2], (-0.4, 0.4), rtol=1e-3)
    assert (np.linalg.norm(force[:, :2], axis=1) <= 0.4 * force[:, 2] + 1e-12).all()


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fast", "pybullet", "mujoco"])
@pytest.mark.parametrize(
    "surface",
    [
        FLOOR,
        {"shape": "box", "center": (0, 0, -0.15), "size": (0.1, 0.1, 0.02)},
        {"shape": "sphere", "center": (0, 0, -0.34), "radius": 0.2, "stiffness": 5000, "exponent": 1.5},
    ],
    ids=lambda surface: surface["shape"],
)
def test_the_fingertips_stick_on_every_surface_and_then_slide_by_its_coefficient(backend, surface):
    """They are pressed 4 mm in, moved aside by 0.1 mm, and then by 10 mm."""
    depth = -0.14 + 0.0102 - 0.004
    points = [(0, 0, -0.125), (0, 0, depth), (0.0001, 0, depth), (0.01, 0, depth)]
    world = World(surfaces=[Surface(**surface, friction=0.4)])
    log = run(Waypoints(points=points, duration=3), backend=backend, world=world, check=True).log
    normal = log["tip"] - (0, 0, 0.0102) - surface["center"] if "radius" in surface else np.eye(3)[[2] * len(log["t"])]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    pressing = np.vecdot(log["contact_force"], normal)
    ratio = np.linalg.norm(log["contact_force"] - pressing[:, None] * normal, axis=1) / pressing.clip(1e-9)
    nudged, sliding = (np.argmax(log["tip_ref"][:, 0] > x) for x in (0.00009, 0.007))
    assert pressing[nudged] > 0.5 and ratio[nudged] < 0.1 and ratio[sliding] == pytest.approx(0.4, rel=0.02)


@BOTH
@pytest.mark.parametrize("speed", [0.002, 0.1])
@pytest.mark.parametrize(
    ("law", "arm_stiffness"),
    [({}, 1000), ({"damping": 0.01}, 1000), ({"damping": 0.1}, 2e5), ({"stiffness": 5000, "exponent": 1.5}, 1000)],
    ids=["hard", "barely damped", "rigid arm", "soft"],
)
def test_a_free_bounce_never_gains_energy(ideal, backend, speed, law, arm_stiffness):
    """The arm's weight is borne, so its energy out of contact is that of its motion."""
    drives = ideal.parameters.drives.replace(bias=np.zeros(7), stiffness=np.zeros(7))
    free = Arm(ideal.parameters.replace(friction={}, drives=drives))
    z = free.fingertips(HOME)[2]
    walls = [
        Surface(shape="plane", center=(0, 0, z - side * speed / 70), normal=(0, 0, side), **law) for side in (1, -1)
    ]
    with Simulator(free, backend=backend, world=World(surfaces=walls, arm_stiffness=arm_stiffness)) as arm:
        state, flights, touching = arm.reset(HOME, speed * np.eye(7)[2]), [], True
        while state.t < 3 and len(flights) < 6:
            state = arm.servo_jf(free.gravity(state.q))
            if touching and not arm.contact_force.any():
                flights.append(state.dq @ free.mass_matrix(state.q) @ state.dq / 2)
            touching = arm.contact_force.any()
    assert len(flights) > 2 and (np.diff(flights) < 0).all()


@BOTH
@pytest.mark.parametrize("controller", [ComputedTorque, InPython])
def test_the_monitor_limits_the_force(backend, controller):
    settings = {"world": World(surfaces=[Surface(**FLOOR)]), "safety": SafetyLimits(contact_force=1)}
    result = run(DOWN, controller, backend=backend, **settings)
    assert result.status == "stopped" and "Contact force" in result.reason
    assert result.log["contact_force"][-1, 2] > 1 > result.log["contact_force"][-2, 2]


def test_a_start_inside_a_surface_is_refused(blender):
    world = World(surfaces=[Surface(shape="plane", center=(0, 0, -0.12))])
    with pytest.raises(InputError, match=r"15\.2 mm inside surface 1, a plane"):
        run(DOWN, world=world)
    with pytest.raises(InputError, match="inside surface 1"):
        Simulator(blender, world=world).reset(HOME)


@pytest.mark.parametrize(("stiffness", "damping", "fault"), [(1e6, 2, "stiff"), (1e3, 50, "damped")])
def test_what_the_time_step_cannot_bear_is_refused_with_remedies_that_work(stiffness, damping, fault):
    def press(stiffness=stiffness, damping=damping, rate=1000):
        world = World(surfaces=[Surface(**FLOOR, stiffness=1e8, damping=damping)], arm_stiffness=stiffness)
        return run(DOWN, "impedance", arm="identified", backend="fast", control_rate=rate, world=world, safety=gentle)

    gentle = SafetyLimits(contact_force=100)
    with pytest.raises(InputError, match=f"{fault} for physics steps of 1 ms") as refusal:
        press()
    key, value, rate = re.search(r"(stiffness|damping) to (\S+) .*--control-rate (\d+)", str(refusal.value)).groups()
    assert press(**{key: float(value)}).ok and press(rate=int(rate)).ok


@pytest.mark.parametrize(
    ("surface", "message"),
    [
        ({"shape": "sphere"}, "needs a radius"),
        ({"shape": "plane", "radius": 1}, "has no radius"),
        ({"shape": "plane", "normal": (0, 0, 0)}, "cannot be zero"),
        ({"shape": "plane", "stifness": 1}, "stiffness"),
    ],
)
def test_a_bad_surface_is_named(surface, message):
    with pytest.raises(InputError, match=message):
        World(surfaces=[{"center": (0, 0, 0), **surface}])


def test_a_world_is_stored_in_a_scenario_file():
    scenario = load_scenario(SAMPLES / "format-2/world.toml")
    assert [surface.shape for surface in scenario.world.surfaces] == ["plane", "sphere", "box"]
    save_scenario(scenario, "again.toml")
    assert load_world("again.toml") == scenario.world == run(scenario, backend="fast", check=True).world


def test_a_push_outlasts_a_change_of_backend_and_not_a_reset(blender):
    arm = Simulator(blender)
    with pytest.raises(InputError, match="reset"):
        arm.push([0, 0, 1])
    arm.reset(HOME)
    with pytest.raises(InputError, match="three numbers"):
        arm.push([0, 1])
    arm.push([0, 0, 1])
    arm.change_backend("pybullet")
    assert arm.servo_jf(blender.gravity(HOME)).dq[2] < -1e-5
    arm.reset(HOME)
    assert abs(arm.servo_jf(blender.gravity(HOME)).dq[2]) < 1e-7
