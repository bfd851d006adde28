"""Benchmarks of scenes with several arms, of the endoscope, and of the tasks with goals."""

import sys
import tempfile
from itertools import product
from pathlib import Path

import mujoco
import numpy as np
from timing import PSMLAB, Row, listed, peak_gigabytes, side_by_side

from psmlab.analysis.measuring.attempts import attempts
from psmlab.common.parallel import parallel_map
from psmlab.scenarios import STANDARD, Psm, SceneFile, load_scene
from psmlab.sim import run_scene

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scene_checks import TASKS, ecm_gap, episode, in_company_mm, make, projection_errors


def arm_in_a_scene():
    """Compare an arm's run in a two-arm scene with the same run alone."""
    cases = [*product(STANDARD, ("ik", "computed-torque"))]
    gaps = [max(in_company_mm(*case, backend) for case in cases) for backend in ("mujoco", "pybullet")]
    what = "One arm in a scene, against the same run alone; against that run in PyBullet"
    yield Row(what, f"{listed(gaps, '.2g')} mm", "<= 0.001 mm; reported", gaps[0] <= 0.001)


def endoscope():
    """Check the ECM's kinematics against the dVRK's table, and the rendered images against a projection by it."""
    gaps = ecm_gap(), ecm_gap(1.5708)
    what = "The ECM against the dVRK's table: with right angles; with its 1.5708"
    yield Row(what, listed(gaps, ".1e"), "<= 1e-9; reported", gaps[0] <= 1e-9)
    pixels, depth = np.max([projection_errors(seed) for seed in range(20)], axis=0)
    met = pixels <= 1 and depth <= 0.2
    yield Row("60 balls: projection; depth", f"{pixels:.2f} px; {depth:.3f} mm", "<= 1 px; 0.2 mm", met)


def _handed_over(seed):
    """Run the handover scene with one seed, and return the result of each attempt."""
    return [attempt.result for attempt in attempts(run_scene(load_scene("handover", seed=seed), "ik").first)]


def handover():
    """Measure the success rate of the handover scene over 20 seeds."""
    results = np.concatenate(list(parallel_map(_handed_over, range(20)))).tolist()
    good = results.count("success")
    yield Row("handover under ik", f"{good} of {len(results)}", ">= 95%", good >= 0.95 * len(results))


def _successes(job):
    """Count the successes in 50 episodes of a task, under its oracle or under random actions."""
    task, oracle = job
    with make(task) as env:
        return sum(episode(env, seed, oracle) for seed in range(50))


def oracles():
    """Check that each task's oracle succeeds, and that random actions do not."""
    counts = list(parallel_map(_successes, [(task, oracle) for task in TASKS for oracle in (True, False)]))
    for task, oracle, random in zip(TASKS, counts[::2], counts[1::2], strict=True):
        most = 0 if task == "PegTransfer" else 5
        measured, target = f"{oracle}; {random} of 50", f">= 48; <= {most}"
        yield Row(f"{task}-v0: its oracle; random actions", measured, target, oracle >= 48 and random <= most)


def cost_of_an_episode():
    """Compare the time of an episode with that of bare `mj_step` calls that replay its efforts."""
    env, efforts = make("PegTransfer"), []
    env.reset(seed=0)
    scene = env.unwrapped.scene
    physics = scene._simulation.arms[0].engine.physics
    model, start, step = physics.model, physics.data.qpos.copy(), physics.step
    physics.step = lambda engines: (step(engines), efforts.append(physics.data.qfrc_applied.copy()))
    while not env.step(env.unwrapped.oracle())[3]:
        pass

    def bare():
        data = mujoco.MjData(model)
        data.qpos[:], applied = start, data.qfrc_applied
        for effort in efforts:
            applied[:] = effort
            mujoco.mj_step(model, data)

    best = side_by_side(5, bare=bare, whole=lambda: episode(env, 0))
    measured = f"{best['whole'] / best['bare']:.2f}, at {scene.t / best['whole']:.0f} times real time"
    yield Row("A PegTransfer-v0 episode, with its reset, over bare `mj_step`", measured, "reported", True)


def memory_of_a_long_scene():
    """Check that a scene's peak memory does not grow with its duration."""
    peaks = []
    with tempfile.TemporaryDirectory() as folder:
        for seconds in (5, 10, 100):  # the first only fills the cache of kernels
            places = {"circle": (0, 0, 0), "line": (0.3, 0, 0)}
            arms = [
                Psm(name=kind, center=at, scenario={"kind": kind, "duration": seconds}) for kind, at in places.items()
            ]
            SceneFile(arms=arms).write(f"{folder}/scene.toml")
            peaks.append(
                peak_gigabytes([*PSMLAB, "run", "scene.toml", "--controller", "ik", "--out", "r", "--force"], folder)
            )
    ratio = peaks[2] / peaks[1]
    yield Row(
        "Peak memory of two arms for 100 s, over that for 10 s",
        f"{ratio:.2f} of {peaks[1]:.2f} GB",
        "< 1.2",
        ratio < 1.2,
    )


BENCHMARKS = (memory_of_a_long_scene, arm_in_a_scene, endoscope, handover, oracles, cost_of_an_episode)
