"""A restored, copied or pickled simulation goes on as the original does, and leaves the original alone."""

import copy
import inspect
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import psmlab.envs  # noqa: F401
from psmlab.common.errors import InputError
from psmlab.models.geometry import HOME
from psmlab.scenarios import Line, Psm, SceneFile
from psmlab.sim import Engine, Imperfections, Scene, Simulator

FLAWS = Imperfections(delay=0.004, velocity_noise=0.3, encoders=True, seed=3)
COPIERS = {"deepcopy": copy.deepcopy, "copy": copy.copy, "pickle": lambda thing: pickle.loads(pickle.dumps(thing))}


class WithMemory(Engine):
    """Its effort lags, which is state beyond q and dq. It also keeps those two under another name."""

    def __init__(self, arm, step, q, dq):
        super().__init__(arm, step, q, dq)
        self.lagged, self.both = 0.0, (self.q, self.dq)

    def step(self, effort):
        (q, dq), self.lagged = self.both, (self.lagged + effort) / 2
        bias = self.arm.inverse_dynamics(q, dq, np.zeros(7))
        dq += self.dt * np.linalg.solve(self.arm.mass_matrix(q), self.lagged - bias)
        q += self.dt * dq


def wave(simulator, ticks):
    """Every tick has another command, so that a lost delayed one shows."""
    states = [simulator.servo_jp(np.add(HOME, 0.01 * np.sin(0.05 * k))) for k in range(ticks)]
    return np.array([np.r_[state.t, state.q, state.dq, state.effort] for state in states])


@pytest.mark.parametrize("backend", ["fast", "pybullet", "mujoco", WithMemory])
def test_a_simulator_goes_on_exactly_with_noise_delay_cables_and_a_push(backend):
    def started():
        simulator = Simulator("identified", backend=backend, imperfections=FLAWS, calibration="berkeley")
        simulator.reset(HOME)
        wave(simulator, 50)
        simulator.push([0, 0.3, 0])
        wave(simulator, 50)
        return simulator

    expected, original = wave(started(), 100), started()
    snapshot, copies = original.get_state(), [copier(original) for copier in COPIERS.values()]
    for each in (*copies, original):
        assert (wave(each, 100) == expected).all()
    for _ in range(2):
        original.push([1, 0, 0])
        wave(original, 7)
        original.set_state(snapshot)
        assert (wave(original, 100) == expected).all()
    fresh = Simulator("identified", backend=backend, imperfections=FLAWS, calibration="berkeley")
    fresh.set_state(pickle.loads(pickle.dumps(snapshot)))
    assert (wave(fresh, 100) == expected).all()


@pytest.mark.parametrize("ticks", [2046, 2050])
def test_delayed_commands_are_restored_where_their_ring_wraps_around(ticks):
    simulator = Simulator("identified", imperfections=FLAWS)
    simulator.reset(HOME)
    wave(simulator, ticks)
    snapshot, expected = simulator.get_state(), wave(simulator, 2100)
    simulator.set_state(snapshot)
    assert (wave(simulator, 2100) == expected).all()


def test_pybullet_is_restored_while_a_joint_presses_on_its_stop():
    with Simulator("identified", backend="pybullet") as simulator:
        effort = np.add(simulator.reset([0, 0, 0.12, 0, 1.3, 0, 0]).effort, [0, 0, 0, 0, 0.1, 0, 0])
        assert [simulator.servo_jf(effort).q[4] for _ in range(200)][-1] > simulator.arm.upper[4] - 1e-3
        snapshot, expected = simulator.get_state(), wave(simulator, 50)
        simulator.set_state(snapshot)
        assert (wave(simulator, 50) == expected).all()


def test_a_snapshot_of_another_simulation_is_refused_and_changes_nothing():
    ours, theirs = Simulator("identified"), Simulator("identified", backend="pybullet")
    for simulator in (ours, theirs):
        simulator.reset(HOME)
    expected = wave(copy.deepcopy(ours), 5)
    with pytest.raises(InputError, match="differ in their engine"):
        ours.set_state(theirs.get_state())
    with pytest.raises(InputError, match="differ in their arms"):
        Simulator("blender").set_state(ours.get_state())
    with pytest.raises(InputError, match="what get_state returned"):
        ours.set_state(ours.state)
    assert (wave(ours, 5) == expected).all()


