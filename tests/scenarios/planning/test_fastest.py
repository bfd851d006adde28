"""`--fastest`, against theory, Pinocchio, a uniform stretch and the simulation."""

import sys

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from retiming import by_theory, found_for, one_joint, shares_used
from scipy.spatial import KDTree

from psmlab.analysis import measure
from psmlab.analysis.measuring.forces import Palpation
from psmlab.common.errors import InputError, LimitError
from psmlab.models import Arm
from psmlab.models.geometry import HOME, INSERTION, JAW, JOINT_SCALE, ROLL
from psmlab.scenarios import (
    BlockO,
    Chirp,
    Circle,
    Crown,
    JointSpline,
    Line,
    Palpate,
    PegTransfer,
    PointToPoint,
    Step,
    Sweep,
    load_scenario,
    save_scenario,
)
from psmlab.scenarios.loading import scenario_content
from psmlab.scenarios.planning import strokes
from psmlab.scenarios.planning.relax import true_intervals
from psmlab.sim import run

pytest.importorskip("toppra")


def off_the_path(path, own):
    """The furthest that `path` gets from the lines between the samples of `own`, in rad or 0.1 m."""
    points, corners = path.q / JOINT_SCALE, own.q / JOINT_SCALE
    nearest, gaps = KDTree(corners).query(points, 4)[1].T, []  # a path that turns back has several passes there
    for k in np.clip([*nearest - 1, *nearest], 0, len(corners) - 2):
        chord, way = corners[k + 1] - corners[k], points - corners[k]
        along = ((chord * way).sum(axis=1) / (chord**2).sum(axis=1).clip(1e-30)).clip(0, 1)
        gaps.append(np.linalg.norm(way - along[:, None] * chord, axis=1))
    return np.min(gaps, axis=0).max()


def length(path):
    return np.linalg.norm(np.diff(path.q / JOINT_SCALE, axis=0), axis=1).sum()


@pytest.mark.parametrize("case", ["bang-bang", "trapezoid", "coulomb", "viscous"])
def test_one_joint_takes_the_time_that_theory_gives(case):
    arm, move = one_joint(case)
    found = found_for(move, arm)
    assert found.unsmoothed == pytest.approx(by_theory(case), rel=0.01)
    assert found.unsmoothed + 0.1 <= found.duration < 1.03 * (found.unsmoothed + 0.1)


SHAPES = {
    "crown": Crown(),
    "corners": BlockO(speed=0.05, acceleration=0.1, turn_speed=1, turn_acceleration=2),
    "jaw": Circle(jaw=(0, 1, 0), jaw_times=(1, 2, 9)),
    "reversals": JointSpline(points=HOME + np.outer([0, 0.3, -0.2, 0.1], np.eye(7)[1])),
    "tight turns": JointSpline(points=HOME + 0.03 * JOINT_SCALE * np.random.default_rng(1).uniform(-1, 1, (8, 7))),
    "wrist": PointToPoint(start=HOME, end=np.add(HOME, (0, 0, 0, 4, 1, -1, 1)), timing="cubic"),
}


@pytest.mark.parametrize("name", SHAPES)
def test_it_keeps_the_shape_and_uses_its_share_and_no_more(identified, name):
    own, path = SHAPES[name].plan(identified), SHAPES[name].replace(fastest=0.4).plan(identified)
    assert off_the_path(path, own) < 2e-5 and length(path) == pytest.approx(length(own), rel=1e-4)
    assert_allclose(path.q[[0, -1]], own.q[[0, -1]], atol=1e-7)
    assert not path.dq[[0, -1]].any() and not path.ddq[[0, -1]].any()
    for signal, rate in ((path.q, path.dq), (path.dq, path.ddq)):
        assert (
            abs((np.gradient(signal, path.t, axis=0) - rate) / JOINT_SCALE).max() < 0.02 * abs(rate / JOINT_SCALE).max()
        )
    speed, effort, step = shares_used(identified, path)
    assert 0.39 < max(speed, effort) <= 0.4 and step <= 1.01 * 0.4 / 20


