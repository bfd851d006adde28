"""Fitting amplifiers and servo gains, and fitting the part of an arm that was recorded."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, filtfilt, lsim

from psmlab.analysis import save_run
from psmlab.files.csv_out import write_numbers
from psmlab.identification import identify, load_samples
from psmlab.identification.evidence.samples import prepare
from psmlab.identification.fitting.servo import estimate_servo
from psmlab.models import JOINT_NAMES, Arm, load_arm
from psmlab.models.amplifiers import TYPICAL_AMPLIFIERS
from psmlab.recordings import Recording, read_recording
from psmlab.sim import Imperfections, run
from support import LABS, brisk_motion, with_amplifiers


@pytest.fixture(scope="module")
def secret(identified):
    return with_amplifiers(Arm(identified.parameters.scaled(masses=1.1, friction=1.3)), LABS["jhu-slow"])


@pytest.fixture(scope="module")
def recorded(secret):
    return run(
        brisk_motion(), "ik", arm=secret, backend="fast", imperfections=Imperfections(encoders=True, delay=0.002)
    )


def table(path, log, signals, joints=7):
    """A CSV of the first `joints` of some logged signals, each under a prefix."""
    header = [prefix + name for prefix in signals for name in JOINT_NAMES[:joints]]
    write_numbers(
        path, ["t", *header], np.column_stack([log["t"], *(log[key][:, :joints] for key in signals.values())])
    )
    return path


MEASURED = {"": "q", "dq_": "dq", "effort_": "effort"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("lab", "controller", "rate", "export"),
    [
        ("wpi-quick", "ik", 250, None),
        ("jhu-slow", "computed-torque", 250, None),
        ("wpi-quick", "ik", 250, "log.csv"),
        ("jhu-slow", "ik", 500, "bag"),
    ],
)
def test_a_known_amplifier_is_found_within_a_tenth(psmlab, identified, lab, controller, rate, export):
    flaws = Imperfections(encoders=True, delay=0.002)
    result = run(
        brisk_motion(),
        controller,
        arm=with_amplifiers(identified, LABS[lab]),
        backend="fast",
        control_rate=rate,
        imperfections=flaws,
    )
    save_run(result, "r", report=False)
    if export:
        psmlab("export", "r", "--out", export)
    psmlab("identify", export or "r", "--out", "mine.toml", "--no-report")
    found = load_arm("mine.toml").parameters
    assert len(found.amplifiers.fitted) == 7
    assert_allclose(found.amplifiers.lag, LABS[lab].lag, rtol=0.1)
    assert_allclose(found.amplifiers.back_emf, LABS[lab].back_emf, atol=0.1)
    assert_allclose(found.drives.velocity_noise, identified.parameters.drives.velocity_noise, rtol=0.1)


@pytest.mark.long
def test_commands_and_servo_gains_tell_it_too_unless_the_gains_are_wrong(psmlab, recorded, tmp_path):
    table(tmp_path / "log.csv", recorded.log, MEASURED)
    table(tmp_path / "sent.csv", recorded.log, {"": "command", "dq_": "dq_ref"})
    flags = ("identify", "log.csv", "--no-report", "--json")
    found = psmlab(*flags, "--commands", "sent.csv").json["amplifiers"]
    assert len(found["fitted"]) == 7
    assert_allclose(found["lag"], LABS["jhu-slow"].lag, rtol=0.1)
    wrong, alone = psmlab(*flags, "--commands", "sent.csv", "--servo", "2021-12").json, psmlab(*flags).json
    assert "add --servo 2023-08" in " ".join(wrong["notes"]) and "keep typical values" in alone["notes"][-1]
    for result in (wrong, alone):
        assert not result["amplifiers"]["fitted"] and result["amplifiers"]["lag"] == list(TYPICAL_AMPLIFIERS.lag)


def test_ideal_drives_are_found_to_be_ideal(ideal):
    save_run(run(brisk_motion(), "ik", arm=ideal, backend="fast", control_rate=250), "r", report=False)
    found = identify([load_samples("r")]).arm.parameters
    assert found.amplifiers.ideal and len(found.amplifiers.fitted) == 7


def test_a_command_that_is_mostly_noise_tells_nothing(recorded):
    log, noise = recorded.log, np.random.default_rng(0).normal(size=recorded.log["q"].shape) * [30, 0, 0, 0, 0, 0, 0]
    recording = Recording(
        "f", log["t"], q=log["q"], dq=log["dq"], effort=log["effort"], commanded_effort=log["commanded_effort"] + noise
    )
    result = identify([prepare(recording)])
    assert "cannot tell the amplifiers of yaw, which keep typical" in result.notes[-1]
    assert result.arm.parameters.amplifiers.lag[:2] == (TYPICAL_AMPLIFIERS.lag[0], pytest.approx(0.014, rel=0.1))


@pytest.mark.parametrize(
    ("joints", "said"), [(3, "The wrist was still or not recorded"), (6, "The jaw was still or not")]
)
def test_what_was_recorded_is_fitted_and_the_rest_is_the_priors(psmlab, identified, secret, tmp_path, joints, said):
    log = run(brisk_motion(joints), "ik", arm=secret, backend="fast", control_rate=500).log
    table(tmp_path / "part.csv", log, MEASURED | {"commanded_effort_": "commanded_effort"}, joints)
    result = psmlab("identify", "part.csv", "--validate", "part.csv", "--out", "mine.toml", "--json").json
    found, states = load_arm("mine.toml"), [log[key] for key in ("t", "q_ref", "dq_ref", "ddq_ref")]
    truth = secret.effort_along(*states)
    error = np.linalg.norm(found.effort_along(*states) - truth, axis=0) / np.linalg.norm(truth, axis=0)
    assert result["joints"] == joints and said in " ".join(result["notes"]) and error[:joints].max() < 0.05
    ours, prior = found.parameters, identified.parameters
    assert_allclose(ours.friction["jaw"].coulomb, prior.friction["jaw"].coulomb, atol=1e-5)
    assert len(ours.amplifiers.fitted) == (3 if joints == 3 else 7) and said in (tmp_path / "mine.html").read_text()
    if joints == 3:
        assert (
            ours.friction["disc_2"] == prior.friction["disc_2"]
            and ours.amplifiers.lag[3:] == TYPICAL_AMPLIFIERS.lag[3:]
        )
        assert_allclose(found.model.inertia[8:], identified.model.inertia[8:], atol=1e-15)


def test_jhus_amplifiers_from_half_its_bag_predict_the_other_half(data):
    """The prediction is SciPy's, apart from our simulation."""
    whole = read_recording(data / "jhu/psm2.bag", with_commands=True)
    half, signals = len(whole.t) // 2, ("t", "q", "dq", "effort", "commanded_effort")
    found = identify([prepare(replace(whole, **{key: getattr(whole, key)[:half] for key in signals}))]).arm
    t, smooth = np.linspace(0, whole.t[-1], len(whole.t)), butter(4, 20, fs=100)
    for j, most in enumerate((12, 6, 6)):
        commanded, speed, real = (
            np.interp(t, whole.t, x[:, j]) for x in (whole.commanded_effort, whole.dq, whole.effort)
        )
        lagging = [found.parameters.amplifiers.lag[j], 1]
        ours = lsim(([1], lagging), commanded, t)[1] - lsim(([found.apparent_inertia[j, j], 0], lagging), speed, t)[1]
        ours, real = filtfilt(*smooth, [ours, real])[:, half:]
        assert 100 * np.linalg.norm(ours - real) / np.linalg.norm(real) <= most


def test_jhus_bag_gives_an_arm_and_its_servos_gains(data):
    samples = load_samples(data / "jhu/psm2.bag")
    result, servo = identify([samples]), estimate_servo(samples)
    assert result.joints == 6 and result.training.percent.mean() < 17 and result.arm.parameters.fit_for_hardware
    assert_allclose([servo.kp, servo.kd], [(200, 200, 8000), (9, 9, 300)], rtol=0.02)
