"""Identification of an MTM: on a simulated arm whose parameters are known, and on a real arm's recordings."""

import mtm_protocol
import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.analysis import save_run
from psmlab.identification import design_excitation, identify, load_samples
from psmlab.identification.fitting.regressor import States, regressor, slips_of, to_vector
from psmlab.models import Arm, load_arm
from psmlab.models.maths.inertial import pseudo_inertia
from psmlab.models.mechanisms.mtm import MIRROR_SIGNS
from psmlab.models.mirror import mirrored
from psmlab.recordings import FileOptions
from psmlab.sim import run


@pytest.fixture(scope="module")
def secret():
    return Arm(load_arm("mtml").parameters.scaled(masses=1.1, friction=0.8).replace(springs={"wrist_pitch": 290}))


@pytest.fixture(scope="module")
def recorded(secret):
    motion = design_excitation(secret, cycles=1, harmonics=4).scenario
    return run(motion, "ik", arm=secret, backend="fast", control_rate=250)


def holding_efforts(arm, q):
    return np.array([arm.gravity(pose) + arm.friction_along(pose, np.zeros(7)) for pose in q])


def test_the_regressor_times_the_parameters_is_the_effort(secret, recorded):
    t, q, dq, ddq = (recorded.log[key][::20] for key in ("t", "q_ref", "dq_ref", "ddq_ref"))
    y = regressor(secret, States(q, dq, ddq, slips_of(secret, q)))
    at_motors = secret.effort_along(t, q, dq, ddq) @ mtm_protocol.JOINTS_FROM_MOTORS
    assert_allclose(y @ to_vector(secret), at_motors, atol=1e-12)
    assert (abs(at_motors) < 0.9 * secret.parameters.actuator_effort_limits()).all()


def test_the_designed_motion_gives_the_arm_that_made_it(psmlab, secret, recorded):
    save_run(recorded, "recorded", report=False)
    notes = psmlab("identify", "recorded", "--out", "mine.toml", "--no-report", "--json").json["notes"]
    found = load_arm("mine.toml")
    assert found.mechanism is secret.mechanism
    assert not found.parameters.fit_for_hardware and "The run was simulated" in notes[-1]
    assert found.parameters.springs["wrist_pitch"] == pytest.approx(290, rel=0.1)
    assert_allclose(found.parameters.amplifiers.lag[:6], secret.parameters.amplifiers.lag[:6], rtol=0.1)
    visited = recorded.log["q"]
    q = np.random.default_rng(0).uniform(visited.min(axis=0), visited.max(axis=0), (100, 7))
    assert (abs(holding_efforts(found, q) - holding_efforts(secret, q)) < 0.03 * secret.effort_limit).all()
    assert psmlab("validate", "recorded", "--arm", "mine.toml", "--no-report", "--json").json["grade"] == "good"


def test_another_kind_of_arm_is_refused(psmlab, recorded):
    save_run(recorded, "recorded", report=False)
    log = np.hstack([recorded.log[key] for key in ("q", "dq", "effort")])
    log[:, 3] += -2.5 - log[:, 3].min()  # only a left arm's platform turns so far
    np.save("log.npy", log)
    unnamed = "log.npy --columns q=1-7,dq=8-14,effort=15-21"
    for words, message in {
        "identify recorded --arm mtmr": "of the MTML, but the arm model is of the MTMR",
        "identify recorded --arm identified": "give it as --prior",
        "identify recorded --arm mtml --prior identified": "the same kind of arm",
        f"identify {unnamed}": "does not look like a recording of the PSM",
        f"identify {unnamed} --arm mtmr": "does not look like a recording of the MTMR",
        "validate recorded": "of an MTM, but the arm model is of a PSM",
        "force recorded": "applies only to a PSM",
        "excite --arm mtmr --stops 100": "applies only to a PSM",
    }.items():
        assert message in psmlab(*words.split(), expect=2).err, words


def test_the_left_arm_is_the_mirror_image_of_the_right_and_neither_is_for_hardware():
    right, left = load_arm("mtmr"), load_arm("mtml")
    assert_allclose(to_vector(left), to_vector(Arm(mirrored(right.parameters))))
    q, dq, ddq = np.random.default_rng(0).uniform(right.lower, right.upper, (3, 20, 7))
    assert_allclose(holding_efforts(left, MIRROR_SIGNS * q), MIRROR_SIGNS * holding_efforts(right, q), atol=1e-12)
    moving = left.inverse_dynamics(MIRROR_SIGNS * q, MIRROR_SIGNS * dq, MIRROR_SIGNS * ddq)
    assert_allclose(moving, MIRROR_SIGNS * right.inverse_dynamics(q, dq, ddq), atol=1e-3)  # but for one motor's inertia
    assert not right.parameters.fit_for_hardware and not left.parameters.fit_for_hardware


def test_mtmr_is_the_fit_of_the_training_file_alone(data):
    fitted = identify([load_samples(data / "mtm/train.csv", FileOptions(layout="wpi"), mechanism="mtmr")]).arm
    shipped = load_arm("mtmr")
    assert_allclose(to_vector(fitted), to_vector(shipped), rtol=1e-3, atol=1e-5)
    assert fitted.parameters.fit_for_hardware
    assert all(np.linalg.eigvalsh(pseudo_inertia(link)).min() > 0 for link in shipped.model.inertia)


def test_mtmr_predicts_a_real_arms_other_recording(psmlab, data):
    arm, test, commands = load_arm("mtmr", servo="2016"), data / "mtm/test.csv", data / "mtm/test_commands.csv"
    percent = mtm_protocol.prediction_error(arm, test)
    assert (percent < mtm_protocol.PUBLISHED).all() and percent.mean() <= 18.5
    assert mtm_protocol.closed_loop_error(arm, test, commands).mean() <= 21
    options = ("--arm", "mtmr", "--layout", "wpi", "--commands", commands, "--no-report", "--json")
    assert psmlab("validate", test, *options, "--servo", "2016").json["slow_percent"] < 21
    assert "add --servo 2016" in psmlab("validate", test, *options, expect=1).json["warning"]
