import fcntl
import gc
import json
import os
import pickle
import signal
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from pydantic import Field
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from psmlab.analysis.stability.response import measure_pose, standard_poses
from psmlab.common.errors import InputError
from psmlab.controllers import ComputedTorque, GainsFile
from psmlab.models import Arm, load_arm
from psmlab.scenarios import Line
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import run
from psmlab.tuning import Budget, PlantFamily, Requirements, try_gains, tune
from psmlab.tuning.plants import EXTREME, HARSH, SEARCHED, UNSEEN
from psmlab.tuning.trial import FAILURE_COST, LoopTrial, Task, Trial, experiment_for, run_trial
from support import LABS, ROOT, start, wait_until, with_amplifiers

SHORT = Line(duration=1.5)
SMALL = Budget(generations=6, population=6, plants=1, unseen=2)
FLAGS = ("line", "--duration", 1.5, "--generations", 6, "--population", 6, "--plants", 1, "--unseen", 2)
TINY = ("line", "--duration", 1.5, "--generations", 1, "--population", 4, "--plants", 1, "--unseen", 1)


@pytest.fixture(scope="module")
def tuned(tmp_path_factory, worker_id):
    """Searched for once, by whichever of pytest's workers comes first."""
    base = tmp_path_factory.getbasetemp()
    with ((base if worker_id == "master" else base.parent) / "tuned.pickle").open("a+b") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        if not file.seek(0, os.SEEK_END):
            pickle.dump(tune([SHORT], budget=SMALL, workers=1), file)
        file.seek(0)
        return pickle.load(file)


@pytest.mark.long
def test_tuned_gains_beat_their_start_and_the_stock_servo(tuned):
    (check,) = tuned.checks
    assert tuned.costs[-1] < tuned.costs[0] and not check.unstable and check.worst_mm < check.servo_median_mm / 2
    assert tuned.grade == "robust" and tuned.verdict.startswith("Robust. All 2 runs")


def test_the_verdict_bounds_the_share_of_arms_that_may_miss(tuned):
    def among(plants, missing, by=0.01):
        loops = replace(tuned.loops, shortfalls=[by] * missing + [-0.1] * (plants - missing))
        loops = replace(loops, joints=[loops.margins._replace(peak_sensitivity=2 + 2 * by if missing else 2)] * 7)
        runs = tuned.checks[0].tuned[:1] * plants
        return replace(tuned.assessment, loops=loops, checks=[replace(tuned.checks[0], tuned=runs)])

    for plants, missing in ((1000, 0), (1000, 7), (12, 0), (12, 3)):
        assert binom.cdf(missing, plants, among(plants, missing).share_at_most) == pytest.approx(0.05)
    assert "requirement: 0 of 1,000. So with 95% confidence, at most 0.3%" in among(1000, 0).verdict
    assert among(1000, 7).verdict.startswith("Robust") and "7 of 1,000, by" in among(1000, 7).verdict
    assert among(1000, 11).grade == among(1000, 1, by=0.06).grade == among(12, 1).grade == "marginal"


@pytest.mark.long
def test_the_plant_family_and_the_requirements_may_be_given_as_dictionaries():
    family, requirements = {"max_delay": 0.002}, {"phase_margin": 35.0}
    assessment = try_gains([SHORT], family=family, requirements=requirements, plants=2, workers=1)
    assert assessment.task.family == PlantFamily(max_delay=0.002)
    assert assessment.task.requirements == Requirements(phase_margin=35.0)


# These four stand together, since workers that are idle for long end and have to start again.
@pytest.mark.long
def test_the_result_does_not_depend_on_the_number_of_workers(tuned):
    with threadpool_limits(2):  # as on a user's machine; `make test` has one
        one, two = (try_gains([SHORT], gains=tuned.gains, plants=20, workers=count) for count in (1, 2))
    assert one.checks == two.checks and one.loops.shortfalls == two.loops.shortfalls and one.verdict == two.verdict


