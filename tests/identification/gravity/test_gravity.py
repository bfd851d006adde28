"""`psmlab gravity`, on poses whose efforts come from RNEA, which shares nothing with the gc file's model."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from psmlab.common.errors import InputError
from psmlab.identification.gravity.design import design_poses, spread_poses
from psmlab.identification.gravity.fit import Score, fit_gravity
from psmlab.identification.gravity.poses import Poses, find_rests
from psmlab.identification.gravity.reading import read_poses
from psmlab.models import load_arm
from psmlab.models.dvrk.gc_file import read_gc_file
from psmlab.models.mechanisms.mtm import MIRROR_SIGNS

FRICTION = np.array([0.014, 0.026, 0.015, 0.03, 0.004, 0.003, 0])
NOISE = np.array([0.02, 0.04, 0.03, 0.007, 0.004, 0.003, 0])  # nearly a real arm's
STIFFNESS = np.array([40, 40, 40, 7, 1, 0.7, 1])


@pytest.fixture(scope="module")
def mtmr():
    return load_arm("mtmr")


def load(arm, q):
    """The arm's weight, the spring that balances its wrist, and cables on the yaw, the platform and the wrist's pitch."""
    cables = np.zeros_like(q)
    cables[:, 0], cables[:, 3], cables[:, 4] = 0.2 * q[:, 0], 0.02 * np.sin(q[:, 3]) + 0.01, -0.004 * q[:, 4] ** 2
    spring = [arm.friction_along(pose, np.zeros(7)) * (np.arange(7) == 4) for pose in q]
    return arm.gravity(q) + spring + cables


def record(arm, count=160, spread=1.0, noise=1.0):
    """Return the commands, the positions and the efforts of a servo that holds the designed poses."""
    q = design_poses(arm, count, spread)[1][:-1]
    effort = load(arm, q[1:]) + FRICTION * np.sign(np.diff(q, axis=0))
    effort += noise * NOISE * np.random.default_rng(0).normal(size=effort.shape)
    return q[1:] + effort / STIFFNESS, q[1:], effort


def save(q, effort, command=None, unit=""):
    signals = {"command": command, "q": q, "effort": effort}
    signals = {name: values for name, values in signals.items() if values is not None}
    header = [f"{name}{number}{'' if name == 'effort' else unit}" for name in signals for number in range(1, 8)]
    np.savetxt("poses.csv", np.hstack(list(signals.values())), delimiter=",", header=",".join(header), comments="")
    return "poses.csv"


def true_file(arm):
    """A file that is fitted to many poses without noise."""
    return fit_gravity(Poses.in_order("exact", *record(arm, 400, noise=0)[1:]), arm).gc


@pytest.mark.parametrize("hand", ["mtmr", "mtml"])
def test_the_written_file_has_the_true_load_and_friction_at_other_poses(psmlab, hand):
    arm = load_arm(hand)
    command, q, effort = record(arm)
    result = psmlab("gravity", save(q, effort, command), "--arm", hand, "--out", "gc.json", "--no-report", "--json")
    assert (result.json["poses"], result.json["left_out"], result.json["existing"]) == (160, [], None)
    assert result.json["held_out"]["rms"] == pytest.approx(NOISE[:6], rel=0.3)
    gc, other = read_gc_file(Path("gc.json")), spread_poses(arm, 300, seed=1)
    assert gc.arm_name == hand.upper() and gc.lower[6] == gc.upper[6] == 0
    for speed in (0.0, 1.0, -1.0):
        error = gc.torques(other, np.full_like(other, speed)) - load(arm, other) - speed * gc.ramp.ratio * FRICTION
        assert (np.sqrt(np.mean(error**2, axis=0))[:6] < 0.5 * NOISE[:6]).all()


def test_the_fit_stays_near_the_truth_far_outside_the_poses(mtmr):
    """The poses have a quarter of the shoulder's range. Plain least squares errs there by many N m."""
    gc = fit_gravity(Poses.in_order("narrow", *record(mtmr, spread=0.6)[1:]), mtmr).gc
    anywhere = np.random.default_rng(0).uniform(mtmr.lower, mtmr.upper, (500, 7)) * (np.arange(7) < 6)
    forward, backward = (gc.holding_torques(anywhere, np.full_like(anywhere, sign)) for sign in (1, -1))
    assert abs((forward + backward) / 2 - load(mtmr, anywhere))[:, :6].max() < 0.3
    assert abs((forward - backward) / 2 - FRICTION).max() < 0.02


