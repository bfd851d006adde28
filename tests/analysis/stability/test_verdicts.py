"""Loops whose margins look fine, against what long runs and an independent linear model say of them."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from psmlab.analysis import measure_response
from psmlab.analysis.stability.margins import Requirements
from psmlab.analysis.stability.response import standard_poses
from psmlab.common.errors import InputError, RunWarning
from psmlab.controllers import BUILT_IN
from psmlab.hardware.client.rehearsal import rehearse
from psmlab.models.geometry import HOME
from psmlab.sim import Experiment, Imperfections, run
from psmlab.sim.loop.oscillation import oscillations
from support import SAMPLES

LAWS, WALL = f"{SAMPLES}/inputs/laws.py:", str(SAMPLES / "inputs/wall.toml")
LATE = {"arm": "identified", "control_rate": 500, "imperfections": Imperfections(delay=0.003)}


def judge(law, scenario="step", **gains):
    return measure_response(Experiment.of(scenario, LAWS + law, gains=gains, **LATE), [HOME])


@pytest.mark.parametrize(("law", "gains"), [("Pid", {}), ("Pid", {"ki": 300})])
def test_a_sound_law_is_robust_and_the_verdict_says_what_that_covers(law, gains):
    found = judge(law, **gains)
    assert found.grade == "robust" and found.covers in found.verdict
    assert all(words in found.covers for words in ("1 pose", "large steps and circle", "80% and 120%", "free space"))


def test_a_soft_law_that_the_wrong_friction_takes_off_its_path_is_stable_and_said_to_stray():
    found = measure_response(
        Experiment.of("line", gains={"kp": 25, "kd": 10, "ki": 0}, **LATE), [HOME], friction_spread=0.6
    )
    assert found.grade != "unstable" and "stable but soft: on line with 60%" in found.verdict


@pytest.mark.long
@pytest.mark.parametrize(
    ("law", "gains", "rate"), [("Pid", {"ki": -10}, 0.033), ("Resonant", {}, 0.015), ("Resonant", {"f": 6}, 0.044)]
)
def test_a_slow_pole_is_found_with_its_rate(law, gains, rate):
    found = judge(law, **gains)
    assert found.grade == "unstable" and found.unstable.rate == pytest.approx(rate, rel=0.1)


def test_a_limit_cycle_of_friction_compensation_is_named_as_a_long_run_shows_it():
    with pytest.warns(RunWarning, match="lasting oscillation: jaw swings by 4"):
        log = run("line", LAWS + "MeasuredFriction", gains={"share": 2}, backend="fast", **LATE).log
    found = judge("MeasuredFriction", "line", share=2)
    assert found.grade == "unstable" and "Hz" in found.verdict
    assert found.nonlinear_checks.failure.oscillation.size == pytest.approx(np.ptp(log["q"][-1000:, 6]), rel=0.1)
    assert "20% less friction" in judge("MeasuredFriction").verdict


def test_a_law_that_fails_only_in_motion_is_unstable():
    assert "on circle, the run is stopped at 1.7" in judge("AdaptiveFriction").verdict


@pytest.mark.long
def test_a_law_that_bounces_off_a_wall_is_unstable_there(psmlab):
    flags = ("--controller", LAWS + "Admittance", "--control-rate", 500, "--delay", 0.003, "--json")
    found = psmlab("response", WALL, *flags, "--pose", "0,0,0.12,0,0,0,0", "--out", "r.html", expect=1).json
    assert "in contact too" in found["covers"] and "What failed" in Path("r.html").read_text()
    ran = psmlab("run", WALL, *flags, "--arm", "identified", "--backend", "fast", "--no-report").json
    assert ran["status"] == "ok" and "lasting oscillation" in ran["oscillation"]


def test_the_downward_gain_margin_is_where_the_loop_fails():
    """By Routh, s^3 + k (40 s^2 + 330 s + 8000) is stable above k = 0.606."""
    experiment = Experiment.of("step", gains={"kp": 330, "kd": 40, "ki": 8000}, **LATE)
    found = measure_response(experiment, [HOME])
    assert found.grade == "marginal" and "gain margin of 2 is missed" in found.verdict
    margin = found.margins.downward_gain_margin
    weaker = [experiment.varied(imperfections=Imperfections(delay=0.003, effort_scale=k * margin)) for k in (0.9, 1.2)]
    assert 0.55 < margin < 0.7 and [bool(measure_response(one, [HOME]).unstable) for one in weaker] == [True, False]


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "law", "gains"),
    [
        ("line", "Pid", {"ki": -10}),
        ("line", "Resonant", {}),
        ("line", "MeasuredFriction", {"share": 2}),
        ("line", "MeasuredFriction", {}),
        ("circle", "AdaptiveFriction", {}),
        (WALL, "Admittance", {}),
    ],
)
def test_the_rehearsal_refuses_what_is_not_stable(scenario, law, gains):
    with pytest.raises(InputError, match="Unstable"):
        rehearse(Experiment.of(scenario, LAWS + law, gains=gains, **LATE), 1000)


@pytest.mark.long
@pytest.mark.parametrize("controller", BUILT_IN)
def test_no_built_in_controller_oscillates_with_its_defaults(arm, controller):
    found = measure_response(Experiment.of("step", controller, arm=arm))
    assert found.grade != "unstable", found.verdict


@pytest.mark.parametrize(
    ("error", "lasts"),
    [
        (lambda t: 0.01 * np.sin(20 * t), True),
        (lambda t: 0.01 * np.sin(20 * t) * np.exp(-t), False),
        (lambda t: 0.0005 * np.sin(20 * t), False),
    ],
)
def test_an_oscillation_lasts_unless_it_dies_away_or_is_tiny(error, lasts):
    t = np.arange(0, 6, 0.002)
    q = np.outer(error(t), np.eye(7)[1])
    found = [one[:3] for one in oscillations({"t": t, "q": q, "q_ref": 0 * q, "dq_ref": 0 * q})]
    assert found == [pytest.approx((1, 0.02, 20 / (2 * np.pi)), rel=0.01)] * lasts


def test_a_near_miss_is_not_rounded_away_and_its_pose_is_named():
    experiment = Experiment.of("step", arm="identified")
    found = measure_response(experiment, standard_poses(experiment.plant))
    least = found.margins.phase_margin_deg
    missed = replace(found, requirements=Requirements(phase_margin=round(least + 0.006, 2))).verdict
    asked, has, pose = re.search(r"phase margin of (\S+) deg is missed .*? has (\S+) deg in pose (\d)", missed).groups()
    assert float(has) <= least < float(asked) and f"phase margin {has} deg" in missed
    assert min(margins.phase_margin_deg for margins in found.poses[int(pose) - 1].margins) == least
