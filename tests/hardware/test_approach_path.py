"""The way to the start of a run on a served arm, among things, on simulated time."""

from itertools import pairwise, product

import numpy as np
import pytest
from obstacles import ARM, Ruler

from psmlab.common.errors import PsmlabError
from psmlab.hardware.client.approach_path import ApproachPlanner
from psmlab.models.geometry import HOME
from psmlab.scenarios import Around, Collision, Line, Wipe, World
from psmlab.sim import Experiment

FENCE = {"name": "fence", "shape": "box", "fixed": True, "center": (0.025, 0, -0.14), "size": (0.004, 0.2, 0.06)}
WORLD = World(objects=[FENCE])
BEYOND = Line(start=(0.06, 0, -0.15), end=(0.06, 0.005, -0.15), duration=0.5)


@pytest.mark.long
@pytest.mark.parametrize("told", [True, False])
def test_the_arm_goes_over_a_fence_that_it_is_told_of(open_lab, told):
    lab, forces = open_lab(world=WORLD), []
    lab.after_step.append(lambda: forces.append(np.linalg.norm(lab.bodies.contact_force)))
    result = lab.run(BEYOND.in_world(WORLD) if told else BEYOND, "ik")
    assert result.ok == told, result.reason
    assert (max(forces) == 0) == told


def test_each_hop_is_clear_in_whatever_order_the_joints_go():
    stops = ApproachPlanner(Experiment.of(BEYOND.replace(jaw=0.8), world=WORLD)).waypoints_from(np.array(HOME))
    with Ruler([FENCE]) as ruler:
        for ends in pairwise([HOME, *stops]):
            corners = [np.where([*first, *[wrist] * 4], *ends) for *first, wrist in product((False, True), repeat=4)]
            assert min(ruler.gaps(corner).min() for corner in corners) > 0.002
    assert 2 < len(stops) < 40 and stops[-1][6] == 0.8


def test_a_path_that_would_hit_is_refused_before_anything_is_sent(open_lab):
    lab = open_lab()
    with pytest.raises(Collision, match="'fence'"):
        lab.run(BEYOND.replace(end=(0, 0, -0.15), duration=3).in_world(WORLD), "ik")
    assert not lab.commands()


def test_an_arm_that_rests_on_a_surface_lifts_off_before_it_goes_across():
    experiment = Experiment.of(Wipe())
    pressed = experiment.trajectory.at(np.array([5.0])).s[0]
    tips = ARM.fingertips([pressed, *ApproachPlanner(experiment).waypoints_from(pressed)])
    across = abs(abs(tips[:, 0]) - 0.025) > 0.0005
    assert tips[0, 2] < -0.14 and across.any() and tips[across, 2].min() > -0.136


@pytest.mark.parametrize(("wall", "side", "now"), [(0.02, 1, 0.0), (0.005, -1, 0.4)])
def test_a_plane_that_cannot_be_solid_does_not_keep_an_arm_from_its_start(wall, side, now):
    plane = {"shape": "plane", "center": (wall, 0, 0), "normal": (side, 0, 0)}
    path = Line(start=(0.03 * side, 0, -0.12), end=(0.04 * side, 0, -0.12), world={"surfaces": [plane]})
    experiment = Experiment.of(path)
    (stop,) = ApproachPlanner(experiment).waypoints_from(np.array([now, *HOME[1:]]))
    assert (stop == experiment.trajectory.q[0]).all()


def test_with_no_way_the_obstacle_is_named():
    screen = FENCE | {"center": (0.01, 0, -0.29), "size": (0.002, 1, 0.49)}
    way_in = ApproachPlanner(
        Experiment.of(
            Around(points=[(0.09, 0, -0.12), (0.09, 0.01, -0.12)], timeout=0.001, clearance=0.001),
            world=World(objects=[screen]),
        )
    )
    with pytest.raises(PsmlabError, match=r"no clear path to the start: .*'fence'"):
        way_in.waypoints_from(np.array(HOME))
