import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, filtfilt

from psmlab.analysis import save_run
from psmlab.common.errors import InputError
from psmlab.identification import design_excitation, identify, load_samples, score
from psmlab.identification.evidence.samples import prepare
from psmlab.identification.fitting.prior import nominal_parameters
from psmlab.identification.fitting.regressor import BaseParameters, States, regressor, slips_of, to_vector
from psmlab.identification.validating.checks import added_load, closed_loop_score
from psmlab.models import Arm, load_arm
from psmlab.models.maths.inertial import pseudo_inertia
from psmlab.recordings import FileOptions, Recording
from psmlab.sim import Imperfections, run
from support import brisk_motion, random_joints

WANG = np.array([9.3, 17.8, 19.1, 13.4, 23.9, 21.3, 26.4])
WPI = FileOptions(layout="wpi")


@pytest.fixture(scope="module")
def secret(identified):
    return Arm(identified.parameters.scaled(masses=1.2, friction=0.7))


@pytest.fixture(scope="module")
def recorded(secret):
    flaws = Imperfections(encoders=True, velocity_noise=0.2)
    return run(brisk_motion(cycles=2), "ik", arm=secret, backend="fast", control_rate=500, imperfections=flaws)


def signals(result):
    return {key: result.log[key].copy() for key in ("q", "dq", "effort")}


def test_the_regressor_times_the_parameters_is_the_effort(identified, recorded):
    t, q, dq, ddq = (recorded.log[key][::20] for key in ("t", "q_ref", "dq_ref", "ddq_ref"))
    y, theta = regressor(identified, States(q, dq, ddq, slips_of(identified, q))), to_vector(identified)
    at_motors = identified.effort_along(t, q, dq, ddq) @ identified.parameters.instrument.joints_from_actuators()
    base = BaseParameters.of(identified)
    assert_allclose(y @ theta, at_motors, atol=1e-12)
    assert_allclose(y[..., base.columns] @ (base.grouping @ theta), at_motors, atol=1e-9)
    assert len(base.columns) < len(theta) - 60


@pytest.mark.long
@pytest.mark.parametrize("method", ["convex", "wls", "ols"])
def test_a_run_gives_an_arm_that_works_as_arm_and_model(psmlab, secret, recorded, method):
    save_run(recorded, "recorded", report=False)
    result = psmlab(
        "identify",
        "recorded",
        "--validate",
        "recorded",
        "--method",
        method,
        "--out",
        "mine.toml",
        "--no-report",
        "--json",
    ).json
    noise = score(secret, load_samples("recorded")).percent  # what even the true arm leaves unexplained
    assert (result["training_percent"]["wls"] < 1.05 * noise).all()
    assert (result["validation_percent"]["arm"] < (noise + 1.5 if method == "ols" else 1.05 * noise)).all()
    assert "back_link.xx" in result["resolved"] and "finger_1.xy" in result["unresolved"]
    q = recorded.log["q"][::500]
    assert_allclose(
        load_arm("mine.toml").mass_matrix(q)[:, range(3), range(3)],
        secret.mass_matrix(q)[:, range(3), range(3)],
        rtol=0.03,
    )
    assert (
        psmlab(
            "run", "line", "--arm", "mine.toml", "--model", "mine.toml", "--no-report", "--backend", "fast", "--json"
        ).json["tip_rms_mm"]
        < 0.05
    )


@pytest.mark.parametrize("out", ["log.csv", "bag"])
def test_exported_logs_and_bags_are_read_as_the_run_is(psmlab, recorded, out):
    save_run(recorded, "recorded", report=False)
    psmlab("export", "recorded", "--out", out)
    assert_allclose(load_samples(out).effort, load_samples("recorded").effort, atol=1e-6)


def test_the_rate_comes_from_the_motion_and_a_wrong_one_is_refused(recorded):
    samples = prepare(Recording("f", **signals(recorded)))
    assert samples.rate == 500 and "using 500 Hz" in samples.notes[0]
    with pytest.raises(InputError, match=r"imply (499\.\d|500(\.\d)?) Hz, which contradicts the stated rate of 200 Hz"):
        prepare(Recording("f", **signals(recorded)), rate=200)