@pytest.mark.long
def test_requirements_that_no_gains_can_meet_are_said_to_be_missed(psmlab):
    result = psmlab("tune", *TINY, "--phase-margin", 85, "--out", "g.toml", "--json").json
    assert result["grade"] == "marginal" and "found no gains that meet" in result["verdict"]
    assert "phase margin of 85 deg is missed" in GainsFile.read("g.toml").description
    assert "Stiffness and damping" in Path("g.html").read_text()


@pytest.mark.long
def test_a_users_own_scenario_class_is_tuned_on_as_itself(psmlab):
    class Raised(Line):
        def joint_motion(self, arm, t):
            return super().joint_motion(arm, t)._replace(ds=np.zeros((len(t), 6)))

    budget = Budget(generations=1, population=4, plants=1, unseen=1)
    own, plain = (tune([kind(duration=1)], budget=budget, workers=2).checks[0].worst_mm for kind in (Raised, Line))
    assert own > 3 * plain
    Path("mine.py").write_text("from psmlab.scenarios import Line\n\nclass Short(Line):\n    duration: float = 1.0\n")
    assert psmlab("tune", "mine.py:Short", *TINY[3:], "--workers", 2, "--json").json["checks"][0]["worst_mm"] == plain


@pytest.mark.long
def test_a_users_controller_can_be_tuned_in_other_processes():
    budget = Budget(generations=1, population=4, plants=1, unseen=1)
    result = tune(
        [Line(duration=1)],
        f"{ROOT}/examples/my_controller.py:MyController",
        start={"kp": 150, "ki": 200},
        control_rate=200,
        budget=budget,
        workers=2,
    )
    assert set(result.gains) == {"kp", "kd", "ki"} and result.start["ki"] == 200 and not result.checks[0].unstable


@pytest.mark.parametrize("gains", [{}, {"kp": 1e5}])
def test_a_plant_leaves_nothing_large_for_the_garbage_collector(gains):
    """The command line seldom lets it run."""

    def left_by(plants):
        task = Task(
            scenarios=[scenario_content(SHORT)], controller="computed-torque", arm=load_arm("identified").parameters
        )
        gc.collect()
        gc.disable()
        tracemalloc.start()
        try:
            for plant in plants:
                LoopTrial(task, gains, 0, UNSEEN, plant, rough=True).run()
            before = tracemalloc.get_traced_memory()[0]
            gc.collect()
            return before - tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()
            gc.enable()

    left_by([0])
    assert left_by(range(1, 11)) < 10 * 20_000


def test_the_quick_look_at_a_plant_finds_the_peak_of_a_sharp_resonance():
    family = PlantFamily(max_delay=0.005)
    settings = {"arm": load_arm("identified").parameters, "family": family, "control_rate": 250}
    task = Task(scenarios=[scenario_content(SHORT)], controller="computed-torque", **settings)
    experiment = experiment_for(Trial(task, {"kp": 200, "kd": 18, "ki": 300}, 0, HARSH, 132))
    quick, whole = (measure_pose(experiment, standard_poses(experiment.model)[0], rough=r) for r in (True, False))
    peak = whole.margins[0].peak_sensitivity
    assert abs(quick.diagonal_sensitivity[:, 0]).max() < 0.97 * peak
    assert quick.margins[0].peak_sensitivity == pytest.approx(peak, rel=0.005)


def test_the_margins_are_met_stated_and_stored(tuned):
    worst = tuned.loops.margins
    assert worst.gain_margin >= 2 and worst.phase_margin_deg >= 35
    assert worst.peak_sensitivity <= 2 and worst.overshoot_percent <= 30
    assert worst.describe() in tuned.verdict and "stiffer" not in tuned.verdict
    tuned.gains_file().write("g.toml")
    assert GainsFile.read("g.toml").margins == pytest.approx(worst.as_dict(), rel=1e-3)


