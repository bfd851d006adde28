"""Benchmarks of psmlab's speed against MuJoCo, Pinocchio and PyBullet, as ratios within one run."""

import time
import tracemalloc
from collections.abc import Iterator
from unittest.mock import patch

import mujoco
import numpy as np
import pinocchio
from timing import Row, again_with_avx2, repeated, side_by_side

from psmlab.common.lanes import SIMD_WIDTH
from psmlab.models import JOINT_NAMES, Arm, load_arm
from psmlab.models.geometry import HOME, LINKS
from psmlab.models.urdf.urdf_writer import urdf_tree
from psmlab.scenarios import Circle
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import Experiment, FastBackend, Imperfections, PyBulletBackend, Simulator, execute
from psmlab.sim.compiled.batched_loop import BatchedLoop
from psmlab.sim.loop import Loop
from psmlab.sim.loop.backend import OWN
from psmlab.sim.plant.bullet import Client
from psmlab.sim.plant.bullet_arm import BulletArm
from psmlab.tuning.plants import SEARCHED
from psmlab.tuning.trial import Task, Trial, experiment_for, run_trials


def mujoco_model(arm: Arm) -> mujoco.MjModel:
    """Load the arm's URDF into MuJoCo, with an equality constraint for each mimic joint and no contacts."""
    spec = mujoco.MjSpec.from_file(str(arm.urdf_path))
    for equality in list(spec.equalities):
        spec.delete(equality)
    for link in LINKS:
        if link.mimics:
            equality = spec.add_equality(type=mujoco.mjtEq.mjEQ_JOINT, name1=link.joint, name2=JOINT_NAMES[link.driver])
            equality.data[:5] = (0, link.multiplier, 0, 0, 0)
    for name, inertia in zip(JOINT_NAMES, np.diag(arm.model.motor_inertia), strict=True):
        spec.joint(name).armature = inertia
    spec.option.timestep = 0.001
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_CONTACT
    return spec.compile()


def hold_at_home(model: mujoco.MjModel, data: mujoco.MjData, arm: Arm) -> None:
    """Put the MuJoCo arm in the home pose and compensate gravity, so that no joint limit adds to MuJoCo's work."""
    mujoco.mj_resetData(model, data)
    data.joint("insertion").qpos = data.joint("weight_slide").qpos = HOME[2]
    for joint, effort in zip(JOINT_NAMES, arm.gravity(HOME), strict=True):
        data.joint(joint).qfrc_applied = effort


