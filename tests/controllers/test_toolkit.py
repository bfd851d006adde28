"""What a user's own law is given, against finite differences, Pinocchio's conventions and the built-in laws."""

import html
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from psmlab.analysis import record
from psmlab.controllers import Controller
from psmlab.models import pose_error
from psmlab.models.maths.regressor import PARAMETER_NAMES
from psmlab.scenarios import Circle, Line, Wipe
from psmlab.sim import Experiment, load_run, run
from support import random_states

H = 1e-5


def test_the_jacobian_and_its_rate_by_finite_differences(identified):
    q, dq, _ = random_states(identified, 50)
    before, after = identified.forward_kinematics(q - H * dq), identified.forward_kinematics(q + H * dq)
    assert_allclose(
        np.einsum("nij,nj->ni", identified.tip_jacobian(q), dq), pose_error(before, after) / (2 * H), atol=1e-7
    )
    rate = (identified.tip_jacobian(q + H * dq) - identified.tip_jacobian(q - H * dq)) / (2 * H)
    assert_allclose(identified.tip_jacobian_rate(q, dq), rate, atol=1e-7)
    assert identified.tip_jacobian(q[0]).shape == identified.tip_jacobian_rate(q[0], dq[0]).shape == (6, 7)


def test_the_pose_error_is_a_rotation_vector_and_a_distance(identified):
    poses, goals = (identified.forward_kinematics(random_states(identified, 50, seed)[0]) for seed in (0, 5))
    turns = Rotation.from_matrix(goals[:, :3, :3] @ poses[:, :3, :3].mT).as_rotvec()
    assert_allclose(pose_error(poses, goals), np.c_[turns, (goals - poses)[:, :3, 3]], atol=1e-9)


def test_the_tips_reference_is_the_scenarios_own_motion(identified):
    path = Circle().plan(identified, 100)
    motion, found = Circle().tip_motion(path.t), identified.tip_state(path.q, path.dq, path.ddq)
    assert_allclose(found.pose, motion.pose, atol=1e-9)
    assert_allclose(found.twist, motion.velocity, atol=1e-9)
    assert_allclose(found.acceleration[1:-1], np.gradient(found.twist, path.t, axis=0)[1:-1], atol=1e-5)


def test_the_regressor_is_slotine_and_lis(arm):
    (q, dq, ddq_r), dq_r = random_states(arm, 20), random_states(arm, 20, seed=7)[1]
    gradient = np.stack([arm.mass_matrix(q + H * e) - arm.mass_matrix(q - H * e) for e in np.eye(7)], axis=-1) / (2 * H)
    christoffel = (gradient + gradient.swapaxes(2, 3) - np.moveaxis(gradient, 3, 1)) / 2
    expected = np.einsum("nij,nj->ni", arm.mass_matrix(q), ddq_r) + arm.gravity(q)
    expected += np.einsum("nijk,nj,nk->ni", christoffel, dq_r, dq)
    y = arm.regressor(q, dq, dq_r, ddq_r)
    assert y.shape == (20, 7, len(PARAMETER_NAMES))
    assert_allclose(y @ arm.parameter_vector, expected, atol=1e-8 * abs(expected).max())


def test_a_law_with_the_public_friction_is_the_built_in_one(identified):
    class Mine(Controller):
        def reset(self, state, reference):
            self.friction = self.friction_from(state)

        def step(self, state, reference):
            feedback = gains.kp * (reference.q - state.q) + gains.kd * (reference.dq - state.dq)
            bodies = self.model.inverse_dynamics(*reference) + self.model.apparent_inertia @ reference.ddq
            return bodies + self.friction.step(reference.q, reference.dq) + feedback

    gains = Experiment.of("line", "feedforward", arm=identified).full_gains
    mine, built_in = (run("line", law, arm=identified, backend="fast").log for law in (Mine, "feedforward"))
    assert_allclose(mine["q"], built_in["q"], atol=1e-9)


class Recording(Controller):
    def step(self, state, reference):
        self.record(error=reference.q - state.q)
        if state.t > 0.5:
            self.record(late=2 * state.t)
        return self.model.inverse_dynamics(
            state.q, state.dq, reference.ddq + 900 * (reference.q - state.q) + 60 * (reference.dq - state.dq)
        )


@pytest.mark.long
def test_recorded_signals_and_forces_reach_the_log_the_exports_and_the_report(psmlab):
    record(Experiment.of(Wipe(length=0.005), Recording, control_rate=250), "r", "fast")
    log = load_run("r").log
    assert_allclose(log["user_error"], log["q_ref"] - log["q"], atol=1e-15)
    assert_allclose(log["user_late"], np.where(log["t"] > 0.5, 2 * log["t"], np.nan))
    assert {"What the controller recorded", "Forces on the tool"} <= {
        part.split("</h2>")[0] for part in html.unescape(Path("r/report.html").read_text()).split("<h2>")
    }
    for out in ("e.csv", "e.mat", "bag"):
        psmlab("export", "r", "--out", out)
    table = np.genfromtxt("e.csv", delimiter=",", names=True)
    assert_allclose(
        [table["user_error_3"], table["user_late"], table["contact_force_z"]],
        [log["user_error"][:, 2], log["user_late"], log["contact_force"][:, 2]],
        atol=1e-9,
    )
    assert_allclose(loadmat("e.mat")["user_error"], log["user_error"])
    with AnyReader([Path("bag")]) as bag:
        last = {link.topic: bag.deserialize(raw, link.msgtype) for link, _, raw in bag.messages()}
    assert last["/PSM1/user_late"].data == [log["user_late"][-1]]
    assert last["/PSM1/estimated_force"].wrench.force.z == log["estimated_force"][-1, 2]
    psmlab("plan", "e.csv")


def test_recorded_signals_survive_streaming(monkeypatch):
    monkeypatch.setattr("psmlab.sim.loop.running.CHUNK_ROWS", 300)
    record(Experiment.of(Line(duration=2), Recording), "r", "fast", report=False)
    log = load_run("r").log
    assert_allclose(log["user_late"], np.where(log["t"] > 0.5, 2 * log["t"], np.nan))


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (lambda t: {"=cmd": 1}, "letters, digits"),
        (lambda t: {"a": np.eye(2)}, "a number or a vector"),
        (lambda t: {"a": "text"}, "must get numbers"),
        (lambda t: {"a": np.ones(1 + (t > 0.01))}, "one shape"),
    ],
)
def test_what_cannot_be_recorded_is_named(signals, message):
    class Bad(Recording):
        def step(self, state, reference):
            self.record(**signals(state.t))
            return super().step(state, reference)

    result = run("line", Bad, backend="fast")
    assert result.status == "failed" and message in result.reason
