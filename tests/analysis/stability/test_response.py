"""Margins and responses, against analytic ones and against where a loop really fails."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from psmlab.analysis.stability.chirp import chirp_frequencies, chirp_response, compare_chirp, probing_chirp
from psmlab.analysis.stability.response import measure_response
from psmlab.common.errors import InputError
from psmlab.controllers import BUILT_IN, GainsFile
from psmlab.models import JOINT_NAMES, Arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import Step
from psmlab.sim import Experiment, Imperfections, execute, run
from support import IDEAL, LABS, RINGING_GAINS, SlidingMode, with_amplifiers

LATE = Imperfections(delay=0.003)


def response(controller, arm, backend="fast", **settings):
    return measure_response(Experiment.of("step", controller, arm=arm, **settings), [HOME], backend=backend)


def analytic_margins(hertz, loop):
    crossover, half_turn = abs(abs(loop) - 1).argmin(), np.flatnonzero((loop.imag > 0) & (abs(loop) < 1))[0]
    phase = np.angle(-loop[crossover])
    return (
        1 / abs(loop[half_turn]),
        np.degrees(phase),
        phase / (2 * np.pi * hertz[crossover]),
        abs(1 / (1 + loop)).max(),
    )


@pytest.mark.parametrize("backend", ["fast", "pybullet"])
def test_a_double_integrator_has_its_analytic_margins_and_step(backend):
    """Computed torque makes each joint one. The measured velocity is half a step old."""
    found = response("computed-torque", "blender", backend, gains={"kp": 900, "kd": 30}, imperfections=LATE)
    hertz = np.geomspace(0.3, 200, 20_000)
    s = 2j * np.pi * hertz
    loop = (900 + 30 * s * np.exp(-0.0005 * s)) * np.exp(-0.003 * s) / s**2
    (pose,) = found.poses
    for j in (0, 1, 2, 3):
        assert_allclose(found.joints[j][:4], analytic_margins(hertz, loop), rtol=0.02)
    assert pose.crossings.crossover_hz[0] == pytest.approx(hertz[abs(abs(loop) - 1).argmin()], rel=0.01)
    shown = pose.frequency < 50
    assert_allclose(
        abs(1 - pose.diagonal_sensitivity[shown, 2]),
        np.interp(pose.frequency[shown], hertz, abs(loop / (1 + loop))),
        rtol=0.02,
    )

    late = np.polymul([1, 0, 0], [0.0015, 1])  # Pade's form of the delay
    t, y = signal.step(
        (np.multiply(900, [-0.0015, 1]), np.polyadd(late, np.polymul([-0.015, 30, 900], [-0.0015, 1]))), N=20_000
    )
    expected = 100 * (y.max() - 1), t[(y > 0.9).argmax()] - t[(y > 0.1).argmax()], t[abs(y - 1) > 0.05][-1]
    assert_allclose(pose.step_metrics[2], expected, rtol=0.05)
    assert_allclose(found.impedance[:, 2], np.array([900, 30]) * 7.21, rtol=0.01)


def test_the_stock_servo_behind_its_amplifier_has_its_analytic_margins(identified):
    found, hertz = response("ik", identified, control_rate=250, imperfections=LATE), np.geomspace(0.3, 200, 20_000)
    s, mass, lag = 2j * np.pi * hertz, identified.mass_matrix(HOME)[2, 2], identified.parameters.amplifiers.lag[2]
    old = np.exp(-0.0005 * s)
    loop = (6000 + 200 * s * old) / (s**2 * (mass * (1 + lag * s) + identified.apparent_inertia[2, 2] * old))
    assert_allclose(found.joints[2][1:4], analytic_margins(hertz, loop)[1:], rtol=0.04)
    assert_allclose(found.impedance[:, :3], [(120, 120, 6000), (6, 5, 200)], rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("controller", [SlidingMode, "feedforward"])
def test_the_gain_margin_is_where_the_loop_really_fails(identified, controller):
    """All efforts are scaled at once, so the wrist's coupled joints fail sooner than each would alone."""
    settings = {"control_rate": 500, "arm": identified}
    margin = response(controller, **settings, imperfections=LATE).margins.gain_margin
    springless = identified.parameters.drives.replace(stiffness=np.zeros(7), bias=np.zeros(7))
    bare = Arm(identified.parameters.scaled(friction=0).replace(drives=springless))

    def rings(scale):
        flaws = LATE.replace(effort_scale=scale, noise_scale=0)
        result = run(Step(joint="wrist_pitch", duration=3), controller, arm=bare, control_rate=500, imperfections=flaws)
        return not result.ok or abs(result.log["dq"][-200:]).max() > 0.02

    assert not rings(0.9 * margin) and rings(1.1 * margin)