def mujoco_seconds(model: mujoco.MjModel, data: mujoco.MjData, arm: Arm, steps: int) -> float:
    """Return the time in seconds that MuJoCo takes for so many physics steps near the home pose."""
    total = 0.0
    for _ in range(steps // 100):
        hold_at_home(model, data, arm)
        start = time.perf_counter()
        mujoco.mj_step(model, data, nstep=100)
        total += time.perf_counter() - start
    return total


def fast_tick() -> Iterator[Row]:
    """Time a whole control tick of the `fast` backend against a bare `mj_step`."""
    for name in ("blender", "identified"):
        arm = load_arm(name)
        model = mujoco_model(arm)
        data = mujoco.MjData(model)
        experiment = Experiment.of(Circle(duration=20), arm=arm)
        ticks = len(experiment.trajectory.t)

        rounds = [(mujoco_seconds(model, data, arm, ticks), execute(experiment, "fast").wall_time) for _ in range(12)]
        theirs, ours = np.min(rounds, axis=0) / ticks * 1e6
        measured = f"{theirs / ours:.1f}x ({ours:.2f} us against {theirs:.1f} us)"
        yield Row(f"fast: a computed-torque tick against mj_step, {name}", measured, ">= 3x", theirs >= 3 * ours)


def simulator_step() -> Iterator[Row]:
    """Time a step of `Simulator` against `mj_step`, both called from Python.

    Both sides take an effort, step once, and return a state that the caller may keep.
    """
    arm, count = load_arm("identified"), 100
    model, simulator, holding = mujoco_model(arm), Simulator(arm), arm.gravity(HOME)
    data, driven = mujoco.MjData(model), np.array([model.joint(name).dofadr[0] for name in JOINT_NAMES])

    def theirs():
        hold_at_home(model, data, arm)
        start = time.perf_counter()
        for _ in range(count):
            data.qfrc_applied[driven] = holding
            mujoco.mj_step(model, data)
            _ = data.qpos[driven], data.qvel[driven]
        return time.perf_counter() - start

    def ours():
        simulator.reset(HOME)
        start = time.perf_counter()
        for _ in range(count):
            simulator.servo_jf(holding)
        return time.perf_counter() - start

    mujocos, psmlabs = np.median([(theirs(), ours()) for _ in range(500)], axis=0) / count * 1e6
    measured = f"{mujocos / psmlabs:.1f}x ({psmlabs:.1f} us against {mujocos:.1f} us)"
    yield Row("A Simulator step against mj_step, both from Python", measured, ">= 1x", psmlabs <= mujocos)


def snapshot() -> Iterator[Row]:
    """Time `get_state` and `set_state`, with noise and delay because those make a snapshot largest."""
    simulator = Simulator("identified", imperfections=Imperfections(delay=0.005))
    holding = simulator.reset(HOME).effort
    best = side_by_side(
        steps=repeated(200, simulator.servo_jf, holding),
        snapshots=repeated(200, lambda: simulator.set_state(simulator.get_state())),
    )
    ratio = best["snapshots"] / best["steps"]
    yield Row("get_state and set_state on fast, in steps of the Simulator", f"{ratio:.1f}", "< 5", ratio < 5)


def pybullet_tick() -> Iterator[Row]:
    """Time a control tick of the `pybullet` backend against a loop that only calls PyBullet.

    That loop replays the torques of the closed loop, so that the solver has the same work.
    """
    for name in ("blender", "identified"):
        experiment = Experiment.of("circle", arm=name)
        loop, twin = Loop(experiment, PyBulletBackend()), PyBulletBackend()
        loop.start()
        twin.start(experiment)
        engine, bullet = twin.simulated_arm.engine, twin.simulated_arm.engine.client
        step, efforts = BulletArm.step, []
        with patch.object(
            BulletArm, "step", lambda arm, effort, f=efforts, s=step: (f.append(effort.copy()), s(arm, effort))
        ):
            execute(experiment, "pybullet")
        torques = iter([engine.at_motors(effort) for effort in efforts])

        def bare(count, bullet=bullet, engine=engine, torques=torques):
            for _ in range(count):
                bullet.setJointMotorControlArray(
                    engine.body, engine.motors, bullet.TORQUE_CONTROL, forces=next(torques)
                )
                bullet.stepSimulation()
                bullet.getJointStates(engine.body, engine.driven)

        bare(1)
        loop.batch, pairs = 200, []
        for _ in range(49):
            pairs.append(list(side_by_side(0, ours=loop.advance, bare=lambda: bare(200)).values()))
        for backend in (loop.first.backend, twin):
            backend.stop()
        ratio, (ours, theirs) = np.median(np.divide(*np.transpose(pairs))), np.median(pairs, axis=0) / 200 * 1e6
        measured = f"{ratio:.2f}x ({ours:.0f} us against {theirs:.0f} us)"
        yield Row(f"pybullet: a tick against a bare loop, {name}", measured, "<= 1.3x", ratio <= 1.3)


def inverse_dynamics() -> Iterator[Row]:
    """Time `Arm.inverse_dynamics` against Pinocchio, for one sample and for a batch."""
    arm, count = load_arm("blender"), 5000
    model = pinocchio.buildModelFromUrdf(str(arm.urdf_path), mimic=True)
    data = model.createData()
    q, dq, ddq = np.random.default_rng(0).uniform(arm.lower, arm.upper, (3, count, 7))
    pool, columns = pinocchio.ModelPool(model, 1), [np.asfortranarray(x.T) for x in (q, dq, ddq)]
    best = side_by_side(
        40,
        loop=repeated(count, pinocchio.rnea, model, data, q[0], dq[0], ddq[0]),
        pooled=lambda: pinocchio.rneaInParallel(1, pool, *columns),
        one=repeated(count, arm.inverse_dynamics, q[0], dq[0], ddq[0]),
        batch=lambda: arm.inverse_dynamics(q, dq, ddq),
    )
    loop, pooled, one, batch = (seconds / count * 1e6 for seconds in best.values())
    for what, ours, theirs, wanted in (
        ("one call, against Pinocchio", one, loop, 1),
        ("a batch, against Pinocchio in a loop", batch, loop, 15),
        ("a batch, against Pinocchio's own on one thread", batch, pooled, 1),
    ):
        measured = f"{theirs / ours:.1f}x ({ours:.3f} us against {theirs:.2f} us)"
        yield Row(f"inverse_dynamics, {what}", measured, f">= {wanted}x", theirs >= wanted * ours)


def inverse_kinematics() -> Iterator[Row]:
    """Time the closed-form inverse kinematics of a batch of poses against PyBullet's."""
    from scipy.spatial.transform import Rotation

    arm, bullet = load_arm("blender"), Client()
    body, joints = bullet.load(urdf_tree(arm.parameters))
    poses = arm.forward_kinematics(
        np.random.default_rng(0).uniform(np.maximum(arm.lower, (-9, -9, 0.07, -9, -9, -9, -9)), arm.upper, (20_000, 7))
    )
    targets = [(pose[:3, 3].tolist(), Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()) for pose in poses[:50]]
    best = side_by_side(
        theirs=lambda: [bullet.calculateInverseKinematics(body, joints["tip_joint"], *target) for target in targets],
        ours=lambda: arm.inverse_kinematics(poses),
    )
    bullet.close()
    theirs, ours = best["theirs"] / len(targets) * 1e6, best["ours"] / len(poses) * 1e6
    measured = f"{theirs / ours:.0f}x ({ours:.2f} us against {theirs:.0f} us)"
    yield Row("Closed-form IK, batched, against PyBullet's", measured, ">= 50x", theirs >= 50 * ours)


def _generation(arm: Arm) -> list[Trial]:
    """Return 24 trials such as the gain search runs: the circle at 500 Hz, on a flexible and noisy plant."""
    task = Task(scenarios=[scenario_content(Circle())], controller="computed-torque", arm=arm.parameters)
    return [Trial(task, {"kd": 20 + k / 4}, 0, SEARCHED, k // 12) for k in range(24)]


def whole_trial() -> Iterator[Row]:
    """Time the tuner's trials, including their set-up and scoring, against `mj_step`."""
    arm, wanted = load_arm("identified"), {8: 12, 4: 8, 2: 4}[SIMD_WIDTH]
    trials, model, steps = _generation(arm), mujoco_model(arm), 10_000
    data = mujoco.MjData(model)

    def ours():
        start = time.perf_counter()
        assert not any(outcome.reason for outcome in run_trials(trials))
        return (time.perf_counter() - start) / len(trials)

    theirs, whole = np.min([(mujoco_seconds(model, data, arm, steps), ours()) for _ in range(40)], axis=0) / steps * 1e6
    measured = f"{theirs / whole:.1f}x ({whole:.2f} us against {theirs:.1f} us)"
    what = f"A whole trial, for each plant and physics step, against mj_step, with {SIMD_WIDTH} lanes"
    yield Row(what, measured, f">= {wanted}x", theirs >= wanted * whole)
    yield from again_with_avx2("whole_trial")


def lane_against_scalar() -> Iterator[Row]:
    """Compare a run in a SIMD lane with the scalar run of the same plant and seed."""
    arm = load_arm("identified")
    experiments = [experiment_for(trial) for trial in _generation(arm)[::3][:SIMD_WIDTH]]
    loops = [Loop(experiment, FastBackend()) for experiment in experiments]
    for loop in loops:
        loop.start()
    lanes = BatchedLoop(loops).advance(10**6)[..., OWN.start : OWN.start + 7].swapaxes(0, 1)
    alone = [execute(experiment, "fast").log["tip"][1:] for experiment in experiments]
    gap = 1e3 * abs(np.array([arm.forward_kinematics(q)[:, :3, 3] for q in lanes]) - alone).max()
    yield Row("A lane against the scalar run of its plant and seed", f"{gap:.1g} mm", "<= 1e-6 mm", gap <= 1e-6)


def long_runs() -> Iterator[Row]:
    """Check that the time and memory of a run grow no faster than its duration.

    Ten short runs take turns with one long one, so that slow periods of the computer affect both alike.
    """
    for backend, seconds in (("fast", 10), ("pybullet", 2)):

        def whole_run(duration, backend=backend):
            laps = Circle(center=(0, 0, -0.12), radius=0.01, sweep=180 * duration, duration=duration, timing="lspb")
            return execute(Experiment.of(laps), backend)

        best = side_by_side(5, short=repeated(10, whole_run, seconds), long=repeated(1, whole_run, 10 * seconds))
        peaks = []
        for duration in (seconds, 10 * seconds):
            tracemalloc.start()
            whole_run(duration)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        time_ratio, memory_ratio = 10 * best["long"] / best["short"], peaks[1] / peaks[0]
        measured = f"time {time_ratio:.1f}x, memory {memory_ratio:.1f}x"
        yield Row(f"A run ten times as long, {backend}", measured, "<= 10x", max(time_ratio, memory_ratio) <= 10)


BENCHMARKS = (
    *(fast_tick, simulator_step, snapshot, pybullet_tick, inverse_dynamics, inverse_kinematics),
    *(whole_trial, lane_against_scalar, long_runs),
)
