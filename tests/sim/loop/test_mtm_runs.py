"""An MTM in the control loop: its controllers, its monitor, its verdict, and the commands around a run."""

import numpy as np
import pytest

from psmlab.analysis import linearise, measure, measure_response
from psmlab.analysis.stability.response import measure_pose
from psmlab.common.errors import InputError
from psmlab.controllers import BUILT_IN, Controller
from psmlab.models import load_arm
from psmlab.scenarios import PointToPoint, Push, World
from psmlab.sim import Experiment, Imperfections, load_run, run
from psmlab.tuning import Budget, PlantFamily, tune

HOME = load_arm("mtmr").mechanism.home


@pytest.mark.parametrize("controller", BUILT_IN)
def test_every_built_in_controller_tracks_the_line(controller):
    result = run("line", controller, arm="mtmr", backend="fast")
    uses_the_model = controller in ("computed-torque", "feedforward", "impedance")
    assert result.status == "ok" and not result.oscillation
    assert measure(result).tip_rms_mm < (0.3 if uses_the_model else 2.5)


def test_a_steady_push_deflects_the_tip_by_the_impedance_controllers_stiffness():
    arm = load_arm("mtmr").parameters.replace(friction={})
    still = PointToPoint(start=HOME, end=HOME, duration=4, world=World(pushes=[Push(force=(0.5, -1, 1))]))
    quiet = Imperfections(noise_scale=0)
    log = run(still, "impedance", arm=arm, gains={"stiffness": 150}, backend="fast", imperfections=quiet).log
    assert np.allclose(log["tip"][-1] - log["tip_ref"][-1], np.divide((0.5, -1, 1), 150), atol=2e-5)


def test_the_monitor_stops_a_falling_arm_before_any_motor_reaches_the_dvrks_tolerance():
    class Limp(Controller):
        def step(self, state, reference):
            return state.effort * 0.9

    result = run("line", Limp, arm="mtmr", backend="fast")
    assert result.status == "stopped"
    assert any(f"Tracking error: {name}" in result.reason for name in ("shoulder_pitch", "elbow_pitch", "wrist_pitch"))
    at_motors = (result.log["q"] - result.log["q_ref"]) @ result.arm.parameters.actuators_from_joints().T
    assert (abs(at_motors) < (0.2, 0.2, 0.2, 0.2, 0.5, 0.5, 0.5)).all()


def test_the_measured_sensitivity_is_that_of_the_linear_model():
    arm = load_arm("mtmr")
    experiment = Experiment.of("step", "feedforward", arm=arm)
    gains = experiment.full_gains
    response = measure_pose(experiment, np.array(HOME))
    a, b, c, _ = linearise(arm, HOME)
    feedback = np.hstack([np.diag(gains.kp), np.diag(gains.kd)])
    for k in np.searchsorted(response.frequency, [1, 3, 8]):
        s = 2j * np.pi * response.frequency[k]
        loop = feedback @ c @ np.linalg.solve(s * np.eye(len(a)) - a, b) * np.exp(-s * experiment.dt / 2)
        assert np.allclose(response.diagonal_sensitivity[k], np.diag(np.linalg.inv(np.eye(7) + loop)), atol=0.02)


def test_the_verdict_names_the_mtms_joints():
    good = measure_response(Experiment.of("line", arm="mtmr"))
    assert good.grade == "robust" and "shoulder_pitch 0.08" in good.covers
    undamped = good.experiment.full_gains.kd * (1, 1, 1, 1, 1, 1, 0)
    bad = measure_response(Experiment.of("line", arm="mtmr", gains={"kd": undamped}))
    assert bad.grade == "unstable" and "wrist_roll" in bad.verdict


@pytest.mark.long
def test_tuning_an_mtms_servo_keeps_its_dead_bands_and_gains_margin():
    budget = Budget(generations=2, population=6, plants=2, unseen=8)
    result = tune(["line"], "ik", arm="mtml", budget=budget, family=PlantFamily(mode_share=0), workers=1)
    assert result.servo.dead_band == (0, 0, 0, 0, 0, 0.015, 0.02)
    assert result.loops.margins.phase_margin_deg > result.baselines["servo"].loops.margins.phase_margin_deg + 5


def test_what_an_mtm_lacks_is_refused():
    with pytest.raises(InputError, match="'mtmr' is an MTM, but the controller's model 'identified' is a PSM"):
        Experiment.of("circle", arm="mtmr", model="identified")
    with pytest.raises(InputError, match="A calibration of the cable-drive error applies only to a PSM"):
        Experiment.of("circle", arm="mtmr", calibration="berkeley")


def test_a_run_is_stored_reported_and_exported_with_the_mtms_names(psmlab, tmp_path):
    folder, table = tmp_path / "run", tmp_path / "run.csv"
    psmlab("run", "line", "--arm", "mtml", "--backend", "fast", "--out", folder)
    stored = load_run(folder)
    assert stored.arm.mechanism.name == "mtml" and "ref_wrist_platform" in stored.to_pandas()
    assert "RCM" not in (folder / "report.html").read_text()

    psmlab("export", folder, "--out", table)
    again = Experiment.of(table, arm="mtml").trajectory
    assert np.allclose(again.q[[0, -1]], stored.log["q"][[0, -1]], atol=2e-3)
    with pytest.raises(InputError, match="recording of an MTM, but the arm model is of a PSM"):
        Experiment.of(table)


def test_fk_and_ik_take_an_mtms_seven_joints_in_degrees(psmlab):
    degrees = np.degrees([0.2, 0.3, -0.1, 0.5, 0.4, 0.0, 1.0]).round(9).tolist()
    pose = psmlab("fk", "--arm", "mtmr", "--degrees", "--json", "--", *degrees).json
    assert np.allclose(pose["position"], (0.081431, -0.401713, -0.046908), atol=1e-6)  # from the dVRK's DH table
    quaternion = ",".join(map(str, pose["quaternion_xyzw"]))
    options = ("--arm", "mtmr", f"--quaternion={quaternion}", "--degrees", "--json")
    assert np.allclose(psmlab("ik", *options, "--", *pose["position"]).json["q"], degrees)
    assert "applies only to a PSM" in psmlab("workspace", "--arm", "mtmr", expect=2).err
