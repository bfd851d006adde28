"""Benchmarks of grasping, on the `mujoco` backend."""

import os
import sys
import tempfile
from itertools import product
from pathlib import Path

import mujoco
import numpy as np
from cables import calibrations_of_both_halves
from timing import Row, listed, side_by_side

from psmlab.analysis import measure, record
from psmlab.analysis.measuring.attempts import attempts
from psmlab.analysis.success_rates import success_interval
from psmlab.common.parallel import parallel_map
from psmlab.scenarios import STANDARD, NeedlePick, PegTransfer
from psmlab.scenarios.tasks.kit import BLOCK_HEIGHT
from psmlab.sim import Experiment, execute, run
from psmlab.sim.loop import simulated_backend

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from grasping import drift_mm, jab, slip, slip_formula

SEEDS = range(20)


def free_motion():
    """Compare the `mujoco` backend with the `fast` one in free space, and check its model of the cable error."""
    gap = rcm = 0.0
    for scenario, arm, controller in product(STANDARD, ("blender", "identified"), ("ik", "computed-torque")):
        ours, theirs = (run(scenario, controller, arm=arm, backend=b, check=True).log for b in ("fast", "mujoco"))
        gap = max(gap, 1e3 * np.linalg.norm(ours["tip"] - theirs["tip"], axis=1).max())
        rcm = max(rcm, 1e3 * theirs["rcm"].max())
    yield Row("`mujoco` against `fast`; its RCM", f"{gap:.2g} mm; {rcm:.2g} mm", "<= 0.001 mm", max(gap, rcm) <= 0.001)

    motors = fingers = 0.0
    for scenario, arm in product(STANDARD, ("blender", "identified")):
        plain, cabled = (run(scenario, arm=arm, backend="mujoco", calibration=c) for c in (None, "berkeley"))
        motors = max(motors, 1e3 * np.linalg.norm(plain.log["tip"] - cabled.log["tip"], axis=1).max())
        found, true = map(plain.arm.fingertips, (cabled.log["true_q"], cabled.calibration.true_joints(cabled.log["q"])))
        fingers = max(fingers, 1e3 * np.linalg.norm(found - true, axis=1).max())
    yield Row("With cables: the motors' tip, against without", f"{motors:.2g} mm", "<= 0.01 mm", motors <= 0.01)
    yield Row("The fingertips, against `true_joints`", f"{fingers:.2g} mm", "<= 0.05 mm", fingers <= 0.05)


def holding():
    """Measure the force at which a grasp slips, and how far a grasped block drifts in a minute."""
    cases = [*product((0.04, 0.08, 0.16), (0.25, 0.3, 0.5, 1.0))]
    ratios = [slip(*case)[0] / slip_formula(*case) for case in cases]
    yield Row(
        "Slip force over the formula", listed(ratios, ".2f"), "0.9 to 1.1", abs(np.subtract(ratios, 1)).max() <= 0.1
    )
    carried = sum(measure(run(PegTransfer(blocks=1, friction=0.02, seed=seed), "ik")).succeeded for seed in SEEDS)
    yield Row("Blocks carried at a friction of 0.02", f"{carried} of {len(SEEDS)}", "0", not carried)
    drifts = [drift_mm(60, controller) for controller in ("ik", "computed-torque")]
    yield Row("Drift in a minute", f"{listed(drifts, '.3f')} mm", "< 0.2 mm", max(drifts) < 0.2)


def _results(job):
    """Run a task, and return the result of each attempt, such as "success"."""
    scenario, controller, settings = job
    return [attempt.result for attempt in attempts(execute(Experiment.of(scenario, controller, **settings)))]


