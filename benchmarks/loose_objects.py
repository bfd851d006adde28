"""Benchmarks of loose objects against textbook mechanics, and of users' meshes against brute force."""

import sys
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
import trimesh
from timing import Row

from psmlab.common.parallel import parallel_map
from psmlab.models import load_arm
from psmlab.models.geometry import HOME
from psmlab.scenarios import Line, Prop, World

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import mechanics
from mesh_checks import lumpy_ball, sampled_deviation, stated_deviation, tool_gaps

from support import SAMPLES


def _slide(case):
    return mechanics.slide(*case)


def _worst_percent(travels):
    """Return the largest relative error of the measured values against theory, in percent."""
    return max(100 * abs(each.measured / each.theory - 1) for each in travels)


def slopes() -> Iterator[Row]:
    """Release bodies on slopes below and above the friction angle, and compare their travel with theory."""
    tiles = list(product((0, 2e-5, 1e-4, 1e-3), (1e-4, 1e-3, 0.05), ["box"], ["box"]))
    releases = [*tiles, *product((0, 1e-3), [0.001], mechanics.SLIDERS, mechanics.GROUNDS)]
    stuck = list(parallel_map(_slide, [(degrees, *each) for degrees in (3, 7, 16) for each in releases]))
    worst = max(1e3 * abs(each.measured - each.theory) for each in stuck)
    yield Row(f"Under the friction angle, {len(stuck)} releases", f"{worst:.2g} mm", "< 0.2 mm", worst < 0.2)
    sliding = list(parallel_map(_slide, [(degrees, *each) for degrees in (17.5, 24, 35) for each in releases]))
    worst = _worst_percent(sliding)
    yield Row(f"Above it, {len(sliding)} releases", f"{worst:.2g}%", "< 3%", worst < 3)


def stops_rolls_and_pushes() -> Iterator[Row]:
    """Compare stopping distances, rolling distances and the force that pushes a block with theory."""
    stops = [mechanics.stop(speed, shape) for speed in (0.2, 0.5, 1.0) for shape in mechanics.SLIDERS]
    rolls = [mechanics.roll(*case) for case in product((5, 20), mechanics.ROLLERS, mechanics.GROUNDS)]
    pushes = [mechanics.Travel(*mechanics.push(mass)[:2]) for mass in (0.001, 0.02, 0.2)]
    for what, travels in (("Stopping distance", stops), ("Rolling", rolls), ("A pushed block's force", pushes)):
        yield Row(what, f"{(worst := _worst_percent(travels)):.2g}%", "< 3%", worst < 3)


def meshes() -> Iterator[Row]:
    """Check the stated deviation of each mesh's convex pieces, and the tool's clearance, against brute force."""
    arm, random, worst, wrongly_clear = load_arm("identified"), np.random.default_rng(0), 0.0, 0
    with tempfile.TemporaryDirectory() as scratch:
        lumpy_ball(3, 40.0).export(organ := Path(scratch, "organ.stl"))
        names = ("dish", "open_dome", "half_circle_needle", "domed_block", "grooved_pad")
        for path in (*(SAMPLES / f"inputs/{name}.stl" for name in names), organ):
            mesh = trimesh.load(path)
            center = np.array([0, 0, -125 - mesh.bounds[1, 2]])
            prop = Prop(mesh=str(path), units="mm", fixed=True, center=center / 1e3)
            closed, stated = prop.triangle_mesh.closed, stated_deviation(prop.notes())
            sampled = sampled_deviation(prop, mesh, closed, 4000)
            measured = f"{len(prop.parts)} pieces; {stated:.3f} mm stated, {sampled:.3f} mm sampled"
            yield Row(f"The deviation of {path.name}", measured, "an upper bound", sampled <= stated)
            middle, spread = np.add(HOME, (0, 0, 0, 0, 0, 0, 0.4)), (0.3, 0.3, 0.02, 3, 1.2, 1.2, 0.4)
            q = middle + random.uniform(-1, 1, (25, 7)) * spread
            found = 1e3 * Line(world=World(objects=[prop])).collision_checker(arm).gaps(q)[..., 0]
            wanted = np.array([tool_gaps(arm, row, mesh.copy().apply_translation(center), closed) for row in q])
            worst, wrongly_clear = max(worst, abs(found - wanted).max()), wrongly_clear + (found[wanted == 0] > 0).sum()
    measured = f"{worst:.1g} mm; {wrongly_clear} wrongly clear"
    yield Row(
        "Clearance against brute force, in 150 poses", measured, "< 0.01 mm; 0", worst < 0.01 and not wrongly_clear
    )


BENCHMARKS = (slopes, stops_rolls_and_pushes, meshes)
