import re
from functools import cache
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.controllers import BUILT_IN, ActiveInference, GainsFile, Pid, Reference, State, load_controller
from psmlab.hardware.client.rehearsal import rehearse
from psmlab.models.geometry import HOME
from psmlab.scenarios import STANDARD, Line
from psmlab.sim import Experiment, Imperfections, Simulator, execute, run
from support import IDEAL, LABS, ROOT, sliding, with_amplifiers

REST = np.zeros(7)
USERS = f"{ROOT}/examples/my_controller.py:MyController"


@pytest.fixture(scope="module")
def planned():
    """Planning takes longer than the run, and is the same for every controller."""
    return cache(Experiment.of)


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("arm", ["blender", IDEAL], ids=["blender", "ideal"])
def test_default_gains_track_all_four_scenarios(planned, arm, name):
    for scenario in STANDARD:
        result = execute(planned(scenario, arm=arm).varied(controller=name), "fast")
        metrics = measure(result)
        assert (
            result.ok and metrics.tip_max_mm < 1 and metrics.orientation_max_deg < 3 and not metrics.saturated_percent
        )


@pytest.mark.parametrize("name", BUILT_IN)
def test_default_gains_track_behind_real_amplifiers(planned, identified, name):
    """Gains that are safe there are soft, so a law that does not know the friction is off by more."""
    most_mm, most_deg = (3.5, 15) if name in ("pid", "active-inference") else (1.5, 3)
    late = {"arm": with_amplifiers(identified, LABS["jhu-slow"]), "imperfections": Imperfections(delay=0.005)}
    for scenario, (rate, changes) in product(STANDARD, [(1000, {}), (250, late)]):
        result = execute(
            planned(scenario, arm=identified, control_rate=rate).varied(controller=name, **changes), "fast"
        )
        metrics = measure(result)
        assert result.ok and metrics.tip_max_mm < most_mm and metrics.orientation_max_deg < most_deg


