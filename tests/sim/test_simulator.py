import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from psmlab.common.errors import InputError
from psmlab.models.geometry import HOME
from psmlab.scenarios import PointToPoint
from psmlab.sim import Imperfections, Simulator, run
from psmlab.sim.plant.bullet import pybullet

BOTH = pytest.mark.parametrize("backend", ["fast", "pybullet"])


@BOTH
@pytest.mark.parametrize("controller", ["pid", "ik"])
def test_stepping_by_hand_gives_the_log_of_a_run(identified, backend, controller):
    flaws = Imperfections(encoders=True, payload=0.02, seed=3)
    log = run(PointToPoint(duration=1), controller, arm=identified, control_rate=1000, imperfections=flaws).log
    with Simulator("identified", backend=backend, imperfections=flaws) as simulator:
        states = [simulator.reset(log["q_ref"][0])]
        for command, dq in zip(log["command"][:-1], log["dq_ref"], strict=False):
            states.append(simulator.servo_jp(command, dq) if controller == "ik" else simulator.servo_jf(command))
    t, q, _, effort = map(np.array, zip(*states, strict=True))
    assert_allclose(t, log["t"])
    assert_allclose(q, log["q"], atol=3e-4)  # an encoder's count
    assert_allclose(effort, log["effort"], atol=0.02)


@BOTH
def test_a_command_waits_out_the_delay_while_the_arm_is_held(blender, backend):
    simulator = Simulator(blender, control_rate=500, backend=backend, imperfections=Imperfections(delay=0.004))
    holding = simulator.reset(HOME).effort
    assert_allclose(
        [simulator.servo_jf(holding + 1).effort - holding for _ in range(3)], [[0] * 7, [0] * 7, [1] * 7], atol=1e-12
    )


@BOTH
def test_reset_starts_again_and_leaves_no_engine_behind(backend):
    def connected():
        return sum(pybullet().isConnected(k) for k in range(20))

    before, goal = connected(), np.add(HOME, 0.001)
    simulator, tries = Simulator("identified", backend=backend), []
    for _ in range(2):
        simulator.reset(HOME, np.full(7, 0.01))
        tries.append([simulator.servo_jp(goal).q for _ in range(20)])
    assert_array_equal(*tries)
    assert np.ptp(tries[0], axis=0).all() and connected() <= before + 1
    del simulator
    assert connected() <= before


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda s: s.servo_jf(np.zeros(6)), r"effort must have 7 entries.*\(6,\)"),
        (lambda s: s.servo_jf(0.0), "effort must have 7 entries"),
        (lambda s: s.servo_jf(np.zeros((1, 7))), "one sample"),
        (lambda s: s.servo_jf(np.full(7, np.nan)), "effort holds a value that is not finite"),
        (lambda s: s.servo_jp(HOME, np.full(7, np.inf)), "dq holds a value that is not finite"),
        (lambda s: s.servo_jp(["a"] * 7), "q must be an array of numbers"),
        (lambda s: s.reset(np.ones(7)), "insertion would be 1.0000 m"),
        (lambda s: Simulator("identified").servo_jf(np.zeros(7)), r"call reset\(q\) first"),
        (lambda s: Simulator("identifed"), "Did you mean 'identified'"),
        (lambda s: Simulator(None), "a name, a file or an Arm"),
        (lambda s: Simulator("blender", control_rate=0), "control rate must be from"),
        (lambda s: Simulator("blender", backend="dvrk"), "Known: pybullet, fast"),
        (lambda s: Simulator("blender", imperfections={"delay": 1}), "must be a psmlab.sim.Imperfections"),
    ],
)
def test_bad_input_is_refused_and_leaves_the_state_alone(act, message):
    simulator = Simulator("blender")
    holding = simulator.reset(HOME).effort
    with pytest.raises(InputError, match=message):
        act(simulator)
    state = simulator.servo_jf(holding)
    assert state.t == 0.001 and abs(state.q - HOME).max() < 1e-12


def test_a_change_of_backend_midway_leaves_no_trace(ideal):
    goal, ends = [0.05, 0, 0.125, 0.2, 0, 0, 0], []
    for second in (None, "fast"):
        with Simulator(ideal, backend="pybullet") as arm:
            arm.reset([0, 0, 0.12, 0, 0, 0, 0])
            for k in range(60):
                if second and k == 20:
                    arm.change_backend(second)
                state = arm.servo_jp(goal)
        ends.append([state.t, *state.q])
    assert ends[1] == pytest.approx(ends[0], abs=1e-6)