def test_a_trial_of_the_tuned_gains_gives_the_tuners_own_figures(psmlab, tuned):
    tuned.gains_file().write("g.toml")
    found = psmlab("trial", *FLAGS[:3], "--unseen", 2, "--gains", "g.toml", "--workers", 1, "--out", "t.html", "--json")
    assert found.json["margins"] == tuned.loops.margins.as_dict() and found.json["grade"] == "robust"
    assert found.json["checks"][0]["median_mm"] == tuned.checks[0].median_mm and "Robust" in Path("t.html").read_text()
    start = try_gains([SHORT], gains=tuned.start, plants=2, workers=1)
    assert start.median_mm == pytest.approx(tuned.baselines["start"].median_mm, rel=1e-3)
    slow = psmlab("trial", *FLAGS[:3], "--unseen", 1, "--gain", "kd=600", "--workers", 1, "--no-report", expect=1)
    assert "Unstable" in slow.out


def test_a_start_that_meets_the_requirements_is_never_made_worse(tuned):
    again = tune([SHORT], start=tuned.gains, budget=SMALL.replace(generations=1), workers=1)
    assert again.grade == "robust" and again.assessment.median_mm <= tuned.assessment.median_mm


@pytest.mark.long
def test_the_verdict_says_what_the_margins_cost():
    strict = tune(
        [SHORT],
        budget=SMALL.replace(unseen=1),
        requirements=Requirements(peak_sensitivity=1.4),
        workers=1,
    )
    ratio = strict.assessment.median_mm / strict.baselines["start"].median_mm
    assert ratio > 1.1 and f"{ratio:.3g} times that of the starting gains, with which" in strict.verdict


def test_the_delay_margin_holds_in_pybullet_and_is_not_far_too_low(tuned, identified):
    def survives(extra):
        for index in range(SMALL.unseen):
            plant, flaws = PlantFamily().plant(identified, UNSEEN, index)
            late = flaws.replace(delay=flaws.delay + extra, friction_scale=0)
            settings = {"arm": plant, "model": Arm(identified.parameters.scaled(friction=0)), "control_rate": 500}
            if not run(Line(duration=4), gains=tuned.gains, imperfections=late, **settings).ok:
                return False
        return True

    assert survives(0.8 * tuned.delay_margin) and not survives(1.4 * tuned.delay_margin)


def test_the_family_spans_both_labs_unless_the_amplifiers_are_the_users_own(identified, ideal, blender):
    def plants(arm, stream=UNSEEN):
        return [PlantFamily().plant(arm, stream, k) for k in range(40)]

    def lags(arm):
        return np.array([plant.parameters.amplifiers.lag for plant, _ in plants(arm)])

    for arm in (identified, ideal):
        assert (lags(arm).min(axis=0)[:3] < (0.007, 0.007, 0.017)).all() and (
            lags(arm).max(axis=0)[:3] > (0.017, 0.014, 0.024)
        ).all()
        assert all(min(plant.parameters.drives.velocity_noise) > 0.5 for plant, _ in plants(arm))
    own = lags(with_amplifiers(identified, LABS["jhu-quick"].replace(fitted=["insertion"])))
    assert 0.0175 < own[:, 2].min() < 0.019 and 0.025 < own[:, 2].max() < 0.0265 and np.ptp(own[:, 0]) > 0.01
    modes = [mode.frequency for _, flaws in plants(identified) for mode in flaws.modes]
    assert len(modes) == 120 and 20 <= min(modes) < 22 and not lags(blender).any()
    for stream, forms in ((SEARCHED, {"lag"}), (EXTREME, {"lag"}), (UNSEEN, {"lag", "circuit"})):
        assert {plant.parameters.amplifiers.form for plant, _ in plants(identified, stream)} == forms


@pytest.mark.long
def test_the_arms_servo_is_tuned_and_written_as_the_dvrks_pid_file(psmlab):
    result = psmlab(
        "tune", *FLAGS, "--unseen", 100, "--controller", "ik", "--workers", 1, "--out", "pid.json", "--json"
    ).json
    stored = json.loads(Path("pid.json").read_text())
    assert (stored["$id"], stored["$version"]) == ("saw-controllers-pid.schema.json", "1")
    assert [(loop["index"], loop["pid_max_output"]) for loop in stored["pid"]] == [(k, -1) for k in range(7)]
    assert list(load_arm("identified", servo="pid.json").parameters.servo.kp) == result["gains"]["kp"]
    stock, ours = (
        psmlab("response", "--controller", "ik", *servo, "--no-report", "--json").json
        for servo in ((), ("--servo", "pid.json"))
    )
    assert stock["phase_margin_deg"] < 25 and ours["phase_margin_deg"] > 35


