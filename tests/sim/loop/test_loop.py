import os
import signal
from contextlib import suppress

import numpy as np
import pytest

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.controllers import ComputedTorque, Controller
from psmlab.scenarios import STANDARD, BlockO, Line, Push, World
from psmlab.sim import Experiment, FastBackend, Imperfections, SafetyLimits, execute, load_run, run
from psmlab.sim.loop import Loop
from psmlab.sim.loop.journal import Journal
from support import ROOT

NOISY = Imperfections(encoders=True, velocity_noise=0.2, delay=0.002, seed=4)


@pytest.mark.parametrize("controller", ["computed-torque", "ik"])
@pytest.mark.parametrize("name", STANDARD)
def test_the_main_job(name, controller):
    """Block "O" at its fastest published speed, which is the harder case; `make bench` runs the slow one."""
    result = run(BlockO(speed=0.02, acceleration=0.04) if name == "block-o" else name, controller)
    metrics = measure(result)
    assert result.ok and metrics.rcm_max_mm <= 0.001 and metrics.orientation_max_deg < 0.1
    assert (
        metrics.tip_rms_mm <= 0.1 if controller == "ik" else metrics.tip_rms_mm <= 0.01 and metrics.tip_max_mm <= 0.05
    )


def test_ik_works_at_200_hz():
    result = run("circle", "ik", control_rate=200)
    assert len(result.log["t"]) == 2001 and result.ok and measure(result).tip_rms_mm <= 0.1


def test_believing_in_wrong_masses_tracks_worse(blender):
    blender.parameters.scaled(masses=1.3).write("heavy.toml")
    right, wrong = (measure(run("line", model=model)).tip_rms_mm for model in ("blender", "heavy.toml"))
    assert wrong == pytest.approx(1e3 * (1 - 1 / 1.3) * 9.81 * 0.83 / 2500, rel=0.2) and wrong > 100 * right


@pytest.mark.parametrize("backend", ["pybullet", "fast"])
def test_the_log_depends_on_the_seed_and_on_nothing_else(identified, backend):
    class InPython(ComputedTorque):
        def step(self, state, reference):
            return super().step(state, reference)

    def log(controller, flaws):
        return run(
            Line(duration=1), controller, arm=identified, backend=backend, imperfections=flaws, control_rate=300
        ).log

    first = log("computed-torque", NOISY)
    np.testing.assert_equal(log("computed-torque", NOISY), first)
    np.testing.assert_allclose(log(InPython, NOISY)["effort"], first["effort"], atol=1e-6)
    assert abs(log("computed-torque", NOISY.replace(seed=5))["effort"] - first["effort"]).max() > 0.01


def misbehaving(change, mode="effort"):
    """A controller that is right for 0.1 s, and then sends `change(command, seconds since)`."""

    class Misbehaving(ComputedTorque):
        def step(self, state, reference):
            command = reference.q if mode == "position" else super().step(state, reference)
            return change(command, state.t - 0.1) if state.t >= 0.1 else command

    Misbehaving.mode = mode
    return Misbehaving


YAW, INSERTION = np.eye(7)[[0, 2]]


@pytest.mark.parametrize(
    ("controller", "status", "message"),
    [
        (misbehaving(lambda u, t: u * np.nan), "stopped", "command for yaw is not finite"),
        (misbehaving(lambda u, t: u + 2 * YAW), "stopped", "Effort rate: yaw"),
        (misbehaving(lambda u, t: u * (1 - YAW) + min(t * 1e3, 4) * YAW), "stopped", "Effort limit: yaw"),
        (
            misbehaving(lambda u, t: u * (1 - INSERTION) + min(t * 3e3, 9) * INSERTION),
            "stopped",
            "Speed limit: insertion",
        ),
        (misbehaving(lambda u, t: u * (1 - YAW) + 0.8 * YAW), "stopped", "Tracking error: yaw"),
        (misbehaving(lambda q, t: q + YAW, "position"), "stopped", "Position jump: yaw"),
        (misbehaving(lambda u, t: u[:6]), "stopped", "must return 7 numbers"),
        (misbehaving(lambda u, t: None), "stopped", "it returned None"),
        (misbehaving(lambda u, t: 1 / 0), "failed", "ZeroDivisionError: division by zero (test_loop.py, line"),
        (misbehaving(lambda u, t: os.kill(os.getpid(), signal.SIGINT) or u), "interrupted", "Ctrl-C"),
        (misbehaving(lambda u, t: os.kill(os.getpid(), signal.SIGTERM) or u), "interrupted", "SIGTERM"),
    ],
)
def test_every_stop_keeps_the_log_and_says_why(ideal, controller, status, message):
    result = run("line", controller, arm=ideal, backend="fast")
    assert (result.status, message in result.reason) == (status, True), result.reason
    assert 100 < len(result.log["t"]) < 1000 and f"t = {result.log['t'][-1]:.3f} s" in result.reason
    assert (abs(result.log["effort"]) <= ideal.effort_limit + 1e-12).all()