def _success_rate(what, kind, controller, least, **settings):
    """Return the row of a task's success rate over all seeds. `least` is its target, or 0 if it has none."""
    runs = list(parallel_map(_results, [(kind(seed=seed), controller, settings) for seed in SEEDS]))
    good, tried, results = [each.count("success") for each in runs], [*map(len, runs)], np.concatenate(runs).tolist()
    low, high = success_interval(good, tried)
    causes = "".join(f"; {results.count(cause)} {cause}" for cause in sorted({*results} - {"success"}))
    measured = f"{sum(good)} of {sum(tried)} ({low:.1%} to {high:.1%}){causes}"
    target = f">= {least:.0%}" if least else "reported"
    return Row(f"{kind.kind} under {controller}, {what}", measured, target, sum(good) >= least * sum(tried))


def tasks():
    """Measure the tasks' success rates on an arm with no cable error."""
    for (kind, least), controller in product(((PegTransfer, 0.99), (NeedlePick, 0.95)), ("ik", "computed-torque")):
        yield _success_rate("true encoders", kind, controller, least)


def tasks_with_cables():
    """Measure the tasks' success rates on an arm with cable error, with and without compensation."""
    both = calibrations_of_both_halves()
    for kind, first, controller in product((PegTransfer, NeedlePick), (0, 1), ("ik", "computed-torque")):
        truth, belief, name = both[first], both[1 - first], ("first", "second")[first]
        least = 0.95 if kind is PegTransfer else 0
        yield _success_rate(f"{name} half, compensated", kind, controller, least, calibration=truth, compensate=belief)
        if controller == "ik":
            yield _success_rate(f"{name} half, not compensated", kind, controller, 0, calibration=truth)


def random_jabs():
    """Stress the contact model with 1,000 random quick moves of the tool at the objects in a tray."""
    found = np.array(list(parallel_map(jab, range(1000))), float)
    (finite, crossings, *_, touched), (*_, deepest, unpaid, gained, fastest, _) = found.sum(axis=0), found.max(axis=0)
    measured = f"{1000 - finite:.0f}; {crossings:.0f}. {touched:.0f} touched, {deepest:.2f} mm deep at most"
    yield Row("1,000 jabs: with NaN; crossings of a wall", measured, "0; 0", finite == 1000 and not crossings)
    measured = f"{unpaid:.2g} uJ; {gained:.2g} uJ. The fastest went at {fastest:.2g} m/s"
    what = "Energy beyond the tool's work on the objects; the most regained while it touched none"
    yield Row(what, measured, "< 1 uJ; reported", unpaid < 1)


def cost_of_a_transfer():
    """Compare the time of one block's transfer with that of bare `mj_step` calls that replay its efforts."""
    experiment, backend, efforts = Experiment.of(PegTransfer(blocks=1), "ik"), simulated_backend("mujoco"), []
    backend.start(experiment)
    model, start = backend.simulated_arm.engine.model, backend.simulated_arm.engine.data

    class Spy(backend.engine_class):
        def read_physics(self):
            super().read_physics()
            efforts.append(self.data.qfrc_applied.copy())

    whole = execute(experiment, Spy)

    def bare():
        data = mujoco.MjData(model)
        data.qpos[:], data.qvel[:], applied = start.qpos, start.qvel, data.qfrc_applied
        for effort in efforts:
            applied[:] = effort
            mujoco.mj_step(model, data)
        middle = whole.log["object_block_1"][-1, :3] + (0, 0, BLOCK_HEIGHT / 2)  # MuJoCo's origin of the block
        assert np.allclose(data.qpos[-7:-4], middle, atol=0.005)

    with tempfile.TemporaryDirectory() as folder:
        works = {
            "run": lambda: execute(experiment),
            "disk": lambda: record(experiment, folder, report=False, force=True),
        }
        best = side_by_side(8, bare=bare, **works)
    ratios = [best[name] / best["bare"] for name in works]
    measured = f"{listed(ratios, '.2f')} times {1e6 * best['bare'] / len(efforts):.0f} us"
    yield Row("One transfer over bare `mj_step`: in memory, to a run folder", measured, "<= 2", max(ratios) <= 2)


BENCHMARKS = (
    free_motion,
    holding,
    tasks,
    *([tasks_with_cables] if "PSMLAB_DATA" in os.environ else []),
    random_jabs,
    cost_of_a_transfer,
)