@pytest.mark.long
@pytest.mark.parametrize("name", sorted(BUILT_IN.keys() - {"ik", "impedance"}))  # that is slow by design: see its tests
@pytest.mark.parametrize("lab", LABS)
def test_default_gains_are_well_damped_with_both_labs_amplifiers(identified, name, lab):
    """After a kick, the swing back is under 0.45 of the swing out, which is a damping ratio of 0.25 or more."""
    model = sliding(identified)
    poses = np.array([HOME, (0, 0.7, 0.22, 0, 0, 0, 0), (0, -0.7, 0.07, 0, 0, 0, 0)], float)
    for (rate, delay), q in product([(250, 0.005), (1000, 0.005), (1000, 0.0)], poses):
        flaws, still = Imperfections(delay=delay, noise_scale=0), Reference(q, REST, REST)
        plant = Simulator(with_amplifiers(model, LABS[lab]), control_rate=rate, imperfections=flaws)
        for j, kick in enumerate(0.01 * np.eye(7)):
            controller, path = BUILT_IN[name](model, 1 / rate), []
            controller.reset(plant.reset(q), still)
            state = plant.reset(q, kick)
            while state.t < 0.7:
                state = plant.servo_jf(controller.step(state, still))
                path.append(state.q[j] - q[j])
            assert -min(path) < 0.45 * max(path) and np.ptp(path[-rate // 10 :]) < 0.1 * max(path), (rate, q, j)


@pytest.mark.long
@pytest.mark.parametrize("name", BUILT_IN)
def test_default_gains_pass_the_rehearsal_for_hardware(identified, name):
    assert rehearse(Experiment.of("circle", name, arm=identified, control_rate=250), state_rate=250)["tip_rms_mm"] < 1


@pytest.mark.long
def test_the_rehearsals_remedy_works_for_an_arm_file_with_ideal_drives(psmlab):
    with pytest.raises(InputError, match="would ring") as refusal:
        rehearse(Experiment.of("line", arm=IDEAL, control_rate=250), state_rate=250)
    flags = re.search(r"--control-rate \S+ --max-delay [\d.]+\d", str(refusal.value))[0].split()
    small = ("--duration", 1.5, "--plants", 3, "--unseen", 1, "--workers", 1)
    psmlab("tune", "line", "--arm", IDEAL, *flags, *small, "--out", "g.toml", "--no-report")
    assert rehearse(Experiment.of("line", gains="g.toml"), state_rate=250)["phase_margin_deg"] > 30


def test_computed_torques_error_has_the_dynamics_that_its_gains_say():
    """An unknown weight is a step of acceleration, to which e'' + 20 e' + 100 e responds in a known way."""
    still, weight = Line(start=(0, 0, -0.1), end=(0, 0, -0.1), duration=1), 0.05
    log = run(still, gains={"kp": 100, "kd": 20}, imperfections=Imperfections(payload=weight)).log
    sag = weight * 9.81 / 7.21 / 100 * (1 - (1 + 10 * log["t"]) * np.exp(-10 * log["t"]))
    assert_allclose((log["q"] - log["q_ref"])[:, 2], sag, atol=0.01 * sag[-1])


def test_friction_compensation_and_the_integral_each_help(ideal):
    def error(flaws=None, **gains):
        return measure(run("circle", arm=ideal, backend="fast", gains=gains, imperfections=flaws)).tip_rms_mm

    assert error(friction=0) > 50 * error()
    assert error(Imperfections(payload=0.1)) > 5 * error(Imperfections(payload=0.1), ki=25_000)


def test_pid_does_not_wind_up_against_a_limit(identified):
    pid, held = Pid(identified, 0.001), State(0, np.array(HOME), REST, identified.gravity(HOME))
    far = Reference(held.q + 0.1 * np.eye(7)[0], REST, REST)
    pid.reset(held, far)
    assert all(pid.step(held, far)[0] > identified.effort_limit[0] for _ in range(1000))
    assert_allclose(pid.step(held, Reference(held.q, REST, REST)), held.effort, atol=1e-12)


def test_pid_takes_over_without_a_jolt_even_with_no_gravity_term():
    assert measure(run("line", "pid", gains={"gravity": False}, backend="fast")).tip_max_mm < 0.05


def test_active_inference_integrates_the_published_equations(blender):
    k_a, k, s_q, s_v, s_0, s_1, goal = 2.0, 3.0, 1.0, 0.8, 0.5, 1.5, 0.3

    def published(t, x):
        m, m1, m2, _ = x
        e_q, e_v = (0.2 * np.sin(3 * t) - m) / s_q, (0.6 * np.cos(3 * t) - m1) / s_v
        e_0, e_1 = (m1 + m - goal) / s_0, (m2 + m1) / s_1
        return [m1 + k * (e_q - e_0), m2 + k * (e_v - e_0 - e_1), -k * e_1, -k_a * (e_q + e_v)]

    controller = ActiveInference(blender, 1e-4, ActiveInference.Gains(k_a=k_a, k=k, s_q=s_q, s_v=s_v, s_0=s_0, s_1=s_1))
    states = [State(t, REST + 0.2 * np.sin(3 * t), REST + 0.6 * np.cos(3 * t), REST) for t in np.arange(10_001) * 1e-4]
    reference = Reference(REST + goal, REST, REST)
    controller.reset(states[0], reference)
    efforts = [controller.step(state, reference) for state in states[1:]]
    assert_allclose(efforts[-1], solve_ivp(published, (0, 1), [0, 0.6, 0, 0], rtol=1e-9).y[3, -1], rtol=2e-3)


@pytest.mark.parametrize("solver", ["gradient", "newton", "dls", "hybrid"])
def test_ik_can_use_any_numerical_solver(solver):
    closed, numerical = (
        run(Line(duration=2), "ik", gains=g, backend="fast", control_rate=200) for g in ({}, {"solver": solver})
    )
    assert numerical.ok and 0 < abs(numerical.log["command"] - closed.log["command"]).max() < 1e-6


@pytest.mark.parametrize("backend", ["pybullet", "fast"])
def test_a_users_controller_runs_on_every_simulated_backend(backend):
    result = run(Line(duration=2), USERS, arm="identified", backend=backend)
    assert result.ok and measure(result).tip_rms_mm < 0.5 and result.settings["controller"] == USERS


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("class Mine: pass", "must derive from psmlab.controllers.Controller"),
        ("class Mind: pass", "Unknown class 'Mine'.*Mind"),
        ("x = 1\nimport no_such_thing", r"ModuleNotFoundError.*mine.py, line 2"),
        ("def (", "SyntaxError"),
    ],
)
def test_a_users_broken_file_is_explained(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        load_controller("mine.py:Mine")


def test_a_gains_file_sets_the_defaults_that_it_was_tuned_for():
    tuned = {"arm": "identified", "control_rate": 500, "delay": 0.003}
    GainsFile(controller="pid", tuned_for=tuned, gains={"ki": 0}).write("gains.toml")
    plain = Experiment.of("line", gains="gains.toml")
    assert (plain.controller, plain.arm.name, plain.control_rate, plain.imperfections.delay) == (
        "pid",
        "identified",
        500,
        0.003,
    )
    told = Experiment.of(
        "line", gains="gains.toml", arm="blender", control_rate=1000, imperfections=Imperfections(delay=0)
    )
    assert (told.arm.name, told.control_rate, told.imperfections.delay) == ("blender", 1000, 0)
    with pytest.raises(InputError, match="for the controller pid, not feedforward"):
        Experiment.of("line", "feedforward", gains="gains.toml")
