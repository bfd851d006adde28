"""The amplifiers, the velocity noise and a tilted base, on both backends."""

import numpy as np
import pinocchio
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.signal import bessel, freqs
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError
from psmlab.models import Arm, load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios.loading import scenario_from
from psmlab.sim import Imperfections, Simulator, load_run, run
from support import LABS, SAMPLES, amplifiers, random_states, sliding, with_amplifiers

BOTH = pytest.mark.parametrize("backend", ["fast", "pybullet"])
QUIET = Imperfections(noise_scale=0)
GEAR = np.array([56.5, 56.5, 336.6, 11.71, 11.71, 11.71, 11.71])


@BOTH
def test_the_amplifiers_obey_their_equation(identified, backend):
    """Against SciPy's integration of the circuit: an integrator sets a voltage, and back-EMF opposes it."""
    springless = identified.parameters.drives.replace(stiffness=np.zeros(7), bias=np.zeros(7))
    arm = Arm(identified.parameters.scaled(friction=0).replace(drives=springless, amplifiers=LABS["jhu-slow"]))
    coupling, lag = arm.parameters.instrument.joints_from_actuators(), np.array(LABS["jhu-slow"].lag)
    holding, push = arm.gravity(HOME), np.array([0.3, -0.3, 1, 0.002, 0.004, -0.003, 0.001])

    def current(x):
        return (x[14:] - 0.6 * 0.001 * (0.0438 * GEAR) ** 2 / 0.4 * np.linalg.solve(coupling, x[7:14])) / lag

    def circuit(t, x):
        ddq = arm.forward_dynamics(x[:7], x[7:14], np.linalg.solve(coupling.T, current(x)))
        return np.r_[x[7:14], ddq, (holding + push) @ coupling - current(x)]

    exact = solve_ivp(
        circuit,
        (0, 0.1),
        np.r_[HOME, np.zeros(7), lag * (holding @ coupling)],
        rtol=1e-9,
        atol=1e-12,
        dense_output=True,
    )
    with Simulator(arm, backend=backend, imperfections=QUIET) as simulator:
        simulator.reset(HOME)
        for _ in range(100):
            state = simulator.servo_jf(holding + push)
            assert_allclose(simulator.commanded_effort, holding + push)
            assert (
                abs(state.effort @ coupling - current(exact.sol(state.t - 0.0005))) < 0.02 * abs(push @ coupling)
            ).all()
    assert_allclose(state.dq, exact.y[7:14, -1], rtol=0.01)
    assert (abs(state.effort - holding)[3:] < 0.4 * abs(push[3:])).all()  # most of it goes to back-EMF


@pytest.mark.parametrize("form", ["lag", "circuit"])
def test_the_plant_has_the_transfer_function_of_its_amplifier_and_its_mode(identified, form):
    """From the insertion's command to its encoder, against the circuit's own equation and the mode's."""
    arm = Arm(identified.parameters.scaled(friction=0).replace(amplifiers=LABS["jhu-slow"].replace(form=form)))
    flaws = QUIET.replace(modes=[{"frequency": 25, "damping": 0.08, "share": 0.7}] * 3)
    simulator, t, hertz = (
        Simulator(arm, control_rate=5000, imperfections=flaws),
        np.arange(5000) / 5000,
        np.array([4, 20, 25, 45]),
    )
    holding, push = simulator.reset(HOME).effort, np.cos(2 * np.pi * np.outer(t, hertz)).sum(axis=1) / 10
    speed = np.array([simulator.servo_jf(holding + force * np.eye(7)[2]).dq[2] for force in [*push, *push]])[5000:]

    s, w = 2j * np.pi * hertz, 2 * np.pi * 25
    mobility = (1 + 0.7 * s**2 / (s**2 + 2 * 0.08 * w * s + w**2)) / (arm.mass_matrix(HOME)[2, 2] * s)
    ahead, behind = 1, 1 + 0.025 * s
    if form == "circuit":
        filtered = freqs(*bessel(2, 2 * np.pi * 60, analog=True, norm="mag"), s.imag)[1]
        ahead, behind = 1 + 0.001 * s, filtered + (0.025 + 0.001 + 0.00361) * s
    expected = ahead * mobility / (behind + 0.6 * 0.001 * (0.0438 * 336.6) ** 2 / 0.4 * s * mobility)
    assert_allclose(np.fft.rfft(speed)[hertz] / np.fft.rfft(push)[hertz], expected, rtol=0.05)


