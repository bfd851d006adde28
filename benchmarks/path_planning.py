"""Benchmarks of planning paths around obstacles."""

import sys
import time
from pathlib import Path

import numpy as np
from timing import Row, listed

from psmlab.common.parallel import parallel_map
from psmlab.scenarios import Around, NoPathFound
from psmlab.scenarios.collision.search import path_length
from psmlab.sim import Experiment, execute, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from obstacles import ARM, Ruler, seeded_world

WORLDS = 200


def _plan_and_run(seed):
    """Plan a path in one seeded world and run it. Return the planning time, the clearances and any contacts."""
    keys, only_the_shaft = seeded_world(seed)
    asked, began = Around(**keys), time.perf_counter()
    try:
        experiment = Experiment.of(asked, "ik", arm=ARM)
    except NoPathFound:
        return {"shaft": only_the_shaft, "seconds": time.perf_counter() - began}
    seconds, q = time.perf_counter() - began, experiment.trajectory.q
    runs = [execute(each) for each in (experiment, Experiment.of(asked, "computed-torque", arm=ARM))]
    fast = [run(asked.replace(fastest=True), controller, arm=ARM) for controller in ("ik", "computed-torque")]
    retracted = np.array([q[0], q[0], q[-1], q[-1]])
    retracted[1:3, 2] = 0.065  # The baseline retracts to the cannula, swings across and inserts again.
    with Ruler(keys["world"]["objects"]) as ruler:
        planned, driven, plain = (ruler.least(each).min() for each in (q, runs[0].log["q"], retracted))
    touched = [not each.ok or each.log["contact_force"].any() for each in runs + fast]
    found = {"planned": planned, "driven": driven, "plain": plain, "length": path_length(q) / path_length(retracted)}
    return {"shaft": only_the_shaft, "seconds": seconds, "touched": touched, **found}


def seeded_worlds():
    """Plan in 200 seeded worlds, and check each path with PyBullet and MuJoCo."""
    _plan_and_run(WORLDS)  # This compiles the kernels.
    every = list(parallel_map(_plan_and_run, range(WORLDS)))
    solved = [each for each in every if "planned" in each]
    planned, driven, plain, ratio, touched = (
        np.array([each[key] for each in solved]) for key in ("planned", "driven", "plain", "length", "touched")
    )
    what = f"Worlds solved; in {sum(each['shaft'] for each in every)} only the shaft is blocked"
    yield Row(what, f"{len(solved)} of {WORLDS}", ">= 98%", len(solved) >= 0.98 * WORLDS)
    what = "The least gap by PyBullet, for a clearance of 3 mm: as planned; as run under ik"
    yield Row(what, f"{1e3 * planned.min():.3f} mm; {1e3 * driven.min():.2f} mm", "> 0", min(*planned, *driven) > 0)
    counts = touched.sum(axis=0)
    yield Row("Those that touch in MuJoCo: ik, computed-torque", listed(counts[:2], "d"), "0", not counts[:2].any())
    yield Row("The same with --fastest", listed(counts[2:], "d"), "reported", True)
    seconds = np.array([each["seconds"] for each in every])
    measured = f"{np.median(seconds):.2f} s; {seconds.max():.1f} s"
    yield Row("Time to plan: the median; the longest", measured, "< 2 s; reported", np.median(seconds) < 2)
    measured = f"{(plain >= 0.003).sum()}; {np.median(ratio):.2f}"
    yield Row("The baseline path: worlds in which it is clear; our length over its length", measured, "reported", True)


def refusals():
    """Check that an impossible goal is refused promptly, with the name of the obstacle."""
    screen = {"name": "screen", "shape": "box", "fixed": True, "center": (0, 0, -0.27), "size": (0.002, 1, 0.48)}
    for what, goal, most in (("A goal inside an obstacle", 0.0, 1), ("A goal to which no path exists", -0.05, 11)):
        began, said = time.perf_counter(), ""
        try:
            Around(points=[(0.05, 0, -0.15), (goal, 0, -0.15)], world={"objects": [screen]}).plan(ARM)
        except NoPathFound as refusal:
            said = str(refusal)
        seconds = time.perf_counter() - began
        yield Row(
            f"{what} is refused by name in", f"{seconds:.2f} s", f"< {most} s", "'screen'" in said and seconds < most
        )


BENCHMARKS = (seeded_worlds, refusals)
