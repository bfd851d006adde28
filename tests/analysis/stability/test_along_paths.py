"""Laws that are unstable only somewhere along a path, and laws with noise of their own."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

from psmlab.analysis import measure_response
from psmlab.analysis.stability.along_paths import check_along_paths
from psmlab.analysis.stability.law_traits import LawTraits, inspect_law
from psmlab.analysis.stability.response import measure_pose
from psmlab.common.errors import InputError
from psmlab.controllers import Controller
from psmlab.hardware.client.rehearsal import rehearse
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint
from psmlab.sim import Experiment, Imperfections, execute
from support import SAMPLES

FILE = SAMPLES / "inputs/operational_space_laws.py"
LAWS = runpy.run_path(str(FILE))
LATE = {"arm": "identified", "control_rate": 250, "imperfections": Imperfections(delay=0.002)}
SWING = PointToPoint(end=(0.5, 0.3, 0.12, 0, 0, 0), duration=1)


class Pd(Controller):
    """A sound law, to which a subclass adds something on the pitch."""

    kp, kd = np.array([[60, 75, 480, 0.2, 0.4, 0.3, 0.15], [4.5, 6, 36, 0.01, 0.028, 0.016, 0.008]])

    def step(self, state, reference):
        effort = self.kp * (reference.q - state.q) + self.kd * (reference.dq - state.dq)
        effort[1] += self.extra(state, reference)
        return effort + self.model.inverse_dynamics(*reference)

    def extra(self, state, reference):
        return 0.0


def undamped_where(condition):
    class Undamped(Pd):
        def extra(self, state, reference):
            return -7 * (reference.dq - state.dq)[1] if condition(state, reference) else 0.0

    return Undamped


def along(law, scenario=SWING):
    experiment = Experiment.of(scenario, law, **LATE)
    return check_along_paths({"the path": experiment}, inspect_law([experiment]))


@pytest.mark.long
def test_a_pose_that_the_circle_crosses_quickly_is_found_and_named(psmlab):
    flags = ("--controller", f"{FILE}:UnstableAtOnePose", "--control-rate", 250, "--delay", 0.002)
    found = psmlab("response", "circle", *flags, "--pose", "0,0,0.12,0,0,0,0", "--out", "r.html", "--json", expect=1)
    yaw = float(found.json["verdict"].partition("of circle (joints ")[2].partition(",")[0])
    assert found.json["grade"] == "unstable" and abs(yaw - 0.25) < 0.03
    assert "weakest point along the paths" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("condition", "where"),
    [
        (lambda state, reference: abs(reference.q[1] - 0.17) < 0.006, "held still"),
        (lambda state, reference: abs(state.q[0] - 0.21) < 0.008, "held still"),
        (lambda state, reference: reference.dq[0] > 0.92, "moving"),
        (lambda state, reference: 0.4 < state.dq[0] < 0.46, "moving"),
    ],
    ids=["reference pose", "measured pose", "top speed", "band of speeds"],
)
def test_an_instability_too_brief_to_show_in_a_run_is_found(condition, where):
    law = undamped_where(condition)
    assert execute(Experiment.of(SWING, law, **LATE), "fast").ok
    unstable = along(law).weakest.unstable
    assert unstable.joint == 1 and unstable.where.startswith(where)


def test_an_integral_gain_that_is_briefly_negative_is_found():
    class Integrates(Pd):
        integral = 0.0

        def extra(self, state, reference):
            sign = -1 if abs(reference.q[1] - 0.1) < 0.01 else 1
            self.integral += sign * 100 * (reference.q - state.q)[1] * self.dt
            return self.integral

    found = along(Integrates).weakest
    assert found.unstable and found.pose[1] == pytest.approx(0.1, abs=0.01)


def test_the_speeds_that_are_covered_are_those_of_the_path():
    slow = along(undamped_where(lambda state, reference: reference.dq[0] > 1))
    assert not slow.weakest.unstable
    assert slow.speeds == pytest.approx(15 / 8 * np.array([0.5, 0.3, 0, 0, 0, 0, 0]), abs=1e-3)  # a quintic's peak
    assert "yaw 0.94 rad/s, pitch 0.56 rad/s, with the other joints at rest. Faster motion was not" in slow.covers()


@pytest.mark.long
def test_the_rehearsal_refuses_a_law_that_is_unstable_at_one_pose():
    law = undamped_where(lambda state, reference: abs(reference.q[1] - 0.17) < 0.006)
    with pytest.raises(InputError, match=r"Unstable.*held still"):
        rehearse(Experiment.of(SWING, law, **LATE), 1000)


class Seeded(Pd):
    def reset(self, state, reference):
        self.random = np.random.default_rng(0)

    def extra(self, state, reference):
        return 0.01 * self.random.normal()


class SeededAnew(Seeded):
    """It stands for an unseeded generator, but gives the same test every time."""

    def reset(self, state, reference):
        self.random = np.random.default_rng(next(self.seeds))


@pytest.fixture(autouse=True)
def seeds_from_zero():
    SeededAnew.seeds = itertools.count()


@pytest.mark.parametrize(
    ("law", "repeatable", "random"),
    [(Pd, True, False), (Seeded, True, True), (SeededAnew, False, True), (LAWS["Stochastic"], False, True)],
)
def test_a_law_is_found_to_be_repeatable_or_random(law, repeatable, random):
    assert inspect_law([Experiment.of(SWING, law, **LATE)]) == LawTraits(
        repeatable=repeatable, random=random, in_python=True
    )


@pytest.mark.long
def test_a_noisy_law_gets_the_margins_of_the_same_law_without_its_noise():
    quiet = measure_pose(Experiment.of(SWING, Pd, **LATE), np.array(HOME)).margins[1]
    noisy = measure_response(Experiment.of(SWING, SeededAnew, **LATE), [HOME], scenarios=[SWING])
    assert noisy.grade != "unstable" and "not repeatable" in noisy.verdict
    assert noisy.joints[1].phase_margin_deg == pytest.approx(quiet.phase_margin_deg, abs=2)
    assert noisy.joints[1].peak_sensitivity == pytest.approx(quiet.peak_sensitivity, rel=0.05)
    assert noisy.joints[1].overshoot_percent == pytest.approx(quiet.overshoot_percent, abs=2)


def test_noise_does_not_hide_an_instability_along_the_path():
    class Both(SeededAnew, undamped_where(lambda state, reference: abs(reference.q[1] - 0.17) < 0.02)):
        def extra(self, state, reference):
            return SeededAnew.extra(self, state, reference) + super(Seeded, self).extra(state, reference)

    assert along(Both).weakest.unstable.joint == 1