def test_pinocchio_finds_the_efforts_at_their_share(blender):
    limits = np.array([100.0, 100.0, 100.0, 20.0, 20.0, 20.0, 20.0])
    arm = Arm(blender.parameters.replace(limits=blender.parameters.limits.replace(effort=limits, speed=[50] * 7)))
    path, model = Circle(fastest=0.8).plan(arm), pinocchio.buildModelFromUrdf(str(arm.urdf_path), mimic=True)
    data, states = model.createData(), zip(path.q, path.dq, path.ddq, strict=True)
    bodies = np.array([pinocchio.rnea(model, data, *state).copy() for state in states])
    used = (abs(bodies + path.ddq @ arm.model.motor_inertia) / limits).max(axis=1)
    assert used.max() <= 0.8 and np.median(used) > 0.7 and "not a real PSM's" in path.notes[-1]


def test_a_weak_disc_binds(identified):
    arm = Arm(identified.parameters.replace(limits=identified.parameters.limits.replace(disc_effort=0.1)))
    path = PointToPoint(start=HOME, end=HOME + 4 * np.eye(7)[ROLL], fastest=0.5).plan(arm)
    assert 0.49 < shares_used(arm, path)[1] <= 0.5 and "effort of disc_1" in path.notes[0]


@pytest.mark.parametrize("controller", ["ik", "computed-torque"])
@pytest.mark.parametrize("kind", [Crown, Circle])
def test_it_finishes_unsaturated_and_beats_any_uniform_timing_by_a_quarter(identified, kind, controller):
    result = run(kind(fastest=True), controller, arm=identified, backend="fast", check=True)
    assert measure(result).saturated_percent == 0
    uniform = kind(duration=result.log["t"][-1] / 0.75).plan_any_effort(identified)
    assert max(shares_used(identified, uniform)[:2]) > 0.5


def test_only_the_shape_counts(identified):
    hasty = BlockO(speed=5, acceleration=1e3, turn_speed=100, turn_acceleration=1e4)
    with pytest.raises(LimitError, match="too fast"):
        hasty.plan(identified)
    usual = SHAPES["corners"].replace(timing="quintic", fastest=True).plan(identified, 200)
    assert hasty.replace(fastest=True).plan(identified).t[-1] == pytest.approx(usual.t[-1], rel=0.005)


def test_a_recording_with_noise_and_a_halt(identified):
    t, random = np.arange(300) / 50, np.random.default_rng(0)
    q = HOME + 0.3 * JOINT_SCALE * np.sin(np.outer(np.minimum(t, 2) + (t - 3).clip(0), random.uniform(0.5, 1.5, 7)))
    np.save("joints.npy", q + 2e-4 * JOINT_SCALE * random.normal(size=q.shape))
    file = load_scenario("joints.npy", joints=True, rate=50, smoothing=2)
    path = file.replace(fastest=True).plan(identified)
    assert path.t[-1] < 5 and off_the_path(path, file.plan(identified)) < 2e-5
    assert max(shares_used(identified, path)[:2]) <= 0.5


def test_a_path_that_it_slows_down_says_why(identified):
    shaking = JointSpline(points=HOME + 1e-3 * np.outer(np.arange(24) % 2, JOINT_SCALE), times=np.arange(24) / 50)
    found, longer, covered = shaking.replace(fastest=0.9).plan(identified).notes
    assert "within 90%" in found and "longer than its own 0.46 s" in longer and "may saturate" in covered


def test_a_relaxed_path_says_whose_times_it_gives(identified):
    bent = Line(start=(0, 0, -0.15), end=(0.01, 0, -0.15), placement={"rotation": (0, 82, 0), "pivot": (0, 0, -0.15)})
    path = bent.replace(relax_orientation=True, fastest=True).plan(identified)
    assert "relaxed" in path.notes[0] and "own timing" in path.notes[1] and path.t[-1] < 1


def test_a_grasp_keeps_its_time(identified):
    result = run(PegTransfer(blocks=1, fastest=True), "ik", check=True)
    t, speed = result.log["t"], abs(result.log["dq_ref"])
    (closing, closed), (opening, leaving) = (
        (start, end) for start, end in true_intervals(t, speed[:, :JAW].max(axis=1) < 1e-6) if end - start > 0.2
    )
    assert closed - closing >= 0.6 and leaving - opening >= 1.0
    assert measure(result).succeeded == 1 and t[-1] < 0.7 * PegTransfer(blocks=1).total_duration()