def test_a_run_logs_the_command_beside_the_current(identified):
    log = run("line", arm=identified, backend="fast", control_rate=250).log
    assert_allclose(log["commanded_effort"][1:], log["command"][:-1], atol=1e-12)
    assert (
        np.diff(log["effort"], axis=0).std(axis=0) < 0.5 * np.diff(log["commanded_effort"], axis=0).std(axis=0)
    ).all()


@pytest.mark.parametrize(
    ("servo", "lab"),
    [("2016", None), ("2021-12", "jhu-quick"), ("2021-12", "jhu-slow"), *(("2023-08", lab) for lab in (None, *LABS))],
)
def test_the_stock_gains_are_stable_with_the_amplifiers_that_bore_them(servo, lab):
    arm = sliding(load_arm("identified", servo=servo))
    simulator = Simulator(with_amplifiers(arm, LABS[lab]) if lab else arm, imperfections=QUIET)
    simulator.reset(HOME, np.full(7, 0.01))
    assert abs(np.array([simulator.servo_jp(HOME).dq for _ in range(4000)][-200:])).max() < 1e-4


def test_each_motor_has_its_own_noise_at_any_control_rate(identified):
    def noise(rate, **flaws):
        simulator = Simulator(
            Arm(identified.parameters.scaled(friction=3)), control_rate=rate, imperfections=Imperfections(**flaws)
        )
        holding = simulator.reset(HOME).effort
        dq = np.array([simulator.servo_jf(holding).dq for _ in range(3000)])
        return (dq @ identified.parameters.instrument.actuators_from_joints().T).std(axis=0) * GEAR

    measured = np.array([0.6, 0.6, 0.65, 1.6, 1.6, 1.6, 1.6])
    assert_allclose([noise(1000), noise(200)], [measured] * 2, rtol=0.15)
    assert_allclose(noise(1000, noise_scale=0.5, velocity_noise=1), np.hypot(noise(1000) / 2, 1), rtol=0.04)
    assert noise(1000, noise_scale=0).max() < 1e-9


def test_a_quick_amplifier_gets_shorter_steps_or_is_refused(identified):
    quick = run("line", "ik", arm=with_amplifiers(identified, amplifiers(2, 2, 2, 1, 0.8)), backend="fast")
    assert quick.ok and abs(quick.log["q"] - quick.log["q_ref"]).max() < 0.02
    with pytest.raises(InputError, match="amplifier of disc_1 cannot be simulated"):
        Simulator(with_amplifiers(identified, amplifiers(9, 9, 17, 0.02, 0.8))).reset(HOME)


def test_a_tilted_base_has_pinocchios_gravity():
    arm = load_arm("blender", base_tilt=(30, -10))
    model = pinocchio.buildModelFromUrdf(str(arm.urdf_path), mimic=True)
    model.gravity.linear = Rotation.from_euler("xy", (30, -10), degrees=True).inv().apply((0, 0, -9.81))
    for state in zip(*random_states(arm, 5), strict=True):
        assert_allclose(arm.inverse_dynamics(*state), pinocchio.rnea(model, model.createData(), *state), atol=1e-9)
    assert arm.gravity(HOME)[2] == pytest.approx(
        load_arm("blender").gravity(HOME)[2] * np.cos(np.radians([30, 10])).prod()
    )


def test_pybullet_feels_the_tilt_and_a_level_model_does_not_know_it(psmlab):
    load_arm("identified", base_tilt=(40, 15)).parameters.write("tilted.toml")
    flags = ("run", "line", "--controller", "feedforward", "--duration", 2, "--no-report", "--json")
    known = psmlab(*flags, "--base-tilt", "40,15", "--arm", "identified").json["tip_rms_mm"]
    assert known == psmlab(*flags, "--arm", "tilted.toml").json["tip_rms_mm"] < 0.06
    assert psmlab(*flags, "--arm", "tilted.toml", "--model", "identified").json["tip_rms_mm"] > 2 * known


def test_a_format_1_arm_gives_the_log_that_it_gave():
    stored = load_run(SAMPLES / "format-1/run")
    settings = stored.settings
    again = run(
        scenario_from(settings["scenario"], "the run"),
        settings["controller"],
        arm=SAMPLES / "format-1/arm.toml",
        backend=settings["backend"],
        control_rate=settings["control_rate"],
        imperfections=Imperfections(**settings["imperfections"]),
    )
    assert again.settings["gains"] == settings["gains"] and stored.arm.parameters.amplifiers.ideal
    for name in ("q", "dq", "effort", "command", "tip"):
        assert_allclose(again.log[name], stored.log[name], atol=1e-6)
