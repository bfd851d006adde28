"""Benchmarks of contact, of the force estimate, of the regressor and of the vector environment."""

import os
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import gymnasium
import mujoco
import numpy as np
from speed import mujoco_model, mujoco_seconds
from timing import Row, again_with_avx2, listed, repeated, side_by_side

from psmlab.analysis import measure
from psmlab.analysis.measuring.forces import Palpation
from psmlab.analysis.measuring.metrics import with_effort_parts
from psmlab.common.lanes import SIMD_WIDTH
from psmlab.identification.external_force import ExternalForce
from psmlab.models import load_arm
from psmlab.recordings import FileOptions
from psmlab.scenarios import Palpate, PointToPoint, Push, World
from psmlab.sim import Imperfections, run

BENT, FORCE = (0.4, -0.3, 0.2, 0.5, 0.4, -0.5), np.array([0.5, 0.7, -0.4])


def statics() -> Iterator[Row]:
    """Push steadily on the tip, and compare the efforts and the deflection with statics."""
    still, world, arm = PointToPoint(start=BENT, end=BENT, duration=30), World(pushes=[Push(force=FORCE)]), load_arm()
    log = run(still, world=world, check=True).log
    expected = -arm.tip_jacobian(log["q"][-1])[3:].T @ FORCE
    error = 100 * np.linalg.norm(log["effort"][-1] - arm.gravity(log["q"][-1]) - expected) / np.linalg.norm(expected)
    yield Row("A steady push in PyBullet: change in effort against -J^T F", f"{error:.2g}%", "<= 0.1%", error <= 0.1)
    log = run(still, "impedance", gains={"stiffness": 200}, world=world, check=True).log
    error = 100 * np.linalg.norm(200 * (log["tip"] - log["tip_ref"])[-1] - FORCE) / np.linalg.norm(FORCE)
    yield Row("impedance at 200 N/m on blender: force against deflection", f"{error:.2g}%", "<= 2%", error <= 2)


def both_backends() -> Iterator[Row]:
    """Compare the `fast` and `pybullet` backends in scenarios with contact."""
    gaps = []
    for scenario, arm in product(("wipe", "palpate"), ("blender", "identified")):
        settings = {"scenario": scenario, "arm": arm, "check": True}
        ours, bullets = (run(backend=backend, **settings).log for backend in ("fast", "pybullet"))
        force = abs(ours["contact_force"] - bullets["contact_force"]).max() / abs(ours["contact_force"]).max()
        gaps.append((1e3 * abs(ours["tip"] - bullets["tip"]).max(), 100 * force))
    mm, percent = np.max(gaps, axis=0)
    yield Row(
        "fast against pybullet in contact", f"{mm:.2g} mm, {percent:.2g}%", "0.01 mm, 1%", mm <= 0.01 and percent <= 1
    )


def palpation() -> Iterator[Row]:
    """Locate 20 lumps at random places, with masses and friction that are 20% too high or too low in turn."""
    for controller in ("impedance", "computed-torque"):
        found = []
        for seed, lump in enumerate(np.random.default_rng(0).uniform(-0.016, 0.016, (20, 2))):
            scale = 1 + 0.2 * (-1) ** seed
            flaws = Imperfections(mass_scale=scale, friction_scale=scale, encoders=True, delay=0.002, seed=seed)
            settings = {"arm": "identified", "backend": "fast", "imperfections": flaws, "check": True}
            result = with_effort_parts(run(Palpate(lump=lump), controller, **settings))
            _, miss, pressing = Palpation.of(result).summary().values()
            found.append((np.inf if miss is None else miss, pressing, measure(result).force_error_rms_n))
        miss, pressing, whole = np.max(found, axis=0)
        measured = f"{miss:.1f} mm; off by {pressing:.2f} N at the presses, {whole:.2f} N in all axes"
        yield Row(f"The lump under {controller}, worst of 20", measured, "<= 8 mm", miss <= 8)


def noise_floor() -> Iterator[Row]:
    """Estimate the external force on a recording of a real arm that touched nothing."""
    if "PSMLAB_DATA" in os.environ:
        path = Path(os.environ["PSMLAB_DATA"], "recordings/test.csv")
        found = ExternalForce.in_recording(path, load_arm("identified"), FileOptions(layout="wpi")).summary()
        measured = f"{found['rms_n']:.2f} N RMS ({listed(found['rms_xyz_n'], '.2f')}), {found['max_n']:.1f} N at most"
        yield Row("The observer on test.csv, where the force is zero", measured, "", True)


def regressor() -> Iterator[Row]:
    """Time one call of `Arm.regressor`."""
    arm, (q, dq, ddq) = load_arm("identified"), np.random.default_rng(0).normal(size=(3, 7))
    best = side_by_side(
        y=repeated(1000, arm.regressor, q, dq, dq, ddq), rnea=repeated(1000, arm.inverse_dynamics, q, dq, ddq)
    )
    measured = f"{1e3 * best['y']:.1f} us, {best['y'] / best['rnea']:.0f}x an inverse_dynamics"
    yield Row("The regressor, one call", measured, "< 30 us", best["y"] < 0.03)


def vector_environment() -> Iterator[Row]:
    """Time a whole episode of the circle in the vector environment, including its reset, against `mj_step`."""
    arm, ticks, substeps = load_arm("identified"), 2500, 4
    wanted = {8: 12, 4: 8, 2: 4}[SIMD_WIDTH]
    model = mujoco_model(arm)
    data = mujoco.MjData(model)

    def ours(envs):
        actions, start = np.zeros((envs.num_envs, 7)), time.perf_counter()
        envs.reset(seed=0)
        for _ in range(ticks):
            truncated = envs.step(actions)[3]
        assert truncated.all()
        return (time.perf_counter() - start) / (envs.num_envs * ticks * substeps)

    for count in (64, 256):
        envs = gymnasium.make_vec("psmlab.envs:psmlab/Track-v0", count)
        rounds = [(mujoco_seconds(model, data, arm, 50_000) / 50_000, ours(envs)) for _ in range(10)]
        theirs, step = 1e6 * np.min(rounds, axis=0)
        what = f"The vector environment of {count}, for each plant and physics step, against mj_step"
        measured = f"{theirs / step:.1f}x ({step:.2f} us against {theirs:.1f} us)"
        yield Row(f"{what}, with {SIMD_WIDTH} lanes", measured, f">= {wanted}x", theirs >= wanted * step)
    yield from again_with_avx2("vector_environment")


BENCHMARKS = (statics, both_backends, palpation, noise_floor, regressor, vector_environment)