def test_palpation_keeps_its_dwells_and_finds_them(identified):
    palpate = Palpate(grid=3, lump=(0.008, 0.0), fastest=True)
    result = run(palpate, arm=identified, backend="fast", check=True)
    t, q = result.log["t"], result.log["q_ref"]
    presses = palpate.presses_along(identified, t, q)
    assert len(presses) == 9 and (np.diff(presses) >= 0.4).all() and (np.diff(presses) < 0.45).all()
    assert len(palpate.presses_along(identified, *(x[t < presses[4].mean()] for x in (t, q)))) == 4
    assert Palpation.of(result).summary()["lump_error_mm"] < 2
    with pytest.raises(InputError, match="presses_along"):
        palpate.presses()


class Jumping(Step):
    fixed_timing = False


@pytest.mark.parametrize(
    ("kind", "settings", "why"),
    [
        (Crown, {"duration": 5}, "not both"),
        (Crown, {"fastest": 1.5}, "fastest: .* less than or equal to 1"),
        (Step, {}, "a 'step' scenario probes"),
        (Chirp, {}, "a 'chirp' scenario probes"),
        (Jumping, {}, r"At t = 0\.(199|200) s yaw jumps"),
        (Sweep, {}, "ends with yaw moving"),
        (PointToPoint, {"start_velocity": 0.01 * np.eye(7)[INSERTION]}, "starts with insertion moving"),
        (PointToPoint, {"end": HOME}, "stands still"),
        (PointToPoint, {"end": (2, 0, 0.1, 0, 0, 0)}, "out of reach"),
        (BlockO, {"speed": 1e-4}, "up to 1,800 s"),
    ],
)
def test_what_makes_no_sense_is_refused(identified, kind, settings, why):
    with pytest.raises(InputError, match=why):
        kind(**{"fastest": True} | settings).plan(identified)


def test_a_path_that_is_too_winding_is_refused(identified, monkeypatch):
    monkeypatch.setattr(strokes, "MAX_KNOTS", 100)
    with pytest.raises(InputError, match="too winding"):
        Circle(fastest=True).plan(identified)


def test_the_share_that_a_refusal_advises_will_do(identified):
    with pytest.raises(LimitError, match="cannot hold the arm up") as refusal:
        Line(fastest=0.05).plan(identified)
    share = float(str(refusal.value).split()[-3])
    assert max(shares_used(identified, Line(fastest=share).plan(identified))[:2]) <= share
    with pytest.raises(LimitError, match="cannot hold the arm up"):
        Line(fastest=share - 0.011).plan(identified)


def test_it_names_its_extra(identified, monkeypatch):
    monkeypatch.setitem(sys.modules, "toppra", None)
    with pytest.raises(InputError, match=r"\[plan\]"):
        Line(fastest=True).plan(identified)


def test_files_and_runs_keep_it_and_flags_replace_it(psmlab):
    assert "fastest" not in scenario_content(Line())
    save_scenario(Line(duration=0.01), "hasty.toml")
    quick = ("--arm", "identified", "--backend", "fast", "--no-report", "--json")
    first = psmlab("run", "hasty.toml", "--fastest", "--share", 0.4, "--out", "first", *quick).json
    assert "within 40% of the limits of identified" in first["notes"][0] and "before smoothing" in first["notes"][0]
    assert load_scenario("first") == Line(fastest=0.4)
    assert psmlab("run", "first", *quick).json["tip_rms_mm"] == first["tip_rms_mm"]
    assert psmlab("run", "first", "--duration", 2, *quick).json["duration_s"] == 2
    assert "without --fastest" in psmlab("plan", "line", "--share", 0.4, expect=2).err
    assert "from 0.01 to 1" in psmlab("plan", "line", "--fastest", "--share", 50, expect=2).err
    assert "not both" in psmlab("plan", "line", "--fastest", "--duration", 3, expect=2).err
    assert "out of step" in psmlab("run", "handover", "--fastest", expect=2).err