def test_a_worse_existing_file_gives_its_settings_and_a_better_one_is_kept(psmlab, mtmr):
    good = replace(true_file(mtmr), serial_number="<b>12345")
    _, q, effort = record(mtmr, 60)
    good.write(Path("good.json"), {})
    options = (save(q, effort), "--arm", "mtmr", "--out", "gc.json", "--json", "--force")
    kept = psmlab("gravity", *options, "--existing", "good.json", "--no-report", expect=1).json
    assert kept["status"] == "poor" and "keep that file" in kept["verdict"] and not Path("gc.json").exists()

    stale = json.loads(Path("good.json").read_text()) | {"version": "1.0"}
    section = stale["GC_controller"]
    section["gc_dynamic_params_pos"][25] += 0.04
    section["safe_upper_torque_limit"][2] = round(float(np.median(effort[:, 2])), 3)
    section["beta_vel_amplitude"] = [2, 2, 2, 2, 10, 6, 2]
    Path("stale.json").write_text(json.dumps(stale))
    better = psmlab("gravity", *options, "--existing", "stale.json").json
    assert better["held_out"]["percent"] < better["existing"]["percent"]
    written = json.loads(Path("gc.json").read_text())
    assert (written["version"], written["SN"]) == ("1.0", "<b>12345")
    for key in ("safe_upper_torque_limit", "safe_lower_torque_limit", "beta_vel_amplitude"):
        assert written["GC_controller"][key] == section[key]
    page = Path(better["report"]).read_text()
    assert "The limits of elbow_pitch" in page and "The fit covers" in page and page.count("<img") == 2


def test_the_existing_file_is_never_replaced_and_must_be_for_this_hand(psmlab, mtmr):
    true_file(mtmr).write(Path("lab.json"), {})
    before, poses = Path("lab.json").read_text(), save(*record(mtmr)[1:])
    psmlab("gravity", poses, "--arm", "mtmr", "--existing", "lab.json", "--out", "lab.json", "--force", expect=2)
    assert "exists already" in psmlab("gravity", poses, "--arm", "mtmr", "--out", "lab.json", expect=2).err
    assert Path("lab.json").read_text() == before
    for words in ((poses, "--existing"), ("--try",)):
        assert "is for an MTMR" in psmlab("gravity", *words, "lab.json", "--arm", "mtml", expect=2).err


def test_efforts_of_other_rows_give_no_file(psmlab, mtmr):
    _, q, effort = record(mtmr)
    poses = save(q, np.roll(effort, 50, axis=0))
    result = psmlab("gravity", poses, "--arm", "mtmr", "--out", "gc.json", "--no-report", expect=1)
    assert "little better than a constant" in result.out and not Path("gc.json").exists()


@pytest.mark.parametrize("with_commands", [True, False])
@pytest.mark.parametrize("joint", [1, 3])
def test_poses_behind_an_obstacle_are_left_out_and_do_not_spoil_the_fit(mtmr, joint, with_commands):
    command, q, effort = record(mtmr)
    clean = Poses.in_order("clean", q.copy(), effort.copy())
    depth = (q[:, joint] - np.quantile(q[:, joint], 0.8)).clip(0)
    q[:, joint] -= depth
    effort[:, joint] = np.minimum(effort[:, joint] + STIFFNESS[joint] * depth, 0.8 * mtmr.effort_limit[joint])
    fit = fit_gravity(Poses.in_order("blocked", q, effort, command if with_commands else None), mtmr)
    left_out = {number - 1 for numbers in fit.left_out.values() for number in numbers}
    assert {*np.flatnonzero(depth > np.radians(1))} <= left_out <= {*np.flatnonzero(depth)}
    assert not fit.objection and Score.of(fit.gc, clean.subset(depth == 0)).rms[joint] < 1.2 * NOISE[joint]