def without_rows(data, t):
    kept = np.r_[:2000, 2100 : len(data["q"])]
    return {key: value[kept] for key, value in (data | ({} if t is None else {"t": t})).items()}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (without_rows, r"gap of 0.202 s after t = 3.998 s"),
        (lambda data, t: without_rows(data, None), "gap after sample 2000"),
        (
            lambda data, t: data | {"effort": np.where(t[:, None] == t[70], np.nan, data["effort"])},
            "sample 71: the effort of yaw",
        ),
        (lambda data, t: data | {"effort": None}, "no joint efforts"),
        (lambda data, t: data | {"effort": 0 * data["effort"]}, "never changes"),
        (lambda data, t: data | {"effort": 1000 * data["effort"]}, "Check its units"),
        (lambda data, t: data | {"dq": data["dq"] * [1, 1, 1000, 1, 1, 1, 1]}, "velocity of insertion does not match"),
        (lambda data, t: data | {"t": t / 10}, "contradicts its times"),
        (lambda data, t: {key: value[1500:2000] for key, value in data.items()}, "needs at least 3 s"),
    ],
)
def test_bad_data_get_a_message_and_no_fit(recorded, spoil, message):
    with pytest.raises(InputError, match=message):
        identify([prepare(Recording("f", **spoil(signals(recorded), recorded.log["t"])))])


def test_too_little_motion_names_the_joints(psmlab):
    psmlab("run", "circle", "--arm", "identified", "--backend", "fast", "--out", "circle", "--no-report")
    assert re.search("Too little motion.*roll.*jaw.*psmlab excite", psmlab("identify", "circle", expect=2).err)


def test_a_poor_fit_says_so_and_is_kept_from_hardware(recorded):
    data = signals(recorded)
    result = identify([prepare(Recording("f", **data | {"effort": -data["effort"]}))])
    assert "The fit is poor" in result.warning and not result.arm.parameters.fit_for_hardware


def test_the_excitation_is_better_conditioned_and_within_limits(identified):
    found = design_excitation(identified, harmonics=3, cycles=1)
    path = found.scenario.plan(identified)
    assert found.condition < found.first_condition / 2
    assert (abs(path.dq).max(axis=0) <= 0.801 * identified.speed_limit).all() and abs(path.dq[[0, -1]]).max() < 1e-9
    assert identified.wrist_depth(path.q).min() > 0.045 and run(found.scenario, "ik", arm=identified, backend="fast").ok


def test_identified_is_physically_consistent(identified):
    assert all(np.linalg.eigvalsh(pseudo_inertia(link)).min() > 0 for link in identified.model.inertia)
    assert all(np.linalg.norm(link.center) < 0.55 for link in identified.parameters.links.values())
    assert np.linalg.eigvalsh(identified.mass_matrix(random_joints(identified, 20_000))).min() > 1e-5


def test_identified_beats_wang_et_al_by_their_protocol(data, identified):
    """The protocol is written out here, apart from our own filtering and scoring."""
    raw, coupling = np.loadtxt(data / "recordings/test.csv", delimiter=","), np.eye(7)
    coupling[4:, 4:] = [[1.0186, 0, 0], [-0.8306, 0.6089, 0.6089], [0, -1.2177, 1.2177]]
    x, v, measured = np.hsplit(filtfilt(*butter(6, 0.1696), raw, axis=0), 3)
    a = filtfilt(*butter(6, 0.1696), np.gradient(v, 0.005, axis=0), axis=0)
    predicted = (
        identified.effort_along(np.arange(len(x)) / 200, x @ coupling.T, v @ coupling.T, a @ coupling.T) @ coupling
    )
    percent = (
        100 * np.linalg.norm((predicted - measured)[200:1311], axis=0) / np.linalg.norm(measured[200:1311], axis=0)
    )
    assert (percent < WANG).all() and percent.mean() <= 12
    samples = load_samples(data / "recordings/test.csv", WPI)
    assert_allclose(score(identified, samples).percent, percent, atol=1e-6)
    assert (abs(closed_loop_score(identified, samples).percent - percent) <= 5).all()


@pytest.mark.long
def test_identified_is_the_fit_of_the_training_file_alone(data, identified):
    samples = load_samples(data / "recordings/train.csv", WPI, commands=data / "recordings/train_commands.csv")
    found = identify([samples], prior=load_arm(nominal_parameters(), servo="2016")).arm
    assert_allclose(score(found, samples).predicted, score(identified, samples).predicted, atol=1e-3)
    ours, shipped = found.parameters, identified.parameters
    assert ours.drives.velocity_noise == shipped.drives.velocity_noise
    for name in ("lag", "back_emf"):
        assert_allclose(getattr(ours.amplifiers, name), getattr(shipped.amplifiers, name), rtol=0.02)


@pytest.mark.long
def test_two_fits_differ_by_the_weight_that_was_added(data):
    fits = (
        identify([load_samples(data / f"recordings/{name}.csv", WPI)]).arm for name in ("no_payload", "payload_205g")
    )
    assert added_load(*fits)[1] == pytest.approx(0.095, rel=0.1)


def test_added_load_reads_a_known_weight(identified):
    loaded = Arm(identified.parameters.with_payload(0.205, "insertion_link"))
    assert_allclose(added_load(identified, loaded), (0.205, 0.205 * (0.4318 - 0.16)))
