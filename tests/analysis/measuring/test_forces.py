"""The momentum observer, and palpation by it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.analysis import record, save_run
from psmlab.analysis.measuring.forces import Palpation
from psmlab.analysis.measuring.metrics import effort_parts, with_effort_parts
from psmlab.common.errors import InputError
from psmlab.models import MomentumObserver
from psmlab.scenarios import Circle, Palpate, Push, Wipe, World
from psmlab.sim import Experiment, Imperfections, execute, load_run, run
from support import SAMPLES


def test_it_follows_a_push_in_pybullet_through_its_two_lags(blender):
    force = np.array([1.0, -2.0, 1.5])
    path = Circle(duration=4, center=(0, 0, -0.12), radius=0.02)
    log = run(path, world=World(pushes=[Push(force=force, start=2)]), check=True).log
    signals = [log[name] for name in ("t", "q", "dq", "effort")]
    found = MomentumObserver(blender, bandwidth=30).update(*signals)
    since = (log["t"] - 2).clip(0)
    assert_allclose(found, np.outer(1 - (4 * np.exp(-30 * since) - np.exp(-120 * since)) / 3, force), atol=0.1)
    live = MomentumObserver(blender, bandwidth=30)
    assert_allclose([live.update(*row) for row in zip(*signals, strict=True)], found, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize(("lump", "scale"), [((0.007, -0.01), 1.2), ((-0.012, 0.004), 0.8), ((0.0, 0.015), 1.2)])
@pytest.mark.parametrize("controller", ["impedance", "computed-torque", "ik"])
def test_palpation_finds_the_lump_with_a_wrong_model(lump, scale, controller):
    flaws = Imperfections(mass_scale=scale, friction_scale=scale, encoders=True, delay=0.002)
    result = with_effort_parts(
        run(Palpate(lump=lump), controller, arm="identified", backend="fast", imperfections=flaws, check=True)
    )
    del result.log["contact_force"]
    assert np.linalg.norm(Palpation.of(result).lump - lump) < 0.008


def test_a_phantom_with_no_lump_shows_none(psmlab):
    flags = ("--arm", "identified", "--backend", "fast", "--mass-scale", 1.2, "--friction-scale", 1.2, "--json")
    found = psmlab("run", "palpate", "--set", "lump_stiffness=0", "--set", "grid=3", *flags, "--out", "r").json
    assert found["lump_mm"] is None and 0 < found["press_error_rms_n"] < 0.3
    assert "show no lump" in Path("r/report.html").read_text()


def test_a_streamed_run_has_the_same_estimate():
    experiment = Experiment.of(Wipe(duration=60), arm="identified")
    whole = save_run(execute(experiment, "fast"), "whole", report=False)
    assert record(experiment, "streamed", "fast", report=False)[1].force_error_rms_n == pytest.approx(
        whole.force_error_rms_n
    )
    assert_allclose(load_run("streamed").log["estimated_force"], load_run("whole").log["estimated_force"], atol=1e-12)


@pytest.mark.long
def test_the_command_reads_a_run_and_its_bag_alike(psmlab):
    psmlab(
        "run",
        "wipe",
        "--set",
        "length=0.02",
        "--arm",
        "identified",
        "--backend",
        "fast",
        "--control-rate",
        500,
        "--out",
        "r",
        "--no-report",
    )
    psmlab("export", "r", "--out", "bag")
    of_run, of_bag = (psmlab("force", name, "--out", f"{name}.csv", "--json").json for name in ("r", "bag"))
    assert of_run["error_rms_n"] < 0.2 * of_run["rms_n"] and of_bag["rms_n"] == pytest.approx(of_run["rms_n"], rel=0.02)
    assert_allclose(
        np.loadtxt("r.csv", delimiter=",", skiprows=1)[:, 1:4], load_run("r").log["estimated_force"], atol=1e-9
    )
    assert "above zero" in psmlab("force", "r", "--bandwidth", 0, expect=2).err


def test_its_noise_floor_on_a_real_arm(psmlab, data):
    """Nothing touched that arm, and the model was not fitted to this recording."""
    found = psmlab("force", data / "recordings/test.csv", "--layout", "wpi", "--no-report", "--json").json
    assert 0.1 < found["rms_n"] < 1.0


THREE = ("--columns", "q=1-3,dq=4-6,effort=7-9", "--json")


def test_a_run_in_python_has_its_estimated_force():
    log = run("wipe", "impedance", arm="identified", backend="fast").log
    assert log["estimated_force"][:, 2].mean() == pytest.approx(log["contact_force"][:, 2].mean(), abs=0.05)


def test_samples_near_the_rcm_are_marked_and_left_out(psmlab):
    free = SAMPLES / "inputs/free_near_rcm.csv"
    found = psmlab("force", free, *THREE, "--rate", 200, "--out", "f.csv").json
    table, q = np.genfromtxt("f.csv", delimiter=",", names=True), np.loadtxt(free, delimiter=",")
    near = table["near_rcm"] == 1
    assert found["near_rcm"] == near.sum() > 0 and q[near, 2].max() < 0.06 and found["max_n"] < 8
    assert table["uncertainty"][near].max() > 5 * np.median(table["uncertainty"]) and "RCM" in found["verdict"]


@pytest.mark.parametrize(("factor", "message"), [(1, None), (1000, "its limit is"), (0, "was not recorded")])
def test_impossible_efforts_are_refused_and_20_hz_is_enough(psmlab, factor, message):
    rows = np.loadtxt(SAMPLES / "inputs/three_joint_20hz.csv", delimiter=",")
    np.savetxt("x.csv", rows * np.repeat([1, 1, factor], 3), delimiter=",")
    found = psmlab("force", "x.csv", *THREE, "--no-report", expect=2 if message else 0).json
    assert message in found["error"] if message else "using 20 Hz" in found["notes"][-1]


@pytest.mark.parametrize("name", ["psm1_2", "psm2_2"])
def test_the_uncertainty_covers_what_another_labs_free_arm_reads(psmlab, data, name):
    psmlab("force", data / f"three_joints/{name}.csv", *THREE, "--out", "f.csv", "--no-report")
    rows = np.loadtxt("f.csv", delimiter=",", skiprows=201)
    assert np.mean(np.linalg.norm(rows[:, 1:4], axis=1) < 3 * rows[:, 4]) > 0.9


@pytest.mark.parametrize(
    ("q", "message"), [(np.zeros((3, 6)), "7 entries"), (np.full((3, 7), np.nan), "finite"), (np.zeros((2, 7)), "same")]
)
def test_the_parts_of_an_effort_need_matching_joints(blender, q, message):
    with pytest.raises(InputError, match=message):
        effort_parts(blender, q, np.zeros((3, 7)), np.zeros((3, 7)))
