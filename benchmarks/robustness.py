"""Benchmarks of the gain search, of its result on unseen plants, and of the stability verdict."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from timing import PSMLAB, Row, listed, peak_gigabytes, released

from psmlab.analysis.stability.margins import Margins, Requirements
from psmlab.analysis.stability.response import measure_response
from psmlab.common.parallel import parallel_map
from psmlab.models import load_arm
from psmlab.scenarios import Line, load_scenario
from psmlab.scenarios.loading import scenario_content
from psmlab.sim import Experiment, Imperfections, execute
from psmlab.tuning import PlantFamily, tune
from psmlab.tuning.assessment import MAX_SHORTFALL
from psmlab.tuning.pools import open_pool
from psmlab.tuning.trial import Task
from psmlab.tuning.verification import check_loops, check_unseen

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from linear_laws import graded

from support import ROOT, SAMPLES, SlidingMode, blocks

PLANTS = {"line": 100, "circle": 24, "crown": 12, "block-o": 4}
"""The number of plants for each scenario. Long scenarios get fewer, because PyBullet is slow on this arm."""


def _tune(*arguments, cores=2, env=None):
    """Run `psmlab tune` on the given number of cores, and return its time in seconds and its JSON result."""
    pinned = ["taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))]
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        done = subprocess.run(
            [*pinned, *PSMLAB, "tune", *arguments, "--json"], cwd=scratch, env=env, capture_output=True
        )
        return time.perf_counter() - began, json.loads(done.stdout)


def _readme_controller(folder: str, batched: bool) -> tuple[str, str]:
    """Save the README's controller in `folder`, with only `batched` added, and return the option that names it."""
    source = blocks(ROOT / "README.md", "python")[0].partition("\n\n\nresult")[0]
    Path(folder, "mine.py").write_text(f"{source}\n\n    batched = {batched}\n")
    return "--controller", f"{folder}/mine.py:Mine"


def tuning_time() -> Iterator[Row]:
    """Time `psmlab tune circle` against an earlier release, and the README's controller against the default one.

    All have compiled their kernels first. Each time is the better of two.
    """
    with released("f3ddca7") as before, tempfile.TemporaryDirectory() as scratch:
        cases = [((), before), ((), None), (_readme_controller(scratch, batched=True), None)]
        smallest = "line", "--generations", "1", "--population", "4", "--plants", "1", "--unseen", "1"
        for options, env in cases:
            _tune(*smallest, *options, env=env)
        rounds = [[_tune("circle", *options, env=env)[0] for options, env in cases] for _ in range(2)]
    old, new, batched = np.min(rounds, axis=0)
    measured = f"{new / old:.2f} ({new:.1f} s against {old:.1f} s)"
    yield Row("tune circle with its verdict, against f3ddca7's time", measured, "<= 1", new <= old)
    what = "tune circle for the README's controller, batched, on 1,000 plants, against the default"
    yield Row(what, f"{batched / new:.2f} ({batched:.1f} s)", "<= 1.5", batched <= 1.5 * new)


def slower_tuning() -> Iterator[Row]:
    """Time `psmlab tune circle` on one core, and for a controller in Python that is not batched."""
    usual = min(_tune("circle")[0] for _ in range(2))
    one = _tune("circle", cores=1)[0]
    yield Row("Two cores against one", f"{one / usual:.2f}x", ">= 1.8x", one >= 1.8 * usual)
    with tempfile.TemporaryDirectory() as scratch:
        seconds = _tune("circle", *_readme_controller(scratch, batched=False))[0]
    what = "tune circle for the README's controller, not batched, on 200 plants, against the default"
    yield Row(what, f"{seconds / usual:.1f} ({seconds:.0f} s)", "", True)


