"""Plants that share an instruction, against each of them alone."""

import os
import subprocess
import sys

import numpy as np
import pytest

from psmlab.common.jit import kernel
from psmlab.common.lanes import SIMD_WIDTH
from psmlab.controllers import BUILT_IN
from psmlab.controllers.base import CompiledController
from psmlab.scenarios import Line
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import Experiment, FastBackend, execute
from psmlab.sim.compiled.batched_loop import BatchedLoop, batch_key
from psmlab.sim.loop import Loop
from psmlab.sim.loop.backend import OWN, Q
from psmlab.tuning.plants import SEARCHED, UNSEEN
from psmlab.tuning.trial import Task, Trial, experiment_for, run_trials

SHORT = scenario_content(Line(duration=1.5))


def started(experiment):
    loop = Loop(experiment, FastBackend())
    loop.start()
    return loop


@pytest.mark.parametrize("controller", BUILT_IN)
@pytest.mark.parametrize("first", [0, 1], ids=["lag", "circuit"])
def test_a_lane_gives_the_run_of_its_own_plant_and_seed(identified, controller, first):
    task = Task(scenarios=[SHORT], controller=controller, arm=identified.parameters)
    experiments = [experiment_for(Trial(task, {}, 0, UNSEEN, first + 2 * k)) for k in range(SIMD_WIDTH)]
    experiments = [each.following(experiments[0].trajectory) for each in experiments]
    lanes = BatchedLoop(list(map(started, experiments))).advance(10**6)
    for lane, experiment in enumerate(experiments):
        tip = identified.forward_kinematics(lanes[:, lane, OWN.start : OWN.start + 7])[:, :3, 3]
        assert abs(tip - execute(experiment, "fast").log["tip"][1:]).max() < 1e-9
    assert abs(lanes[:, 0, Q] - lanes[:, 1, Q]).max() > 1e-5


def test_a_result_does_not_depend_on_its_company_and_a_lane_stops_alone(identified):
    task = Task(scenarios=[SHORT], controller="computed-torque", arm=identified.parameters)
    trials = [Trial(task, {"kd": kd}, 0, SEARCHED, k) for k, kd in enumerate([25, 600, 30, 6e4, 20, 35, 1e300, 28, 22])]
    together = run_trials(trials)
    assert together == run_trials(trials[::-1])[::-1] == [trial.run() for trial in trials]
    assert [k for k, outcome in enumerate(together) if outcome.reason] == [1, 3, 6]
    assert together[1].reason == execute(experiment_for(trials[1]), "fast").reason


def test_a_users_own_kernel_runs_as_it_is_on_one_plant_at_a_time(identified):
    @kernel
    def stay(model, gains, memory, dt, q, dq, q_ref, dq_ref, ddq_ref, command):
        for j in range(7):
            command[0, j] = q_ref[j] if q_ref[j] > q[j] - 1 else q[j]

    class Mine(CompiledController):
        mode, law = "position", staticmethod(stay)

    assert batch_key(started(Experiment.of("line", "ik"))) and not batch_key(started(Experiment.of("line", Mine)))
    (outcome,) = run_trials([Trial(Task(scenarios=[SHORT], controller=Mine, arm=identified.parameters), {}, 0, 0, 0)])
    assert not outcome.reason and outcome.tip_rms_mm < 3


@pytest.mark.parametrize("count", [1, SIMD_WIDTH - 1, SIMD_WIDTH, 3 * SIMD_WIDTH + 1])
def test_a_batch_of_any_size_gives_what_its_samples_do_one_by_one(identified, count):
    q, dq, other = np.random.default_rng(count).uniform(identified.lower, identified.upper, (3, count, 7))
    for method, arguments in (
        (identified.inverse_dynamics, (q, dq, other)),
        (identified.forward_dynamics, (q, dq, other / 10)),
        (identified.mass_matrix, (q,)),
    ):
        np.testing.assert_allclose(method(*arguments), list(map(method, *arguments)), rtol=1e-9, atol=1e-12)


@pytest.mark.long
def test_a_processor_with_no_wide_vectors_gives_the_same(identified, cache):
    np.save("q.npy", q := np.random.default_rng(0).uniform(identified.lower, identified.upper, (5, 7)))
    program = (
        "import numpy as np; from psmlab.common.lanes import WIDTH; from psmlab.models import load_arm\n"
        "q = np.load('q.npy'); np.save('effort.npy', load_arm('identified').inverse_dynamics(q, q, q)); print(WIDTH)"
    )
    kernels = str(cache.mkdir("narrow-kernels"))
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": kernels}
    assert subprocess.check_output([sys.executable, "-c", program], env=plain, text=True) == "2\n"
    np.testing.assert_allclose(np.load("effort.npy"), identified.inverse_dynamics(q, q, q), atol=1e-12)
