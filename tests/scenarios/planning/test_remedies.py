import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from psmlab.common.errors import InputError, LimitError
from psmlab.models.maths.spatial import angle_between
from psmlab.scenarios import BlockO, Circle, Line, Waypoints, fit_scenario, place_by_corners
from psmlab.sim import run

TOO_BENT = Waypoints(
    points=[(0, 0, -0.15)] * 3, tilts=[(0, 0, 0), (0, 100, 0), (0, 0, 0)], turn_speed=1, turn_acceleration=2
)


def test_relaxing_keeps_the_position_and_gives_up_no_more_than_it_must(blender):
    with pytest.raises(LimitError, match="--relax-orientation"):
        TOO_BENT.plan(blender)
    path = TOO_BENT.replace(relax_orientation=True).plan(blender)
    reached, wanted = blender.forward_kinematics(path.q), TOO_BENT.tip_motion(path.t).pose
    assert_allclose(reached[:, :3, 3], wanted[:, :3, 3], atol=1e-9)
    lost = np.degrees(angle_between(reached[:, :3, :3], wanted[:, :3, :3]))
    assert 100 - 80 < lost.max() < 100 - 80 + 1  # the wrist's limit is 80 degrees, and the tip is on that axis
    assert lost[:500].max() < 1e-6 and "relaxed from t = 1.6" in path.notes[0]


@pytest.mark.long
def test_a_relaxed_block_o_runs_smoothly(ideal):
    steep = BlockO(rotation=(0, 80, 0), offset=(0.0, -0.064, -0.09), speed=0.02, acceleration=0.04)
    with pytest.raises(LimitError):
        steep.plan(ideal)
    result = run(steep.replace(relax_orientation=True), arm=ideal, backend="fast")
    assert result.ok and any("relaxed" in note for note in result.notes)
    assert np.linalg.norm(result.log["tip"] - result.log["tip_ref"], axis=1).max() < 5e-5


def test_relaxing_cannot_help_a_position_that_is_out_of_reach(blender):
    with pytest.raises(LimitError, match="position itself"):
        Line(end=(0, 0, -0.3), relax_orientation=True).plan(blender)


def test_fit_finds_the_nearest_placement(blender):
    fitted = fit_scenario(blender, Line(start=(0, 0, -0.2), end=(0, 0, -0.26)))
    assert fitted.placement.scale == 1 and "moved by" in fitted.plan(blender).notes[0]
    assert_allclose(
        fitted.sample_poses(2)[1, :3, 3], (0, 0, -0.2335 + 0.001), atol=1e-4
    )  # full insertion, less a margin


@pytest.mark.long
def test_fit_then_finds_the_largest_scale(blender):
    long = Line(start=(0, 0, -0.1), end=(0, 0, -0.7), duration=20)
    fitted = fit_scenario(blender, long)
    fitted.plan(blender)
    assert 0.6 * fitted.placement.scale >= 0.24 - 0.0606 - 0.003  # at least the stroke straight down
    larger = fitted.replace(placement=fitted.placement.replace(scale=1.05 * fitted.placement.scale))
    with pytest.raises(LimitError):
        larger.plan(blender)
    assert fit_scenario(blender, Circle()) == Circle()


def test_placing_recovers_a_known_pose_and_reports_the_residual():
    corners, turn = BlockO().corners(), Rotation.from_euler("xyz", [10, -15, 40], degrees=True)
    touched = 0.8 * turn.apply(corners) + (0.01, 0.02, -0.03)
    placement, misses = place_by_corners(corners[[0, 2, 5]], touched[[0, 2, 5]])
    assert_allclose(placement.move(corners), touched, atol=1e-12)
    assert_allclose(placement.rotation, (10, -15, 40))
    assert misses.max() < 1e-12
    assert_allclose(BlockO(placement=placement).sample_poses(2)[0, :3, 2], turn.apply([0, 0, -1]), atol=1e-12)
    touched[3] += turn.apply([0, 0, 0.001])
    assert 0.0005 < place_by_corners(corners, touched)[1][3] < 0.001


def test_corners_on_one_line_or_out_of_order_are_refused():
    with pytest.raises(InputError, match="their order"):
        place_by_corners(BlockO().corners()[[0, 4, 2, 6]], BlockO().corners()[[0, 2, 4, 6]])
    with pytest.raises(InputError, match="one line"):
        place_by_corners(BlockO().corners()[:3], [(0, 0, 0), (0, 0.1, 0), (0, 0.2, 0)])
