"""PyBullet against our dynamics, and against what physics requires."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.models import Arm, load_arm
from psmlab.models.geometry import HOME
from psmlab.models.toolbox.lagrange import euler_lagrange
from psmlab.scenarios import JointSpline, PointToPoint
from psmlab.sim import FastBackend, Imperfections, PyBulletBackend, run
from psmlab.sim.loop.backend import DQ, EFFORT, OWN, Q
from psmlab.sim.loop.simulated import COMMANDED
from psmlab.sim.plant.bullet_arm import BulletArm
from support import SAMPLES, random_states

BOTH = pytest.mark.parametrize("kind", [PyBulletBackend, FastBackend])


def drive(kind, arm, command, ticks, positions=False, start=HOME, **flaws):
    """The measured rows of a bare backend under `command(tick)`, which gives (2, 7) or 7 numbers."""
    backend, rows = kind(), np.zeros((ticks, OWN.start + kind.own_columns))
    backend.place(arm, Imperfections(**flaws), 0.001, np.array(start, float), np.zeros(7))
    for tick, row in enumerate(rows):
        backend.measured_js(row)
        backend.servo(np.vstack([command(tick), np.zeros(7)])[:2].copy(), positions)
    backend.stop()
    return rows


@pytest.mark.parametrize(
    ("name", "tool"), [("blender", None), ("identified", None), ("identified", SAMPLES / "odd_tool.json")]
)
def test_pybullet_accelerates_as_rnea_says_at_speed(name, tool):
    arm = load_arm(name, tool)
    for q, dq, ddq in zip(*random_states(arm, 25), strict=True):
        q = 0.97 * (q - HOME) + HOME
        engine = BulletArm(arm, 0.001, q, dq)
        engine.step(arm.inverse_dynamics(q, dq, ddq))
        assert_allclose((engine.dq - dq) / 0.001, ddq, rtol=1e-3, atol=2e-4)
        measured = engine.tip_and_rcm(np.array([engine.link_poses()]))
        pose = arm.forward_kinematics(engine.q)
        assert_allclose(measured["tip"][0], pose[:3, 3], atol=1e-9)
        assert_allclose(measured["tip_rotation"][0], pose[:3, :3], atol=1e-8)
        engine.close()


def test_the_rcm_measure_sees_a_parallelogram_that_is_out_of_true(arm):
    engine = BulletArm(arm, 0.001, np.array(HOME), np.zeros(7))
    engine.client.resetJointState(engine.body, engine.joints["pitch_end"], 0.001)
    assert engine.tip_and_rcm(np.array([engine.link_poses()]))["rcm"][0] == pytest.approx(0.14454e-3, rel=1e-3)
    engine.close()


@BOTH
def test_with_no_torque_the_arm_falls_and_keeps_its_energy(blender, kind):
    rows = drive(kind, blender, lambda _: np.zeros(7), 180, start=(0.5, 0.4, 0.07, 0, 0.3, 0.2, 0.2))
    states = zip(rows[:-1:89, Q], (rows[:-1:89, DQ] + rows[1::89, DQ]) / 2, strict=True)  # velocities lag half a step
    terms = [euler_lagrange(blender, q, dq) for q, dq in states]
    assert rows[-1, Q][2] > 0.18 and terms[-1].kinetic_energy > 5
    assert np.ptp([term.kinetic_energy + term.potential_energy for term in terms]) < 1e-3 * terms[-1].kinetic_energy


@BOTH
def test_a_falling_tool_stops_at_its_limit(blender, kind):
    assert drive(kind, blender, lambda _: np.zeros(7), 500)[-1, Q][2] == pytest.approx(0.24, abs=1e-4)


@BOTH
def test_friction_holds_still_with_no_chatter_and_no_creep(ideal, kind):
    holding = ideal.gravity(HOME) + ideal.friction_along(HOME, np.zeros(7))
    push = np.array([0.005, 0.01, 0.05, 0.001, 0.001, 0.001, 0.0002])  # well under what slides
    rows = drive(kind, ideal, lambda _: holding + push, 20_000 if kind is FastBackend else 6000)
    assert abs(rows[-1, Q] - HOME).max() < 0.01
    assert abs(rows[-1000:, DQ]).max() < 1e-4 and np.ptp(rows[-1000:, Q], axis=0).max() < 2e-5


@BOTH
def test_delay_holds_a_command_back_by_whole_steps(blender, kind):
    rows = drive(kind, blender, lambda tick: blender.gravity(HOME) + (tick >= 5), 12, delay=0.003)
    assert np.flatnonzero(abs(rows[:, EFFORT] - blender.gravity(HOME)).max(axis=1) > 0.5)[0] == 5 + 3 + 1


@BOTH
def test_efforts_are_limited_at_the_joints_and_at_the_discs(identified, kind):
    effort = drive(kind, identified, lambda _: np.full(7, 100.0), 2)[1, COMMANDED]
    assert_allclose(effort[:3], identified.effort_limit[:3])
    discs = effort[3:] @ np.array(identified.parameters.instrument.coupling)
    assert abs(discs).max() == pytest.approx(0.343642) and effort[3] == pytest.approx(0.343642 / 1.5632)


def test_the_stock_servo_sags_by_its_load_over_its_stiffness(identified):
    frictionless = Arm(identified.parameters.scaled(friction=0).with_payload(0.2))
    q = drive(PyBulletBackend, frictionless, lambda _: HOME, 1000, positions=True, noise_scale=0)[-1, Q]
    load = frictionless.gravity(q) + frictionless.friction_along(q, np.zeros(7))
    assert_allclose((HOME - q)[:3], load[:3] / [120, 120, 6000], rtol=1e-3)
    assert (HOME - q)[3] == pytest.approx(load[3] * 1.5632**2 / 6, rel=1e-3)


def test_encoders_and_noise_have_the_drives_own_sizes(blender):
    rows = drive(FastBackend, blender, lambda _: blender.gravity(HOME), 3000, encoders=True, velocity_noise=0.5)
    counts = rows[0, Q][2] * 336.6 * 14400 / (2 * np.pi)
    assert counts == pytest.approx(round(counts), abs=1e-6) and rows[0, Q][2] != 0.12
    assert_allclose(rows[:, DQ].std(axis=0)[[0, 2, 3]], 0.5 / np.array([56.5, 336.6, 11.71 / 1.5632]), rtol=0.05)


@pytest.mark.parametrize("controller", ["ik", "computed-torque", "pid", "feedforward", "active-inference"])
def test_fast_is_pybullet_to_a_hundredth_of_a_millimetre(arm, controller):
    flaws = Imperfections(delay=0.002, encoders=True, velocity_noise=0.05, payload=0.03, mass_scale=1.1, seed=3)
    ours, theirs = (
        run(PointToPoint(duration=1.5), controller, arm=arm, backend=backend, control_rate=500, imperfections=flaws)
        for backend in ("fast", "pybullet")
    )
    assert ours.ok and theirs.ok
    assert np.linalg.norm(ours.log["tip"] - theirs.log["tip"], axis=1).max() < 1e-5


def test_nothing_is_teleported_during_a_run(blender):
    """Each logged step is the velocity times the period, which a reset of the joints would break."""
    log = run(JointSpline(duration=3), "ik").log
    assert_allclose(np.diff(log["q"], axis=0), 0.001 * log["dq"][1:], atol=1e-14)
    ddq = np.diff(log["dq"], axis=0) / 0.001
    assert_allclose(blender.inverse_dynamics(log["q"][:-1], log["dq"][:-1], ddq), log["effort"][1:], atol=0.01)
