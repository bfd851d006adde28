"""What a predictive controller uses: the coming reference, rollouts, and a model that is kept in step."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from psmlab.common.errors import InputError
from psmlab.common.lanes import SIMD_WIDTH
from psmlab.controllers import ComputedTorque
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint
from psmlab.sim import Imperfections, Simulator, run

BRIEF = PointToPoint(end=(0.05, 0, 0.12, 0, 0, 0), duration=0.4)


class Foresees(ComputedTorque):
    def step(self, state, reference):
        self.record(later=self.reference_ahead(self.dt * np.arange(11)).dq[10], now=self.reference_ahead(0).q)
        return super().step(state, reference)


@pytest.mark.parametrize("backend", ["fast", "pybullet"])
def test_the_reference_ahead_is_the_one_that_comes(backend):
    log = run(BRIEF, Foresees, backend=backend).log
    assert_allclose(log["user_now"][:-1], log["q_ref"][:-1], atol=1e-12)
    assert_allclose(log["user_later"][:-10], log["dq_ref"][10:], atol=1e-12)
    assert_allclose(log["user_later"][-10:-1], 0, atol=1e-12)


@pytest.mark.parametrize("seconds", [-0.1, np.nan, [], [[0.0]]])
def test_a_bad_horizon_is_named(blender, seconds):
    with pytest.raises(InputError, match="seconds"):
        Foresees(blender, 0.001).reference_ahead(seconds)


def moving_simulator(arm, **settings):
    """It has commands that are still delayed, and amplifiers and friction that are not at rest."""
    simulator = Simulator(arm, **settings)
    holding = simulator.reset(HOME).effort
    for k in range(40):
        simulator.servo_jf(holding + 0.1 * arm.effort_limit * np.sin(k / 5))
    return simulator, holding


@pytest.mark.parametrize(
    ("rate", "delay", "backend"),
    [(1000, 0, "fast"), (250, 0.007, "fast"), (1000, 0.04, "fast"), (500, 0.002, "pybullet")],
)
def test_each_candidate_is_what_stepping_gives_and_the_simulator_does_not_change(identified, rate, delay, backend):
    settings = {"control_rate": rate, "backend": backend, "imperfections": Imperfections(delay=delay, encoders=True)}
    (simulator, holding), (untouched, _) = (moving_simulator(identified, **settings) for _ in range(2))
    efforts = holding + 0.6 * identified.effort_limit * np.random.default_rng(0).normal(size=(SIMD_WIDTH + 1, 45, 7))
    q, dq = simulator.rollout(efforts)
    start = untouched.get_state()
    for candidate, sequence in enumerate(efforts):
        untouched.set_state(start)
        stepped = np.array([untouched.servo_jf(effort)[1:3] for effort in sequence])
        assert_allclose(np.stack([q[candidate], dq[candidate]], axis=1), stepped, rtol=0, atol=1e-9)
    untouched.set_state(start)
    assert_array_equal(simulator.servo_jf(holding)[1:], untouched.servo_jf(holding)[1:])


@pytest.mark.parametrize("efforts", [np.zeros((5, 7)), np.zeros((2, 5, 6)), np.full((1, 1, 7), np.nan)])
def test_bad_efforts_are_named(identified, efforts):
    with pytest.raises(InputError, match="efforts"):
        moving_simulator(identified)[0].rollout(efforts)


def test_synchronize_takes_a_whole_state_and_a_fraction(identified):
    simulator = Simulator(identified)
    state = simulator.reset(HOME)
    for arguments, word in (
        ((state.q, state.dq), "whole measured state"),
        ((state, state.dq), "weight"),
        ((state, 0), "weight"),
    ):
        with pytest.raises(InputError, match=word):
            simulator.synchronize(*arguments)


@pytest.mark.parametrize("every", [1, 3], ids=["every tick", "missing ticks"])
def test_a_synchronized_model_predicts_better_than_one_that_is_reset_to_each_measurement(identified, every):
    """The arm is heavier than the model, so that a model that is never corrected drifts away."""
    quiet = {"delay": 0.004, "noise_scale": 0}
    arm = Simulator(identified, control_rate=500, imperfections=Imperfections(mass_scale=1.01, **quiet))
    kept, restarted = (Simulator(identified, control_rate=500, imperfections=Imperfections(**quiet)) for _ in range(2))
    state = arm.reset(HOME)
    holding = kept.reset(HOME).effort
    swings = holding + 0.1 * identified.effort_limit * np.sin(np.arange(60 // every) * every / 6)[:, None]
    for effort in swings:
        kept.synchronize(state)
        kept.servo_jf(effort)
        for _ in range(every):
            state = arm.servo_jf(effort)
    kept.synchronize(state)
    restarted.reset(state.q, state.dq)
    plan = np.tile(holding, (1, 20, 1))
    truth = arm.rollout(plan)[0]
    errors = [abs(model.rollout(plan)[0] - truth)[..., :3].max() for model in (kept, restarted)]
    assert errors[0] < errors[1] / 5