def test_a_swallowed_signal_still_ends_the_run():
    def swallow(effort, t):
        with suppress(BaseException):
            os.kill(os.getpid(), signal.SIGINT)
        return effort

    assert run("line", misbehaving(swallow), backend="fast").status == "interrupted"


def test_the_log_survives_a_backend_that_fails_to_stop():
    class Stubborn(FastBackend):
        def stop(self):
            raise OSError("no network")

    result = run(Line(duration=1), backend=Stubborn())
    assert result.status == "failed" and "check that it holds" in result.reason and len(result.log["t"]) == 1001


def test_the_margin_of_a_joint_limit_stops_a_run(identified):
    deep = Line(start=(0, 0, -0.228), end=(0.001, 0, -0.228))
    result = run(deep, misbehaving(lambda q, t: q + 0.05 * t * INSERTION, "position"), arm=identified, backend="fast")
    assert "Joint limit: insertion is at 0.2380 m" in result.reason


@pytest.mark.parametrize("backend", ["pybullet", "fast"])
def test_unstable_gains_stop_even_a_compiled_run(backend):
    result = run("line", gains={"kd": 5000}, backend=backend)
    assert result.status == "stopped" and 1 < len(result.log["t"]) < 100
    assert np.linalg.norm(result.log["tip"][-1] - result.log["tip_ref"][-1]) < 1e-3


def test_with_the_monitor_off_only_divergence_stops_a_run():
    class Limp(Controller):
        def step(self, state, reference):
            return np.zeros(7)

    off = SafetyLimits(enabled=False)
    assert run(Line(end=(-0.04, 0, -0.08), duration=0.3), Limp, safety=off).ok
    assert (
        "diverged" in run("line", misbehaving(lambda u, t: u + 1e3 * np.eye(7)[3]), safety=off, backend="fast").reason
    )


def test_a_journal_survives_being_cut_short(tmp_path):
    execute(Experiment.of("line"), "fast", [Journal(tmp_path / "run", interval=0)])
    partial = tmp_path / "run/log.partial"
    partial.write_bytes(partial.read_bytes()[:-100])
    killed = load_run("run")
    assert killed.status == "killed" and len(killed.log["t"]) == 4001 and measure(killed).tip_rms_mm < 0.01


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"controller": "pdi"}, "Unknown controller 'pdi'.*pid"),
        ({"gains": {"kpp": 1}}, "Did you mean 'kp'"),
        ({"gains": {"kp": [1, 2]}}, "one number, or seven"),
        ({"gains": {"kp": -1}}, "not negative"),
        ({"control_rate": 0}, "control rate must be from"),
        ({"backend": "gazebo"}, "Known: pybullet, fast, mujoco"),
        ({"arm": "identifed"}, "Did you mean 'identified'"),
    ],
)
def test_bad_settings_are_refused_before_anything_moves(settings, message):
    with pytest.raises(InputError, match=message):
        run("line", **settings)


@pytest.mark.parametrize("backend", ["fast", "pybullet", "mujoco"])
@pytest.mark.parametrize("controller", ["ik", "computed-torque", f"{ROOT}/examples/my_controller.py:MyController"])
def test_the_compiled_kernels_give_the_log_of_the_loop_in_python(monkeypatch, backend, controller):
    flaws, push = Imperfections(delay=0.002, seed=1), World(pushes=[Push(force=(0, 0.2, 0), start=0.1)])
    experiment = Experiment.of(Line(duration=1), controller, arm="identified", imperfections=flaws, world=push)
    compiled = execute(experiment, backend).log
    monkeypatch.setattr(Loop, "use_kernels", False)
    in_python = execute(experiment, backend).log
    assert len(compiled["t"]) == 1001 and compiled.keys() == in_python.keys()
    for name, values in compiled.items():
        assert values == pytest.approx(in_python[name], abs=1e-9), name
