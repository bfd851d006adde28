import numpy as np
import pytest
from numpy.testing import assert_allclose

from psmlab.analysis import Margins
from psmlab.analysis.stability.response import measure_pose, standard_poses
from psmlab.models import pose_error
from psmlab.scenarios import PointToPoint, Push, Wipe, World
from psmlab.sim import Experiment, Imperfections, run
from support import LABS, with_amplifiers

BENT = (0.4, -0.3, 0.2, 0.5, 0.4, -0.5)


@pytest.mark.parametrize("force", [(1, 0, 0), (0, -1, 0), (0, 0, 1), (0.5, 0.7, -0.4)])
def test_a_steady_force_moves_the_tip_by_the_stiffness(blender, force):
    still, world = PointToPoint(start=BENT, end=BENT, duration=30), World(pushes=[Push(force=force)])
    log = run(still, "impedance", gains={"stiffness": 200}, backend="fast", world=world, check=True).log
    assert_allclose(200 * (log["tip"] - log["tip_ref"])[-1], force, atol=0.002)
    assert abs(pose_error(*blender.forward_kinematics([log["q"][-1], log["q_ref"][-1]]))[:3]).max() < 1e-4


@pytest.mark.parametrize(("name", "tolerance"), [("blender", 0.03), ("identified", 0.15)])
@pytest.mark.parametrize("depth", [0.0005, 0.004])
def test_a_force_is_held_while_it_slides_wherever_the_path_is(name, tolerance, depth):
    log = run(Wipe(depth=depth, friction=0), "impedance", arm=name, gains={"force": 2}, backend="fast", check=True).log
    assert np.mean(log["contact_force"][5000:9000, 2]) == pytest.approx(2, rel=tolerance)


@pytest.mark.long
@pytest.mark.parametrize("lab", LABS)
@pytest.mark.parametrize(("rate", "delay"), [(250, 0.005), (1000, 0.0)])
def test_the_defaults_are_stable_behind_real_amplifiers(identified, lab, rate, delay):
    settings = {"arm": with_amplifiers(identified, LABS[lab]), "model": identified, "control_rate": rate}
    loop = Experiment.of("line", "impedance", imperfections=Imperfections(delay=delay), **settings)
    worst = Margins.worst(joint for pose in standard_poses(loop.plant) for joint in measure_pose(loop, pose).margins)
    assert worst.gain_margin > 2 and worst.phase_margin_deg > 25


@pytest.mark.long
def test_its_loop_is_measured_with_nothing_to_press_on(psmlab):
    flags = ("--controller", "impedance", "--arm", "identified", "--no-report", "--json")
    pressing, free = (psmlab("response", *flags, *more).json for more in (("--gain", "force=2"), ()))
    assert pressing["verdict"] == free["verdict"] and free["grade"] == "robust"