def test_friction_does_not_flatter_a_loop(identified):
    sticky, settings = (
        Arm(identified.parameters.scaled(friction=3)),
        {"gains": {"kp": [330, 1400, *[330] * 5], "kd": [27, 12, *[27] * 5]}},
    )
    assert run(Step(joint="pitch", duration=3), arm=sticky, backend="fast", imperfections=LATE, **settings).ok
    found = response("computed-torque", sticky, imperfections=LATE, **settings)
    assert found.grade == "unstable"
    with pytest.raises(InputError, match="unstable, so its stiffness and damping were not measured"):
        _ = found.impedance


def test_the_first_releases_tuned_gains_are_called_unstable(psmlab):
    tuned = {"arm": "identified", "control_rate": 500, "delay": 0.003}
    GainsFile(controller="computed-torque", tuned_for=tuned, gains=RINGING_GAINS).write("old.toml")
    result = psmlab("response", "--gains", "old.toml", "--out", "r.html", "--json", expect=1).json
    assert result["verdict"].startswith("Unstable") and "psmlab tune" in Path("r.html").read_text()
    ideal = psmlab("response", "--gains", "old.toml", "--arm", IDEAL, "--no-report").out
    assert "With typical amplifiers: Unstable" in ideal and "stiffer than any" in ideal and "yaw has 1037" in ideal


@pytest.mark.long
def test_the_command_gives_the_worst_over_its_poses(psmlab):
    poses = ("0,0,0.12,0,0,0,0", "0,0.8,0.07,0,0,0,0")
    flags = ("response", "--controller", "pid", "--delay", 0.003, "--json")
    each = [psmlab(*flags, "--pose", pose, "--no-report").json["joints"][0] for pose in poses]
    both = psmlab(*flags, "--pose", poses[0], "--pose", poses[1], "--phase-margin", 60, "--out", "r.html").json
    assert both["joints"][0]["gain_margin"] == each[1]["gain_margin"] < 0.85 * each[0]["gain_margin"]
    assert both["grade"] == "marginal" and both["joints"][0]["stock_stiffness"] == 120
    assert np.shape(both["poses"][1]["sensitivity_gain"]) == (len(both["poses"][1]["frequency_hz"]), 7)
    assert all(title in Path("r.html").read_text() for title in ("Step responses", "Closed loop", "The open loop"))
    assert "outside its limits" in psmlab(*flags, "--pose", "0,2,0.1,0,0,0,0", expect=2).err


@pytest.mark.parametrize(("body", "message"), [("1 / 0", r"ZeroDivisionError"), ("[0.0]", "must return 7 numbers")])
def test_a_broken_controller_is_named_and_not_called_unstable(psmlab, body, message):
    source = f"from psmlab.controllers import Controller\nclass C(Controller):\n def step(self, s, r): return {body}\n"
    Path("mine.py").write_text(source)
    assert message in psmlab("response", "--controller", "mine.py:C", expect=2).err


@pytest.mark.long
@pytest.mark.parametrize("controller", BUILT_IN)
def test_steps_and_chirps_run_under_the_monitor(arm, controller):
    for scenario in (*(Step(joint=name, duration=0.5) for name in JOINT_NAMES), "chirp", probing_chirp(HOME)):
        result = run(scenario, controller, arm=arm, backend="fast")
        assert result.ok, (scenario, result.reason)


def test_without_friction_a_chirp_measures_the_linear_closed_loop(identified):
    bare, chirp = Arm(identified.parameters.scaled(friction=0)), probing_chirp(HOME, ["yaw", "insertion"])
    experiment = Experiment.of(chirp, arm=bare, control_rate=250, imperfections=LATE.replace(noise_scale=0))
    (linear,) = measure_response(experiment, [HOME]).poses
    for name, curve in chirp_response(execute(experiment, "fast"), chirp).items():
        closed = 1 - linear.diagonal_sensitivity[:, JOINT_NAMES.index(name)]
        assert_allclose(curve, np.interp(chirp_frequencies(chirp), linear.frequency, closed), atol=0.06)


def test_a_chirp_tells_an_arm_from_one_with_another_inertia(identified):
    experiment = Experiment.of(probing_chirp(HOME, ["pitch"]), arm=identified, control_rate=250, imperfections=LATE)
    other = with_amplifiers(Arm(identified.parameters.scaled(masses=1.6)), LABS["jhu-slow"])
    same = compare_chirp(experiment, execute(experiment.varied(imperfections=LATE.replace(seed=1)), "pybullet"))
    wrong = compare_chirp(experiment, execute(experiment.varied(arm=other), "fast"))
    assert (
        same.gaps_db["pitch"] < 0.5 and not wrong.matches and "differs from its simulation (pitch by" in wrong.verdict
    )


def test_loops_that_are_measured_on_several_threads_do_not_disturb_each_other():
    """As on a Dask worker, which has a thread for each core."""
    experiment = Experiment.of("step", arm="identified", control_rate=250)
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda _: measure_response(experiment, [HOME]).joints, range(8)))
    assert found == [measure_response(experiment, [HOME]).joints] * 8
