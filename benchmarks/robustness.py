"""The default gain search, and its result on 100 plants that it never saw."""

import json
import subprocess
import tempfile
import time
from collections.abc import Iterator

from timing import PSMLAB, Row

from psmlab.models import load_arm
from psmlab.scenarios import load_scenario
from psmlab.scenarios.loading import scenario_content
from psmlab.tuning import PlantFamily
from psmlab.tuning.pools import open_pool
from psmlab.tuning.trial import Task
from psmlab.tuning.verification import check_unseen

PLANTS = {"line": 100, "circle": 12, "crown": 6, "block-o": 2}
"""Each scenario gets plants of its own; the long ones fewer, as PyBullet runs this arm at a few times real time."""


def tuning() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        shown = subprocess.run(
            [*PSMLAB, "tune", "circle", "--json"], cwd=scratch, check=True, capture_output=True
        ).stdout
        seconds, found = time.perf_counter() - began, json.loads(shown)
    yield Row("Default tune circle, verification included", f"{seconds:.0f} s", "<= 120 s", seconds <= 120)
    yield Row("Its margins", f"gain {found['gain_margin']:g}x, delay {found['delay_margin_ms']:g} ms", "", True)

    arm, unstable = load_arm("identified").parameters, 0
    with open_pool() as pool:
        for seed, (name, count) in enumerate(PLANTS.items(), 1):
            scenario, family = scenario_content(load_scenario(name)), PlantFamily(seed=seed)
            task = Task(scenarios=[scenario], controller="computed-torque", arm=arm, family=family)
            (check,) = check_unseen(task, found["gains"], count, pool)
            worst = max(
                ours.tip_rms_mm / servo.tip_rms_mm for ours, servo in zip(check.tuned, check.servo, strict=True)
            )
            measured = (
                f"median {check.median_mm:.4f} mm against {check.servo_median_mm:.2f} mm; worst ratio {worst:.3f}"
            )
            yield Row(
                f"Those gains against the stock servo: {name}, {count} plants", measured, "<= 1/3", worst <= 1 / 3
            )
            unstable += len(check.unstable)
    yield Row("Unstable in PyBullet", f"{unstable} of {sum(PLANTS.values())} plants", "none of 100", not unstable)


BENCHMARKS = (tuning,)
