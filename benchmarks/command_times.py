"""Benchmarks of the time and memory that whole commands take."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import PSMLAB, Row, peak_gigabytes, released, side_by_side

from psmlab.models import load_arm
from psmlab.models.maths.spatial import make_pose
from psmlab.models.toolbox.workspace import even_rotations, reachable


def psmlab(*arguments, **options):
    """Run a psmlab command in a new process, and raise an error if it fails."""
    return subprocess.run([*PSMLAB, *arguments], check=True, capture_output=True, text=True, **options)


def _against_the_release(what: str, command: str, limits: tuple[float, float], repeats: int) -> Iterator[Row]:
    """Time a command against an earlier release: once with no compiled kernels, and so many `repeats` with them.

    That is done three times, and the best times count. `limits` has the target ratio of the first and of a later time.
    """
    first, later = np.full((2, 2), np.inf)
    with released("f3ddca7") as before:
        for _, side in np.ndindex(3, 2):
            with tempfile.TemporaryDirectory() as scratch:
                env = (before, os.environ)[side] | {"NUMBA_CACHE_DIR": scratch}
                for best in (first, *[later] * repeats):
                    began = time.perf_counter()
                    psmlab(*command.split(), cwd=scratch, env=env)
                    best[side] = min(best[side], time.perf_counter() - began)
    for when, (old, new), limit in zip(("the first time", "again"), (first, later), limits, strict=True):
        measured = f"{new / old:.2f} ({new:.2f} s against {old:.2f} s)"
        yield Row(f"{what}, {when}, against f3ddca7's time", measured, f"<= {limit}", new <= limit * old)


def run_circle() -> Iterator[Row]:
    """Time `psmlab run circle` against an earlier release."""
    yield from _against_the_release("run circle", "run circle", (0.7, 0.8), repeats=3)


def demo() -> Iterator[Row]:
    """Time the command that `make demo` runs against an earlier release."""
    controllers, arms = "--controller ik --controller computed-torque", "--arm identified --arm blender"
    command = f"compare crown circle line block-o {controllers} {arms}"
    yield from _against_the_release("make demo", command, (1, 1), repeats=1)


def commands() -> Iterator[Row]:
    """Time `psmlab --help` and `psmlab report`, including their start-up."""
    with tempfile.TemporaryDirectory() as scratch:
        psmlab("run", "block-o", "--backend", "fast", "--no-report", "--out", "r", cwd=scratch)
        best = side_by_side(4, help=lambda: psmlab("--help"), report=lambda: psmlab("report", "r", cwd=scratch))
    yield Row("psmlab --help", f"{best['help']:.2f} s", "< 0.5 s", best["help"] < 0.5)
    yield Row('psmlab report, Block "O", start-up included', f"{best['report']:.1f} s", "< 3 s", best["report"] < 3)


def workspace() -> Iterator[Row]:
    """Time the test of whether each of a million poses is reachable."""
    arm, points = load_arm(), np.random.default_rng(0).uniform(-0.25, 0.25, (10**6, 3))
    poses = make_pose(even_rotations(10**6), points)
    seconds = side_by_side(2, test=lambda: reachable(arm, poses))["test"]
    yield Row("Testing a million poses for reach", f"{seconds:.2f} s", "< 5 s", seconds < 5)


def memory_of_a_long_run() -> Iterator[Row]:
    """Measure the peak memory of a run that lasts an hour."""
    command = [*PSMLAB, "run", "circle", "--arm", "identified", "--backend", "fast", "--duration"]
    with tempfile.TemporaryDirectory() as scratch:
        _, minute, hour = (peak_gigabytes([*command, seconds], scratch) for seconds in ("10", "60", "3600"))
    measured = f"{hour:.2f} GB, {hour / minute:.1f}x a minute's"
    yield Row("Peak memory of psmlab run, for an hour at 1 kHz", measured, "< 1 GB", hour < 1)


def many_seeds() -> Iterator[Row]:
    """Measure how soon `compare --seeds 200` starts its first run, and the peak memory of its largest process."""
    options = ("--controller", "ik", "--no-report", "--force", "--out", "c")
    command = [*PSMLAB, "compare", "needle-pick", *options, "--seeds"]
    with tempfile.TemporaryDirectory() as scratch:
        _, few, many = (peak_gigabytes([*command, seeds], scratch) for seeds in ("2", "5", "200"))
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        with subprocess.Popen(
            [*PSMLAB, "compare", "peg-transfer", "--seeds", "200", "--out", "c"], cwd=scratch
        ) as process:
            while not list(Path(scratch).glob("c/*/run.json")) and process.poll() is None:
                time.sleep(0.05)
            waited = time.perf_counter() - began
            process.terminate()
    yield Row("compare peg-transfer --seeds 200, until its first run starts", f"{waited:.1f} s", "< 10 s", waited < 10)
    yield Row("Memory for 200 seeds of needle-pick, over that for 5", f"{many / few:.2f}", "< 1.5", many < 1.5 * few)


BENCHMARKS = (run_circle, demo, commands, workspace, memory_of_a_long_run, many_seeds)
