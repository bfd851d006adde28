import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from pydantic import Field

from psmlab.common.errors import InputError
from psmlab.controllers import ComputedTorque, GainsFile
from psmlab.scenarios import Line
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import Imperfections, run
from psmlab.tuning import Budget, PlantFamily, tune
from psmlab.tuning.plants import SEARCHED, UNSEEN
from psmlab.tuning.trial import FAILED, Task, Trial, run_trial
from support import ROOT, start, wait_until

SHORT = Line(duration=1.5)
SMALL = Budget(generations=8, population=6, plants=2, unseen=2)
FLAGS = ("line", "--duration", 1.5, "--generations", 8, "--population", 6, "--plants", 2, "--unseen", 2)


@pytest.fixture(scope="module")
def tuned():
    return tune([SHORT], budget=SMALL, workers=1)


def test_tuned_gains_beat_their_start_and_the_stock_servo(tuned):
    (check,) = tuned.checks
    assert tuned.costs[-1] < tuned.costs[0] and not check.unstable and check.worst_mm < check.servo_median_mm / 2
    assert tuned.grade == "robust" and tuned.verdict.startswith("Robust. All 2 runs")


def test_the_margins_hold_in_pybullet_and_are_not_far_too_low(tuned):
    def rings(factor=1.0, delay=0.0):
        gains = {name: factor * np.array(tuned.gains[name]) for name in ("kp", "kd", "ki")}
        flaws = Imperfections(delay=0.003 + delay, encoders=True)
        result = run(SHORT, arm="identified", gains=gains, control_rate=500, imperfections=flaws)
        return not result.ok or abs(np.diff(result.log["effort"][-100:], axis=0) / result.arm.effort_limit).max() > 0.1

    assert not rings(factor=tuned.gain_margin / 1.1) and rings(factor=2 * tuned.gain_margin)
    assert not rings(delay=tuned.delay_margin - 0.001) and rings(delay=2 * tuned.delay_margin + 0.004)


def test_plants_are_seeded_within_their_spread_and_unseen_ones_are_new(identified):
    def masses(stream, index):
        return PlantFamily().plant(identified, stream, index)[0].model.inertia[:, 0] / identified.model.inertia[:, 0]

    seen = np.array([masses(SEARCHED, k) for k in range(10)])
    assert 0.8 <= seen.min() < 0.82 and 1.18 < seen.max() <= 1.2 and (seen[0] == masses(SEARCHED, 0)).all()
    assert not np.isin(masses(UNSEEN, 0), seen).any()
    assert {PlantFamily().plant(identified, UNSEEN, k)[1].delay for k in range(3)} == {0.001, 0.002, 0.003}


def test_a_diverging_run_is_a_bad_score_and_sooner_is_worse(identified):
    task = Task(scenarios=[scenario_content(SHORT)], controller="computed-torque", arm=identified.parameters)
    fine, unstable, wild = (run_trial(Trial(task, {"kd": kd}, 0, SEARCHED, 0)) for kd in (100, 600, 60_000))
    assert fine.cost < 0 and not fine.reason and FAILED < unstable.cost < wild.cost


def test_gains_that_cannot_work_get_a_plain_verdict(psmlab):
    arguments = (
        "--gain",
        "kd=1e6",
        "--generations",
        1,
        "--population",
        4,
        "--plants",
        1,
        "--unseen",
        1,
        "--workers",
        1,
    )
    result = psmlab("tune", "line", *arguments, "--out", "g.toml", "--json", expect=1).json
    assert result["grade"] == "unstable" and "do not take these gains to hardware" in Path("g.html").read_text()


def test_a_killed_search_resumes_to_the_same_gains(psmlab, tuned):
    process, checkpoint = start("tune", *FLAGS, "--workers", 1, "--out", "g.toml"), Path("g.search.json")
    wait_until(lambda: checkpoint.exists() and len(json.loads(checkpoint.read_text())["costs"]) >= 2)
    process.kill()
    process.communicate()
    assert "other settings" in psmlab("tune", *FLAGS, "--seed", 1, "--out", "g.toml", expect=2).err
    result = psmlab("tune", *FLAGS, "--workers", 2, "--out", "g.toml", "--json").json
    assert result["resumed"] >= 2 and result["gains"] == tuned.gains and not checkpoint.exists()

    psmlab("run", "line", "--gains", "g.toml", "--backend", "fast", "--out", "r", "--no-report")
    used = json.loads(Path("r/run.json").read_text())["settings"]
    assert (used["arm"]["name"], used["control_rate"], used["imperfections"]["delay"]) == ("identified", 500, 0.003)
    assert used["gains"] == GainsFile.read("g.toml").gains == tuned.gains


def test_a_cluster_gives_the_same_result_though_a_worker_is_killed(tuned):
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        killed = []

        def kill_one(share, text):
            if text.startswith("generation 3"):
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], signal.SIGKILL)

        result = tune([SHORT], budget=SMALL, cluster=cluster.scheduler_address, progress=kill_one)
    assert killed and (result.gains, result.verdict) == (tuned.gains, tuned.verdict)
    assert result.costs == pytest.approx(tuned.costs, rel=1e-12)


def test_a_users_controller_can_be_tuned_in_other_processes():
    budget = Budget(generations=2, population=4, plants=1, unseen=1)
    result = tune([Line(duration=1)], f"{ROOT}/examples/my_controller.py:MyController", budget=budget, workers=2)
    assert set(result.gains) == {"kp", "kd", "ki"} and result.gains != result.start and not result.checks[0].unstable


def test_a_bound_on_a_users_gain_does_not_end_the_search():
    class Bounded(ComputedTorque):
        class Gains(ComputedTorque.Gains):
            share: float = Field(default=0.95, le=1)

    result = tune(
        [Line(duration=1)], Bounded, budget=Budget(generations=2, population=6, plants=1, unseen=1), workers=1
    )
    assert result.gains["share"] <= 1 and not result.checks[0].unstable


def test_ik_has_nothing_to_tune():
    with pytest.raises(InputError, match="no gains to tune"):
        tune([SHORT], "ik")
