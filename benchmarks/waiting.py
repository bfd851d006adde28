"""How long a user waits for whole commands."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator

import numpy as np
from timing import PSMLAB, Row, peak_gigabytes, released, side_by_side

from psmlab.models import load_arm
from psmlab.models.maths.spatial import make_pose
from psmlab.models.toolbox.workspace import even_rotations, reachable


def psmlab(*arguments, **options):
    return subprocess.run([*PSMLAB, *arguments], check=True, capture_output=True, text=True, **options)


def against_the_release() -> Iterator[Row]:
    """The best of three, with nothing compiled and then with everything. `make demo` runs that comparison."""
    demo = (
        "compare crown circle line block-o --controller ik --controller computed-torque --arm identified --arm blender"
    )
    with released("ced9276") as before:
        for what, command in (("run circle", "run circle"), ("make demo", demo)):
            seconds = np.zeros((3, 2, 2))
            for turn, side in np.ndindex(3, 2):
                with tempfile.TemporaryDirectory() as scratch:
                    env = (before, os.environ)[side] | {"NUMBA_CACHE_DIR": scratch}
                    for warm in range(2):
                        began = time.perf_counter()
                        psmlab(*command.split(), cwd=scratch, env=env)
                        seconds[turn, warm, side] = time.perf_counter() - began
            for when, (old, new) in zip(("the first time", "again"), seconds.min(axis=0), strict=True):
                measured = f"{new / old:.2f} ({new:.1f} s against {old:.1f} s)"
                yield Row(f"{what}, {when}, against ced9276's time", measured, "<= 1", new <= old)


def commands() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        psmlab("run", "block-o", "--backend", "fast", "--no-report", "--out", "r", cwd=scratch)
        best = side_by_side(4, help=lambda: psmlab("--help"), report=lambda: psmlab("report", "r", cwd=scratch))
    yield Row("psmlab --help", f"{best['help']:.2f} s", "< 0.5 s", best["help"] < 0.5)
    yield Row('psmlab report, Block "O", start-up included', f"{best['report']:.1f} s", "< 3 s", best["report"] < 3)


def workspace() -> Iterator[Row]:
    arm, points = load_arm(), np.random.default_rng(0).uniform(-0.25, 0.25, (10**6, 3))
    poses = make_pose(even_rotations(10**6), points)
    seconds = side_by_side(2, test=lambda: reachable(arm, poses))["test"]
    yield Row("Testing a million poses for reach", f"{seconds:.2f} s", "< 5 s", seconds < 5)


def an_hour() -> Iterator[Row]:
    command = [*PSMLAB, "run", "circle", "--arm", "identified", "--backend", "fast", "--duration"]
    with tempfile.TemporaryDirectory() as scratch:
        _, minute, hour = (peak_gigabytes([*command, seconds], scratch) for seconds in ("10", "60", "3600"))
    measured = f"{hour:.2f} GB, {hour / minute:.1f}x a minute's"
    yield Row("Peak memory of psmlab run, for an hour at 1 kHz", measured, "< 1 GB", hour < 1)


BENCHMARKS = (against_the_release, commands, workspace, an_hour)