@pytest.mark.parametrize("moment", ["If this is stopped", "generation 1 ", "checking in PyBullet"])
@pytest.mark.long
def test_ctrl_c_ends_a_search_cleanly(moment):
    process = start("tune", *TINY, "--unseen", 6, "--workers", 2, "--out", "g.toml", start_new_session=True)
    next(line for line in process.stderr if moment in line)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 1 and "Ctrl-C" in err and "Traceback" not in err and not Path("g.toml").exists()


@pytest.mark.parametrize("flag", ["--plants", "--population", "--unseen", "--generations"])
def test_an_absurd_size_is_refused_at_once(psmlab, flag):
    assert "less than or equal to" in psmlab("tune", "line", flag, 10**9, expect=2).err


def test_plants_are_seeded_within_their_spread_and_unseen_ones_are_new(identified):
    def masses(stream, index):
        return PlantFamily().plant(identified, stream, index)[0].model.inertia[:, 0] / identified.model.inertia[:, 0]

    seen = np.array([masses(SEARCHED, k) for k in range(10)])
    assert 0.8 <= seen.min() < 0.82 and 1.18 < seen.max() <= 1.2 and (seen[0] == masses(SEARCHED, 0)).all()
    assert not np.isin(masses(UNSEEN, 0), seen).any()
    assert {PlantFamily().plant(identified, UNSEEN, k)[1].delay for k in range(3)} == {0.001, 0.002, 0.003}


def test_a_diverging_run_is_a_bad_score_and_sooner_is_worse(identified):
    task = Task(scenarios=[scenario_content(SHORT)], controller="computed-torque", arm=identified.parameters)
    fine, unstable, wild = (run_trial(Trial(task, {"kd": kd}, 0, SEARCHED, 0)) for kd in (30, 600, 60_000))
    assert fine.cost < 0 and not fine.reason and FAILURE_COST < unstable.cost < wild.cost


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


@pytest.mark.long
def test_a_killed_search_resumes_to_the_same_gains_on_a_cluster_that_loses_a_worker(psmlab, tuned):
    process, checkpoint = start("tune", *FLAGS, "--workers", 1, "--out", "g.toml"), Path("g.search.json")
    wait_until(lambda: checkpoint.exists() and len(json.loads(checkpoint.read_text())["costs"]) >= 2)
    process.kill()
    process.communicate()
    assert "other settings" in psmlab("tune", *FLAGS, "--seed", 1, "--out", "g.toml", expect=2).err
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=50
    ) as cluster:
        process = start("tune", *FLAGS, "--cluster", cluster.scheduler_address, "--out", "g.toml", "--json")
        wait_until(lambda: len(json.loads(checkpoint.read_text())["costs"]) >= 4, 200)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        result = json.loads(process.communicate()[0])
    assert result["verdict"] == tuned.verdict and result["cost"] == pytest.approx(tuned.costs[-1], rel=1e-12)
    assert result["resumed"] >= 2 and result["gains"] == tuned.gains and not checkpoint.exists()

    psmlab("run", "line", "--gains", "g.toml", "--backend", "fast", "--out", "r", "--no-report")
    used = json.loads(Path("r/run.json").read_text())["settings"]
    assert (used["arm"]["name"], used["control_rate"], used["imperfections"]["delay"]) == ("identified", 500, 0.003)
    assert used["gains"] == GainsFile.read("g.toml").gains == tuned.gains


def test_a_bound_on_a_users_gain_does_not_end_the_search():
    class Bounded(ComputedTorque):
        class Gains(ComputedTorque.Gains):
            share: float = Field(default=0.95, le=1)

    result = tune(
        [Line(duration=1)], Bounded, budget=Budget(generations=2, population=6, plants=1, unseen=1), workers=1
    )
    assert result.gains["share"] <= 1 and not result.checks[0].unstable


def test_a_servo_that_is_no_dvrks_is_not_tuned():
    with pytest.raises(InputError, match="no gains to tune"):
        tune([SHORT], "ik", arm="blender")
