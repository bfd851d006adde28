"""Benchmarks of the clearance of whole arms, and of the search for ports."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import PSMLAB, Row, side_by_side

from psmlab.analysis import measure
from psmlab.common.errors import InputError
from psmlab.scenarios import load_scene
from psmlab.sim import ScenePlan, execute, measure_clearance, run_scene


def time_of_a_clearance():
    """Compare the time to measure every body's clearance over all of `handover` with the time to simulate it."""
    plan = ScenePlan.of("handover", "ik")
    seconds = side_by_side(2, clearance=lambda: measure_clearance(plan), run=lambda: execute(plan))
    ratio = seconds["clearance"] / seconds["run"]
    what = "The clearance of all of `handover`, over the time of its run"
    yield Row(what, f"{ratio:.3f} of {seconds['run']:.1f} s", "< 0.1", ratio < 0.1)


def bad_placement(seed):
    """Return `handover` with random ports and headings, at which a path is refused or the bodies overlap."""
    random, scene = np.random.default_rng(seed), load_scene("handover", seed=seed)

    def anywhere(arm):
        center = random.uniform((-0.12, -0.12, 0.08), (0.12, 0.12, 0.22))
        return arm.replace(center=center, rotation=(*arm.rotation[:2], random.uniform(-180, 180)))

    while True:
        bad = scene.replace(arms=[anywhere(arm) for arm in scene.arms], endoscope=anywhere(scene.endoscope))
        try:
            if measure_clearance(ScenePlan.of(bad, control_rate=100))[0].distance < 0:
                return bad
        except InputError:
            return bad


def ports_for_a_handover():
    """Run `psmlab ports`, with its report, on 20 bad placements, and then run each scene that it writes."""
    seconds, gaps, blocks = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(20):
            bad, good = Path(folder, "bad.toml"), Path(folder, f"good-{seed}.toml")
            bad_placement(seed).write(bad)
            began = time.perf_counter()
            done = subprocess.run([*PSMLAB, "ports", bad, "--out", good, "--json"], capture_output=True, text=True)
            seconds.append(time.perf_counter() - began)
            if good.exists():
                gaps.append(json.loads(done.stdout)["arm_clearance_mm"])
                blocks.append(measure(run_scene(good, "ik")).succeeded)
    clear = sum(gap >= 20 for gap in gaps)
    yield Row(
        "Bad placements that end with 20 mm between the bodies",
        f"{clear} of 20; least {min(gaps)} mm",
        ">= 19",
        clear >= 19,
    )
    yield Row(
        "Blocks that their runs move", f"{sum(blocks)} of {6 * len(blocks)}", ">= 95%", np.mean(blocks) >= 0.95 * 6
    )
    median = np.median(seconds)
    yield Row("The whole command: median; longest", f"{median:.1f} s; {max(seconds):.1f} s", "< 30 s", median < 30)


BENCHMARKS = (time_of_a_clearance, ports_for_a_handover)