def test_each_sign_of_a_pose_that_was_not_reached_is_named(mtmr):
    command, q, effort = record(mtmr)
    command[9, 0] += 0.05
    q[19, 5] = command[19, 5] = mtmr.upper[5]
    effort[29, 4] = mtmr.effort_limit[4]
    command[39], q[39] = command[38], q[38]
    effort[49, 2] += 0.5
    for commands, first in ((command, {"did not reach": [10]}), (None, {"at its limit, so": [20]})):
        left_out = fit_gravity(Poses.in_order("poses", q, effort, commands), mtmr).left_out
        expected = first | {"effort limit": [30], "had not moved": [40], "far from": [50]}
        assert list(left_out.values()) == list(expected.values())
        assert all(words in reason for words, reason in zip(expected, left_out, strict=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q, effort: (q[:30], effort[:30]), "has 30 usable poses"),
        (lambda q, effort: (np.degrees(q), effort), "Add --degrees"),
        (lambda q, effort: (q * MIRROR_SIGNS, effort * MIRROR_SIGNS), "Give --arm mtml"),
        (lambda q, effort: (q[:, ::-1], effort), "in the dVRK's order"),
        (lambda q, effort: (q, 1000 * effort), "do not hold up an MTM"),
        (lambda q, effort: (q, -effort), "do not hold up an MTM"),
        (lambda q, effort: (q, effort * (np.arange(7) != 4)), "joint 5 is the same at every pose"),
        (lambda q, effort: (q * [0.1, 1, 1, 1, 1, 1, 1], effort), "too close together: outer_yaw spans 4 degrees"),
        (lambda q, effort: (q[q[:, 3].argsort()], effort[q[:, 3].argsort()]), "and not sorted"),
    ],
)
def test_poses_that_cannot_give_a_file_are_refused(mtmr, change, message):
    with pytest.raises(InputError, match=message):
        fit_gravity(Poses.in_order("poses", *change(*record(mtmr)[1:])), mtmr)


def test_the_other_hand_shows_in_the_efforts_where_both_hands_reach_the_poses(mtmr):
    q = record(mtmr)[1]
    q[:, 3] = 0.6 * (q[:, 3] - 1)
    gc = true_file(mtmr)
    left = gc.positive.copy()
    left[5] = -0.02  # as in every left arm's file that came with the dVRK
    effort = replace(gc, positive=left, negative=left).holding_torques(q, np.zeros_like(q))
    with pytest.raises(InputError, match="platform's mass on the other side"):
        fit_gravity(Poses.in_order("poses", q, effort), mtmr)


def test_the_command_refuses_what_does_not_apply(psmlab):
    Path("tip.csv").write_text("q1,q2,q3,q4,q5,q6,q7\n0,0,0,0,0,0,0\n")
    for words, message in {
        "gravity tip.csv --arm mtmr": "has no column effort1",
        "gravity tip.csv --arm identified": "Only an MTM has",
        "gravity --arm mtmr": "Give the poses",
        "gravity tip.csv --try gc.json --arm mtmr": "fits nothing",
        "excite --poses 100": "Only an MTM has",
        "excite --arm mtmr --poses 10": "--poses must be from 50",
        "excite --arm mtmr --poses 100 --reach 0.9": "use --pose-spread",
        "excite --arm mtmr --pose-spread 2": "only with --poses",
    }.items():
        assert message in psmlab(*words.split(), expect=2).err


def test_degrees_are_read_from_the_option_or_the_header(psmlab, mtmr):
    command, q, effort = record(mtmr, 50)
    poses = read_poses(Path(save(np.degrees(q), effort, np.degrees(command), " (deg)")), mtmr)
    np.testing.assert_allclose([poses.q[:, :6], poses.command[:, :6]], [q[:, :6], command[:, :6]])
    result = psmlab("gravity", save(np.degrees(q), effort), "--arm", "mtmr", "--degrees", "--no-report", "--json")
    assert result.json["covered_deg"]["elbow_pitch"][1] == pytest.approx(np.degrees(q[:, 2].max()), abs=0.05)


