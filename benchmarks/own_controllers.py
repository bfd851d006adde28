"""Benchmarks of what predictive and learning controllers need: `Simulator.rollout`, and the examples that show them."""

import runpy
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import tostring

import mujoco
import mujoco.rollout
import numpy as np
from timing import Row, again_with_avx2, listed, side_by_side

from psmlab.analysis import measure
from psmlab.common.lanes import SIMD_WIDTH
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.models.urdf.mjcf_writer import mjcf_tree
from psmlab.sim import Imperfections, Simulator, run

EXAMPLES = Path(__file__).parents[1] / "examples"


def rollout() -> Iterator[Row]:
    """Time 256 candidates of 50 physics steps against MuJoCo's own rollout of the exported model, on one thread.

    Both start at rest in the home pose, with commands that vary at random about those that hold the arm there.
    """
    arm, random = load_arm("identified"), np.random.default_rng(0)
    simulator = Simulator(arm, imperfections=Imperfections(delay=0.003))
    efforts = simulator.reset(HOME).effort + 0.02 * arm.effort_limit * random.normal(size=(256, 50, 7))

    model = mujoco.MjModel.from_xml_string(tostring(mjcf_tree(arm), encoding="unicode"))
    data = mujoco.MjData(model)
    mujoco.mj_resetDataKeyframe(model, data, 0)
    start = np.empty(mujoco.mj_stateSize(model, mujoco.mjtState.mjSTATE_FULLPHYSICS))
    mujoco.mj_getState(model, data, start, mujoco.mjtState.mjSTATE_FULLPHYSICS)
    controls = data.ctrl + 1e-3 * random.normal(size=(256, 50, model.nu))

    best = side_by_side(
        20, ours=lambda: simulator.rollout(efforts), theirs=lambda: mujoco.rollout.rollout(model, data, start, controls)
    )
    ours, theirs = (1e6 * seconds / (256 * 50) for seconds in best.values())
    what = f"rollout, for each candidate and physics step, against MuJoCo's, with {SIMD_WIDTH} lanes"
    yield Row(what, f"{theirs / ours:.1f}x ({ours:.2f} us against {theirs:.1f} us)", ">= 10x", theirs >= 10 * ours)

    rolled_out, snapshot, gap = np.stack(simulator.rollout(efforts), axis=2), simulator.get_state(), 0.0
    for sequence, expected in zip(efforts, rolled_out, strict=True):
        simulator.set_state(snapshot)
        gap = max(gap, abs([simulator.servo_jf(effort)[1:3] for effort in sequence] - expected).max())
    yield Row("Each candidate against stepping", f"{gap:.1g}", "<= 1e-9", gap <= 1e-9)
    yield from again_with_avx2("rollout")


def sampling_example() -> Iterator[Row]:
    """Run the sampling example and computed torque on the circle, with the model's friction and with 20% more."""
    example = runpy.run_path(str(EXAMPLES / "sampling_mpc.py"))
    for friction in (1.0, 1.2):
        plant = Imperfections(delay=example["DELAY"], friction_scale=friction)
        settings = {"arm": "identified", "imperfections": plant, "backend": "fast", "control_rate": 250, "check": True}
        ours, plain = (measure(run("circle", law, **settings)) for law in (example["SamplingMpc"], "computed-torque"))
        measured = (
            f"{ours.realtime_factor:.1f} times real time; {ours.tip_rms_mm:.3f} mm RMS against {plain.tip_rms_mm:.3f}"
        )
        what = f"Sampling MPC against computed torque, with {friction:.0%} of the friction"
        yield Row(what, measured, "faster than real time", ours.realtime_factor > 1)


def qp_example() -> Iterator[Row]:
    """Run the example of MPC with effort limits, beside the same controller with its efforts clipped afterwards."""
    example = runpy.run_path(str(EXAMPLES / "qp_mpc.py"))
    settings = {"arm": "identified", "backend": "fast", "control_rate": 250, "check": True}
    ours, plain = (measure(run(example["MOVE"], example[law], **settings)) for law in ("QpMpc", "Clipped"))
    measured = (
        f"{ours.tip_rms_mm:.2f} mm RMS against {plain.tip_rms_mm:.2f}; {ours.realtime_factor:.1f} times real time"
    )
    yield Row("MPC with effort limits against clipping", measured, "less error", ours.tip_rms_mm < plain.tip_rms_mm)


def learning_example() -> Iterator[Row]:
    """Run the example of iterative learning five times on the circle, with wrong friction and new noise each time."""
    controller = runpy.run_path(str(EXAMPLES / "iterative_learning.py"))["Ilc"]
    for friction, rate in ((1.2, 1000), (0.8, 1000), (1.2, 250)):
        result, errors = None, []
        for seed in range(1, 6):
            plant = Imperfections(friction_scale=friction, seed=seed)
            settings = {"arm": "identified", "imperfections": plant, "backend": "fast", "control_rate": rate}
            result = run("circle", controller, memory=result, check=True, **settings)
            errors.append(measure(result).tip_rms_mm)
        ratio = errors[-1] / errors[0]
        what = f"Iterative learning with {friction:.0%} of the friction, at {rate} Hz"
        measured = f"{ratio:.2f} of the first run's error ({listed(errors, '.3f')} mm RMS)"
        measured += f"; {measure(result).realtime_factor:.0f} times real time"
        yield Row(what, measured, "<= 0.2" if rate == 1000 else "", ratio <= 0.2 or rate != 1000)


BENCHMARKS = (rollout, sampling_example, qp_example, learning_example)