@pytest.mark.parametrize("copier", COPIERS)
def test_a_copy_of_a_scene_obeys_its_own_commands_and_draws(copier):
    with Scene(SceneFile(arms=[Psm(name="A"), Psm(name="B", center=(0.2, 0, 0))])) as scene:
        scene.endoscope.servo_jp([0.2, 0, 0.09, 0])
        scene.step(20)
        scene.render()
        with COPIERS[copier](scene) as twin:
            twin.arms["B"].servo_jp([0.05, *HOME[1:]])
            assert twin.step(500)["B"].q[0] == pytest.approx(0.05, abs=0.002) and twin.render().left.any()
            assert scene.t == 0.02 and scene.step(500)["B"].q[0] == pytest.approx(0, abs=0.002)
            assert (twin.endoscope.q == scene.endoscope.q).all() and scene.endoscope.q[0] == 0.2
            scene.set_state(twin.get_state())
            assert (scene.step(5)["B"].dq == twin.step(5)["B"].dq).all()


PLAY = """
def play(env, steps):
    env, rows = env.unwrapped, []
    for _ in range(steps):
        env.step(env.oracle())
        rows.append([*(arm.state.dq for arm in env.scene.arms.values()), *env.scene.objects.values()])
    return [value for row in rows for part in row for value in part.ravel().tolist()]
"""


@pytest.mark.parametrize("task", ["PegTransfer", "Handover"])
def test_a_goal_environment_goes_on_exactly_from_the_middle_of_a_grasp(task):
    exec(PLAY, program := {})
    env, play = (
        gymnasium.make(f"psmlab/{task}-v0", cables="berkeley" if task == "PegTransfer" else None),
        program["play"],
    )
    env.reset(seed=1)
    assert any(env.step(env.unwrapped.oracle())[4]["grip_force"].max() > 1 for _ in range(40))
    play(env, 3)
    snapshot, twin = env.unwrapped.get_state(), copy.deepcopy(env)
    Path("env.pickle").write_bytes(pickle.dumps(env))
    expected, next_goal = play(env, 10), env.reset()[0]["desired_goal"]
    assert play(twin, 10) == expected
    env.unwrapped.set_state(snapshot)  # from another episode
    assert play(env, 10) == expected and (env.reset()[0]["desired_goal"] == next_goal).all()
    if task == "PegTransfer":
        code = f"{PLAY}\nimport pickle; print(play(pickle.load(open('env.pickle', 'rb')), 10))"
        assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(expected)


@pytest.mark.long
@pytest.mark.parametrize("count", [None, 3])
def test_a_tracking_environment_is_restored(count):
    env = (gymnasium.make_vec("psmlab/Track-v0", count) if count else gymnasium.make("psmlab/Track-v0")).unwrapped
    action = np.full(env.action_space.shape, 0.1, np.float32)
    env.reset(seed=0)
    env.step(action)
    snapshot, expected = env.get_state(), [env.step(action)[0] for _ in range(20)]
    env.reset(seed=9)
    env.set_state(snapshot)
    assert np.array_equal([env.step(action)[0] for _ in range(20)], expected)
    with pytest.raises(InputError, match="other settings"):
        gymnasium.make("psmlab/Track-v0", scenario="line").unwrapped.set_state(snapshot)


def test_servo_cp_reaches_a_pose_and_after_efforts_keeps_the_jaw_where_it_is():
    with Scene(Line(jaw=0.5)) as scene:
        alone, among = Simulator("identified"), scene.arms["PSM1"]
        alone.reset(among.state.q)
        pose = alone.arm.forward_kinematics(np.add(among.state.q, [0.02, 0, 0.003, 0, 0, 0, 0]))
        for arm in (alone, among):
            arm.servo_jf(arm.state.effort)
        for _ in range(500):
            alone.servo_cp(pose)
            among.servo_cp(pose)
            scene.step()
        for arm in (alone, among):
            assert arm.signals()["tip"] == pytest.approx(pose[:3, 3], abs=5e-4)
            assert arm.state.q[6] == pytest.approx(0.5, abs=0.02)


def test_an_engine_from_a_file_is_pickled_by_that_file_and_a_closed_simulator_can_be_copied():
    Path("mine.py").write_text(f"import numpy as np\nfrom psmlab.sim import Engine\n{inspect.getsource(WithMemory)}")
    first, _loaded_again = (Simulator("identified", backend="mine.py:WithMemory") for _ in range(2))
    first.reset(HOME)
    wave(first, 5)
    for copier in COPIERS.values():
        assert (wave(copier(first), 5) == wave(copy.deepcopy(first), 5)).all()
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).state.t)"
    assert subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(first)).strip() == b"0.005"
    with Simulator("blender", backend="pybullet") as closed:
        closed.reset(HOME)
    assert copy.deepcopy(closed).reset(HOME).t == 0
