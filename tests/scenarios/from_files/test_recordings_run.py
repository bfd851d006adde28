"""A recording runs to its end, or is refused before it starts."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from psmlab.common.errors import InputError, LimitError
from psmlab.models.geometry import HOME, JOINT_SCALE
from psmlab.recordings import FileOptions, read_recording
from psmlab.scenarios import load_scenario
from psmlab.scenarios.from_files.smoothing import unsmoothed
from psmlab.sim import run
from support import SAMPLES

INPUTS = SAMPLES / "inputs"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("coarse_teleoperation", {"duration": 40}),
        ("still_then_sine", {}),
        ("quick_grasp_20hz", {"columns": "q=1-7", "rate": 20}),
    ],
)
def test_it_runs_within_a_millimetre_of_its_samples(arm, name, options):
    scenario = load_scenario(INPUTS / f"{name}.csv", **options)
    result = run(scenario, arm=arm, backend="fast", check=True)
    samples = arm.forward_kinematics(scenario.recording.q)[:, :3, 3]
    assert KDTree(result.log["tip_ref"]).query(samples)[0].max() < 0.001


def test_a_quick_grasp_is_no_dropout(blender):
    with pytest.raises(LimitError, match=r"jaw would move.*--rate"):
        load_scenario(INPUTS / "quick_grasp_20hz.csv", columns="q=1-7").plan(blender)


def test_the_curve_through_every_sample_has_no_jump_in_its_acceleration():
    u, samples = np.arange(30.0), np.random.default_rng(0).normal(size=(30, 2)).cumsum(axis=0).round()
    curve = unsmoothed(u, samples)
    assert np.allclose(curve(u).s, samples) and np.allclose(curve(u[1:-1] - 1e-9), curve(u[1:-1] + 1e-9), atol=1e-5)


def test_stamps_that_jitter_are_evened_out(blender):
    t = np.arange(500) / 50
    stamps = np.sort(t + np.random.default_rng(0).uniform(0, 0.015, 500))
    np.save("q.npy", np.c_[stamps, HOME + np.outer(0.3 * (1 - np.cos(2 * t)), np.eye(7)[0])])
    path = load_scenario("q.npy", joints=True).plan(blender)
    assert "stamps jitter" in " ".join(path.notes)
    assert abs(path.ddq[1000:-1000, 0]).max() == pytest.approx(1.2, rel=0.15)


def test_a_path_that_takes_too_much_effort_is_refused_but_for_a_controller_that_can_bear_it(psmlab):
    t = np.arange(1500) / 500
    np.save("q.npy", np.c_[t, HOME + np.outer(0.03 * np.sin(40 * t) * np.sin(np.pi * t / 3) ** 2, np.eye(7)[0])])
    flags = ("run", "q.npy", "--joints", "--arm", "identified", "--backend", "fast", "--no-report")
    refusal = psmlab(*flags, expect=2).err
    assert "too abrupt" in refusal and not Path("runs").exists()
    psmlab(*flags, "--duration", refusal.split("--duration ")[1].split()[0].rstrip("."))
    assert "too abrupt" in psmlab(*flags, "--controller", "ik", "--no-safety").out


@pytest.mark.long
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rate=st.sampled_from([10, 30, 200]),
    hertz=st.floats(0.1, 6),
    size=st.floats(0.002, 0.3),
    hold=st.sampled_from([1, 1, 3]),
    noise=st.sampled_from([0, 1e-4, 3e-3]),
    smoothing=st.sampled_from([None, None, 0]),
)
def test_a_path_that_is_accepted_finishes(arm, rate, hertz, size, hold, noise, smoothing):
    t, random = np.arange(3 * rate) / rate, np.random.default_rng(rate)
    swing = size * np.sin(2 * np.pi * hertz * t[np.arange(len(t)) // hold * hold, None] + np.arange(7))
    np.save("q.npy", np.c_[t, HOME + JOINT_SCALE * (swing + random.normal(0, noise, swing.shape) + 0.5 * np.eye(7)[6])])
    try:
        result = run(load_scenario("q.npy", joints=True, smoothing=smoothing), arm=arm, backend="fast")
    except InputError:
        return
    assert result.ok, result.reason


def test_a_column_that_plainly_holds_the_jaw_or_the_time_is_used():
    assert read_recording(INPUTS / "jaw_angle.csv").q[:, 6].max() == pytest.approx(0.8, abs=0.01)
    assert read_recording(INPUTS / "date_stamps.csv").t[-1] == pytest.approx(5.98)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S.%f+01:00", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S.%f %p"),
        *("%d-%b-%Y %H:%M:%S.%f", "%H:%M:%S.%f", "%Y-%m-%d-%H-%M-%S.%f", "%Y%m%d_%H%M%S_%f", "%a %b %d %H:%M:%S %Y"),
    ],
)
def test_dates_are_read_in_any_usual_spelling_and_across_midnight(spelling):
    stamps = [datetime(2020, 1, 31, 23, 59, 58) + timedelta(seconds=k / 10) for k in range(50)]
    Path("x.csv").write_text("When;x;y;z\n" + "".join(f"{stamp:{spelling}};0;0;-0,1\n" for stamp in stamps))
    assert read_recording("x.csv").t == pytest.approx(np.arange(50) / 10)
    Path("x.csv").write_text(Path("x.csv").read_text() + "soon;0;0;-0,1\n")
    with pytest.raises(InputError, match=r"row 52.*'soon'"):
        read_recording("x.csv")


@pytest.mark.parametrize("bag", ["bag_with_suj", "bag_with_pid"])
@pytest.mark.parametrize("name", [None, "PSM1"])
def test_the_arms_own_topic_is_read_beside_others_of_its_name(bag, name):
    assert read_recording(INPUTS / bag, FileOptions(name=name)).notes[0] == "Read /PSM1/measured_js."


@pytest.mark.parametrize(("rate", "tremor"), [(30, 0.004), (5, 0)])
def test_a_trembling_or_coarse_teleoperation_with_a_long_rest_runs(rate, tremor):
    t = np.arange(20 * rate)[:, None] / rate
    moving = t.clip(0, 6) + (t - 14).clip(0)
    swing = 0.1 * np.sin(5 * moving + np.arange(7)) + tremor * np.sin(55 * moving + np.arange(7))
    np.save("q.npy", np.c_[t, HOME + JOINT_SCALE * swing + 0.5 * np.eye(7)[6]])
    assert run(load_scenario("q.npy", joints=True), arm="identified", backend="fast").ok