def test_a_direction_is_that_of_the_last_step_of_over_one_degree():
    q = np.radians([0, 0.5, 3, 2.5, 1, 1.9])[:, None] * np.ones(7)
    assert Poses.in_order("", q, q).direction[:, 0].tolist() == [0, 0, 1, 1, -1, -1]


@pytest.mark.parametrize("rate", [10, 1000])
def test_rests_are_found_in_noise_and_short_pauses_are_not(rate):
    t = np.arange(0, 9, 1 / rate)
    angle = np.interp(t, [0, 1, 2, 2.2, 3, 4, 6, 9], [0, 0, 0.3, 0.3, 0.5, 0.5, -0.2, -0.2])
    q = angle[:, None] + np.random.default_rng(0).normal(0, 2e-4, (len(t), 7))
    assert [angle[rest].mean() for rest in find_rests(t, q)] == pytest.approx([0, 0.5, -0.2], abs=1e-9)


@pytest.mark.parametrize(("hand", "spread"), [("mtmr", 1.0), ("mtml", 5.0)])
def test_the_designed_poses_are_within_the_limits_and_reached_from_both_sides(hand, spread):
    arm = load_arm(hand)
    t, q = design_poses(arm, 200, spread)
    assert not arm.outside_limits(q).any() and not q[[0, -1]].any() and np.diff(t).min() > 1
    forearm = np.degrees(q[:, 1] + q[:, 2])
    assert forearm.min() >= -11 * spread and forearm.max() <= 16 * spread
    steps, poses = np.diff(q, axis=0)[:-1, :6], q[1:-1, :6]
    assert (abs(steps) > np.radians(1)).mean() > 0.99
    for joint in range(6):
        for third in np.array_split(poses[:, joint].argsort(), 3):
            assert 0.1 < (steps[third, joint] > 0).mean() < 0.9


def test_a_simulated_run_gives_a_file_that_holds_that_arm_and_a_weak_one_lets_it_fall(psmlab):
    psmlab("excite", "--arm", "mtmr", "--poses", 60, "--out", "poses.toml")
    options = ("--arm", "mtmr", "--no-report", "--json")
    psmlab(
        "run", "poses.toml", "--controller", "ik", "--backend", "fast", "--control-rate", 100, "--out", "run", *options
    )
    fitted = psmlab("gravity", "run", "--out", "gc.json", *options).json
    assert fitted["poses"] >= 60 and "must not be used on a real arm" in Path("gc.json").read_text()
    assert "no MTML" in psmlab("gravity", "run", "--arm", "mtml", expect=2).err
    assert psmlab("gravity", "--try", "gc.json", *options).json["drift_median_mm"] < 5

    gc = read_gc_file(Path("gc.json"))
    replace(gc, lower=gc.lower / 2, upper=gc.lower.clip(0) + gc.upper / 10).write(Path("weak.json"), {})
    fallen = psmlab("gravity", "--try", "weak.json", "--arm", "mtmr", "--json").json
    start, end = (load_arm("mtmr").forward_kinematics(fallen[key])[:, :3, 3] for key in ("start", "end"))
    assert fallen["stayed"] == 0 and np.median(end[:, 2] - start[:, 2]) < -0.05
    assert fallen["drift_max_mm"] == pytest.approx(1e3 * np.linalg.norm(end - start, axis=1).max())
    assert "says little about another arm" in Path(fallen["report"]).read_text()


@pytest.mark.parametrize("name", ["MTMR_31519", "MTML_34863"])
def test_a_real_arms_training_poses_beat_its_labs_file(psmlab, data, name):
    folder = data / "mtm_holding"
    options = ("--arm", name[:4].lower(), "--existing", folder / f"gc-{name.replace('_', '-')}.json", "--no-report")
    result = psmlab("gravity", folder / f"{name}_train.csv", *options, "--json").json
    assert not result["left_out"] and result["held_out"]["percent"] < 0.95 * result["existing"]["percent"]
