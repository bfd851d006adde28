"""Contact, grasping, a learnt policy and compensation, on a served arm on simulated time."""

import gymnasium
import numpy as np
import pytest

from psmlab.analysis.measuring.metrics import measure, with_effort_parts
from psmlab.models import load_calibration
from psmlab.scenarios import Line, PegTransfer, Placement, PointToPoint, Wipe, load_scenario


def test_impedance_presses_on_a_served_arms_surface_and_the_observer_reads_it(open_lab, identified):
    lab = open_lab(world=Wipe().plan(identified, 100).world)
    result = lab.run(Wipe(length=0.015), "impedance", gains={"force": 1.5})
    assert result.ok, result.reason
    log = with_effort_parts(result).log
    sliding = (log["t"] > 1.5) & (log["t"] < 3.2)
    assert "contact_force" not in log
    assert log["estimated_force"][sliding, 2].mean() == pytest.approx(1.5, abs=0.3)
    assert result.model.fingertips(log["q"][sliding])[:, 2].mean() == pytest.approx(-0.14 - 1.5 / 1000, abs=0.0005)


@pytest.mark.long
def test_a_policy_drives_a_served_arm(lab):
    path, seen = Line(start=(0, 0, -0.1135), end=(0.01, 0, -0.12), duration=1.5), []
    env = gymnasium.make("psmlab.envs:psmlab/Track-v0", scenario=path)
    policy = env.unwrapped.task.as_controller(lambda observation: seen.append(observation) or 0.2 * observation[21:28])
    result = lab.run(path, policy)
    assert result.ok, result.reason
    assert seen[-1] in env.observation_space
    assert np.allclose(
        result.log["user_action"][:, :6], 2 * result.log["dq_ref"][:, :6] * [0.1, 0.1, 1, 0.1, 0.1, 0.1], atol=1e-3
    )


def test_a_compensated_path_runs_on_a_served_arm(lab):
    mine = load_calibration("berkeley").replace(example=False)
    path = PointToPoint(start=(0.6, 0, 0.15, 0, 0, 0), end=(0.7, 0.05, 0.16, 0.3, 0.4, -0.4), duration=2)
    result = lab.run(path, "ik", calibration=mine, compensate=mine)
    assert result.ok, result.reason
    assert measure(result).true_fingertips_rms_mm < 1


@pytest.mark.long
def test_a_board_that_was_placed_by_its_pegs_is_where_a_served_arm_finds_its_block(open_lab, identified, psmlab):
    shifted = Placement(rotation=(2, -3, 25), shift=(0.02, -0.01, 0.015), pivot=(0, 0, -0.18))
    real = PegTransfer(blocks=1, scatter=0, placement=shifted)
    tops = shifted.move(real.corners()[[0, 2, 7, 8]]) + np.random.default_rng(0).normal(0, 0.0002, (4, 3))
    poses = np.tile(identified.forward_kinematics([0.2, 0, 0.1, 0, 0.1, 0]), (4, 1, 1))
    poses[:, :3, 3] = tops - 0.0102 * poses[:, :3, 2]
    np.savetxt("touched.csv", identified.inverse_kinematics(poses)[:, :6], delimiter=",")
    words = ("touched.csv", "--joints", "--corners", "1,3,8,9", "--set", "blocks=1", "--out", "placed.toml", "--json")
    assert psmlab("place", "peg-transfer", *words).json["residual_rms_mm"] < 0.5

    lab, seen = open_lab(world=real.own_world()), []
    lab.person.subscribe("object_block_1/measured_cp", seen.append)
    result = lab.run(load_scenario("placed.toml"), "ik")
    assert result.ok, result.reason
    assert measure(result).attempted is None, "a real arm cannot see its objects"
    goal = real.own_world().loose[0].goal
    assert not goal.is_met(seen[0].value) and goal.is_met(seen[-1].value)
