"""An engine of one's own, as docs/architecture.md shows it."""

from pathlib import Path

import numpy as np
import pytest

from psmlab.common.errors import InputError
from psmlab.models import load_arm
from psmlab.scenarios import Line, Push, World, save_scenario
from psmlab.sim import Simulator, run
from support import ROOT, blocks

HOME = [0, 0, 0.12, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def engine():
    exec(blocks(ROOT / "docs/architecture.md", "python")[1], example := {})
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


def test_an_engine_and_a_scenario_from_ones_own_file_may_rebind_their_state(psmlab):
    scenario, engine = blocks(ROOT / "docs/architecture.md", "python")
    Path("mine.py").write_text(scenario + engine.replace("self.q += ", "self.q = self.q + ").partition("result =")[0])
    ours, fast = (
        psmlab("run", "mine.py:Parabola", "--duration", 1, "--backend", backend, "--no-report", "--json").json
        for backend in ("mine.py:Plain", "fast")
    )
    assert ours["tip_rms_mm"] == pytest.approx(fast["tip_rms_mm"], rel=1e-4) and fast["tip_rms_mm"] < 0.01
    assert "subclass of psmlab.sim.Engine" in psmlab("run", "line", "--backend", "mine.py:Parabola", expect=2).err


def test_the_usual_slips_are_named(engine):
    class Own(Line):
        pass

    with pytest.raises(InputError, match="subclass of psmlab"):
        run("line", backend=engine(load_arm("blender"), 0.001, *np.zeros((2, 7))))
    with pytest.raises(InputError, match=r"not its class: Own\(\)"):
        run(Own)
    with pytest.raises(InputError, match="No file could find Own"):
        save_scenario(Own(), "own.toml")