def tuning_memory() -> Iterator[Row]:
    """Check that the peak memory of `psmlab trial` does not grow with the number of plants."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [*PSMLAB, "trial", "line", "--gain", "kd=20", "--workers", "1", "--no-report", "--unseen"]
        _, few, many = (peak_gigabytes([*command, count], scratch) for count in ("1", "1000", "10000"))
    yield Row(
        "Peak memory for 10,000 plants, against 1,000", f"{many / few:.2f}x of {few:.2f} GB", "< 2x", many < 2 * few
    )


def tuning() -> Iterator[Row]:
    """Run the default tuned gains in PyBullet, on other plants and scenarios, beside the stock servo."""
    found = _tune("circle")[1]
    measured = f"{found['missing']} of {found['plants']}; at most {found['share_at_most']:.1%}"
    yield Row("Default tune circle: plants that miss a requirement", measured, "Robust", found["grade"] == "robust")
    arm, unstable, worst = load_arm("identified").parameters, 0, []
    with open_pool() as pool:
        for seed, (name, count) in enumerate(PLANTS.items(), 1):
            scenario, family = scenario_content(load_scenario(name)), PlantFamily(seed=seed)
            task = Task(scenarios=[scenario], controller="computed-torque", arm=arm, family=family)
            (check,) = check_unseen(task, found["gains"], count, pool)
            ratio = check.median_mm / check.servo_median_mm
            most = max(ours.tip_rms_mm / servo.tip_rms_mm for ours, servo in zip(check.tuned, check.servo, strict=True))
            measured = f"{check.median_mm:.3f} / {check.servo_median_mm:.2f} mm = {ratio:.2f}; at worst {most:.2f}"
            yield Row(f"Those gains against the stock servo: {name}, {count} plants", measured, "<= 0.5", ratio <= 0.5)
            unstable += len(check.unstable)
            worst.append(check_loops(task, found["gains"], count, pool).margins)
    yield Row("Unstable in PyBullet", f"{unstable} of {sum(PLANTS.values())} plants", "none", not unstable)
    margins = Margins.worst(worst)
    shortfall = max(Requirements().shortfalls(margins).values())
    yield Row(
        "The worst of those plants",
        margins.describe(),
        f"within {MAX_SHORTFALL:.0%} of the defaults",
        shortfall <= MAX_SHORTFALL,
    )


def tutorial_tuning() -> Iterator[Row]:
    """Tune the tutorial's arm with five seeds, and look for better gains near the first result.

    Changed gains count as better only if they meet the requirements on the same unseen plants.
    """
    settings = {"arm": str(SAMPLES / "inputs/tutorial_arm.toml"), "control_rate": 250}
    found = [tune(["line"], family=PlantFamily(max_delay=0.005, seed=seed), **settings) for seed in range(5)]
    medians, robust = np.array([one.assessment.median_mm for one in found]), [one.grade == "robust" for one in found]
    yield Row("The tutorial's tune, five seeds: Robust", str(sum(robust)), "5", all(robust))
    spread = medians.max() / medians.min() - 1
    measured, met = f"{medians.round(4)} mm; {spread:.1%} apart", medians.max() <= 0.1 and spread <= 0.1
    yield Row("Their median errors", measured, "<= 0.10 mm; 10%", met)
    ratios, first = [], found[0].assessment
    with open_pool() as pool:
        for name, joints, factor in product(("kp", "kd", "ki"), ([0], [1], [2], [3, 4, 5, 6], range(7)), (0.7, 1.4)):
            gain = np.multiply(first.gains[name], np.where(np.isin(range(7), joints), factor, 1))
            changed = first.assess_baseline({**first.gains, name: gain.tolist()}, pool)
            ratios += [changed.median_mm / first.on_baseline_plants().median_mm] * (changed.grade == "robust")
    best = min(ratios, default=np.inf)
    what = "One gain group times 0.7 or 1.4: the least error of those that meet the requirements"
    yield Row(what, f"{best:.3f}x, of {len(ratios)} in 30", ">= 0.95x", best >= 0.95)
    missing = [one.assessment.missing for one in found]
    yield Row("Of each seed's 1,000 plants, those that miss a requirement", listed(missing, "d"), "", True)


def linear_laws() -> Iterator[Row]:
    """Compare the verdict on 300 random linear laws with the eigenvalues of their closed loops."""
    rates, called, by_poles = map(np.array, zip(*parallel_map(graded, range(5000, 5300), None), strict=True))
    grows, refused = rates > 0, called == "unstable"
    missed, false = (grows & ~refused).sum(), (refused & ~grows).sum()
    yield Row("Unstable linear laws that are called stable", f"{missed} of {grows.sum()}", "0", not missed)
    yield Row("Stable ones called unstable", f"{false} of {(~grows).sum()}", "<= 2%", false <= 0.02 * (~grows).sum())
    yield Row("Of those, by their linear loop and not by the full simulation", str((by_poles & ~grows).sum()), "", True)


def sliding_mode() -> Iterator[Row]:
    """Compare the reported gain margin of a sliding-mode law with the effort scale at which it really fails.

    It fails where a run in PyBullet, with friction and noise, is first stopped or rings.
    """
    flaws, line = Imperfections(delay=0.003), Line(duration=3)
    experiment = Experiment.of(line, SlidingMode, arm="identified", control_rate=500, imperfections=flaws)
    reported = measure_response(experiment).margins.gain_margin

    def fails(scale):
        result = execute(experiment.varied(imperfections=flaws.replace(effort_scale=scale)))
        return not result.ok or abs(result.log["dq"] - result.log["dq_ref"])[-500:, 2].std() > 0.005

    real = next(scale for scale in np.arange(1, 6, 0.05) if fails(scale))
    yield Row(
        "A sliding-mode law's gain margin",
        f"{reported:.2f}; it fails at {real:.2f}",
        "within 20%",
        abs(reported / real - 1) <= 0.2,
    )


BENCHMARKS = (tuning_time, slower_tuning, tuning_memory, tuning, tutorial_tuning, linear_laws, sliding_mode)
