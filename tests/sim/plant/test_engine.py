"""An engine of one's own, as docs/architecture.md shows it."""

import numpy as np
import pytest

from psmlab.scenarios import Line, Push, World
from psmlab.sim import Simulator, run
from support import ROOT, blocks

HOME = [0, 0, 0.12, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def engine():
    exec(blocks(ROOT / "docs/architecture.md", "python")[0], example := {})
    return example["Plain"]


@pytest.mark.parametrize("controller", ["ik", "computed-torque", f"{ROOT}/examples/my_controller.py:MyController"])
def test_it_runs_every_controller_behind_the_same_drives_and_in_a_world(engine, controller):
    world = World(pushes=[Push(force=(0.1, 0, 0), start=0.2, end=0.4)])
    ours, judge = (
        run(Line(duration=1.5), controller, arm="identified", backend=backend, world=world)
        for backend in (engine, "pybullet")
    )
    assert ours.ok and ours.settings["backend"] == "plain" and ours.log.keys() == judge.log.keys()
    assert abs(ours.log["tip"] - judge.log["tip"]).max() < 1e-6 and np.array_equal(ours.log["push"], judge.log["push"])


def test_it_can_be_stepped_by_hand(engine):
    with Simulator("blender", backend=engine) as arm:
        arm.reset(HOME)
        state = arm.servo_jf(np.zeros(7))
    expected = -np.linalg.solve(arm.arm.mass_matrix(HOME), arm.arm.gravity(HOME))
    assert state.dq == pytest.approx(0.001 * expected)
