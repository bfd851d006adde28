"""The linearised plant against the simulator, and `response` against eigenvalues."""

import control
import linear_laws
import numpy as np
import pytest

from psmlab.analysis import linearise
from psmlab.common.errors import InputError
from psmlab.controllers import Controller
from psmlab.models import Arm
from psmlab.models.geometry import HOME, JOINT_SCALE
from psmlab.scenarios import Trajectory
from psmlab.sim import Experiment, Imperfections, execute
from support import LABS, with_amplifiers

POSE = np.array([0.4, -0.5, 0.16, 0.7, 0.3, -0.4, 0.5])


@pytest.mark.long
@pytest.mark.parametrize("backend", ["fast", "pybullet"])
@pytest.mark.parametrize(("drives", "delay"), [("ideal", 0), ("lag", 0), ("lag", 0.003), ("circuit", 0.005)])
def test_it_answers_a_small_step_of_effort_as_the_frictionless_simulator_does(
    identified, ideal, drives, delay, backend
):
    real = with_amplifiers(identified, LABS["jhu-slow"].replace(form="circuit")) if drives == "circuit" else identified
    arm = Arm((ideal if drives == "ideal" else real).parameters.replace(friction={}))
    t, start = np.arange(801) * 0.001, 400
    holding = arm.effort_along(t[:2], [POSE] * 2, *np.zeros((2, 2, 7)))[0]
    path = Trajectory(t, np.tile(POSE, (len(t), 1)), *np.zeros((2, len(t), 7)))

    def simulated(step):
        class Stepping(Controller):
            def step(self, state, reference):
                return holding + step * (state.t > t[start] - 1e-9)

        flaws = Imperfections(delay=delay, noise_scale=0)
        log = execute(Experiment.of("step", Stepping, arm=arm, imperfections=flaws).following(path), backend).log
        return np.hstack([log["q"], log["dq"]])[start:]

    alone, plant = simulated(0), control.ss(*linearise(arm, POSE, delay=delay))
    for step in np.diag(1e-3 * JOINT_SCALE * np.diag(arm.mass_matrix(POSE) + arm.apparent_inertia)):
        linear = control.forced_response(plant, t[: len(alone)], np.outer(step, np.ones(len(alone)))).outputs.T
        error = simulated(step) - alone - linear
        for part in (slice(7), slice(7, 14)):
            assert abs(error[:, part] / JOINT_SCALE).max() < 0.01 * abs(linear[:, part] / JOINT_SCALE).max()


def test_bad_input_is_named():
    for q, delay, message in [(HOME, 3, "in seconds"), ([2] * 7, 0, "cannot rest"), ([HOME] * 2, 0, "one pose")]:
        with pytest.raises(InputError, match=message):
            linearise("identified", q, delay=delay)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1000, 1012))
def test_a_random_linear_law_is_unstable_where_its_eigenvalues_say_so(seed):
    rate, response = linear_laws.judged(seed)
    assert (response.grade == "unstable") == (rate > 0), (rate, response.verdict)


def test_a_law_that_is_stable_but_too_soft_for_the_circle_is_marginal():
    rate, response = linear_laws.judged(184)
    assert rate < 0 and response.grade == "marginal" and "too soft: on circle, the run is stopped" in response.verdict


@pytest.mark.long
@pytest.mark.parametrize("seed", [3073, 3250])
def test_slow_modes_that_decay_neither_hide_one_that_grows_nor_pass_for_one(seed):
    rate, response = linear_laws.judged(seed)
    assert (response.grade == "unstable") == (rate > 0) == (seed == 3250)


@pytest.mark.long
def test_a_pole_that_takes_hours_to_double_is_found():
    rate, response = linear_laws.judged(4139)
    assert 0 < rate < 1e-4 and response.unstable
